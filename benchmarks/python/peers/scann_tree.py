"""ScaNN: a k-means tree, anisotropic 4-bit codes, and a reordering step."""

import math
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import scann

from peers.peer import Context, Options, Searcher
from vector_files import Vectors

# Over a thousand rows for each of a block's 16 codewords.
CODEBOOK_SAMPLE = 20_000


class Engine:
    def __init__(self, context: Context) -> None:
        self._context = context

    def describe(self) -> dict[str, str]:
        return {"version": version("scann")}

    def build(self, base: Vectors, index: Options, _parts: Path | None) -> Callable[[Path], None]:
        metric = self._context.metric
        if metric == "dot":
            # The anisotropic threshold is stated for norms near 1. Scaling keeps every ranking.
            base = base / np.linalg.norm(base, axis=1).mean()
        distance = "squared_l2" if metric == "l2" else "dot_product"
        builder = scann.scann_ops_pybind.builder(base, 10, distance)
        builder.set_n_training_threads(self._context.threads)
        if index["pca"]:
            builder.pca(reduction_dim=index["pca"], pca_significance_threshold=None)
        builder.tree(
            num_leaves=index["lists"],
            num_leaves_to_search=1,
            training_sample_size=100 * index["lists"],
            min_partition_size=10,
            spherical=metric == "cosine",
            quantize_centroids=True,
            avq=index["avq"] or None,
            soar_lambda=index["soar"] or None,
            overretrieve_factor=2.0 if index["soar"] else None,
        )
        builder.score_ah(
            index["dimensionsPerBlock"],
            training_sample_size=CODEBOOK_SAMPLE,
            anisotropic_quantization_threshold=index["threshold"] or math.nan,
        )
        builder.reorder(100, quantize=scann.ReorderType[index["reorder"].upper()])
        searcher = builder.build()
        return lambda folder: searcher.serialize(str(folder), relative_path=True)

    def open(self, folder: Path) -> Any:
        searcher = scann.scann_ops_pybind.load_searcher(str(folder))
        if self._context.threads > 1:
            searcher.set_num_threads(self._context.threads)
        return searcher

    def searcher(self, tree: Any, k: int, search: Options, _allowed: object) -> Searcher:
        work = (k, search["candidates"], search["probes"])
        batched = tree.search_batched_parallel if self._context.threads > 1 else tree.search_batched
        return Searcher(
            batch=lambda queries: batched(queries, *work)[0],
            one=lambda queries: tree.search(queries[0], *work)[0],
        )
