"""The state of a decomposed solve: its cut pool, its incumbent and its bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pypsa_largeloads.solver.benders import partition
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.benders.master import Bound, GroupCut, Master
from pypsa_largeloads.solver.benders.memory import twins
from pypsa_largeloads.solver.benders.recourse import Recourse
from pypsa_largeloads.solver.benders.schedule import (
    Dispatch,
    Pass,
    Scheduled,
    choose_levels,
    cuts_of,
)
from pypsa_largeloads.solver.benders.slack_penalty import SlackPenalty
from pypsa_largeloads.solver.benders.solution import Candidate, Proof
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.block import Cut
from pypsa_largeloads.solver.days.engine import Answer
from pypsa_largeloads.solver.days.levels import LevelPrices
from pypsa_largeloads.solver.days.limit_prices import within_limits
from pypsa_largeloads.solver.days.runner import Group, Request, Runner
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.outcome import relative_gap
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Workers

# The shares of the goal that a day's answer, the combined passes, and the margins may each lose.
_DAY_SLACK = 0.1
_COMBINATION_SLACK = 0.1
_MARGIN = 0.15
# The storage levels of a plan may lose this share of the goal, or else the second share of what
# the plan is known to cost above the bound.
_LEVEL_SLACK = 0.3
_LEVEL_SHARE_OF_GAP = 0.5
# The most steps toward those levels, in a round and in a full pass.
_ROUND_STEPS = 1
_PASS_STEPS = 30
# The widest margin, as a share of its limit.
_WIDEST_MARGIN = 0.05
# At its ceiling, a limit's price makes a column this many times dearer than the dearest. The
# ceiling is raised by the second factor if that does not keep the limit.
_CEILING = 200.0
_RAISE = 50.0
# New groups' cuts are summed from this many earlier full passes too.
_KEPT_PASSES = 3
# In units of a typical flow: capacities that differ by less give a day the same dispatch.
_SAME_CAPACITY = 1e-7


@dataclass(frozen=True)
class Trial:
    """The result of one round on the groups."""

    plan: np.ndarray
    usd: float
    """Its cost, as the groups model it."""
    moved: int
    """How many groups had to be run."""
    excess: np.ndarray
    unpaid_usd: float = 0.0
    """The cost of building the capacity slack that was used, less its penalty."""


class Search:
    """Solves the subproblems under trial plans, and keeps their cuts and the best plan."""

    def __init__(
        self,
        split: Split,
        workers: Workers,
        goal: float,
        optional_limits: Mapping[int, float],
        keep_duals: bool,
    ) -> None:
        """Without `keep_duals`, cuts are a tenth of the size, but give no hourly prices."""
        self.split = split
        self._goal = goal
        self._keep_duals = keep_duals
        self.runner = Runner(split, workers)
        self.planning = Planning(split)
        self.master = Master(self.planning, split)
        self._twins = twins(split) if split.scenarios else [[] for _ in split.parametrics]
        self.slack_penalty: SlackPenalty | None = None
        """If there is one, the days of a round have slack on the branches' ratings."""
        self.groups: list[Group] = []
        self.best: Candidate | None = None
        self.nearest_miss: Candidate | None = None
        """The best plan that misses only optional limits, for a run that stops with no other."""
        self.bound: Bound | None = None
        self.lower_usd = -np.inf
        """What no plan can cost less than."""
        self._answers: dict[Group, tuple[Request, Answer]] = {}
        self._last_dispatch: dict[int, np.ndarray] = {}
        """That of some days, as long as their answers stand."""
        self._passes: list[list[Cut]] = []
        self._miss_usd = np.inf

        usage = split.largest_usage()
        self._uses = usage > 0
        self.ceilings = _CEILING * 1024 / np.where(self._uses.any(axis=0), usage.max(axis=0), 1.0)
        """The highest price of each limit. A plan that misses a limit is charged this for it."""
        self.optional = np.isin(split.limits.rows, list(optional_limits))
        self.ceilings[self.optional] = [
            optional_limits[r] for r in split.limits.rows[self.optional]
        ]
        self.excess = np.zeros(len(self.ceilings))
        """By how much the plan in hand misses each limit."""
        self._margins, self._prices = self.excess.copy(), self.excess.copy()
        self._lifted = np.zeros(len(self.ceilings), dtype=bool)

    def start_from(self, cuts: list[GroupCut], bases: Mapping[Group, Basis]) -> None:
        """Make the first groups, and take in earlier solves' cuts and bases for these days."""
        cuts = [pair for pair in cuts if pair[1].duals.size or not self._keep_duals]
        self.groups = partition.first_groups(self.split, [group for group, _ in cuts])
        self.runner.bases.update(bases)
        self.master.add(self._floor_cuts())
        self.master.add(self._lean(cuts))

    def cut_pool(self) -> list[GroupCut]:
        """The cuts that are worth keeping for another solve."""
        return [pair for pair in self.master.cuts if pair[1].slope.any() or pair[1].constant]

    def proof(self) -> Proof:
        """The lower bound and its duals."""
        return Proof(self.lower_usd, self.bound, self._keep_duals)

    @property
    def upper_usd(self) -> float:
        """The cost of the best plan."""
        return self.best.usd if self.best else np.inf

    @property
    def gap(self) -> float:
        """The relative gap between the bounds."""
        return relative_gap(self.upper_usd, self.lower_usd)

    @property
    def has_groups(self) -> bool:
        """Whether a round leaves out some days."""
        return len(self.groups) < len(self.split.days)

    @property
    def has_margins(self) -> bool:
        """Whether the rounds aim inside some limit."""
        return bool(self._margins.any())

    @property
    def is_inexact(self) -> bool:
        """Whether a round does not give a plan's true cost."""
        return self.has_groups or self.has_margins or bool(self.slack_penalty or self.split.levels)

    def modelled_usd(self, plan: np.ndarray) -> float:
        """The least that the cuts allow a plan's capacities to cost."""
        return Recourse(self.master, plan).cheapest().usd

    def add_cuts(self, cuts: list[GroupCut]) -> None:
        """Add cuts, to the days that they are from and to the same days of other scenarios."""
        shared = dict[tuple[Group, int], GroupCut]()
        for group, cut in cuts:
            others = [] if cut.prices.any() else self._twins[self.split.parametric_of[group[0]]]
            for offset in (0, *others):
                moved = tuple(day + offset for day in group)
                # Scenarios that asked the same of a day have the very same cut.
                shared[moved, id(cut)] = moved, cut
        self.master.add(self._lean(list(shared.values())))

    def _lean(self, cuts: list[GroupCut]) -> list[GroupCut]:
        if self._keep_duals:
            return cuts
        return [(group, replace(cut, duals=cut.duals[:0].copy())) for group, cut in cuts]

    def raise_bound(self) -> None:
        """Solve the master for the lower bound."""
        bound = self.master.bound()
        if bound is not None:
            self.bound = bound
            proven = bound.usd - bound.limit_prices @ self._margins
            self.lower_usd = max(self.lower_usd, proven)

    def _floor_cuts(self) -> list[GroupCut]:
        """The cuts of zero prices: no day costs less than its cheapest use of each column."""
        cuts = []
        for group in self.groups:
            days = [self.split.days[day] for day in group]
            block = days[0].parametric.block([d.member for d in days], [d.weight for d in days])
            cuts.append((group, block.cut(np.zeros(len(block.row_low)), np.zeros(len(block.core)))))
        return [(group, cut) for group, cut in cuts if cut is not None]

    def attempt(self, plan: np.ndarray) -> Trial:
        """Solve each group's mean day under a plan, and build the capacity slack that they use."""
        gap = min(self.gap, 0.02)
        if self.split.levels:
            scheduled = self._schedule(plan, self.groups, self._margins, gap, _ROUND_STEPS)
            run = scheduled.best
            self.add_cuts([cut for answers in scheduled.passes for cut in cuts_of(answers)])
            if not self.has_groups:
                self._judge(run)
            return Trial(run.plan, scheduled.lower_usd, len(run.cuts), run.combination.excess)
        run = self._run(plan, self.groups, self._margins, gap, self.slack_penalty)
        combination, passes, new = run.combination, run.passes, run.cuts
        self.add_cuts(new)
        if not self.is_inexact:
            return Trial(plan, self._judge(run), len(new), combination.excess)
        if not self.slack_penalty:
            return Trial(plan, self.modelled_usd(plan), len(new), combination.excess)
        slack_mw = [
            (
                self.split.days[request.group[0]].linking[request.capacity_slack.linking],
                answer.slack_mw,
            )
            for own in passes
            for request, answer in own
            if request.capacity_slack and len(answer.slack_mw)
        ]
        built = self.slack_penalty.build(plan, slack_mw)
        if built is None:
            self.slack_penalty = None
            return self.attempt(plan)
        usd = self.split.total_usd(built, combination.day_usd)
        unpaid = usd - self.modelled_usd(plan) if np.isfinite(usd) else 0.0
        return Trial(built, usd, len(new), combination.excess, unpaid)

    def verify(self, plan: np.ndarray, callback: Callable[[float], None], *, refine: bool) -> None:
        """Solve every day, for an upper bound and summed cuts. `refine` also splits groups."""
        days: list[Group] = [(day,) for day in range(len(self.split.days))]
        if self.split.levels:
            scheduled = self._schedule(plan, days, 0.0 * self._margins, 0.0, _PASS_STEPS, callback)
            run, passes = scheduled.best, scheduled.passes
        else:
            run = self._run(plan, days, 0.0 * self._margins, 0.0, None, callback)
            passes = run.passes
        self._judge(run)
        self.excess = run.combination.excess
        cuts = [[answer.cut for _, answer in own] for own in passes]
        before = set(self.groups)
        if refine:
            # The pass at the highest prices shows best which days use up a limit.
            dearest = max(run.passes, key=lambda own: sum(a.cut.prices.sum() for _, a in own))
            self.groups = partition.refine(self.groups, self._worth([a.cut for _, a in dearest]))
        fresh = [group for group in self.groups if group not in before]
        self.add_cuts([cut for own in self._passes for cut in self._sum(own, fresh)])
        self.add_cuts([cut for own in cuts for cut in self._sum(own, self.groups)])
        self._passes = [*self._passes, cuts[-1]][-_KEPT_PASSES:]
        for group in before.difference(self.groups):
            self._answers.pop(group, None)
            self.runner.bases.pop(group, None)
        for group in fresh:
            self.runner.bases.setdefault(group, self.runner.bases.get(group[:1], b""))
        self.raise_bound()

    def change_limits(self, hopeless: np.ndarray) -> None:
        """Lift or raise the ceiling of the `hopeless` limits, and aim inside violated others."""
        assert self.bound is not None
        self.ceilings[hopeless & ~self.optional] *= _RAISE
        if (hopeless & self.optional).any():
            self._lifted |= hopeless & self.optional
            self.ceilings[self._lifted] = 0.0
            self.lower_usd = -np.inf
            self._miss_usd = np.inf
            self.master.set_margins(np.where(self._lifted, -np.inf, self._margins))
            self.raise_bound()
        # Steps near a limit from outside, so without a margin no plan would ever keep it.
        prices = self.bound.limit_prices
        aimed = (self.excess > 0) | (self._margins > 0)
        aimed &= ~self._lifted
        usd = _MARGIN * self._goal * abs(self.bound.usd) / max(int(aimed.sum()), 1)
        widest = _WIDEST_MARGIN * np.abs(self.split.limits.most)
        self._margins = np.where(aimed, np.minimum(widest, usd / np.maximum(prices, 1e-12)), 0.0)
        self.master.set_margins(np.where(self._lifted, -np.inf, self._margins))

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
            if step > _SAME_CAPACITY * self.planning.unit:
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

    def _worth(self, cuts: list[Cut]) -> list[np.ndarray]:
        """Each day's slopes on the capacities and levels that can move, to cluster the days by."""
        points = []
        for day, cut in zip(self.split.days, cuts, strict=True):
            moves = self.planning.position[day.linking] >= 0
            slope = cut.slope.copy()
            # A MW for a day is 24 MWh of a level, of which there are two.
            slope[day.block.levels.linking] *= 24 / np.sqrt(2)
            moves[day.block.levels.linking] = True
            points.append(day.weight * slope[moves] * (1e6 if cut.feasibility else 1.0))
        return points

    def _sum(self, cuts: list[Cut], groups: Sequence[Group]) -> list[GroupCut]:
        """Each group's cut as the weighted mean of its days' own."""
        found: list[GroupCut] = []
        for group in groups:
            own = [cuts[day] for day in group]
            weights = self.split.weights[list(group)]
            infeasible = [((day,), cuts[day]) for day in group if cuts[day].feasibility]
            if infeasible or len(group) == 1:
                found += infeasible or [(group, own[0])]
                continue
            constant, slope = (
                np.average([getattr(cut, part) for cut in own], axis=0, weights=weights)
                for part in ("constant", "slope")
            )
            duals = np.array([cut.duals for cut in own])
            levels = self.split.days[group[0]].block.levels.linking
            by_day = np.array([cut.slope[levels] for cut in own])
            found.append((group, Cut(float(constant), slope, duals, False, own[0].prices, by_day)))
        return found

    def _judge(self, run: Dispatch) -> float:
        """Keep a plan that was run on every day if it is the best. Returns its cost with excess."""
        plan, combination, passes = run.plan, run.combination, run.passes
        usd = self.split.total_usd(plan, combination.day_usd)
        charged = run.usd
        requests = [
            (float(share), replace(request, start=answer.vertex))
            for shares, own in zip(combination.shares, passes, strict=True)
            for share, (request, answer) in zip(shares, own, strict=True)
            if share > 0
        ]
        if not combination.excess.any() and usd < self.upper_usd:
            self.best = Candidate(plan, usd, combination.day_usd, requests)
        elif not combination.excess[~self.optional].any() and charged < self._miss_usd:
            self.nearest_miss = Candidate(
                plan, usd, combination.day_usd, requests, misses_limits=True
            )
            self._miss_usd = charged
        return charged

    def _schedule(
        self,
        plan: np.ndarray,
        groups: Sequence[Group],
        margins: np.ndarray,
        gap: float,
        most_steps: int,
        callback: Callable[[float], None] = lambda _: None,
    ) -> Scheduled:
        """The groups' cheapest dispatch at a plan's capacities, over all storage levels."""

        def tolerance_usd(usd: float) -> float:
            to_goal = self.lower_usd + self._goal * min(abs(self.lower_usd), abs(usd)) - usd
            share_of_gap = _LEVEL_SHARE_OF_GAP * (usd - self.lower_usd)
            return max(_LEVEL_SLACK * self._goal * abs(usd), share_of_gap, to_goal)

        scheduled = choose_levels(
            Recourse(self.master, plan),
            groups,
            lambda start, gradient: self._price(start, groups, gradient, callback),
            lambda levels: self._run(levels, groups, margins, gap, None, callback),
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

    def _run(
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
        combination = replace(combination, excess=combination.excess * ~self._lifted)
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
        return step > 1e-10 * self.planning.unit or not np.array_equal(request.prices, last.prices)
