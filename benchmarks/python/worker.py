"""Runs one Python engine for the suite. The messages are described in `src/workers/protocol.ts`."""

import base64
import gc
import sys
import time
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peers.peer import Context, Options, Peer
from replies import answer_calls
from row_filters import allowed_rows
from vector_files import Vectors, normalized, read_matrix


class Worker:
    def __init__(self, peer: Peer, dataset: Path, metric: str) -> None:
        self._peer = peer
        self._dataset = dataset
        self._metric = metric
        self._opened = cache(lambda folder: peer.open(Path(folder)))

    @cached_property
    def _base(self) -> Vectors:
        base = read_matrix(self._dataset / "base.fbin")
        return normalized(base) if self._metric == "cosine" else np.array(base)

    def describe(self, _request: Options) -> Options:
        return self._peer.describe()

    def build(self, request: Options) -> Options:
        base = self._base
        parts = Path(request["parts"]) if "parts" in request else None
        save, timing = _timed(lambda: self._peer.build(base, request["index"], parts))
        save(Path(request["folder"]))
        return timing

    def open(self, request: Options) -> Options:
        return _timed(lambda: self._opened(request["folder"]))[1]

    def collect(self, _request: Options) -> Options:
        gc.collect()
        return {}

    def search(self, request: Options) -> Options:
        first, k = request["first"], request["k"]
        queries = np.array(read_matrix(Path(request["queries"]))[first : first + request["count"]])
        if self._metric == "cosine":
            queries = normalized(queries)
        allowed = allowed_rows(self._dataset, request["filter"]) if "filter" in request else None
        searcher = self._peer.searcher(
            self._opened(request["folder"]), k, request["search"], allowed
        )
        rows = list(queries[:, None])
        latencies = []

        def one_by_one() -> list[NDArray[Any]]:
            found = []
            for row in rows:
                start = time.perf_counter()
                found.append(searcher.one(row))
                latencies.append(time.perf_counter() - start)
            return found

        found, timing = _timed(one_by_one if request["single"] else lambda: searcher.batch(queries))
        ids = np.full((len(queries), k), -1, "<i4")
        for padded, hits in zip(ids, found, strict=True):
            padded[: hits.size] = hits.ravel()
        return timing | {"latencies": latencies, "ids": base64.b64encode(ids.tobytes()).decode()}


def _timed(work: Callable[[], Any]) -> tuple[Any, Options]:
    start, cpu_start = time.perf_counter(), time.process_time()
    result = work()
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    return result, {"seconds": seconds, "cpuSeconds": cpu_seconds}


def main() -> None:
    module, dataset, metric, threads = sys.argv[1:]
    peer = import_module(f"peers.{module}").Engine(Context(metric, int(threads)))
    answer_calls(Worker(peer, Path(dataset), metric))


if __name__ == "__main__":
    main()
