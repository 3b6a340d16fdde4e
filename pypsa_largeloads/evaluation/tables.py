"""The tables of a stress test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.evaluation.decisions import Decisions
from pypsa_largeloads.evaluation.labels import FLOOR
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.results.tables.security import PAIR, name_pairs
from pypsa_largeloads.solver.days.limit_prices import excess_of

TABLES = (
    "stress", "stress_days", "stress_hours", "stress_buses", "stress_congestion", "stress_limits",
)  # fmt: skip
# These come with security.
OUTAGE_TABLES = ("stress_security", "stress_left_out", "stress_overloads")
# This comes with weather years.
WEATHER_TABLE = "stress_weather"
_RUNNING_COSTS = ("operation", "spill", "flexibility", "co2")


def stress_tables(year: Year, readings: Sequence[Reading]) -> dict[str, pd.DataFrame]:
    """The tables of one dispatched year, by name."""
    every = sparse.vstack([day.short_mw for day in readings], format="csr")
    short = sparse.coo_array(every * year.names.buses["counted"].to_numpy(dtype=float))
    short.eliminate_zeros()
    steps = _steps(year, readings).assign(mw=short.sum(axis=1))
    buses = year.names.buses[["bus", "sector"]]
    order = np.lexsort((short.col, short.row))
    when = steps.iloc[short.row[order]]
    where = buses.iloc[short.col[order]]
    days = _days(steps, readings)
    prices = year.prices(readings)
    hours = steps["hours"].to_numpy()
    tables = (
        _summary(year, readings, days),
        days,
        when[["day", "hour"]].assign(**where.to_dict("list"), mw=short.data[order]),
        buses.assign(
            unserved_mwh=hours @ every,
            mean_usd_per_mwh=hours @ prices / hours.sum(),
            min_usd_per_mwh=prices.min(axis=0),
            max_usd_per_mwh=prices.max(axis=0),
        ),
        year.names.branches.drop(columns="group").assign(
            peak_flow_mw=np.max([day.peak_flow_mw for day in readings], axis=0),
            hours_congested=np.sum([day.hours_congested for day in readings], axis=0),
        ),
        _limits(year, readings),
    )
    named = {
        name: normalise(table.assign(year=year.years[0])[["year", *table]])
        for name, table in zip(TABLES, tables, strict=True)
    }
    if year.fixed.inputs.weather_shares:
        named |= _by_weather(year.fixed.inputs, named)
    if year.fixed.inputs.study.security is not None:
        binding = _by_outage(year, readings).groupby(PAIR, as_index=False)["hours"].sum()
        named["stress_security"] = normalise(binding.rename(columns={"hours": "hours_binding"}))
        named["stress_left_out"] = normalise(year.left_out)
    return named


def _by_weather(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Say which weather year each day is in, and what each brings if it comes."""
    shares = pd.Series(inputs.weather_shares)
    length = len(calendar_of(inputs.network).weights) // len(shares)
    named = {}
    for name in ("stress_days", "stress_hours"):
        position, day = np.divmod(tables[name]["day"].to_numpy() - 1, length)
        named[name] = tables[name].assign(weather_year=shares.index[position], day_of_year=day + 1)
    groups = named["stress_days"].groupby(["year", "weather_year"], as_index=False, sort=False)
    table = groups.agg({"unserved_mwh": "sum", "hours_short": "sum", "worst_mw": "max"})
    table.insert(2, "probability", table["weather_year"].map(shares))
    for column in ("unserved_mwh", "hours_short"):
        table[column] /= table["probability"]
    return {name: normalise(rows) for name, rows in (named | {WEATHER_TABLE: table}).items()}


def overloads(year: Year, readings: Sequence[Reading]) -> pd.DataFrame:
    """What the outages would do to a dispatch that takes no notice of them."""
    table = _by_outage(year, readings)
    pairs = table[table["overloaded"]].groupby(PAIR, as_index=False)
    return normalise(pairs.agg(hours_overloaded=("hours", "sum"), worst_loading=("loading", "max")))


def _by_outage(year: Year, readings: Sequence[Reading]) -> pd.DataFrame:
    kinds = {"branch": int, "lost": int, "loading": float, "overloaded": bool, "hours": float}
    by_day = [day.outages for day in readings if day.outages is not None]
    table = pd.concat(by_day) if by_day else pd.DataFrame(columns=list(kinds))
    return name_pairs(table.astype(kinds), year.names.branches).assign(year=year.years[0])


def stack(parts: Sequence[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Tables of the same names, one below the other."""
    return {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}


def _steps(year: Year, readings: Sequence[Reading]) -> pd.DataFrame:
    """Each step's day of the year from 1, its starting hour, and the hours that it stands for."""
    length = year.days.steps_per_day
    step_hours = year.days.step_hours
    step = np.concatenate([day.number * length + np.arange(len(day.hours)) for day in readings])
    per_day = max(1, round(24 / step_hours)) if year.joined else length
    day, within = np.divmod(step, per_day)
    hours = np.concatenate([reading.hours for reading in readings])
    return pd.DataFrame({"day": day + 1, "hour": within * step_hours, "hours": hours})


def _days(steps: pd.DataFrame, readings: Sequence[Reading]) -> pd.DataFrame:
    lengths = [len(day.hours) for day in readings]
    return (
        steps.assign(
            unserved_mwh=steps["mw"] * steps["hours"],
            hours_short=(steps["mw"] > SMALLEST_MW) * steps["hours"],
            forced=np.repeat([day.forced for day in readings], lengths),
        )
        .groupby("day", as_index=False)
        .agg(
            unserved_mwh=("unserved_mwh", "sum"),
            hours_short=("hours_short", "sum"),
            worst_mw=("mw", "max"),
            forced=("forced", "any"),
        )
    )


def _summary(year: Year, readings: Sequence[Reading], days: pd.DataFrame) -> pd.DataFrame:
    unserved = days["unserved_mwh"].sum()
    demand = year.demand_mwh
    row = {
        "unserved_mwh": unserved,
        "hours_short": days["hours_short"].sum(),
        "worst_mw": days["worst_mw"].max(),
        "demand_mwh": demand,
        "unserved_share": unserved / demand if demand else 0.0,
        "spill_mwh": sum(day.spill_mwh for day in readings),
        "operating_usd": sum(day.operating_usd for day in readings),
        **_estimates(year.fixed.plan, year.years[0]),
        "days_forced": int(days["forced"].sum()),
    }
    return pd.DataFrame([row])


def _estimates(plan: Decisions, year: int) -> dict[str, float]:
    """What the plan's own days gave. A trial plan has no dispatch."""
    usd = mwh = np.nan
    if isinstance(plan, Plan):
        usd, mwh = _estimated_usd(plan, year), plan.summary["unserved_mwh"][str(year)]
    return {"estimated_operating_usd": usd, "estimated_unserved_mwh": mwh}


def _estimated_usd(plan: Plan, year: int) -> float:
    """The plan's own running cost. A delay is paid by the year, so it is no part of that."""
    costs = plan.costs[(plan.costs["year"] == year) & plan.costs["kind"].isin(_RUNNING_COSTS)]
    used = plan.tables.get("flexibility")
    if used is None:
        return float(costs["usd"].sum())
    delays = used[(used["year"] == year) & (used["measure"] == "delay")]
    return float(costs["usd"].sum() - delays["usd"].sum())


def _limits(year: Year, readings: Sequence[Reading]) -> pd.DataFrame:
    names = list(year.names.limits)
    allowed = year.allowed
    used = np.sum([day.usage for day in readings], axis=0)
    sign = np.array([-1.0 if name.endswith(FLOOR) else 1.0 for name in names])
    columns = {"allowed": sign * allowed, "used": sign * used, "price": year.limit_prices}
    return pd.DataFrame({"limit": names, **columns, "kept": excess_of(used, allowed) == 0})
