"""The definitions of WordNet, each with the first word that it defines."""

from pathlib import Path

from debian import unpack


def headwords_by_definition(downloads: Path) -> dict[str, str]:
    root = unpack("wordnet-base", downloads)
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
