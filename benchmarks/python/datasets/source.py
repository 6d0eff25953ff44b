"""What a source of vectors provides, and how its queries are held out."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vector_files import Ids, Vectors

QUERY_COUNT = 1000


@dataclass
class Source:
    base: Vectors
    queries: Vectors
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Further matrices to keep, by file name."""


def split_rows(count: int) -> tuple[Ids, Ids]:
    """Row numbers of the base and of the queries, each in a fixed random order."""
    if count < 2 * QUERY_COUNT:
        raise SystemExit(f"A data set needs {2 * QUERY_COUNT} rows or more, but has {count}.")
    order = np.random.default_rng(0).permutation(count)
    return order[QUERY_COUNT:], order[:QUERY_COUNT]


def hold_out_queries(vectors: Vectors) -> Source:
    base, queries = split_rows(len(vectors))
    return Source(vectors[base], vectors[queries])
