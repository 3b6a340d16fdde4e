"""The state of a decomposed solve: its cuts, its best plan and its bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_largeloads.solver.block import Cut
from pypsa_largeloads.solver.day import Answer
from pypsa_largeloads.solver.master import Bound, Master
from pypsa_largeloads.solver.outcome import relative_gap
from pypsa_largeloads.solver.planning import Planning
from pypsa_largeloads.solver.split import Split
from pypsa_largeloads.solver.workers import StationsLost, Workers


@dataclass(frozen=True)
class Candidate:
    """A plan with a dispatch for every day, and what they cost together."""

    plan: np.ndarray
    dispatch: list[np.ndarray]
    usd: float


class Search:
    """Tries plans on the days, and keeps what that teaches."""

    def __init__(self, split: Split, workers: Workers) -> None:
        self.split, self._workers = split, workers
        self.planning = Planning(split)
        self.master = Master(self.planning, split.days)
        self.best: Candidate | None = None
        self.bound: Bound | None = None
        self._answers: dict[int, tuple[np.ndarray, Answer]] = {}

    @property
    def upper_usd(self) -> float:
        """The cost of the best plan."""
        return self.best.usd if self.best else np.inf

    @property
    def lower_usd(self) -> float:
        """What no plan can cost less than."""
        return self.bound.usd if self.bound else -np.inf

    @property
    def gap(self) -> float:
        """The relative gap between the bounds."""
        return relative_gap(self.upper_usd, self.lower_usd)

    def learn(self, cuts: list[tuple[int, Cut]]) -> None:
        """Add cuts, and raise the lower bound."""
        self.master.add(cuts)
        self.bound = self.master.bound() or self.bound

    def floor_cuts(self) -> list[tuple[int, Cut]]:
        """The cuts of zero prices: no day costs less than its cheapest use of each column."""
        blocks = [day.block for day in self.split.days]
        cuts = [b.cut(np.zeros(len(b.row_low)), np.zeros(len(b.core))) for b in blocks]
        return [(number, cut) for number, cut in enumerate(cuts) if cut is not None]

    def attempt(self, plan: np.ndarray, near: Sequence[tuple[int, Cut]] = ()) -> int:
        """Run every day whose capacities moved, and return how many did.

        Of the cuts made `near` this plan, each day's highest helps it to start.
        """
        plan = self.planning.cheapest_like(plan)
        links = {number: plan[day.links] for number, day in enumerate(self.split.days)}
        ranked = sorted(near, key=lambda pair: pair[1].constant + pair[1].slope @ links[pair[0]])
        hints = {number: cut.duals for number, cut in ranked if not cut.feasibility}
        calls = {
            number: (own, hints.get(number))
            for number, own in links.items()
            if number not in self._answers
            or np.abs(own - self._answers[number][0]).max(initial=0) > 1e-10 * self.planning.unit
        }
        while True:
            try:
                answers: dict[int, Answer] = self._workers.call("solve", calls)
                break
            except StationsLost:
                continue
        self._answers |= {number: (links[number], answer) for number, answer in answers.items()}
        tried = self.candidate(plan, {})
        if tried and tried.usd < self.upper_usd:
            self.best = tried
        self.learn([(number, answer.cut) for number, answer in answers.items()])
        return len(answers)

    def candidate(self, plan: np.ndarray, dispatch: dict[int, np.ndarray]) -> Candidate | None:
        """A plan with this dispatch, or else a day's last. None if a day has neither."""
        days, usd = [], float(self.split.master.cost @ plan)
        for number, day in enumerate(self.split.days):
            own = dispatch.get(number, self._answers[number][1].dispatch)
            if own is None:
                return None
            days.append(own)
            usd += day.weight * float(day.block.cost @ own)
        return Candidate(plan, days, usd)

    def primal(self, candidate: Candidate) -> np.ndarray:
        """The value of every column of the split model."""
        x = np.zeros(len(self.split.lp.cost))
        x[self.split.master_columns] = candidate.plan
        for day, dispatch in zip(self.split.days, candidate.dispatch, strict=True):
            x[day.columns] = dispatch
        return x

    def candidate_at(self, x: np.ndarray) -> Candidate:
        """The inverse of `primal`."""
        split = self.split
        dispatch = [x[day.columns] for day in split.days]
        return Candidate(x[split.master_columns], dispatch, float(split.lp.cost @ x))

    def duals(self, plan: np.ndarray) -> np.ndarray:
        """The duals that prove the lower bound, for every row of the split model.

        A day's own duals at the final plan are not the whole model's: where capacity just
        suffices, any price between fuel cost and shortage is optimal for the day. Mixing the
        cuts' duals by the master's multipliers gives the prices at which investments break even.
        """
        split = self.split
        y = np.zeros(len(split.lp.row_low))
        if self.bound is None:
            return y * np.nan
        y[split.master_rows] = self.bound.row_duals
        for number, cut, multiplier in self.bound.cut_duals:
            y[split.days[number].rows] += multiplier * cut.duals.astype(float)
        for day in split.days:
            block = day.block
            reduced_cost = day.weight * block.cost - y[day.rows] @ block.matrix
            pressures = block.limit_duals(reduced_cost, plan[day.links])
            for limits, pressure in zip((block.upper, block.lower), pressures, strict=True):
                from_row = limits.source_row >= 0
                y[limits.source_row[from_row]] += (pressure / limits.source_coeff)[from_row]
        return y
