"""Large loads that give up some of their energy, within a budget."""

from typing import Literal

import numpy as np
import pypsa

from pypsa_largeloads.model.core import algebra, settings
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import Places

NAME = "curtailment"


def allow_curtailment(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mwh: ByYear,
    energy_share: float,
    depth: float = 1.0,
    hours_per_day: float | None = None,
    peak_credit: float = 0.0,
    budget: Literal["sector", "place"] = "sector",
) -> None:
    """Let a sector drop up to `energy_share` of its annual energy, at a price.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    usd_per_mwh : float or dict of int to float
        The price of dropped energy, in USD/MWh.
    energy_share : float
        The most that is dropped in a year, over the sector's energy, from 0 to 1.
    depth : float
        The most that a place drops in any hour, over its demand.
    hours_per_day : float, optional
        The most that a place drops in a day, in hours of its mean demand.
    peak_credit : float
        The share of the curtailable MW that comes off the peak requirement.
    budget : {"sector", "place"}
        Whether `energy_share` holds for the sector as a whole, or for each place.

    Examples
    --------
    >>> ll.allow_curtailment(n, "data centres", usd_per_mwh=500, energy_share=0.005)
    """
    flexibility.check_sector(n, sector)
    share = settings.shares(f"{NAME} of {sector!r}", energy_share=energy_share, depth=depth)
    credit = settings.number(peak_credit, f"peak_credit of {NAME} of {sector!r}", high=1)
    if hours_per_day is not None:
        hours_per_day = settings.number(hours_per_day, f"hours_per_day of {sector!r}", high=24)
    usable = share["energy_share"] > 0 and hours_per_day != 0
    flexibility.add_measure(n, sector, NAME, usd_per_mwh)
    peak_share = credit * share["depth"] * usable
    values: dict[str, object] = {**share, "hours_per_day": hours_per_day, "peak_share": peak_share}
    values["budget"] = settings.choice(budget, f"budget of {NAME}", ("sector", "place"))
    settings.write(n, NAME, {sector: values})


def define_curtailment(n: pypsa.Network, places: Places) -> None:
    """curtailed <= depth x demand by hour, hours x mean demand by day, share x energy by year."""
    config = settings.read(n, NAME).get(places.sector)
    if config is None:
        return
    horizon = places.horizon
    curtailed = places.dispatch(NAME)
    demand = places.demand_mw
    algebra.add_rows(
        f"curtailment_depth:{places.sector}", curtailed, "<=", config["depth"] * demand
    )
    if config["hours_per_day"] is not None:
        day_hours = np.bincount(horizon.day_of, horizon.weights(n, "stores"))[horizon.day_of]
        share = algebra.array(config["hours_per_day"] / day_hours, horizon.axis)
        flexibility.add_daily(n, places, "curtailment_hours", curtailed - demand * share, "<=")
    budget = config["energy_share"] * demand
    if config.get("budget") != "place":
        flexibility.add_yearly(n, places, "curtailment_budget", curtailed - budget)
        return
    over = algebra.sum_periods(horizon, curtailed - budget, horizon.weights(n, "generators"))
    # A place without load in a year needs no row, which would only tie that year's days together.
    in_use = horizon.total(places.shape.to_numpy()) > 0
    most = algebra.array(np.where(in_use, 0.0, np.nan), horizon.period_index, places.names)
    algebra.add_rows(f"curtailment_budget:{places.sector}", over, "<=", most, "USD/MWh")
