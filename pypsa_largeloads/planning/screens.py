"""The tests that every plan gets: on real days, and quick ones against outages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.build.day_error import system_series
from pypsa_largeloads.build.days import all_snapshots, real_days, real_year
from pypsa_largeloads.dispatch.adequacy.estimate import ONE_DAY_IN_TEN_YEARS, Effort, YearOfPlan
from pypsa_largeloads.dispatch.adequacy.tables import adequacy_tables
from pypsa_largeloads.dispatch.fixed_plan import FixedPlan
from pypsa_largeloads.dispatch.hard_days import hardest_days
from pypsa_largeloads.dispatch.reading import Reading
from pypsa_largeloads.dispatch.year import Tell, Year
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.planning.own_rules import check_for_adequacy
from pypsa_largeloads.planning.real_days import STOPPED, with_real_days
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.study.schema import Security

# The lines are screened on as many days as have this many buses over all periods, and at most ten.
_BUS_DAYS = 500
_MOST_DAYS = 10
# Snapshots that make no days are screened all at once, up to this many steps of one asset.
_LARGEST_RUN = 100_000
# The screen stops at this many samples, or once a year is clearly short this much too often.
_SAMPLES = 300
_FAR_OFF = 3.0


def with_tests(inputs: Inputs, plan: Plan, workers: int, tell: Tell) -> Plan:
    """The plan with the tables of the tests that its study has not planned for."""
    study = inputs.study
    if plan.status == "interrupted":
        return plan
    if study.days.source != "all" and study.days.tested and not study.reliability.has_target:
        tell("Testing the plan on the hardest real days")
        plan = with_real_days(inputs, plan, workers)
    if not study.outage_screens or STOPPED in plan.warnings:
        return plan
    screens: dict[str, Callable[[Inputs, Plan, int], pd.DataFrame]] = {}
    is_secure = study.security or settings.read(inputs.network, security.SECTION)
    if not is_secure and plan.tables["capacity_by_asset"]["component"].isin(assets.PASSIVE).any():
        screens["line"] = _screen_lines
    if study.reliability.lole_days is None:
        screens["plant"] = _screen_plants
    for kind, screen in screens.items():
        tell(f"Screening the plan against {kind} outages")
        try:
            with notices.collect([], show=False):
                table = screen(inputs, plan, workers).assign(reason="")
        except KeyboardInterrupt:
            return replace(plan, warnings=(*plan.warnings, STOPPED))
        except (InputError, NoPlanError) as error:
            reason = error.problems[0] if isinstance(error, InputError) else str(error)
            table = pd.DataFrame({"year": inputs.periods, "status": "untested", "reason": reason})
        plan = replace(plan, tables={**plan.tables, f"{kind}_screen": normalise(table)})
    return plan


def _screen_lines(inputs: Inputs, plan: Plan, workers: int) -> pd.DataFrame:
    """By year, the worst overload after the loss of any branch, and the load shed to avoid it.

    An overload that another dispatch avoids is no fault of the plan.
    """
    study = inputs.study.model_copy(update={"security": Security(outages="all")})
    days = _days_to_screen(inputs, plan)
    year = Year(FixedPlan(replace(inputs, study=study), plan), inputs.periods, days)
    intact = year.dispatch(workers, limits=False, secure=False)
    outages = [_overloads(day) for day in intact]
    overloaded = [position for position, rows in enumerate(outages) if len(rows)]
    secure = dict(zip(overloaded, year.some_days(overloaded, workers), strict=True))
    counted = year.names.buses["counted"].to_numpy(dtype=float)
    branches = year.names.branches
    outage_names = security.outage_names(branches)
    rows = []
    by_period = np.array_split(np.arange(len(intact)), len(inputs.periods))
    for number, own in zip(inputs.periods, by_period, strict=True):
        row = {"year": number, "status": "holds", "worst_loading": np.nan, "outage": ""}
        row |= {"branch": "", "shed_mwh": 0.0, "days": len(days.weights)}
        if tested := [position for position in own if position in secure]:
            worst = pd.concat(outages[position] for position in tested).nlargest(1, "loading")
            shed = [
                _unserved_mwh(secure[position], counted) - _unserved_mwh(intact[position], counted)
                for position in tested
            ]
            stuck = any(secure[at].forced and not intact[at].forced for at in tested)
            row["status"] = "fails" if stuck or max(shed) > SMALLEST_MW else "redispatch"
            row["worst_loading"] = worst["loading"].item()
            row["outage"] = outage_names.iloc[worst["lost"].item()]
            row["branch"] = branches["name"].iloc[worst["branch"].item()]
            row["shed_mwh"] = max(*shed, 0.0)
        rows.append(row | {"outages_left_out": (year.left_out["year"] == number).sum()})
    return pd.DataFrame(rows)


def _days_to_screen(inputs: Inputs, plan: Plan) -> Days:
    """The days of highest net load and of highest load, or else all snapshots."""
    n = inputs.network
    if real_year(inputs) is None:
        if len(n.snapshots) * len(assets.table(n)) > _LARGEST_RUN:
            raise InputError(
                "The snapshots make no days, and are too many for a quick test. Run `largeloads "
                "stress` with --outages all."
            )
        return all_snapshots(inputs)
    count = int(np.clip(_BUS_DAYS // (len(n.buses) * len(inputs.periods)), 1, _MOST_DAYS))
    load = calendar_of(n).by_day(system_series(n, inputs.series)["load"])
    peak_day = [int(load.max(axis=(1, 2)).argmax())] * (count > 1)
    hardest = hardest_days(inputs, count - len(peak_day), plan.tables["capacity_by_asset"])
    return real_days(inputs, sorted({*peak_day, *hardest}))


def _overloads(day: Reading) -> pd.DataFrame:
    return pd.DataFrame() if day.outages is None else day.outages[day.outages["overloaded"]]


def _unserved_mwh(day: Reading, counted: np.ndarray) -> float:
    """In that one day, however many it stands for."""
    return float((day.short_mw @ counted) @ day.hours * min(24 / day.hours.sum(), 1.0))


def _screen_plants(inputs: Inputs, plan: Plan, workers: int) -> pd.DataFrame:
    """By year, the days short with random outages and no network, against one in ten years."""
    check_for_adequacy(inputs)
    check_outage_data(inputs)
    effort = Effort(_SAMPLES, workers, network_days=0, give_up_days=_FAR_OFF * ONE_DAY_IN_TEN_YEARS)
    years = (YearOfPlan(inputs, plan, year).estimate(0, effort) for year in inputs.periods)
    table = pd.concat(adequacy_tables(estimate)["adequacy"] for estimate in years)
    table = table[["year", "lole_days", "lole_days_se", "eue_mwh", "samples"]]
    fails = table["lole_days"] > ONE_DAY_IN_TEN_YEARS
    return table.assign(status=np.where(fails, "fails", "holds"))
