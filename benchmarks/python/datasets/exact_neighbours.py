"""Brute-force neighbours: the oracle that every engine's recall is measured against."""

from collections.abc import Iterable, Iterator

import numpy as np

from base_rows import PairedRows
from vector_files import Ids, Vectors, normalized

NEIGHBOUR_COUNT = 100
BLOCK_ROWS = 8192


def blocks_of(vectors: Vectors | PairedRows) -> Iterator[Vectors]:
    return (vectors[start : start + BLOCK_ROWS] for start in range(0, len(vectors), BLOCK_ROWS))


def exact_neighbours(blocks: Iterable[Vectors], queries: Vectors, metric: str) -> Ids:
    """Row numbers of each query's nearest rows, nearest first, computed in double precision."""
    wide_queries = queries.astype(np.float64)
    best = np.full((len(queries), NEIGHBOUR_COUNT), np.inf)
    best_rows = np.full(best.shape, -1)
    first_row = 0
    for block in blocks:
        rows = (normalized(block) if metric == "cosine" else block).astype(np.float64)
        scores = wide_queries @ -rows.T
        if metric == "l2":
            scores += 0.5 * np.einsum("ij,ij->i", rows, rows)
        for query, row_scores in enumerate(scores):
            nearer = np.flatnonzero(row_scores < best[query, -1])
            if len(nearer) > 0:
                merged = np.concatenate([best[query], row_scores[nearer]])
                kept = np.argsort(merged, kind="stable")[:NEIGHBOUR_COUNT]
                best[query] = merged[kept]
                best_rows[query] = np.concatenate([best_rows[query], first_row + nearer])[kept]
        first_row += len(block)
    return best_rows
