"""Defines long synthetic rows, each of them two real rows on one topic, side by side.

To save disk the rows are not written out. `pairs.ibin` names the two halves of each.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from base_rows import PairedRows
from datasets.exact_neighbours import blocks_of, exact_neighbours
from datasets.source import QUERY_COUNT
from vector_files import Ids, Vectors, read_matrix, write_matrix

TOPIC_COUNT = 256
HELD_OUT_ROWS = 10_000


def topics_of(real: Vectors, random: np.random.Generator) -> Ids:
    """A row's topic is the nearest of some rows that are chosen at random."""
    pivots = real[random.choice(len(real), TOPIC_COUNT, replace=False)]
    return np.asarray((real @ pivots.T).argmax(1))


def draw_pairs(topics: Ids, count: int, random: np.random.Generator) -> Ids:
    """Distinct pairs of two different rows with the same topic, in random order."""
    by_topic = np.argsort(topics, kind="stable")
    sizes = np.bincount(topics)
    starts = np.cumsum(sizes) - sizes
    left = random.integers(len(topics), size=2 * count)
    right = by_topic[starts[topics[left]] + random.integers(sizes[topics[left]])]
    keys = np.unique((left * len(topics) + right)[left != right])
    if len(keys) < count:
        raise SystemExit(f"{len(topics)} real rows are too few for {count} pairs.")
    return np.stack(np.divmod(random.permutation(keys)[:count], len(topics)), axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", type=int)
    options = parser.parse_args()

    real = read_matrix(options.seed / "base.fbin")
    random = np.random.default_rng(0)
    topics = topics_of(real, random)
    # No half of a query is a half of any row.
    kept = len(real) - HELD_OUT_ROWS
    pairs = draw_pairs(topics[:kept], options.rows, random)
    query_pairs = kept + draw_pairs(topics[kept:], QUERY_COUNT, random)
    queries = PairedRows(real, query_pairs)[:]
    truth = exact_neighbours(blocks_of(PairedRows(real, pairs)), queries, "cosine")

    options.folder.mkdir(parents=True, exist_ok=True)
    write_matrix(options.folder / "halves.fbin", real[:kept])
    write_matrix(options.folder / "pairs.ibin", pairs)
    write_matrix(options.folder / "queries.fbin", queries)
    write_matrix(options.folder / "truth.ibin", truth)
    (options.folder / "dataset.json").write_text(json.dumps({"metric": "cosine"}))


if __name__ == "__main__":
    main()
