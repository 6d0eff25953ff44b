"""Follows a stream with a Faiss index that is trained and tuned on its first checkpoint alone."""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from peers.faiss_ivf import Engine
from peers.peer import Context, Options
from vector_files import read_matrix

K = 10
ROUNDS = 3


def measure(engine: Engine, index: Any, search: Options, folder: Path, first: int) -> Options:
    queries = np.array(read_matrix(folder / "queries.fbin"))
    truth = read_matrix(folder / "truth.ibin")[:, :K] - first
    find, seconds = engine.searcher(index, K, search, None).batch, []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        found = find(queries)
        seconds.append(time.perf_counter() - start)
    recall = (found[:, :, None] == truth[:, None, :]).any(2).mean()
    return {"recall": float(recall), "qps": len(queries) / float(np.median(seconds))}


def tuned(engine: Engine, index: Any, folder: Path, lists: int, goal: float) -> Options:
    """The fastest of the settings that reach the goal, each with its fewest probes."""
    reached = []
    for candidates in (20, 30, 40, 60, 80, 120, 160, 320):
        for probes in np.unique(np.geomspace(1, lists // 2, 30).astype(int)):
            search = {"probes": int(probes), "candidates": candidates, "implem": 0}
            measured = measure(engine, index, search, folder, 0)
            if measured["recall"] >= goal:
                reached.append((measured["qps"], search))
            if reached and measured["qps"] <= max(qps for qps, _ in reached):
                break
    return max(reached, key=lambda entry: entry[0])[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stream", type=Path)
    parser.add_argument("index", type=json.loads)
    parser.add_argument("goal", type=float)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()

    stream = read_matrix(options.stream / "base.fbin")
    checkpoints = json.loads((options.stream / "checkpoints.json").read_text())
    engine = Engine(Context("l2", 1))
    with tempfile.TemporaryDirectory() as folder:
        engine.build(np.array(stream[: checkpoints[0]["end"]]), options.index, None)(Path(folder))
        index = engine.open(Path(folder))
    search = tuned(engine, index, options.stream / "0", options.index["lists"], options.goal)
    results = []
    for number, checkpoint in enumerate(checkpoints):
        index.reset()
        index.add(np.array(stream[checkpoint["first"] : checkpoint["end"]]))
        folder_of_queries = options.stream / str(number)
        results.append(measure(engine, index, search, folder_of_queries, checkpoint["first"]))
    options.output.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
