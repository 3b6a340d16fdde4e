"""Finding a result's input files again after they were moved or sent along with it.

A result names its inputs by absolute path and checksum. A file in another place is taken only if
its checksum is the same, so a wrong guess cannot change an answer.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import Any

from pypsa_largeloads.io.checksums import checksum_of
from pypsa_largeloads.io.migration import migrate_checksum
from pypsa_largeloads.notices import warn

STUDY = "resolved_study.yaml"
SUMMARY = "summary.json"
# How many folders above a result, and how many of a path's last parts, the search tries.
_REACH = 5

# The present path of each file that has moved, by the path that the result has.
Moves = dict[str, str]


def moves_of_result(folder: Path) -> Moves:
    """Where the inputs of the result in `folder` are now."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        checksums = dict(summary["checksums"])
        saved_in = str(summary.get("saved_in", ""))
    except (OSError, ValueError, RecursionError, KeyError, TypeError):
        return {}
    folder = folder.resolve()
    moves = {}
    for name, digest in checksums.items():
        beside = _as_placed(name, saved_in, folder)
        if beside is not None and str(beside) != name and is_there(beside):
            if _has_checksum(beside, digest) or not _has_checksum(Path(name), digest):
                moves[name] = str(beside)
            elif beside.resolve() != Path(name).resolve():
                warn(f"{beside}: is not what the plan was made from, so {name} is used.")
    # Where a file has changed, there is no better one to find, and the user is told that it has.
    unsettled = {n: d for n, d in checksums.items() if n not in moves}
    found = moves | search(unsettled, [folder, *folder.parents][:_REACH])
    return {name: str(Path(path).resolve()) for name, path in found.items()}


def search(checksums: Mapping[str, str], folders: Iterable[Path]) -> Moves:
    """Look in these folders for each missing file, under the last parts of its old path."""
    moves = {}
    folders = list(folders)
    for name, digest in checksums.items():
        if _parsed(name).is_absolute() and not is_there(Path(name)):
            fitting = (path for path in _guesses(name, folders) if _has_checksum(path, digest))
            if found := next(fitting, None):
                moves[name] = str(found.resolve())
    return moves


def after_moves(values: Any, moves: Moves) -> Any:
    """A study's plain values with the present paths. A data folder follows the files in it."""
    if isinstance(values, str):
        return moves.get(values, values)
    if not isinstance(values, dict):
        return values
    changed = {key: after_moves(value, moves) for key, value in values.items()}
    if "case" in values and isinstance(values.get("data"), str):
        data = _parsed(values["data"])
        for old, new in moves.items():
            if _parsed(old).is_relative_to(data):
                depth = len(_parsed(old).relative_to(data).parts)
                changed["data"] = str(Path(*Path(new).parts[: -depth or None]))
                break
    return changed


def _has_checksum(path: Path, stored: str) -> bool:
    try:
        is_readable = path.is_file() or path.is_dir()  # Reading a pipe would never end.
        return is_readable and checksum_of(path) == migrate_checksum(path, stored)
    except (OSError, ValueError):
        return False


def _parsed(name: str) -> PurePath:
    """A path of whichever system the result was made on."""
    return PurePosixPath(name) if name.startswith("/") else PureWindowsPath(name)


def _as_placed(name: str, saved_in: str, folder: Path) -> Path | None:
    """The path that lies from `folder` as `name` did from the folder it was saved in."""
    file = _parsed(name)
    home = _parsed(saved_in)
    if file.is_absolute():
        for then, now in zip((home, *home.parents), (folder, *folder.parents), strict=False):
            if file.is_relative_to(then):
                return now.joinpath(*file.relative_to(then).parts)
    return None


def _guesses(name: str, folders: list[Path]) -> Iterator[Path]:
    parts = _parsed(name).parts[1:]
    for folder in folders:
        for count in range(min(len(parts), _REACH), 0, -1):
            yield folder.joinpath(*parts[-count:])


def is_there(path: Path) -> bool:
    """Whether the path exists and may be looked at."""
    try:
        return path.exists()
    except (OSError, ValueError):  # Such as another user's home folder.
        return False
