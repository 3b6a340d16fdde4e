"""Benders decomposition by day: a first plan, a near-optimal one, then rounds of cuts."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pypsa_largeloads.errors import LargeLoadsWarning, NoPlanError
from pypsa_largeloads.solver import memory as memories
from pypsa_largeloads.solver.barrier import Barrier
from pypsa_largeloads.solver.block import Cut
from pypsa_largeloads.solver.outcome import relative_gap
from pypsa_largeloads.solver.pace import FEASIBLE, Pace
from pypsa_largeloads.solver.search import Candidate, Search
from pypsa_largeloads.solver.split import Split
from pypsa_largeloads.solver.workers import OutOfTime, StationsLost, Workers

# From a gap within this factor of the goal, cuts alone finish sooner than the barrier.
_NEARLY_THERE = 3.0
# Within this share of the goal, further cuts are so nearly parallel that they stall the master.
_PROVEN = 0.5
_MOST_ITERATIONS = 400
_CHECKPOINT_SECONDS = 20.0

# In units of a typical flow: a smaller decision is kept alive by the barrier, not by the optimum.
_DUST = 2e-4

# With this many first passes left before a time limit, the barrier's plan is tried as it stands.
# Small orders go, because a battery at every bus would make that pass ten times slower.
_RESERVED_PASSES = 6
_COARSE_DUST = 0.05

# Rounds of cuts that may try to match the barrier's own plan, which has dust at every site.
# They match it once they are within the second, as a share of the goal.
_TIDYING_ROUNDS, _MATCHED = 12, 0.05
_STALLED_ROUNDS = 5


@dataclass(frozen=True)
class Solution:
    """The best plan found, as values for the columns and rows of the split model."""

    status: str
    x: np.ndarray
    duals: np.ndarray
    lower_usd: float
    rounds: int


class Benders:
    """One decomposed solve."""

    def __init__(
        self,
        split: Split,
        workers: Workers,
        gap: float,
        report: Callable[[int, float, float, str], None],
        memory: memories.Memory | None = None,
        checkpoint: Path | None = None,
        deadline: float | None = None,
    ) -> None:
        """`report` hears the round, the upper bound, the lower bound and a note."""
        self._workers, self._goal, self._report = workers, gap, report
        self._search = Search(split, workers)
        self._remembers = memory is not None or checkpoint is not None
        self._memory, self._checkpoint = memory or memories.Memory(), checkpoint
        self._model = split.lp.fingerprint() if checkpoint else ""
        saved = memories.BarrierState()
        if checkpoint and checkpoint.exists():
            saved = memories.load(self._memory, checkpoint, self._model)
        self._iterates = saved.iterates
        self._last_call = np.inf if deadline is None else deadline
        self._inner = None if saved.feasible is None else self._search.candidate_at(saved.feasible)
        self._latest_cuts: list[tuple[int, Cut]] = []
        self._rounds, self._saved_at = 0, time.monotonic()

    def solve(self) -> Solution:
        """Close the gap, or go on until time runs out or the user interrupts."""
        search = self._search
        try:
            start = self._first_plan()
            if search.gap > _NEARLY_THERE * self._goal:
                start = self._follow_barrier(start)
            status = self._cut(start)
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            status = "interrupted"
        best = search.best if search.gap <= self._goal else self._best()
        self._store(force=status != "optimal")
        if best is None:
            why = {"time_limit": "reached its time limit", "interrupted": "was interrupted"}
            message = f"The solve {why.get(status, 'stalled')} before it had a feasible plan."
            raise NoPlanError(message, status if status in why else "failed")
        x, duals = search.primal(best), search.duals(best.plan)
        return Solution(status, x, duals, search.lower_usd, self._rounds)

    def _best(self) -> Candidate | None:
        known = [candidate for candidate in (self._search.best, self._inner) if candidate]
        return min(known, key=lambda candidate: candidate.usd, default=None)

    def _first_plan(self) -> np.ndarray:
        """Try the last solve's plan, or else the least that the master's rows allow."""
        search = self._search
        cuts = search.floor_cuts()
        if self._remembers:
            for number, day in enumerate(search.split.days):
                known = memories.recall(self._memory, day.block.fingerprint)
                cuts += [(number, cut) for cut in known if cut.feasibility or cut.duals.any()]
        search.learn(cuts)
        last = memories.last_plan(self._memory, len(search.planning.fixed))
        plan = self._nearest(search.planning.fixed if last is None else last, np.inf)
        started = time.monotonic()
        search.attempt(plan, () if last is None else cuts)
        self._last_call -= _RESERVED_PASSES * (time.monotonic() - started)
        self._end_round()
        return plan

    def _follow_barrier(self, start: np.ndarray) -> np.ndarray:
        """Run the interior-point method, and try the plan that it ends at."""
        search = self._search
        barrier = Barrier(search.split, self._workers)
        pace = Pace(barrier, self._goal)
        while True:
            try:
                if not barrier.open(self._iterates):
                    barrier.close()
                    return start
                reached = self._iterate(barrier, pace)
                barrier.close()
                break
            except StationsLost:
                continue
        plan = None if reached is None else self._try_tidied(reached, _DUST)
        self._iterates = {}
        self._end_round()
        return start if plan is None else plan

    def _try_tidied(self, reached: np.ndarray, dust: float) -> np.ndarray | None:
        # Capacity that just meets demand would leave a few kW unserved once the dust is gone.
        margin = 1.0 + self._search.split.decisions * min(self._goal, 1e-4) / 100
        plan = self._search.master.tidy(reached * margin, dust)
        if plan is not None:
            self._search.attempt(plan, self._latest_cuts)
        return plan

    def _iterate(self, barrier: Barrier, pace: Pace) -> np.ndarray | None:
        """The last nearly feasible plan, once the barrier has converged or broken down."""
        reached = self._inner.plan if self._inner else None
        pace.begin()
        for _ in range(_MOST_ITERATIONS):
            try:
                with np.errstate(all="ignore"):
                    pace.record_step(barrier.step(overrun=pace.may_overrun))
            except np.linalg.LinAlgError:
                break
            if pace.diverged:
                break
            done = pace.stalled or (pace.converged and not barrier.close_vanishing(0.0))
            hurry = time.monotonic() > self._last_call and not done
            if done or hurry or pace.worth_reading:
                self._iterates = barrier.save()
                plan, gap = self._read(barrier)
                pace.record_proof(gap)
                reached = plan if pace.nearly_feasible else reached
                if hurry:
                    self._last_call = np.inf
                    self._try_tidied(plan, _COARSE_DUST)
                if pace.may_close_sites and not done:
                    barrier.close_vanishing(0.15)
            self._end_round(pace.note)
            if done:
                break
        return reached

    def _read(self, barrier: Barrier) -> tuple[np.ndarray, float]:
        """The barrier's plan, and its gap if what it misses were bought at its prices."""
        plan, self._latest_cuts, dispatch = barrier.read()
        search, best = self._search, self._best()
        if best is None or relative_gap(best.usd, search.lower_usd) > _PROVEN * self._goal:
            search.learn(self._latest_cuts)
        iterate = search.candidate(plan, dispatch)
        if barrier.missed <= FEASIBLE:
            self._inner = iterate or self._inner
        usd = iterate.usd if iterate else np.inf
        return plan, relative_gap(usd, search.lower_usd) + barrier.priced

    def _cut(self, plan: np.ndarray) -> str:
        """The level method: try the plan nearest the best that promises a share of the gap."""
        search, share, first, stalled = self._search, 0.3, self._rounds, 0
        while search.gap > self._goal or self._dust_is_missed():
            upper, lower = search.upper_usd, search.lower_usd
            inner_gap = relative_gap(self._inner.usd, lower) if self._inner else np.inf
            if inner_gap <= self._goal and self._rounds - first >= _TIDYING_ROUNDS:
                break
            if stalled >= _STALLED_ROUNDS:
                return "optimal" if inner_gap <= self._goal else "stalled"
            if search.best is None:
                plan = self._nearest(plan, np.inf)
            elif stalled and search.bound:
                plan = search.bound.plan
            else:
                promised = share * min(upper - lower, max(abs(upper), 1.0))
                plan = self._nearest(search.best.plan, upper - promised)
            moved = search.attempt(plan)
            stalled = 0 if moved or search.upper_usd < upper else stalled + 1
            if search.upper_usd < upper - 0.3 * share * (upper - lower):
                share = min(0.5, 1.5 * share)
            elif search.upper_usd >= upper:
                share = max(0.1, 0.85 * share)
            search.master.drop_idle_cuts()
            self._end_round()
        return "optimal"

    def _dust_is_missed(self) -> bool:
        """All together it may have served a few MW, which a plan within the gap would leave out."""
        if self._inner is None:
            return False
        return relative_gap(self._search.upper_usd, self._inner.usd) > _MATCHED * self._goal

    def _nearest(self, centre: np.ndarray, level_usd: float) -> np.ndarray:
        search = self._search
        plan = search.master.nearest(centre, level_usd)
        if plan is None and search.bound is None:
            raise NoPlanError("HiGHS could not solve the master problem. Try the method 'whole'.")
        return search.bound.plan if plan is None and search.bound else np.asarray(plan)

    def _end_round(self, note: str = "") -> None:
        self._rounds += 1
        best = self._best()
        self._report(self._rounds, best.usd if best else np.inf, self._search.lower_usd, note)
        if self._checkpoint and time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            self._store(force=True)

    def _store(self, *, force: bool) -> None:
        """Hand what was learnt to the memory and, if `force`, to the checkpoint."""
        if not self._remembers:
            return
        search, days = self._search, self._search.split.days
        cuts = [(days[number].block.fingerprint, cut) for number, cut in search.master.cuts]
        memories.remember(self._memory, cuts, search.best.plan if search.best else None)
        if force and self._checkpoint:
            feasible = search.primal(self._inner) if self._inner else None
            barrier = memories.BarrierState(self._iterates, feasible)
            try:
                memories.save(self._memory, barrier, self._checkpoint, self._model)
            except OSError as error:
                # A full disk must not cost the solve itself.
                text = f"The checkpoint {self._checkpoint} cannot be written: {error.strerror}."
                warnings.warn(text, LargeLoadsWarning, stacklevel=2)
            self._saved_at = time.monotonic()
