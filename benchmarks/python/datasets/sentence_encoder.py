"""BERT and MPNet sentence encoders in NumPy, which spares the suite a PyTorch install."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer
from tqdm import tqdm

from vector_files import Ids, Vectors, normalized

FILES = ["config.json", "model.safetensors", "tokenizer.json"]
TOKENS_PER_BATCH = 1024
# Rows of the widest activation that stay in a core's own cache.
ROWS_PER_ACTIVATION = 32


@dataclass(frozen=True)
class Architecture:
    """The names of an attention layer's weights, and the row of the first position."""

    inputs: tuple[str, str, str]
    output: str
    norm: str
    first_position: int


ARCHITECTURES = {
    "bert": Architecture(
        (".self.query", ".self.key", ".self.value"), ".output.dense", ".output", first_position=0
    ),
    "mpnet": Architecture((".attn.q", ".attn.k", ".attn.v"), ".attn.o", "", first_position=2),
}


class SentenceEncoder:
    def __init__(self, model: str) -> None:
        folder = Path(snapshot_download(model, allow_patterns=FILES))
        self._config = json.loads((folder / "config.json").read_text())
        self._architecture = ARCHITECTURES[self._config["model_type"]]
        self._weights = load_file(folder / "model.safetensors")
        self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        self._tokenizer.no_padding()

    def encode(self, texts: list[str]) -> Vectors:
        """The model's embeddings, as unit vectors."""
        return normalized(self.mean_states(texts)[1])

    def mean_states(self, texts: list[str]) -> Vectors:
        """Two matrices: each text's mean state after half of the layers, and after all of them.

        A batch holds texts of one length, so it needs no padding and no mask.
        """
        tokens = [encoding.ids for encoding in self._tokenizer.encode_batch(texts)]
        by_length = defaultdict(list)
        for row, ids in enumerate(tokens):
            by_length[len(ids)].append(row)
        states = np.empty((2, len(texts), self._config["hidden_size"]), np.float32)
        with tqdm(total=sum(map(len, tokens)), unit="token", disable=None) as progress:
            for length, rows in by_length.items():
                step = max(1, TOKENS_PER_BATCH // length)
                for start in range(0, len(rows), step):
                    batch = rows[start : start + step]
                    states[:, batch] = self._run(np.array([tokens[row] for row in batch]))
                    progress.update(length * len(batch))
        return states

    def _run(self, tokens: Ids) -> Vectors:
        texts, length = tokens.shape
        layers = self._config["num_hidden_layers"]
        state = self._embed(tokens)
        bias = self._position_bias(length)
        means = []
        for number in range(layers):
            layer = f"encoder.layer.{number}"
            state = self._attend(state, texts, bias, f"{layer}.attention")
            expanded = self._linear(state, f"{layer}.intermediate.dense")
            _apply_gelu(expanded)
            state += self._linear(expanded, f"{layer}.output.dense")
            state = self._layer_norm(state, f"{layer}.output")
            if number + 1 in (layers // 2, layers):
                means.append(state.reshape(texts, length, -1).mean(axis=1))
        return np.stack(means)

    def _embed(self, tokens: Ids) -> Vectors:
        positions = self._architecture.first_position + np.arange(tokens.shape[1])
        embedded = self._weights["embeddings.word_embeddings.weight"][tokens]
        embedded += self._weights["embeddings.position_embeddings.weight"][positions]
        token_types = self._weights.get("embeddings.token_type_embeddings.weight")
        if token_types is not None:
            embedded += token_types[0]
        return self._layer_norm(embedded.reshape(tokens.size, -1), "embeddings")

    def _position_bias(self, length: int) -> Vectors:
        """What MPNet adds to each head's score for each pair of positions. BERT adds nothing."""
        table = self._weights.get("encoder.relative_attention_bias.weight")
        if table is None:
            return np.zeros(1, np.float32)
        offsets = np.arange(length) - np.arange(length)[:, None]
        distances = np.abs(offsets)
        # Each direction has 16 buckets: 8 of one distance each, and 8 that reach 128 in log steps.
        far = 8 + np.floor(2 * np.log2(np.maximum(distances, 8) / 8)).astype(int)
        buckets = np.where(distances < 8, distances, np.minimum(far, 15)) + 16 * (offsets > 0)
        return np.asarray(table[buckets].transpose(2, 0, 1))

    def _attend(self, state: Vectors, texts: int, bias: Vectors, name: str) -> Vectors:
        heads = self._config["num_attention_heads"]
        width = state.shape[1] // heads
        query, key, value = (
            self._linear(state, name + part).reshape(texts, -1, heads, width).swapaxes(1, 2)
            for part in self._architecture.inputs
        )
        scores = query @ key.swapaxes(2, 3) * width**-0.5 + bias
        weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        attended = (weights @ value).swapaxes(1, 2).reshape(state.shape)
        update = self._linear(attended, name + self._architecture.output)
        return self._layer_norm(state + update, name + self._architecture.norm)

    def _linear(self, state: Vectors, name: str) -> Vectors:
        result: Vectors = state @ self._weights[f"{name}.weight"].T
        result += self._weights[f"{name}.bias"]
        return result

    def _layer_norm(self, state: Vectors, name: str) -> Vectors:
        state -= state.mean(axis=1, keepdims=True)
        variance = np.einsum("ij,ij->i", state, state) / state.shape[1]
        state /= np.sqrt(variance + self._config["layer_norm_eps"])[:, None]
        state *= self._weights[f"{name}.LayerNorm.weight"]
        state += self._weights[f"{name}.LayerNorm.bias"]
        return state


def _apply_gelu(state: Vectors) -> None:
    """The tanh form of GELU, which is within 0.001 of the exact one."""
    for start in range(0, len(state), ROWS_PER_ACTIVATION):
        x = state[start : start + ROWS_PER_ACTIVATION]
        x *= 0.5 + 0.5 * np.tanh(x * (0.7978846 + 0.0356774 * x * x))
