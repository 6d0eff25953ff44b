"""Unpacks Debian packages into the cache without installing them."""

import shutil
import subprocess
from pathlib import Path


def unpack(package: str, downloads: Path) -> Path:
    """Returns the folder that stands for the package's `/`."""
    root = downloads / package
    if root.exists():
        return root
    if shutil.which("apt-get") is None:
        raise SystemExit(f"This data set needs apt-get. Or unpack Debian's {package} into {root}.")
    downloads.mkdir(parents=True, exist_ok=True)
    pattern = f"{package}_*.deb"
    if not any(downloads.glob(pattern)):
        fetched = subprocess.run(["apt-get", "download", package], cwd=downloads, check=False)
        if fetched.returncode != 0:
            raise SystemExit(f"Could not download {package}. Run `apt-get update` and try again.")
    archive = max(downloads.glob(pattern))
    partial = downloads / f"{package}.partial"
    subprocess.run(["dpkg-deb", "--extract", archive, partial], check=True)
    archive.unlink()
    return partial.rename(root)
