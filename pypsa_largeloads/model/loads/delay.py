"""Large loads of which a part is connected later than asked."""

import dataclasses

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_largeloads.model.core import algebra, discounting, ledger, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import FLEXIBLE, Places, feeders

NAME = "delay"


def allow_delay(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mw_year: ByYear,
    share: float,
    max_years: int | None = None,
    peak_credit: float = 1.0,
) -> None:
    """Let up to `share` of each region's stated MW wait for its connection, at a price.

    What is connected stays connected. All of the first period's load counts as new.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    usd_per_mw_year : float or dict of int to float
        The price of waiting, in USD per MW and year.
    share : float
        The most that waits, over a region's stated MW, from 0 to 1.
    max_years : int, optional
        The longest that any MW waits, in years.
    peak_credit : float
        The share of the waiting MW that comes off the peak requirement. Give 0 if the stated peak
        leaves this sector out.

    Examples
    --------
    >>> ll.allow_delay(n, "data centres", usd_per_mw_year=2e6, share=0.3, max_years=2)
    """
    flexibility.check_sector(n, sector)
    what = f"{NAME} of {sector!r}"
    values = settings.shares(what, share=share, peak_credit=peak_credit)
    price = settings.pack_by_year(usd_per_mw_year, f"The price of {what}")
    settings.every_year(price, n.investment_periods, f"The price of {what}")
    if max_years is not None:
        max_years = settings.whole(max_years, f"max_years of {what}")
    hubs = feeders(n, sector)["bus1"].unique()
    flexibility.add_measure(n, sector, NAME, hubs=pd.Series(hubs, index=hubs))
    settings.write(n, NAME, {sector: {**values, "price": price, "max_years": max_years}})


def price_by_period(n: pypsa.Network, horizon: Horizon, sector: str) -> np.ndarray:
    """USD per MW and year of waiting."""
    stated = settings.read(n, NAME)[sector]["price"]
    return settings.every_year(stated, horizon.periods, f"The price of {NAME} of {sector!r}")


def define_delay(n: pypsa.Network, regions: Places) -> Places:
    """size[p] = stated[p] - deferred[p]; deferred rises by no more than the stated MW do.

    Returns the regions at that size.
    """
    sector = regions.sector
    config = settings.read(n, NAME).get(sector)
    if config is None:
        return regions
    horizon = regions.horizon
    stated = regions.stated_mw
    most = config["share"] * stated
    if config["max_years"] is not None:
        due = np.searchsorted(horizon.periods, horizon.periods - config["max_years"], side="right")
        overdue = np.vstack([np.zeros(len(regions.names)), stated])[due]
        most = np.minimum(most, np.maximum(stated - overdue, 0.0))
    years = horizon.period_index
    upper = algebra.array(most, years, regions.names.rename("region"))
    variable = n.model.add_variables(xr.zeros_like(upper), upper, name=f"deferred_mw:{sector}")
    deferred = variable.to_linexpr().rename(region="place")

    # The first period has no row, since all of its load is new.
    growth = algebra.array(
        np.diff(stated, axis=0, prepend=np.nan).clip(min=0), years, regions.names
    )
    before = algebra.take(deferred, "year", np.arange(len(years)) - 1, years)
    # The queue's flexible MW shrink as they turn firm.
    if not sector.endswith(FLEXIBLE):
        algebra.add_rows(f"stays_connected:{sector}", deferred - before, "<=", growth)
    absent = algebra.in_snapshots(horizon, deferred) * regions.shape
    algebra.add_rows(f"deferred_load:{sector}", regions.dispatch(NAME), "=", absent)
    usd = deferred.sum("place") * algebra.array(price_by_period(n, horizon, sector), years)
    ledger.add_cost(flexibility.ROLE, usd, discounting.period_weights(n, horizon))
    return dataclasses.replace(regions, size_mw=regions.size_mw - deferred)
