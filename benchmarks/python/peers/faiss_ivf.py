"""Faiss's IVF-PQ fast scan, with an optional rotation before it and a refinement after it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from peers.faiss_peer import FaissPeer
from peers.peer import Context, Options, Searcher
from vector_files import Ids, Vectors, normalized

PART_NAMES = ("scan.faiss", "refine.faiss")
# More would lengthen the build, and gain next to nothing.
MOST_TRAINING_ROWS = 1 << 18


class Engine(FaissPeer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._parts_by_inode: dict[int, Any] = {}

    def build(self, base: Vectors, index: Options, parts: Path | None) -> Callable[[Path], None]:
        rotation, _, codes = index["codes"].rpartition(",")
        coarse = ",".join(filter(None, [rotation, f"IVF{index['lists']}"]))
        scan = f"{coarse},{codes}x4fs{'r' if index['residual'] else ''}"
        descriptions = (scan, index["refine"])
        if parts is None:
            built = [self._train_and_add(base, description, None) for description in descriptions]
        else:
            files = [self.shared_part(base, description, parts) for description in descriptions]

        def save(folder: Path) -> None:
            for number, name in enumerate(PART_NAMES):
                if parts is None:
                    faiss.write_index(built[number], str(folder / name))
                else:
                    (folder / name).hardlink_to(files[number])

        return save

    def open(self, folder: Path) -> Any:
        """The result is what the factory strings `RFlat` and `Refine(...)` make."""
        scan, refine = (self._read_once(folder / name) for name in PART_NAMES)
        if not isinstance(refine, faiss.IndexFlat):
            return faiss.IndexRefine(scan, refine)
        # This class has a faster loop than IndexRefine, but no constructor that takes filled parts.
        refined: Any = faiss.IndexRefineFlat(faiss.IndexFlat(scan.d, scan.metric_type))
        refined.base_index, refined.refine_index = scan, refine
        refined.ntotal, refined.own_refine_index = scan.ntotal, False
        return refined

    def searcher(
        self, refined: Any, k: int, search: Options, allowed: NDArray[np.bool_] | None
    ) -> Searcher:
        lists: Any = faiss.downcast_index(faiss.extract_index_ivf(refined.base_index))
        lists.nprobe = search["probes"]
        lists.implem = search["implem"]
        # Faiss truncates k * k_factor.
        refined.k_factor = (search["candidates"] + 0.5) / k
        parameters = None
        if allowed is not None:
            selector = faiss.IDSelectorBitmap(np.packbits(allowed, bitorder="little"))
            parameters = faiss.IndexRefineSearchParameters(
                k_factor=refined.k_factor,
                base_index_params=faiss.SearchParametersIVF(sel=selector, nprobe=lists.nprobe),
            )

        def find(queries: Vectors) -> Ids:
            ids: Ids = refined.search(queries, k, params=parameters)[1]
            return ids

        return Searcher(find, find)

    def _read_once(self, path: Path) -> Any:
        inode = path.stat().st_ino
        if inode not in self._parts_by_inode:
            self._parts_by_inode[inode] = faiss.read_index(str(path))
        return self._parts_by_inode[inode]

    def shared_part(self, base: Vectors, description: str, parts: Path) -> Path:
        path = parts / f"{description}.faiss"
        if not path.exists():
            _write_whole(self._train_and_add(base, description, parts), path)
        return path

    def _train_and_add(self, base: Vectors, description: str, parts: Path | None) -> Any:
        index: Any = faiss.index_factory(base.shape[1], description, self.metric)
        lists: Any = faiss.try_extract_index_ivf(index)
        rotation = None
        if description.startswith(("OPQ", "PCA")):
            rotation = faiss.downcast_VectorTransform(index.chain.at(0))
            _train_rotation(rotation, base, parts and parts / f"{description.split(',')[0]}.matrix")
        if lists is not None:
            per_centroid = max(39, min(256, MOST_TRAINING_ROWS // lists.nlist))
            lists.cp.max_points_per_centroid = per_centroid
            if parts is not None:
                # Faiss skips its own k-means when the coarse quantizer is already full.
                lists.quantizer.add(_shared_centroids(lists, rotation, base, parts))
        index.train(base)
        index.add(base)
        return index


def _train_rotation(rotation: Any, base: Vectors, saved: Path | None) -> None:
    if saved and saved.exists():
        trained: Any = faiss.read_VectorTransform(str(saved))
        rotation.A, rotation.b = trained.A, trained.b
        rotation.is_orthonormal, rotation.is_trained = trained.is_orthonormal, True
        return
    if isinstance(rotation, faiss.OPQMatrix):
        # By default OPQ fits 8-bit codebooks, which is slower and not what the fast scan uses.
        codebooks = faiss.ProductQuantizer(rotation.d_out, rotation.M, 4)
        rotation.pq, rotation.max_train_points = codebooks, 16384
        # Each iteration takes a singular value decomposition, which is cubic in the dimension.
        rotation.niter = 20 if rotation.d_out <= 256 else 8
        rotation.train(base)
        rotation.pq = None
    else:
        rotation.train(base)
    if saved:
        faiss.write_VectorTransform(rotation, str(saved.with_suffix(".partial")))
        saved.with_suffix(".partial").replace(saved)


def _shared_centroids(lists: Any, rotation: Any, base: Vectors, parts: Path) -> Vectors:
    """One k-means serves every code and rotation, since rotating data rotates its centroids."""
    path = parts / f"IVF{lists.nlist}.centroids"
    if not path.exists():
        flat = faiss.IndexFlat(base.shape[1], lists.metric_type)
        faiss.Clustering(base.shape[1], lists.nlist, lists.cp).train(base, flat)
        _write_whole(flat, path)
    centroids: Vectors = faiss.read_index(str(path)).reconstruct_n(0, lists.nlist)
    if rotation is not None:
        centroids = rotation.apply(centroids)
    return normalized(centroids) if lists.cp.spherical else centroids


def _write_whole(index: Any, path: Path) -> None:
    partial = path.with_suffix(".partial")
    faiss.write_index(index, str(partial))
    partial.replace(path)
