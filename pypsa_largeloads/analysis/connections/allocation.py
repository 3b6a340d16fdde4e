"""How many MW of each request must wait: as few as can be, and those in equal shares.

The days see only the MW that wait in each region. The requests' own rows go to the master, so a
long queue makes the days no larger. They are the same in every scenario.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.model.loads.places import flexible_name, hub_name
from pypsa_largeloads.planning.problem import Problem, Question
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp, fingerprint
from pypsa_largeloads.solver.outcome import STOPPED
from pypsa_largeloads.study.queue import Queue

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
    signed: pd.DataFrame | None = None
    """Promises, which stand in for the requests. No low price of waiting holds them back."""


class Allocation:
    """Some requests of equal priority. Those that are alike in all but size are decided as one."""

    def __init__(
        self,
        problem: Problem,
        requests: Requests,
        decision: Decision,
        unconnected: Mapping[bool, pd.DataFrame],
    ) -> None:
        """`unconnected` has the MW of the model's firm and flexible loads that wait so far.

        Its key is whether they are flexible, and its frames are by year and for all requests.
        """
        inputs = problem.models[0].inputs
        self._problem = problem
        self._years = inputs.periods
        self._is_whole = not problem.models[0].split.days
        self._margin = 0.0 if self._is_whole else problem.job.gap
        table = requests.table.loc[decision.most.columns]
        asked = requests.mw if decision.signed is None else decision.signed
        parts = [asked[table.index], decision.least, decision.most]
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
        if decision.signed is not None:
            price = max(price, Queue().max_usd_per_mw_year)
        self._price = price * np.linspace(2.0, 1.0, len(self._years))[:, None]
        self._groups = table.groupby(self._group_of).first()
        self._requests = requests
        self._unconnected = unconnected

    def fingerprint(self) -> str:
        """The same for the same question on the same problem."""
        arrays = [self._asked, self._least, self._most, self._price]
        arrays += [mw.to_numpy(dtype=float) for mw in self._unconnected.values()]
        names = [*self._decision.most.columns], self._decision.flexible
        return repr((self._problem.fingerprint(), fingerprint(arrays), *names))

    def _at(self, model: ScenarioModel) -> np.ndarray:
        """The columns of the MW that wait, by year and group."""
        first = len(model.split.master.cost)
        return first + np.arange(self._asked.size).reshape(self._asked.shape)

    def _waiting(self, trial: Trial) -> np.ndarray:
        return trial.parts[0].x[self._at(trial.parts[0].model)]

    def _master(self, model: ScenarioModel) -> Lp:
        """The master with a column for what waits of each group.

        deferred[region] = load factor x (unconnected - the sum of most - waiting over its groups),
        and asked - waiting never falls. It is made for each solve, since a check may give the model
        further rows.
        """
        at = self._at(model)
        lp = model.split.master.with_columns(
            np.zeros(at.size), self._least.ravel(), self._most.ravel()
        )
        m = model.n.model
        requests = self._requests
        decided = self._groups.groupby(["sector", "region"]).indices
        for flexible, mw in self._unconnected.items():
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
                    columns = model.master_positions(labels[hub_name(title, region)].to_numpy())
                    deferred = factor * by_region[region].to_numpy()
                    members = decided.get((sector, region))
                    if members is None or flexible != self._decision.flexible:
                        lp = lp.held(columns, deferred)
                        continue
                    waiting = sum(lp.pick(at[:, group]) for group in members)
                    rest = deferred - factor * self._most[:, members].sum(axis=1)
                    lp = lp.with_rows(lp.pick(columns) - factor * waiting, rest, rest)
        rise = lp.pick(at[1:].ravel()) - lp.pick(at[:-1].ravel())
        return lp.with_rows(rise, -np.inf, np.diff(self._asked, axis=0).ravel())

    def solve(self, checkpoint: Path | None) -> tuple[pd.DataFrame, Trial]:
        """The MW that wait by year and request, and the solution whose prices show why."""
        problem = self._problem
        job = replace(problem.job, checkpoint=checkpoint)
        trial = priced = _finished(problem.solve(self._least_waiting, job))
        noise = np.maximum(max(self._margin, 1e-8) * self._asked, _NOISE_MW)
        if self._shared_years(priced, noise).any():
            known = [priced]

            def share_out(job: Job) -> Trial:
                # Once a check has failed the shares, the totals may have to fall too.
                most = known.pop() if known else self._least_waiting(job)
                return self._shared_out(most, self._shared_years(most, noise), job)

            trial = _finished(problem.solve(share_out, replace(job, checkpoint=None), drafts=False))
        waiting = self._waiting(trial)
        if standard := problem.standard:
            is_missed = np.isin(self._years, [year for _, year in standard.missed(trial)])
            waiting = np.where(is_missed[:, None], self._most, waiting)
            standard.take_as_incumbent(trial)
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
        return self._decision.least * (1 - share) + self._decision.most * share, priced

    def _shared_years(self, trial: Trial, noise: np.ndarray) -> np.ndarray:
        """Whether each year has several groups, and serves some of their MW but not all."""
        waiting = self._waiting(trial)
        shared = (waiting - self._least > noise).any(axis=1)
        shared &= (self._most - waiting > _NOISE_MW).any(axis=1)
        return shared & ((self._most > self._least).sum(axis=1) > 1)

    def _least_waiting(self, job: Job) -> Trial:
        """Minimise cost + price x waiting, to a gap that does not grow with the MW that wait."""

        def priced(model: ScenarioModel) -> Lp:
            lp = self._master(model)
            cost = lp.cost.copy()
            cost[self._at(model)] = self._price
            return replace(lp, cost=cost)

        trial = self._solve(priced, job)
        waiting = self._waiting(trial)
        waiting_usd = (self._price * waiting).sum()
        served_usd = (self._price * (self._most - waiting)).sum()
        at_stake = abs(trial.solution.best.usd - waiting_usd) + served_usd
        at_stake += self._price.max() * _LEAST_SERVED_MW
        is_exact = self._is_whole and not len(trial.solution.split.master.integers)
        if is_exact or waiting_usd < 10 * at_stake:
            return trial
        gap = max(job.gap * at_stake / waiting_usd, _LEAST_GAP)
        return self._solve(priced, replace(job, gap=gap, checkpoint=None), trial)

    def _shared_out(self, trial: Trial, shared: np.ndarray, job: Job) -> Trial:
        """With each year's total kept, make the shares that wait as equal as the grid allows."""
        if not shared.any():
            return trial
        waiting = self._waiting(trial).clip(self._least, self._most)
        free = shared[:, None] & (self._most > self._least)
        width = 1.0 / _STEPS
        first_step = np.zeros(free.sum())
        units: dict[str, np.ndarray] = {}

        def stepped(model: ScenarioModel) -> Lp:
            lp = self._with_totals(model, waiting, shared)
            lp = _with_units_of(units[model.name], lp) if units else lp
            return self._with_steps(lp, model, free, first_step, width)

        while True:
            try:
                trial = self._solve(stepped, job, trial)
            except InfeasibleError:
                # Finer steps hold the last answer too, so only the solver's tolerance can do this.
                if not units:
                    raise
                return trial
            if width <= _FINEST["whole" if self._is_whole else "by day"]:
                return trial
            # Finer steps than an integer solve's tolerance can be told apart only without integers.
            units = {part.model.name: part.x for part in trial.parts}
            width /= _ZOOM
            share = self._waiting(trial)[free] / self._asked[free]
            first_step = (np.round(share / width) - _STEPS // 2).clip(0)

    def _with_totals(self, model: ScenarioModel, waiting: np.ndarray, shared: np.ndarray) -> Lp:
        """The master in which no more waits in a `shared` year, and the same in any other."""
        at = self._at(model)
        lp = self._master(model).held(at[~shared].ravel(), waiting[~shared].ravel())
        totals = sum(lp.pick(columns) for columns in at[shared].T)
        slack = self._margin * (self._most - waiting) + 1e-10 * self._asked
        lp = lp.with_rows(totals, -np.inf, (waiting + slack)[shared].sum(axis=1))
        is_costless = self._is_whole and self._problem.standard is None
        return replace(lp, cost=0.0 * lp.cost, hessian=None) if is_costless else lp

    def _with_steps(
        self, lp: Lp, model: ScenarioModel, free: np.ndarray, first_step: np.ndarray, width: float
    ) -> Lp:
        """waiting = asked x width x first step + the steps, priced by the share that waits."""
        steps = first_step[:, None] + np.arange(_STEPS)
        rank = np.unique(steps, return_inverse=True)[1].reshape(steps.shape)
        price = _STEP_PRICE * np.broadcast_to(self._price, free.shape)[free]
        size = self._asked[free] * width
        first = len(lp.cost)
        lp = lp.with_columns((price[:, None] * (1 + rank)).ravel(), 0.0, np.repeat(size, _STEPS))
        at = first + np.arange(steps.size).reshape(steps.shape)
        rows = lp.pick(self._at(model)[free]) - sum(lp.pick(column) for column in at.T)
        return lp.with_rows(rows, size * first_step, size * first_step)

    def _solve(
        self, master: Callable[[ScenarioModel], Lp], job: Job, start: Trial | None = None
    ) -> Trial:
        if self._problem.models[0].method == "interior_point":
            # A good start would leave it to cuts, which are slow at the edge of what can be run.
            job = replace(job, memory=None)
        plans = [p.x[: self._at(p.model).max() + 1] for p in start.parts] if start else []
        question = Question(master, self._asked.size, plans)
        return _finished(self._problem.solve(question, job, targets=False))


def _finished(trial: Trial) -> Trial:
    if trial.status in STOPPED:
        raise NoPlanError("The allocation was stopped.", trial.status)
    return trial


def _with_units_of(x: np.ndarray, lp: Lp) -> Lp:
    return replace(lp.held(lp.integers, x[lp.integers].round()), integers=np.arange(0))


def _numbered(keys: pd.Series) -> pd.Series:
    return keys.map({key: number for number, key in enumerate(sorted(set(keys)))}.__getitem__)
