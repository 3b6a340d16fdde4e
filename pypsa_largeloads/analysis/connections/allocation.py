"""How many MW of each request must wait: as few as can be, and those in equal shares.

The days see only the MW that wait in each region. The requests' own rows go to the master, so a
long queue makes the days no larger.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.model.loads.places import flexible_name, hub_name
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.solver.benders.memory import start_at
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.joint import with_master
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.run import Job

STOPPED = ("time_limit", "interrupted")
# The share that waits is priced in this many steps. Each further solve takes steps that are the
# second figure times finer, around the last answer, until they are this fine.
_STEPS = 32
_ZOOM = 8
_FINEST = {"whole": 1e-7, "by day": 5e-3}
# One step costs this share of the highest price of waiting, which outweighs any real cost.
_STEP_PRICE = 0.1
# Less than this is the solver's rounding.
_NOISE_MW = 1e-6
# A gap is tightened as if at least this much were served, and never below the second figure.
_LEAST_SERVED_MW = 10.0
_LEAST_GAP = 1e-7


@dataclass(frozen=True)
class Decision:
    """The least and the most MW that may wait, by year and for the requests that are decided."""

    least: pd.DataFrame
    most: pd.DataFrame
    flexible: bool = False
    """Whether the MW that do not wait are flexible."""


class Allocation:
    """Some requests of equal priority. Those that are alike in all but size are decided as one."""

    def __init__(
        self,
        problem: Problem,
        requests: Requests,
        decision: Decision,
        unconnected: Mapping[bool, pd.DataFrame],
        job: Job,
    ) -> None:
        """`unconnected` has the MW of the model's firm and flexible loads that wait so far.

        Its key is whether they are flexible, and its frames are by year and for all requests.
        """
        inputs = problem.prepared.inputs
        self._problem = problem
        self._job = replace(job, method=problem.method)
        self._years = inputs.periods
        self._is_whole = not problem.split.days
        self._margin = 0.0 if self._is_whole else job.gap
        table = requests.table.loc[decision.most.columns]
        parts = [requests.mw[table.index], decision.least, decision.most]
        size = parts[0].max()
        shapes = (pd.concat(parts) / size).round(9).T.itertuples(index=False, name=None)
        keys = zip(table["sector"], table["region"], shapes, strict=True)
        self._group_of = pd.Series(list(keys), table.index).pipe(_numbered)
        self._decision = decision
        self._asked, self._least, self._most = (
            part.T.groupby(self._group_of).sum().T.to_numpy() for part in parts
        )
        # A MW that waits in the first year counts twice as much as one in the last.
        price = inputs.study.queue.max_usd_per_mw_year
        self._price = price * np.linspace(2.0, 1.0, len(self._years))[:, None]
        first = len(problem.split.master.cost)
        self._at = first + np.arange(self._asked.size).reshape(self._asked.shape)
        self.master = self._master(table.groupby(self._group_of).first(), requests, unconnected)

    def _master(
        self, groups: pd.DataFrame, requests: Requests, unconnected: Mapping[bool, pd.DataFrame]
    ) -> Lp:
        """The master with a column for what waits of each group.

        deferred[region] = load factor x (unconnected - the sum of most - waiting over its groups),
        and asked - waiting never falls.
        """
        problem = self._problem
        lp = problem.split.master.with_columns(
            np.zeros(self._at.size), self._least.ravel(), self._most.ravel()
        )
        m = problem.model[0].model
        decided = groups.groupby(["sector", "region"]).indices
        for flexible, mw in unconnected.items():
            for sector, table in requests.table.groupby("sector"):
                title = flexible_name(str(sector)) if flexible else str(sector)
                if f"deferred_mw:{title}" not in m.variables:
                    continue
                labels = m[f"deferred_mw:{title}"].labels.to_pandas()
                by_region = mw[table.index].T.groupby(table["region"]).sum().T
                factor = requests.sectors[str(sector)].load_factor or 1.0
                for region in by_region:
                    if hub_name(title, region) not in labels:
                        continue
                    columns = problem.master_positions(labels[hub_name(title, region)].to_numpy())
                    deferred = factor * by_region[region].to_numpy()
                    members = decided.get((sector, region))
                    if members is None or flexible != self._decision.flexible:
                        lp = lp.held(columns, deferred)
                        continue
                    waiting = sum(lp.pick(self._at[:, group]) for group in members)
                    rest = deferred - factor * self._most[:, members].sum(axis=1)
                    lp = lp.with_rows(lp.pick(columns) - factor * waiting, rest, rest)
        rise = lp.pick(self._at[1:].ravel()) - lp.pick(self._at[:-1].ravel())
        return lp.with_rows(rise, -np.inf, np.diff(self._asked, axis=0).ravel())

    def solve(self, checkpoint: Path | None) -> tuple[pd.DataFrame, Solution]:
        """The MW that wait by year and request, and the solution whose prices show why."""
        solution = self._least_waiting(checkpoint)
        waiting = solution.best.plan[self._at]
        noise = np.maximum(max(self._margin, 1e-8) * self._asked, _NOISE_MW)
        shared = (waiting - self._least > noise).any(axis=1)
        shared &= (self._most - waiting > _NOISE_MW).any(axis=1)
        shared &= (self._most > self._least).sum(axis=1) > 1
        if shared.any():
            waiting = self._shared_out(solution, shared)
        # What is just possible leaves the next solve no room, so a limited request gives up a hair.
        gain = np.where(self._most - waiting > _NOISE_MW, self._most - waiting, 0.0)
        waiting = np.where(
            waiting - self._least > noise, self._most - (1 - self._margin) * gain, self._least
        )
        served = np.minimum.accumulate((self._asked - waiting)[::-1])[::-1]
        span = self._most - self._least
        above = self._asked - served - self._least
        share = np.divide(above, span, out=np.zeros_like(span), where=above.clip(max=span) > 1e-9)
        share = np.where(share < 1 - 1e-12, share, 1.0)[:, self._group_of]
        return self._decision.least * (1 - share) + self._decision.most * share, solution

    def _least_waiting(self, checkpoint: Path | None) -> Solution:
        """Minimise cost + price x waiting, to a gap that does not grow with the MW that wait."""
        cost = self.master.cost.copy()
        cost[self._at] = self._price
        lp = replace(self.master, cost=cost)
        solution = self._solve(lp, checkpoint=checkpoint)
        waiting = solution.best.plan[self._at]
        waiting_usd = (self._price * waiting).sum()
        served_usd = (self._price * (self._most - waiting)).sum()
        at_stake = abs(solution.best.usd - waiting_usd) + served_usd
        at_stake += self._price.max() * _LEAST_SERVED_MW
        if (self._is_whole and not len(lp.integers)) or waiting_usd < 10 * at_stake:
            return solution
        gap = max(self._job.gap * at_stake / waiting_usd, _LEAST_GAP)
        return self._solve(lp, solution.best.plan, gap=gap)

    def _shared_out(self, solution: Solution, shared: np.ndarray) -> np.ndarray:
        """With each year's total kept, make the shares that wait as equal as the grid allows."""
        waiting = solution.best.plan[self._at].clip(self._least, self._most)
        lp = self.master.held(self._at[~shared].ravel(), waiting[~shared].ravel())
        totals = sum(lp.pick(columns) for columns in self._at[shared].T)
        room = self._margin * (self._most - waiting) + 1e-10 * self._asked
        lp = lp.with_rows(totals, -np.inf, (waiting + room)[shared].sum(axis=1))
        if self._is_whole:
            lp = replace(lp, cost=0.0 * lp.cost)
        free = shared[:, None] & (self._most > self._least)
        width = 1.0 / _STEPS
        first_step = np.zeros(free.sum())
        while True:
            start = solution.best.plan[: len(lp.cost)]
            solution = self._solve(self._with_steps(lp, free, first_step, width), start)
            waiting = solution.best.plan[self._at]
            if width <= _FINEST["whole" if self._is_whole else "by day"]:
                return waiting
            # Finer steps than an integer solve's tolerance can be told apart only without integers.
            whole = solution.best.plan[lp.integers].round()
            lp = replace(lp.held(lp.integers, whole), integers=np.arange(0))
            width /= _ZOOM
            first_step = (np.round(waiting[free] / self._asked[free] / width) - _STEPS // 2).clip(0)

    def _with_steps(self, lp: Lp, free: np.ndarray, first_step: np.ndarray, width: float) -> Lp:
        """waiting = asked x width x first step + the steps, priced by the share that waits."""
        steps = first_step[:, None] + np.arange(_STEPS)
        rank = np.unique(steps, return_inverse=True)[1].reshape(steps.shape)
        price = _STEP_PRICE * np.broadcast_to(self._price, free.shape)[free]
        size = self._asked[free] * width
        first = len(lp.cost)
        lp = lp.with_columns((price[:, None] * (1 + rank)).ravel(), 0.0, np.repeat(size, _STEPS))
        at = first + np.arange(steps.size).reshape(steps.shape)
        rows = lp.pick(self._at[free]) - sum(lp.pick(column) for column in at.T)
        return lp.with_rows(rows, size * first_step, size * first_step)

    def _solve(
        self,
        master: Lp,
        start: np.ndarray | None = None,
        *,
        gap: float | None = None,
        checkpoint: Path | None = None,
    ) -> Solution:
        job = replace(self._job, gap=gap or self._job.gap, checkpoint=checkpoint)
        if job.method == "interior_point":
            # A good start would leave it to cuts, which are slow at the edge of what can be run.
            job = replace(job, memory=None)
        elif start is not None and job.memory is not None:
            start_at(job.memory, np.pad(start, (0, len(master.cost) - len(start))))
        split = with_master(self._problem.split, master)
        solution = self._problem.solve(split, job, long_run_prices=True)
        if solution.status in STOPPED:
            raise NoPlanError("The allocation was stopped.", solution.status)
        return solution


def _numbered(keys: pd.Series) -> pd.Series:
    return keys.map({key: number for number, key in enumerate(sorted(set(keys)))}.__getitem__)
