"""Find a near-optimal plan and prices by an interior-point method that is split by day.

Cuts tell the master only slopes, so at a tight gap Benders needs hundreds of rounds to place a few
dozen plants among hundreds of sites. A Newton step has the curvature too. Nothing here is trusted:
the prices count only through the cuts that they prove, and the plan is run again by simplex.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.days.block import Cut
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.interior_point import barrier_form, newton
from pypsa_largeloads.solver.interior_point.barrier_part import ROW_FLOOR, Call, Iterate, Part
from pypsa_largeloads.solver.interior_point.skyline import Skyline
from pypsa_largeloads.solver.interior_point.stand_ins import stand_ins
from pypsa_largeloads.solver.interior_point.step_length import Direction, best_shares, longest
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Workers

# Keys beside the days' numbers.
_MASTER = -1
_CLOSED = -2

# Past these sizes an iteration costs more than many rounds of cuts.
_MOST_LINKS = 12_000
_MOST_JOINT_LINKS = 30_000
_MOST_FLOPS_A_DAY = 1e12

# Rows that join scenarios depend on each other. At the usual floor, rounding would swamp the step.
_JOINT_ROW_FLOOR = 1e-8
# The products of a joint master are kept this much larger, or its prices cut every step short.
_JOINT_WEIGHT = 4.0

# A decision may be closed if it is below this many typical flows, and has shrunk with the gap
# since that was this many times larger.
_SMALL = 0.04
_GAP_RATIO = 3.0

# In units of a typical flow: rows that are violated by less count as met.
_EXACT = 1e-7

# A step to the first of a million limits is a short one, and the shorter the more days there are.
# So a relaxed ratio test lets this share of the slacks cross zero, and as many of the prices.
_RELAXED_SHARE = 6e-5
# Within this gap the prices should prove a cut for every day. If not, none crosses zero again.
_PROVING_GAP = 0.01
# With scenarios, the master's many prices may cross zero too, down to this gap.
_STRICT_MASTER_GAP = 0.02

_FIRST_PRODUCT = 100.0
_TO_BOUNDARY = 0.95
_TO_FEASIBLE = 0.6
_MOST_CENTRING = 0.5

# A few days, such as those with a shortage, cut every step short. Their products are kept larger
# than the others', by a factor that follows their strain and fades back towards one.
_BOOST_GAIN = 0.8
_BOOST_MEMORY = 0.93
_MOST_BOOST = 30.0

# A corrector costs a tenth of a factorisation, and is weighted by whichever share steps furthest.
_CORRECTORS = 12
_SHARES = np.array([0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])


def can_factor(linking: int, scenarios: int) -> bool:
    """Whether the master's matrix, which is dense within each scenario, is small enough."""
    return linking**2 <= scenarios * _MOST_LINKS**2 and linking <= _MOST_JOINT_LINKS


class Barrier:
    """Mehrotra's predictor-corrector method, with Colombo and Gondzio's weighted correctors."""

    def __init__(self, split: Split, workers: Workers) -> None:
        self._split = split
        self._workers = workers
        self._closed = np.zeros(len(split.master.cost), dtype=bool)
        self._planning = widest = Planning(split, self._closed)
        self._is_joint = widest.is_joint
        self._stand_in = stand_ins(split, widest)
        weights = np.bincount(self._stand_in, split.weights, len(split.days))
        # A day that no decision can reach, such as one in the first year, stays out.
        self._days = {
            number: replace(day, weight=weights[number])
            for number, day in enumerate(split.days)
            if self._stand_in[number] == number and (widest.position[day.linking] >= 0).any()
        }
        self._links: dict[int, np.ndarray] = {}
        self._pending: list[Call] = []
        self._sizes: list[tuple[float, np.ndarray]] = []
        self._may_relax_duals = True
        self._has_relaxed = False
        self.gap = self.priced = np.inf
        """Over the cost: the sum of s * p, and what all that is violated costs at its prices."""
        self.infeasibility = np.inf
        """The most by which a row is violated."""

    def open(self, saved: dict[int, Iterate] | None = None) -> bool:
        """Set up every part, at the start or where `save` left it. False if that would not pay."""
        self._closed = saved[_CLOSED][0] > 0 if saved else np.zeros_like(self._closed)
        self._boost = saved[_CLOSED][1] if saved else np.ones(len(self._split.days) + 1)
        self._planning = Planning(self._split, self._closed)
        self._pending = []
        mix = self._split.scenarios
        linking = len(self._planning.linked)
        if not linking or not can_factor(linking, len(mix.probabilities) if mix else 1):
            return False
        if self._open_parts(inherit=False) > _MOST_FLOPS_A_DAY:
            return False
        if saved:
            self._each(Part.restore, {number: (saved[number],) for number in self._links})
        else:
            self._all(Part.start, _FIRST_PRODUCT)
        self._advance(0.0, 0.0)
        return True

    def _open_parts(self, *, inherit: bool) -> float:
        p = self._planning
        place = np.full(len(p.fixed), -1)
        place[p.linked] = np.arange(len(p.linked))
        setups = {}
        for number, day in self._days.items():
            moves = place[day.linking] >= 0
            self._links[number] = place[day.linking][moves]
            weight = day.weight * p.unit / p.usd
            setups[number] = (p.fixed[day.linking], moves, p.unit, weight, inherit)
        self._links[_MASTER] = np.arange(len(p.joining))
        self._factor = Skyline(len(p.joining))
        terms = (_JOINT_WEIGHT, _JOINT_ROW_FLOOR) if self._is_joint else (1.0, ROW_FLOOR)
        master = Part(barrier_form.of_master(p), *terms)
        if inherit:
            master.inherit(self._master)
        self._master: Part = master
        return max(self._workers.call(DayWorker.open_part, setups).values())

    def close_vanishing(self, least_share: float) -> bool:
        """Hold at zero the small decisions that shrink as the gap does, if there are enough.

        Most sites end unused, and without them an iteration costs a third as much. A mistake here
        costs only time: the cuts still price every site.
        """
        p = self._planning
        plan = self._plan()
        earlier = [(gap, sizes) for gap, sizes in self._sizes if gap >= _GAP_RATIO * self.gap]
        if not earlier:
            return False
        gap, sizes = earlier[-1]
        small = np.zeros_like(self._closed)
        small[p.linked] = plan[p.linked] < _SMALL * p.unit
        small &= self._split.decisions & (p.whole.low == 0)
        closed = self._closed | (small & (plan < sizes * np.sqrt(self.gap / gap)))
        try:
            narrower = Planning(self._split, closed)
        except InfeasibleError:
            return False
        if not 0 < len(narrower.linked) < (1.0 - least_share) * len(p.linked):
            return False
        self._closed = closed
        self._planning = narrower
        self._open_parts(inherit=True)
        self._advance(0.0, 0.0)
        return True

    def close(self) -> None:
        """Free the parts' memory."""
        self._workers.call(DayWorker.close_part, dict.fromkeys(self._days, ()))

    def save(self) -> dict[int, Iterate]:
        """The iterate of every part."""
        return {**self._all(Part.save), _CLOSED: (self._closed.astype(float), self._boost)}

    def read(self) -> tuple[np.ndarray, list[tuple[int, Cut]], dict[int, np.ndarray]]:
        """The plan, the cuts that the prices prove, and the dispatch of each day that took part."""
        read = self._workers.call(DayWorker.read_part, dict.fromkeys(self._days, ()))
        cuts = [(number, cut) for number, (cut, _) in read.items() if cut is not None]
        if len(cuts) < len(read) and self.gap < _PROVING_GAP:
            self._may_relax_duals = False
        dispatch = {day: read[own][1] for day, own in enumerate(self._stand_in) if own in read}
        return self._plan(), cuts, dispatch

    def _plan(self) -> np.ndarray:
        p = self._planning
        linking, own, *_ = self._master.iterate()
        x = np.zeros(len(p.free))
        at = p.position[p.joining]
        x[at], x[np.setdiff1d(np.arange(len(x)), at)] = linking, own[: len(x) - len(at)]
        return p.plan(x)

    def step(self, *, relaxed: bool) -> float:
        """Take one iteration, and return the shorter of its primal and dual step lengths.

        Steps that are `relaxed` are longer, but the iterate does not become feasible.
        """
        allowed = int(_RELAXED_SHARE * self._limits) if relaxed else 0
        self._crossings = (allowed, allowed if self._may_relax_duals else 0)
        self._has_relaxed |= allowed > 0
        self._factorise()
        mean = self._products / self._pairs
        # Closing sites breaks rows, as do relaxed steps, and a gap that shuts first leaves no
        # room to restore them.
        restoring = not allowed and (self._closed.any() or self._has_relaxed)
        held = min(0.1 * self.infeasibility / self.gap, 0.8) if restoring else 0.0
        max_steps = np.minimum(self._newton("predict", held * mean, np.zeros(2), np.ones(1)), 1.0)
        shrink = sum(self._all(Part.products_after, *max_steps).values()) / self._products
        target = max(held, float(np.clip(shrink**3, 1e-3, _MOST_CENTRING))) * mean
        shares = _SHARES[max_steps.prod() <= _SHARES]
        max_steps = self._newton("correct", target - held * mean, max_steps, shares)
        for _ in range(_CORRECTORS):
            if max_steps.min() > 0.9:
                break
            further = np.minimum(2.0 * max_steps + 0.4, 1.0)
            before = max_steps
            max_steps = self._newton("centre", target, further, _SHARES)
            if max_steps.prod() < 1.005 * before.prod():
                break
        steps = np.minimum(_TO_BOUNDARY * max_steps, 1.0)
        self._advance(*steps)
        if self.infeasibility > _EXACT and not allowed:
            self._meet_rows()
        self._sizes.append((self.gap, self._plan()))
        return float(steps.min())

    def _meet_rows(self) -> None:
        """Take a step toward primal feasibility alone, so that an early stop has a plan."""
        max_steps = self._newton("meet", 0.0, np.zeros(2), np.ones(1))[0]
        self._pending.append((Part.shift, (1.0 if max_steps > 1.1 else _TO_FEASIBLE * max_steps,)))
        self._advance(0.0, 0.0)

    def _factorise(self) -> None:
        """Factor every part, and then the sum of their matrices in the links."""
        reduced = self._factor.cleared()
        self._master.factor(reduced)
        calls = dict.fromkeys(self._days, ((Part.factor, ()),))
        for number, matrix in self._workers.call(DayWorker.part, calls).items():
            newton.add_at(reduced, self._links[number], matrix)
        self._factor.factor()

    def _newton(
        self, kind: Direction, product: float, steps: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Add the best of some shares of a Newton step, and return the longest steps after it."""
        right = np.zeros(len(self._planning.joining))
        aims = {number: (kind, product * self._boost[number], *steps) for number in self._links}
        for number, part in self._each(Part.aim, aims).items():
            right[self._links[number]] += part
        dx = self._factor.solve(right)
        if not np.isfinite(dx).all():
            raise np.linalg.LinAlgError("The Newton step is not finite.")
        calls = {number: (dx[at], shares) for number, at in self._links.items()}
        tallies = self._each(Part.direct, calls)
        max_steps = longest(tallies.values(), (0, 0) if kind == "meet" else self._crossings)
        # A price of the master's below zero leaves a site looking cheap, and the bound weak.
        if not self._is_joint or self.gap < _STRICT_MASTER_GAP:
            max_steps[1] = np.minimum(max_steps[1], longest([tallies[_MASTER]])[1])
        chosen, max_steps = best_shares(kind, shares, max_steps)
        self._pending.append((Part.keep, tuple(chosen)))
        return max_steps

    def _advance(self, primal: float, dual: float) -> None:
        by_number = self._all(Part.advance, primal, dual, 0.8 * (1.0 - _TO_BOUNDARY))
        parts = by_number.values()
        self._reweigh({day: by_number[day].strain for day in self._days if by_number[day].strain})
        self._products = sum(part.products for part in parts)
        self._pairs = sum(part.pairs * self._boost[number] for number, part in by_number.items())
        self._limits = sum(part.limits for part in parts)
        cost = sum(part.cost for part in parts) + self._planning.constant_usd / self._planning.usd
        self.gap = self._products / max(abs(cost), 1e-3)
        self.priced = sum(part.priced for part in parts) / max(abs(cost), 1e-3)
        self.infeasibility = max(part.primal for part in parts)

    def _reweigh(self, strains: dict[int, float]) -> None:
        if strains:
            days = list(strains)
            logs = np.log(list(strains.values()))
            gain = np.exp(logs - logs.mean()).clip(0.5, 2.0) ** _BOOST_GAIN
            boost = self._boost.copy()
            boost[days] = (boost[days] ** _BOOST_MEMORY * gain).clip(1 / _MOST_BOOST, _MOST_BOOST)
            self._boost = boost

    def _all(self, method: Callable[..., Any], *arguments: Any) -> dict[int, Any]:
        return self._each(method, dict.fromkeys(self._links, arguments))

    def _each(
        self, method: Callable[..., Any], arguments: dict[int, tuple[Any, ...]]
    ) -> dict[int, Any]:
        calls = {number: (*self._pending, (method, own)) for number, own in arguments.items()}
        self._pending = []
        own = self._master.run(*calls.pop(_MASTER))
        return {**self._workers.call(DayWorker.part, calls), _MASTER: own}
