"""What the examples share in talking to a server."""

import os
from pathlib import Path
from typing import Any

import grpc
from nearlist.v1 import nearlist_pb2
from numpy.typing import NDArray

CACHE = Path(os.environ.get("NEARLIST_CACHE") or Path.home() / ".cache" / "nearlist")


def connect(address: str) -> Any:
    return grpc.insecure_channel(address, [("grpc.max_receive_message_length", -1)])


def vectors(values: NDArray[Any]) -> Any:
    return nearlist_pb2.Vectors(raw=values.astype("<f4").tobytes())
