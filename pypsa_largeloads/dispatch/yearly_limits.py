"""Hold limits on a whole year, such as a CO2 cap, while each day is dispatched on its own.

This is Dantzig and Wolfe's method. Every pass dispatches the days at some prices on the limits.
A small program then picks the cheapest blend of each day's dispatches that keeps the limits, and
its duals are the next prices. A year whose limits do not bind takes one pass.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.dispatch.reading import Reading, mix
from pypsa_largeloads.errors import LargeLoadsWarning, NoPlanError
from pypsa_largeloads.solver.lp import OPTIMAL, Lp

_MOST_PASSES = 25
_GAP = 1e-6
# USD for a MWh or a tonne beyond a limit, so that one that cannot be kept still gives figures.
OVERRUN_USD = 1e6
_TOLERANCE = 1e-6


def overrun(used: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Whether each limit is missed by more than rounding."""
    return used - allowed > _TOLERANCE * np.maximum(np.abs(allowed), 1.0)


def within_limits(one_pass: Callable[[np.ndarray], list[Reading]]) -> list[Reading]:
    """The year's cheapest dispatch within its limits, given a pass over its days at any prices."""
    passes = [one_pass(np.zeros(0))]
    allowed = np.sum([day.allowed for day in passes[0]], axis=0)
    if not overrun(np.sum([day.usage for day in passes[0]], axis=0), allowed).any():
        return passes[0]
    lower, prices = -np.inf, np.zeros(len(allowed))
    while True:
        priced = sum(day.objective_usd + prices @ day.usage for day in passes[-1])
        lower = max(lower, priced - prices @ allowed)
        upper, shares, next_prices = _blend(passes, allowed)
        gap = (upper - lower) / max(abs(upper), 1.0)
        # The last pass gives the buses' prices, so it must be one at the final limit prices.
        if (gap <= _GAP and np.allclose(prices, next_prices, 1e-2)) or len(passes) >= _MOST_PASSES:
            break
        prices = next_prices
        passes.append(one_pass(prices))
    if gap > 100 * _GAP:
        warnings.warn(
            f"The yearly limits were shared among the days in {len(passes)} passes. The cost of "
            f"that dispatch, unserved demand included, is within {gap:.2%} of the least.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    days = zip(zip(*passes, strict=True), shares.T, strict=True)
    return [replace(mix(tried, share), limit_prices=prices) for tried, share in days]


def _blend(
    passes: list[list[Reading]], allowed: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least cost, the shares by pass and day that give it, and the limits' prices."""
    cost = np.array([[day.objective_usd for day in days] for days in passes])
    usage = np.array([[day.usage for day in days] for days in passes])
    # Differences from the first pass, in units near their size, keep the program well scaled.
    extra, saved = (cost - cost[0]).ravel(), (usage - usage[0]).reshape(cost.size, -1).T
    room, count, days = allowed - usage[0].sum(axis=0), len(allowed), cost.shape[1]
    usd, unit = max(np.abs(extra).max(), 1.0) / 1e4, np.maximum(np.abs(saved).max(axis=1), 1.0)
    one_each = sparse.hstack([sparse.eye_array(days)] * len(passes))
    matrix = sparse.block_array(
        [[sparse.csr_array(saved / unit[:, None]), -sparse.eye_array(count)], [one_each, None]],
        format="csr",
    )
    highs = Lp(
        matrix,
        np.append(np.full(count, -np.inf), np.ones(days)),
        np.append(room / unit, np.ones(days)),
        np.append(extra, OVERRUN_USD * unit) / usd,
        np.zeros(cost.size + count),
        np.full(cost.size + count, np.inf),
    ).to_highs(solver="simplex")
    highs.run()
    if highs.getModelStatus() != OPTIMAL:
        raise NoPlanError("HiGHS could not share the yearly limits among the days.")
    found = highs.getSolution()
    shares = np.array(found.col_value)[: cost.size].reshape(cost.shape)
    prices = np.abs(np.array(found.row_dual)[:count]) * usd / unit
    return cost[0].sum() + highs.getObjectiveValue() * usd, shares, prices
