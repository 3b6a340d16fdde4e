"""The hourly results of a plan that is too large for one network, a file for each run of days."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.writing import write_network

PATTERN = "hourly_*.nc"


def file_name(number: int) -> str:
    """The name of a piece, counted from 0."""
    return PATTERN.replace("*", f"{number + 1:03}")


class Spool:
    """Keeps the pieces in a temporary folder, for as long as their plan exists."""

    def __init__(self, files: Mapping[str, bytes] | None = None) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="largeloads-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        for name, content in (files or {}).items():
            (self._folder / name).write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        # A plan that comes from another machine brings its files along.
        return Spool, ({path.name: path.read_bytes() for path in self._folder.iterdir()},)

    def add(self, number: int, n: pypsa.Network) -> Callable[[], Path]:
        """Write a piece, with seven digits. Returns what gives its path."""
        compression = {"zlib": True, "complevel": 1}
        try:
            write_network(n, self.path(file_name(number)), compression=compression, float32=True)
        except OSError as error:
            raise InputError(
                f"{self._folder.parent}: the hourly results cannot be written here "
                f"({error.strerror}). Free some space, or name another folder in TMPDIR."
            ) from None
        return partial(self.path, file_name(number))

    def path(self, name: str) -> Path:
        """Where a piece is."""
        return self._folder / name
