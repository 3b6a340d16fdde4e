"""The state of a decomposed solve: its cut pool, its incumbent and its bounds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pypsa_largeloads.solver.benders import partition
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.benders.master import Bound, GroupCut, Master
from pypsa_largeloads.solver.benders.memory import twins
from pypsa_largeloads.solver.benders.passes import Passes
from pypsa_largeloads.solver.benders.recourse import Recourse
from pypsa_largeloads.solver.benders.schedule import (
    Dispatch,
    cuts_of,
)
from pypsa_largeloads.solver.benders.slack_penalty import SlackPenalty
from pypsa_largeloads.solver.benders.solution import Candidate, Proof
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.block import Cut
from pypsa_largeloads.solver.days.runner import Group
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.outcome import relative_gap
from pypsa_largeloads.solver.workers.threads import Workers

# The share of the goal that the margins may lose.
_MARGIN = 0.15
# The most steps toward a plan's storage levels, in a round and in a full pass.
_ROUND_STEPS = 1
_PASS_STEPS = 30
# The widest margin, as a share of its limit.
_WIDEST_MARGIN = 0.05
# A limit's ceiling price is raised by this factor if it does not keep the limit.
_RAISE = 50.0
# New groups' cuts are summed from this many earlier full passes too.
_KEPT_PASSES = 3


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
    """Tries plans, and keeps their cuts and the best of them."""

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
        self.planning = Planning(split)
        self.passes = Passes(split, workers, self.planning.unit, goal, optional_limits, keep_duals)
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
        self._earlier_cuts: list[list[Cut]] = []
        self._miss_usd = np.inf

        self.excess = np.zeros(len(self.passes.ceilings))
        """By how much the plan in hand misses each limit."""
        self._margins = self.excess.copy()

    def start_from(self, cuts: list[GroupCut], bases: Mapping[Group, Basis]) -> None:
        """Make the first groups, and take in earlier solves' cuts and bases for these days."""
        cuts = [pair for pair in cuts if pair[1].duals.size or not self._keep_duals]
        self.groups = partition.first_groups(self.split, [group for group, _ in cuts])
        self.passes.runner.bases.update(bases)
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
    def has_finer_groups(self) -> bool:
        """Whether a full pass, perhaps of an earlier solve, has split the first groups."""
        return self.has_groups and len(self.groups) > len(partition.first_groups(self.split))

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
            scheduled = self.passes.schedule(
                Recourse(self.master, plan),
                self.lower_usd,
                self.groups,
                self._margins,
                gap,
                _ROUND_STEPS,
            )
            run = scheduled.best
            self.add_cuts([cut for answers in scheduled.passes for cut in cuts_of(answers)])
            if not self.has_groups:
                self._judge(run)
            return Trial(run.plan, scheduled.lower_usd, len(run.cuts), run.combination.excess)
        run = self.passes.run(plan, self.groups, self._margins, gap, self.slack_penalty)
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
            scheduled = self.passes.schedule(
                Recourse(self.master, plan),
                self.lower_usd,
                days,
                0.0 * self._margins,
                0.0,
                _PASS_STEPS,
                callback,
            )
            run, passes = scheduled.best, scheduled.passes
        else:
            run = self.passes.run(plan, days, 0.0 * self._margins, 0.0, None, callback)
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
        self.add_cuts([cut for own in self._earlier_cuts for cut in self._sum(own, fresh)])
        self.add_cuts([cut for own in cuts for cut in self._sum(own, self.groups)])
        self._earlier_cuts = [*self._earlier_cuts, cuts[-1]][-_KEPT_PASSES:]
        for group in before.difference(self.groups):
            self.passes.forget(group)
        for group in fresh:
            bases = self.passes.runner.bases
            bases.setdefault(group, bases.get(group[:1], b""))
        self.raise_bound()

    def change_limits(self, hopeless: np.ndarray) -> None:
        """Lift or raise the ceiling of the `hopeless` limits, and aim inside violated others."""
        assert self.bound is not None
        passes = self.passes
        passes.ceilings[hopeless & ~passes.optional] *= _RAISE
        if (hopeless & passes.optional).any():
            passes.lifted |= hopeless & passes.optional
            passes.ceilings[passes.lifted] = 0.0
            self.lower_usd = -np.inf
            self._miss_usd = np.inf
            self.master.set_margins(np.where(passes.lifted, -np.inf, self._margins))
            self.raise_bound()
        # Steps near a limit from outside, so without a margin no plan would ever keep it.
        prices = self.bound.limit_prices
        aimed = (self.excess > 0) | (self._margins > 0)
        aimed &= ~passes.lifted
        usd = _MARGIN * self._goal * abs(self.bound.usd) / max(int(aimed.sum()), 1)
        widest = _WIDEST_MARGIN * np.abs(self.split.limits.most)
        self._margins = np.where(aimed, np.minimum(widest, usd / np.maximum(prices, 1e-12)), 0.0)
        self.master.set_margins(np.where(passes.lifted, -np.inf, self._margins))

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
        elif not combination.excess[~self.passes.optional].any() and charged < self._miss_usd:
            self.nearest_miss = Candidate(
                plan, usd, combination.day_usd, requests, misses_limits=True
            )
            self._miss_usd = charged
        return charged
