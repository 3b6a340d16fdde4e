"""The tests that every plan gets: on real days, and quick ones against outages."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import real_days, real_year
from pypsa_largeloads.errors import InputError, LargeLoadsError
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, YearOfPlan
from pypsa_largeloads.evaluation.adequacy.tables import adequacy_tables
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.hard_days import hardest_days, with_local_peaks
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.evaluation.year import Year, full_year
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning.own_rules import check_for_adequacy
from pypsa_largeloads.planning.real_days import STOPPED, warned, with_real_days
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.results.verdict import ONE_DAY_IN_TEN_YEARS
from pypsa_largeloads.solver.days.limit_prices import excess_of
from pypsa_largeloads.study.schema import Security

logger = logging.getLogger(__name__)

# The lines are screened on as many days as have this many buses over all periods, and at most ten.
_BUS_DAYS = 500
_MOST_DAYS = 10
# A screen builds a model of all snapshots only up to this many steps of one asset.
_LARGEST_RUN = 50_000
# Two dispatches of a year that is short anyway may differ by this share of its shortage.
_ROUNDING = 1e-4
# The plants are screened on a network for each period and weather year, of about a second each.
_MOST_YEARS = 8
# A year gets the first number of samples, and the next while chance may decide its verdict.
_SAMPLES = (300, 1000, 3000)
# The sampling stops once a year is clearly short this much too often.
_FAR_OFF = 3.0


def with_tests(
    inputs: Inputs, plan: Plan, workers: int, callback: Callback, dispatch_usd: float | None = None
) -> Plan:
    """The plan with the tables of the tests that its study has not planned for.

    A time limit covers only the solve, so a plan that it cut short is tested like any other.
    `dispatch_usd` is the part of its cost that falls on its own days.
    """
    study = inputs.study
    if plan.status == "interrupted":
        return plan
    screens: dict[str, Callable[[Inputs, Plan, int], pd.DataFrame]] = {}
    is_secure = study.security or settings.read(inputs.network, security.SECTION)
    if not is_secure and plan.tables["capacity_by_asset"]["component"].isin(assets.PASSIVE).any():
        screens["line"] = _screen_lines
    if study.reliability.lole_days is None:
        screens["plant"] = _screen_plants
    try:
        is_tested = study.days.source == "all" or study.reliability.unserved_share is not None
        if not is_tested and study.days.tested != 0:
            callback("Testing the plan on the real days")
            plan = with_real_days(inputs, plan, workers, None, dispatch_usd)
        if not study.outage_screens or STOPPED in plan.warnings:
            return plan
        for kind, screen in screens.items():
            callback(f"Screening the plan against {kind} outages")
            table = _outcome(screen, inputs, plan, workers)
            plan = replace(plan, tables={**plan.tables, f"{kind}_screen": normalise(table)})
    except KeyboardInterrupt:
        return warned(plan, STOPPED)
    return plan


def _outcome(
    screen: Callable[[Inputs, Plan, int], pd.DataFrame], inputs: Inputs, plan: Plan, workers: int
) -> pd.DataFrame:
    """A screen's table, or why it has none. Nobody asked for it, so it must not cost the plan."""
    try:
        with notices.collect([], show=False):
            return screen(inputs, plan, workers)
    except LargeLoadsError as error:
        reason = error.problems[0] if isinstance(error, InputError) else str(error)
    except Exception as error:
        # A user's rule may fail in any way on other days than it was written for.
        logger.debug("A screen failed.", exc_info=True)
        reason = f"The screen fails with {error!r:.200}."
    return pd.DataFrame({"year": inputs.periods, "status": "untested", "reason": reason})


def _screen_lines(inputs: Inputs, plan: Plan, workers: int) -> pd.DataFrame:
    """By year, the worst overload after the loss of any branch, and the load shed to avoid it.

    An overload that another dispatch avoids is no fault of the plan. Limits on the whole year hold
    only if all of it is screened, since a few hard days have no fair share of them.
    """
    study = inputs.study.model_copy(update={"security": Security(outages="all")})
    every_day = full_year(inputs)
    days = _days_to_screen(inputs, plan, every_day)
    year = Year(FixedPlan(replace(inputs, study=study), plan), inputs.periods, days)
    intact = secure = year.dispatch(workers, limits=days is every_day, secure=False)
    if any(len(_overloads(day)) for day in intact):
        secure = year.dispatch(workers, limits=days is every_day)
    rows = []
    for number in inputs.periods:
        own = year.positions_in(number)
        row = _line_verdict(year, number, [intact[at] for at in own], [secure[at] for at in own])
        rows.append(row | {"outages_left_out": (year.left_out["year"] == number).sum()})
    return pd.DataFrame(rows)


def _line_verdict(
    year: Year, number: int, intact: Sequence[Reading], secure: Sequence[Reading]
) -> dict[str, Any]:
    """A year's row, from its dispatch with no thought of outages and from its secure one."""
    counted = year.names.buses["counted"].to_numpy(dtype=float)
    hours = np.concatenate([day.hours for day in intact])
    lengths = _step_hours(year.fixed.inputs, number)[: len(hours)]
    day_of = pd.factorize(np.floor((np.cumsum(lengths) - lengths) / 24 + 1e-9))[0]
    row = {"year": number, "status": "holds", "worst_loading": np.nan, "outage": "", "branch": ""}
    row |= {"shed_mwh": 0.0, "days": day_of.max() + 1, "reason": ""}
    overloads = [_overloads(day) for day in intact]
    if not any(map(len, overloads)):
        return row
    before, after = ([day.short_mw @ counted for day in own] for own in (intact, secure))
    shed_mw = np.concatenate(after) - np.concatenate(before)
    # Storage or a yearly limit may only move a shortage, so the sum decides.
    noise_mwh = SMALLEST_MW * hours.max() + _ROUNDING * hours @ np.concatenate(before)
    sheds = hours @ shed_mw > noise_mwh
    failing = [
        (sheds and (now - then).max() > SMALLEST_MW) or (kept.forced and not free.forced)
        for then, now, free, kept in zip(before, after, intact, secure, strict=True)
    ]
    at_fault = [rows for rows, fails in zip(overloads, failing, strict=True) if fails and len(rows)]
    worst = pd.concat(at_fault or filter(len, overloads)).nlargest(1, "loading")
    branches = year.names.branches
    return row | {
        "status": "fails" if any(failing) else "redispatch",
        "worst_loading": worst["loading"].item(),
        "outage": security.outage_names(branches).iloc[worst["lost"].item()],
        "branch": branches["name"].iloc[worst["branch"].item()],
        "shed_mwh": np.bincount(day_of, shed_mw * lengths.clip(max=24)).max() if sheds else 0.0,
        "reason": _overdrawn(year, intact, secure),
    }


def _overloads(day: Reading) -> pd.DataFrame:
    return pd.DataFrame() if day.outages is None else day.outages[day.outages["overloaded"]]


def _step_hours(inputs: Inputs, year: int) -> np.ndarray:
    """How long each step of a year lasts, however many hours it stands for."""
    lengths = inputs.network.snapshot_weightings["stores"]
    return (lengths.loc[year] if inputs.network.has_periods else lengths).to_numpy(dtype=float)


def _overdrawn(year: Year, intact: Sequence[Reading], secure: Sequence[Reading]) -> str:
    """Which lifted limits the secure dispatch leans on, if any."""
    before, after = (np.sum([day.usage for day in own], axis=0) for own in (intact, secure))
    over = np.flatnonzero(excess_of(after, np.maximum(year.allowed, before)))
    names = assets.listed(year.names.limits[at] for at in over) if len(over) else ""
    return names and f"The secure dispatch takes more than these days' share of {names}."


def _days_to_screen(inputs: Inputs, plan: Plan, every_day: Days) -> Days:
    """All days if they are few, or else those that are hardest for the system and for its parts."""
    count = _BUS_DAYS // (len(inputs.network.buses) * len(inputs.periods))
    count = int(np.clip(count, 1, _MOST_DAYS))
    if _is_small(inputs) if every_day.kind == "all" else len(every_day.weights) <= count:
        return every_day
    if every_day.kind == "all" and real_year(inputs) is None:
        raise InputError(
            "No days can be picked from these snapshots, and all are too many for a quick test. "
            "Run `largeloads stress` with --outages all."
        )
    capacity = plan.tables["capacity_by_asset"]
    hardest = hardest_days(inputs, count - count // 2, capacity)
    return real_days(inputs, with_local_peaks(inputs, hardest, count // 2))


def _is_small(inputs: Inputs) -> bool:
    """Whether a model of all snapshots in all periods is quickly built and solved."""
    n = inputs.network
    steps = len(n.snapshots) * (1 if n.has_periods else len(inputs.periods))
    return steps * len(assets.table(n)) <= _LARGEST_RUN


def _screen_plants(inputs: Inputs, plan: Plan, workers: int) -> pd.DataFrame:
    """By year, the days short with random outages and no network, against one in ten years."""
    check_outage_data(inputs)
    if inputs.extra_functionality and not _is_small(inputs):
        raise InputError(
            f"It takes a model of the whole year to see if your {own_rules.FUNCTION} limits the "
            "hourly dispatch, which is too slow for a screen. Run `adequacy` on the plan."
        )
    check_for_adequacy(inputs)
    periods = pd.Index(inputs.periods, name="year")
    count = max(_MOST_YEARS // (len(inputs.weather_shares) or 1), 1)
    chosen = periods[np.unique(np.linspace(len(periods) - 1, 0, count).round().astype(int))]
    table = pd.concat(_sampled(YearOfPlan(inputs, plan, year), workers) for year in chosen.tolist())
    table = table.set_index("year")[["lole_days", "lole_days_se", "eue_mwh", "samples"]]
    status = np.where(table["lole_days"] > ONE_DAY_IN_TEN_YEARS, "fails", "holds")
    skipped = {"status": "untested", "reason": "To be quick, the screen takes only some years."}
    return table.assign(status=status, reason="").reindex(periods).fillna(skipped)


def _sampled(year: YearOfPlan, workers: int) -> pd.DataFrame:
    """A year's row, with more samples while it is within three standard errors of the standard."""
    for samples in _SAMPLES:
        far = _FAR_OFF * ONE_DAY_IN_TEN_YEARS
        estimate = year.estimate(0, Effort(samples, workers, network_days=0, give_up_days=far))
        days = estimate.figures[:, tally.DAYS]
        # A lucky run also shows too small an error, so take that of a year on the standard.
        dispersion = max(days.var() / (days.mean() or 1.0), 1.0)
        error = np.sqrt(dispersion * ONE_DAY_IN_TEN_YEARS / len(days))
        if abs(days.mean() - ONE_DAY_IN_TEN_YEARS) > 3 * error:
            break
    return adequacy_tables(estimate)["adequacy"]
