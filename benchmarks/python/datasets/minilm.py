"""WordNet's definitions, embedded by all-MiniLM-L6-v2."""

from pathlib import Path

from datasets.sentence_encoder import SentenceEncoder
from datasets.source import Source, split_rows
from datasets.wordnet import headwords_by_definition

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
HEADWORD_COUNT = 10_000


def load(downloads: Path) -> Source:
    """Also embeds the headwords of the first base rows: real queries that are unlike the data."""
    headword_of = headwords_by_definition(downloads)
    definitions = list(headword_of)
    base, queries = split_rows(len(definitions))
    encoder = SentenceEncoder(MODEL)
    vectors = encoder.encode(definitions)
    headwords = encoder.encode([headword_of[definitions[row]] for row in base[:HEADWORD_COUNT]])
    return Source(vectors[base], vectors[queries], {"headwords.fbin": headwords})
