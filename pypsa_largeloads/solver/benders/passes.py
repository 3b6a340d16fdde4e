"""Passes over some groups of days under one plan, at prices on the yearly limits and levels."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pypsa_largeloads.solver.benders.recourse import Recourse
from pypsa_largeloads.solver.benders.schedule import (
    Dispatch,
    Pass,
    Scheduled,
    choose_levels,
)
from pypsa_largeloads.solver.benders.slack_penalty import SlackPenalty
from pypsa_largeloads.solver.benders.solution import Candidate
from pypsa_largeloads.solver.days.engine import Answer
from pypsa_largeloads.solver.days.levels import LevelPrices
from pypsa_largeloads.solver.days.limit_prices import within_limits
from pypsa_largeloads.solver.days.runner import Group, Request, Runner
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Workers

# The shares of the goal that a day's answer and the combined passes may each lose.
_DAY_SLACK = 0.1
_COMBINATION_SLACK = 0.1
# The storage levels of a plan may lose this share of the goal, or else the second share of what
# the plan is known to cost above the bound.
_LEVEL_SLACK = 0.3
_LEVEL_SHARE_OF_GAP = 0.5
# At its ceiling, a limit's price makes a column this many times dearer than the dearest.
_CEILING = 200.0
# In units of a typical flow: capacities that differ by less give a day the same dispatch.
_SAME_CAPACITY = 1e-7


class Passes:
    """Runs the subproblems, but not those whose last answer still stands."""

    def __init__(
        self,
        split: Split,
        workers: Workers,
        unit: float,
        goal: float,
        optional_limits: Mapping[int, float],
        keep_duals: bool,
    ) -> None:
        """`unit` is a typical flow in MW, and `goal` the gap that the solve is to reach."""
        self.split = split
        self.runner = Runner(split, workers)
        self._unit = unit
        self._goal = goal
        self._keep_duals = keep_duals
        self._answers: dict[Group, tuple[Request, Answer]] = {}
        self._last_dispatch: dict[int, np.ndarray] = {}
        """That of some days, as long as their answers stand."""
        usage = split.largest_usage()
        self._uses = usage > 0
        self.ceilings = _CEILING * 1024 / np.where(self._uses.any(axis=0), usage.max(axis=0), 1.0)
        """The highest price of each limit. A plan that misses a limit is charged this for it."""
        self.optional = np.isin(split.limits.rows, list(optional_limits))
        self.ceilings[self.optional] = [
            optional_limits[r] for r in split.limits.rows[self.optional]
        ]
        self.lifted = np.zeros(len(self.ceilings), dtype=bool)
        """The optional limits that have been given up."""
        self._prices = np.zeros(len(self.ceilings))

    def forget(self, group: Group) -> None:
        """Drop the answer and the basis of a group that has been split."""
        self._answers.pop(group, None)
        self.runner.bases.pop(group, None)

    def candidate(self, plan: np.ndarray, given: Mapping[int, np.ndarray]) -> Candidate | None:
        """A plan with this dispatch, and the other days' last. None if one of those has none.

        The other days must have been run last at this plan's capacities.
        """
        split = self.split
        others = sorted(set(range(len(split.days))).difference(given))
        requests = []
        for number in others:
            if (number,) not in self._answers:
                return None
            request, answer = self._answers[number,]
            step = np.abs(request.linking - plan[split.days[number].linking]).max(initial=0.0)
            if step > _SAME_CAPACITY * self._unit:
                return None
            if number not in self._last_dispatch:
                requests.append(replace(request, start=answer.vertex))
        for batch in self.runner.run(DayWorker.dispatch, requests, np.inf):
            for request, solved in batch:
                (number,) = request.group
                if solved is None:
                    return None
                self._last_dispatch[number] = solved.x * split.days[number].block.unit
        return Candidate.of(split, plan, {**given, **{k: self._last_dispatch[k] for k in others}})

    def schedule(
        self,
        recourse: Recourse,
        lower_usd: float,
        groups: Sequence[Group],
        margins: np.ndarray,
        gap: float,
        most_steps: int,
        callback: Callable[[float], None] = lambda _: None,
    ) -> Scheduled:
        """The groups' cheapest dispatch at the capacities of `recourse`, over all levels."""

        def tolerance_usd(usd: float) -> float:
            to_goal = lower_usd + self._goal * min(abs(lower_usd), abs(usd)) - usd
            share_of_gap = _LEVEL_SHARE_OF_GAP * (usd - lower_usd)
            return max(_LEVEL_SLACK * self._goal * abs(usd), share_of_gap, to_goal)

        scheduled = choose_levels(
            recourse,
            groups,
            lambda start, gradient: self._price(start, groups, gradient, callback),
            lambda levels: self.run(levels, groups, margins, gap, None, callback),
            tolerance_usd,
            most_steps,
        )

        # The days' prices are read at the water values, so the requests keep those.
        def valued(request: Request) -> Request:
            prices = self._level_prices(request.group, scheduled.gradient, 0.0)
            return replace(request, level_prices=prices)

        passes = [[(valued(r), answer) for r, answer in each] for each in scheduled.best.passes]
        return replace(scheduled, best=replace(scheduled.best, passes=passes))

    def _level_prices(
        self, group: Group, gradient: np.ndarray, spread: float
    ) -> LevelPrices | None:
        mean = self.split.mean(gradient, group)
        return LevelPrices(mean, spread) if mean.size else None

    def _price(
        self,
        plan: np.ndarray,
        groups: Sequence[Group],
        gradient: np.ndarray,
        callback: Callable[[float], None],
    ) -> Pass:
        """Each group's answer when it may choose its own levels, at the slopes `gradient`."""
        spread = _DAY_SLACK * self._goal
        requests = [
            replace(request, level_prices=self._level_prices(request.group, gradient, spread))
            for request in self._requests(plan, groups, np.minimum(self._prices, self.ceilings))
        ]
        answers = {request.group: answer for request, answer in self._solve(requests, callback)}
        return [(request, answers[request.group]) for request in requests]

    def _requests(
        self, plan: np.ndarray, groups: Sequence[Group], prices: np.ndarray
    ) -> list[Request]:
        """Each group's mean day at its mean levels, with `prices` on the limits that it uses."""
        split = self.split
        shared = [plan[day.linking] for day in split.first_days]
        levels = plan[split.levels.columns]
        requests = []
        for group in groups:
            parametric = split.parametric_of[group[0]]
            linking = shared[parametric]
            if len(marks := split.days[group[0]].block.levels):
                linking = linking.copy()
                linking[marks.linking] = split.mean(levels, group)
            requests.append(Request(group, linking, prices * self._uses[parametric]))
        return requests

    def _solve(
        self, requests: Sequence[Request], callback: Callable[[float], None]
    ) -> Iterator[tuple[Request, Answer]]:
        done = 0
        for batch in self.runner.run(DayWorker.solve, requests, _DAY_SLACK * self._goal):
            for request, answer in batch:
                if not self._keep_duals:
                    answer = replace(answer, cut=replace(answer.cut, duals=np.zeros(0)))
                yield request, answer
            done += len(batch)
            callback(done / len(requests))

    def run(
        self,
        plan: np.ndarray,
        groups: Sequence[Group],
        margins: np.ndarray,
        gap: float,
        slack_penalty: SlackPenalty | None,
        callback: Callable[[float], None] = lambda _: None,
    ) -> Dispatch:
        """The groups' cheapest dispatch at a plan's capacities and levels.

        Limits are shared out to within a part of `gap`, or of the goal if that is wider.
        """
        split = self.split
        passes = []
        new = []
        weights = np.array([split.weights[list(group)].sum() for group in groups])
        capacity_slacks = [
            slack_penalty.for_day(split.days[group[0]], weight, plan) if slack_penalty else None
            for group, weight in zip(groups, weights, strict=True)
        ]

        def one_pass(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            wanted = zip(self._requests(plan, groups, prices), capacity_slacks, strict=True)
            requests = [
                replace(request, capacity_slack=capacity_slack)
                for request, capacity_slack in wanted
            ]
            for request, answer in self._solve([*filter(self._moved, requests)], callback):
                self._answers[request.group] = request, answer
                self._last_dispatch.pop(request.group[0], None)
                new.append((request.group, answer.cut))
            passes.append([self._answers[group] for group in groups])
            answers = [answer for _, answer in passes[-1]]
            usage = np.array([answer.usage for answer in answers])
            return weights * [answer.cost for answer in answers], weights[:, None] * usage

        allowed = split.limits.most - split.limits.matrix @ plan - margins
        prices = np.minimum(self._prices, self.ceilings)
        slack = _COMBINATION_SLACK * max(self._goal, gap)
        combination = within_limits(one_pass, allowed, self.ceilings, prices, slack)
        self._prices = combination.prices
        combination = replace(combination, excess=combination.excess * ~self.lifted)
        by_day = np.bincount([group[0] for group in groups], combination.day_usd, len(split.days))
        usd = split.total_usd(plan, by_day) + self.ceilings @ combination.excess
        return Dispatch(plan, float(usd), combination, passes, new)

    def _moved(self, request: Request) -> bool:
        if request.group not in self._answers:
            return True
        last = self._answers[request.group][0]
        now, before = (
            r.capacity_slack.prices if r.capacity_slack else np.zeros(0) for r in (request, last)
        )
        if not np.array_equal(now, before):
            return True
        step = np.abs(request.linking - last.linking).max(initial=0.0)
        return step > 1e-10 * self._unit or not np.array_equal(request.prices, last.prices)
