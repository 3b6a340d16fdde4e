"""Spend what a solve leaves of its gap: move to plans near its own that keep tighter bounds."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np
from highspy import HighsBasis

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.benders import memory as memories
from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.benders.solution import Candidate
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.lp import OPTIMAL, Lp, typical
from pypsa_largeloads.solver.workers.threads import OutOfTime, Workers, seconds_left

# A whole model with more columns would take longer to search than it took to solve. The first
# figure holds if simplex has the basis of that solve to start from.
_MOST_COLUMNS = {True: 300_000, False: 10_000}
# Cuts are close only near the plan, so moving a MW is charged this share of the dearest order's.
_STEP_CHARGE = 0.002
# The days are run for as many trials as have this many columns together, within the two limits.
_TRIAL_COLUMNS = 4_000_000
_TRIALS = (4, 30)
# A search for bounds to tighten takes as many solves of the master as have this many entries in
# their cuts together, and at least the second figure.
_SEARCH_ENTRIES = 20_000_000
_FEWEST_SOLVES = 4
# Some bounds are tried this often, with more cuts each time, before half of them are.
_TRIES = 2
# No day's cost may rise by more than this share of itself, or of the mean day's.
_MOST_RISE = 0.25
# Branch and bound gets this many nodes, and this share of the gap. A count this near is whole.
_MOST_NODES = 200
_SHARE_OF_GAP = 0.1
_WHOLE = 1e-6


class Plans(Protocol):
    """The plans near the one in hand, which differ in the bounds on some columns."""

    x: np.ndarray
    tie: float
    """The share of an order's price within which its twin counts as equally good."""
    most_solves: float
    """Those of one search for bounds to tighten."""

    def cheapest(self, bounds: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The plan within a row of lower and one of upper bounds, and its cost as far as known."""

    def move_to(self, x: np.ndarray, budget_usd: float) -> bool:
        """Make this the plan in hand, if its true cost is within the budget."""


def within_gap(usd: float, lower_usd: float, gap: float) -> float:
    """The most that a plan may cost and still be proven, given one that costs `usd`."""
    return lower_usd + gap * min(abs(lower_usd), abs(usd))


def is_quick(columns: int, basis: HighsBasis | None) -> bool:
    """Whether a whole model can be solved again many times."""
    return columns <= _MOST_COLUMNS[basis is not None and basis.valid]


def in_batches(
    plans: Plans,
    waiting: np.ndarray,
    propose: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    budget_usd: float,
    trials: int,
) -> int:
    """Move to the plan that `tighten` proposes for each batch, and return the trials left.

    The first batch has all that is `waiting`. One whose plan costs more than it seemed is halved.
    """
    count = len(waiting)
    failures = 0
    while len(waiting) and trials > 0:
        batch, rest = waiting[:count], waiting[count:]
        done, x = propose(batch)
        trials -= len(done) > 0
        if not len(done) or plans.move_to(x, budget_usd):
            waiting, count, failures = rest, 2 * count, 0
        elif (failures := failures + 1) % _TRIES == 0:
            waiting = np.append(done if len(done) > 1 else done[:0], rest)
            count = max(len(done) // 2, 1)
    return trials


def tighten(
    plans: Plans,
    bounds: np.ndarray,
    wanted: np.ndarray,
    batch: np.ndarray,
    worth_usd: np.ndarray | None,
    budget_usd: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of `batch` whose `wanted` bounds seem to be affordable, and the plan that keeps them.

    Each may add its `worth_usd`, if it has one. A group that costs more is halved, so a few dear
    ones among many take few solves.
    """
    done = np.arange(0)
    best = plans.cheapest(bounds)
    groups = [batch]
    solves = 0
    while groups and best and len(groups[-1]) and (solves := solves + 1) <= plans.most_solves:
        group = groups.pop()
        tighter = bounds.copy()
        tighter[:, group] = wanted[:, group]
        found = plans.cheapest(tighter)
        most_usd = np.inf if worth_usd is None else best[1] + worth_usd[group].sum()
        if found and found[1] <= min(budget_usd, most_usd):
            bounds, best, done = tighter, found, np.append(done, group)
        elif len(group) > 1:
            groups += np.array_split(group, 2)[::-1]
    return done, best[0] if best else plans.x


class WholeModel:
    """A model that is held whole, so that each cost is the true one."""

    tie = 1e-6
    most_solves = np.inf

    def __init__(
        self,
        lp: Lp,
        columns: np.ndarray,
        x: np.ndarray,
        basis: HighsBasis | None,
        deadline: float | None,
        gap: float,
    ) -> None:
        self.x = x
        self._lp = lp
        self._columns = columns.astype(np.int32)
        self._deadline = deadline
        scale = min(0, 6 - round(np.log2(typical(lp.cost))))
        scaled = replace(lp, cost=lp.cost * 2.0**scale)
        if len(whole := lp.integers.astype(np.int32)):
            options = {"mip_max_nodes": _MOST_NODES, "mip_rel_gap": _SHARE_OF_GAP * gap}
            self._highs = scaled.to_highs(**options, mip_feasibility_tolerance=1e-9)
            self._highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        else:
            self._highs = scaled.to_highs(solver="simplex")
            if basis is not None and basis.valid:
                self._highs.setBasis(basis)

    def cheapest(self, bounds: np.ndarray) -> tuple[np.ndarray, float] | None:
        seconds_left(self._deadline)
        lp = self._lp
        at = self._columns
        self._highs.changeColsBounds(len(at), at, *bounds.clip(lp.low[at], lp.high[at]))
        self._highs.run()
        if self._highs.getModelStatus() != OPTIMAL:
            return None
        x = np.array(self._highs.getSolution().col_value)
        return x, float(lp.cost @ x)

    def move_to(self, x: np.ndarray, budget_usd: float) -> bool:
        self.x = x
        return True


class _Decomposition:
    """A split model: the cuts propose a plan, and the days say what it costs."""

    tie = 0.02

    def __init__(
        self,
        search: Search,
        columns: np.ndarray,
        integers: np.ndarray,
        best: Candidate,
        workers: Workers,
    ) -> None:
        self.x = best.plan
        self.taken: list[np.ndarray] = []
        entries = max(search.master.cut_rows.nnz, 1)
        self.most_solves = max(_SEARCH_ENTRIES / entries, _FEWEST_SOLVES)
        self._search = search
        self._workers = workers
        self._integers = integers
        self._free = search.planning.position[columns] >= 0
        self._columns = columns[self._free]
        self._charge = _STEP_CHARGE * search.split.master.cost[columns].max()
        # Groups of days cost less than their days do, by about as much in any plan nearby.
        modelled = search.modelled_usd(best.plan) if search.has_groups else best.usd
        self._hidden_usd = max(best.usd - modelled, 0.0)

    def cheapest(self, bounds: np.ndarray) -> tuple[np.ndarray, float] | None:
        seconds_left(self._workers.deadline)
        master = self._search.master
        found = master.cheapest_near(self.x, self._charge, self._columns, bounds[:, self._free])
        if found is None:
            return None
        counts = found[0][self._integers]
        is_whole = (np.abs(counts - counts.round()) <= _WHOLE).all()
        return (found[0], found[1] + self._hidden_usd) if is_whole else None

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


def search_by_cuts(
    split: Split,
    columns: np.ndarray,
    best: Candidate,
    solve: tuple[Workers, float, memories.Memory, Mapping[int, float]],
    budget_usd: float,
    walk: Callable[[Plans, int], None],
) -> Candidate:
    """The plan at which `walk` arrives in so many trials, if it is within the budget; else `best`.

    `solve` has the workers, the gap, the cuts and the optional limits of the solve that found it.
    """
    workers, gap, memory, optional_limits = solve
    integers = split.master.integers
    with contextlib.suppress(OutOfTime, KeyboardInterrupt, NoPlanError):
        search = Search(split, workers, gap, optional_limits, keep_duals=False)
        search.start_from(*memories.recall(memory, split))
        plans = _Decomposition(search, columns, integers, best, workers)
        width = sum(len(split.days[group[0]].block.cost) for group in search.groups)
        walk(plans, int(np.clip(_TRIAL_COLUMNS / width, *_TRIALS)))
        # Where the last plan fails on every day, the first, which is nearer, may not.
        for x in plans.taken[-1:] + plans.taken[:-1][:1]:
            found = plans.run_on_every_day(x)
            if found and found.usd <= budget_usd and not _fails_a_day(found, best):
                return found
    return best


def _fails_a_day(found: Candidate, best: Candidate) -> bool:
    """Whether some day costs so much more that it must have a new shortage.

    The gap would pay for that, but a plan that held on every hour must still hold.
    """
    usual_usd = np.maximum(abs(best.day_usd), abs(best.day_usd).mean())
    return bool((found.day_usd - best.day_usd > _MOST_RISE * usual_usd).any())
