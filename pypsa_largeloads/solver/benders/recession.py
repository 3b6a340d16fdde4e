"""Prove that a split model is unbounded, by a direction of recession with a negative cost.

Such a direction meets every row and bound once their constants are set to zero.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.days.in_full import solve_in_full
from pypsa_largeloads.solver.lp import OPTIMAL, Lp

# The direction moves each of the master's columns by up to one unit, and any other by up to this.
_REACH = 1e4
_ROUNDING = 1e-6


def earns_without_bound(search: Search) -> bool:
    """Whether the days can follow the master's steepest direction for ever, at a profit.

    True is a proof. False is not, because further cuts may turn the master another way.
    """
    split = search.split
    direction = _master_direction(search)
    if direction is None or (split.limits.matrix @ direction > _ROUNDING).any():
        return False
    day_usd = []
    turnover_usd = np.abs(split.master.cost) @ np.abs(direction)
    for day in split.days:
        block = day.parametric.block([day.member], [1.0])
        found = solve_in_full(_day_cone(block, direction[day.linking]), block.outages, _ROUNDING)
        if found is None:
            return False
        step = np.where(np.abs(found[0]) > _ROUNDING, found[0], 0.0) * block.unit
        day_usd.append(day.weight * block.cost @ step)
        turnover_usd += day.weight * np.abs(block.cost) @ np.abs(step)
    return bool(split.total_usd(direction, np.array(day_usd)) < -_ROUNDING * turnover_usd)


def _zeroed(sides: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sides), 0.0, sides)


def _master_direction(search: Search) -> np.ndarray | None:
    """The direction in which the cuts let the cost fall fastest, if it falls."""
    planning = search.planning
    lp = search.master.with_every_cut()[0]
    count = len(planning.free)
    reach = np.where(np.arange(len(lp.cost)) < count, 1.0, _REACH**2)
    low, high = (_zeroed(bound).clip(-reach, reach) for bound in (lp.low, lp.high))
    highs = Lp(lp.matrix, _zeroed(lp.row_low), _zeroed(lp.row_high), lp.cost, low, high).to_highs()
    highs.run()
    if highs.getModelStatus() != OPTIMAL or highs.getObjectiveValue() >= 0:
        return None
    step = np.array(highs.getSolution().col_value)[:count]
    direction = np.zeros(len(planning.fixed))
    direction[planning.free] = np.where(np.abs(step) > _ROUNDING, step, 0.0) * planning.unit
    return direction


def _day_cone(block: Block, linking: np.ndarray) -> Lp:
    """The day's program without its constants. It may take no more of any yearly limit."""
    lp = replace(
        block,
        row_low=_zeroed(block.row_low),
        row_high=_zeroed(block.row_high),
        upper=replace(block.upper, constant=_zeroed(block.upper.constant)),
        lower=replace(block.lower, constant=_zeroed(block.lower.constant)),
    ).program(linking)
    lp = replace(lp, low=lp.low.clip(min=-_REACH), high=lp.high.clip(max=_REACH))
    return lp.with_rows(sparse.csr_array(block.usage), -np.inf, 0.0)
