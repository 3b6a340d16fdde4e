"""Among the plans within the gap, find one that keeps the decisions of an earlier plan.

Many plans cost nearly the same, and which of them a solve finds is chance. So after the solve, the
decisions that differ are put back to their earlier values, for as long as the cost stays within the
gap, and the others make up for them. Orders that are new go first, so that what must be added goes
to the sites that had orders already. The bound and the prices stay those of the solve.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from highspy import HighsBasis

from pypsa_largeloads.solver import nearby
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Orders
from pypsa_largeloads.solver.workers.threads import OutOfTime, Workers

_SAME_MW = 1e-6
# A search takes at most this many solves if each needs branch and bound, or is large.
_FEW_SOLVES = 24


def _is_kept(orders: Orders, x: np.ndarray) -> np.ndarray:
    return np.abs(x[orders.decided] - orders.earlier) <= _SAME_MW


def _put_back(
    plans: nearby.Plans, orders: Orders, is_held: np.ndarray, budget_usd: float, trials: int
) -> None:
    """Put back all that the budget allows. What `is_held` may not make up for the others."""
    earlier = orders.earlier

    def propose(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        now = plans.x[orders.decided]
        is_kept = _is_kept(orders, plans.x)
        bounds = np.where(is_kept | is_held, now, [[-np.inf], [np.inf]])
        wanted = np.stack([earlier, earlier])
        return nearby.tighten(plans, bounds, wanted, batch[~is_kept[batch]], None, budget_usd)

    order = np.lexsort((np.abs(plans.x[orders.decided] - earlier), earlier > _SAME_MW))
    waiting = order[~_is_kept(orders, plans.x)[order]]
    nearby.in_batches(plans, waiting, propose, budget_usd, trials)


def _with_units_free(lp: Lp, orders: Orders, x: np.ndarray) -> tuple[Lp, np.ndarray]:
    """The program with its integers held, but for the counts of decisions that differ.

    The second result says which decisions have such a count.
    """
    matrix = abs(lp.matrix)

    def in_a_row_with(columns: np.ndarray) -> np.ndarray:
        return matrix.T @ (matrix[:, columns].sum(axis=1) > 0) > 0

    is_free = in_a_row_with(orders.decided[~_is_kept(orders, x)])[lp.integers]
    held, free = lp.integers[~is_free], lp.integers[is_free]
    return replace(lp.held(held, x[held].round()), integers=free), in_a_row_with(free)[
        orders.decided
    ]


def _settled(lp: Lp, orders: Orders, x: np.ndarray) -> tuple[Lp, Orders]:
    """The program with the kept decisions held, and the orders that may still be merged."""
    kept = orders.decided[_is_kept(orders, x)]
    is_open = ~np.isin(orders.columns, kept)
    return lp.held(kept, x[kept]), Orders(orders.columns[is_open], orders.empty[is_open])


def in_whole_model(
    lp: Lp,
    orders: Orders,
    x: np.ndarray,
    lower_usd: float,
    gap: float,
    deadline: float | None = None,
    basis: HighsBasis | None = None,
) -> tuple[Lp, Orders, np.ndarray]:
    """The program and the orders that are left for `few_orders`, and the solution so far."""
    if not _is_kept(orders, x).all():
        free, _ = _with_units_free(lp, orders, x)
        plans = nearby.WholeModel(free, orders.decided, x, basis, deadline, gap)
        if len(free.integers) or not nearby.is_quick(len(x), basis):
            plans.most_solves = _FEW_SOLVES
        usd = float(lp.cost @ x)
        budget_usd = max(usd, nearby.within_gap(usd, lower_usd, gap)) + 1e-9 * abs(usd)
        with contextlib.suppress(OutOfTime, KeyboardInterrupt):
            _put_back(plans, orders, np.zeros(len(orders.decided), dtype=bool), budget_usd, 1)
        x = plans.x
    return *_settled(lp, orders, x), x


def in_decomposition(
    found: Solution,
    workers: Workers,
    gap: float,
    memory: Memory,
    optional_limits: Mapping[int, float],
) -> tuple[Solution, Split]:
    """The solution so far, and the split that is left for `few_orders`."""
    split, best = found.split, found.best
    orders = split.orders
    if not _is_kept(orders, best.plan).all():
        # The cuts' program has no integers, so a decision in whole units is either put back or not.
        master, has_units = _with_units_free(split.master, orders, best.plan)
        budget_usd = max(best.usd, nearby.within_gap(best.usd, found.proof.lower_usd, gap))
        budget_usd += 1e-9 * abs(best.usd)
        best = nearby.search_by_cuts(
            replace(split, master=master),
            orders.decided,
            best,
            (workers, gap, memory, optional_limits),
            budget_usd,
            lambda plans, trials: _put_back(plans, orders, has_units, budget_usd, trials),
        )
    master, left = _settled(split.master, orders, best.plan)
    return replace(found, best=best), replace(split, master=master, orders=left)
