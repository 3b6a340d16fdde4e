"""Which tests a plan fails, read from its tables. The page, the terminal and summary.json agree.

A later test replaces an earlier finding only in its own years, and only if it is as strict.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from pypsa_largeloads.results.plan import Plan

# Less than this is a rounding error, not a shortage.
SMALLEST_MWH = 0.005
# A promise that lacks less than this is kept.
PROMISE_MW = 0.01
# The usual standard for the days a year with a shortage.
ONE_DAY_IN_TEN_YEARS = 0.1
EVENT_CHANCES = ("too_long_probability", "too_deep_probability")
# A year is short above this share of its demand, a common standard, unless the study has a target.
_USUAL_SHARE = 2e-5
# A plan that is held to its target ends a rounding error above or below it.
_TOLERANCE = 1.001
# A branch is overloaded in AC above this share of its rating.
AC_LOADING = 1.01


def failed_tests(plan: "Plan") -> tuple[str, ...]:
    """The names of the tests that the plan has had and fails."""
    faults = {
        "real_days": short_years(plan),
        "other_energy": other_shortage(plan),
        "reserves": missing_reserve_mwh(plan),
        "peak_capacity": peak_shortfall(plan),
        "line_outages": LineOutages.of(plan).failed_years,
        "plant_outages": outage_risk(plan).query("fails"),
        "ac_power_flow": ac_faults(plan),
        "scenarios": short_scenarios(plan, "scenarios"),
        "other_scenarios": short_scenarios(plan, "judged"),
        "promises": broken_promises(plan),
    }
    return tuple(name for name, found in faults.items() if len(found))


def _table(plan: "Plan", name: str, *columns: str) -> pd.DataFrame:
    """A table with at least these columns, which has no rows if the plan lacks it."""
    table = plan.tables.get(name, pd.DataFrame())
    return table.reindex(columns=list(dict.fromkeys([*table, *columns])))


def _each_scenario(plan: "Plan") -> list["Plan"]:
    """A mean over the scenarios would hide the worst of them."""
    return list(plan.scenarios.values()) or [plan]


def allowed_share(plan: "Plan") -> float:
    """The share of a year's demand that may go unserved."""
    target = None if plan.study is None else plan.study.reliability.unserved_share
    return _USUAL_SHARE if target is None else target


def mwh_by_year(plan: "Plan", name: str) -> pd.Series:
    """The electric "demand" or "unserved" energy on the modelled days."""
    return plan.electric(name).groupby("year")["mwh"].sum()


def unserved_shares(plan: "Plan", rows: pd.DataFrame) -> pd.Series:
    """For rows with a year and its unserved_mwh, the share of that year's demand."""
    known = rows.get("unserved_share", pd.Series(float("nan"), rows.index))
    demand_mwh = rows["year"].map(mwh_by_year(plan, "demand"))
    return known.fillna(rows["unserved_mwh"] / demand_mwh).fillna(0.0)


def years_over(plan: "Plan", rows: pd.DataFrame) -> set[int]:
    """The years of those rows that leave more unserved than is allowed."""
    over = unserved_shares(plan, rows) > _TOLERANCE * allowed_share(plan)
    return set(rows.loc[over & (rows["unserved_mwh"] >= SMALLEST_MWH), "year"])


def _as_rows(mwh: pd.Series) -> pd.DataFrame:
    return mwh.rename("unserved_mwh").rename_axis("year").reset_index()


def short_when_planned(plan: "Plan") -> set[int]:
    """The years that fell short when the plan was made: on its own days, or on real ones."""
    years = set[int]()
    for own in _each_scenario(plan):
        years |= years_over(own, _as_rows(mwh_by_year(own, "unserved")))
        for name in own.tables.keys() & {"real_days", "reliability"}:
            mwh = _table(own, name, "unserved_mwh").groupby("year")["unserved_mwh"].sum()
            years |= years_over(own, _as_rows(mwh))
    return years


def stress_conditions(plan: "Plan") -> Mapping[str, Any]:
    """What the stress test changed: any of weather, derate, outages and rating_factor."""
    return {name: value for name, value in (plan._notes.get("stress") or {}).items() if value}


def short_years(plan: "Plan") -> set[int]:
    """The years that are known to fall short."""
    years = short_when_planned(plan)
    if (tested := plan.tables.get("stress")) is None:
        return years
    replaced = set() if stress_conditions(plan) else set(tested["year"])
    return (years - replaced) | years_over(plan, tested)


def other_shortage(plan: "Plan") -> pd.DataFrame:
    """The rows of `unserved` in which heat, hydrogen or fuel is lacking."""
    others = plan.unserved.drop(index=plan.electric("unserved").index)
    return others[others["mwh"] >= SMALLEST_MWH]


def missing_reserve_mwh(plan: "Plan") -> pd.Series:
    """By year, for the years that lack any."""
    mwh = _table(plan, "reserves", "year", "shortfall_mwh").set_index("year")["shortfall_mwh"]
    return mwh[mwh >= SMALLEST_MWH]


def peak_shortfall(plan: "Plan") -> pd.DataFrame:
    """The rows of `peak` whose requirement is out of reach."""
    table = _table(plan, "peak", "shortfall_mw")
    return table[table["shortfall_mw"] > 0]


def ac_faults(plan: "Plan") -> pd.DataFrame:
    """The years that fail in AC, and how. Outages count only where the plan must be secure."""
    columns = ("hours_solved", "hours_tested", "highest_loading", "outage_highest_loading")
    table = _table(plan, "ac", "year", "outages_failed", *columns).set_index("year")
    rule = plan.study.security if plan.study else None
    is_secure = table.index >= (rule.first_year or 0) if rule else False
    breaks = (table["outages_failed"] > 0) | (table["outage_highest_loading"] > AC_LOADING)
    faults = {
        "unsolved": table["hours_solved"] < table["hours_tested"],
        "overloaded": table["highest_loading"] > AC_LOADING,
        "insecure": breaks & is_secure,
    }
    by_year = pd.DataFrame(faults).groupby(level=0).any()
    return by_year[by_year.any(axis=1)]


def broken_promises(plan: "Plan") -> pd.DataFrame:
    """The rows of `queue_promises` in which signed MW are not firm."""
    table = _table(plan, "queue_promises", "short_mw")
    return table[table["short_mw"] > 0]


def short_scenarios(plan: "Plan", name: str) -> pd.DataFrame:
    """The rows of the table `scenarios` or `judged` that fall short, or that have no plan."""
    table = _table(plan, name, "total_cost_usd", "unserved_mwh", "missed_years")
    allowed_mwh = max(SMALLEST_MWH, allowed_share(plan) * mwh_by_year(plan, "demand").sum())
    is_short = (table["unserved_mwh"] > allowed_mwh) | (table["missed_years"].fillna("") != "")
    return table[table["total_cost_usd"].isna() | is_short]


@dataclass(frozen=True)
class LineOutages:
    """A secure dispatch may shed load, so the verdict rests on what goes unserved in it."""

    planned_mwh: pd.Series
    """By year that must be secure, on the modelled days of the worst scenario."""
    tested_mwh: pd.Series
    """By year, in a stress test with outages."""
    short_mwh: pd.Series
    """Those of both that are too much."""
    screen: pd.DataFrame
    """The rows of `line_screen` that no such test has replaced."""

    @classmethod
    def of(cls, plan: "Plan") -> "LineOutages":
        """What planning, the screen and the stress test have found."""
        scenarios = _each_scenario(plan)
        names = {name for own in scenarios for name in own.tables}
        rule = plan.study.security if plan.study else None
        planned = tested = pd.Series(dtype=float)
        if rule or "security" in names:
            mwh = pd.concat([mwh_by_year(own, "unserved") for own in scenarios], axis=1).max(axis=1)
            mwh = mwh.reindex(mwh_by_year(plan, "demand").index, fill_value=0.0)
            planned = mwh[mwh.index >= ((rule and rule.first_year) or 0)]
        if "stress_security" in names and "stress" in plan.tables:
            tested = plan.tables["stress"].groupby("year")["unserved_mwh"].max()
            # A test with its own outages applies them in every year that it runs.
            if "stress_overloads" not in names:
                tested = tested[tested.index.isin(planned.index)]
        replaced = list(tested.index) if _covers_every_outage(plan) else []
        found = [mwh for mwh in (planned.drop(replaced, errors="ignore"), tested) if len(mwh)]
        short = pd.concat(found) if found else tested
        if found:
            short = short[short.index.isin(years_over(plan, _as_rows(short)))]
        screen = _table(plan, "line_screen", "year", "status", "reason")
        return cls(planned, tested, short, screen[~screen["year"].isin(replaced)])

    @property
    def failed_years(self) -> set[int]:
        """The years in which load is shed to withstand an outage."""
        return {*self.short_mwh.index, *self.screen["year"][self.screen["status"] == "fails"]}


def _covers_every_outage(plan: "Plan") -> bool:
    """Whether the stress test left out no branch and kept the study's weather."""
    asked = stress_conditions(plan)
    has_transformers = (plan.tables["capacity_by_asset"]["component"] == "Transformer").any()
    words = [["all"]] if has_transformers else [["all"], ["lines"]]
    return "weather" not in asked and asked.get("outages", ["all"]) in words


def target_days(plan: "Plan") -> float | None:
    """The study's own limit on the days a year with a shortage."""
    days = _table(plan, "adequacy_target", "target_days")["target_days"].max()
    return float(days) if days > 0 else None


def exceeds_event_limits(rows: pd.DataFrame) -> pd.Series:
    """Whether each year's events are too often too long or too deep, if they are limited."""
    table = rows.reindex(columns=["exceedance", *EVENT_CHANCES]).astype(float)
    return table[list(EVENT_CHANCES)].gt(table["exceedance"], axis=0).any(axis=1)


def outage_risk(plan: "Plan") -> pd.DataFrame:
    """The rows of `adequacy`, `adequacy_target` and `plant_screen` that stand.

    The column `source` names the table, and `fails` says whether the standard is missed.
    """
    limit = target_days(plan) or ONE_DAY_IN_TEN_YEARS
    later, *earlier = (
        _table(plan, name, "year", "lole_days", "samples")
        .dropna(subset="lole_days")
        .assign(
            source=name, fails=lambda rows: (rows["lole_days"] > limit) | exceeds_event_limits(rows)
        )
        for name in ("adequacy", "adequacy_target", "plant_screen")
    )
    samples = later.groupby("year")["samples"].min()
    has_other_data = any(later.get("conditions", ()))
    parts = [later]
    for rows in earlier:
        is_stricter = (rows["samples"] > rows["year"].map(samples)) | has_other_data
        parts.append(rows[~rows["year"].isin(later["year"]) | (rows["fails"] & is_stricter)])
    return pd.concat([rows for rows in parts if len(rows)] or [later], ignore_index=True)
