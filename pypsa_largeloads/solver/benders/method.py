"""Benders decomposition by day, with the level method of Lemarechal, Nemirovskii and Nesterov.

A round tries one plan on the groups of days. Once the groups' own problem is nearly solved, a full
pass runs its plan on every day. That gives a true cost, stronger cuts and finer groups.
"""

import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from pypsa_largeloads.errors import InfeasibleError, InputError, LargeLoadsWarning, NoPlanError
from pypsa_largeloads.solver.benders import memory as memories
from pypsa_largeloads.solver.benders.recession import earns_without_bound
from pypsa_largeloads.solver.benders.search import Search
from pypsa_largeloads.solver.benders.slack_penalty import SlackPenalty
from pypsa_largeloads.solver.benders.solution import Candidate, Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.outcome import UNBOUNDED, relative_gap
from pypsa_largeloads.solver.workers.scheduler import ClusterError
from pypsa_largeloads.solver.workers.threads import OutOfTime, Workers, seconds_left

Report = Callable[[int, float, float, str], None]
"""Hears the round, the upper bound, the lower bound and a note."""

_CHECKPOINT_SECONDS = 20.0
_STALLED_ROUNDS = 5
# New plans may be tried for ever while the bounds stand still. So a solve has stalled too once this
# many rounds have closed less than the second figure of the gap.
_FRUITLESS_ROUNDS = 100
_LEAST_PROGRESS = 1e-3
# The first full pass comes at this gap of the groups' problem, since mean days hide the shortage
# that decides the plan. Each later one comes when that gap is this share of the proven one, or else
# this share of the goal.
_FIRST_PASS_GAP = 0.1
_WIDEST_LATER_GAP = 0.04
_SHARE_OF_GAP = 0.25
_SHARE_OF_GOAL = 0.6
# A plan that cannot be run is mended at up to this share above the bound.
_MENDING_SHARE = 0.1
# The cuts were exact if a step fell short of its promise by less than this share of its gain.
_EXACT = 1e-3
# A step is spread over about this many capacities.
_SPREAD = 200
# A limit whose ceiling price, raised this often, still does not keep it cannot be kept.
_MOST_RAISES = 2
# The slack's penalty rises when a step gains, but building it takes this share of the promise.
_UNPAID_SHARE = 0.6
# Days with that slack go to simplex, which is too slow for more groups a period than this.
_MOST_SLACK_GROUPS = 28
# A day of a full pass takes at most this many times as long as a group in a round.
_PASS_FACTOR = 1.0
# A full pass is allowed this many times as long as the last one took.
_PASS_MARGIN = 1.5


class Benders:
    """One decomposed solve."""

    _has_capacity_slack = True
    """Whether the days have penalised slack on the branches' ratings."""

    def __init__(
        self,
        split: Split,
        workers: Workers,
        gap: float,
        report: Report,
        memory: memories.Memory | None = None,
        checkpoint: Path | None = None,
        *,
        optional_limits: Mapping[int, float] | None = None,
        long_run_prices: bool = True,
        enough_usd: float = -np.inf,
        cost_only: bool = False,
    ) -> None:
        """`optional_limits` gives, by row of the model, the price above which a limit is lifted.

        Without `long_run_prices`, a day's prices are those of its own dispatch.
        A plan that costs no more than `enough_usd` ends the solve, whatever its gap. If that is
        infinite, the first plan that can be run is taken.
        With `cost_only`, the plan is not read, so it may have a little at every site.
        """
        self._workers = workers
        self._goal = gap
        self._enough_usd = enough_usd
        self._cost_only = cost_only
        self._report = report
        self._deadline = np.inf if workers.deadline is None else workers.deadline
        self._remembers = memory is not None or checkpoint is not None
        self._memory = memory or memories.Memory()
        self._checkpoint = checkpoint
        self._model = split.fingerprint() if checkpoint else ""
        saved = memories.BarrierState()
        if checkpoint and checkpoint.exists():
            saved = memories.load(self._memory, checkpoint, self._model)
        self._search = Search(split, workers, gap, optional_limits or {}, long_run_prices)
        self._iterates = saved.iterates
        self._inner = None if saved.feasible is None else Candidate.at(split, saved.feasible)
        """A plan that a head start found, and that simplex has not run."""
        self._centre: np.ndarray | None = None
        self._centre_usd = np.inf
        """The cost of the stability centre, which steps start from, as the cuts model it."""
        self._last_step = np.zeros(0)
        self._was_exact = False
        """Whether the last step cost what the cuts said. The next then goes all the way."""
        self._rounds = 0
        self._raises = 0
        self._share = 0.3
        self._scale = self._search.planning.unit
        self._round_seconds = 0.0
        self._pass_seconds = 0.0
        """What a full pass is expected to take: by the last one, or else by the last round."""
        self._passed: np.ndarray | None = None
        """The centre after the last full pass."""
        self._next_save = time.monotonic() + _CHECKPOINT_SECONDS

    def solve(self) -> Solution:
        """Close the gap, or go on until time runs out or the user interrupts."""
        search = self._search
        try:
            self._first_plan()
            if search.upper_usd > self._enough_usd:
                self._head_start()
            status = self._cut()
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            status = "interrupted"
        except InfeasibleError:
            self._store(force=False)
            raise
        except ClusterError:
            self._store(force=True)
            raise
        self._store(force=status != "optimal")
        if self._best() is None and np.isfinite(self._centre_usd) and search.is_inexact:
            self._last_pass()
        best = search.best if search.gap <= self._goal else self._best()
        if best is None:
            why = {"time_limit": "reached its time limit", "interrupted": "was interrupted"}
            message = f"The solve {why.get(status, 'stalled')} before it had a feasible plan."
            raise NoPlanError(message, status if status in why else "failed")
        if relative_gap(best.usd, search.lower_usd) <= self._goal and not best.misses_limits:
            status = "optimal" if status == "stalled" else status
        return Solution(search.split, status, best, search.proof(), self._rounds)

    def _best(self) -> Candidate | None:
        known = [candidate for candidate in (self._search.best, self._inner) if candidate]
        return min(known, key=lambda candidate: candidate.usd, default=self._search.nearest_miss)

    def _first_plan(self) -> None:
        """Try the last solve's plan, or else the least that the master's rows allow."""
        search = self._search
        known = memories.recall(self._memory, search.split) if self._remembers else None
        search.start_from(*(known or ([], {})))
        last = memories.last_plan(self._memory, len(search.planning.fixed))
        if last is not None:
            # At its first, low price the slack would be built on top of a good plan.
            self._attempt(self._mended(last))
        if self._slack_pays and not (search.split.levels or len(search.passes.ceilings)):
            search.slack_penalty = SlackPenalty(search.planning, search.split)
        if last is None:
            self._attempt(self._nearest(search.planning.fixed, np.inf))
        self._end_round()

    def _mended(self, last: np.ndarray) -> np.ndarray:
        """The plan nearest another that keeps the master's rows and cuts, at little more cost.

        The very nearest may meet a new row in the dearest way, such as by making load wait.
        """
        search = self._search
        nearest = self._nearest(last, np.inf)
        if np.allclose(nearest, last):
            return nearest
        search.raise_bound()
        if search.bound is None:
            return nearest
        usd, share = search.modelled_usd(last), _SHARE_OF_GOAL * self._goal
        if not np.isfinite(usd):
            usd, share = search.bound.usd, _MENDING_SHARE
        level = max(usd, search.bound.usd)
        return self._nearest(last, level + share * abs(level))

    @property
    def _slack_pays(self) -> bool:
        search = self._search
        is_quick = len(search.groups) <= _MOST_SLACK_GROUPS * len(search.split.parametrics)
        return self._has_capacity_slack and is_quick

    def _head_start(self) -> None:
        """Another method may improve on the first plan here."""

    def _is_done(self) -> bool:
        return self._search.gap <= self._goal

    def _has_enough(self) -> bool:
        if self._enough_usd == np.inf:
            return self._best() is not None
        return self._search.upper_usd <= self._enough_usd

    def _cut(self) -> str:
        """Take level steps, with a full pass whenever the groups' own gap is small enough."""
        search = self._search
        pass_gap = _FIRST_PASS_GAP if search.has_groups else _WIDEST_LATER_GAP
        if search.has_finer_groups:
            pass_gap = max(self._next_pass_gap(pass_gap), _SHARE_OF_GOAL * self._goal)
        stalled = 0
        idle_passes = 0
        gaps = deque[float](maxlen=_FRUITLESS_ROUNDS)
        while not (self._is_done() or self._has_enough()):
            seconds_left(self._workers.deadline)
            floor = search.bound.usd if search.bound else -np.inf
            solved = relative_gap(self._centre_usd, floor) <= pass_gap or stalled >= _STALLED_ROUNDS
            if (
                solved
                and np.isfinite(self._centre_usd)
                and (search.is_inexact or search.excess.any())
            ):
                before = (search.upper_usd, search.lower_usd, len(search.groups), self._raises)
                self._full_pass(refine=True)
                self._reconsider_limits(pass_gap)
                after = (search.upper_usd, search.lower_usd, len(search.groups), self._raises)
                idle_passes = idle_passes + 1 if after == before else 0
                pass_gap = self._next_pass_gap(pass_gap)
                if stalled >= _STALLED_ROUNDS or search.has_groups or not self._slack_pays:
                    search.slack_penalty = None
                stalled = 0
            elif search.is_inexact and np.isfinite(self._centre_usd) and self._is_last_call():
                self._full_pass(refine=True)
            elif stalled >= _STALLED_ROUNDS:
                return "stalled"
            else:
                stalled = 0 if self._step(floor, to_bound=stalled > 0) else stalled + 1
            gaps.append(relative_gap(self._centre_usd, search.lower_usd))
            is_fruitless = max(gaps) - min(gaps) < _LEAST_PROGRESS * min(gaps)
            if is_fruitless and len(gaps) == _FRUITLESS_ROUNDS:
                stalled = _STALLED_ROUNDS
                gaps.clear()
            if idle_passes >= _STALLED_ROUNDS:
                return "stalled"
            self._end_round()
        return "optimal"

    def _next_pass_gap(self, last: float) -> float:
        search = self._search
        own_gap = relative_gap(self._centre_usd, search.bound.usd if search.bound else -np.inf)
        wanted = max(_SHARE_OF_GOAL * self._goal, _SHARE_OF_GAP * own_gap)
        return min(wanted, 0.7 * own_gap, _WIDEST_LATER_GAP) if np.isfinite(own_gap) else last

    def _step(self, floor: float, *, to_bound: bool) -> bool:
        """Project the stability centre on the level set. Returns whether that gave new cuts.

        level = the centre's cost - share x (that cost - `floor`)
        """
        search = self._search
        centre = np.asarray(self._centre)
        upper = self._centre_usd
        level = -np.inf
        if not np.isfinite(upper):
            plan = self._mended(centre)
        elif (to_bound or self._was_exact) and search.bound:
            plan = search.bound.plan
        else:
            fair = self._without_penalty(floor)
            level = fair - self._share * min(fair - floor, max(abs(fair), 1.0))
            plan = self._nearest(centre, level)
        length = np.abs(plan - centre)[search.planning.linked].sum()
        self._scale = length / _SPREAD or self._scale
        # Prices on the limits may move for ever while the plan does not.
        is_new = not np.array_equal(plan, self._last_step)
        self._last_step = plan
        moved = self._attempt(plan) and is_new
        self._was_exact = self._centre_usd - level <= _EXACT * (upper - self._centre_usd) < np.inf
        if self._centre_usd >= upper:
            self._share = max(0.1, 0.85 * self._share)
        elif upper - self._centre_usd >= 0.3 * self._share * (upper - floor):
            self._share = min(0.5, 1.5 * self._share)
        search.master.forget_idle_cuts()
        return moved or self._centre_usd < upper

    def _without_penalty(self, floor: float) -> float:
        """The centre's cost with what it misses of a limit at the master's price, not the ceiling.

        Otherwise each step would only halve the excess.
        """
        search = self._search
        upper = self._centre_usd
        if search.bound is None:
            return upper
        penalty = (search.passes.ceilings - search.bound.limit_prices).clip(min=0.0) @ search.excess
        return min(upper, max(upper - penalty, floor + _SHARE_OF_GOAL * self._goal * abs(floor)))

    def _attempt(self, plan: np.ndarray) -> bool:
        """Solve the groups under a plan, which may become the centre. True if any had to be run."""
        search = self._search
        started = time.monotonic()
        trial = search.attempt(search.planning.cheapest_like(plan))
        self._round_seconds = time.monotonic() - started
        if trial.moved and self._passed is None:
            each = self._round_seconds / trial.moved * (_PASS_FACTOR if search.has_groups else 1.0)
            self._pass_seconds = each * len(search.split.days)
        if search.slack_penalty and trial.usd - trial.unpaid_usd < self._centre_usd < np.inf:
            promised = self._share * (self._centre_usd - search.lower_usd)
            if trial.unpaid_usd > _UNPAID_SHARE * promised:
                search.slack_penalty.raise_price()
        if trial.usd < self._centre_usd or not np.isfinite(self._centre_usd):
            self._centre = trial.plan
            self._centre_usd = trial.usd
            search.excess = trial.excess
        # Near the optimum, the bound of many scenarios can take minutes.
        if not (search.planning.is_joint and search.gap <= self._goal):
            search.raise_bound()
        # The proof runs every day, so it is tried only in rounds 0, 1, 2, 4, 8 and so on.
        if search.bound is None and self._rounds.bit_count() <= 1 and earns_without_bound(search):
            raise InputError(UNBOUNDED)
        return trial.moved > 0

    def _is_last_call(self) -> bool:
        """Whether a new centre must be run on every day now, to have its cost before the end."""
        if self._passed is not None and np.array_equal(self._passed, np.asarray(self._centre)):
            return False
        ends = time.monotonic() + self._round_seconds + self._pass_seconds
        return ends > self._deadline or self._enough_usd == np.inf

    def _full_pass(self, *, refine: bool) -> None:
        search = self._search

        def callback(share: float) -> None:
            self._report_progress(f"running the plan on every day: {share:.0%}")

        started = time.monotonic()
        search.verify(np.asarray(self._centre), callback, refine=refine)
        if refine:
            self._recentre()
        self._passed = self._centre
        self._pass_seconds = _PASS_MARGIN * (time.monotonic() - started)

    def _recentre(self) -> None:
        """Choose the centre again, since new cuts have changed its modelled cost."""
        search = self._search
        plans = [np.asarray(self._centre), *([search.best.plan] if search.best else [])]
        costs = [search.modelled_usd(plan) for plan in plans]
        self._centre = plans[int(np.argmin(costs))]
        self._centre_usd = min(costs)
        search.raise_bound()

    def _last_pass(self) -> None:
        """Run the centre on every day, so that a stopped solve has an upper bound."""
        self._workers.deadline = None
        try:
            self._report_progress("stopping: the best plan is run on every day first")
            self._full_pass(refine=False)
        except KeyboardInterrupt:
            return
        self._store(force=True)

    def _reconsider_limits(self, pass_gap: float) -> None:
        """Where the centre misses a limit: aim inside it, raise its ceiling, or give it up."""
        search = self._search
        if search.bound is None or not (search.excess.any() or search.has_margins):
            return
        at_ceiling = (search.excess > 0) & (
            search.bound.limit_prices > 0.99 * search.passes.ceilings
        )
        # Far from the optimum, a limit that is violated may still be one that can be kept.
        sure = search.passes.ceilings * search.excess > self._centre_usd - search.bound.usd
        hopeless = at_ceiling & (sure | (pass_gap <= self._goal))
        if (hopeless & ~search.passes.optional).any():
            self._raises += 1
            if self._raises > _MOST_RAISES:
                raise InfeasibleError("No plan meets the requirements.")
        search.change_limits(hopeless)
        if hopeless.any():
            self._centre_usd = np.inf
            self._attempt(np.asarray(self._centre))
        else:
            self._recentre()

    def _nearest(self, centre: np.ndarray, level_usd: float) -> np.ndarray:
        search = self._search
        plan = search.master.nearest(centre, level_usd, self._scale)
        if plan is None and search.bound is None:
            search.raise_bound()
        if plan is None and search.bound is None:
            raise NoPlanError("HiGHS could not solve the master problem. Try the method 'whole'.")
        return search.bound.plan if plan is None and search.bound else np.asarray(plan)

    def _report_progress(self, note: str) -> None:
        best = self._best()
        upper = best.usd if best and not best.misses_limits else np.inf
        self._report(self._rounds, upper, self._search.lower_usd, note)

    def _end_round(self, note: str = "") -> None:
        self._rounds += 1
        search = self._search
        guess = relative_gap(self._centre_usd, search.lower_usd)
        if (search.has_groups or search.slack_penalty) and guess < min(search.gap, 1.0):
            note = f"estimated gap {guess:.4%}"
            note += f" on {len(search.groups)} groups of days" * search.has_groups
        self._report_progress(note)
        if self._checkpoint and time.monotonic() > self._next_save:
            # What later solves recall must not depend on when the clock had this one saved.
            self._store(force=True, memory=memories.copy_of(self._memory))

    def _store(self, *, force: bool, memory: memories.Memory | None = None) -> None:
        """Put the cut pool in a memory, by default the solve's. `force` saves a checkpoint."""
        memory = memory or self._memory
        if not self._remembers:
            return
        search = self._search
        started = time.monotonic()
        plan = self._centre if np.isfinite(self._centre_usd) else None
        memories.remember(memory, search.split, search.cut_pool(), search.passes.runner.bases, plan)
        if force and self._checkpoint:
            feasible = self._inner.columns(search.split) if self._inner else None
            barrier = memories.BarrierState(self._iterates, feasible)
            try:
                memories.save(memory, barrier, self._checkpoint, self._model)
            except OSError as error:
                # A full disk must not cost the solve itself.
                text = f"The checkpoint {self._checkpoint} cannot be written: {error.strerror}."
                warnings.warn(text, LargeLoadsWarning, stacklevel=2)
            # A large checkpoint is written less often, so that it takes little of the run.
            wait = _CHECKPOINT_SECONDS * max(1.0, 2 * (time.monotonic() - started))
            self._next_save = time.monotonic() + wait
