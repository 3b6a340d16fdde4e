"""What a decomposed solve ends with, and how its dispatch and prices are read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.benders.master import Bound
from pypsa_largeloads.solver.days.runner import Request, Runner
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Workers


@dataclass(frozen=True)
class Candidate:
    """A plan with a dispatch for every day, and what they cost together."""

    plan: np.ndarray
    usd: float
    day_usd: np.ndarray
    requests: Sequence[tuple[float, Request]] = ()
    """A day's dispatch is not kept. It is the sum of these shares of what the requests give."""
    dispatch: Mapping[int, np.ndarray] = field(default_factory=dict)
    """The dispatch of the days that no request gives."""
    misses_limits: bool = False

    @classmethod
    def at(cls, split: Split, x: np.ndarray) -> "Candidate":
        """The inverse of `columns`."""
        dispatch = {number: x[day.columns] for number, day in enumerate(split.days)}
        return cls.of(split, x[split.master_columns], dispatch)

    @classmethod
    def of(cls, split: Split, plan: np.ndarray, dispatch: Mapping[int, np.ndarray]) -> "Candidate":
        """A plan with every day's dispatch."""
        usd = np.array([d.weight * d.block.cost @ dispatch[k] for k, d in enumerate(split.days)])
        return cls(plan, split.total_usd(plan, usd), usd, dispatch=dispatch)

    def columns(self, split: Split) -> np.ndarray:
        """The value of every column of the split model, if every day's dispatch is given."""
        x = np.zeros(len(split.lp.cost))
        x[split.master_columns] = self.plan
        for number, day in enumerate(split.days):
            x[day.columns] = self.dispatch[number]
        return x


@dataclass(frozen=True)
class Proof:
    """The lower bound, and the duals that prove it."""

    lower_usd: float
    bound: Bound | None
    has_day_duals: bool


@dataclass(frozen=True)
class Solution:
    """The best plan found."""

    split: Split
    status: str
    best: Candidate
    proof: Proof
    rounds: int
    continuous_usd: float | None = None
    """If there are whole units, the cost of the best plan that was found without them."""

    def days(
        self, chosen: Sequence[int], workers: Workers
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Some days, each with its dispatch and the duals of its rows, in USD."""
        split = self.split
        wanted = set(chosen)
        parts = [pair for pair in self.best.requests if pair[1].group[0] in wanted]
        x = {day: self.best.dispatch.get(day, 0.0) for day in chosen}
        duals = {day: np.zeros(len(split.days[day].rows)) for day in chosen}
        fixed = [(share, replace(request, level_prices=None)) for share, request in parts]
        priced = []
        for share, request, solved in self._dispatch(fixed, workers):
            (day,) = request.group
            x[day] = x[day] + share * solved.x * split.days[day].block.unit
            if not len(split.days[day].block.levels):
                duals[day] += share * solved.duals * split.weights[day]
        if self.proof.has_day_duals:
            duals = self._proving_duals(wanted)
        else:
            # At fixed levels, a day's prices need not reflect what its water is worth on others.
            priced = [pair for pair in parts if pair[1].level_prices]
        for share, request, solved in self._dispatch(priced, workers):
            duals[request.group[0]] += share * solved.duals * split.weights[request.group[0]]
        for day in chosen:
            yield day, np.asarray(x[day]), duals[day]

    def _dispatch(
        self, parts: Sequence[tuple[float, Request]], workers: Workers
    ) -> Iterator[tuple[float, Request, Solved]]:
        share_of = {id(request): share for share, request in parts}
        # Ties are broken as they were, wherever another choice could use more of a limit.
        slack = np.inf if len(self.split.limits.most) else 0.0
        requests = [request for _, request in parts]
        for batch in Runner(self.split, workers).run(DayWorker.dispatch, requests, slack):
            for request, solved in batch:
                if solved is None:
                    raise NoPlanError("HiGHS could not repeat the dispatch of one day.")
                yield share_of[id(request)], request, solved

    def _proving_duals(self, wanted: set[int]) -> dict[int, np.ndarray]:
        """The days' duals that prove the lower bound.

        A day's own duals at the final plan are not the whole model's: where capacity just
        suffices, any price between fuel cost and shortage is optimal for the day. Mixing the
        cuts' duals by the master's multipliers gives the prices at which investments break even.
        """
        split = self.split
        bound = self.proof.bound
        duals = {
            day: np.full(len(split.days[day].rows), 0.0 if bound else np.nan) for day in wanted
        }
        for group, cut, multiplier in bound.cut_duals if bound else ():
            own = np.broadcast_to(cut.duals, (len(group), cut.duals.shape[-1]))
            for day, values in zip(group, own, strict=True):
                if day in wanted:
                    duals[day] += multiplier * split.weights[day] * values.astype(float)
        return duals

    def master_duals(self) -> np.ndarray:
        """The duals of the split model's rows, with zero for those of the days."""
        split = self.split
        bound = self.proof.bound
        y = np.zeros(len(split.lp.row_low))
        if bound is None:
            return y * np.nan
        y[split.master_rows] = bound.row_duals
        np.add.at(y, split.limits.rows, -split.limits.signs * bound.limit_prices)
        return y

    def whole(self, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
        """The value of every column and the dual of every row, for a model that is held whole."""
        split = self.split
        plan = self.best.plan
        y = self.master_duals()
        prices = self.proof.bound.limit_prices if self.proof.bound else 0.0 * split.limits.most
        x = np.zeros(len(split.lp.cost))
        x[split.master_columns] = plan
        for number, dispatch, duals in self.days(range(len(split.days)), workers):
            day = split.days[number]
            block = day.block.charged(prices)
            x[day.columns] = dispatch
            y[day.rows] = duals
            pressures = block.limit_duals(
                day.weight * block.cost - duals @ block.matrix, plan[day.linking]
            )
            for limits, pressure in zip((block.upper, block.lower), pressures, strict=True):
                # What presses on a flow is partly its limits after an outage, which have no row.
                pressure[limits.of_column[block.outages.columns]] = np.nan
                from_row = limits.source_row >= 0
                y[limits.source_row[from_row]] += (pressure / limits.source_coeff)[from_row]
        return x, y
