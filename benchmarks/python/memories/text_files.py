"""Where the benchmarks of text search keep their texts."""

import json
import os
from functools import cache
from pathlib import Path

CACHE = Path(os.environ["NEARLIST_CACHE"])
FOLDER = CACHE / "text"
DOWNLOADS = CACHE / "downloads"


@cache
def texts(name: str) -> list[str]:
    return list(json.loads((FOLDER / f"{name}.json").read_text()))
