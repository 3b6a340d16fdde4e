"""Find a plan's hardest hours, or one by its time, among the real hours of its years.

A plan on all days has them. One on representative days is dispatched on the real days needed.
"""

import contextlib
from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.power_flow.operating_point import Hours
from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.dispatched import dispatched_network
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.hard_days import net_load_mw
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.io.networks.grid_files.operating_point import OperatingPoint
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.study.power_flow import PowerFlow


@dataclass(frozen=True)
class HardHour:
    """An hour's case, and the kinds of hard hour that it was chosen for."""

    time: Hashable
    kinds: list[str]
    point: OperatingPoint


@dataclass(frozen=True)
class RealHours:
    """A plan's real hours. It needs its `inputs` only if it was made on representative days."""

    plan: Plan
    inputs: Inputs | None
    terms: PowerFlow
    threads: int

    def _networks(
        self, years: Sequence[int], days_of: "partial[list[int]]"
    ) -> Generator[Hours, None, None]:
        with notices.collect([], show=False):
            if self.inputs is None:
                yield from (Hours(n, self.plan, self.terms) for n in self.plan.hourly())
                return
            fixed = FixedPlan(self.inputs, self.plan)
            for year in years:
                days = real_days(self.inputs, days_of(self.inputs, year))
                n = dispatched_network(fixed, year, days, self.threads)
                yield Hours(n, self.plan, self.terms)

    def hardest(self, years: Sequence[int], count: int) -> dict[int, list[HardHour]]:
        """`count` hours of each year, taken from each kind in turn. The peak comes first."""
        scores = dict.fromkeys(years, pd.DataFrame())
        chosen: dict[int, dict[Hashable, list[str]]] = {}
        points: dict[tuple[int, Hashable], OperatingPoint] = {}
        for hours in self._networks(years, partial(_hard_days, self.plan, count)):
            hardness = hours.hardness()
            for year in hardness.index.unique(0).intersection(years):
                scores[year] = pd.concat([scores[year], hardness.loc[year]])
                chosen[year] = _in_turn(scores[year], count)
                # An hour that later ones push out of its kind may come back for another.
                leading = {t for k in scores[year] for t in scores[year][k].nlargest(count).index}
                wanted = leading if count > len(hardness.columns) else chosen[year].keys()
                fresh = hardness.loc[year].index.intersection(list(wanted))
                points |= {(year, time): hours.at((year, time)) for time in fresh}
        return {
            year: [HardHour(time, kinds, points[year, time]) for time, kinds in own.items()]
            for year, own in chosen.items()
        }

    def at(self, year: int, time: str) -> OperatingPoint:
        """The step that has this time in it. The time's year is the plan's, or that of the data."""
        with contextlib.closing(self._networks([year], partial(_day_of, time))) as networks:
            for hours in networks:
                if (step := _step_of(hours.n, year, time)) is not None:
                    return hours.at((year, hours.n.snapshots[step][1]))
        raise _no_such_hour(time, year)


def _in_turn(scores: pd.DataFrame, count: int) -> dict[Hashable, list[str]]:
    """The hardest hour of each kind, which two may share, and then further hours up to `count`."""
    ranked = {kind: scores[kind].nlargest(count).index for kind in scores.columns[:count]}
    chosen: dict[Hashable, list[str]] = {}
    for kind, times in ranked.items():
        chosen.setdefault(times[0], []).append(kind)
    for rank in range(1, count * (count > len(ranked))):
        for kind, times in ranked.items():
            if rank < len(times) and len(chosen) < count:
                chosen.setdefault(times[rank], [kind])
    return chosen


def _hard_days(plan: Plan, count: int, inputs: Inputs, year: int) -> list[int]:
    """Those of the highest and the lowest load, the most wind and sun, and the highest net load."""
    capacity = plan.tables["capacity_by_asset"]
    load, net = (net_load_mw(inputs, year, own) for own in (capacity.assign(mw=0.0), capacity))
    steps = [series.to_numpy().argmax() for series in (load, -load, load - net, net)][:count]
    return sorted({int(step) // calendar_of(inputs.network).steps_per_day for step in steps})


def _day_of(time: str, inputs: Inputs, year: int) -> list[int]:
    if (step := _step_of(inputs.network, year, time)) is None:
        raise _no_such_hour(time, year)
    return [step // calendar_of(inputs.network).steps_per_day]


def _step_of(n: pypsa.Network, year: int, time: str) -> int | None:
    starts = n.snapshots.get_level_values(-1)
    found = n.snapshots.get_level_values(0) == year if n.has_periods else np.ones(len(starts), bool)
    if not isinstance(starts, pd.DatetimeIndex):
        found &= starts.astype(str) == time
        return int(found.argmax()) if found.any() else None
    try:
        asked = pd.Timestamp(pd.to_datetime(time, format="ISO8601"))
    except ValueError:
        raise _no_such_hour(time, year) from None
    if asked.tzinfo is not None:
        raise InputError(f"The hour {time!r} has a time zone. Give it on the clock of the data.")
    if asked.year != year:
        found &= starts.year == asked.year
    found &= (starts.month == asked.month) & (starts.day == asked.day)
    later = ((asked - asked.normalize()) - (starts - starts.normalize())) / pd.Timedelta(hours=1)
    found &= (later >= 0) & (later < n.snapshot_weightings["stores"].to_numpy())
    return int(found.argmax()) if found.any() else None


def _no_such_hour(time: str, year: int) -> InputError:
    return InputError(
        f"The plan has no hour {time!r} in {year}. Give peak, or a time of its data such as "
        f"'{year}-07-15 16:00', or a snapshot's label if those are not times."
    )
