"""What the worker needs from an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vector_files import Ids, Vectors

Options = dict[str, Any]


@dataclass(frozen=True)
class Context:
    metric: str
    threads: int


@dataclass(frozen=True)
class Searcher:
    """Searches with fixed options. `one` takes a matrix of one row."""

    batch: Callable[[Vectors], Ids]
    one: Callable[[Vectors], Ids]


class Peer(Protocol):
    def describe(self) -> dict[str, str]: ...

    def build(self, base: Vectors, index: Options, parts: Path | None) -> Callable[[Path], None]:
        """Returns a function that saves the index. `parts` may keep work that builds share."""

    def open(self, folder: Path) -> Any: ...

    def searcher(
        self, opened: Any, k: int, search: Options, allowed: NDArray[np.bool_] | None
    ) -> Searcher: ...
