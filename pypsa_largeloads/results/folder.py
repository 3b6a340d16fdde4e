"""A folder of results, which is replaced whole or not at all.

Its index, a JSON file, lists the files that are ours. No other file is ever changed or removed.
"""

import hashlib
import json
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.moves import SUMMARY as SUMMARY

FORMAT_VERSION = 1

# Beside a summary, these describe its plan, whoever put them there.
_DERIVED = ("report.html", "stress.csv", "headroom.csv")
# Where the earlier files wait while the new ones move in.
_PREVIOUS = ".largeloads-previous"
_INCOMING = ".incoming.json"
_LONGEST_FOLDER = 80

Writer = Callable[[Path], object]


def read_index(folder: Path, index: str = SUMMARY) -> dict[str, Any]:
    """The index of a result that this release can read."""
    path = folder / index
    if not path.is_file() and (folder / _PREVIOUS).is_dir():
        raise InputError(
            f"{folder}: a run is saving here, or was killed while it did. The earlier files are "
            f"in {_PREVIOUS}, and the next run with this --out puts them back first."
        )
    if not path.is_file():
        cause = f"has no {index}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder}: {cause}. Name the folder that --out named in a finished run.")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        content = None
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pypsa_largeloads."
        )
    if version != FORMAT_VERSION or not _is_file_list(content.get("files")):
        raise InputError(
            f"{path}: is damaged, or was not written by largeloads. Move it away, or choose "
            "another folder."
        )
    return content


def check_writable(folder: Path, names: Iterable[str], index: str = SUMMARY) -> None:
    """Refuse a folder that cannot be written, or in which `names` would replace a user's file."""
    try:
        nearest = next(p for p in (folder, *folder.absolute().parents) if _exists(p))
        if not nearest.is_dir():
            part = "" if nearest == folder else f" {nearest}"
            raise InputError(f"{folder}:{part} is not a folder. Choose another place.")
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".largeloads-"):
            pass
    except OSError as error:
        raise InputError(
            f"{folder}: results cannot be written here ({error.strerror}). Choose another folder."
        ) from None
    ours = own_files(folder, index)
    paths = {name: folder / name for name in names}
    if foreign := [n for n, p in paths.items() if p.is_dir() or (n not in ours and _exists(p))]:
        raise InputError(
            f"{folder}: already has {', '.join(foreign)}, not from an earlier run, which the "
            "results would replace. Move that away, or choose another folder."
        )


def own_files(folder: Path, index: str = SUMMARY) -> list[str]:
    """The files of the result that is in the folder, the index first."""
    _roll_back(folder)
    if not _exists(folder / index):
        return []
    derived = _DERIVED if index == SUMMARY else ()
    return list(dict.fromkeys([index, *read_index(folder, index)["files"], *derived]))


def publish(
    folder: Path,
    content: Mapping[str, Any],
    writers: Mapping[str, Writer],
    *,
    keep: Iterable[str] = (),
    index: str = SUMMARY,
) -> None:
    """Replace the folder's result by the files of `writers`, those in `keep` and a new index."""
    with staged(folder, content, writers, keep=keep, index=index) as swap:
        swap()


@contextmanager
def staged(
    folder: Path,
    content: Mapping[str, Any],
    writers: Mapping[str, Writer],
    *,
    keep: Iterable[str] = (),
    index: str = SUMMARY,
) -> Iterator[Callable[[], None]]:
    """Write what `publish` does to one side. The call that this yields only moves the files in."""
    check_writable(folder, writers, index)
    kept = [name for name in keep if name not in writers and _exists(folder / name)]
    listing = {"format_version": FORMAT_VERSION, **content, "files": sorted([*kept, *writers])}
    if index == SUMMARY:
        # After a move, this tells where the inputs lay as seen from the result.
        listing.setdefault("saved_in", str(folder.resolve()))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".largeloads-") as scratch:
            for name, write in writers.items():
                write(Path(scratch, name))
            text = json.dumps(listing, indent=2, allow_nan=False)
            Path(scratch, index).write_text(text + "\n", encoding="utf-8")
            old = [name for name in own_files(folder, index) if name not in kept]
            yield partial(_swap, folder, Path(scratch), old, [*writers, index])
    except OSError as error:
        raise InputError(
            f"{folder}: the results could not be written ({error.strerror or error}), and any "
            "earlier result is as it was. Close its files in other programs, and check the disk."
        ) from None


def folder_names(names: Sequence[str], taken: Sequence[str]) -> dict[str, str]:
    """A safe folder name for each case, distinct even where file names ignore letter case."""
    plain = {name: re.sub(r"[^\w.=+-]+", "_", name).strip("._-") for name in names}
    counts = Counter(text.casefold() for text in (*plain.values(), *taken, ""))

    def distinct(name: str, text: str) -> str:
        if counts[text.casefold()] == 1 and len(text.encode()) <= _LONGEST_FOLDER:
            return text
        return f"{text[: _LONGEST_FOLDER // 2]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"

    return {name: distinct(name, text) for name, text in plain.items()}


def remove(folder: Path) -> None:
    """Remove the result in a folder, and the folder too if nothing else is in it."""
    with suppress(InputError, OSError):
        for name in own_files(folder):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _swap(folder: Path, scratch: Path, old: list[str], new: list[str]) -> None:
    """The index leaves first and arrives last, so a mix of two results never has one."""
    previous = folder / _PREVIOUS
    previous.mkdir()
    try:
        for name in old:
            if _exists(folder / name) and not (folder / name).is_dir():
                (folder / name).replace(previous / name)
        (scratch / _INCOMING).write_text(json.dumps(new), encoding="utf-8")
        (scratch / _INCOMING).replace(previous / _INCOMING)
        for name in new:
            (scratch / name).replace(folder / name)
    finally:
        _roll_back(folder)


def _roll_back(folder: Path) -> None:
    """Undo a swap that did not finish, whether it failed just now or its process was killed."""
    previous = folder / _PREVIOUS
    record = folder / _PREVIOUS / _INCOMING
    if not previous.is_dir():
        return
    incoming = json.loads(record.read_bytes()) if record.exists() else []
    finished = bool(incoming) and _exists(folder / incoming[-1])
    if not finished:
        for name in incoming if _is_file_list(incoming) else []:
            (folder / name).unlink(missing_ok=True)
        record.unlink(missing_ok=True)
        for path in sorted(previous.iterdir(), key=lambda path: path.suffix == ".json"):
            path.replace(folder / path.name)
    else:
        # The record goes last: without it, what is left would be taken for a swap to undo.
        for path in set(previous.iterdir()) - {record}:
            path.unlink()
    shutil.rmtree(previous)


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _is_file_list(names: object) -> bool:
    """Whether these are bare file names, which cannot reach outside the folder."""
    return isinstance(names, list) and all(
        isinstance(name, str) and name not in ("", "..") and Path(name).name == name
        for name in names
    )
