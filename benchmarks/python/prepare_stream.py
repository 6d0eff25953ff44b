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
WINDOWS = 11
TURNOVERS = 3
QUERIES = 1000
WRITE_ROWS = 500
SEARCHES_A_WRITE = 20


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


def held_out_within(held_out: Vectors, first: int, end: int) -> Vectors:
    """The held-out rows that were taken from this range of the stream."""
    step = HELD_OUT_EVERY - 1
    return held_out[first // step + 1 : end // step]


def live_ranges(kind: str, rows: int) -> list[tuple[int, int]]:
    if kind == "growing":
        return [(0, rows // BATCHES * batches) for batches in range(1, BATCHES + 1)]
    if kind == "doubling":
        return [(0, rows // share) for share in (8, 4, 2)]
    half = rows // (2 * WINDOWS)
    return [(half * at, half * (at + 2)) for at in range(2 * TURNOVERS + 1)]


def write_burst(
    folder: Path, stream: Vectors, held_out: Vectors, written: int, live: tuple[int, int]
) -> None:
    """The queries that follow each write on the way to a checkpoint, and their neighbours then."""
    last_first, last_end = live
    random = np.random.default_rng(written)
    ends = [*range(written + WRITE_ROWS, last_end, WRITE_ROWS), last_end]
    queries = []
    truth = []
    for end in ends:
        first = max(0, end - (last_end - last_first))
        asked = random.choice(held_out_within(held_out, first, end), SEARCHES_A_WRITE, False)
        queries.append(asked)
        truth.append(first + exact_neighbours(blocks_of(stream[first:end]), asked, "l2"))
    folder.mkdir(parents=True, exist_ok=True)
    write_matrix(folder / "queries.fbin", np.concatenate(queries))
    write_matrix(folder / "truth.ibin", np.concatenate(truth))
    (folder / "ends.json").write_text(json.dumps(ends))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=["paper", "paper-window", "growing", "doubling", "sliding"])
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
    held_out = rows[::HELD_OUT_EVERY]
    stream = np.delete(rows, np.s_[::HELD_OUT_EVERY], axis=0)
    ranges = live_ranges(options.kind, len(stream))
    for number in range(1, len(ranges)):
        folder = options.folder / str(number) / "burst"
        write_burst(folder, stream, held_out, ranges[number - 1][1], ranges[number])
    checkpoints = [(first, end, held_out_within(held_out, first, end)) for first, end in ranges]
    return write_checkpoints(options.folder, stream, checkpoints)


if __name__ == "__main__":
    main()
