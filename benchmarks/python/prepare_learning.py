"""Writes two workloads to learn from: WordNet's headwords, and glosses left out of the index.

Each has `sample.fbin` to learn from, and `queries.fbin` and `truth.ibin` to be tested on. The
headwords also have the row of each one's own gloss, in `sample-rows.ibin` and `query-rows.ibin`.
"""

import argparse
from pathlib import Path

import numpy as np

from datasets.exact_neighbours import blocks_of, exact_neighbours
from datasets.source import QUERY_COUNT
from vector_files import Ids, Vectors, normalized, read_matrix, write_matrix

# Two embeddings of one word may differ by rounding.
SAME_WORD_COSINE = 0.9999


def first_occurrences(vectors: Vectors) -> Ids:
    unit = normalized(vectors)
    firsts = [
        (block @ unit.T > SAME_WORD_COSINE).argmax(axis=1) for block in np.array_split(unit, 10)
    ]
    return np.flatnonzero(np.concatenate(firsts) == np.arange(len(unit)))


def write_workload(folder: Path, indexed: Vectors, sample: Vectors, queries: Vectors) -> None:
    write_matrix(folder / "sample.fbin", sample)
    write_matrix(folder / "queries.fbin", queries)
    write_matrix(folder / "truth.ibin", exact_neighbours(blocks_of(indexed), queries, "cosine"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("workload", choices=["headwords", "glosses"])
    parser.add_argument("sample_size", type=int, help="this many last rows are not indexed")
    options = parser.parse_args()
    folder, size = options.folder, options.sample_size
    folder.mkdir(parents=True, exist_ok=True)

    base = read_matrix(options.dataset / "base.fbin")
    indexed, left_out = base[:-size], base[-size:]
    if options.workload == "glosses":
        write_workload(folder, indexed, left_out, read_matrix(options.dataset / "queries.fbin"))
        return

    headwords = read_matrix(options.dataset / "headwords.fbin")
    rows = np.random.default_rng(0).permutation(first_occurrences(headwords))
    if len(rows) < QUERY_COUNT + size:
        raise SystemExit(f"There are only {len(rows)} distinct headwords.")
    tested, sampled = rows[:QUERY_COUNT], rows[QUERY_COUNT : QUERY_COUNT + size]
    write_matrix(folder / "sample-rows.ibin", sampled[:, None])
    write_matrix(folder / "query-rows.ibin", tested[:, None])
    write_workload(folder, indexed, headwords[sampled], headwords[tested])


if __name__ == "__main__":
    main()
