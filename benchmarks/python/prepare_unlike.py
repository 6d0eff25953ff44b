"""Writes queries that are unlike a data set's rows, with their exact neighbours."""

import argparse
from pathlib import Path

import numpy as np

from datasets.exact_neighbours import blocks_of, exact_neighbours
from datasets.source import QUERY_COUNT
from vector_files import Ids, Vectors, read_matrix, write_matrix

REGION_ROWS = 20 * QUERY_COUNT


def dense_region(base: Vectors, queries: Vectors, truth: Ids) -> Ids:
    """Some of the rows around the query whose hundredth neighbour is nearest."""
    pivot = queries[np.linalg.norm(base[truth[:, -1]] - queries, axis=1).argmin()]
    distances = np.concatenate([np.linalg.norm(block - pivot, axis=1) for block in blocks_of(base)])
    region = np.argsort(distances)[:REGION_ROWS]
    return np.random.default_rng(0).choice(region, QUERY_COUNT, replace=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("metric")
    parser.add_argument("kind", choices=["headwords", "noise", "inverted", "region"])
    options = parser.parse_args()

    base = read_matrix(options.dataset / "base.fbin")
    queries = np.array(read_matrix(options.dataset / "queries.fbin"))
    left_out: Ids = np.zeros(0, np.int32)
    if options.kind == "headwords":
        queries = read_matrix(options.dataset / "headwords.fbin")[:QUERY_COUNT]
    elif options.kind == "noise":
        queries = np.random.default_rng(0).standard_normal(queries.shape, np.float32)
    elif options.kind == "inverted":
        upper_half = queries[:, : queries.shape[1] // 2]
        upper_half[:] = 255 - upper_half
    else:
        left_out = dense_region(base, queries, read_matrix(options.dataset / "truth.ibin"))
        queries = base[left_out]

    kept = np.delete(np.arange(len(base)), left_out)
    truth = kept[exact_neighbours(blocks_of(base[kept]), queries, options.metric)]
    options.folder.mkdir(parents=True, exist_ok=True)
    write_matrix(options.folder / "left-out.ibin", left_out[None, :])
    write_matrix(options.folder / "queries.fbin", queries)
    write_matrix(options.folder / "truth.ibin", truth)


if __name__ == "__main__":
    main()
