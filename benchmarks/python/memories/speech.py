"""Spoken phrases, their embeddings, and dense scoring in BLAS."""

import json
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import faiss
import numpy as np
import torch

from speech_encoders import DIMENSION, TRAINING_PHRASES, Encoders
from spoken_phrases import Speaker, load_phrases
from vector_files import Vectors, read_matrix, write_matrix
from wire import CACHE

FOLDER = CACHE / "speech"
UTTERANCES, FITTING_UTTERANCES = 2000, 300

Message = dict[str, Any]


def _frames(encoders: Encoders, speaker: Speaker, phrases: list[str]) -> list[Vectors]:
    return [encoders.frames(speaker.say(phrase)) for phrase in phrases]


def prepare(_request: Message) -> Message:
    """The catalogue has phrases that the encoders never met, and its first ones are spoken."""
    if not (FOLDER / "phrases.json").exists():
        known = load_phrases(CACHE / "downloads")
        encoders = Encoders.trained(known, FOLDER / "encoders.pt")
        phrases = known[TRAINING_PHRASES:]
        spoken = _frames(encoders, Speaker("test"), phrases[:UTTERANCES])
        fitting = _frames(encoders, Speaker("training", 1), known[:FITTING_UTTERANCES])
        write_matrix(FOLDER / "embeddings.fbin", encoders.embed(phrases))
        write_matrix(FOLDER / "frames.fbin", np.vstack(spoken))
        write_matrix(FOLDER / "fitting.fbin", np.vstack(fitting))
        listed = {"phrases": phrases, "lengths": [len(frames) for frames in spoken]}
        (FOLDER / "phrases.json").write_text(json.dumps(listed))
    return {}


def dense_success(request: Message) -> Message:
    """For each k, how often some frame's best k has the spoken phrase, and the shortlist's size."""
    embeddings = torch.from_numpy(
        np.array(read_matrix(FOLDER / "embeddings.fbin")[: request["phrases"]])
    )
    lengths = json.loads((FOLDER / "phrases.json").read_text())["lengths"]
    utterances = torch.from_numpy(np.array(read_matrix(FOLDER / "frames.fbin"))).split(lengths)
    best = [(frames @ embeddings.T).topk(max(request["ks"])).indices for frames in utterances]
    shortlists = [[set(own[:, :k].flatten().tolist()) for own in best] for k in request["ks"]]
    return {
        "success": [
            float(np.mean([at in own for at, own in enumerate(lists)])) for lists in shortlists
        ],
        "length": [float(np.mean([len(own) for own in lists])) for lists in shortlists],
    }


def prepare_many(request: Message) -> Message:
    """Synthetic embeddings: each is the normalised sum of two real phrases'."""
    if not (FOLDER / "many.fbin").exists():
        real = read_matrix(FOLDER / "embeddings.fbin")
        first, second = np.random.default_rng(0).integers(len(real), size=(2, request["phrases"]))
        many = real[first] + real[second]
        faiss.normalize_L2(many)
        write_matrix(FOLDER / "many.fbin", many)
    return {}


@cache
def _many() -> Vectors:
    return np.array(read_matrix(FOLDER / "many.fbin"))


def dense_scan(request: Message) -> Message:
    """The time of one utterance, in one of several ways of multiplying and selecting."""
    count, k, many = request["frames"], request["k"], _many()
    frames = np.array(read_matrix(FOLDER / "frames.fbin")[:count])
    assert many.shape[1] == DIMENSION

    def in_blocks(multiply: Any) -> None:
        blocks = np.array_split(many, len(many) // 16_384)
        torch.cat([torch.as_tensor(multiply(block)).topk(k).values for block in blocks], 1).topk(k)

    ways: dict[str, Callable[[], Any]] = {
        "NumPy, argpartition": lambda: np.argpartition(frames @ many.T, -k),
        "NumPy in blocks, topk": lambda: in_blocks(lambda block: frames @ block.T),
        "PyTorch, topk": lambda: (torch.from_numpy(frames) @ torch.from_numpy(many).T).topk(k),
        "PyTorch in blocks, topk": lambda: in_blocks(
            lambda block: torch.from_numpy(frames) @ torch.from_numpy(block).T
        ),
        "Faiss flat": lambda: faiss.knn(frames, many, k, faiss.METRIC_INNER_PRODUCT),
    }
    faiss.cvar.distance_compute_blas_threshold = 1
    times = {}
    for name in [request["way"]] if "way" in request else ways:
        start = time.perf_counter()
        ways[name]()
        times[name] = time.perf_counter() - start
    way = min(times, key=times.__getitem__)
    return {"way": way, "seconds": times[way], "bytes": many.nbytes}
