"""English and German sentences from the gettext catalogues of Debian's packages."""

import random
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polib

from debian import unpack

# No package gives sentences to more than one of the three.
PACKAGES = {
    "test": "wget nano nautilus-data diffutils cpio rhythmbox-data mutt evince-common",
    "tuning": "sed findutils gedit-common eog make",
    "store": (
        "coreutils git bash tar grep dpkg apt libc-l10n gnupg-l10n util-linux-locales gettext "
        "postgresql-client-15 libgtk-3-common libglib2.0-data evolution-common vim-runtime "
        "gnome-control-center-data gnome-shell-common thunar-data mc-data gimp-data procps login"
    ),
}
WORDS = range(4, 25)


@dataclass(frozen=True)
class Pair:
    package: str
    english: str
    german: str


def _tidy(text: str) -> str:
    """Drops line breaks and the underscore that marks a keyboard shortcut."""
    return " ".join(re.sub(r"(?<![A-Za-z_])_(?=\w)", "", text).split())


def _pairs_of(package: str, downloads: Path) -> list[Pair]:
    catalogues = sorted(unpack(package, downloads).rglob("de/LC_MESSAGES/*.mo"))
    entries = (entry for path in catalogues for entry in polib.mofile(str(path)))
    pairs = (Pair(package, _tidy(entry.msgid), _tidy(entry.msgstr)) for entry in entries)
    return [
        pair
        for pair in pairs
        if len(pair.english.split()) in WORDS
        and 0 < len(pair.german.split()) < 2 * WORDS.stop
        and pair.english != pair.german
    ]


def load(downloads: Path, is_usable: Callable[[Pair], bool]) -> dict[str, list[Pair]]:
    """Shuffled pairs for each use. Sentences with the same letters count as one, in any of them."""
    seen: set[str] = set()
    splits: dict[str, list[Pair]] = {}
    # The store goes first, so that a sentence which it shares with a test package is not tested.
    for use in ("store", "tuning", "test"):
        kept = []
        for package in PACKAGES[use].split():
            for pair in _pairs_of(package, downloads):
                letters = {
                    re.sub(r"[\W\d_]", "", text.casefold()) for text in (pair.english, pair.german)
                }
                if seen.isdisjoint(letters) and is_usable(pair):
                    seen |= letters
                    kept.append(pair)
        random.Random(0).shuffle(kept)
        splits[use] = kept
    return splits
