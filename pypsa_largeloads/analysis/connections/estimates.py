"""What a plan's prices say of a new load at each bus, by which `connect` chooses where to solve."""

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR, Days, Inputs
from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.loads.pockets import Pockets
from pypsa_largeloads.results.plan import Plan

# Less missing reserve than this in a year is the solver's rounding.
_NOISE_MWH = 1.0


def estimates(plan: Plan, inputs: Inputs, days: Days, mw: float, years: list[int]) -> pd.DataFrame:
    """By bus, the year and the added cost at the plan's prices, which are right for the first MW.

    The load is taken to be firm once no reserve is missing and the bus's price stays below that of
    a shortage, or else once lines and plants can be built for it. It is not while the peak
    requirement or the loss-of-load standard is missed, or if an outage would cut it off.
    """
    prices = plan.prices[plan.prices["year"].isin(years)]
    mean, top = (
        prices.pivot(index="year", columns="bus", values=f"{name}_usd_per_mwh")
        for name in ("mean", "max")
    )
    tight = top >= 0.999 * (inputs.study.costs.unserved or np.inf)
    tight.loc[_lacking(plan, "reserves", f"shortfall_mwh > {_NOISE_MWH}", top.index)] = True
    tight.loc[top.index >= _ready_from(inputs)] = False
    tight.loc[_lacking(plan, "peak", "shortfall_mw > 0", top.index)] = True
    tight.loc[_lacking(plan, "adequacy_target", "status != 'met'", top.index)] = True
    if inputs.study.security is not None:
        with notices.collect([], show=False):
            n = build_network(inputs, days, years=years[-1:])
        if pockets := Pockets.of(n, plan.tables["capacity_by_asset"]):
            steps = np.arange(len(n.snapshots))
            for bus in tight.columns.intersection(n.buses.index):
                tight[bus] |= pockets.tightest(steps, bus, for_good=True)[0] < mw
    firm = (~tight)[::-1].cummin()[::-1]
    weights = plan.network.investment_period_weightings["objective"][mean.index]
    yearly = (HOURS_PER_YEAR * mean).add(_rules_usd_per_mw(plan, inputs, mean.index), axis=0)
    return pd.DataFrame(
        {
            "firm_from_year": firm.idxmax().where(firm.any()).astype(float),
            "added_cost_usd": mw * yearly.mul(weights, axis=0).where(firm).sum(min_count=1),
            "estimate": True,
            "limit": "",
        }
    )


def _lacking(plan: Plan, table: str, condition: str, years: pd.Index) -> np.ndarray:
    """Whether each year falls short of a requirement, by the plan's table of it."""
    if table not in plan.tables:
        return np.zeros(len(years), dtype=bool)
    return years.isin(plan.tables[table].query(condition)["year"])


def _rules_usd_per_mw(plan: Plan, inputs: Inputs, years: pd.Index) -> pd.Series:
    """By year, what a flat MW costs through the peak, the reserve and the clean share."""
    study = inputs.study
    shadow_prices = plan.tables.get("shadow_prices", pd.DataFrame(columns=["limit", "year"]))

    def price(limit: str) -> pd.Series:
        rows = shadow_prices[shadow_prices["limit"] == limit].set_index("year")
        return rows.reindex(index=years, columns=["price"])["price"].astype(float).fillna(0.0)

    usd = price("peak_capacity") * (1 + (study.peak.reserve_margin or 0.0))
    if study.policy.clean_share is not None:
        share = pd.Series(study.policy.clean_share, years, dtype=float).fillna(1.0)
        usd -= HOURS_PER_YEAR * (1 - share) * price("clean_share")
    if study.reserves is not None and study.reserves.load_share:
        reserve = plan.tables["reserves"].set_index("year")["mean_usd_per_mwh"][years]
        usd += HOURS_PER_YEAR * study.reserves.load_share * reserve.fillna(0.0)
    return usd


def _ready_from(inputs: Inputs) -> float:
    """The first year in which new lines and plants that need no weather can both be in service."""
    study = inputs.study
    n = inputs.network
    plants = electricity.power_plants(n)
    follows_weather = assets.keys("Generator", plants.index).isin(availability.weather_driven(n))
    weather = set(plants["carrier"][follows_weather])
    arrival = {
        name: max(inputs.periods[0], terms.first_order_year or 0) + study.lead_times[name]
        for name, terms in study.technologies.items()
        if terms.can_be_ordered
    }
    firm = [
        year
        for name, year in arrival.items()
        if (
            name in set(plants["carrier"]) - weather or study.technologies[name].kind == "generator"
        )
        and study.technologies[name].availability is None
        and not study.technologies[name].must_run
    ]
    kinds = {"line": len(n.lines), "transformer": len(n.transformers)}
    branches = [arrival.get(name, np.inf) for name, count in kinds.items() if count]
    return max([min(firm, default=np.inf), *branches])
