"""T5 on software messages: its datastore, and its translations with and without kNN-MT."""

import json
from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np
import sacrebleu
import torch

import gettext_pairs
from gettext_pairs import Pair
from remote_tokens import RemoteTokens
from translator import DEFAULT_MODEL, Translator
from wire import CACHE

FOLDER = CACHE / "translation"
SIZES = {"store": 16_000, "tuning": 400, "test": 800}

Message = dict[str, Any]


@cache
def _translator() -> Translator:
    return Translator()


def _pairs(use: str) -> list[Pair]:
    return [Pair(**pair) for pair in json.loads((FOLDER / "pairs.json").read_text())[use]]


def prepare(_request: Message) -> Message:
    """Writes the datastore as kNN-MT toolkits do: bare float16 keys and int64 tokens."""
    if not (FOLDER / "pairs.json").exists():
        translator = _translator()
        splits = gettext_pairs.load(CACHE / "downloads", translator.can_spell)
        FOLDER.mkdir(parents=True, exist_ok=True)
        pairs = {use: splits[use][:size] for use, size in SIZES.items()}
        with (FOLDER / "keys.npy").open("wb") as keys, (FOLDER / "vals.npy").open("wb") as values:
            for batch in translator.force(pairs["store"]):
                batch.states.astype("<f2").tofile(keys)
                batch.tokens.astype("<i8").tofile(values)
        np.savez(
            FOLDER / "test",
            states=np.vstack([one.states for one in translator.force(pairs["test"])]),
        )
        listed = {use: [asdict(pair) for pair in own] for use, own in pairs.items()}
        (FOLDER / "pairs.json").write_text(json.dumps(listed))
    dimension = np.load(FOLDER / "test.npz")["states"].shape[1]
    return {"model": DEFAULT_MODEL, "dimension": dimension} | {
        use: len(_pairs(use)) for use in SIZES
    }


def evaluate(request: Message) -> Message:
    """Tunes a memory, if one is named, and then decodes the test sentences with it."""
    translator, test = _translator(), _pairs("test")
    mix, tuning = None, {}
    if "memory" in request:
        memory = RemoteTokens(request["address"], request["memory"], translator.dimension)
        lookup = request["lookup"]
        found = memory.tune(
            translator.force(_pairs("tuning"), with_probabilities=True), **lookup
        ).mixing
        tuning = {name: getattr(found, name) for name in ("k", "temperature", "lambda")}
        mix = memory.mixer(**lookup)
    right, likelihoods = [], []
    for batch in translator.force(test, with_probabilities=True):
        scores = mix(batch.states, batch.log_probabilities) if mix else batch.log_probabilities
        right.append(scores.argmax(1).numpy() == batch.tokens)
        likelihoods.append(scores[torch.arange(len(scores)), batch.tokens].numpy())
    outputs = translator.translate([pair.english for pair in test], mix)
    references, bleu = [[pair.german for pair in test]], sacrebleu.BLEU()
    return tuning | {
        "bleu": bleu.corpus_score(outputs, references).score,
        "signature": str(bleu.get_signature()),
        "chrf": sacrebleu.corpus_chrf(outputs, references).score,
        "accuracy": float(np.hstack(right).mean()),
        "perplexity": float(np.exp(-np.hstack(likelihoods).mean())),
    }
