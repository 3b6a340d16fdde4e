"""What one solve hands to the next, in memory or in a checkpoint file."""

import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.solver.block import Cut

# Version 1 kept the barrier's iterate in another order. Its cuts and plan are still read.
_FORMAT_VERSION = 2


class Memory:
    """Pass one of these to several solves, and each starts from what the others learnt.

    Cuts are filed under a fingerprint of the day's own matrix, bounds and costs. So they are
    found again when lead times, capital costs, build limits, the discount rate or the days'
    weights change, and never when anything inside the day does.
    """

    def __init__(self) -> None:
        self._cuts: dict[str, list[Cut]] = {}
        self._plan = np.zeros(0)


@dataclass
class BarrierState:
    """What the interior-point method has reached. Unlike cuts, it serves only the same model."""

    iterates: dict[int, tuple[np.ndarray, ...]] = field(default_factory=dict)
    feasible: np.ndarray | None = None
    """Every column's value at its last feasible iterate, which an early stop returns."""


def recall(memory: Memory, fingerprint: str) -> list[Cut]:
    """The cuts known for a block."""
    return memory._cuts.get(fingerprint, [])


def last_plan(memory: Memory, size: int) -> np.ndarray | None:
    """The last best plan, if it has this many columns. Any plan is a valid place to start."""
    return memory._plan if len(memory._plan) == size > 0 else None


def remember(memory: Memory, cuts: list[tuple[str, Cut]], plan: np.ndarray | None) -> None:
    """File cuts under their blocks' fingerprints, in place of those held for the same blocks."""
    filed: dict[str, dict[int, Cut]] = {}
    for fingerprint, cut in cuts:
        filed.setdefault(fingerprint, {})[id(cut)] = cut
    memory._cuts.update({fingerprint: list(held.values()) for fingerprint, held in filed.items()})
    if plan is not None:
        memory._plan = plan


def save(memory: Memory, barrier: BarrierState, path: Path, model: str) -> None:
    """Write a checkpoint for the model with this fingerprint, whole or not at all."""
    arrays = {"version": np.array(_FORMAT_VERSION), "model": np.array(model), "plan": memory._plan}
    for fingerprint, cuts in memory._cuts.items():
        arrays[f"head {fingerprint}"] = np.array([[c.constant, c.feasibility] for c in cuts])
        arrays[f"slope {fingerprint}"] = np.array([cut.slope for cut in cuts])
        arrays[f"duals {fingerprint}"] = np.array([cut.duals for cut in cuts])
    if barrier.feasible is not None:
        arrays["feasible"] = barrier.feasible
    for number, iterate in barrier.iterates.items():
        arrays[f"sizes {number}"] = np.array([len(array) for array in iterate])
        arrays[f"iterate {number}"] = np.concatenate(iterate)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(memory: Memory, path: Path, model: str) -> BarrierState:
    """Add a checkpoint's cuts and plan to `memory`, unless it is for another model."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        same = arrays["version"] in (1, _FORMAT_VERSION) and arrays["model"] == model
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a readable checkpoint. Delete it to start over.") from None
    if not same:
        raise InputError(
            f"The checkpoint {path} is for another model: the study, its data or this package "
            "changed since. Undo the change, or delete the checkpoint to start over."
        )
    memory._plan, barrier = arrays["plan"], BarrierState(feasible=arrays.get("feasible"))
    for name, values in arrays.items():
        kind, _, key = name.partition(" ")
        if kind == "head":
            parts = zip(values, arrays[f"slope {key}"], arrays[f"duals {key}"], strict=True)
            memory._cuts[key] = [Cut(h[0], slope, duals, bool(h[1])) for h, slope, duals in parts]
        elif kind == "iterate" and arrays["version"] == _FORMAT_VERSION:
            ends = np.cumsum(arrays[f"sizes {key}"])[:-1]
            barrier.iterates[int(key)] = tuple(np.split(values, ends))
    return barrier
