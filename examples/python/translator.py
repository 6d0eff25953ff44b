"""A Hugging Face translation model, with the two hooks that kNN-MT needs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

from gettext_pairs import Pair

DEFAULT_MODEL = "google-t5/t5-small"
T5_PREFIX = "translate English to German: "
BATCH = 48

Floats = NDArray[np.float32]
Mixer = Callable[[Floats, Any], Any]
"""Takes the hidden states and the log-probabilities of every beam, and gives new ones."""


@dataclass
class Forced:
    """What the decoder computes when it is made to follow the reference translations."""

    pairs: list[Pair]
    lengths: list[int]
    states: Floats
    tokens: NDArray[np.int32]
    log_probabilities: Any


def _batches(lengths: list[int]) -> Iterator[list[int]]:
    """Sentences of like length go together, so that little is spent on padding."""
    order = sorted(range(len(lengths)), key=lengths.__getitem__)
    return (order[first : first + BATCH] for first in range(0, len(order), BATCH))


class Translator:
    def __init__(self, name: str = DEFAULT_MODEL, prefix: str | None = None) -> None:
        torch.set_grad_enabled(False)
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self.model = AutoModelForSeq2SeqLM.from_pretrained(name).eval()
        is_t5 = self.model.config.model_type == "t5"
        self.prefix = prefix if prefix is not None else T5_PREFIX * is_t5
        head = self.model.get_output_embeddings()
        self.dimension: int = head.in_features
        self._states: Any = None
        self._skips_head = False
        head.register_forward_pre_hook(self._keep_states)

    def _keep_states(self, _head: Any, inputs: tuple[Any]) -> tuple[Any]:
        self._states = inputs[0]
        return (inputs[0][:, :0],) if self._skips_head else inputs

    def can_spell(self, pair: Pair) -> bool:
        """Whether the vocabulary has every character of both sentences."""
        both = self.tokenizer(pair.english).input_ids + self._targets([pair])[0]
        return self.tokenizer.unk_token_id not in both

    def _sources(self, texts: list[str]) -> Any:
        return self.tokenizer(
            [self.prefix + text for text in texts], padding=True, return_tensors="pt"
        )

    def _targets(self, pairs: list[Pair]) -> list[list[int]]:
        return list(self.tokenizer(text_target=[pair.german for pair in pairs]).input_ids)

    def force(self, pairs: list[Pair], *, with_probabilities: bool = False) -> Iterator[Forced]:
        targets = self._targets(pairs)
        for batch in _batches([len(target) for target in targets]):
            own = [torch.tensor(targets[at]) for at in batch]
            labels = torch.nn.utils.rnn.pad_sequence(own, batch_first=True, padding_value=-100)
            self._skips_head = not with_probabilities
            logits = self.model(
                **self._sources([pairs[at].english for at in batch]),
                decoder_input_ids=self.model.prepare_decoder_input_ids_from_labels(labels),
                use_cache=False,
            ).logits
            real = labels >= 0
            yield Forced(
                [pairs[at] for at in batch],
                [len(target) for target in own],
                self._states[real].float().numpy(),
                labels[real].numpy().astype(np.int32),
                logits[real].log_softmax(-1) if with_probabilities else None,
            )

    def translate(self, texts: list[str], mix: Mixer | None = None, beams: int = 4) -> list[str]:
        def process(_prefixes: Any, scores: Any) -> Any:
            states = self._states[:, -1].float().numpy()
            return mix(states, scores.log_softmax(-1)) if mix else scores

        self._skips_head = False
        translations = [""] * len(texts)
        for batch in _batches([len(self.tokenizer(text).input_ids) for text in texts]):
            sources = self._sources([texts[at] for at in batch])
            outputs = self.model.generate(
                **sources,
                num_beams=beams,
                max_new_tokens=3 * sources.input_ids.shape[1] // 2 + 4,
                early_stopping=True,
                logits_processor=[process],
            )
            decoded = self.tokenizer.batch_decode(outputs, skip_special_tokens=True)
            for at, text in zip(batch, decoded, strict=True):
                translations[at] = text
        return translations
