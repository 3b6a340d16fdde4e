"""Dispatch a fixed plan's days with the day engine, within the limits on the whole year."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pypsa

from pypsa_largeloads.assembly.days import all_snapshots, real_days, real_year
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.evaluation import templates
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.labels import ColumnRoles, Names, limit_names, read_roles
from pypsa_largeloads.evaluation.reading import Reading, mix, read_day
from pypsa_largeloads.evaluation.templates import Builder, Templates
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import assets, discounting
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import fixed_split
from pypsa_largeloads.results.tables.security import left_out
from pypsa_largeloads.solver.days.learning import UnlikeDays
from pypsa_largeloads.solver.days.limit_prices import within_limits
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.days.runner import Request, Runner
from pypsa_largeloads.solver.days.split import Day
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.solver.workers.day_worker import DayWorker
from pypsa_largeloads.solver.workers.threads import Threads

Tell = Callable[[str], None]

_GAP = 1e-6
# USD for a MWh or a tonne beyond a limit, so that one that cannot be kept still gives figures.
_EXCESS_USD = 1e6
# A year with more steps of one asset than this is too large to dispatch as one program.
_LARGEST_CHAIN = 300_000


def full_year(inputs: Inputs) -> Days:
    """Every day of the year: in sequence where storage carries, unless that is too large."""
    days = inputs.study.days
    n = inputs.network
    if days.source == "all":
        return (days.storage == "daily" and real_year(inputs)) or all_snapshots(inputs)
    calendar = calendar_of(n)
    small = len(n.snapshots) * len(assets.table(n)) <= _LARGEST_CHAIN
    if days.storage == "carry" and small and not len(n.snapshots) % calendar.steps_per_day:
        return all_snapshots(inputs)
    return real_days(inputs, range(len(calendar.weights)))


@dataclass(frozen=True)
class _Frame:
    """What the days of one family have in common."""

    links: np.ndarray
    roles: ColumnRoles
    balances: np.ndarray
    discount: float
    year: int


class Year:
    """One year of a fixed plan on some days, by default all. With several years, each has them."""

    def __init__(
        self,
        fixed: FixedPlan,
        years: int | Sequence[int],
        days: Days | None = None,
        *,
        joined: bool = False,
    ) -> None:
        """`joined` makes one program of all the days, as storage that carries does."""
        self.fixed = fixed
        self.years = [int(year) for year in np.atleast_1d(years)]
        self.days = days or full_year(fixed.inputs)
        self.joined = joined or fixed.chains(self.days)
        self._frames: list[_Frame] = []
        self._hours: list[np.ndarray] = []
        self.demand_mwh = 0.0
        self.allowed = np.zeros(1)
        self.limit_prices = np.zeros(0)
        """The prices of the yearly limits in the last dispatch."""
        every: list[Day] = []
        for part in self._parts():
            self._take(part)
            every += part.split.days
        self._split = replace(part.split, days=every)

    def _parts(self) -> Iterator[Templates]:
        """The days in as few models as their likeness and the memory allow."""
        days = self.days
        fixed = self.fixed
        builder = Builder(partial(fixed.network, self.years), fixed.model)
        if fixed.inputs.extra_functionality:
            yield fixed.all_years(days, joined=self.joined).in_years(self.years)
            return
        few = len(days.weights) <= templates.TRIAL_DAYS
        rules = own_rules.needing_real_days(fixed.inputs, plan_is_fixed=True)
        if self.joined or days.kind == "all" or few or rules:
            yield builder.in_full(days, joined=self.joined)
            return
        n, built = builder.trial(days)
        try:
            yield builder.templates(days, n, built, lambda _: None)
        except UnlikeDays:
            # With several years, the days must stay in the order of their periods.
            size = templates.MODEL_SIZE if len(self.years) == 1 else 2**62
            for chosen in templates.batches(days, templates.size_of_day(n), size):
                yield builder.in_full(templates.some_days(days, chosen))

    def _take(self, part: Templates) -> None:
        n = part.n
        built = part.built
        split = part.split
        horizon = Horizon.of(n)
        times = built.times(n)
        needed = np.union1d(split.linked, split.limits.matrix.indices)
        given = self.fixed.decisions(n, built, split.master_columns[needed])
        plan = given[split.master_columns]
        roles, balances, names = self._read_roles(n, built)
        discounts = discounting.period_weights(n, horizon)
        frames: dict[int, _Frame] = {}
        for day, hours in zip(split.days, part.hours, strict=True):
            if id(day.family) not in frames:
                steps = times.step[day.columns].min() + np.arange(len(hours))
                position = np.full(len(split.lp.row_low) + 1, -1)
                position[day.rows] = np.arange(len(day.rows))
                period = horizon.period_of[steps[0]]
                own = (plan[day.links], roles.of(day.columns), position[balances[steps]])
                frames[id(day.family)] = _Frame(*own, discounts[period], horizon.periods[period])
            self._frames.append(frames[id(day.family)])
        self._hours += part.hours
        self.demand_mwh += float(part.demand_mwh.sum())
        self.allowed = self.allowed + (split.limits.most - split.limits.matrix @ plan)
        self.names = replace(names, limits=limit_names(built, split.limits))
        self.left_out = left_out(n).loc[lambda table: table["year"].isin(self.years)]
        self._period = n.periods.get_loc(self.years[0])
        values = np.zeros(built.column_labels.max() + 2)
        values[built.column_labels] = given
        self._price_regions = partial(fixed_split.price_regions, n, values=values)

    def _read_roles(self, n: pypsa.Network, built: Built) -> tuple[ColumnRoles, np.ndarray, Names]:
        return read_roles(n, built)

    @property
    def fits_one_program(self) -> bool:
        """Whether the days are few or small enough to be joined."""
        steps = len(self.days.weights) * self.days.steps_per_day
        return steps * len(assets.table(self.fixed.inputs.network)) <= _LARGEST_CHAIN

    def positions_in(self, year: int) -> list[int]:
        """The programs of one of the years."""
        return [position for position, frame in enumerate(self._frames) if frame.year == year]

    def day(self, position: int) -> DayModel:
        """One of the programs. It is made when it is asked for, and not kept."""
        day = self._split.days[position]
        frame = self._frames[position]
        block = day.family.block([day.member], [1.0])
        lp = block.program(frame.links)
        members = self.days.members
        within = members[position % len(members)] if self.days.kind == "real" else (position,)
        return DayModel(
            number=within[0],
            block=block,
            lp=replace(lp, low=np.minimum(lp.low, lp.high)),
            usd=day.weight * block.unit / frame.discount,
            roles=frame.roles,
            step=block.step,
            balances=frame.balances,
            hours=self._hours[position],
            usage=block.usage * (day.weight * block.unit),
            names=self.names,
        )

    def prices(self, readings: Sequence[Reading]) -> np.ndarray:
        """The price in USD/MWh, by step of the year and bus."""
        duals = np.vstack([day.prices for day in readings])
        return self._price_regions(duals, period_of=np.full(len(duals), self._period))

    def dispatch(
        self, workers: int, tell: Tell | None = None, *, limits: bool = True, secure: bool = True
    ) -> list[Reading]:
        """Each day's least-cost dispatch.

        Without `limits` the yearly ones are lifted. Unless it is `secure`, it ignores outages.
        """
        passes: list[list[Reading]] = []
        free = np.zeros(len(self.allowed))
        families = self._split.families
        if not secure:
            blocks = [replace(family.template, outages=OutageLimits()) for family in families]
            families = [replace(f, template=b) for f, b in zip(families, blocks, strict=True)]
        with contextlib.closing(Threads(families, workers)) as threads:
            runner = Runner(self._split, threads)

            def one_pass(prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                if passes:
                    passes[-1] = [replace(day, prices=free) for day in passes[-1]]
                passes.append(self._pass(runner, prices, len(passes), tell))
                costs = [day.objective_usd for day in passes[-1]]
                return np.array(costs), np.array([day.usage for day in passes[-1]])

            allowed = self.allowed if limits else free + np.inf
            blend = within_limits(one_pass, allowed, free + _EXCESS_USD, free, _GAP, settle=True)
        self.limit_prices = blend.prices
        gap = blend.error_usd / max(abs(blend.usd) + _EXCESS_USD * blend.excess.sum(), 1.0)
        if gap > 100 * _GAP:
            warnings.warn(
                f"The yearly limits were shared among the days in {len(passes)} passes. The cost "
                f"of that dispatch, unserved demand included, is within {gap:.2%} of the least.",
                LargeLoadsWarning,
                stacklevel=2,
            )
        tried = zip(*passes, strict=True)
        return [mix(own, shares) for own, shares in zip(tried, blend.shares.T, strict=True)]

    def _pass(
        self, runner: Runner, prices: np.ndarray, number: int, tell: Tell | None
    ) -> list[Reading]:
        requests = [
            Request((position,), frame.links, prices * frame.discount)
            for position, frame in enumerate(self._frames)
        ]
        found: dict[int, Reading] = {}
        for batch in runner.run(DayWorker.dispatch, requests, 0.0):
            for request, solved in batch:
                found[request.group[0]] = read_day(self.day(request.group[0]), solved, prices)
            if tell:
                again = f", pass {number + 1} for the yearly limits" if number else ""
                tell(f"{self.years[0]}: {len(found) / len(requests):.0%} dispatched{again}")
        return [found[position] for position in range(len(requests))]
