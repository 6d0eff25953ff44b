"""Writes the queries for one filter, and their exact neighbours among the rows that pass it."""

import argparse
import json
from pathlib import Path

import numpy as np

from base_rows import read_base
from datasets.exact_neighbours import blocks_of, exact_neighbours
from row_filters import allowed_rows
from vector_files import read_matrix, write_matrix

BUCKET_COUNT = 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("metric")
    parser.add_argument("condition", type=json.loads)
    options = parser.parse_args()

    base = read_base(options.dataset)
    queries = read_matrix(options.dataset / "queries.fbin")
    if options.condition["field"] == "bucket":
        buckets = np.random.default_rng(0).integers(BUCKET_COUNT, size=(len(base), 1))
        write_matrix(options.dataset / "base-buckets.ibin", buckets)
    else:
        labels = read_matrix(options.dataset / "query-labels.ibin")[:, 0]
        queries = queries[labels != options.condition["equals"]]
    rows = np.flatnonzero(allowed_rows(options.dataset, options.condition))
    truth = rows[exact_neighbours(blocks_of(base[rows]), queries, options.metric)]
    options.folder.mkdir(parents=True, exist_ok=True)
    write_matrix(options.folder / "queries.fbin", queries)
    write_matrix(options.folder / "truth.ibin", truth)


if __name__ == "__main__":
    main()
