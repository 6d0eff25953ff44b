"""Writes a data set's base, queries and exact neighbours into a folder."""

import argparse
import json
from importlib import import_module
from pathlib import Path

from datasets import user_files
from datasets.exact_neighbours import blocks_of, exact_neighbours
from vector_files import write_matrix


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--metric", choices=["l2", "cosine", "dot"])
    parser.add_argument("--module", help="a source in datasets/")
    parser.add_argument("--source", type=Path, help="the folder that the module reads from")
    parser.add_argument("--file", type=Path)
    parser.add_argument("--queries", type=Path)
    parser.add_argument("--rows", type=int, help="keep only the first so many")
    options = parser.parse_args()

    if options.module:
        # Imported on demand, because each source has requirements of its own.
        source = import_module(f"datasets.{options.module}").load(options.source)
    else:
        source = user_files.load(options.file, options.queries)
    metric = options.metric or user_files.stated_metric(options.file)
    base = source.base[: options.rows]
    truth = exact_neighbours(blocks_of(base), source.queries, metric)

    options.folder.mkdir(parents=True, exist_ok=True)
    matrices = {"base.fbin": base, "queries.fbin": source.queries, "truth.ibin": truth}
    for name, matrix in (matrices | source.extras).items():
        write_matrix(options.folder / name, matrix)
    # Written last: its presence says that the folder is complete.
    (options.folder / "dataset.json").write_text(json.dumps({"metric": metric}))


if __name__ == "__main__":
    main()
