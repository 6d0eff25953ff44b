"""The rows of a data set, whether they are written out or made of two halves each."""

from pathlib import Path

import numpy as np

from vector_files import Ids, Vectors, read_matrix


class PairedRows:
    """Row i is the two rows of `halves` that `pairs[i]` names, side by side."""

    def __init__(self, halves: Vectors, pairs: Ids) -> None:
        self._halves = halves
        self._pairs = pairs

    def __len__(self) -> int:
        return len(self._pairs)

    def __getitem__(self, rows: slice | Ids) -> Vectors:
        pairs = self._pairs[rows]
        return np.reshape(self._halves[pairs], (len(pairs), -1))


def read_base(dataset: Path) -> Vectors | PairedRows:
    if (dataset / "pairs.ibin").exists():
        return PairedRows(read_matrix(dataset / "halves.fbin"), read_matrix(dataset / "pairs.ibin"))
    return read_matrix(dataset / "base.fbin")
