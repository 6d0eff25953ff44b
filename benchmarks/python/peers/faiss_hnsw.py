"""Faiss's HNSW graph over uncompressed vectors."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import faiss

from peers.faiss_peer import FaissPeer
from peers.peer import Options, Searcher
from vector_files import Ids, Vectors


class Engine(FaissPeer):
    def build(self, base: Vectors, index: Options, _parts: Path | None) -> Callable[[Path], None]:
        graph = faiss.IndexHNSWFlat(base.shape[1], index["links"], self.metric)
        graph.hnsw.efConstruction = index["efConstruction"]
        graph.add(base)
        return lambda folder: faiss.write_index(graph, str(folder / "graph.faiss"))

    def open(self, folder: Path) -> Any:
        return faiss.read_index(str(folder / "graph.faiss"))

    def searcher(self, graph: Any, k: int, search: Options, _allowed: object) -> Searcher:
        graph.hnsw.efSearch = search["ef"]

        def find(queries: Vectors) -> Ids:
            ids: Ids = graph.search(queries, k)[1]
            return ids

        return Searcher(find, find)
