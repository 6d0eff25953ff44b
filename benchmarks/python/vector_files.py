"""Matrices on disk: two little-endian int32 (rows, columns), then the values row by row."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
Ids = NDArray[np.integer[Any]]

HEADER_BYTES = 8


def read_matrix(path: Path) -> NDArray[Any]:
    """Maps a `.fbin` (float32) or `.ibin` (int32) file, so that it costs no anonymous memory."""
    rows, columns = np.fromfile(path, dtype="<i4", count=2)
    mapped = np.memmap(path, _value_type(path), "r", HEADER_BYTES, (int(rows), int(columns)))
    return np.asarray(mapped)


def write_matrix(path: Path, matrix: NDArray[Any]) -> None:
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        np.array(matrix.shape, dtype="<i4").tofile(file)
        np.ascontiguousarray(matrix, dtype=_value_type(path)).tofile(file)
    partial.replace(path)


def normalized(vectors: Vectors) -> Vectors:
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.maximum(norms, 1e-30), dtype=np.float32)


def _value_type(path: Path) -> str:
    return "<i4" if path.suffix == ".ibin" else "<f4"
