"""Join the splits of several scenarios into one, and take its solution apart again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_largeloads.solver.benders.master import Bound
from pypsa_largeloads.solver.benders.solution import Candidate, Proof, Solution
from pypsa_largeloads.solver.days.parametric import ParametricSubproblem
from pypsa_largeloads.solver.days.split import Day, PricedLimits, Split
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Orders
from pypsa_largeloads.solver.risk import Risk, Scenarios


def _starts(sizes: Sequence[int]) -> np.ndarray:
    return np.cumsum([0, *sizes])


def _joint_hessian(masters: Sequence[Lp], probabilities: np.ndarray) -> sparse.csr_array | None:
    if all(master.hessian is None for master in masters):
        return None
    blocks = []
    for master, probability in zip(masters, probabilities, strict=True):
        block = sparse.csr_array((0, 0)) if master.hessian is None else master.hessian * probability
        block.resize(len(master.cost), len(master.cost))
        blocks.append(block)
    return sparse.block_diag(blocks, format="csr")


def outline(width: int, height: int) -> Lp:
    """What stands in for a whole model of which only the size is needed. It takes no memory."""
    rows = np.broadcast_to(0.0, height)
    columns = np.broadcast_to(0.0, width)
    return Lp(sparse.csr_array((0, width)), rows, rows, columns, columns, columns)


class Joint:
    """Scenarios side by side. Each keeps its own master columns, and `tie` makes some equal."""

    def __init__(
        self, splits: Sequence[Split], probabilities: np.ndarray, risk: Risk | None
    ) -> None:
        self._splits = splits
        masters = [split.master for split in splits]
        self.first_column = _starts([len(master.cost) for master in masters])
        self._first_row = _starts([len(master.row_low) for master in masters])
        self._first_day = _starts([len(split.days) for split in splits])
        self._first_limit = _starts([len(split.limits.most) for split in splits])
        numbers = np.arange(len(splits))
        self._mix = Scenarios(
            probabilities,
            np.repeat(numbers, np.diff(self.first_column)),
            np.repeat(numbers, np.diff(self._first_day)),
            risk,
        )
        self._master = Lp(
            sparse.block_diag([master.matrix for master in masters], format="csr"),
            np.concatenate([master.row_low for master in masters]),
            np.concatenate([master.row_high for master in masters]),
            np.concatenate([master.cost for master in masters])
            * probabilities[self._mix.of_column],
            np.concatenate([master.low for master in masters]),
            np.concatenate([master.high for master in masters]),
            np.concatenate([m.integers + self.first_column[s] for s, m in enumerate(masters)]),
            _joint_hessian(masters, probabilities),
        )

    def tie(self, columns: np.ndarray) -> None:
        """Make each row's master columns equal to a new one, with the widest upper bound of any."""
        lp = self._master
        lp.high[columns] = lp.high[columns].max(axis=1, keepdims=True)
        columns = columns[(lp.low[columns] < lp.high[columns]).any(axis=1)]
        common = self._add_common(len(columns))
        self._limit(columns.ravel(), np.repeat(common, columns.shape[1]), 0.0)

    def limit_difference(self, smaller: np.ndarray, larger: np.ndarray, most: np.ndarray) -> None:
        """Keep each of the master columns `larger` between 0 and `most` above its `smaller`."""
        common = self._add_common(len(smaller))
        self._limit(smaller, common, 0.0)
        self._limit(larger, common, most)

    def _add_common(self, count: int) -> np.ndarray:
        common = len(self._master.cost) + np.arange(count)
        self._master = self._master.with_columns(np.zeros(count), -np.inf)
        mix = self._mix
        owners = np.pad(mix.of_column, (0, count))
        self._mix = replace(mix, of_column=owners, common=np.append(mix.common, common))
        return common

    def _limit(self, columns: np.ndarray, common: np.ndarray, most: np.ndarray | float) -> None:
        """0 <= x[columns] - x[common] <= most."""
        lp = self._master
        self._master = lp.with_rows(lp.pick(columns) - lp.pick(common), 0.0, most)

    def split(self) -> Split:
        """The joint split. Its columns are the master's, and then each day's in turn."""
        splits = self._splits
        master = self._master
        height, width = master.matrix.shape
        days = list[Day]()
        end = width
        for number, split in enumerate(splits):
            parametrics = [
                self._with_all_limits(parametric, number) for parametric in split.parametrics
            ]
            for day, parametric in zip(split.days, split.parametric_of, strict=True):
                columns = day.columns
                if not len(day.parametric.varying):
                    # Only the barrier reads these, and it takes no subproblem of several days.
                    columns = end + np.arange(len(columns))
                    end += len(columns)
                own = replace(
                    day,
                    block=parametrics[parametric].template,
                    parametric=parametrics[parametric],
                    weight=day.weight * self._mix.probabilities[number],
                    linking=day.linking + self.first_column[number],
                    columns=columns,
                )
                days.append(own)
        weighted = list(zip(self._mix.probabilities, splits, strict=True))
        usage = sparse.block_diag([p * split.limits.matrix for p, split in weighted], format="csr")
        usage.resize(usage.shape[0], width)
        limits = PricedLimits(
            usage,
            np.concatenate([p * split.limits.most for p, split in weighted]),
            height + np.arange(self._first_limit[-1]),
            np.concatenate([split.limits.signs for split in splits]),
        )
        decisions = np.concatenate([split.decisions for split in splits])
        decisions = np.pad(decisions, (0, width - len(decisions)))
        lp = outline(end, height + len(limits.most))
        everything = (np.arange(width), np.arange(height))
        orders = Orders(
            np.concatenate([s.orders.columns + self.first_column[k] for k, s in enumerate(splits)]),
            np.concatenate([split.orders.empty for split in splits]),
        )
        return Split(lp, master, *everything, decisions, days, limits, self._mix, orders)

    def _with_all_limits(
        self, parametric: ParametricSubproblem, number: int
    ) -> ParametricSubproblem:
        before, after, total = self._first_limit[[number, number + 1, -1]]
        if after - before == total:
            return parametric
        usage = parametric.template.usage
        starts = np.pad(usage.indptr, (before, total - after), mode="edge")
        usage = sparse.csr_array((usage.data, usage.indices, starts), (total, usage.shape[1]))
        return replace(parametric, template=replace(parametric.template, usage=usage))

    def parts(self, found: Solution) -> list[Solution]:
        """Each scenario's part of a solution, in its own costs and prices. It proves no bound."""
        best = found.best
        costs = self._mix.costs(self._master.column_costs(best.plan), best.day_usd)
        return [self._part(found, number, float(usd)) for number, usd in enumerate(costs)]

    def _part(self, found: Solution, number: int, usd: float) -> Solution:
        columns, rows, days, limits = (
            slice(starts[number], starts[number + 1])
            for starts in (self.first_column, self._first_row, self._first_day, self._first_limit)
        )
        probability = self._mix.probabilities[number]

        def holds(day: int) -> bool:
            return bool(days.start <= day < days.stop)

        def own(group: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(int(day - days.start) for day in group)

        best = found.best
        requests = [
            (share, replace(request, group=own(request.group), prices=request.prices[limits]))
            for share, request in best.requests
            if holds(request.group[0])
        ]
        dispatch = {own((day,))[0]: x for day, x in best.dispatch.items() if holds(day)}
        day_usd = best.day_usd[days] / probability
        candidate = Candidate(best.plan[columns], usd, day_usd, requests, dispatch)
        if bound := found.proof.bound:
            emphasis = self._mix.emphasis(bound.risk_duals)[number]
            bound = Bound(
                usd,
                bound.plan[columns],
                bound.row_duals[rows] / (probability * emphasis),
                bound.limit_prices[limits] / emphasis,
                [(own(g), cut, y / emphasis) for g, cut, y in bound.cut_duals if holds(g[0])],
                np.zeros(0),
            )
        split = self._splits[number]
        split = replace(split, master=replace(split.master, high=self._master.high[columns]))
        proof = Proof(-np.inf, bound, found.proof.has_day_duals)
        return Solution(split, found.status, candidate, proof, found.rounds)


def emphasised(split: Split, emphasis: np.ndarray) -> Split:
    """A joint split in which each scenario's cost counts for so much more, with no other risk.

    At the emphasis that `Scenarios.emphasis` gives for the optimum, it has the same optimum.
    """
    mix = split.scenarios
    assert mix is not None
    factors = emphasis[mix.of_day]
    return replace(
        split,
        master=replace(split.master, cost=split.master.cost * emphasis[mix.of_column]),
        days=[replace(d, weight=d.weight * f) for d, f in zip(split.days, factors, strict=True)],
        scenarios=replace(mix, risk=None),
    )


def with_master(split: Split, master: Lp) -> Split:
    """A split whose master has further rows and columns after its own."""
    if master.matrix.shape == split.master.matrix.shape:
        return replace(split, master=master)
    height, width = len(split.lp.row_low), len(split.lp.cost)
    rows = np.arange(len(master.row_low) - len(split.master_rows))
    columns = np.arange(len(master.cost) - len(split.master_columns))
    usage = split.limits.matrix.copy()
    usage.resize(usage.shape[0], len(master.cost))
    return replace(
        split,
        lp=outline(width + len(columns), height + len(rows)),
        master=master,
        master_columns=np.append(split.master_columns, width + columns),
        master_rows=np.append(split.master_rows, height + rows),
        decisions=np.pad(split.decisions, (0, len(columns))),
        limits=replace(split.limits, matrix=usage),
    )


def restricted(solution: Solution, split: Split) -> Solution:
    """A solution without the rows and columns that `with_master` added to `split`."""
    height, width = split.master.matrix.shape
    best = solution.best
    if bound := solution.proof.bound:
        bound = replace(bound, plan=bound.plan[:width], row_duals=bound.row_duals[:height])
    master = replace(
        split.master, high=np.maximum(split.master.high, solution.split.master.high[:width])
    )
    return replace(
        solution,
        split=replace(split, master=master),
        best=replace(best, plan=best.plan[:width]),
        proof=replace(solution.proof, bound=bound),
    )
