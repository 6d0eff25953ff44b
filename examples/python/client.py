"""Fills a collection from NumPy and searches it, with stubs that grpcio-tools has generated.

nearlist serve ./data &
pip install grpcio-tools numpy
python -m grpc_tools.protoc -Iproto --python_out=. --grpc_python_out=. nearlist/v1/nearlist.proto
PYTHONPATH=. python examples/python/client.py 127.0.0.1:50051
"""

import json
import sys
from collections.abc import Iterator

import grpc
import numpy as np
from nearlist.v1 import nearlist_pb2 as pb
from nearlist.v1.nearlist_pb2_grpc import NearlistServiceStub

vectors = np.random.default_rng(0).standard_normal((20_000, 64)).astype("<f4")


def batches(size: int = 5000) -> Iterator[pb.UpsertStreamRequest]:
    for first in range(0, len(vectors), size):
        ids = range(first, min(first + size, len(vectors)))
        rows = pb.Rows(
            ids=pb.Ids(integers=ids),
            vectors=pb.Vectors(raw=vectors[ids].tobytes()),
            metadata=[json.dumps({"even": row % 2 == 0}) for row in ids],
        )
        yield pb.UpsertStreamRequest(collection="points", rows=rows)


with grpc.insecure_channel(sys.argv[1]) as channel:
    db = NearlistServiceStub(channel)
    db.CreateCollection(
        pb.CreateCollectionRequest(
            name="points", dimension=64, metric=pb.METRIC_COSINE, if_not_exists=True
        )
    )
    print("Stored", sum(reply.count for reply in db.UpsertStream(batches())), file=sys.stderr)
    list(db.Optimize(iter([pb.OptimizeRequest(collection="points")])))

    request = pb.SearchBatchRequest(
        collection="points",
        queries=pb.Vectors(raw=vectors[:3].tobytes()),
        options=pb.SearchOptions(k=5, recall=0.95, filter=json.dumps({"even": True})),
    )
    hits = db.SearchBatch(request).hits
    found = np.reshape(hits.rows.ids.integers, (3, 5))
    distances = np.reshape(hits.distances, (3, 5))
    print(json.dumps({"ids": found.tolist(), "distances": distances.tolist()}))
