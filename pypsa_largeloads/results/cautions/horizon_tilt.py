"""Whether overnight capital and the end of the horizon decided between technologies.

An order pays its whole price, but earns only until the horizon ends. Each technology that can be
ordered is held against the solved plan at that price, and at the annuities that fall within the
horizon. A warning is due where it loses at the first and wins at the second.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.model.core import assets, discounting, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.lifetimes import Offer
from pypsa_largeloads.model.investment.orders import offers
from pypsa_largeloads.results.tables.operation import SMALLEST_MW, Dispatch, sizes

# For a technology that states no lifetime.
USUAL_LIFETIME_YEARS = 30
# A smaller advantage is within the error of this comparison.
_LEAST_SAVING = 0.02
# So is a technology with a smaller share of the MW ordered.
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class _Plants:
    """The power plants. Frames are by snapshot and name, in MW and USD/MWh of electricity."""

    table: pd.DataFrame
    output_mw: pd.DataFrame
    size_mw: pd.DataFrame
    available: pd.DataFrame
    running_usd_per_mwh: pd.DataFrame
    hours: np.ndarray
    """The discounted hours that each snapshot stands for."""

    @classmethod
    def of(cls, run: Dispatch, fleet: Fleet, in_service: pd.DataFrame) -> "_Plants":
        n = run.n
        horizon = run.horizon
        plants = electricity.power_plants(n)
        names = plants.index[plants["sign"] == 1]
        at = fleet.table.index.get_indexer(assets.keys("Generator", names))
        stated = settings.read(n, "co2_price").get("usd_per_tonne", 0.0)
        usd_per_t = settings.by_year(stated, horizon.periods)[horizon.period_of, None]
        tonnes = plants["carrier"][names].map(n.carriers["co2_emissions"]).astype(float).fillna(0.0)
        co2 = (usd_per_t * (tonnes / run.input("Generator", "efficiency", names))).fillna(0.0)
        active = fleet.active[:, at][horizon.period_of]
        weights = discounting.period_weights(n, horizon)[horizon.period_of]
        return cls(
            table=fleet.table.iloc[at].set_axis(names),
            output_mw=run.output("Generator", "p", names),
            size_mw=sizes(in_service, "Generator", horizon.periods, names).loc[run.years],
            available=run.input("Generator", "p_max_pu", names).where(active, 0.0),
            running_usd_per_mwh=run.input("Generator", "marginal_cost", names) + co2,
            hours=horizon.weights(n, "objective") * weights,
        )


def horizon_tilt(run: Dispatch, in_service: pd.DataFrame, orders: pd.DataFrame) -> Iterator[str]:
    """The warning, if there is cause for it."""
    n = run.n
    horizon = run.horizon
    if settings.read(n, "discounting").get("capital", "overnight") != "overnight":
        return
    fleet = Fleet.of(n, horizon)
    terms = offers(n, horizon, fleet)
    if not terms:
        return
    plants = _Plants.of(run, fleet, in_service)
    built = orders[(orders["component"] == "Generator") & orders["name"].isin(plants.table.index)]
    findings = {}
    for technology in plants.table.loc[plants.table["site"], "technology"].unique():
        offer = terms[technology]
        if replaced := assets.listed(_would_replace(run, plants, terms, offer, built)):
            findings[technology] = f"{technology} would cost less than the {replaced} ordered"
        elif _would_repay(run, plants, offer):
            findings[technology] = f"more {technology} would repay itself in running costs saved"
    if not findings:
        return
    unknown = [name for name in findings if not np.isfinite(terms[name].lifetime)]
    assumed = f" This takes {USUAL_LIFETIME_YEARS} years as the life of {assets.listed(unknown)}."
    yield (
        f"The end of the horizon tilts the choice of technology: an order pays its whole capital "
        f"cost, but its service after {horizon.years[-1]} counts for nothing. If it paid only for "
        f"the years until then, {'; '.join(findings.values())}.{assumed if unknown else ''} Set "
        "costs.capital to annualised or salvage, with each technology's lifetime_years, or make "
        "years.last later."
    )


def _fixed_usd_per_mw(run: Dispatch, offer: Offer, period: int) -> np.ndarray | None:
    """Capital and fixed O&M of the last order that serves `period`: overnight, and annualised."""
    n = run.n
    horizon = run.horizon
    in_time = offer.serves(np.array([period]), horizon.years)[0] & (offer.most_mw > 0)
    if not in_time.any():
        return None
    at = np.flatnonzero(in_time)[-1]
    factors = offer.discount_factors(n, horizon)
    serving = factors @ offer.serves(horizon.years, horizon.years)[:, at]
    mortal = offer if np.isfinite(offer.lifetime) else replace(offer, lifetime=USUAL_LIFETIME_YEARS)
    overnight = factors @ offer.payments(n, horizon)[:, at]
    annualised = min(overnight, mortal.annuity(n) * serving)
    stated = settings.read(n, "costs")[offer.technology].get("fixed_om", 0.0)
    fixed_om = settings.by_year(stated, [period])[0] * serving
    return offer.price[at] * np.array([overnight, annualised]) + fixed_om


def _sites(plants: _Plants, offer: Offer) -> pd.Index:
    table = plants.table
    return table.index[table["site"] & (table["technology"] == offer.technology)]


def _served_hours(run: Dispatch, plants: _Plants, offer: Offer, period: int) -> np.ndarray:
    return plants.hours * ((run.years >= period) & (run.years < period + offer.lifetime))


def _would_replace(
    run: Dispatch, plants: _Plants, terms: dict[str, Offer], rival: Offer, built: pd.DataFrame
) -> Iterator[str]:
    """The technologies whose orders `rival` could stand in for, cheaper only if annualised."""
    n = run.n
    periods = run.horizon.periods
    sites = _sites(plants, rival)
    for technology, group in built[built["technology"] != rival.technology].groupby("technology"):
        if group["mw"].sum() < max(SMALLEST_MW, _LEAST_SHARE * built["mw"].sum()):
            continue
        for _, order in group.sort_values("mw").groupby("service_year").tail(1).iterrows():
            name = order["name"]
            period = periods[periods >= order["service_year"]][0]
            hours = _served_hours(run, plants, rival, period)
            if plants.table.at[name, "site"]:
                fixed = _fixed_usd_per_mw(run, terms[str(technology)], period)
            else:
                yearly = n.c.generators.periodized_cost.sel(name=name).item()
                weights = discounting.period_weights(n, run.horizon)
                fixed = np.full(2, yearly * weights[periods >= period].sum())
            other = _fixed_usd_per_mw(run, rival, period)
            supply = hours @ plants.available[sites]
            if fixed is None or other is None or not supply.max() > 0:
                continue
            site = supply.idxmax()
            mw = (hours @ plants.available[name]) / supply[site]
            mwh = hours * (plants.output_mw[name] / plants.size_mw[name]).fillna(0.0).to_numpy()
            chosen = fixed + mwh @ plants.running_usd_per_mwh[name]
            instead = mw * other + mwh @ plants.running_usd_per_mwh[site]
            if instead[0] >= chosen[0] and instead[1] < (1 - _LEAST_SAVING) * chosen[1]:
                yield str(technology)
                break


def _would_repay(run: Dispatch, plants: _Plants, offer: Offer) -> bool:
    """Whether a further MW saves others' running costs between its two prices."""
    sites = _sites(plants, offer)
    others = plants.table.index[plants.table["technology"] != offer.technology]
    running = plants.running_usd_per_mwh[others].where(plants.output_mw[others] > SMALLEST_MW)
    dearest = running.max(axis=1).astype(float).fillna(0.0).to_numpy()[:, None]
    # The bus's price shows congestion and surplus. Its part for scarcity is not a running cost.
    worth = np.fmin(run.price(plants.table["bus"][sites]).to_numpy(), dearest)
    margin = (worth - plants.running_usd_per_mwh[sites]).clip(lower=0.0) * plants.available[sites]
    for period in run.horizon.periods:
        fixed = _fixed_usd_per_mw(run, offer, period)
        if fixed is not None:
            saved = _served_hours(run, plants, offer, period) @ margin.fillna(0.0)
            saved = saved / plants.table["cost_factor"][sites]
            wins = fixed[1] < (1 - _LEAST_SAVING) * saved
            if (wins & (saved <= (1 + _LEAST_SAVING / 2) * fixed[0])).any():
                return True
    return False
