"""Vectors from an ann-benchmarks HDF5 file, or from `.fvecs` and `.fbin` files."""

from pathlib import Path

import h5py
import numpy as np

from datasets.source import QUERY_COUNT, Source, hold_out_queries
from vector_files import Vectors, read_matrix

HDF5_SUFFIXES = (".hdf5", ".h5")
METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "dot": "dot", "ip": "dot"}


def load(path: Path, query_path: Path | None) -> Source:
    if path.suffix in HDF5_SUFFIXES:
        with h5py.File(path) as file:
            if "train" not in file or "test" not in file:
                raise SystemExit(f'{path} lacks the "train" and "test" arrays of ann-benchmarks.')
            base = np.asarray(file["train"], np.float32)
            return Source(base, np.asarray(file["test"][:QUERY_COUNT], np.float32))
    if query_path is None:
        return hold_out_queries(_read_vectors(path))
    base, queries = _read_vectors(path), _read_vectors(query_path)[:QUERY_COUNT]
    if base.shape[1] != queries.shape[1]:
        raise SystemExit(f"{path} and {query_path} hold vectors of different dimensions.")
    return Source(base, queries)


def stated_metric(path: Path) -> str:
    """The metric that an HDF5 file names; l2 for the formats that name none."""
    if path.suffix not in HDF5_SUFFIXES:
        return "l2"
    with h5py.File(path) as file:
        distance = file.attrs.get("distance")
    if distance not in METRICS:
        raise SystemExit(f"{path} has the distance {distance!r}. Choose one with --metric.")
    return METRICS[distance]


def _read_vectors(path: Path) -> Vectors:
    if path.suffix == ".fbin":
        return read_matrix(path)
    if path.suffix != ".fvecs":
        raise SystemExit(f"{path} is not an .hdf5, .fvecs or .fbin file.")
    words = np.fromfile(path, "<i4")
    if len(words) == 0 or words[0] <= 0 or len(words) % (int(words[0]) + 1) != 0:
        raise SystemExit(f"{path} is cut short, or is not in the fvecs format.")
    return words.reshape(-1, words[0] + 1)[:, 1:].view("<f4")
