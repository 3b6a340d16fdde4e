"""Among the plans within the gap, find one with few orders and no dust.

An interior point spreads an order evenly over equal sites, and a vertex may order 3 MW of gas. So
after the solve, orders are closed, smallest first, and the remaining ones make up for them: first
the dust, and then each order that has a larger one at the same price. The bound and the prices
stay those of the solve.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd
from highspy import HighsBasis

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.benders import memory as memories
from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.benders.solution import Candidate, Solution
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.matrices import Orders
from pypsa_largeloads.solver.workers.threads import OutOfTime, Workers, seconds_left

# An order is dust below both this size and this share of all that is ordered.
DUST_MW = 25.0
_DUST_SHARE = 0.05
# However wide the gap, fewer orders may add at most this share to the price of the orders.
_MOST_SURCHARGE = 0.01
_NOTHING_MW = 1e-7
# A whole model with more columns would take longer to thin than it took to solve. The first figure
# holds if simplex has the basis of that solve to start from.
_MOST_COLUMNS = {True: 300_000, False: 10_000}
# Cuts are close only near the plan, so moving a MW is charged this share of the dearest order's.
_STEP_CHARGE = 0.002
# The days are run for as many trials as have this many columns together, within the two limits.
_TRIAL_COLUMNS = 4_000_000
_TRIALS = (4, 30)
# A search for orders to close takes as many solves of the master as have this many entries in
# their cuts together, and at least the second figure.
_SEARCH_ENTRIES = 20_000_000
_FEWEST_SOLVES = 4
# Some orders are tried this often, with more cuts each time, before half of them are.
_TRIES = 2


class _Plans(Protocol):
    """The plans near the one in hand."""

    x: np.ndarray
    tie: float
    """The share of an order's price within which its twin counts as equally good."""
    most_solves: float
    """Those of one search for orders to close."""

    def cheapest(self, most: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The plan whose orders are at most `most`, and its cost as far as that is known."""

    def move_to(self, x: np.ndarray, budget_usd: float) -> bool:
        """Make this the plan in hand, if its true cost is within the budget."""


def _budget(price: np.ndarray, size: np.ndarray, usd: float, lower_usd: float, gap: float) -> float:
    """The most that a plan with fewer orders may cost."""
    within_gap = lower_usd + gap * min(abs(lower_usd), abs(usd))
    return max(usd, min(within_gap, usd + _MOST_SURCHARGE * float(price @ size)))


def _candidates(price: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dust, and the orders that have a larger twin, each from the smallest up."""
    rising = np.argsort(size, kind="stable")
    rising = rising[size[rising] > _NOTHING_MW]
    is_dust = size[rising] < min(DUST_MW, _DUST_SHARE * size.sum())
    has_twin = pd.Series(price[rising].astype(np.float32)).duplicated(keep="last").to_numpy()
    return rising[is_dust], rising[has_twin]


def _thin(plans: _Plans, orders: Orders, price: np.ndarray, budget_usd: float, trials: int) -> None:
    """Close all the orders that the budget and so many trials allow."""
    for kind, share in enumerate((1.0, plans.tie)):
        waiting = _candidates(price, plans.x[orders.columns] - orders.empty)[kind]
        count = len(waiting)
        failures = 0
        # The dust may take all trials but one.
        while len(waiting) and trials > 1 - kind:
            batch, rest = waiting[:count], waiting[count:]
            closed, x = _closable(plans, orders, batch, share * price, budget_usd)
            trials -= len(closed) > 0
            if not len(closed) or plans.move_to(x, budget_usd):
                waiting, count, failures = rest, 2 * count, 0
            elif (failures := failures + 1) % _TRIES == 0:
                waiting = np.append(closed if len(closed) > 1 else closed[:0], rest)
                count = max(len(closed) // 2, 1)


def _closable(
    plans: _Plans, orders: Orders, batch: np.ndarray, worth: np.ndarray, budget_usd: float
) -> tuple[np.ndarray, np.ndarray]:
    """Those of `batch` that seem to cost at most `worth` a MW to close, and the plan without them.

    A group that costs more is halved, so a few needed orders among many take few solves.
    """
    size = plans.x[orders.columns] - orders.empty
    most = np.where(size > _NOTHING_MW, np.inf, orders.empty)
    closed = np.arange(0)
    best = plans.cheapest(most)
    groups = [batch[size[batch] > _NOTHING_MW]]
    solves = 0
    while groups and best and len(groups[-1]) and (solves := solves + 1) <= plans.most_solves:
        group = groups.pop()
        fewer = most.copy()
        fewer[group] = orders.empty[group]
        found = plans.cheapest(fewer)
        if found and found[1] <= min(budget_usd, best[1] + worth[group] @ size[group]):
            most, best, closed = fewer, found, np.append(closed, group)
        elif len(group) > 1:
            groups += np.array_split(group, 2)[::-1]
    return closed, best[0] if best else plans.x


class _WholeModel:
    """A model that is held whole, so that each cost is the true one."""

    tie = 1e-6
    most_solves = np.inf

    def __init__(
        self,
        lp: Lp,
        orders: Orders,
        x: np.ndarray,
        basis: HighsBasis | None,
        deadline: float | None,
    ) -> None:
        self.x = x
        self._lp = lp = lp.held(lp.integers, x[lp.integers].round())
        self._columns = orders.columns.astype(np.int32)
        self._deadline = deadline
        scale = min(0, 6 - round(np.log2(typical(lp.cost))))
        self._highs = replace(lp, cost=lp.cost * 2.0**scale).to_highs(solver="simplex")
        if basis is not None:
            self._highs.setBasis(basis)

    def cheapest(self, most: np.ndarray) -> tuple[np.ndarray, float] | None:
        seconds_left(self._deadline)
        lp = self._lp
        at = self._columns
        self._highs.changeColsBounds(len(at), at, lp.low[at], most.clip(lp.low[at], lp.high[at]))
        self._highs.run()
        if self._highs.getModelStatus() != OPTIMAL:
            return None
        x = np.array(self._highs.getSolution().col_value)
        return x, float(lp.cost @ x)

    def move_to(self, x: np.ndarray, budget_usd: float) -> bool:
        self.x = x
        return True


def in_whole_model(
    lp: Lp,
    orders: Orders,
    x: np.ndarray,
    lower_usd: float,
    gap: float,
    deadline: float | None = None,
    basis: HighsBasis | None = None,
) -> np.ndarray:
    """The solution `x` with fewer orders, or `x` itself. Whole columns stay as they are."""
    price = lp.cost[orders.columns].clip(min=0.0)
    size = x[orders.columns] - orders.empty
    basis = basis if basis is not None and basis.valid else None
    if len(x) > _MOST_COLUMNS[basis is not None] or not any(map(len, _candidates(price, size))):
        return x
    usd = float(lp.cost @ x)
    plans = _WholeModel(lp, orders, x, basis, deadline)
    with contextlib.suppress(OutOfTime, KeyboardInterrupt):
        _thin(plans, orders, price, _budget(price, size, usd, lower_usd, gap) + 1e-9 * abs(usd), 3)
    return plans.x


class _Decomposition:
    """A split model: the cuts propose a plan, and the days say what it costs."""

    tie = 0.02

    def __init__(self, search: Search, orders: Orders, best: Candidate, workers: Workers) -> None:
        self.x = best.plan
        self.taken: list[np.ndarray] = []
        entries = max(search.master.cut_rows.nnz, 1)
        self.most_solves = max(_SEARCH_ENTRIES / entries, _FEWEST_SOLVES)
        self._search = search
        self._workers = workers
        self._free = search.planning.position[orders.columns] >= 0
        self._columns = orders.columns[self._free]
        self._charge = _STEP_CHARGE * search.split.master.cost[orders.columns].max()
        # Groups of days cost less than their days do, by about as much in any plan nearby.
        modelled = search.modelled_usd(best.plan) if search.has_groups else best.usd
        self._hidden_usd = max(best.usd - modelled, 0.0)

    def cheapest(self, most: np.ndarray) -> tuple[np.ndarray, float] | None:
        seconds_left(self._workers.deadline)
        master = self._search.master
        found = master.cheapest_near(self.x, self._charge, self._columns, most[self._free])
        return found and (found[0], found[1] + self._hidden_usd)

    def move_to(self, x: np.ndarray, budget_usd: float) -> bool:
        search = self._search
        search.best = None
        trial = search.attempt(x)
        fits = trial.usd + self._hidden_usd <= budget_usd and not trial.excess.any()
        if fits:
            self.x = x
            self.taken.append(x)
        return fits

    def run_on_every_day(self, x: np.ndarray) -> Candidate | None:
        """A plan that was taken, with its dispatch and true cost."""
        search = self._search
        search.best = None
        search.verify(x, lambda _: None, refine=False)
        return search.best


def in_decomposition(
    found: Solution,
    workers: Workers,
    gap: float,
    memory: memories.Memory,
    optional_limits: Mapping[int, float],
) -> Solution:
    """A solution with fewer orders, or `found` itself. `memory` has the cuts of its solve."""
    split, best = found.split, found.best
    orders = split.orders
    price = split.master.cost[orders.columns].clip(min=0.0)
    size = best.plan[orders.columns] - orders.empty
    if not any(map(len, _candidates(price, size))):
        return found
    integers = split.master.integers
    split = replace(split, master=split.master.held(integers, best.plan[integers].round()))
    budget_usd = _budget(price, size, best.usd, found.proof.lower_usd, gap)
    with contextlib.suppress(OutOfTime, KeyboardInterrupt, NoPlanError):
        search = Search(split, workers, gap, optional_limits, keep_duals=False)
        search.start_from(*memories.recall(memory, split))
        plans = _Decomposition(search, orders, best, workers)
        columns = sum(len(split.days[group[0]].block.cost) for group in search.groups)
        _thin(plans, orders, price, budget_usd, int(np.clip(_TRIAL_COLUMNS / columns, *_TRIALS)))
        # Where the last plan fails on every day, the first, which lacks only dust, may not.
        for x in plans.taken[-1:] + plans.taken[:-1][:1]:
            if (thinner := plans.run_on_every_day(x)) and thinner.usd <= budget_usd:
                return replace(found, best=thinner)
    return found
