"""Plan to a reliability target.

On all days the target is a constraint. On representative days the plan is solved, tested on the
full year, and solved again with its worst days, until it holds.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import add_real_days, choose_days, mean_days, real_days
from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.hard_days import worst_days
from pypsa_largeloads.evaluation.tables import stack, stress_tables
from pypsa_largeloads.evaluation.year import Tell, Year
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.policy import unserved_limit
from pypsa_largeloads.planning import targets
from pypsa_largeloads.planning.lole import Standard
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.workers.threads import check_workers
from pypsa_largeloads.study.reliability import Reliability

Tables = dict[str, pd.DataFrame]

# A repaired plan is first tried on this many of the days that were worst for earlier ones.
_SUSPECTS = 40
# The model aims just inside the target, so that its rounding cannot miss it.
_AIM = 0.999
# This share of a year's demand is the solver's rounding.
_ROUNDING = 1e-9
# So is this share of the target.
_TOLERANCE = 2e-6
# A target of which a plan uses less than this share costs nothing.
_SLACK = 0.9


def plan_to_target(
    inputs: Inputs,
    solve: Callable[..., Plan],
    days: Days | None,
    options: Mapping[str, Any],
    tell: Tell | None = None,
) -> Plan:
    """The plan that meets the study's target. `solve` takes days, and `optimize`'s options."""
    target = inputs.study.reliability
    told = tell or (lambda _: None)

    def repaired(days: Days | None, **own: Any) -> Plan:
        return _Repair(inputs, solve, own, told).run(days)

    if target.lole_days is None:
        return repaired(days, **options)
    each_round = solve if target.unserved_share is None else repaired
    return Standard(inputs, each_round, options, told).run(days)


def days_of_plan(inputs: Inputs, plan: Plan) -> Days:
    """The days that a plan was made on, with those that a reliability target added."""
    table = plan.tables.get("days")
    if table is not None and inputs.study.days.source not in ("all", "published"):
        groups = [str(text).split() for text in table["days_of_year"]]
        return mean_days(inputs, [tuple(int(day) - 1 for day in group) for group in groups])
    with notices.collect([], show=False):
        days = choose_days(inputs)
    rounds = plan.tables.get("reliability_rounds")
    added = [] if rounds is None else " ".join(rounds["added_days"]).split()
    return add_real_days(inputs, days, [int(day) - 1 for day in added]) if added else days


class _Repair:
    """The rounds of one study."""

    def __init__(
        self, inputs: Inputs, solve: Callable[..., Plan], options: dict[str, Any], tell: Tell
    ) -> None:
        self._inputs = inputs
        self._solve = solve
        self._options = options
        self._tell = tell
        self._target = inputs.study.reliability
        self._start = time.monotonic()
        self._workers = check_workers(options.get("workers"))
        options["memory"] = options.get("memory") or Memory()
        self._rounds: list[dict[str, Any]] = []
        self._verdicts: dict[int, str] = {}
        """The years that are not held to the target, and why."""
        self._limits: dict[int, float] = {}
        self._kept_open: list[int] = []
        self._demand = pd.Series(dtype=float)
        self._suspects = pd.Series(dtype=float)
        self._has_yearly_limits = False

    def run(self, days: Days | None) -> Plan:
        texts = list[str]()
        with notices.collect(texts):
            days = days or choose_days(self._inputs)
        fleet = targets.fleet_table(self._inputs, days)
        self._verdicts = targets.years_set_aside(self._inputs, fleet)
        if days.kind == "all":
            return self._on_all_days(days, texts)
        plan = self._record(self._solve(days, **self._options), days, [])
        tested = None
        self._demand = plan.electric("demand").groupby("year")["mwh"].sum()
        # A checkpoint fits one model, and the rounds that follow each have another.
        self._options.pop("checkpoint", None)
        try:
            while plan.status in ("optimal", "stalled"):
                last = len(self._rounds) > self._target.rounds
                with notices.collect(texts):
                    tables, complete = self._test(plan, thorough=last)
                tested = tables if complete else None
                if last or not self._failing(tables):
                    break
                days, added = self._tighten(plan, days, tables)
                plan = self._record(self._solve_within_limits(days), days, added)
                tested = None
        except KeyboardInterrupt:
            plan = replace(plan, status="interrupted")
        except NoPlanError as error:
            if error.status not in ("time_limit", "interrupted"):
                raise
            plan = replace(plan, status=error.status)
        short = tested["stress"].set_index("year")["unserved_mwh"] if tested else None
        return self._report(replace(plan, tables={**plan.tables, **(tested or {})}), short, texts)

    def _on_all_days(self, days: Days, texts: list[str]) -> Plan:
        """Solve with the target, and then without it to see what it costs."""
        stated = demand_table(self._inputs).query("source == 'total'")
        self._demand = stated.set_index("year")["energy_mwh"]
        self._limits = self._target_mwh()[self._years].to_dict()
        plan = self._solve_within_limits(days)
        self._options.pop("checkpoint", None)
        by_year = plan.electric("unserved").groupby("year")["mwh"].sum()
        short = by_year.reindex(self._demand.index, fill_value=0.0)
        slack = (short[[*self._limits]] < _SLACK * pd.Series(self._limits, dtype=float)).all()
        if plan.status == "optimal":
            self._verdicts = dict.fromkeys(self._years, "out_of_reach") | self._verdicts
        if plan.status == "optimal" and not slack:
            with suppress(KeyboardInterrupt, NoPlanError), notices.collect([], show=False):
                self._tell("Solving without the reliability target, to see what it costs")
                free = self._solve(
                    days,
                    **{
                        **self._options,
                        "time_limit": targets.seconds_left(self._options, self._start),
                    },
                )
                if free.status == "optimal":
                    self._record(free, days, [])
        if plan.status == "optimal" and not plan._hourly:
            # The tables of a stress test come with it wherever they take little time.
            with suppress(KeyboardInterrupt), notices.collect(texts):
                fixed = FixedPlan(self._inputs, plan)
                years = (Year(fixed, number) for number in self._inputs.periods)
                tested = stack([stress_tables(y, y.dispatch(self._workers)) for y in years])
                plan = replace(plan, tables={**plan.tables, **tested})
        known = bool(self._rounds) or (slack and plan.status == "optimal")
        return self._report(self._record(plan, days, []), short, texts, compared=known)

    @property
    def _years(self) -> list[int]:
        return [year for year in self._inputs.periods if year not in self._verdicts]

    def _test(self, plan: Plan, *, thorough: bool) -> tuple[Tables, bool]:
        """Stress the plan, and say whether on every day. A cheap test that fails ends it early."""
        fixed = FixedPlan(self._inputs, plan)
        periods = self._inputs.periods
        done = {}
        quick = not thorough and self._years
        if quick and len(self._rounds) == 1:
            done[self._years[-1]] = self._stress(fixed, self._years[-1])
            if len(periods) > 1 and self._failing(done[self._years[-1]]):
                return done[self._years[-1]], False
        elif quick and self._can_screen():
            suspects = sorted(self._suspects.nlargest(_SUSPECTS).index - 1)
            screened = stack([self._stress(fixed, year, suspects) for year in self._years])
            if self._failing(screened):
                return screened, False
        done |= {year: self._stress(fixed, year) for year in self._years if year not in done}
        if quick and len(done) < len(periods) and self._failing(held := stack([*done.values()])):
            return held, False
        return stack([done.get(year) or self._stress(fixed, year) for year in periods]), True

    def _can_screen(self) -> bool:
        """Under a yearly limit, some days alone would get too small a part of it."""
        many = len(calendar_of(self._inputs.network).weights) > 2 * _SUSPECTS
        return many and not self._has_yearly_limits and not self._suspects.empty

    def _stress(self, fixed: FixedPlan, number: int, days: Sequence[int] | None = None) -> Tables:
        year = Year(fixed, number, None if days is None else real_days(self._inputs, days))
        tables = stress_tables(year, year.dispatch(self._workers))
        self._has_yearly_limits |= bool(year.names.limits)
        row = tables["stress"].iloc[0]
        if days is None:
            self._demand[number] = row["demand_mwh"]
        short = tables["stress_days"].query("unserved_mwh > 0").set_index("day")["unserved_mwh"]
        if len(short) and number in self._years:
            self._suspects = self._suspects.add(short / short.max(), fill_value=0.0)
        where = "the full year" if days is None else f"its {len(days)} hardest days"
        self._tell(
            f"{number}: {row['unserved_mwh']:,.0f} MWh unserved on {where}; "
            f"the target is {self._target_mwh()[number]:,.0f}"
        )
        return tables

    def _target_mwh(self) -> pd.Series:
        return self._demand * self._target.unserved_share

    def _over(self, mwh: pd.Series) -> list[int]:
        most = self._target_mwh() * (1 + _TOLERANCE) + _ROUNDING * self._demand
        return list(mwh.index[mwh > most[mwh.index]])

    def _failing(self, tables: Tables) -> list[int]:
        mwh = tables["stress"].set_index("year")["unserved_mwh"]
        return [year for year in self._over(mwh) if year in self._years]

    def _tighten(self, plan: Plan, days: Days, tables: Tables) -> tuple[Days, list[int]]:
        """Add days, and share each year's target between the modelled days and all others."""
        known = [group[0] for group in days.members if len(group) == 1]
        failing = self._failing(tables)
        added = worst_days(tables, failing, known, self._target.days_per_round)
        days = add_real_days(self._inputs, days, added)
        by_day = tables["stress_days"]
        target = self._target_mwh()
        modelled = (by_day["day"] - 1).isin([*known, *added])
        elsewhere = by_day[~modelled].groupby("year")["unserved_mwh"].sum()
        for year in self._years:
            if year in self._limits and year not in failing:
                continue
            # The other days gain from new capacity too, so they are never left all of the target.
            rest = elsewhere.get(year, 0.0) if year in set(by_day["year"]) else target[year]
            least = self._limits.get(year, target[year]) / 2
            left = _AIM * target[year] - rest
            if year in self._limits:
                # Least-cost dispatch may shed what the limit made the plan's own dispatch serve.
                own = by_day[(by_day["year"] == year) & (by_day["day"] - 1).isin(known)]
                left -= max(own["unserved_mwh"].sum() - self._limits[year], 0.0)
            self._limits[year] = max(left, least)
        return days, added

    def _solve_within_limits(self, days: Days) -> Plan:
        """The plan under the limits. Unless a price is stated, a year let go closes nothing."""
        plan = self._solve_letting_go(days)
        lost = [year for year, verdict in self._verdicts.items() if verdict == "out_of_reach"]
        closing = [year for year in lost if targets.closes_plants(plan, year)]
        is_priced = self._target.max_usd_per_mwh != Reliability().max_usd_per_mwh
        if is_priced or not closing or plan.status not in ("optimal", "stalled"):
            return plan
        earlier, self._kept_open = self._kept_open, closing
        try:
            return self._solve_letting_go(days)
        except InfeasibleError:
            self._kept_open = earlier
            return plan

    def _solve_letting_go(self, days: Days) -> Plan:
        """A year that buys its way out of its limit is let go, so that price shapes no plan."""
        price = self._target.max_usd_per_mwh
        while True:
            if days.kind != "all":
                self._tell(f"Reliability round {len(self._rounds)}: {len(days.weights)} days")
            options = {
                **targets.keeping_open(self._options, self._kept_open),
                "unserved_mwh": self._limits,
                "time_limit": targets.seconds_left(self._options, self._start),
            }
            plan = self._solve(days, **options)
            paid = plan.costs[plan.costs["kind"] == unserved_limit.KIND].set_index("year")
            limits = pd.Series(self._limits, dtype=float)
            rounding = (1 - _AIM) * limits + _ROUNDING * self._demand[limits.index]
            paid = paid.reindex(limits.index)
            # Within its gap, a plan may pay a little where the best one would not.
            gap_usd = (plan.gap or 0.0) * abs(plan.total_cost_usd)
            lost = limits.index[
                (paid["usd"] > price * rounding) & (paid["discounted_usd"] > gap_usd)
            ]
            if lost.empty or plan.status not in ("optimal", "stalled"):
                return plan
            self._options.pop("checkpoint", None)
            for year in lost:
                self._verdicts[year] = "out_of_reach"
                del self._limits[year]

    def _record(self, plan: Plan, days: Days, added: Sequence[int]) -> Plan:
        fixed = plan.costs["kind"].isin(["capital", "fixed_om"])
        self._rounds.append(
            {
                "round": len(self._rounds),
                "days": len(days.weights),
                "added_days": " ".join(str(day + 1) for day in added),
                "total_cost_usd": plan.total_cost_usd,
                "lower_bound_usd": plan.lower_bound_usd,
                "investment_usd": plan.costs.loc[fixed, "discounted_usd"].sum(),
            }
        )
        return plan

    def _report(
        self, plan: Plan, short_mwh: pd.Series | None, texts: list[str], *, compared: bool = True
    ) -> Plan:
        years = pd.DataFrame({"target_mwh": self._target_mwh(), "unserved_mwh": float("nan")})
        years["status"] = "untested"
        if short_mwh is not None:
            years["unserved_mwh"] = short_mwh
            over = self._over(short_mwh)
            years["status"] = [
                self._verdicts.get(year, "missed") if year in over else "met"
                for year in years.index
            ]
        rounds = pd.DataFrame(self._rounds).astype({"lower_bound_usd": float})
        for name, total in (("cost", "total_cost_usd"), ("investment", "investment_usd")):
            rounds[f"added_{name}_usd"] = rounds[total] - (
                rounds[total].iloc[0] if compared else np.nan
            )
        cautions = [
            _CAUTIONS[status].format(assets.listed(group.index, 40))
            for status, group in years.groupby("status")
            if status in _CAUTIONS
        ]
        notices.announce(cautions)
        found = {
            "reliability": normalise(years.rename_axis("year")),
            "reliability_rounds": normalise(rounds),
        }
        return replace(
            plan,
            tables={**plan.tables, **found},
            warnings=tuple(dict.fromkeys([*texts, *plan.warnings, *cautions])),
            seconds=time.monotonic() - self._start,
        )


_CAUTIONS = {
    "too_soon": "The reliability target is missed in {}: no order can be in service by then.",
    "out_of_reach": (
        "The reliability target is missed in {}: what can be in service by then cannot meet it, "
        "or only at more than reliability.max_usd_per_mwh."
    ),
    "missed": (
        "The reliability target is still missed in {} at the end of the run. On representative "
        "days, raise reliability.rounds or reliability.days_per_round, or plan on all days."
    ),
    "untested": "The run ended before the plan was tested against its reliability target in {}.",
}
