"""Texts and queries for the benchmarks of text search, from the dictionaries GCIDE and WordNet."""

import json
import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from datasets import gcide
from datasets.minilm import MODEL
from datasets.sentence_encoder import SentenceEncoder
from datasets.source import QUERY_COUNT, split_rows
from datasets.wordnet import headwords_by_definition
from memories.text_files import DOWNLOADS, FOLDER
from vector_files import write_matrix

Message = dict[str, Any]
# A query, and the rows that answer it.
Labelled = tuple[str, list[int]]


def _save(name: str, value: object) -> None:
    (FOLDER / f"{name}.json").write_text(json.dumps(value))


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _rarest_words(texts: list[str], count: int) -> list[str]:
    """For each text, its rarest words among those that some other text has too."""
    holders = Counter(word for text in texts for word in set(_words(text)))
    shared = [sorted({word for word in _words(text) if holders[word] > 1}) for text in texts]
    return [" ".join(sorted(words, key=holders.__getitem__)[:count]) for words in shared]


def _labelled_queries(rows: list[str], headwords: list[str]) -> dict[str, list[Labelled]]:
    rows_of = defaultdict(list)
    for row, headword in enumerate(headwords):
        rows_of[headword.lower()].append(row)
    others = gcide.definitions_by_headword(DOWNLOADS)
    return {
        "paraphrases": [
            (others[word], found)
            for word, found in rows_of.items()
            if len(found) == 1 and word in others
        ],
        "headwords": list(rows_of.items()),
        "keywords": [(words, [row]) for row, words in enumerate(_rarest_words(rows, 2)) if words],
    }


def prepare(_: Message) -> Message:
    if (FOLDER / "gcide.json").exists():
        return {}
    FOLDER.mkdir(parents=True, exist_ok=True)
    headword_of = headwords_by_definition(DOWNLOADS)
    definitions = list(headword_of)
    # The order of the rows and queries of minilm-cosine, whose vectors go with these texts.
    base, held_out = split_rows(len(definitions))
    rows = [definitions[row] for row in base]
    _save("wordnet", rows)
    _save("definitions", [definitions[row] for row in held_out])
    _save("terms", [headword_of[definitions[row]] for row in held_out])

    encoder = SentenceEncoder(MODEL)
    random = np.random.default_rng(0)
    for name, queries in _labelled_queries(rows, [headword_of[row] for row in rows]).items():
        chosen = [queries[at] for at in random.choice(len(queries), QUERY_COUNT, replace=False)]
        _save(name, [{"text": text, "relevant": relevant} for text, relevant in chosen])
        write_matrix(FOLDER / f"{name}.fbin", encoder.encode([text for text, _ in chosen]))
    _save("gcide", [" ".join(entry.split()) for entry in gcide.entries(DOWNLOADS)])
    return {}
