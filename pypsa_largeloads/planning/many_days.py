"""Plan on more days than one model can hold, and read the result a few days at a time."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import mean_days, real_year
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.evaluation.templates import Builder, Derived, Templates
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Hook, Inputs
from pypsa_largeloads.inputs.time.treatments import carries_storage
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning.filling import Filler
from pypsa_largeloads.planning.shortage import network_of
from pypsa_largeloads.planning.size import columns_a_step
from pypsa_largeloads.results import cautions
from pypsa_largeloads.results.hourly import Spool, file_name
from pypsa_largeloads.results.network.plain_network import plain_network
from pypsa_largeloads.results.plan import Plan, facts_of, make_plan
from pypsa_largeloads.results.tables import catalogue
from pypsa_largeloads.results.tables.investment import priced_orders
from pypsa_largeloads.results.tables.operation import Dispatch
from pypsa_largeloads.results.tables.totals import Tables, add_up
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.building import build_study_model
from pypsa_largeloads.solver.days.fitting import UnlikeDays
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.solver.reading import check_violation, outcome_of
from pypsa_largeloads.solver.workers.executor import day_workers

# Where the year is written in pieces, the plan's own network has the mean days of this many runs.
MEAN_DAYS = 12
# Storage that carries slows the cuts, so a model with fewer columns than this is built whole.
CARRYING_COLUMNS = 2_000_000
# With more storage levels than this, the master problem takes longer than the days.
_MANY_LEVELS = 20_000


def days_to_stream(
    inputs: Inputs, days: Days, method: str = "auto", *, has_limits: bool = False
) -> Days | None:
    """The days as days to take one by one, if they are too many for one model. Otherwise None."""
    n = inputs.network
    rule = inputs.study.days.storage_rule
    carries = rule == "carry" or carries_storage(n, inputs.study)
    if method not in ("auto", "benders") or n.has_periods or rule == "published":
        return None
    if (carries and days.kind != "all") or own_rules.needing_real_days(inputs):
        return None
    real = real_year(inputs) if days.kind == "all" else days
    if real is None:
        return None
    count = len(real.weights) * len(inputs.periods)
    columns = count * real.steps_per_day * columns_a_step(n)
    large = not choose.suits_interior_point(columns, count) or has_limits
    if not large or len(real.weights) <= templates.TRIAL_DAYS:
        return None
    fewest_columns = CARRYING_COLUMNS if carries else choose.SMALL_COLUMNS
    return None if columns < fewest_columns and method == "auto" else real


def builder_of(inputs: Inputs, hook: Hook | None = None, derived: Derived | None = None) -> Builder:
    """What builds the study's planning model on any days."""
    return Builder(
        partial(network_of, inputs), lambda n: build_study_model(inputs, n, hook), derived
    )


@dataclass(frozen=True)
class Streamed:
    """A study's split on days that are taken one by one."""

    inputs: Inputs
    days: Days
    builder: Builder
    split: Split
    model: tuple[pypsa.Network, Built] | None
    """That of the trial days."""
    callback: Callback

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        days: Days,
        hook: Hook | None,
        callback: Callback,
        derived: Derived | None = None,
    ) -> "Streamed | None":
        """None if the days cannot be taken one by one."""
        builder = builder_of(inputs, hook, derived)
        n, built = builder.trial(days)
        if choose.obstacle(built, built.times(n), count_ties=False):
            return None
        try:
            split = builder.templates(days, n, built, callback).split
        except UnlikeDays:
            return None
        if len(split.levels) > _MANY_LEVELS and inputs.study.days.storage_rule == "carry":
            notices.warn(
                f"All storage carries between days, which adds {len(split.levels):,} levels to "
                "the master problem and slows the solve. With days.storage=long, storage that "
                "fills and empties within a day cycles daily."
            )
        return cls(inputs, days, builder, split, (n, built), callback)

    def plan(self, n: pypsa.Network, built: Built, found: Solution, job: Job) -> Plan:
        """The plan of a solution, given the model of the trial days."""
        model = Templates(n, built, found.split, np.zeros(0), [])
        texts = list[str]()
        with notices.collect(texts):
            plan = _Reader(
                self.inputs, self.days, self.builder, model, found, job, self.callback
            ).plan()
        return replace(plan, warnings=tuple(dict.fromkeys([*texts, *plan.warnings])))


@dataclass(frozen=True)
class _Run:
    """The dispatch of some days: for each period, an array by day."""

    x: list[np.ndarray]
    duals: list[np.ndarray]
    usd: float


class _Reader:
    """Makes a plan's tables and networks from a solution."""

    def __init__(
        self,
        inputs: Inputs,
        days: Days,
        builder: Builder,
        model: Templates,
        found: Solution,
        job: Job,
        callback: Callback,
    ) -> None:
        self._inputs = inputs
        self._days = days
        self._builder = builder
        self._model = model
        self._found = found
        self._job = job
        self._callback = callback
        n = model.n
        built = model.built
        split = model.split
        x = np.zeros(len(split.lp.cost))
        x[split.master_columns] = found.best.plan
        built.assign(
            x[: len(built.column_labels)], found.master_duals()[: len(built.row_labels)], "optimal"
        )
        if len(n.global_constraints):
            n.optimize.assign_duals()
        self._filler = Filler(model)
        self._in_service = solution.capacity_in_service(n)
        self._orders = priced_orders(n, Horizon.of(n))
        self._usd = float(split.master.cost @ found.best.plan)
        self._violation = split.master.violation(found.best.plan)

    def plan(self) -> Plan:
        """The plan. Representative days stay in one network, and so does a small year."""
        days = self._days
        n = self._model.n
        found = self._found
        size = templates.NETWORK_SIZE if days.kind == "real" else 2**62
        runs = templates.batches(days, templates.size_of_day(n), size)
        parts: list[tuple[float, Tables]] = [(0.0, {"costs": solution.costs(n)})]
        spool = Spool() if len(runs) > 1 else None
        means = _Means(days)
        hourly = dict[str, Callable[[], Path]]()
        spread = 0.0
        for number, (chosen, dispatched) in enumerate(self._dispatched(runs)):
            share = days.weights[chosen].sum() / days.weights.sum()
            shown = self._network(templates.some_days(days, chosen), dispatched)
            parts.append(
                (share, _of_part(catalogue.operation_tables(shown, self._in_service), share))
            )
            spread = max(spread, cautions.angle_spread(shown))
            if spool:
                plain = plain_network(shown.n, shown.horizon, self._in_service, self._orders)
                hourly[file_name(number)] = spool.add(number, plain)
                means.add(chosen, dispatched)
        if spool:
            shown = self._network(mean_days(self._inputs, means.groups), means.run())
        check_violation(self._violation, self._model.built.lp, found.status)
        figures = (self._usd, found.proof.lower_usd, found.rounds, self._violation)
        outcome = outcome_of(self._job, "benders", found.status, *figures, found.continuous_usd)
        totals = add_up(parts)
        totals["costs"] = totals["costs"].sort_values(["year", "kind"], ignore_index=True)
        every = catalogue.with_decisions(totals, n, self._in_service, self._orders)
        plan = make_plan(shown, self._in_service, self._orders, every, facts_of(outcome), spread)
        return replace(plan, _hourly=hourly)

    def _dispatched(self, runs: Sequence[np.ndarray]) -> Iterator[tuple[np.ndarray, _Run]]:
        """Each run with its dispatch. Given a second core, the next is solved while one is read."""
        with ThreadPoolExecutor(1) as pool:
            ahead = None
            for number, chosen in enumerate(runs, 1):
                self._callback(f"Reading the dispatch: part {number} of {len(runs)}")
                dispatched = ahead.result() if ahead else self._dispatch(chosen)
                is_shared = self._job.workers > 1 and number < len(runs)
                ahead = pool.submit(self._dispatch, runs[number]) if is_shared else None
                yield chosen, dispatched

    def _dispatch(self, chosen: np.ndarray) -> _Run:
        """Dispatch some days of each period again, and check each against all its rows."""
        split = self._model.split
        count = len(self._days.weights)
        plan = self._found.best.plan
        x = []
        duals = []
        usd = 0.0
        with contextlib.closing(day_workers(split.parametrics, self._job.workers)) as workers:
            for first in range(0, len(split.days), count):
                own = list(self._found.days((first + chosen).tolist(), workers))
                for number, dispatch, _ in own:
                    day = split.days[number]
                    block = day.parametric.block([day.member], [1.0])
                    violation = block.violation(plan[day.linking], dispatch)
                    self._violation = max(self._violation, violation)
                    usd += day.weight * float(block.cost @ dispatch)
                x.append(np.array([dispatch for _, dispatch, _ in own]))
                duals.append(np.array([prices for _, _, prices in own]))
        self._usd += usd
        return _Run(x, duals, usd)

    def _network(self, days: Days, dispatched: _Run) -> Dispatch:
        with notices.collect([], show=False):
            n = self._builder.network(days)
            self._filler.fill(n, dispatched.x, dispatched.duals, dispatched.usd)
        return Dispatch(n, Horizon.of(n))


def _of_part(found: dict[str, pd.DataFrame], share: float) -> dict[str, pd.DataFrame]:
    """A delay is paid by the year, whatever the days, and a constraint's figures are yearly."""
    for name, table in found.items():
        if name.startswith(solution.CONSTRAINT_TABLE):
            table[table.select_dtypes(float).columns] *= share
    if (used := found.get("flexibility")) is not None:
        used.loc[used["measure"] == "delay", "usd"] *= share
    return found


class _Means:
    """The mean dispatch of each of some runs of consecutive days."""

    def __init__(self, days: Days) -> None:
        count = len(days.weights)
        runs = np.array_split(np.arange(count), min(MEAN_DAYS, count))
        self.groups = [tuple(own.tolist()) for own in runs]
        self._holds = np.array([np.isin(np.arange(count), own) for own in runs], dtype=float)
        self._shares = self._holds * days.weights / (self._holds @ days.weights)[:, None]
        self._parts: list[_Run] = []

    def add(self, chosen: np.ndarray, dispatched: _Run) -> None:
        """Count some days. A dual is in USD for all that its day stands for, so duals add up."""
        x = [self._shares[:, chosen] @ own for own in dispatched.x]
        duals = [self._holds[:, chosen] @ own for own in dispatched.duals]
        for earlier in self._parts:
            x = [a + b for a, b in zip(x, earlier.x, strict=True)]
            duals = [a + b for a, b in zip(duals, earlier.duals, strict=True)]
        self._parts = [_Run(x, duals, dispatched.usd + sum(p.usd for p in self._parts))]

    def run(self) -> _Run:
        """The means of all that was counted."""
        return self._parts[0]
