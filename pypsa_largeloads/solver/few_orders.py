"""Among the plans within the gap, find one with few orders and no dust.

An interior point spreads an order evenly over equal sites, and a vertex may order 3 MW of gas. So
after the solve, orders are closed, smallest first, and the remaining ones make up for them: first
the dust, and then each order that has a larger one at the same price. The bound and the prices
stay those of the solve. The orders of an earlier plan come first, and those that are kept stay.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from highspy import HighsBasis

from pypsa_largeloads.solver import earlier_orders, nearby
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Orders
from pypsa_largeloads.solver.workers.threads import OutOfTime, Workers

# An order is dust below both this size and this share of all that is ordered.
DUST_MW = 25.0
_DUST_SHARE = 0.05
# However wide the gap, fewer orders may add at most this share to the price of the orders.
_MOST_SURCHARGE = 0.01
_NOTHING_MW = 1e-7


def _budget(price: np.ndarray, size: np.ndarray, usd: float, lower_usd: float, gap: float) -> float:
    """The most that a plan with fewer orders may cost."""
    within_gap = nearby.within_gap(usd, lower_usd, gap)
    return max(usd, min(within_gap, usd + _MOST_SURCHARGE * float(price @ size)))


def _candidates(price: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dust, and the orders that have a larger twin, each from the smallest up."""
    rising = np.argsort(size, kind="stable")
    rising = rising[size[rising] > _NOTHING_MW]
    is_dust = size[rising] < min(DUST_MW, _DUST_SHARE * size.sum())
    has_twin = pd.Series(price[rising].astype(np.float32)).duplicated(keep="last").to_numpy()
    return rising[is_dust], rising[has_twin]


def _thin(
    plans: nearby.Plans, orders: Orders, price: np.ndarray, budget_usd: float, trials: int
) -> None:
    """Close all the orders that the budget and so many trials allow."""
    no_least = np.full(len(price), -np.inf)

    def propose(worth: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = plans.x[orders.columns] - orders.empty
        bounds = np.stack([no_least, np.where(size > _NOTHING_MW, np.inf, orders.empty)])
        closed = np.stack([no_least, orders.empty])
        batch = batch[size[batch] > _NOTHING_MW]
        return nearby.tighten(plans, bounds, closed, batch, worth * size, budget_usd)

    # The dust may take all trials but one.
    trials -= 1
    for kind, share in enumerate((1.0, plans.tie)):
        waiting = _candidates(price, plans.x[orders.columns] - orders.empty)[kind]
        closing = partial(propose, share * price)
        trials = 1 + nearby.in_batches(plans, waiting, closing, budget_usd, trials)


def _in_given_units(lp: Lp, x: np.ndarray) -> Lp:
    return replace(lp.held(lp.integers, x[lp.integers].round()), integers=lp.integers[:0])


def in_whole_model(
    lp: Lp,
    orders: Orders,
    x: np.ndarray,
    lower_usd: float,
    gap: float,
    deadline: float | None = None,
    basis: HighsBasis | None = None,
) -> np.ndarray:
    """The solution `x` with the earlier orders and fewer others, or `x` itself."""
    lp, orders, x = earlier_orders.in_whole_model(lp, orders, x, lower_usd, gap, deadline, basis)
    price = lp.cost[orders.columns].clip(min=0.0)
    size = x[orders.columns] - orders.empty
    if not nearby.is_quick(len(x), basis) or not any(map(len, _candidates(price, size))):
        return x
    usd = float(lp.cost @ x)
    plans = nearby.WholeModel(_in_given_units(lp, x), orders.columns, x, basis, deadline, gap)
    with contextlib.suppress(OutOfTime, KeyboardInterrupt):
        _thin(plans, orders, price, _budget(price, size, usd, lower_usd, gap) + 1e-9 * abs(usd), 3)
    return plans.x


def in_decomposition(
    found: Solution,
    workers: Workers,
    gap: float,
    memory: Memory,
    optional_limits: Mapping[int, float],
) -> Solution:
    """The same for a decomposed solve, whose cuts are in `memory`."""
    solve = (workers, gap, memory, optional_limits)
    found, split = earlier_orders.in_decomposition(found, *solve)
    orders, best = split.orders, found.best
    price = split.master.cost[orders.columns].clip(min=0.0)
    size = best.plan[orders.columns] - orders.empty
    if not any(map(len, _candidates(price, size))):
        return found
    budget_usd = _budget(price, size, best.usd, found.proof.lower_usd, gap)
    thinner = nearby.search_by_cuts(
        replace(split, master=_in_given_units(split.master, best.plan)),
        orders.columns,
        best,
        solve,
        budget_usd,
        lambda plans, trials: _thin(plans, orders, price, budget_usd, trials),
    )
    return replace(found, best=thinner)
