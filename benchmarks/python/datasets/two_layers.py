"""Rows of 1,536 values, made from mpnet-cosine. No model gives these as its embeddings."""

from pathlib import Path

import numpy as np

from datasets.source import Source
from vector_files import normalized, read_matrix


def load(mpnet: Path) -> Source:
    """Puts each embedding beside its mean state in the middle layer, with both of unit length."""
    base = read_matrix(mpnet / "base.fbin")
    last = np.concatenate([base, read_matrix(mpnet / "queries.fbin")])
    middle = read_matrix(mpnet / "middle-layer.fbin")
    # Most of a middle state is the same for every text, and would not tell the rows apart.
    vectors = np.hstack([last, normalized(middle - middle.mean(axis=0))])
    return Source(vectors[: len(base)], vectors[len(base) :])
