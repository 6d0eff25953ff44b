"""Faiss's IVF-PQ with 64-byte codes on the translation datastore."""

import time
from functools import cache
from typing import Any

import faiss
import numpy as np

from datasets.exact_neighbours import blocks_of, exact_neighbours
from peers.faiss_ivf import Engine
from peers.peer import Context
from vector_files import Vectors, read_matrix, write_matrix
from wire import CACHE

FOLDER = CACHE / "translation"
QUERIES = 1000

Message = dict[str, Any]


@cache
def _keys() -> Vectors:
    dimension = read_matrix(FOLDER / "queries.fbin").shape[1]
    return np.fromfile(FOLDER / "keys.npy", "<f2").reshape(-1, dimension).astype(np.float32)


@cache
def _index(description: str) -> Any:
    return faiss.read_index(str(FOLDER / "faiss" / f"{description}.faiss"))


def prepare(request: Message) -> Message:
    if not (FOLDER / "truth.ibin").exists():
        states = np.load(FOLDER / "test.npz")["states"]
        queries = states[np.random.default_rng(0).choice(len(states), QUERIES, replace=False)]
        write_matrix(FOLDER / "queries.fbin", queries)
        write_matrix(FOLDER / "truth.ibin", exact_neighbours(blocks_of(_keys()), queries, "l2"))
    (FOLDER / "faiss").mkdir(exist_ok=True)
    for description in request["indexes"]:
        Engine(Context("l2", faiss.omp_get_max_threads())).shared_part(
            _keys(), description, FOLDER / "faiss"
        )
    return {"version": faiss.__version__}


def search(request: Message) -> Message:
    """The time of a step, and the recall, in which a tie in distance is a hit."""
    index, k = _index(request["index"]), request["k"]
    lists = faiss.downcast_index(faiss.extract_index_ivf(index))
    lists.nprobe = request["probes"]
    if "implem" in request:
        lists.implem = request["implem"]
    queries = np.array(read_matrix(FOLDER / "queries.fbin"))
    steps = np.split(queries, len(queries) // request["beam"])
    start = time.perf_counter()
    found = [index.search(step, k)[1] for step in steps]
    seconds = (time.perf_counter() - start) / len(steps)

    def distances(rows: Any) -> Any:
        return np.linalg.norm(_keys()[rows] - queries[:, None], axis=2)

    bounds = distances(read_matrix(FOLDER / "truth.ibin")[:, k - 1 : k])
    rows = np.vstack(found)
    return {
        "seconds": seconds,
        "recall": float(((distances(rows) <= bounds * (1 + 1e-6)) & (rows >= 0)).mean()),
    }
