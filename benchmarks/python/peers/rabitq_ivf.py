"""IVF-RaBitQ: lists of one-bit codes, whose error bounds choose the rows to measure further."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rabitqlib import IvfIndex

from peers.peer import Options, Searcher
from peers.rabitq_peer import FILE_NAME, RabitqPeer
from vector_files import Vectors

TRAINING_ROWS_PER_LIST = 100


class Engine(RabitqPeer):
    def build(self, base: Vectors, index: Options, _parts: Path | None) -> Callable[[Path], None]:
        threads = self.context.threads
        lists = IvfIndex(
            base.shape[1], index["lists"], nbits=index["bits"], metric=self.metric(), seed=0
        )
        # The rows are in random order.
        lists.train(base[: TRAINING_ROWS_PER_LIST * index["lists"]], num_threads=threads)
        lists.add(base, num_threads=threads, fast_quantization=True)
        return self.saver(lists)

    def open(self, folder: Path) -> Any:
        return IvfIndex.load(folder / FILE_NAME)

    def searcher(self, lists: Any, k: int, search: Options, _allowed: object) -> Searcher:
        return self.searcher_for(lists, k, search["probes"], high_accuracy=search["highAccuracy"])
