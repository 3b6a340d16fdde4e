"""Solve one program, with no links, by the barrier's own Newton steps."""

from dataclasses import replace

import numpy as np

from pypsa_largeloads.solver import barrier_form
from pypsa_largeloads.solver.barrier_part import Part
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.reach import best_shares, longest

_GAP, _PROVEN_GAP, _MISSED = 1e-9, 1e-7, 1e-7
_MOST_ITERATIONS, _CORRECTORS = 60, 2
_SHARES = np.array([0.0, 0.1, 0.35, 0.7, 1.0])
_NO_LINKS = np.zeros(0)


def solve_interior(lp: Lp) -> tuple[np.ndarray, np.ndarray] | None:
    """An optimum in the middle of all optima, and its row duals; None unless they prove it.

    Flows should be near one, and the highest cost near a thousand.
    """
    free = np.flatnonzero(lp.low < lp.high)
    x = np.where(lp.low < lp.high, 0.0, lp.low)
    used, rows = lp.matrix @ x, np.arange(len(lp.row_low))
    sides = (lp.row_low - used, lp.row_high - used, lp.cost[free], lp.low[free], lp.high[free])
    form = barrier_form.of_lp(Lp(lp.matrix[:, free], *sides), np.arange(0), rows, free)
    part = Part(replace(form, constant=float(lp.cost @ x)), 1.0)
    with np.errstate(all="ignore"):
        _converge(part)
        x[free], duals = part.iterate()[1][: len(free)], part.row_duals(len(rows))
        proven = _slackness(lp, x, duals) <= _PROVEN_GAP * max(abs(lp.cost @ x), 1.0)
    return (x, duals) if proven and lp.violation(x) <= _MISSED else None


def _converge(part: Part) -> None:
    def newton(kind: str, product: float, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
        part.aim(kind, product, *steps)
        chosen, reach = best_shares(kind, shares, longest([part.direct(_NO_LINKS, shares)]))
        part.keep(*chosen)
        return np.minimum(reach, 1.1)

    part.start(3.0)
    now = part.advance(0.0, 0.0)
    for _ in range(_MOST_ITERATIONS):
        part.factor()
        reach = np.minimum(newton("predict", 0.0, np.zeros(2), np.ones(1)), 1.0)
        shrink = np.divide(part.products_after(*reach), now.products)
        target = float(np.clip(shrink**3, 1e-3, 0.5) * np.divide(now.products, now.pairs))
        reach = newton("correct", target, reach, _SHARES[~(reach.prod() > _SHARES)])
        for _ in range(_CORRECTORS):
            if reach.min() < 0.9:
                reach = newton("centre", target, np.minimum(2.0 * reach + 0.4, 1.0), _SHARES)
        now = part.advance(*np.minimum(0.98 * reach, 1.0))
        if not (now.products > _GAP * max(abs(now.cost), 1.0) or now.primal > _MISSED):
            return


def _slackness(lp: Lp, x: np.ndarray, duals: np.ndarray) -> float:
    """The cost of `x` less the bound that `duals` prove: each price times its limit's room."""
    prices = np.append(lp.cost - duals @ lp.matrix, duals)
    values = np.append(x, lp.matrix @ x)
    ends = np.where(prices > 0, np.append(lp.low, lp.row_low), np.append(lp.high, lp.row_high))
    # A price of rounding size may press on a side that has no limit.
    ignored = ~np.isfinite(ends) & (np.abs(prices) < 1e-6)
    return float(np.abs(prices * (values - ends))[~ignored].sum())
