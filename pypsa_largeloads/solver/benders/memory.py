"""What one solve hands to the next, in memory or in a checkpoint file."""

import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.solver.benders.master import GroupCut
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.block import Cut
from pypsa_largeloads.solver.days.runner import Group
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import fingerprint

_FORMAT_VERSION = 5
_CUT_ARRAYS = ("slope", "duals", "prices", "level_slopes")


class Memory:
    """Pass one of these to several solves, and each starts from the others' cuts.

    Cuts are filed under a fingerprint of the days' own matrix, bounds and costs. So they are
    found again when lead times, capital costs, build limits or the discount rate change, and
    never when anything inside a day does.
    """

    def __init__(self) -> None:
        self._cuts: dict[str, list[GroupCut]] = {}
        self._bases: dict[str, dict[Group, Basis]] = {}
        self._plan = np.zeros(0)


@dataclass
class BarrierState:
    """What the interior-point method has reached. Unlike cuts, it serves only the same model."""

    iterates: dict[int, tuple[np.ndarray, ...]] = field(default_factory=dict)
    feasible: np.ndarray | None = None
    """Every column's value at its last feasible iterate, which an early stop returns."""


def copy_of(memory: Memory) -> Memory:
    """A memory with the same cuts and bases, which can take more without changing the first."""
    copy = Memory()
    copy._cuts = dict(memory._cuts)
    copy._bases = {key: dict(bases) for key, bases in memory._bases.items()}
    copy._plan = memory._plan
    return copy


def _parametrics(split: Split) -> Iterator[tuple[str, str, int]]:
    """Each subproblem's key for cuts without prices, its key for those with, and its first day."""
    for number, parametric in enumerate(split.parametrics):
        days = np.flatnonzero(split.parametric_of == number)
        weights = fingerprint([split.weights[days] / split.weights[days[0]]])
        key = f"{parametric.fingerprint}-{weights}"
        usage = parametric.template.usage
        yield key, f"{key}-{fingerprint([usage.indptr, usage.indices, usage.data])}", int(days[0])


def twins(split: Split) -> list[list[int]]:
    """For each subproblem, how many days further on each other lies that has the same days."""
    keys = list(_parametrics(split))
    firsts = dict[str, list[int]]()
    for plain, _, first in keys:
        firsts.setdefault(plain, []).append(first)
    return [[at - first for at in firsts[plain] if at != first] for plain, _, first in keys]


def start_at(memory: Memory, plan: np.ndarray) -> None:
    """Make the next solve try this plan first."""
    memory._plan = plan


def _shifted(group: Group, by: int) -> Group:
    return tuple(day + by for day in group)


def recall(memory: Memory, split: Split) -> tuple[list[GroupCut], dict[Group, Basis]]:
    """The cuts and the bases that are known for the days of a split."""
    cuts = list[GroupCut]()
    bases = dict[Group, Basis]()
    for plain, priced, first in _parametrics(split):
        known = [*memory._cuts.get(plain, ()), *memory._cuts.get(priced, ())]
        cuts += [(_shifted(group, first), cut) for group, cut in known]
        bases |= {_shifted(g, first): basis for g, basis in memory._bases.get(plain, {}).items()}
    return cuts, bases


def last_plan(memory: Memory, size: int) -> np.ndarray | None:
    """The last best plan, if it has this many columns. Any plan is a valid place to start."""
    return memory._plan if len(memory._plan) == size > 0 else None


def remember(
    memory: Memory,
    split: Split,
    cuts: Sequence[GroupCut],
    bases: Mapping[Group, Basis],
    plan: np.ndarray | None,
) -> None:
    """File cuts and bases under their subproblems, in place of those held for the same."""
    keys = list(_parametrics(split))
    filed = dict[str, dict[int, GroupCut]]()
    for group, cut in cuts:
        plain, priced, first = keys[split.parametric_of[group[0]]]
        own = filed.setdefault(priced if cut.prices.any() else plain, {})
        own[id(cut)] = _shifted(group, -first), cut
    memory._cuts.update({key: list(own.values()) for key, own in filed.items()})
    for group, basis in bases.items():
        plain, _, first = keys[split.parametric_of[group[0]]]
        memory._bases.setdefault(plain, {})[_shifted(group, -first)] = basis
    if plan is not None:
        memory._plan = plan


def _pack(arrays: dict[str, np.ndarray], name: str, parts: Sequence[np.ndarray]) -> None:
    arrays[f"sizes of {name}"] = np.array([part.size for part in parts], dtype=int)
    arrays[name] = np.concatenate([part.ravel() for part in parts]) if parts else np.zeros(0)


def _unpack(arrays: Mapping[str, np.ndarray], name: str) -> list[np.ndarray]:
    return np.split(arrays[name], np.cumsum(arrays[f"sizes of {name}"]))[:-1]


def save(memory: Memory, barrier: BarrierState, path: Path, model: str) -> None:
    """Write a checkpoint for the model with this fingerprint, whole or not at all."""
    arrays = {"version": np.array(_FORMAT_VERSION), "model": np.array(model), "plan": memory._plan}
    for key, cuts in memory._cuts.items():
        arrays[f"cuts {key}"] = np.array(
            [[c.constant, c.feasibility, c.duals.ndim] for _, c in cuts]
        )
        _pack(arrays, f"groups {key}", [np.array(group) for group, _ in cuts])
        for part in _CUT_ARRAYS:
            _pack(arrays, f"{part} {key}", [getattr(cut, part) for _, cut in cuts])
    for key, bases in memory._bases.items():
        _pack(arrays, f"bases {key}", [np.frombuffer(basis, np.uint8) for basis in bases.values()])
        _pack(arrays, f"days {key}", [np.array(group) for group in bases])
    if barrier.feasible is not None:
        arrays["feasible"] = barrier.feasible
    for number, iterate in barrier.iterates.items():
        _pack(arrays, f"iterate {number}", iterate)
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
        same = arrays["version"] == _FORMAT_VERSION and arrays["model"] == model
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a readable checkpoint. Delete it to start over.") from None
    if not same:
        raise InputError(
            f"The checkpoint {path} is for another model: the study, its data or this package "
            "changed since. Undo the change, or delete the checkpoint to start over."
        )
    memory._plan = arrays["plan"]
    barrier = BarrierState(feasible=arrays.get("feasible"))
    for name in arrays:
        kind, _, key = name.partition(" ")
        if kind == "cuts":
            memory._cuts[key] = list(_stored_cuts(arrays, key))
        elif kind == "bases":
            stored_bases = zip(_unpack(arrays, f"days {key}"), _unpack(arrays, name), strict=True)
            memory._bases[key] = {tuple(g.tolist()): basis.tobytes() for g, basis in stored_bases}
        elif kind == "iterate":
            barrier.iterates[int(key)] = tuple(_unpack(arrays, name))
    return barrier


def _stored_cuts(arrays: Mapping[str, np.ndarray], key: str) -> Iterator[GroupCut]:
    parts = [_unpack(arrays, f"{part} {key}") for part in ("groups", *_CUT_ARRAYS)]
    for head, group, slope, duals, *rest in zip(arrays[f"cuts {key}"], *parts, strict=True):
        by_day = duals.reshape(len(group), duals.size // len(group)) if head[2] == 2 else duals
        yield tuple(group.tolist()), Cut(head[0], slope, by_day, bool(head[1]), *rest)
