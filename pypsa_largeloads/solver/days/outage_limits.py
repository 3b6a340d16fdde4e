"""The limits on flows after an outage, as rows that exist only once they are broken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pypsa_largeloads.model.grid.outage_factors import NONE, OutageFactors
from pypsa_largeloads.solver.lp import Lp, fingerprint


@dataclass(frozen=True)
class SecureSteps:
    """Some snapshots of one grid, with the column of each flow by step and branch."""

    outages: OutageFactors
    rating_factor: np.ndarray
    """By branch."""
    columns: np.ndarray

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of steps, branches and outages. Each combination has a limit."""
        steps, branches = self.columns.shape
        return steps, branches, len(self.outages.failing)


@dataclass(frozen=True)
class OutageRows:
    """Some limits: the rows lie within `rating_factor` times the bounds of their `monitored`."""

    numbers: np.ndarray
    monitored: np.ndarray
    failing: np.ndarray
    """The column of the first flow that is lost."""
    moved: tuple[np.ndarray, np.ndarray, np.ndarray]
    """For each flow that is lost: the row, its column and its factor."""
    rating_factor: np.ndarray

    def matrix(self, position: np.ndarray, width: int) -> sparse.csr_array:
        """The rows, with each column at its `position`."""
        row, lost, factor = self.moved
        values = np.append(np.ones(len(self.numbers)), factor)
        row = np.append(np.arange(len(self.numbers)), row)
        column = position[np.append(self.monitored, lost)]
        return sparse.csr_array((values, (row, column)), shape=(len(self.numbers), width))

    def sides(self, lp: Lp) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper sides."""
        at = self.monitored
        return self.rating_factor * lp.low[at], self.rating_factor * lp.high[at]


@dataclass(frozen=True)
class OutageDuals:
    """The duals of some limits."""

    rows: OutageRows
    values: np.ndarray

    def on_columns(self, width: int) -> np.ndarray:
        """The duals times their rows."""
        return self.values @ self.rows.matrix(np.arange(width), width)

    def on_bounds(self, width: int) -> list[np.ndarray]:
        """What they press on the columns' upper bounds, and on the lower, as reduced costs."""
        scaled = self.values * self.rows.rating_factor
        sides = (scaled.clip(max=0.0), scaled.clip(min=0.0))
        return [np.bincount(self.rows.monitored, side, width) for side in sides]


@dataclass(frozen=True)
class OutageLimits:
    """All the limits of a program, by number. The bounds of its flows must be their ratings."""

    parts: Sequence[SecureSteps] = ()

    def __bool__(self) -> bool:
        return bool(self.parts)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(np.prod(part.shape, dtype=np.int64) for part in self.parts)])

    @property
    def count(self) -> int:
        """How many there are."""
        return int(self._starts[-1])

    @property
    def columns(self) -> np.ndarray:
        """The columns of all the flows."""
        return np.concatenate([np.arange(0), *(part.columns.ravel() for part in self.parts)])

    @property
    def fingerprint(self) -> str:
        """Programs that are otherwise the same have the same limits if this is the same."""
        return "".join(
            f"-{part.outages.fingerprint[:24]}x{fingerprint([part.rating_factor])[:12]}"
            for part in self.parts
        )

    def within(self, inside: np.ndarray, position: np.ndarray) -> "OutageLimits":
        """The limits on the columns that are `inside`, with each column at its `position`."""
        steps = [(part, inside[part.columns].all(axis=1)) for part in self.parts]
        return OutageLimits(
            [replace(part, columns=position[part.columns[own]]) for part, own in steps if own.any()]
        )

    def broken(self, lp: Lp, x: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The number of the worst limit of each flow that breaks any, and by how much."""
        numbers = [np.arange(0)]
        excess = [np.zeros(0)]
        for part, start in zip(self.parts, self._starts, strict=False):
            limits = part.rating_factor * lp.high[part.columns]
            outage, after = part.outages.worst(x[part.columns], limits + tolerance)
            at = np.nonzero(outage != NONE)
            numbers.append(start + np.ravel_multi_index((*at, outage[at]), part.shape))
            excess.append(np.abs(after[at]) - limits[at])
        return np.concatenate(numbers), np.concatenate(excess)

    def rows(self, numbers: np.ndarray) -> OutageRows:
        """The limits with these numbers."""
        monitored, failing = np.zeros((2, len(numbers)), dtype=int)
        rating_factor = np.zeros(len(numbers))
        moved = [(np.arange(0), np.arange(0), np.zeros(0))]
        for part, start, end in zip(self.parts, self._starts, self._starts[1:], strict=False):
            own = (numbers >= start) & (numbers < end)
            step, branch, outage = np.unravel_index(numbers[own] - start, part.shape)
            monitored[own] = part.columns[step, branch]
            failing[own] = part.columns[step, part.outages.failing[outage]]
            opened, factors = part.outages.terms(branch, outage)
            at = np.nonzero(factors)
            lost = part.columns[step[at[0]], opened[at]]
            moved.append((np.flatnonzero(own)[at[0]], lost, factors[at]))
            rating_factor[own] = part.rating_factor[branch]
        row, lost, factors = map(np.concatenate, zip(*moved, strict=True))
        return OutageRows(numbers, monitored, failing, (row, lost, factors), rating_factor)
