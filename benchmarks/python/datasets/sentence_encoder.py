"""The all-MiniLM-L6-v2 sentence encoder in NumPy, which spares the suite a PyTorch install."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer
from tqdm import tqdm

from vector_files import Ids, Vectors, normalized

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
FILES = ["config.json", "model.safetensors", "tokenizer.json"]
TOKENS_PER_BATCH = 1024
# Rows of the widest activation that stay in a core's own cache.
ROWS_PER_ACTIVATION = 32


class SentenceEncoder:
    def __init__(self) -> None:
        folder = Path(snapshot_download(MODEL, allow_patterns=FILES))
        self._config = json.loads((folder / "config.json").read_text())
        self._weights = load_file(folder / "model.safetensors")
        self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        self._tokenizer.no_padding()

    def encode(self, texts: list[str]) -> Vectors:
        """Unit vectors. A batch holds texts of one length, so it needs no padding and no mask."""
        tokens = [encoding.ids for encoding in self._tokenizer.encode_batch(texts)]
        by_length = defaultdict(list)
        for row, ids in enumerate(tokens):
            by_length[len(ids)].append(row)
        vectors = np.empty((len(texts), self._config["hidden_size"]), np.float32)
        with tqdm(total=sum(map(len, tokens)), unit="token", disable=None) as progress:
            for length, rows in by_length.items():
                step = max(1, TOKENS_PER_BATCH // length)
                for start in range(0, len(rows), step):
                    batch = rows[start : start + step]
                    vectors[batch] = self._mean_state(np.array([tokens[row] for row in batch]))
                    progress.update(length * len(batch))
        return normalized(vectors)

    def _mean_state(self, tokens: Ids) -> Vectors:
        texts, length = tokens.shape
        embedded = (
            self._weights["embeddings.word_embeddings.weight"][tokens]
            + self._weights["embeddings.position_embeddings.weight"][:length]
            + self._weights["embeddings.token_type_embeddings.weight"][0]
        )
        state = self._layer_norm(embedded.reshape(texts * length, -1), "embeddings")
        for number in range(self._config["num_hidden_layers"]):
            layer = f"encoder.layer.{number}"
            attended = self._attend(state, texts, f"{layer}.attention.self")
            state = self._add_projection(state, attended, f"{layer}.attention.output")
            expanded = self._linear(state, f"{layer}.intermediate.dense")
            _apply_gelu(expanded)
            state = self._add_projection(state, expanded, f"{layer}.output")
        return np.asarray(state.reshape(texts, length, -1).mean(axis=1))

    def _attend(self, state: Vectors, texts: int, name: str) -> Vectors:
        heads = self._config["num_attention_heads"]
        width = state.shape[1] // heads
        query, key, value = (
            self._linear(state, f"{name}.{part}").reshape(texts, -1, heads, width).swapaxes(1, 2)
            for part in ("query", "key", "value")
        )
        scores = query @ key.swapaxes(2, 3) * width**-0.5
        weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        return np.asarray((weights @ value).swapaxes(1, 2).reshape(state.shape))

    def _add_projection(self, state: Vectors, update: Vectors, name: str) -> Vectors:
        return self._layer_norm(state + self._linear(update, f"{name}.dense"), name)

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
