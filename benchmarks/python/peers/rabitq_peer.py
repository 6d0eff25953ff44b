"""What the two indexes of rabitqlib have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import rabitqlib

from peers.peer import Context, Searcher
from vector_files import Ids, Vectors

FILE_NAME = "index.rabitq"


class RabitqPeer:
    def __init__(self, context: Context) -> None:
        self.context = context

    def describe(self) -> dict[str, str]:
        return {"version": rabitqlib.__version__}

    def metric(self) -> str:
        """The worker hands over unit vectors under cosine, which l2 ranks in the same order."""
        return "ip" if self.context.metric == "dot" else "l2"

    def saver(self, built: Any) -> Callable[[Path], None]:
        return lambda folder: built.save(folder / FILE_NAME)

    def searcher_for(self, opened: Any, k: int, effort: int, **options: bool) -> Searcher:
        threads = self.context.threads

        def find(queries: Vectors) -> Ids:
            ids: Ids = opened.search(queries, k, effort, num_threads=threads, **options)[0]
            return ids

        return Searcher(find, find)
