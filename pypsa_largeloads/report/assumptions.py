"""The study's assumptions, kept to one printed page."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pypsa_largeloads.model.core.lifetimes import PAYBACK_YEARS
from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Block, Table, Text
from pypsa_largeloads.report.operation import demand_by_sector
from pypsa_largeloads.report.view import View
from pypsa_largeloads.study.schema import Study

_MOST_TECHNOLOGIES = 12
_MOST_SECTORS = 6
_KM_PER_MILE = 1.609344
_CAPITAL = {
    "overnight": "An order is paid in full in the year in which it is placed.",
    "annualised": "An order is paid as an annuity in each year in which it serves, over its "
    f"lifetime or else {PAYBACK_YEARS} years.",
    "salvage": "An order is paid in full, less what is left of it after the last year.",
}
_SPLITS = {"hourly": "may move each hour", "fixed": "set each year", "permanent": "set for good"}


def section(view: View) -> Iterator[Block]:
    """The main settings, the technologies on offer and the large loads."""
    study = view.plan.study
    facts = {
        "Years": f"{units.years(view.years)}.",
        "Days": f"The plan uses {basis.modelled(view)}.",
    }
    if study is not None:
        facts |= _money(view, study) | _rules(view, study)
    yield Table("", [], [row for row in facts.items() if row[1]], [False, False])
    if study is None:
        yield Text("The plan was made from a network, whose other settings it does not record.")
        return
    yield from _technologies(view, study)
    yield from _sectors(view, study)
    changed = " The scenarios change some of these values." if view.hedged else ""
    yield Text(f"The file resolved_study.yaml has every setting.{changed}", quiet=True)


def _money(view: View, study: Study) -> dict[str, str]:
    costs = study.costs
    rate = "The network's own weightings apply."
    if costs.discount_rate is not None:
        what = (
            "All costs are" if costs.discounting == "all" else "Only the capital cost of lines is"
        )
        base = costs.base_year or view.years[0]
        rate = f"{what} discounted to {base}, at {100 * costs.discount_rate:g}% a year."
    unserved = "The study sets no price for it."
    if costs.unserved is not None:
        unserved = f"It costs {costs.unserved:,.10g} USD/MWh, not discounted."
    return {"Discounting": rate, "Capital": _CAPITAL[costs.capital], "Unserved demand": unserved}


def _rules(view: View, study: Study) -> dict[str, str]:
    mwh = view.wide(demand_by_sector(view), "sector", "mwh").get("base", pd.Series(dtype=float))
    ends = mwh.iloc[[0, -1]].dropna() if len(mwh) else mwh
    sizes = dict.fromkeys(f"{units.amount(size, 'MWh')} in {year}" for year, size in ends.items())
    policy = study.policy
    target = study.reliability
    margin = study.peak.reserve_margin
    rules = {
        "cover the peak" + (f" plus {units.percent(margin)}" if margin else ""): study.peak.applies,
        "hold an operating reserve": study.reserves,
        "withstand line outages": study.security,
        f"leave at most {units.percent(target.unserved_share)} of demand unserved": (
            target.unserved_share is not None
        ),
        f"be short on at most {target.lole_days} days a year": target.lole_days,
    }
    policies = {
        f"a CO2 price of {_span(policy.co2_price_usd_per_t)} USD/t": policy.co2_price_usd_per_t,
        f"a CO2 cap of {_span(policy.co2_cap_t)} t": policy.co2_cap_t is not None,
        f"a clean share of {_span(policy.clean_share, 100)}%": policy.clean_share,
        f"build limits on {units.listed(policy.build_limits, 4)}": policy.build_limits,
        **{f"the constraint {name}": True for name in study.constraints},
    }
    required = units.listed(text for text, applies in rules.items() if applies)
    in_force = units.listed((text for text, applies in policies.items() if applies), 6)
    return {
        "Base load": f"It takes {units.listed(sizes)}." if sizes else "",
        "Reliability": f"The plan must {required}." if required else "No standard is required.",
        "Policy": f"The plan obeys {in_force}." if in_force else "No price, cap or target applies.",
        "Power flow": f"It is linear (DC), {'with' if study.losses else 'without'} losses.",
    }


def _span(value: float | Mapping[int, float] | None, factor: float = 1.0) -> str:
    values = list(value.values()) if isinstance(value, Mapping) else [value or 0.0]
    ends = dict.fromkeys([min(values, default=0.0), max(values, default=0.0)])
    return " to ".join(f"{factor * end:,.10g}" for end in ends)


def _first(value: float | Mapping[int, float] | None, year: int) -> float:
    """A value in this year, or in the first later one that has any."""
    if isinstance(value, Mapping):
        return next((value[known] for known in sorted(value) if known >= year), np.nan)
    return np.nan if value is None else value


def _technologies(view: View, study: Study) -> Iterator[Block]:
    year = view.years[0]
    rows = []
    for name in dict.fromkeys([*study.lead_times, *study.technologies]):
        row: dict[str, object] = {"name": name, "lead": study.lead_times.get(name, np.nan)}
        if (offer := study.technologies.get(name)) is not None:
            row |= {
                "capital": _first(offer.capital_usd_per_mw, year) / 1e3,
                "per_km": np.fmax(
                    _first(offer.capital_usd_per_mw_km, year),
                    _first(offer.capital_usd_per_mw_mile, year) / _KM_PER_MILE,
                ),
                "fixed": _first(offer.fixed_om_usd_per_mw_year, year) / 1e3,
                "fuel": _first(offer.fuel_usd_per_mmbtu, year),
                "life": _first(offer.lifetime_years, year),
                "unit": _first(offer.unit_mw, year),
            }
        rows.append(row)
    headings = {
        "name": "Technology",
        "lead": "Lead time (years)",
        "capital": "Capital (USD/kW)",
        "per_km": "Capital (USD/MW-km)",
        "fixed": "Fixed O&M (USD/kW a year)",
        "fuel": "Fuel (USD/MMBtu)",
        "life": "Lifetime (years)",
        "unit": "Unit (MW)",
    }
    title = f"Technologies, at their first prices from {year}, not discounted"
    table = pd.DataFrame(rows)
    yield from view.table(title, table, headings, colours=view.colours, most=_MOST_TECHNOLOGIES)


def _sectors(view: View, study: Study) -> Iterator[Block]:
    peaks = view.wide(demand_by_sector(view), "sector", "peak_mw")
    table = pd.DataFrame(
        {
            "name": name,
            "peak": peaks[name].iloc[-1] if name in peaks else np.nan,
            "split": _SPLITS[sector.split],
            "flexibility": ", ".join(sector.measures()) or "none",
        }
        for name, sector in study.large_loads.items()
    )
    headings = {"name": "Sector", "peak": f"Peak in {view.years[-1]} [MW]"}
    headings |= {"split": "Its split among a region's buses", "flexibility": "Flexibility"}
    yield from view.table("Large loads", table, headings, colours=view.colours, most=_MOST_SECTORS)
