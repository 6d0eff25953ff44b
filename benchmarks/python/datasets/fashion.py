"""Fashion-MNIST: the training images are the base, and the first test images the queries."""

import gzip
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from datasets.source import QUERY_COUNT, Source
from debian import unpack


def load(downloads: Path) -> Source:
    root = unpack("dataset-fashion-mnist", downloads)

    def read_idx(name: str) -> NDArray[np.uint8]:
        data = gzip.decompress(next(root.rglob(f"{name}-idx*.gz")).read_bytes())
        axes = data[3]
        rows = int.from_bytes(data[4:8], "big")
        return np.frombuffer(data, np.uint8, offset=4 + 4 * axes).reshape(rows, -1)

    return Source(
        read_idx("train-images").astype(np.float32),
        read_idx("t10k-images")[:QUERY_COUNT].astype(np.float32),
        {
            "base-labels.ibin": read_idx("train-labels"),
            "query-labels.ibin": read_idx("t10k-labels")[:QUERY_COUNT],
        },
    )
