"""SIFT descriptors of the photographs in Debian's wallpaper packages. This is not SIFT1M."""

import re
from pathlib import Path

import cv2
import numpy as np

from datasets.source import Source, hold_out_queries
from debian import unpack

PACKAGES = [
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
]
LONGEST_SIDE = 2560
MOST_PER_PHOTO = 60_000


def load(downloads: Path) -> Source:
    detector = cv2.SIFT.create(nfeatures=MOST_PER_PHOTO, contrastThreshold=0.02)
    found = []
    for photo in _photos(downloads):
        image = cv2.imread(str(photo), cv2.IMREAD_GRAYSCALE)
        if image is None:
            continue
        scale = LONGEST_SIDE / max(image.shape)
        if scale < 1:
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        _, descriptors = detector.detectAndCompute(image, None)
        if descriptors is not None:
            found.append(descriptors.astype(np.uint8))
    return hold_out_queries(np.unique(np.concatenate(found), axis=0).astype(np.float32))


def _photos(downloads: Path) -> list[Path]:
    """Keeps the largest file of a photo that comes in several sizes, to avoid near-duplicates."""
    largest: dict[Path, Path] = {}
    for package in PACKAGES:
        files = [
            path for path in unpack(package, downloads).rglob("*.jpg") if not path.is_symlink()
        ]
        for path in sorted(files, key=lambda path: (path.stat().st_size, path)):
            if path.stem != "screenshot":
                largest[path.with_name(re.sub(r"_?\d+x\d+", "", path.name))] = path
    return sorted(largest.values())
