"""The input embeddings of multilingual BERT: one row for each token of its vocabulary."""

from pathlib import Path

from huggingface_hub import hf_hub_download
from safetensors import safe_open

from datasets.source import Source, hold_out_queries

MODEL = "google-bert/bert-base-multilingual-cased"


def load(_downloads: Path) -> Source:
    with safe_open(hf_hub_download(MODEL, "model.safetensors"), "numpy") as weights:
        return hold_out_queries(weights.get_tensor("bert.embeddings.word_embeddings.weight"))
