"""The checksums by which a result knows its input files."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

_LITTER = ("thumbs.db", "desktop.ini")


def checksum(files: Sequence[Path]) -> str:
    """The SHA-256 of one file; of several, that of their own checksums in order."""
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]
    return (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )


def checksum_of(path: Path) -> str:
    """The checksum of a file, of a folder's files, or of the parts of a shapefile."""
    if path.is_dir():
        return checksum(files_in(path))
    if path.suffix.lower() == ".shp":
        return checksum([file for file in files_in(path.parent) if file.stem == path.stem])
    return checksum([path])


def files_in(folder: Path) -> list[Path]:
    """A folder's files, without those that file managers and spreadsheets leave behind."""
    files = [path for path in folder.iterdir() if path.is_file()]
    kept = [
        p for p in files if not p.name.startswith((".", "~$")) and p.name.lower() not in _LITTER
    ]
    # Paths sort without regard to case on Windows, and their names the same everywhere.
    return sorted(kept, key=lambda path: path.name)
