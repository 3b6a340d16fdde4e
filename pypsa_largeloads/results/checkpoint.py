"""Where a run keeps its checkpoint: in the folder of its results."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.io.moves import after_moves

_PREFIX = ".largeloads-checkpoint"


def checkpoint_path(directory: Path, inputs: Inputs) -> Path:
    """The checkpoint's file, whose name changes with the study, its data and the release."""
    # Files count by their content, so that a moved folder keeps its checkpoint.
    study = after_moves(inputs.study.to_dict() | {"data": None}, inputs.checksums)
    identity = [study, list(inputs.checksums.values()), metadata.version("pypsa-largeloads")]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return directory / f"{_PREFIX}-{digest[:16]}.npz"


def checkpoints_in(directory: Path) -> set[Path]:
    """The checkpoints that unfinished runs have left in a folder."""
    return set(directory.glob(f"{_PREFIX}-*.npz"))


@contextmanager
def room_for(checkpoint: Path) -> Iterator[None]:
    """Make its folder and drop other checkpoints. Leave no empty folder if nothing is written."""
    made = [path for path in checkpoint.absolute().parents if not path.exists()]
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    for stale in set(checkpoint.parent.glob(f"{_PREFIX}-*")) - {checkpoint}:
        stale.unlink()
    try:
        yield
    finally:
        with suppress(OSError):
            for new in made:
                new.rmdir()
