"""Streams any number of synthetic rows that keep the local shape of a real l2 data set."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from datasets.exact_neighbours import BLOCK_ROWS, blocks_of, exact_neighbours
from vector_files import Vectors, read_matrix, write_matrix

CELL_COUNT = 1024
STEP = 0.5


def synthetic_blocks(real: Vectors, rows: int) -> Iterator[Vectors]:
    """Each row is a real one, moved along the difference of two others from the same region."""
    random = np.random.default_rng(0)
    pivots = real[random.choice(len(real), CELL_COUNT, replace=False)]
    offsets = 0.5 * np.einsum("ij,ij->i", pivots, pivots)
    cells = np.concatenate([(offsets - block @ pivots.T).argmin(1) for block in blocks_of(real)])
    by_cell = np.argsort(cells)
    sizes = np.bincount(cells)
    starts = np.cumsum(sizes) - sizes
    for first in range(0, rows, BLOCK_ROWS):
        origins = random.integers(len(real), size=min(BLOCK_ROWS, rows - first))
        cell = cells[origins]
        head, tail = (real[by_cell[starts[cell] + random.integers(sizes[cell])]] for _ in range(2))
        yield np.asarray(real[origins] + STEP * (head - tail), dtype="<f4")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", type=int)
    parser.add_argument("--columns", type=int, help="keep only the first so many")
    parser.add_argument("--queries", type=int, help="keep only the first so many")
    options = parser.parse_args()

    real = read_matrix(options.seed / "base.fbin")[:, : options.columns]
    queries = read_matrix(options.seed / "queries.fbin")[: options.queries, : options.columns]
    options.folder.mkdir(parents=True, exist_ok=True)
    base = options.folder / "base.fbin"
    with base.open("wb") as file:
        np.array([options.rows, real.shape[1]], dtype="<i4").tofile(file)
        for block in synthetic_blocks(real, options.rows):
            block.tofile(file)
    truth = exact_neighbours(blocks_of(read_matrix(base)), queries, "l2")
    write_matrix(options.folder / "queries.fbin", queries)
    write_matrix(options.folder / "truth.ibin", truth)
    (options.folder / "dataset.json").write_text(json.dumps({"metric": "l2"}))


if __name__ == "__main__":
    main()
