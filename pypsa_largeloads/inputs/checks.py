"""What a study must state, given its network. Nothing that is missing is taken as zero."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.by_year import by_year
from pypsa_largeloads.inputs.demand import growth
from pypsa_largeloads.inputs.lengths import LENGTH_UNITS_KM, lengths_km
from pypsa_largeloads.inputs.sites import KINDS, plan_sites
from pypsa_largeloads.model.core import assets, electricity, settings, support
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.schema import Study
from pypsa_largeloads.study.technologies import (
    CAPITAL_KEYS,
    GENERATOR_KEYS,
    STORAGE_KEYS,
    Technology,
)

_EVERY_PERIOD = (
    "fixed_om_usd_per_mw_year",
    "variable_usd_per_mwh",
    "fuel_usd_per_mmbtu",
    "heat_rate_mmbtu_per_mwh",
)
_NEEDS = {
    "fuel_usd_per_mmbtu": ("heat_rate_mmbtu_per_mwh", "variable_usd_per_mwh"),
    "co2_kg_per_mmbtu": ("heat_rate_mmbtu_per_mwh",),
}


@contextmanager
def collect(problems: list[str]) -> Iterator[None]:
    """Note an input error and carry on, so that all problems are listed at once."""
    try:
        yield
    except InputError as error:
        problems += [problem for problem in error.problems if problem not in problems]


def study_problems(study: Study, n: pypsa.Network, years: Sequence[int]) -> list[str]:
    """All that is wrong with the study's costs, technologies and demand."""
    table = assets.table(n)
    problems = [*_unknown_names(study, table), *_settings(study, n), *lost_limits(study, years)]
    table = table.drop(electricity.namesakes(n))
    _warn_of_demand_behind_links(study, n)
    for name, technology in study.technologies.items():
        members = table[table.technology == name]
        if len(members) or technology.given("kind", "like"):
            problems += _technology(n, table, name, technology, years)
            problems += _orders(study, name, technology, years)
    stated = {"demand.peak_mw": study.demand.peak_mw, "peak.mw": study.peak.mw}
    stated["reserves.mw"] = study.reserves.mw if study.reserves else None
    for key, value in (stated | yearly_prices(study)).items():
        if value is not None:
            with collect(problems):
                by_year(value, years, key)
    if not n.has_periods:
        with collect(problems):
            growth(n, study.demand, years)
    return problems


def lead_time_problems(study: Study, n: pypsa.Network) -> list[str]:
    """Extendable assets without a lead time, and lead times with nothing to apply to."""
    table = assets.table(n)
    # A multi-period network may have its sites and lead times set already.
    stated = {*study.lead_times, *settings.read(n, "lead_times")}
    growing = set(table.technology[table.extendable | table.site])
    problems = [
        f"lead_times.{name}: is missing, and the network has extendable {name}. "
        "Give its lead time in years, 0 if it has none."
        for name in sorted(growing - stated)
    ]
    for name in sorted(set(study.lead_times) & set(table.technology) - growing):
        technology = study.technologies.get(name, Technology())
        if not technology.given("sites", *CAPITAL_KEYS):
            problems.append(
                f"technologies.{name}.capital_usd_per_mw: is missing, though {name} has a lead "
                f"time. Give it, or set technologies.{name}.sites to none."
            )
    return problems


def warn_of_published_settings(study: Study) -> None:
    """Say which settings repeat the published run where it departs from physics or its text."""
    departures = {
        "costs.discounting=line_capital discounts only the capital cost of lines; all other "
        "costs are summed undiscounted.": study.costs.discounting == "line_capital",
        "days.storage=published leaves each day's first hour out of the energy balance, so "
        "discharge in that hour is free energy.": study.days.storage == "published",
        "grid.parallel_circuits=average averages the reactances of parallel circuits, which "
        "overstates them.": study.grid.parallel_circuits == "average",
        "costs.bounded=false lets unserved power exceed a bus's demand, and spill its "
        "generation.": not study.costs.bounded,
    }
    for text in filter(departures.get, departures):
        warnings.warn(f"As in the published run, {text}", LargeLoadsWarning, stacklevel=2)


def _warn_of_demand_behind_links(study: Study, n: pypsa.Network) -> None:
    if not study.peak.applies or study.peak.mw is not None or study.demand.peak_mw is not None:
        return
    if users := electricity.consumers(electricity.conversions(n)):
        warnings.warn(
            f"The peak leaves out what {assets.listed(c.asset for c in users)} draws, which the "
            "plan decides. State demand.peak_mw to include it.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _unknown_names(study: Study, table: pd.DataFrame) -> Iterator[str]:
    new = [name for name, item in study.technologies.items() if item.given("kind", "like")]
    known = sorted({*table.technology, *new})
    sections: dict[str, Mapping[str, object]] = {
        "lead_times": study.lead_times,
        "peak.credits": study.peak.stated_credits,
        "policy.clean_technologies": dict.fromkeys(study.policy.clean_technologies or ()),
        "policy.build_limits": study.policy.build_limits,
        "technologies": study.technologies,
    }
    for section, names in sections.items():
        cure = " A new technology needs `kind` or `like`." if section == "technologies" else ""
        for name in names:
            if name not in known:
                yield f"{section}.{name}: there is no such carrier. {suggest(name, known)}{cure}"


def _settings(study: Study, n: pypsa.Network) -> Iterator[str]:
    costs = study.costs
    own_weights = n.has_periods and costs.base_year is None
    if costs.discount_rate is None and not (own_weights and costs.discounting == "all"):
        yield "costs.discount_rate: is missing. Give a rate such as 0.05, or 0 for none."
    if n.has_periods and study.demand.given("annual_growth", "energy_mwh"):
        yield "demand: the network has its own loads for each period. Remove the growth."
    if n.has_periods and study.days.source != "all":
        yield "days.source: a multi-period network keeps its own snapshots. Remove this key."
    if study.days.source == "all" and study.days.extremes:
        yield "days.extremes: all snapshots are kept already. Remove this key."
    if study.case is None and study.grid.parallel_circuits != "parallel":
        yield "grid.parallel_circuits: applies only to a case that merges circuits. Remove it."
    for name, sector in study.large_loads.items():
        if name in ("base", "total") or name in assets.ROLES:
            yield f"large_loads.{name}: this name has a meaning in the results. Choose another."
        if sector.campus_mw is not None and sector.split != "permanent":
            yield f"large_loads.{name}.campus_mw: needs `split: permanent`. Set that, or remove it."
        if sector.unserved_usd_per_mwh is not None and costs.unserved is None:
            yield f"costs.unserved: is missing, and large_loads.{name} has a price that needs it."


def _technology(
    n: pypsa.Network, table: pd.DataFrame, name: str, technology: Technology, years: Sequence[int]
) -> list[str]:
    key = f"technologies.{name}"
    problems = []
    components = set(table.component[table.technology == name])
    if technology.kind and components and KINDS[technology.kind] not in components:
        problems.append(f"{key}.kind: the network has {name} as a {min(components)}. Remove it.")
    needed = [other for given in technology.given(*_NEEDS) for other in _NEEDS[given]]
    if not components and technology.like is None and technology.sites != "none":
        needed += STORAGE_KEYS if technology.kind == "storage" else ["variable_usd_per_mwh"]
    if technology.may_retire:
        needed.append("fixed_om_usd_per_mw_year")
        problems += retirement.problems(table, name, f"{key}.may_retire")
    if technology.can_be_ordered:
        needed.append("fixed_om_usd_per_mw_year")
        with collect(problems):
            sites = plan_sites(n, table, name, technology)
            components |= set(sites.component)
            if technology.given(*LENGTH_UNITS_KM):
                _check_lengths(lengths_km(n, sites), key)
    elif technology.sites != "none" and (
        not components or technology.given("sites", "max_order_mw", "first_order_year")
    ):
        needed.append("capital_usd_per_mw")
    for missing in dict.fromkeys(needed):
        if not technology.given(missing):
            problems.append(f"{key}.{missing}: is missing. It is never assumed, so give even a 0.")
    for component, keys in (("Generator", GENERATOR_KEYS), ("StorageUnit", STORAGE_KEYS)):
        if components and component not in components:
            problems += [
                f"{key}.{given}: applies only to a {component}, and {name} is a {min(components)}."
                for given in technology.given(*keys)
            ]
    if technology.unit_mw is not None:
        problems += support.unit_problems(table, name, f"{key}.unit_mw")
    if components & set(assets.PASSIVE) and technology.given("variable_usd_per_mwh"):
        problems.append(f"{key}.variable_usd_per_mwh: a {name} has no variable cost. Remove it.")
    for given in technology.given(*_EVERY_PERIOD):
        with collect(problems):
            by_year(getattr(technology, given), years, f"{key}.{given}")
    return problems


def _check_lengths(km: pd.Series, key: str) -> None:
    if not (km > 0).all():
        raise InputError(
            f"{key}: the cost is by length, and there is none for "
            f"{assets.listed(km.index[~(km > 0)])}. Give `length` in km, or capital_usd_per_mw."
        )


def _orders(study: Study, name: str, technology: Technology, years: Sequence[int]) -> Iterator[str]:
    if not technology.can_be_ordered:
        return
    key = f"technologies.{name}"
    if name not in study.lead_times:
        yield f"lead_times.{name}: is missing. Give its lead time in years, 0 if it has none."
    capital = getattr(technology, technology.given(*CAPITAL_KEYS)[0])
    if isinstance(capital, Mapping):
        first = max(years[0], technology.first_order_year or 0)
        useful = range(first, years[-1] - study.lead_times.get(name, 0) + 1)
        if unpriced := [year for year in useful if year not in capital]:
            warnings.warn(
                f"{key} has no capital cost for {assets.listed(unpriced)}, so it cannot be "
                "ordered then.",
                LargeLoadsWarning,
                stacklevel=2,
            )


def yearly_prices(study: Study) -> dict[str, float | dict[int, float] | None]:
    """The prices that need a value in every period, by key."""
    prices = {"policy.co2_price_usd_per_t": study.policy.co2_price_usd_per_t}
    for name, sector in study.large_loads.items():
        for measure, terms in sector.measures().items():
            for key in terms.keys() & {"usd_per_mwh", "usd_per_mw_year"}:
                prices[f"large_loads.{name}.flexibility.{measure}.{key}"] = terms[key]
    return prices


def lost_limits(study: Study, periods: Sequence[int]) -> Iterator[str]:
    """Limits for years between two periods. Those outside the horizon suit a longer study."""
    for key in ("co2_cap_t", "clean_share"):
        value = getattr(study.policy, key)
        years = value if isinstance(value, Mapping) else ()
        if lost := [y for y in years if periods[0] < y < periods[-1] and y not in periods]:
            yield (
                f"policy.{key}: {assets.listed(lost)} would be ignored, because the periods are "
                f"{assets.listed(periods, 40)}. State it for periods only."
            )
