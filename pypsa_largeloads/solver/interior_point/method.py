"""The method `interior_point`: the barrier finds a near-optimal plan, and cuts finish the proof.

The barrier gives the master curvature, where cuts would need hundreds of rounds to choose among
nearly equal sites. Its steps are relaxed only once a feasible plan is in hand, so that an early
stop has one, and the last steps are strict. It never starts from another case's iterate, since
starting afresh is faster.

Scenarios meet only in their common decisions, so the master's matrix is factored one scenario at a
time. Their steps are relaxed from the start, and a stopped run first runs its last plan on every
day. Under CVaR, each scenario is weighed by the master's dual for it, and the barrier runs up to
three times if those weights move. A solve for the cost alone ends at the first feasible iterate
within the gap.
"""

import time

import numpy as np

from pypsa_largeloads.solver.benders.method import Benders
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.interior_point.barrier import Barrier
from pypsa_largeloads.solver.interior_point.convergence import FEASIBLE, Convergence
from pypsa_largeloads.solver.joint import emphasised
from pypsa_largeloads.solver.outcome import relative_gap
from pypsa_largeloads.solver.workers.threads import WorkerLost

# From a gap within this factor of the goal, cuts alone finish sooner than the barrier.
_NEARLY_THERE = 3.0
# Within this share of the goal, further cuts are so nearly parallel that they stall the master.
_PROVEN = 0.5
_MOST_ITERATIONS = 400
_MOST_BARRIERS = 3
# Among many scenarios a few more sites can always be closed. At a wide gap, so few are left open,
# and the first sparse plan within the gap is taken.
_WIDE_GAP = 1e-3
_FEW_SITES = 0.15
# In units of a typical flow: a smaller decision is kept alive by the barrier, not by the optimum.
_NEGLIGIBLE = 2e-4
# With this many first passes left before a time limit, the barrier's plan is tried as it stands.
# Small orders go, because a battery at every bus would make that pass ten times slower.
_RESERVED_PASSES = 12
_SMALL_DECISION = 0.05
# Rounds of cuts that may try to match the barrier's own plan, which has a little at every site.
# They match it once they are within the second, as a share of the goal.
_SPARSIFYING_ROUNDS = 12
_MATCHED = 0.05


class InteriorPoint(Benders):
    """A decomposed solve of a model that is held whole, with a share of each limit for each day."""

    _has_capacity_slack = False

    def _head_start(self) -> None:
        """Run the barrier, and again while an aversion to risk shifts to other scenarios."""
        search = self._search
        self._last_call = self._deadline - _RESERVED_PASSES * self._round_seconds
        self._sparsify_until = self._rounds + _SPARSIFYING_ROUNDS
        mix = search.split.scenarios
        near = (1.0 if self._cost_only else _NEARLY_THERE) * self._goal
        tried = list[np.ndarray]()
        while search.gap > near and len(tried) < _MOST_BARRIERS:
            if mix is None or mix.risk is None or search.bound is None:
                self._run_barrier(search.split)
                break
            emphasis = mix.emphasis(search.bound.risk_duals)
            if any(np.allclose(emphasis, earlier, rtol=0.01) for earlier in tried):
                break
            tried.append(emphasis)
            self._run_barrier(emphasised(search.split, emphasis))

    def _run_barrier(self, split: Split) -> None:
        """Run the barrier on this weighting of the model, and try the plan that it ends at."""
        barrier = Barrier(split, self._workers)
        # The more days there are, the shorter strict steps are, and scenarios have many.
        eager = split.scenarios is not None
        convergence = Convergence(barrier, self._goal, eager=eager, cost_only=self._cost_only)
        self._last_read: np.ndarray | None = None
        while True:
            try:
                opened = barrier.open(self._iterates)
                reached = self._iterate(barrier, convergence) if opened else None
                barrier.close()
                break
            except WorkerLost:
                continue
            except KeyboardInterrupt:
                if eager and not self._cost_only:
                    self._try_last_read()
                raise
        if reached is not None and not self._has_cost():
            self._try_sparse(reached, _NEGLIGIBLE)
        self._iterates = {}
        self._end_round()
        self._sparsify_until = self._rounds + _SPARSIFYING_ROUNDS

    def _is_done(self) -> bool:
        """Whether the gap is closed, by a sparse plan if some rounds can match the barrier's."""
        search = self._search
        inner = self._inner
        if inner is None or (self._is_wide_and_joint and search.gap <= self._goal):
            return search.gap <= self._goal
        if self._cost_only or self._rounds >= self._sparsify_until:
            return relative_gap(min(inner.usd, search.upper_usd), search.lower_usd) <= self._goal
        matched = relative_gap(search.upper_usd, inner.usd) <= _MATCHED * self._goal
        return matched and search.gap <= self._goal

    def _try_last_read(self) -> None:
        """Run the last iterate's plan, so that a stopped solve has an upper bound."""
        if self._inner is None and self._last_read is not None:
            self._report_progress("stopping: the last plan is run on every day first")
            self._try_sparse(self._last_read, _SMALL_DECISION)

    @property
    def _is_wide_and_joint(self) -> bool:
        return self._search.planning.is_joint and self._goal >= _WIDE_GAP

    def _has_cost(self) -> bool:
        return self._cost_only and self._is_done()

    def _try_sparse(self, reached: np.ndarray, threshold: float) -> None:
        # Capacity that just meets demand would leave a few kW unserved once it is sparse.
        margin = 1.0 + self._search.split.decisions * min(self._goal, 1e-4) / 100
        plan = self._search.master.sparsify(reached * margin, threshold)
        if plan is not None:
            self._attempt(plan)

    def _iterate(self, barrier: Barrier, convergence: Convergence) -> np.ndarray | None:
        """The last nearly feasible plan, once the barrier has converged or broken down."""
        reached = self._inner.plan if self._inner else None
        convergence.begin()
        least_closed = _FEW_SITES if self._is_wide_and_joint else 0.0
        for _ in range(_MOST_ITERATIONS):
            try:
                with np.errstate(all="ignore"):
                    convergence.record_step(barrier.step(relaxed=convergence.may_relax))
            except np.linalg.LinAlgError:
                break
            if convergence.diverged:
                break
            done = convergence.stalled or (
                convergence.converged and not barrier.close_vanishing(least_closed)
            )
            hurry = time.monotonic() > self._last_call and not done
            if done or hurry or convergence.worth_reading:
                self._iterates = barrier.save()
                plan, gap = self._read(barrier, convergence)
                convergence.record_proof(gap)
                reached = plan if convergence.nearly_feasible else reached
                if hurry:
                    self._last_call = np.inf
                    self._try_sparse(plan, _SMALL_DECISION)
                if convergence.may_close_sites and not done:
                    barrier.close_vanishing(0.15)
            self._end_round(convergence.note)
            if done or self._has_cost():
                break
        return reached

    def _read(self, barrier: Barrier, convergence: Convergence) -> tuple[np.ndarray, float]:
        """The barrier's plan, and its gap if what it misses were bought at its prices."""
        plan, cuts, dispatch = barrier.read()
        self._last_read = plan
        search = self._search
        best = self._best()
        is_open = best is None or relative_gap(best.usd, search.lower_usd) > _PROVEN * self._goal
        joint = search.planning.is_joint
        if is_open and not (joint and convergence.proven):
            search.add_cuts([((day,), cut) for day, cut in cuts])
            if not joint or convergence.worth_proving:
                search.raise_bound()
        iterate = search.passes.candidate(plan, dispatch)
        if barrier.infeasibility <= FEASIBLE:
            self._inner = iterate or self._inner
        usd = iterate.usd if iterate else np.inf
        return plan, relative_gap(usd, search.lower_usd) + barrier.priced
