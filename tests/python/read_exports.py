"""Prints what NumPy and pyarrow read in exported files, and what reflection tells of a server."""

import json
import sys

import grpc
import numpy as np
import pyarrow.csv
import pyarrow.parquet
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

with grpc.insecure_channel(sys.argv[1]) as channel:
    pool = DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    service = pool.FindServiceByName("nearlist.v1.NearlistService")

seen = {
    "npy": np.load("rows.npy")[-1].tolist(),
    "parquet": pyarrow.parquet.read_table("rows.parquet").to_pylist()[-1],
    "csv": pyarrow.csv.read_csv("rows.csv").to_pylist()[-1]["id"],
    "reflected": service.methods_by_name["Search"].input_type.name,
}
print(json.dumps(seen))
