"""Orders a data set's rows so that they drift, and finds exact neighbours along the stream."""

import argparse
import json
from pathlib import Path

import numpy as np

from datasets.exact_neighbours import blocks_of, exact_neighbours
from vector_files import Ids, Vectors, read_matrix, write_matrix

CLUSTERS = 64
BATCHES = 12
HELD_OUT_EVERY = 20
TURNOVERS = 10
QUERIES = 1000


def drifting_order(dataset: Path, base: Vectors) -> Ids:
    """By class if the rows have one, and otherwise by k-means cluster."""
    if (dataset / "base-labels.ibin").exists():
        return np.argsort(read_matrix(dataset / "base-labels.ibin")[:, 0], kind="stable")
    random = np.random.default_rng(0)
    sample = base[np.sort(random.choice(len(base), 256 * CLUSTERS, replace=False))]
    centres = sample[random.choice(len(sample), CLUSTERS, replace=False)]

    def assign(rows: Vectors) -> Ids:
        return np.asarray((0.5 * (centres**2).sum(1) - rows @ centres.T).argmin(1))

    for _ in range(10):
        cells = assign(sample)
        centres = np.stack([sample[cells == cell].mean(0) for cell in np.unique(cells)])
    shuffled = random.permutation(len(base))
    cells = np.concatenate([assign(block) for block in blocks_of(base)])
    return shuffled[np.argsort(cells[shuffled], kind="stable")]


def write_checkpoints(
    folder: Path, stream: Vectors, checkpoints: list[tuple[int, int, Vectors]]
) -> None:
    """A checkpoint is the range of the stream that is live, and the queries to ask of it."""
    for number, (first, end, pool) in enumerate(checkpoints):
        queries = pool[np.linspace(0, len(pool) - 1, min(QUERIES, len(pool))).astype(int)]
        truth = first + exact_neighbours(blocks_of(stream[first:end]), queries, "l2")
        (folder / str(number)).mkdir(parents=True, exist_ok=True)
        write_matrix(folder / str(number) / "queries.fbin", queries)
        write_matrix(folder / str(number) / "truth.ibin", truth)
    write_matrix(folder / "base.fbin", stream)
    ranges = [{"first": first, "end": end} for first, end, _ in checkpoints]
    (folder / "checkpoints.json").write_text(json.dumps(ranges))
    (folder / "dataset.json").write_text(json.dumps({"metric": "l2"}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=["paper", "paper-window", "growing", "sliding"])
    options = parser.parse_args()

    base = read_matrix(options.dataset / "base.fbin")
    rows = base[drifting_order(options.dataset, base)]
    if options.kind.startswith("paper"):
        # Each batch queries the rows before it.
        size = len(rows) // BATCHES
        kept = 2 * size if options.kind == "paper-window" else len(rows)
        ends = range(size, BATCHES * size, size)
        checkpoints = [(max(0, end - kept), end, rows[end : end + size]) for end in ends]
        return write_checkpoints(options.folder, rows, checkpoints)

    # The queries are held-out rows from the part of the stream that is live.
    held_out, step = rows[::HELD_OUT_EVERY], HELD_OUT_EVERY - 1
    stream = np.delete(rows, np.s_[::HELD_OUT_EVERY], axis=0)
    if options.kind == "growing":
        size = len(stream) // BATCHES
        ranges = [(0, size * batches) for batches in range(1, BATCHES + 1)]
    else:
        half = len(stream) // (2 * TURNOVERS + 2)
        ranges = [(half * at, half * (at + 2)) for at in range(2 * TURNOVERS + 1)]
    checkpoints = [(first, end, held_out[first // step + 1 : end // step]) for first, end in ranges]
    return write_checkpoints(options.folder, stream, checkpoints)


if __name__ == "__main__":
    main()
