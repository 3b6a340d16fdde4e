"""Hold limits over many days, such as a CO2 cap, while each day is dispatched on its own.

This is Dantzig and Wolfe's method. Every pass dispatches the days at some prices on the limits.
A small program then picks the cheapest convex combination of each day's dispatches that keeps the
limits, and its duals are the next prices. Limits that do not bind take one pass.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.lp import OPTIMAL, Lp

Pass = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Given prices, each day's cost without them, and its usage of each limit."""

_MOST_PASSES = 25
# A price that is known from a similar plan first moves by at most these factors.
_FIRST_STEPS = (1.3, 2.0, 8.0)
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Combination:
    """A dispatch of all the days, mixed from those of several passes."""

    shares: np.ndarray
    """By pass and day."""
    day_usd: np.ndarray
    """Each day's cost, with nothing for `excess`. It is infinite if the day cannot be run."""
    excess: np.ndarray
    """By how much it misses each limit, since keeping it would cost more than its ceiling."""
    prices: np.ndarray
    """Those of the last pass."""
    error_usd: float = 0.0
    """The most by which another combination is cheaper."""

    @property
    def usd(self) -> float:
        """The cost of all the days."""
        return float(self.day_usd.sum())


def excess_of(used: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """By how much each limit is violated, where that is more than rounding."""
    over = used - allowed
    return np.where(over > _TOLERANCE * np.maximum(np.abs(allowed), 1.0), over, 0.0)


def within_limits(
    one_pass: Pass,
    allowed: np.ndarray,
    ceilings: np.ndarray,
    prices: np.ndarray,
    gap: float,
    *,
    settle: bool = False,
) -> Combination:
    """The cheapest combination within `gap`, from `prices`, which never pass their `ceilings`.

    With `settle`, it goes on until the last pass is one at the final prices.
    """
    costs = []
    usages = []
    lower = -np.inf
    while True:
        cost, usage = one_pass(prices)
        costs.append(cost)
        usages.append(usage)
        used = usage.sum(axis=0)
        alone = np.ones((len(costs), len(cost)))
        if not np.isfinite(cost).all():
            return Combination(alone, cost, np.zeros(len(allowed)), prices)
        if len(costs) == 1 and not (prices.any() or excess_of(used, allowed).any()):
            return Combination(alone, cost, np.zeros(len(allowed)), prices)
        lower = max(lower, cost.sum() + prices @ (used - allowed))
        shares, wanted = _restricted_master(np.array(costs), np.array(usages), allowed, ceilings)
        usd = float((shares * costs).sum())
        excess = excess_of(np.einsum("pd,pdl->l", shares, np.array(usages)), allowed)
        error = usd + ceilings @ excess - lower
        settled = not settle or np.allclose(prices, wanted, 1e-2)
        if (error <= gap * max(abs(usd), 1.0) and settled) or len(costs) >= _MOST_PASSES:
            return Combination(
                shares, (shares * costs).sum(axis=0), excess, prices, max(error, 0.0)
            )
        if len(costs) <= len(_FIRST_STEPS):
            step = _FIRST_STEPS[len(costs) - 1]
            known = (prices > 0) & (prices < ceilings)
            wanted = np.where(known, wanted.clip(prices / step, prices * step), wanted)
        prices = np.minimum(wanted, ceilings)


def _restricted_master(
    cost: np.ndarray, usage: np.ndarray, allowed: np.ndarray, ceilings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The restricted master: the cheapest shares by pass and day, and the limits' duals."""
    # Differences from the first pass, in units near their size, keep the program well scaled.
    extra = (cost - cost[0]).ravel()
    saved = (usage - usage[0]).reshape(cost.size, -1).T
    room = allowed - usage[0].sum(axis=0)
    count = len(allowed)
    days = cost.shape[1]
    # In a unit larger than the limit itself, HiGHS would take a real excess for rounding.
    size = np.maximum(np.abs(allowed), 1.0)
    unit = np.abs(saved).max(axis=1).clip(1e-6 * size, size)
    finest_usd = max(np.abs(extra).max() / 1e4, (ceilings * unit).max() / 1e9, 1e-9)
    one_each = sparse.hstack([sparse.eye_array(days)] * len(cost))
    matrix = sparse.block_array(
        [[sparse.csr_array(saved / unit[:, None]), -sparse.eye_array(count)], [one_each, None]],
        format="csr",
    )
    lp = Lp(
        matrix,
        np.append(np.full(count, -np.inf), np.ones(days)),
        np.append(room / unit, np.ones(days)),
        np.append(extra, ceilings * unit),
        np.zeros(cost.size + count),
        np.full(cost.size + count, np.inf),
    )
    # Where a price is near its ceiling, HiGHS can fail on duals that are too large.
    for usd in finest_usd * np.array([1.0, 1e3, 1e6]):
        highs = replace(lp, cost=lp.cost / usd).to_highs(solver="simplex")
        highs.run()
        if highs.getModelStatus() == OPTIMAL:
            break
    else:
        raise NoPlanError("HiGHS could not share the yearly limits among the days.")
    found = highs.getSolution()
    shares = np.array(found.col_value)[: cost.size].reshape(cost.shape).clip(0.0, 1.0)
    prices = np.abs(np.array(found.row_dual)[:count]) * usd / unit
    return shares / shares.sum(axis=0), prices
