"""Change the files of a folder: one writer at a time, and all of the files or none.

New files are written into a hidden draft folder. The files that they replace then move into a
second hidden folder, a journal names the new files, and those move in. Whoever holds the folder
next undoes a change whose last file has not arrived, so a killed writer leaves nothing for good.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    import pypsa

_LOCK = ".largeloads-lock"
_DRAFT = ".largeloads-draft"
_PREVIOUS = ".largeloads-previous"
_JOURNAL = ".incoming.json"

Writer = Callable[[Path], object]

_held = ContextVar[frozenset[str]]("held_folders", default=frozenset())


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The folder is made if need be, and goes again if left empty.

    Calls may nest. The operating system frees the lock of a process that is killed.
    """
    with ExitStack() as stack:
        try:
            if not is_locked_by_caller(folder):
                stack.enter_context(_acquired(folder))
            _settle(folder)
        except Timeout:
            raise InputError(
                f"{folder}: another command is working in this folder. Wait until it ends, or "
                "choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder}: files cannot be written here ({error.strerror}). Choose another folder."
            ) from None
        yield


def is_locked_by_caller(folder: Path) -> bool:
    """Whether this call is made within `lock(folder)`."""
    return os.path.realpath(folder) in _held.get()


def is_changing(folder: Path) -> bool:
    """Whether a writer is moving files here, or was killed while it did."""
    return os.path.lexists(folder / _PREVIOUS)


def change(folder: Path, writers: Mapping[str, Writer], remove: Sequence[str] = ()) -> None:
    """Take out the files in `remove` and put in those of `writers`, each in the order given.

    Names are relative to the folder. The arrival of the last file completes the change. A file
    that is in the way and not in `remove` is refused.
    """
    with lock(folder):
        check_free(folder, writers, remove)
        draft = folder / _DRAFT
        previous = folder / _PREVIOUS
        try:
            try:
                for name, write in writers.items():
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    write(draft / name)
                (draft / _JOURNAL).write_text(json.dumps(list(writers)), encoding="utf-8")
                previous.mkdir()
                for name in remove:
                    if os.path.lexists(folder / name) and not (folder / name).is_dir():
                        _move(name, folder, previous)
                _move(_JOURNAL, draft, previous)
                for name in writers:
                    _move(name, draft, folder)
            finally:
                _settle(folder)
        except OSError as error:
            raise InputError(
                f"{folder}: the files cannot be written ({error.strerror or error}), and the "
                "folder is as it was. Check the disk, and close its files in other programs."
            ) from None


def check_free(folder: Path, names: Iterable[str], replaceable: Iterable[str] = ()) -> None:
    """Refuse to write `names` where that would replace anything but the files in `replaceable`."""
    allowed = set(replaceable)
    taken = []
    for name in names:
        path = folder / name
        if path.is_dir() or (name not in allowed and os.path.lexists(path)):
            taken.append(name)
        for parent in PurePath(name).parents:
            if os.path.lexists(folder / parent) and not (folder / parent).is_dir():
                taken.append(str(parent))
    if taken:
        raise InputError(
            f"{folder}: {', '.join(dict.fromkeys(taken))} exists already, and is not among the "
            "files that this command may replace. Move that away, or choose another folder."
        )


def text_writer(text: str) -> Writer:
    """The writer of a file that holds this text, in UTF-8."""
    return lambda path: path.write_text(text, encoding="utf-8")


def write_network(n: "pypsa.Network", path: Path, **options: Any) -> None:
    """Write a netCDF file. A failure to write is an OSError, as for any other file."""
    try:
        n.export_to_netcdf(path, **options)
    except RuntimeError as error:
        # The netCDF library does not pass on the operating system's error.
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(errno.EIO, f"the disk may be full: {error}", str(path)) from None


@contextmanager
def _acquired(folder: Path) -> Iterator[None]:
    place = Path(os.path.realpath(folder))
    missing = [path for path in (place, *place.parents) if not os.path.lexists(path)]
    nearest = missing[-1].parent if missing else place
    if not nearest.is_dir():
        part = f" {nearest}" if missing else ""
        raise InputError(f"{folder}:{part} is not a folder. Choose another place.")
    try:
        place.mkdir(parents=True, exist_ok=True)
        # In a shared folder, a colleague must be able to take over a killed writer's file.
        with FileLock(place / _LOCK, timeout=0, mode=0o666):
            token = _held.set(_held.get() | {str(place)})
            try:
                yield
            finally:
                _held.reset(token)
                # Windows refuses this, and there filelock removes the file itself.
                with suppress(OSError):
                    (place / _LOCK).unlink()
    finally:
        for path in missing:
            with suppress(OSError):
                path.rmdir()


def _move(name: str, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)


def _settle(folder: Path) -> None:
    """Undo a change that did not finish, and remove the hidden folders of one that did or not."""
    draft = folder / _DRAFT
    previous = folder / _PREVIOUS
    if previous.is_dir():
        journal = previous / _JOURNAL
        incoming = _read_journal(journal)
        files = [path for path in previous.rglob("*") if path != journal and not path.is_dir()]
        outgoing = [path.relative_to(previous).as_posix() for path in files]
        arrived = [name for name in incoming if not (draft / name).exists()]
        if incoming and incoming[-1] in arrived and (folder / incoming[-1]).exists():
            # The journal stays to the end: without it, these files would be put back.
            for path in files:
                path.unlink()
        else:
            for name in arrived:
                (folder / name).unlink(missing_ok=True)
            journal.unlink(missing_ok=True)
            # A JSON file lists the others, so it returns after them, and the outermost last.
            for name in sorted(
                outgoing, key=lambda name: (name.endswith(".json"), "/" not in name)
            ):
                _move(name, previous, folder)
        parents = {parent for name in incoming + outgoing for parent in PurePath(name).parents[:-1]}
        for parent in sorted(parents, reverse=True):
            with suppress(OSError):
                (folder / parent).rmdir()
        shutil.rmtree(previous)
    if draft.is_dir():
        shutil.rmtree(draft)


def _read_journal(path: Path) -> list[str]:
    """The names of the incoming files, if the change had come that far."""
    if not path.exists():
        return []
    with suppress(ValueError, TypeError):
        names = list(json.loads(path.read_bytes()))
        if not any(PurePath(name).anchor or ".." in PurePath(name).parts for name in names):
            return names
    raise InputError(
        f"{path}: is damaged. {path.parent} holds the files from before a save that was killed: "
        "take what you need, and delete it."
    )
