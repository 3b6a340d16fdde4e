"""Fit a parametric subproblem to a few built days: each number as affine in one time series."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.parametric import (
    ParametricSubproblem,
    Part,
    numbers_of,
    parts_of,
    with_parts,
)
from pypsa_largeloads.solver.days.split import Day, Split

# Numbers that differ by less than this share of their size are the same.
_SAME = 1e-11
# A number follows a feature if they agree on every trial day within this share of their ranges.
_FOLLOWS = 1e-8


class UnlikeDays(Exception):
    """The days differ in more than their numbers."""


class Pattern:
    """The entries that any of some days has, so that each day becomes a vector of numbers."""

    def __init__(self, days: Sequence[Day], weights: Sequence[float] | np.ndarray) -> None:
        """`weights` are the days of the year that each stands for."""
        self._first = days[0]
        self.linking = np.unique(np.concatenate([day.linking for day in days]))
        self.usd = max(day.weight / weight for day, weight in zip(days, weights, strict=True))
        """USD per unit of the template's cost, for one day of the year."""
        parts = zip(*(self._parts(day, 1.0) for day in days), strict=True)
        self._keys = [np.unique(np.concatenate([_keys(part) for part in like])) for like in parts]

    def _parts(self, day: Day, weight: float) -> list[Part]:
        """A day's parts on the links of all, and in their common unit of cost."""
        block = day.block
        first = self._first.block
        shapes = [(b.matrix.shape, b.upper.of_column, b.lower.of_column) for b in (block, first)]
        if not (all(map(np.array_equal, *shapes)) and np.isin(day.linking, self.linking).all()):
            raise UnlikeDays
        at = np.searchsorted(self.linking, day.linking)

        def widened(m: sparse.csr_array) -> sparse.csr_array:
            return sparse.csr_array(
                (m.data, at[m.indices], m.indptr), (m.shape[0], len(self.linking))
            )

        scale = day.weight / (weight * self.usd)
        block = replace(
            block,
            coupling=widened(block.coupling),
            upper=replace(block.upper, slope=widened(block.upper.slope)),
            lower=replace(block.lower, slope=widened(block.lower.slope)),
            cost=block.cost * scale,
            usage=block.usage * scale,
        )
        return parts_of(block)

    def _filled(self, day: Day, weight: float) -> list[Part]:
        parts = self._parts(day, weight)
        for k, (part, keys) in enumerate(zip(parts, self._keys, strict=True)):
            if not isinstance(part, np.ndarray):
                own = _keys(part)
                numbers = np.zeros(len(keys))
                if not np.isin(own, keys).all():
                    raise UnlikeDays
                numbers[np.searchsorted(keys, own)] = part.data
                rows, columns = np.divmod(keys, max(part.shape[1], 1))
                starts = np.searchsorted(rows, np.arange(part.shape[0] + 1)).astype(np.int32)
                parts[k] = sparse.csr_array((numbers, columns.astype(np.int32), starts), part.shape)
        return parts

    def numbers(self, day: Day, weight: float) -> np.ndarray:
        """All the numbers of a day, as `ParametricSubproblem` counts them."""
        return np.concatenate([numbers_of(part) for part in self._filled(day, weight)])

    def template(self, day: Day, weight: float) -> Block:
        """A day's block, with room for every entry."""
        block = with_parts(day.block, self._filled(day, weight))
        return replace(block, core=np.full(len(self.linking), block.unit))


def _keys(part: Part) -> np.ndarray:
    if isinstance(part, np.ndarray):
        return np.arange(0)
    entries = part.tocoo()
    return entries.row.astype(np.int64) * part.shape[1] + entries.col


def differs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where two arrays differ by more than rounding."""
    return ~np.isclose(first, second, rtol=_SAME, atol=0.0, equal_nan=True)


def fit_affine(
    template: Block, numbers: np.ndarray, trial: np.ndarray, real: np.ndarray, derived: int = 0
) -> ParametricSubproblem | None:
    """The subproblem in which each number that varies is affine in one feature, if that is so.

    `numbers` and `trial` are the numbers and features of the trial days, whose first two have the
    least and the most of every feature. `real` holds the features of the subproblem's members.
    The last `derived` features are numbers of the model, which the trial days need not bracket.
    """
    is_derived = np.arange(trial.shape[1]) >= trial.shape[1] - derived
    is_moving = differs(trial[1], trial[0])
    unseen = is_derived & ~is_moving
    if differs(real[:, unseen], trial[0, unseen]).any():
        return None
    varying = np.flatnonzero(differs(numbers, numbers[0]).any(axis=0))
    if not len(varying):
        return ParametricSubproblem(template, real[:, :0])
    moves = np.flatnonzero(is_moving)
    numbers = numbers[:, varying]
    trial = trial[:, moves]
    real = real[:, moves]
    with np.errstate(all="ignore"):
        wanted = (numbers - numbers[0]) / (numbers[1] - numbers[0])
        offered = (trial - trial[0]) / (trial[1] - trial[0])
        shares = (real - trial[0]) / (trial[1] - trial[0])
    if not (len(moves) and all(np.isfinite(a).all() for a in (wanted, offered, shares))):
        return None
    tree = KDTree(offered[2:].T)
    distance, source = tree.query(wanted[2:].T, p=np.inf)
    beyond = np.abs(shares[:, ~is_derived[moves]] - 0.5) > 0.5 + _FOLLOWS
    if distance.max() > _FOLLOWS or beyond.any():
        return None
    # Features that the trial days cannot tell apart must be the same on the real days too.
    twins = tree.query_pairs(2 * _FOLLOWS, p=np.inf, output_type="ndarray")
    twins = twins[np.isin(twins, source).any(axis=1)]
    if any(np.abs(shares[:, a] - shares[:, b]).max() > _FOLLOWS for a, b in twins):
        return None
    scale = (numbers[1] - numbers[0]) / (trial[1] - trial[0])[source]
    offset = numbers[0] - scale * trial[0, source]
    offset[np.abs(offset) < _SAME * np.abs(numbers).max(axis=0)] = 0.0
    used, source = np.unique(source, return_inverse=True)
    return ParametricSubproblem(template, real[:, used], varying, source, offset, scale)


def tabulate(
    template: Block, changes: Sequence[tuple[np.ndarray, np.ndarray]]
) -> ParametricSubproblem:
    """The subproblem of days that were all built, given the numbers in which each differs."""
    varying = np.unique(np.concatenate([at for at, _ in changes]))
    usual = np.concatenate([numbers_of(part) for part in parts_of(template)])[varying]
    features = np.tile(usual, (len(changes), 1))
    for row, (at, values) in zip(features, changes, strict=True):
        row[np.searchsorted(varying, at)] = values
    if not np.isfinite(features).all():
        raise UnlikeDays
    count = len(varying)
    return ParametricSubproblem(
        template, features, varying, np.arange(count), np.zeros(count), np.ones(count)
    )


def with_like_days(split: Split, period_of: np.ndarray) -> Split:
    """A split of days that were all built, in which a period's days are one subproblem if they can.

    They can then be grouped, and solved side by side. `period_of` is by day.
    """
    days = list[Day]()
    for period in np.unique(period_of):
        own = [split.days[k] for k in np.flatnonzero(period_of == period)]
        # A level or a share belongs to particular days.
        if all(split.decisions[day.linking].all() for day in own):
            with contextlib.suppress(UnlikeDays):
                own = _as_members(own)
        days += own
    return replace(split, days=days)


def _as_members(days: Sequence[Day]) -> list[Day]:
    pattern = Pattern(days, [day.weight for day in days])
    template = pattern.template(days[0], days[0].weight)
    usual = pattern.numbers(days[0], days[0].weight)
    blocks = [
        replace(pattern.template(day, day.weight), unit=template.unit, core=template.core)
        for day in days
    ]
    changes = []
    for block in blocks:
        numbers = np.concatenate([numbers_of(part) for part in parts_of(block)])
        at = np.flatnonzero(differs(numbers, usual))
        changes.append((at, numbers[at]))
    parametric = tabulate(template, changes)
    return [
        replace(day, block=block, linking=pattern.linking, parametric=parametric, member=member)
        for member, (day, block) in enumerate(zip(days, blocks, strict=True))
    ]
