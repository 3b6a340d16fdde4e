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
_CHECKS = ".checks.json"


def study_identity(study: Study, checksums: Mapping[str, str]) -> dict[str, Any]:
    """A study's values, with each file given by its content, so that moving it changes nothing."""
    values = after_moves(study.to_dict() | {"data": None}, dict(checksums))
    return {**values, "checksums": sorted(checksums.values())}


def checkpoint_path(directory: Path, inputs: Inputs, kind: Kind = "run") -> Path:
    """The checkpoint's file, whose name changes with command, study, data and release."""
    study = study_identity(inputs.study, inputs.checksums)
    identity = json.dumps([kind, study, metadata.version("pypsa-largeloads")], sort_keys=True)
    return directory / _NAME.format(hashlib.sha256(identity.encode()).hexdigest()[:16])


def checks_file(checkpoint: Path) -> Path:
    """Where the loop keeps what its checks have asked for, beside the solver's checkpoint."""
    return checkpoint.with_name(checkpoint.name + _CHECKS)


def checkpoints_in(directory: Path) -> set[Path]:
    """The checkpoints that unfinished runs have left in a folder."""
    files = directory.glob(_NAME.format("[0-9a-f]" * 16) + "*")
    return {directory / f.name.removesuffix(_CHECKS) for f in files if f.suffix != ".partial"}


def drop_checkpoints(directory: Path) -> None:
    """Remove the folder's checkpoints, and any that a killed run had only begun to write."""
    for path in list(directory.glob(_NAME.format("[0-9a-f]" * 16) + "*")):
        path.unlink()
