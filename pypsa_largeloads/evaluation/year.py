"""A fixed plan's days as subproblems, and their dispatch within the limits on the whole year."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import all_snapshots, real_days, real_year
from pypsa_largeloads.errors import InfeasibleError, LargeLoadsWarning
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.evaluation.carried import with_best_levels
from pypsa_largeloads.evaluation.day_model import DayFrame, DayModel
from pypsa_largeloads.evaluation.decisions import Decisions, LinkingVariables
from pypsa_largeloads.evaluation.evaluate import Evaluator, Subproblem
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.labels import ColumnRoles, Names, limit_names, read_roles
from pypsa_largeloads.evaluation.reading import LeastCost, Reading, mix
from pypsa_largeloads.evaluation.templates import Builder, Templates
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.inputs.time.treatments import carries_storage
from pypsa_largeloads.model.core import assets, discounting, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import fixed_split
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.results.tables.security import left_out
from pypsa_largeloads.solver.days.fitting import UnlikeDays
from pypsa_largeloads.solver.days.limit_prices import within_limits
from pypsa_largeloads.solver.days.split import Day, PricedLimits
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.solver.workers.executor import day_workers

RoleReader = Callable[[pypsa.Network, Built], tuple[ColumnRoles, np.ndarray, Names]]
"""`read_roles`, or a function that adds the kinds of column that some change needs."""

_GAP = 1e-6
# That of the storage levels of a year that is not one program. A tighter one takes more passes.
_LEVELS_GAP = 5e-4
# USD for a MWh or a tonne beyond a limit, so that one that cannot be kept still gives figures.
_EXCESS_USD = 1e6
# A year with more steps of one asset than this is too large to dispatch as one program.
_LARGEST_CHAIN = 300_000
# A year keeps its models for this many structures, since trial plans return to earlier corridors.
_KEPT_MODELS = 4


def full_year(inputs: Inputs) -> Days:
    """Every day of the year. Where storage carries, a small year is one program.

    A large one then has its levels chosen by decomposition, if the plan was made on all days.
    """
    days = inputs.study.days
    n = inputs.network
    carries = days.storage_rule == "carry" or carries_storage(n, inputs.study)
    small = len(n.snapshots) * len(assets.table(n)) <= _LARGEST_CHAIN
    if days.source == "all":
        whole = (carries and small) or days.storage == "published"
        return (not whole and real_year(inputs)) or all_snapshots(inputs)
    calendar = calendar_of(n)
    whole_days = not len(n.snapshots) % calendar.steps_per_day
    if carries and days.storage != "published" and small and whole_days:
        return all_snapshots(inputs)
    return real_days(inputs, range(len(calendar.weights)))


@dataclass(frozen=True)
class _Part:
    """How the days that were built in one model depend on the plan."""

    linking: LinkingVariables
    positions: list[np.ndarray]
    """For each day, the positions of its linking variables among those."""
    limits: PricedLimits


class _YearModel:
    """The days of some years as functions of the linking variables, for one structure."""

    def __init__(
        self, built: Iterator[Templates], fixed: FixedPlan, days: Days, read: RoleReader
    ) -> None:
        self.frames: list[DayFrame] = []
        self.parts: list[_Part] = []
        self.demand_mwh = 0.0
        every: list[Day] = []
        for part in built:
            split = part.split
            positions = [day.linking for day in split.days]
            self.parts.append(_Part(fixed.linking_variables(part), positions, split.limits))
            self._add_frames(part, days, read)
            self.demand_mwh += float(part.demand_mwh.sum())
            every += split.days
        self.split = replace(split, days=every)
        self.n = part.n
        self.left_out = left_out(part.n)

    def _add_frames(self, part: Templates, days: Days, read: RoleReader) -> None:
        horizon = Horizon.of(part.n)
        step_of = part.built.times(part.n).step
        roles, balances, names = read(part.n, part.built)
        names = replace(names, limits=limit_names(part.built, part.split.limits))
        discounts = discounting.period_weights(part.n, horizon)
        by_parametric: dict[int, tuple[int, ColumnRoles, np.ndarray]] = {}
        for day, hours in zip(part.split.days, part.hours, strict=True):
            if id(day.parametric) not in by_parametric:
                steps = step_of[day.columns].min() + np.arange(len(hours))
                row_in_day = np.full(len(part.split.lp.row_low) + 1, -1)
                row_in_day[day.rows] = np.arange(len(day.rows))
                period = horizon.period_of[steps[0]]
                by_parametric[id(day.parametric)] = (
                    period,
                    roles.of(day.columns),
                    row_in_day[balances[steps]],
                )
            period, its_roles, its_balances = by_parametric[id(day.parametric)]
            position = len(self.frames)
            is_real = days.kind == "real"
            frame = DayFrame(
                year=horizon.periods[period],
                number=days.members[position % len(days.members)][0] if is_real else position,
                weight=day.weight,
                discount=discounts[period],
                roles=its_roles,
                balances=its_balances,
                hours=hours,
                names=names,
            )
            self.frames.append(frame)


class Year:
    """One year of a fixed plan on some days, by default all. With several years, each has them."""

    def __init__(
        self,
        fixed: FixedPlan,
        years: int | Sequence[int],
        days: Days | None = None,
        *,
        joined: bool = False,
        roles: RoleReader = read_roles,
    ) -> None:
        """`joined` makes one program of all the days, as storage that carries does."""
        self.years = [int(year) for year in np.atleast_1d(years)]
        self.days = days or full_year(fixed.inputs)
        self.joined = joined or (fixed.chains(self.days) and self.days.kind == "all")
        self._read_roles = roles
        self._models: dict[Hashable, _YearModel] = {}
        self._fix(fixed)

    def for_plan(self, plan: Decisions) -> Self:
        """The same days under another plan of the same inputs. This year stays as it is.

        Nothing is built unless the plan has a new `FixedPlan.structure`.
        """
        other = copy.copy(self)
        other._fix(self.fixed.for_plan(plan))
        return other

    def _fix(self, fixed: FixedPlan) -> None:
        self.fixed = fixed
        structure = fixed.structure(self.years)
        model = self._models.pop(structure, None)
        model = model or _YearModel(self._build(), fixed, self.days, self._read_roles)
        self._model = self._models[structure] = model
        for oldest in list(self._models)[:-_KEPT_MODELS]:
            del self._models[oldest]
        self.frames = model.frames
        self.names = model.frames[-1].names
        self.demand_mwh = model.demand_mwh
        self.left_out = model.left_out[model.left_out["year"].isin(self.years)]
        self.limit_prices = np.zeros(0)
        """The prices of the yearly limits in the last dispatch."""
        self._lacks_levels = bool(model.split.levels)
        self._link([part.linking.values(fixed.plan) for part in model.parts])

    def _link(self, by_part: Sequence[np.ndarray]) -> None:
        """Give each day its linking variables, from the values of each part's master columns."""
        self.allowed = np.zeros(len(self.names.limits))
        """What the days may take of each yearly limit."""
        self._linking: list[np.ndarray] = []
        for part, values in zip(self._model.parts, by_part, strict=True):
            self.allowed += part.limits.most - part.limits.matrix @ values
            # Without storage that carries, the days of a subproblem share one array.
            distinct = {id(at): at for at in part.positions}
            chosen = {key: values[at] for key, at in distinct.items()}
            self._linking += [chosen[id(at)] for at in part.positions]

    def _choose_levels(self, threads: int, callback: Callback | None) -> None:
        """Fix the level of the storage that carries at each midnight, for the least yearly cost."""
        split = self._model.split
        plan = self._model.parts[0].linking.values(self.fixed.plan)

        def report(number: int, upper_usd: float, lower_usd: float, note: str) -> None:
            if callback:
                callback(f"{self.years[0]}: choosing the storage levels, round {number}: {note}")

        try:
            with contextlib.closing(day_workers(split.parametrics, threads)) as workers:
                solution = with_best_levels(split, plan, workers, _LEVELS_GAP, _EXCESS_USD, report)
        except InfeasibleError:
            notices.warn(
                f"In {self.years[0]}, no levels of the storage let every day be run within the "
                "study's rules, so storage cycles daily in this test."
            )
            self._models = {}
            self._fix(self.fixed.with_daily_storage())
            return
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        self._link([solution.best.plan])
        self._lacks_levels = False

    def _build(self) -> Iterator[Templates]:
        """The days in as few models as their likeness and the memory allow."""
        days = self.days
        fixed = self.fixed

        def network(some: Days) -> pypsa.Network:
            n = fixed.network(self.years, some)
            if days.kind == "real" and fixed.chains(days):
                # Trial days stand for the whole year, so storage carries on them too.
                settings.write(n, "days", {"storage": fixed.inputs.study.days.storage_rule})
            return n

        builder = Builder(network, fixed.model)
        few = len(days.weights) <= templates.TRIAL_DAYS
        rules = own_rules.needing_real_days(fixed.inputs, plan_is_fixed=True)
        self.joined |= fixed.chains(days) and bool(few or rules)
        if fixed.inputs.extra_functionality:
            yield fixed.all_years(days, joined=self.joined).in_years(self.years)
            return
        if self.joined or days.kind == "all" or few or rules:
            yield builder.in_full(days, joined=self.joined)
            return
        n, built = builder.trial(days)
        try:
            yield builder.templates(days, n, built, lambda _: None)
        except UnlikeDays:
            if fixed.chains(days):
                self.joined = True
                yield builder.in_full(days, joined=True)
                return
            # With several years, the days must stay in the order of their periods.
            size = templates.MODEL_SIZE if len(self.years) == 1 else 2**62
            for chosen in templates.batches(days, templates.size_of_day(n), size):
                yield builder.in_full(templates.some_days(days, chosen))

    @property
    def fits_one_program(self) -> bool:
        """Whether the days are few or small enough to be joined."""
        steps = len(self.days.weights) * self.days.steps_per_day
        return steps * len(assets.table(self.fixed.inputs.network)) <= _LARGEST_CHAIN

    def positions_in(self, year: int) -> list[int]:
        """The programs of one of the years."""
        return [position for position, frame in enumerate(self.frames) if frame.year == year]

    def day(self, position: int) -> DayModel:
        """One of the programs. It is made when it is asked for, and not kept."""
        day = self._model.split.days[position]
        block = day.parametric.block([day.member], [1.0])
        return self.frames[position].model(block, self._linking[position])

    @contextlib.contextmanager
    def evaluator(self, threads: int, scheduler: Any = None) -> Iterator[Evaluator]:
        """These days on some threads or a Dask cluster, ready for any subproblems."""
        if self._lacks_levels:
            self._choose_levels(threads, None)
        split = self._model.split
        with contextlib.closing(day_workers(split.parametrics, threads, scheduler)) as workers:
            yield Evaluator(split, self.frames, self._linking, workers)

    def prices(self, readings: Sequence[Reading]) -> np.ndarray:
        """The price in USD/MWh, by step of the year and bus."""
        n = self._model.n
        duals = np.vstack([day.prices for day in readings])
        values = self._model.parts[-1].linking.by_label(self.fixed.plan)
        period_of = np.full(len(duals), n.periods.get_loc(self.years[0]))
        return fixed_split.price_regions(n, duals, values, period_of)

    def dispatch(
        self,
        workers: int,
        callback: Callback | None = None,
        *,
        limits: bool = True,
        secure: bool = True,
        slack: float = 0.0,
    ) -> list[Reading]:
        """Each day's least-cost dispatch. Dantzig-Wolfe passes share out the yearly limits.

        Without `limits` those are lifted. Unless it is `secure`, it ignores outages. With a
        `slack`, as `Evaluator.evaluate` takes it, only costs and shortage are worth reading.
        """
        if self._lacks_levels:
            self._choose_levels(workers, callback)
        passes: list[list[Reading]] = []
        free = np.zeros(len(self.allowed))

        def report(share: float) -> None:
            again = f", pass {len(passes) + 1} for the yearly limits" if passes else ""
            if callback:
                callback(f"{self.years[0]}: {share:.0%} dispatched{again}")

        with self.evaluator(workers) as evaluator:

            def one_pass(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                if passes:
                    # Only the last pass's nodal prices are read, and they take most of the memory.
                    passes[-1] = [replace(day, prices=free) for day in passes[-1]]
                change = LeastCost(prices, secure)
                days = [Subproblem(position, change) for position in range(len(self.frames))]
                passes.append([day.value for day in evaluator.evaluate(days, slack, report)])
                costs = [day.objective_usd for day in passes[-1]]
                return np.array(costs), np.array([day.usage for day in passes[-1]])

            allowed = self.allowed if limits else free + np.inf
            gap = max(_GAP, 10 * slack)
            combination = within_limits(
                one_pass, allowed, free + _EXCESS_USD, free, gap, settle=not slack
            )
        self.limit_prices = combination.prices
        error = combination.error_usd / max(
            abs(combination.usd) + _EXCESS_USD * combination.excess.sum(), 1.0
        )
        if error > 100 * gap:
            warnings.warn(
                f"The yearly limits were shared among the days in {len(passes)} passes. The cost "
                f"of that dispatch, unserved demand included, is within {error:.2%} of the least.",
                LargeLoadsWarning,
                stacklevel=2,
            )
        by_day = zip(*passes, strict=True)
        return [mix(day, shares) for day, shares in zip(by_day, combination.shares.T, strict=True)]
