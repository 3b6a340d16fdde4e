"""How many MW of each request must wait: as few as can be, and those shared by the rule.

The days see only the MW that wait in each region. The requests' own rows go to the master, so a
long queue makes the days no larger.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.model.loads.places import hub_name
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.solver import Memory, run
from pypsa_largeloads.solver.benders.memory import start_at
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.joint import with_master
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.run import Job

# The share that waits is priced in this many steps. Each further solve takes steps that are the
# second figure times finer, around the last answer, until they are this fine.
_STEPS = 32
_ZOOM = 8
_FINEST = {"whole": 1e-7, "by day": 5e-3}
# One step costs this share of the highest price of waiting, which outweighs any real cost.
_STEP_PRICE = 0.1


@dataclass(frozen=True)
class Range:
    """The least and the most MW that may wait, by year and request."""

    least: pd.DataFrame
    most: pd.DataFrame


class Allocation:
    """The requests in one model. Those that are alike in all but size are decided as one."""

    def __init__(
        self,
        problem: Problem,
        requests: Requests,
        waiting: Range,
        sectors: Mapping[str, str],
        job: Job,
        *,
        asked_years_only: bool,
    ) -> None:
        """`sectors` names the sector of the model that holds each sector's waiting MW."""
        inputs = problem.prepared.inputs
        self._problem = problem
        self._job = replace(job, method=problem.method, memory=Memory(), checkpoint=None)
        self._years = inputs.periods
        self._is_whole = not problem.split.days
        self._margin = 0.0 if self._is_whole else job.gap
        table = requests.table[waiting.most.loc[self._years].any()]
        parts = [
            frame.loc[self._years, table.index]
            for frame in (requests.mw, waiting.least, waiting.most)
        ]
        size = parts[0].max()
        shapes = (pd.concat(parts) / size).round(9).T.itertuples(index=False, name=None)
        keys = zip(table["sector"], table["region"], table["priority"], shapes, strict=True)
        self._group_of = pd.Series(list(keys), table.index).pipe(_numbered)
        self._share_of_group = size / size.groupby(self._group_of).transform("sum")
        self._asked, self._least, self._most = (
            part.T.groupby(self._group_of).sum().T.to_numpy() for part in parts
        )
        groups = table.groupby(self._group_of).first()
        self._priority = groups["priority"].to_numpy(dtype=float)
        # A MW that waits in the first year counts twice as much as one in the last.
        price = inputs.study.queue.max_usd_per_mw_year
        self._price = price * np.linspace(2.0, 1.0, len(self._years))[:, None]
        first = len(problem.split.master.cost)
        self._at = first + np.arange(self._asked.size).reshape(self._asked.shape)
        self._lp, regions = self._with_groups(groups, requests, sectors)
        self._split = problem.split
        if asked_years_only and not len(self._split.limits.most):
            days = [day for day in self._split.days if np.isin(day.links, regions).any()]
            self._split = replace(self._split, days=days or self._split.days)

    def _with_groups(
        self, groups: pd.DataFrame, requests: Requests, sectors: Mapping[str, str]
    ) -> tuple[Lp, np.ndarray]:
        """The master with a column for what waits, and the regions' columns that can move.

        Sum over a region of load factor x waiting = its deferred MW; asked - waiting never falls.
        """
        problem = self._problem
        lp = problem.split.master.with_columns(
            np.zeros(self._at.size), self._least.ravel(), self._most.ravel()
        )
        m = problem.model[0].model
        columns = []
        for (sector, region), own in groups.groupby(["sector", "region"]):
            title = sectors[sector]
            labels = m[f"deferred_mw:{title}"].labels.sel(region=hub_name(title, region))
            columns.append(problem.master_positions(labels.to_numpy()))
            factor = requests.sectors[sector].load_factor or 1.0
            total = sum(lp.pick(self._at[:, group]) for group in own.index)
            lp = lp.with_rows(factor * total - lp.pick(columns[-1]), 0.0, 0.0)
        rise = lp.pick(self._at[1:].ravel()) - lp.pick(self._at[:-1].ravel())
        lp = lp.with_rows(rise, -np.inf, np.diff(self._asked, axis=0).ravel())
        regions = np.concatenate(columns)
        # No MW wait in a region whose requests are all served already.
        waits = [f"deferred_mw:{title}" for title in sectors.values()]
        every = np.concatenate(
            [m[name].labels.to_numpy().ravel() for name in waits if name in m.variables]
        )
        lp = lp.held(np.setdiff1d(problem.master_positions(every), regions), np.zeros(1))
        return lp, regions[lp.high[regions] > 0]

    def solve(self) -> tuple[pd.DataFrame, Solution]:
        """The MW that wait by year and request, and the solution whose prices show why."""
        lp = self._lp
        cost = lp.cost.copy()
        cost[self._at] = self._price
        first = found = self._solve(replace(lp, cost=cost))
        waiting = found.best.plan[self._at]
        noise = max(self._margin, 1e-8) * self._asked
        shared = (waiting - self._least > noise).any(axis=1) & (self._most - waiting > noise).any(
            axis=1
        )
        shared &= (self._most > self._least).sum(axis=1) > 1
        if shared.any():
            waiting = self._shared_out(found, shared)
        # What is just possible leaves the last solve no room, so a limited request gives up a hair.
        waiting = np.where(
            waiting - self._least > noise,
            waiting + self._margin * (self._most - waiting),
            self._least,
        )
        served = np.minimum.accumulate((self._asked - waiting.clip(max=self._most))[::-1])[::-1]
        by_request = (self._asked - served)[:, self._group_of] * self._share_of_group.to_numpy()
        return pd.DataFrame(by_request, self._years, self._group_of.index), first

    def _shared_out(self, found: Solution, shared: np.ndarray) -> np.ndarray:
        """With each year's total kept, make the shares that wait as equal as the grid allows."""
        waiting = found.best.plan[self._at].clip(self._least, self._most)
        lp = self._lp.held(self._at[~shared].ravel(), waiting[~shared].ravel())
        totals = sum(lp.pick(own) for own in self._at[shared].T)
        room = self._margin * (self._most - waiting) + 1e-10 * self._asked
        lp = lp.with_rows(totals, -np.inf, (waiting + room)[shared].sum(axis=1))
        if self._is_whole:
            lp = replace(lp, cost=0.0 * lp.cost)
        free = shared[:, None] & (self._most > self._least)
        has_ties = len(np.unique(self._priority)) < len(self._priority)
        count = _STEPS if has_ties else 1
        width = 1.0 / count
        first_step = np.zeros(free.sum())
        while True:
            start = found.best.plan[: len(lp.cost)]
            found = self._solve(self._with_steps(lp, free, first_step, width, count), start)
            waiting = found.best.plan[self._at]
            if not has_ties or width <= _FINEST["whole" if self._is_whole else "by day"]:
                return waiting
            width /= _ZOOM
            first_step = (np.round(waiting[free] / self._asked[free] / width) - count // 2).clip(0)

    def _with_steps(
        self, lp: Lp, free: np.ndarray, first_step: np.ndarray, width: float, count: int
    ) -> Lp:
        """waiting = asked x width x first step + the steps, each priced by its rank.

        A step ranks by its request's priority, and then by the share that waits at it.
        """
        steps = first_step[:, None] + np.arange(count)
        priority = np.broadcast_to(self._priority, free.shape)[free]
        ranked = np.column_stack([np.repeat(-priority, count), steps.ravel()])
        rank = np.unique(ranked, axis=0, return_inverse=True)[1].reshape(steps.shape)
        price = _STEP_PRICE * np.broadcast_to(self._price, free.shape)[free]
        size = self._asked[free] * width
        first = len(lp.cost)
        lp = lp.with_columns((price[:, None] * (1 + rank)).ravel(), 0.0, np.repeat(size, count))
        at = first + np.arange(steps.size).reshape(steps.shape)
        rows = lp.pick(self._at[free]) - sum(lp.pick(column) for column in at.T)
        return lp.with_rows(rows, size * first_step, size * first_step)

    def _solve(self, master: Lp, start: np.ndarray | None = None) -> Solution:
        split: Split = with_master(self._split, master)
        job = self._job
        if job.method == "interior_point":
            # A good start would leave it to cuts, which are slow at the edge of what can be run.
            job = replace(job, memory=None)
        elif start is not None and job.memory is not None:
            start_at(job.memory, np.pad(start, (0, len(master.cost) - len(start))))
        found = run.decompose(split, job, **self._problem.options | {"long_run_prices": True})
        if found.status in ("time_limit", "interrupted"):
            raise NoPlanError(
                "The run was stopped before the requests were answered.", found.status
            )
        return found


def _numbered(keys: pd.Series) -> pd.Series:
    return keys.map({key: number for number, key in enumerate(sorted(set(keys)))}.__getitem__)
