"""Where a run keeps its checkpoint: in the folder of its results."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".largeloads-checkpoint"


def checkpoint_path(directory: Path, tag: str = "run") -> Path:
    """The checkpoint's file. A `tag` that depends on the study keeps studies apart."""
    return directory / f"{_PREFIX}-{tag}.npz"


@contextmanager
def keep_checkpoint(directory: Path, tag: str = "run") -> Iterator[Path]:
    """Make room for a checkpoint, and leave no empty folder behind if nothing gets written."""
    made = [path for path in (directory, *directory.absolute().parents) if not path.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    path = checkpoint_path(directory, tag)
    for stale in set(directory.glob(f"{_PREFIX}-*")) - {path}:
        stale.unlink()
    try:
        yield path
    finally:
        with suppress(OSError):
            for new in made:
                new.rmdir()
