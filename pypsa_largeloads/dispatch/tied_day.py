"""Dispatch a large day, whose hours are tied together by storage, with the barrier.

On such a day a pivot touches most of the program, and simplex needs thousands of them even from
a similar day's basis.
"""

from dataclasses import replace

import numpy as np

from pypsa_largeloads.dispatch.day_model import DayModel
from pypsa_largeloads.dispatch.meters import SHORT
from pypsa_largeloads.dispatch.reading import NOISE_MW
from pypsa_largeloads.dispatch.simplex import Solved, in_units, typical_flow
from pypsa_largeloads.solver.interior import solve_interior
from pypsa_largeloads.solver.lp import DEVEX, Lp, run_simplex
from pypsa_largeloads.solver.split import tying_rows

_LEAST_COLUMNS, _MOST_STEPS, _LEAST_TIES_A_STEP = 5_000, 100, 5
# A price above this, where the highest cost is 1024, holds its column or row at a limit.
_PRESSING = 1e-4


def solve_tied_day(day: DayModel, prices: np.ndarray) -> Solved | None:
    """The day's optimum, with `prices` on the yearly limits. None if it is left to simplex."""
    steps = len(day.hours)
    if len(day.step) < _LEAST_COLUMNS or steps > _MOST_STEPS:
        return None
    if len(tying_rows(day.lp, day.step)) < _LEAST_TIES_A_STEP * steps:
        return None
    unit = typical_flow(day.lp)
    lp, usd = in_units(day.charged(prices), unit)
    if (found := solve_interior(lp)) is None:
        return None
    x, duals = found
    reduced = lp.cost - duals @ lp.matrix
    # In the middle of all optima, every bus has a sliver of any shortage.
    if (x * day.meters.mw * unit)[day.meters.kind == SHORT].max(initial=0.0) > NOISE_MW:
        highs = _optimal_face(lp, duals, reduced).to_highs(
            solver="simplex", simplex_dual_edge_weight_strategy=DEVEX
        )
        if not run_simplex(highs, lp.matrix):
            return None
        x = np.array(highs.getSolution().col_value)
    return Solved(x * unit, duals * usd, reduced * usd, None)


def _optimal_face(lp: Lp, duals: np.ndarray, reduced: np.ndarray) -> Lp:
    """The program, with no costs, whose feasible points are the optima of `lp`."""
    return replace(
        lp,
        cost=np.zeros(len(reduced)),
        low=np.where(reduced < -_PRESSING, lp.high, lp.low),
        high=np.where(reduced > _PRESSING, lp.low, lp.high),
        row_low=np.where(duals < -_PRESSING, lp.row_high, lp.row_low),
        row_high=np.where(duals > _PRESSING, lp.row_low, lp.row_high),
    )
