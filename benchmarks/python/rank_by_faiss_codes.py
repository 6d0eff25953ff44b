"""Ranks every row by its inner product with each query, as one of Faiss's quantizers gives it."""

import argparse
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from vector_files import Vectors, read_matrix, write_matrix

# Faiss's k-means and OPQ sample this many rows for 256 centroids, however many they are given.
TRAINING_ROWS = 256 * 256


def padded(vectors: Vectors, codebooks: int) -> Vectors:
    """Spreads zeros among the codebooks, so that their real dimensions differ by one at most."""
    parts = np.array_split(vectors, codebooks, axis=1)
    width = parts[0].shape[1]
    return np.hstack([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("quantizer", choices=["pq", "opq", "rq"])
    parser.add_argument("codebooks", type=int)
    parser.add_argument("items", type=int)
    parser.add_argument("threads", type=int)
    options = parser.parse_args()
    faiss.omp_set_num_threads(options.threads)

    base = read_matrix(options.dataset / "base.fbin")
    queries = read_matrix(options.dataset / "queries.fbin")
    count = options.codebooks
    if options.quantizer != "rq":
        base, queries = padded(base, count), padded(queries, count)
    # "np" skips polysemous training, which only renumbers the centroids.
    descriptions = {"pq": f"PQ{count}np", "opq": f"OPQ{count},PQ{count}np", "rq": f"RQ{count}x8"}
    codec: Any = faiss.index_factory(base.shape[1], descriptions[options.quantizer])
    codec.train(base[np.random.default_rng(0).permutation(len(base))[:TRAINING_ROWS]])
    decoded = codec.sa_decode(codec.sa_encode(base))
    _, ranked = faiss.knn(queries, decoded, options.items, faiss.METRIC_INNER_PRODUCT)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    write_matrix(options.output, ranked)


if __name__ == "__main__":
    main()
