"""Where a run keeps its checkpoint: in the folder of its results."""

import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.io.moves import after_moves
from pypsa_largeloads.results.folder import Kind
from pypsa_largeloads.study.schema import Study

_NAME = ".largeloads-checkpoint-{}.npz"


def study_identity(study: Study, checksums: Mapping[str, str]) -> dict[str, Any]:
    """A study's values, with each file given by its content, so that moving it changes nothing."""
    values = after_moves(study.to_dict() | {"data": None}, dict(checksums))
    return {**values, "checksums": sorted(checksums.values())}


def checkpoint_path(directory: Path, inputs: Inputs, kind: Kind = "run") -> Path:
    """The checkpoint's file, whose name changes with command, study, data and release."""
    study = study_identity(inputs.study, inputs.checksums)
    identity = json.dumps([kind, study, metadata.version("pypsa-largeloads")], sort_keys=True)
    return directory / _NAME.format(hashlib.sha256(identity.encode()).hexdigest()[:16])


def checkpoints_in(directory: Path) -> set[Path]:
    """The checkpoints that unfinished runs have left in a folder."""
    return set(directory.glob(_NAME.format("[0-9a-f]" * 16)))


def drop_checkpoints(directory: Path) -> None:
    """Remove the folder's checkpoints, and any that a killed run had only begun to write."""
    begun = directory.glob(_NAME.format("[0-9a-f]" * 16) + ".partial")
    for path in (*checkpoints_in(directory), *begun):
        path.unlink()
