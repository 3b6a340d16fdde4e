"""Dispatch the trial plans of one study on all real days, trying the likeliest failures first."""

from collections.abc import Callable, Sequence

import pandas as pd

from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.evaluation.decisions import Decisions
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.tables import stack, stress_tables
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.solver.job import Job

Tables = dict[str, pd.DataFrame]

# A repaired plan is first tried on this many of the days that were worst for earlier ones.
_SUSPECTS = 40


class FullYearTest:
    """The stress test of each round. A year's model is built once, and run under every plan."""

    def __init__(self, inputs: Inputs, job: Job) -> None:
        self._inputs = inputs
        self._job = job
        self._years: dict[int, Year] = {}
        self._suspects = pd.Series(dtype=float)
        self._has_yearly_limits = False

    def run(
        self, plan: Decisions, held: Sequence[int], fails: Callable[[Tables], object]
    ) -> tuple[Tables, bool]:
        """The tables, and whether they cover every day. A failure in `held` years ends it early."""
        periods = self._inputs.periods
        done = {}
        if held and not self._years:
            done[held[-1]] = self._stress(plan, held[-1], held)
            if len(periods) > 1 and fails(done[held[-1]]):
                return done[held[-1]], False
        elif held and self._can_screen():
            suspects = sorted(self._suspects.nlargest(_SUSPECTS).index - 1)
            screened = stack([self._stress(plan, year, held, suspects) for year in held])
            if fails(screened):
                return screened, False
        done |= {year: self._stress(plan, year, held) for year in held if year not in done}
        if held and len(done) < len(periods) and fails(so_far := stack([*done.values()])):
            return so_far, False
        return stack([done.get(year) or self._stress(plan, year, held) for year in periods]), True

    def _can_screen(self) -> bool:
        """Under a yearly limit, some days alone would get too small a part of it."""
        many = len(calendar_of(self._inputs.network).weights) > 2 * _SUSPECTS
        return many and not self._has_yearly_limits and not self._suspects.empty

    def _stress(
        self, plan: Decisions, number: int, held: Sequence[int], days: Sequence[int] | None = None
    ) -> Tables:
        inputs = self._inputs
        if days is not None:
            year = Year(FixedPlan(inputs, plan), number, real_days(inputs, days))
        elif number in self._years:
            year = self._years[number].for_plan(plan)
        else:
            year = self._years[number] = Year(FixedPlan(inputs, plan), number)
        tables = stress_tables(year, year.dispatch(self._job.workers))
        self._has_yearly_limits |= bool(year.names.limits)
        short = tables["stress_days"].query("unserved_mwh > 0").set_index("day")["unserved_mwh"]
        if len(short) and number in held:
            self._suspects = self._suspects.add(short / short.max(), fill_value=0.0)
        where = "the full year" if days is None else f"its {len(days)} hardest days"
        mwh = tables["stress"]["unserved_mwh"].iloc[0]
        self._job.callback(f"{number}: {mwh:,.0f} MWh unserved on {where}")
        return tables
