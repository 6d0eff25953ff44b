"""WordNet's definitions, embedded by all-MiniLM-L6-v2."""

from pathlib import Path

from datasets.sentence_encoder import SentenceEncoder
from datasets.source import Source, split_rows
from debian import unpack

HEADWORD_COUNT = 10_000


def load(downloads: Path) -> Source:
    """Also embeds the headwords of the first base rows: real queries that are unlike the data."""
    headword_of = _headwords_by_definition(unpack("wordnet-base", downloads))
    definitions = list(headword_of)
    base, queries = split_rows(len(definitions))
    encoder = SentenceEncoder()
    vectors = encoder.encode(definitions)
    headwords = encoder.encode([headword_of[definitions[row]] for row in base[:HEADWORD_COUNT]])
    return Source(vectors[base], vectors[queries], {"headwords.fbin": headwords})


def _headwords_by_definition(root: Path) -> dict[str, str]:
    entries: dict[str, str] = {}
    for part in ("noun", "verb", "adj", "adv"):
        for line in next(root.rglob(f"data.{part}")).read_text(encoding="latin-1").splitlines():
            fields, separator, gloss = line.partition(" | ")
            if separator:
                # Quoted examples follow a definition, and a marker such as "(a)" an adjective.
                definition = gloss.partition('; "')[0].strip()
                headword = fields.split()[4].partition("(")[0].replace("_", " ")
                entries.setdefault(definition, headword)
    return entries
