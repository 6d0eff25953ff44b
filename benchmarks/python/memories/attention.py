"""Queries, keys and values to attend over, their exact outputs, and dense attention in BLAS."""

import json
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

import gettext_pairs
from translator import Translator
from vector_files import Vectors, normalized, read_matrix, write_matrix
from wire import CACHE

FOLDER = CACHE / "attention"
DIMENSION, SAMPLE, QUERIES = 64, 4096, 256
SENTENCES = 4000
SYNTHETIC_ROWS, TOPICS = 500_000, 4096

Message = dict[str, Any]


def _save(name: str, keys: Vectors, values: Vectors, queries: Vectors) -> None:
    """The last queries are measured, and the first are the sample."""
    folder, measured = FOLDER / name, queries[-QUERIES:]
    folder.mkdir(parents=True, exist_ok=True)
    logits = torch.from_numpy(measured).double() @ torch.from_numpy(keys).double().T
    weights = (logits * DIMENSION**-0.5).softmax(1)
    outputs = (weights @ torch.from_numpy(values).double()).numpy()
    parts = {"keys": keys, "values": values, "queries": measured, "outputs": outputs}
    for part, matrix in (parts | {"sample": queries[:SAMPLE]}).items():
        write_matrix(folder / f"{part}.fbin", matrix)
    spread = torch.special.entr(weights).sum(1).exp().median().item()
    (folder / "facts.json").write_text(json.dumps({"rows": len(keys), "spread": spread}))


def _save_real() -> None:
    """T5's cross-attention has no positional term, so one softmax can span many sentences."""
    translator = Translator()
    pairs = gettext_pairs.load(CACHE / "downloads", translator.can_spell)["store"][:SENTENCES]
    latest: dict[str, list[Any]] = {part: [] for part in "qkv"}
    for block in translator.model.decoder.block:
        for part, outputs in latest.items():
            getattr(block.layer[1].EncDecAttention, part).register_forward_hook(
                lambda _module, _inputs, output, outputs=outputs: outputs.append(output)
            )
    rows: dict[str, list[Any]] = {part: [] for part in "qkv"}
    for batch in translator.force(pairs):
        sources = translator.tokenizer([translator.prefix + pair.english for pair in batch.pairs])
        for part, outputs in latest.items():
            lengths = batch.lengths if part == "q" else map(len, sources.input_ids)
            rows[part] += [own[:n] for own, n in zip(torch.cat(outputs, 2), lengths, strict=True)]
            outputs.clear()
    order = np.random.default_rng(0).permutation(len(pairs))
    queries, keys, values = (
        torch.cat([rows[part][at] for at in order]).unflatten(1, (-1, DIMENSION)).transpose(0, 1)
        for part in "qkv"
    )
    spreads = torch.stack(
        [
            torch.special.entr((q[:256] @ k.T).softmax(1)).sum()
            for q, k in zip(queries, keys, strict=True)
        ]
    )
    for name, head in (("t5-peaked", spreads.argmin()), ("t5-diffuse", spreads.argmax())):
        # T5 does not divide its logits by the root of the dimension.
        own = (keys[head], values[head], queries[head] * DIMENSION**0.5)
        _save(name, *(part.contiguous().numpy() for part in own))


def _save_synthetic() -> None:
    """Passages of 16 to 240 rows each have a topic, and a query asks for one topic's rows."""
    random = np.random.default_rng(0)

    def noise(rows: int) -> Vectors:
        return random.standard_normal((rows, DIMENSION), np.float32)

    centres, passages = noise(TOPICS), SYNTHETIC_ROWS // 100
    topics = np.repeat(random.integers(TOPICS, size=passages), random.integers(16, 241, passages))
    topics = topics[:SYNTHETIC_ROWS]
    keys = centres[topics] + 0.7 * noise(SYNTHETIC_ROWS)
    values = keys @ noise(DIMENSION) / DIMENSION**0.5 + noise(SYNTHETIC_ROWS)
    count = SAMPLE + QUERIES
    places = random.integers(SYNTHETIC_ROWS, size=count)
    # A quarter of the queries ask about the last 512 rows.
    places = np.where(random.random(count) < 0.25, SYNTHETIC_ROWS - 1 - places % 512, places)
    queries = 20 * normalized(centres[topics[places]] + 0.5 * noise(count))
    _save("peaked", keys, values, queries)
    order = random.permutation(SYNTHETIC_ROWS)
    _save("shuffled", keys[order], values[order], queries)


def prepare(request: Message) -> Message:
    facts = FOLDER / request["name"] / "facts.json"
    if not facts.exists():
        (_save_real if request["name"].startswith("t5") else _save_synthetic)()
    return dict(json.loads(facts.read_text()))


@cache
def _tensor(path: Path) -> Any:
    return torch.from_numpy(np.array(read_matrix(path)))


def _in_blocks(queries: Any, keys: Any, values: Any) -> Any:
    """Keeps the logits in the cache."""
    outputs, masses, scaled = [], [], queries * DIMENSION**-0.5
    for own_keys, own_values in zip(keys.split(8192), values.split(8192), strict=True):
        logits = scaled @ own_keys.T
        highest = logits.amax(1, keepdim=True)
        totals = logits.sub_(highest).exp_().sum(1, keepdim=True)
        outputs.append(logits @ own_values / totals)
        masses.append(highest + totals.log())
    return (torch.stack(masses).softmax(0) * torch.stack(outputs)).sum(0)


def _in_numpy(queries: Any, keys: Any, values: Any) -> Any:
    logits = (queries * DIMENSION**-0.5).numpy() @ keys.numpy().T
    logits -= logits.max(1, keepdims=True)
    np.exp(logits, out=logits)
    return logits @ values.numpy() / logits.sum(1, keepdims=True)


WAYS = {
    "NumPy": _in_numpy,
    "PyTorch": lambda q, k, v: (q * DIMENSION**-0.5 @ k.T).softmax(1) @ v,
    "PyTorch in blocks": _in_blocks,
    "PyTorch's fused attention": lambda *parts: torch.nn.functional.scaled_dot_product_attention(
        *(part[None, None] for part in parts)
    ),
}


def dense(request: Message) -> Message:
    """The time of a call, in the way that is named or else in the fastest."""
    torch.set_flush_denormal(True)
    folder = FOLDER / request["name"]
    queries, keys, values = (_tensor(folder / f"{p}.fbin") for p in ("queries", "keys", "values"))
    calls, times = queries.split(request["size"])[:8], {}
    for way in [request["way"]] if "way" in request else WAYS:
        start = time.perf_counter()
        for own in calls:
            WAYS[way](own, keys, values)
        times[way] = (time.perf_counter() - start) / len(calls)
    fastest = min(times, key=times.__getitem__)
    return {"way": fastest, "seconds": times[fastest]}
