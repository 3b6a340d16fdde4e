"""Large loads that give up some of their energy, within a budget."""

import numpy as np
import pypsa

from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.core.horizon import Horizon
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
) -> None:
    """Let a sector drop up to `energy_share` of its annual energy, at a price.

    In any hour a place drops at most `depth` of its demand, and in any day at most the energy of
    `hours_per_day` hours of its mean demand. `peak_credit` is the share of the curtailable MW
    that comes off the peak requirement.
    """
    flexibility.check_sector(n, sector)
    share = settings.shares(f"{NAME} of {sector!r}", energy_share=energy_share, depth=depth)
    credit = settings.number(peak_credit, f"peak_credit of {NAME} of {sector!r}", high=1)
    if hours_per_day is not None:
        hours_per_day = settings.number(hours_per_day, f"hours_per_day of {sector!r}", high=24)
    usable = share["energy_share"] > 0 and hours_per_day != 0
    flexibility.add_measure(n, sector, NAME, usd_per_mwh)
    peak_share = credit * share["depth"] * usable
    values = {**share, "hours_per_day": hours_per_day, "peak_share": peak_share}
    settings.write(n, NAME, {sector: values})


def define_curtailment(n: pypsa.Network, horizon: Horizon, places: Places) -> None:
    """curtailed <= depth x demand by hour, hours x mean demand by day, share x energy by year."""
    config = settings.read(n, NAME).get(places.sector)
    if config is None:
        return
    curtailed = flexibility.dispatch(n, places, NAME)
    depth = places.at_most(horizon, curtailed, config["depth"] * places.shape)
    flexibility.add_hourly(n, places, "curtailment_depth", depth)
    if config["hours_per_day"] is not None:
        day_hours = np.bincount(horizon.day_of, horizon.weights(n, "stores"))[horizon.day_of]
        per_mw = config["hours_per_day"] / day_hours[:, None] * places.shape
        hours = places.at_most(horizon, curtailed, per_mw)
        flexibility.add_daily(n, horizon, places, "curtailment_hours", hours, "<=")
    budget = places.at_most(horizon, curtailed, config["energy_share"] * places.shape)
    flexibility.add_yearly(n, horizon, places, "curtailment_budget", budget)
