"""What the two Faiss indexes have in common."""

import faiss

from peers.peer import Context


class FaissPeer:
    def __init__(self, context: Context) -> None:
        faiss.omp_set_num_threads(context.threads)
        self.metric = faiss.METRIC_L2 if context.metric == "l2" else faiss.METRIC_INNER_PRODUCT

    def describe(self) -> dict[str, str]:
        return {"version": faiss.__version__, "simd": faiss.SIMDConfig.get_level_name().lower()}
