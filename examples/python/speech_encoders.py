"""A small pair of encoders that stands in for a recogniser's acoustic and context encoders.

They are trained together, so that some frame of an utterance has a large inner product with the
embedding of the phrase that is spoken in it. Nothing here transcribes speech.
"""

import random
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn
from torch.nn import functional

from spoken_phrases import MELS, Speaker

DIMENSION = 256
TRAINING_PHRASES = 16_000
EPOCHS = 6
BATCH = 128
GRAM_BUCKETS = 8192
SHARPNESS = 20.0

Floats = NDArray[np.float32]


def _grams(phrase: str) -> list[int]:
    text = f" {phrase.lower()} "
    grams = (text[at : at + size] for size in (1, 2, 3) for at in range(len(text) - size + 1))
    return [zlib.crc32(gram.encode()) % GRAM_BUCKETS for gram in grams]


def _layer(inputs: int, outputs: int, width: int, stride: int = 1) -> Any:
    convolution = nn.Conv1d(inputs, outputs, width, stride, width // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU())


class Encoders:
    def __init__(self) -> None:
        torch.manual_seed(0)
        self._audio = nn.Sequential(
            _layer(MELS, 96, 5, 2),
            _layer(96, 192, 5, 3),
            _layer(192, 384, 3),
            nn.AvgPool1d(17, 1, 8),
            nn.Conv1d(384, DIMENSION, 1),
        )
        self._text = nn.EmbeddingBag(GRAM_BUCKETS, DIMENSION)
        nn.init.normal_(self._text.weight, std=0.02)
        self._both = nn.ModuleList([self._audio, self._text]).eval()

    def _frames(self, utterances: list[Any]) -> Any:
        padded = nn.utils.rnn.pad_sequence([one.T for one in utterances], batch_first=True)
        return functional.normalize(self._audio(padded.transpose(1, 2).float()), dim=1)

    def _phrases(self, phrases: list[str]) -> Any:
        grams = [_grams(phrase) for phrase in phrases]
        starts = torch.tensor([0, *(len(own) for own in grams[:-1])]).cumsum(0)
        bags = self._text(torch.tensor([gram for own in grams for gram in own]), starts)
        return functional.normalize(bags, dim=1)

    def frames(self, utterance: Any) -> Floats:
        """A unit vector for each 60 ms."""
        return np.ascontiguousarray(self._frames([utterance])[0].T.detach().numpy())

    def embed(self, phrases: list[str]) -> Floats:
        return np.asarray(self._phrases(phrases).detach().numpy())

    def train(self, phrases: list[str], say: Callable[[str], Any]) -> None:
        spoken = sorted(
            ((say(phrase), phrase) for phrase in phrases), key=lambda one: one[0].shape[1]
        )
        steps = EPOCHS * (len(spoken) // BATCH)
        optimizer = torch.optim.AdamW(self._both.parameters(), fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, 0.006, total_steps=steps, pct_start=0.1
        )
        chance = random.Random(0)
        self._both.train()
        for step in range(steps):
            # Utterances of like length go together, so that little is spent on padding.
            first = min(max(chance.randrange(-4 * BATCH, len(spoken)), 0), len(spoken) - 4 * BATCH)
            utterances, texts = zip(
                *chance.sample(spoken[first : first + 4 * BATCH], BATCH), strict=True
            )
            frames = self._frames(list(utterances))[:, :, ::2]
            embeddings = self._phrases([*texts, *chance.sample(phrases, 2 * BATCH)])
            scores = (SHARPNESS * embeddings @ frames).logsumexp(2)
            loss = functional.cross_entropy(scores, torch.arange(BATCH))
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            if step % 50 == 0:
                print(
                    f"Training the encoders: step {step} of {steps}, loss {loss.item():.2f}",
                    file=sys.stderr,
                )
        self._both.eval()

    @classmethod
    def trained(cls, phrases: list[str], path: Path) -> "Encoders":
        """Trains on the first `TRAINING_PHRASES`, unless the weights are at `path` already."""
        encoders = cls()
        if not path.exists():
            encoders.train(phrases[:TRAINING_PHRASES], Speaker("training").say)
            path.parent.mkdir(parents=True, exist_ok=True)
            torch.save(encoders._both.state_dict(), path)
        encoders._both.load_state_dict(torch.load(path))
        return encoders
