"""Benders decomposition with whole units, by outer approximation.

The days stay linear, so the cuts of the continuous plan hold for every plan. Rounding gives the
first units, and the master, as a mixed-integer program, proposes the next. A usual solve with those
fixed then sizes all the rest, and adds cuts. The continuous plan's bound, or else the master's,
proves the gap.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.solver import highs
from pypsa_largeloads.solver.benders import memory as memories, rounding
from pypsa_largeloads.solver.benders.method import Benders, Report
from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.outcome import STOPPED, relative_gap
from pypsa_largeloads.solver.workers.scheduler import ClusterError
from pypsa_largeloads.solver.workers.threads import Workers

# The shares of the goal that a solve of the days, and one of the master, may each leave open.
_DAYS_SHARE = 0.5
_MASTER_SHARE = 0.2
# The nodes of one solve of the master: near the continuous plan, and anywhere.
_MOST_NODES = {True: 200, False: 20_000}
_NEAR_PROPOSALS = 6
_IDLE_PROPOSALS = 40
# In units of a typical flow: a site with less in the continuous plan is not in use.
_UNUSED = 1e-3
# Shares of a unit: less is not worth a solve, and less is not worth rounding up for.
_WHOLE = 0.02
_NEGLIGIBLE = 0.05
# The last kind is rounded up at every site if that adds at most this many times the goal.
_UPWARD_GOALS = 2.0


class WholeUnits:
    """One decomposed solve of a model whose master has integer columns."""

    def __init__(
        self,
        method: Callable[..., Benders],
        split: Split,
        workers: Workers,
        goal: float,
        report: Report,
        memory: memories.Memory,
    ) -> None:
        self._method = method
        self._split = split
        self._workers = workers
        self._goal = goal
        self._report = report
        self._memory = memory
        self._best: Solution | None = None
        self._lower_usd = -np.inf
        self._rounds = 0
        self._is_stopping = False
        """If so, the first plan in whole units is taken."""
        self._integer_options: dict[str, float] = {}

    def solve(self, checkpoint: Path | None) -> Solution:
        """Close the gap, or stop with the best plan. A checkpoint keeps the continuous solve."""
        started = time.monotonic()
        continuous = self._solve_days(self._split, "without whole units", checkpoint=checkpoint)
        self._lower_usd = continuous.proof.lower_usd
        status = continuous.status
        if status not in STOPPED:
            status = self._status_of(self._dive_and_search, continuous.best.plan)
        if self._best is None and status in STOPPED:
            # A stopped solve still owes a plan. It may take as long again as it has had.
            if status == "time_limit":
                self._workers.deadline = 2 * time.monotonic() - started
            self._is_stopping = True
            self._status_of(self._search, continuous.best.plan)
        if self._best is None:
            why = STOPPED.get(status, "stalled")
            message = f"The solve {why} before it had a plan in whole units."
            raise NoPlanError(message, status if status in STOPPED else "failed")
        memories.start_at(self._memory, self._best.best.plan)
        proof = replace(self._best.proof, lower_usd=min(self._lower_usd, self._upper_usd))
        cost = min(continuous.best.usd, self._upper_usd)
        return Solution(self._split, status, self._best.best, proof, self._rounds, cost)

    def _status_of(self, search: Callable[[np.ndarray], str], continuous: np.ndarray) -> str:
        """How a search from the continuous plan ends, even if it is stopped."""
        try:
            return search(continuous)
        except KeyboardInterrupt:
            return "interrupted"
        except NoPlanError as error:
            if error.status in STOPPED:
                return error.status
            if self._best is None or isinstance(error, ClusterError):
                raise
            return "stalled"

    @property
    def _upper_usd(self) -> float:
        return self._best.best.usd if self._best else np.inf

    @property
    def _is_done(self) -> bool:
        if self._is_stopping:
            return self._best is not None
        return relative_gap(self._upper_usd, self._lower_usd) <= self._goal

    def _dive_and_search(self, continuous: np.ndarray) -> str:
        """Rounding may break a limit. The master then has to find the first units."""
        try:
            self._dive(continuous)
        except InfeasibleError:
            pass
        except NoPlanError as error:
            if error.status != "failed" or isinstance(error, ClusterError):
                raise
        return self._search(continuous)

    def _dive(self, plan: np.ndarray) -> None:
        """Round one kind of unit at a time, dearest first, and let all the rest make up for it.

        The first cuts price a unit less like a unit more, so the master alone would round badly.
        """
        split = self._split
        integers = split.master.integers
        *first, last = rounding.kinds(split.master)
        for columns in first:
            units = rounding.keeping_totals(split.master, columns, plan)
            split = replace(split, master=split.master.held(columns, units))
            if np.abs(units - plan[columns]).max() > _WHOLE:
                memories.start_at(self._memory, plan)
                found = self._solve_days(split, "rounding to whole units")
                if found.status in STOPPED:
                    raise NoPlanError("The solve was stopped.", found.status)
                plan = found.best.plan
            plan = plan.copy()
            plan[columns] = units
        more = np.ceil(plan[last] - _NEGLIGIBLE) - plan[last]
        upward_usd = rounding.unit_prices(split.master)[last] @ more
        if upward_usd <= _UPWARD_GOALS * self._goal * abs(self._lower_usd):
            plan = self._propose(split, plan, upward=True)[0]
        else:
            plan = plan.copy()
            plan[last] = rounding.keeping_totals(split.master, last, plan)
        self._try(plan[integers].round() + 0.0, plan)

    def _search(self, continuous: np.ndarray) -> str:
        master = self._split.master
        tried = set[bytes]()
        near = True
        idle = 0
        while not self._is_done:
            before = (self._upper_usd, self._lower_usd)
            near = near and len(tried) < _NEAR_PROPOSALS
            try:
                plan, least_usd = self._propose(self._split, continuous if near else None)
            except InfeasibleError:
                if not near:
                    raise
                near = False
                continue
            if not near:
                self._lower_usd = max(self._lower_usd, least_usd)
            units = plan[master.integers].round() + 0.0
            promising = relative_gap(self._upper_usd, least_usd) > self._goal
            if promising and units.tobytes() not in tried:
                tried.add(units.tobytes())
                self._try(units, plan)
            elif near:
                near = False
            elif not self._integer_options:
                self._integer_options = highs.STRICT_INTEGERS
            elif not self._is_done:
                return "stalled"
            idle = idle + 1 if before == (self._upper_usd, self._lower_usd) else 0
            if idle >= _IDLE_PROPOSALS and self._best:
                return "stalled"
        return "optimal"

    def _try(self, units: np.ndarray, start: np.ndarray) -> None:
        master = self._split.master
        fixed = replace(self._split, master=master.held(master.integers, units))
        memories.start_at(self._memory, start)
        enough = self._lower_usd + self._goal * abs(self._lower_usd)
        note = "trying whole units"
        if self._is_stopping:
            enough, note = np.inf, "stopping: the best plan is rounded to whole units first"
        try:
            found = self._solve_days(fixed, note, enough_usd=enough)
        except InfeasibleError:
            return
        if found.best.usd < self._upper_usd:
            self._best = found
        self._report(self._rounds, self._upper_usd, self._lower_usd, "")
        if found.status in STOPPED and not self._is_done:
            raise NoPlanError("The solve was stopped.", found.status)

    def _solve_days(self, split: Split, note: str, **options: object) -> Solution:
        first = self._rounds

        def report(number: int, upper: float, lower: float, own: str) -> None:
            self._rounds = first + number
            gap = relative_gap(upper, lower)
            words = own or (f"gap {gap:.4%}" if np.isfinite(gap) else "no plan yet")
            proven = lower if split is self._split else self._lower_usd
            self._report(self._rounds, self._upper_usd, proven, f"{note}: {words}")

        gap = _DAYS_SHARE * self._goal
        return self._method(split, self._workers, gap, report, self._memory, **options).solve()

    def _propose(
        self, split: Split, near: np.ndarray | None, *, upward: bool = False
    ) -> tuple[np.ndarray, float]:
        """The plan in whole units that the cuts make cheapest, and a bound on its cost.

        `near` keeps it to the sites of that plan, each within a unit. Cuts are close only there.
        With `upward`, no site has noticeably less.
        """
        search = Search(split, self._workers, self._goal, {}, keep_duals=False)
        search.start_from(*memories.recall(self._memory, split))
        p = search.planning
        lp, constant_usd = search.master.with_every_cut()
        integers = p.position[split.master.integers]
        integers = integers[integers >= 0]
        # The master counts every column in typical flows, and a count must be whole as it is.
        scale = np.ones(len(lp.cost))
        scale[integers] = 1.0 / p.unit
        low = lp.low / scale
        high = lp.high / scale
        if near is not None:
            at = p.position[p.linked]
            centre = near[p.linked] / p.unit
            step = abs(lp.matrix[:, integers]).max() / p.unit if len(integers) else 0.0
            reach = np.where(np.abs(centre) > _UNUSED, step, _UNUSED)
            low[at] = np.maximum(low[at], centre - (_NEGLIGIBLE * step if upward else reach))
            high[at] = np.minimum(high[at], centre + reach)
        matrix = sparse.csr_array(lp.matrix @ sparse.diags_array(scale))
        lp = replace(lp, matrix=matrix, cost=lp.cost * scale, low=low, high=high, integers=integers)
        found = highs.solve_integer(
            lp,
            self._workers.deadline,
            mip_rel_gap=0.0,
            mip_abs_gap=_MASTER_SHARE * self._goal * abs(self._lower_usd) / p.usd,
            mip_max_nodes=_MOST_NODES[near is not None],
            **self._integer_options,
        )
        if found.status == "interrupted":
            raise KeyboardInterrupt
        return p.plan(found.x * scale), found.lower * p.usd + constant_usd
