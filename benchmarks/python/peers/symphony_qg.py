"""SymphonyQG: a graph whose nodes hold one-bit codes of their neighbours."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rabitqlib import SymqgIndex

from peers.peer import Options, Searcher
from peers.rabitq_peer import FILE_NAME, RabitqPeer
from vector_files import Vectors


class Engine(RabitqPeer):
    def build(self, base: Vectors, index: Options, _parts: Path | None) -> Callable[[Path], None]:
        graph = SymqgIndex(
            base.shape[1],
            nbits=index["bits"],
            max_degree=index["degree"],
            metric=self.metric(),
            seed=0,
        )
        graph.add(base, num_threads=self.context.threads)
        return self.saver(graph)

    def open(self, folder: Path) -> Any:
        return SymqgIndex.load(folder / FILE_NAME)

    def searcher(self, graph: Any, k: int, search: Options, _allowed: object) -> Searcher:
        return self.searcher_for(graph, k, search["ef"])
