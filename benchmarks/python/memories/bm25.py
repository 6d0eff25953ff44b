"""BM25 vectors of a dictionary's entries, and the ways to search them with SciPy.

The entries are those of GCIDE, the GNU Collaborative International Dictionary of English. The
queries are definitions from Princeton University's WordNet.
"""

import multiprocessing
import os
import re
import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from multiprocessing.pool import Pool
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from datasets import gcide
from debian import unpack
from memories.text_files import CACHE

FOLDER = CACHE / "bm25"
QUERIES, K = 1000, 10
K1, B = 1.2, 0.75
# A word in more than this share of the entries counts as a stop word.
COMMON = 0.05
BLOCK = 512

Message = dict[str, Any]
Array = np.ndarray[Any, Any]


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _definitions() -> list[str]:
    lines = next(unpack("wordnet-base", CACHE / "downloads").rglob("data.noun")).read_text(
        "latin-1"
    )
    return [line.split(" | ")[1].split(";")[0] for line in lines.splitlines() if " | " in line]


def _counts(texts: list[list[str]], vocabulary: dict[str, int]) -> Any:
    rows = [
        sorted(Counter(vocabulary[word] for word in text if word in vocabulary).items())
        for text in texts
    ]
    indices, counts = np.array([pair for row in rows for pair in row], np.int32).T
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array(
        (counts.astype(np.float32), indices.copy(), starts), (len(rows), len(vocabulary))
    )


def _save(name: str, matrix: Any) -> None:
    for part in ("indptr", "indices", "data"):
        getattr(matrix, part).astype("<f4" if part == "data" else "<i4").tofile(
            FOLDER / f"{name}.{part}"
        )
    sparse.save_npz(FOLDER / f"{name}.npz", matrix, compressed=False)


def prepare(_: Message) -> Message:
    if not (FOLDER / "entries.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        texts = [words for words in map(_words, gcide.entries(CACHE / "downloads")) if words]
        vocabulary = {
            word: at for at, word in enumerate(sorted({word for text in texts for word in text}))
        }
        entries = _counts(texts, vocabulary)
        holders, lengths = np.bincount(entries.indices), np.array(list(map(len, texts)))
        rarity = np.log(1 + (len(texts) - holders + 0.5) / (holders + 0.5))
        damping = np.repeat(K1 * (1 - B + B * lengths / lengths.mean()), np.diff(entries.indptr))
        weights = rarity[entries.indices] * entries.data * (K1 + 1) / (entries.data + damping)
        entries.data = weights.astype(np.float32)

        whole = _counts(list(map(_words, _definitions())), vocabulary)
        rare = whole.copy()
        rare.data[holders[rare.indices] > COMMON * len(texts)] = 0
        rare.eliminate_zeros()
        # A sparse product leaves out the entries that score 0, so each query must match k.
        usable = np.flatnonzero(rare @ (holders >= K).astype(np.float32))
        chosen = np.random.default_rng(0).choice(usable, QUERIES, replace=False)
        _save("whole", whole[chosen])
        _save("rare", rare[chosen])
        _save("entries", entries)
    return {"version": scipy.__version__}


@cache
def _matrix(name: str) -> Any:
    return sparse.csr_array(sparse.load_npz(FOLDER / f"{name}.npz"))


@cache
def _by_word() -> Any:
    return _matrix("entries").T.tocsr()


def _top(scores: Array) -> Array:
    # From the other end, argpartition is many times slower on scores that are mostly 0.
    best = np.argpartition(-scores, K - 1)[:K]
    return best[np.argsort(-scores[best])]


def _top_by_blocks(scores: Array) -> Array:
    """The best k are no lower than the kth highest of the blocks' maxima."""
    if len(scores) < K * BLOCK:
        return _top(scores)
    maxima = np.maximum.reduceat(scores, np.arange(0, len(scores), BLOCK))
    places = np.flatnonzero(scores >= max(np.sort(maxima)[-K], 1e-30))
    return places[np.argsort(-scores[places])[:K]]


Top = Callable[[Array], Array]


def _top_of_rows(scores: Any, top: Top) -> list[Array]:
    ends = scores.indptr
    return [scores.indices[a:b][top(scores.data[a:b])] for a, b in pairwise(ends)]


def _sliced(queries: Any, top: Top) -> list[Array]:
    if queries.shape[0] == 1:
        return [top(_by_word()[queries.indices].T @ queries.data)]
    words = np.unique(queries.indices)
    return [
        top(row)
        for row in np.ascontiguousarray((_by_word()[words].T @ queries[:, words].toarray().T).T)
    ]


PRODUCTS: dict[str, tuple[Callable[[Any, Top], list[Array]], list[int]]] = {
    "CSR @ CSR": (lambda queries, top: _top_of_rows(queries @ _by_word(), top), [1, 16, 100, 500]),
    "CSR @ CSR, made dense": (
        lambda queries, top: list(map(top, (queries @ _by_word()).toarray())),
        [16],
    ),
    "CSC @ CSC": (lambda queries, top: _top_of_rows((_by_word().T @ queries.T).T, top), [100]),
    "CSC columns @ dense": (_sliced, [1, 4, 16]),
    "CSR @ dense": (
        lambda queries, top: list(
            map(top, np.ascontiguousarray((_matrix("entries") @ queries.T.toarray()).T))
        ),
        [16],
    ),
}
TOPS: dict[str, Top] = {"argpartition": _top, "block maxima": _top_by_blocks}


@cache
def _batches(name: str, size: int, first: int, end: int) -> list[Any]:
    return [_matrix(name)[at : min(end, at + size)] for at in range(first, end, size)]


def _run(name: str, way: Message, first: int, end: int) -> Array:
    product, top = PRODUCTS[way["product"]][0], TOPS[way["top"]]
    return np.array(
        [ids for batch in _batches(name, way["batch"], first, end) for ids in product(batch, top)]
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0))


@cache
def _pool() -> Pool:
    """SciPy's products use one thread, so each core gets a process and a share of the queries."""
    _by_word()
    return multiprocessing.get_context("fork").Pool(_cores())


def _timed(name: str, way: Message, count: int) -> tuple[float, Array]:
    ends = np.linspace(0, count, _cores() + 1).astype(int).tolist()
    shares = [(name, way, first, end) for first, end in pairwise(ends)]
    # Cutting the queries into batches is not timed, once they are in the cache.
    start = time.perf_counter()
    found = _pool().starmap(_run, shares) if len(shares) > 1 else [_run(*shares[0])]
    return (time.perf_counter() - start) / count, np.vstack(found)


def fastest_ways(request: Message) -> Message:
    """The best two for a batch and for one query at a time, from a short trial of each."""
    trials = []
    for product, (_, sizes) in PRODUCTS.items():
        variants: list[Message] = [
            {"product": product, "batch": size, "top": top} for size in sizes for top in TOPS
        ]
        for way in variants:
            count = min(QUERIES, max(96, _cores() * way["batch"]))
            trials.append((min(_timed(request["queries"], way, count)[0] for _ in range(2)), way))
    ways = [way for _, way in sorted(trials, key=lambda trial: trial[0])]
    return {
        "tried": len(ways),
        "batch": ways[:2],
        "single": [way for way in ways if way["batch"] == 1][:2],
    }


def search(request: Message) -> Message:
    seconds, ids = _timed(request["queries"], request["way"], QUERIES)
    return {"seconds": seconds, "ids": ids.tolist()}


def judge(request: Message) -> Message:
    """For each list of results, the share of its hits that are among the best k in float64."""
    postings, queries = _by_word().astype(np.float64), _matrix(request["queries"])
    right = np.zeros(len(request["results"]))
    for at in range(QUERIES):
        query = queries[at : at + 1]
        scores = postings[query.indices].T @ query.data.astype(np.float64)
        least = np.partition(scores, -K)[-K] * (1 - 1e-6)
        right += [(scores[np.unique(ids[at])] >= least).sum() for ids in request["results"]]
    lengths = np.diff(postings.indptr)
    return {
        "recalls": (right / (QUERIES * K)).tolist(),
        "postings": int(lengths[queries.indices].sum()) / QUERIES,
    }
