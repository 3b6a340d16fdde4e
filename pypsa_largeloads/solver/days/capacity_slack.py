"""Penalised capacity slack: a day may exceed a branch's rating, at a price for each MW.

    Q(x) = min over s >= 0 of cost(x + s) + price @ s

Where a cheap line holds back load, its slope in a cut is hundreds of times its cost, and such a cut
says nothing about plans a few MW away. The price caps the slope. Cuts of Q hold for the true cost
whatever the price, and the penalty is exact once it is the cost of building.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.days.block import Block


@dataclass(frozen=True)
class CapacitySlack:
    """The ratings that a day may exceed, at what price and by how much."""

    linking: np.ndarray
    """Positions among the day's links."""
    prices: np.ndarray
    """For one MW, per unit of the day's weight."""
    most: np.ndarray

    def slack_columns(self, block: Block, linking: np.ndarray) -> "SlackColumns":
        """The same, in the terms of the day's program."""
        widening = block.upper.slope[:, self.linking][block.upper.tightest(linking)]
        return SlackColumns(widening, self.prices, self.most / block.unit)


@dataclass(frozen=True)
class SlackColumns:
    """Each slack variable, up to `most`, moves both bounds of some flows outwards, at a price."""

    widening: sparse.csr_array
    """By column of the program and by slack variable."""
    prices: np.ndarray
    most: np.ndarray

    @classmethod
    def nothing(cls, width: int) -> "SlackColumns":
        """No slack, for a program with this many columns."""
        return cls(sparse.csr_array((width, 0)), np.zeros(0), np.zeros(0))


def ratings(block: Block) -> np.ndarray:
    """Which of a day's links do nothing but widen both bounds of some flows."""
    upper, lower = (side.slope[side.tightest(block.core)] for side in (block.upper, block.lower))
    in_flows = upper[block.flows].sum(axis=0)
    elsewhere = abs(block.upper.slope).sum(axis=0) - in_flows + abs(block.coupling).sum(axis=0)
    elsewhere += abs(upper - lower).sum(axis=0)
    return (in_flows > 0) & (np.abs(elsewhere) <= 1e-9 * in_flows)
