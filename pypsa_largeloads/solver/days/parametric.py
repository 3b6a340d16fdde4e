"""A parametric subproblem: days that share one block, with some numbers affine in their data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, ward
from scipy.spatial.distance import pdist

from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.lp import fingerprint

Part: TypeAlias = np.ndarray | sparse.csr_array
# The parts from this one on decide which duals are feasible, and those before it only their worth.
_FIRST_DUAL_PART = 7


def parts_of(block: Block) -> list[Part]:
    """The arrays of a block that may differ from day to day."""
    upper = block.upper
    lower = block.lower
    sides = [block.row_low, block.row_high, block.coupling]
    limits = [upper.constant, upper.slope, lower.constant, lower.slope]
    return [*sides, *limits, block.matrix, block.cost, block.usage]


def with_parts(block: Block, parts: Sequence[Part]) -> Block:
    """The inverse of `parts_of`."""
    return replace(
        block,
        row_low=parts[0],
        row_high=parts[1],
        coupling=parts[2],
        upper=replace(block.upper, constant=parts[3], slope=parts[4]),
        lower=replace(block.lower, constant=parts[5], slope=parts[6]),
        matrix=parts[7],
        cost=parts[8],
        usage=parts[9],
    )


def numbers_of(part: Part) -> np.ndarray:
    """A vector itself, or the entries of a matrix."""
    return part if isinstance(part, np.ndarray) else part.data


@dataclass(frozen=True)
class ParametricSubproblem:
    """One day's program, with the numbers of many days.

    A member's numbers at `varying` are `offset` + `scale` x its features at `source`."""

    template: Block
    features: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))
    """By member and feature."""
    varying: np.ndarray = field(default_factory=lambda: np.arange(0))
    """Rising positions among the numbers of all the template's parts, laid end to end."""
    source: np.ndarray = field(default_factory=lambda: np.arange(0))
    offset: np.ndarray = field(default_factory=lambda: np.zeros(0))
    scale: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(len(numbers_of(part)) for part in parts_of(self.template))])

    @property
    def is_convex(self) -> bool:
        """Whether only bounds and right sides vary. A mean day then costs at most the mean."""
        return not (self.varying >= self._starts[_FIRST_DUAL_PART]).any()

    @cached_property
    def fingerprint(self) -> str:
        """Two subproblems with the same fingerprint have the same members."""
        if not len(self.varying):
            return self.template.fingerprint
        numbers = fingerprint([self.features, self.varying, self.source, self.offset, self.scale])
        return f"{self.template.fingerprint}-{numbers}"

    @cached_property
    def tree(self) -> np.ndarray:
        """Ward's merges of the members. Each feature is over its range, so that all count alike."""
        spread = np.ptp(self.features, axis=0)
        return ward(pdist(self.features / np.where(spread > 0, spread, 1.0)))

    @cached_property
    def places(self) -> np.ndarray:
        """Each member's place in an order that keeps like ones together."""
        if len(self.features) < 3 or not self.features.shape[1]:
            return np.arange(len(self.features))
        return np.argsort(leaves_list(self.tree))

    def block(self, members: Sequence[int], weights: Sequence[float] | np.ndarray) -> Block:
        """One member's block, or the weighted mean of several."""
        if not len(self.varying):
            return self.template
        chosen = self.features[list(members)]
        features = chosen[0] if len(chosen) == 1 else np.average(chosen, axis=0, weights=weights)
        values = self.offset + self.scale * features[self.source]
        # A zero, such as the sun at night, must not come out as a rounding error.
        values[np.abs(values) < 1e-12 * np.abs(self.offset)] = 0.0
        parts = parts_of(self.template)
        ends = np.searchsorted(self.varying, self._starts)
        for k in np.flatnonzero(np.diff(ends)):
            part = parts[k]
            own = slice(ends[k], ends[k + 1])
            numbers = numbers_of(part).copy()
            numbers[self.varying[own] - self._starts[k]] = values[own]
            if isinstance(part, np.ndarray):
                parts[k] = numbers
            else:
                parts[k] = sparse.csr_array((numbers, part.indices, part.indptr), shape=part.shape)
        return with_parts(self.template, parts)
