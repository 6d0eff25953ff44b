"""Real names and phrases from WordNet, spoken by eSpeak NG, as log-mel frames."""

import ctypes
import ctypes.util
import random
import re
from pathlib import Path
from typing import Any

import numpy as np
import torch

from debian import unpack

SAMPLE_RATE = 22_050
MELS = 64
CARRIERS = [
    "call {}",
    "play {} please",
    "find {}",
    "tell me about {}",
    "{}",
    "is {} open",
    "go to {}",
]
ACCENTS = ["en-us", "en", "en-gb-scotland", "en-gb-x-rp", "en-029"]
# The encoders are tested on speakers that they have not heard.
SPEAKERS = {
    "training": ["m1", "m2", "m4", "m5", "m7", "f1", "f2", "f4", "f5"],
    "test": ["m3", "m6", "f3"],
}


def load_phrases(downloads: Path) -> list[str]:
    """People, places and other nouns that are capitalised or have several words, shuffled."""
    lines = next(unpack("wordnet-base", downloads).rglob("data.noun")).read_text("latin-1")
    phrases: dict[str, str] = {}
    for fields in (line.split() for line in lines.splitlines() if not line.startswith(" ")):
        for word in fields[4 : 4 + 2 * int(fields[3], 16) : 2]:
            phrase = word.replace("_", " ")
            is_plain = re.fullmatch(r"[A-Za-z][a-z]+( [A-Za-z][a-z]+){0,2}", phrase)
            if is_plain and 5 <= len(phrase) <= 24 and (phrase[0].isupper() or " " in phrase):
                phrases.setdefault(phrase.lower(), phrase)
    shuffled = sorted(phrases.values())
    random.Random(0).shuffle(shuffled)
    return shuffled


def _mel_filters(bins: int) -> Any:
    mels = torch.log1p(torch.linspace(0, SAMPLE_RATE / 2, bins) / 700)
    centres = torch.linspace(0.1, float(np.log1p(8000 / 700)), MELS)
    return (1 - (mels - centres[:, None]).abs() / (centres[1] - centres[0])).clamp(min=0)


class Speaker:
    def __init__(self, use: str, seed: int = 0) -> None:
        library = ctypes.util.find_library("espeak-ng")
        if library is None:
            raise SystemExit("This needs eSpeak NG. On Debian: apt-get install espeak-ng")
        self._espeak = ctypes.CDLL(library)
        synchronous = 2
        self._espeak.espeak_Initialize(synchronous, 1000, None, 0)
        self._pieces: list[bytes] = []
        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
        self._callback = signature(self._receive)
        self._espeak.espeak_SetSynthCallback(self._callback)
        self._speakers, self._random = SPEAKERS[use], random.Random(seed)
        self._noise = torch.Generator().manual_seed(seed)
        self._filters, self._window = _mel_filters(257), torch.hann_window(512)

    def _receive(self, samples: int, count: int, _events: int) -> int:
        self._pieces.append(ctypes.string_at(samples, 2 * count))
        return 0

    def say(self, phrase: str) -> Any:
        """A sentence with the phrase, in a random voice and some noise: 100 frames a second."""
        choose, rate, pitch = self._random.choice, 1, 3
        self._espeak.espeak_SetVoiceByName(f"{choose(ACCENTS)}+{choose(self._speakers)}".encode())
        self._espeak.espeak_SetParameter(rate, self._random.randint(150, 200), 0)
        self._espeak.espeak_SetParameter(pitch, self._random.randint(30, 70), 0)
        text = choose(CARRIERS).format(phrase).encode()
        self._pieces.clear()
        self._espeak.espeak_Synth(text, ctypes.c_size_t(len(text) + 1), 0, 1, 0, 1, None, None)
        wave = torch.from_numpy(np.frombuffer(b"".join(self._pieces), np.int16) / np.float32(32768))
        wave += 0.05 * wave.std() * torch.randn(len(wave), generator=self._noise)
        spectrum = torch.stft(wave, 512, 220, window=self._window, return_complex=True)
        frames = (self._filters @ spectrum.abs().square() + 1e-5).log()
        return ((frames - frames.mean(1, keepdim=True)) / 3).half()
