"""A random part of WordNet's definitions, embedded by all-mpnet-base-v2."""

from pathlib import Path

from datasets.sentence_encoder import SentenceEncoder
from datasets.source import QUERY_COUNT, Source, split_rows
from datasets.wordnet import headwords_by_definition
from vector_files import normalized

MODEL = "sentence-transformers/all-mpnet-base-v2"
# The model has eight times the weights of MiniLM, so all of the definitions would take long.
ROW_COUNT = 50_000


def load(downloads: Path) -> Source:
    """Also keeps the headwords of the first rows, and the states that `two_layers` is made of."""
    headword_of = headwords_by_definition(downloads)
    definitions = list(headword_of)
    base, queries = split_rows(len(definitions))
    texts = [definitions[row] for row in [*base[:ROW_COUNT], *queries]]
    encoder = SentenceEncoder(MODEL)
    middle, last = encoder.mean_states(texts)
    vectors = normalized(last)
    headwords = encoder.encode([headword_of[text] for text in texts[:QUERY_COUNT]])
    extras = {"headwords.fbin": headwords, "middle-layer.fbin": middle}
    return Source(vectors[:ROW_COUNT], vectors[ROW_COUNT:], extras)
