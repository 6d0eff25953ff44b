"""The entries of GCIDE, the GNU Collaborative International Dictionary of English."""

import gzip
import re
from pathlib import Path

from debian import unpack

# A word, its pronunciation, its part of speech, perhaps a subject, and one sentence.
FIRST_DEFINITION = re.compile(
    r"(\w+) \\[^\\]+\\[^,]*, (?:n|a|adv|v\. [ti])\. (?:\([^)]*\) )?([A-Z][^.{}]{30,200})\."
)


def entries(downloads: Path) -> list[str]:
    root = unpack("dict-gcide", downloads)
    text = gzip.decompress(next(root.rglob("gcide.dict.dz")).read_bytes()).decode("latin-1")
    # An entry starts at the margin, after a blank line. Its brackets hold etymologies and sources.
    return [re.sub(r"\[[^\]]*\]", " ", entry) for entry in re.split(r"\n\n(?=\S)", text)]


def definitions_by_headword(downloads: Path) -> dict[str, str]:
    """Only the entries that start with a plain definition."""
    matches = (FIRST_DEFINITION.match(" ".join(entry.split())) for entry in entries(downloads))
    return {match[1].lower(): match[2] for match in matches if match}
