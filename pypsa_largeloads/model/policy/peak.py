"""The peak-capacity requirement."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InfeasibleError, LargeLoadsWarning
from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, assets, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places


def require_peak_capacity(
    n: pypsa.Network,
    mw: Mapping[int, float] | pd.Series,
    *,
    credits: Mapping[str, float] | None = None,
    reserve_margin: float = 0.0,
) -> None:
    """Require capacity in service to cover the stated peak in each period that `mw` names.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    mw : dict of int to float
        The peak in MW, by period.
    credits : dict of str to float, optional
        The share of its electric output that a technology counts for. By default each power plant
        counts in full, be it a Generator, a Link or a Process, and nothing else does.
    reserve_margin : float
        What is needed beyond the peak: 0.15 raises each peak by 15%.

    Examples
    --------
    >>> ll.require_peak_capacity(n, {2032: 160}, credits={"solar": 0.2})
    """
    peaks = settings.pack_by_period(mw, Horizon.of(n, n.snapshots).periods, "The peak")
    credits = settings.by_name(credits, "Capacity credits", "{'solar': 0.2}")
    assets.check_technologies(n, credits)
    shares = {
        technology: settings.number(share, f"The capacity credit of {technology!r}", high=1)
        for technology, share in credits.items()
    }
    margin = settings.number(reserve_margin, "The reserve margin", high=1)
    PeakCapacity(mw=peaks, credits=shares, reserve_margin=margin).add_to(n)


def set_sector_peak(n: pypsa.Network, sector: str, mw: pd.Series) -> None:
    """Say how many MW of each year's peak are a sector's, if not the top of its profile."""
    packed = settings.pack_by_year(mw, f"The peak of {sector!r}")
    settings.write(n, "sector_peaks", {sector: packed})


class PeakCapacity(Constraint):
    """Sum of credit[asset] x capacity in service[p, asset] >= (1 + margin) x firm peak[p].

    The firm peak is the stated one, less what the flexibility of large loads is credited with.
    """

    name = "peak_capacity"
    section = "peak"
    scope = "investment"
    unit = "USD/MW-year"

    mw: float | dict[str, float]
    credits: dict[str, float]
    reserve_margin: float

    def define(self, model: PlanningModel) -> None:
        n = model.n
        horizon = model.horizon
        fleet = model.fleet
        years = horizon.period_index
        scale = 1.0 + self.reserve_margin
        credit = _credits(n, fleet, self.credits)
        # An asset without a limit on its size covers any peak.
        counts = credit > 0
        unlimited = np.isinf(fleet.fixed_mw[:, credit > 0]).any(axis=1)
        capacity = n.model.expressions["capacity_mw"].isel(asset=counts)
        capacity = capacity.assign(const=capacity.const.where(np.isfinite(capacity.const), 0.0))
        firm = (capacity * algebra.array(credit[counts], fleet.table.index[counts])).sum("asset")
        most = fleet.most_mw[:, counts] @ credit[counts]
        for regions in model.sectors:
            connected, waiting, most_waiting = _flexibility_credits(n, horizon, regions)
            stated = regions.stated_mw.sum(axis=1)
            size = regions.size_mw.sum("place")
            deferred = -size + algebra.array(stated, years)
            firm += size * algebra.array(scale * connected, years)
            firm += deferred * algebra.array(scale * waiting, years)
            most += scale * (connected * stated + (waiting - connected).clip(min=0) * most_waiting)
        needed = scale * settings.by_year(self.mw, horizon.periods)
        _check_reachable(horizon, fleet, counts, needed - most)
        model.add_constraints(firm, ">=", algebra.array(np.where(unlimited, np.nan, needed), years))


def _credits(n: pypsa.Network, fleet: Fleet, stated: Mapping[str, float]) -> np.ndarray:
    """The firm MW of a unit of each asset's size."""
    electricity.require_buses(n, "The peak requirement")
    rating = electricity.ratings(n)
    technology = fleet.table["technology"]
    share = technology.map(stated).astype(float).fillna(rating["plant"].astype(float))
    in_use = fleet.table["active"] & (fleet.most_mw > 0).any(axis=0)
    idle = set(technology[in_use & (share > 0)]) - set(technology[rating["mw"] > 0])
    if idle:
        warnings.warn(
            f"The capacity credit of {assets.listed(sorted(idle))} has no effect, because no such "
            "asset has a rating in MW toward an electric bus. Give the credit to the plant or the "
            "discharger that does.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return (share * rating["mw"]).to_numpy()


def _flexibility_credits(
    n: pypsa.Network, horizon: Horizon, regions: Places
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By period: the credit of a stated MW that is connected or waits, and the most that waits."""
    sector = regions.sector
    none = np.zeros(len(horizon.periods))
    if not regions.hubs.isin(electricity.buses_and_regions(n)).any():
        return none, none, none
    size = regions.stated_mw.sum(axis=1)
    by_step = regions.shape.to_numpy() * regions.stated_mw[horizon.period_of]
    demand = pd.Series(by_step.sum(axis=1))
    peak = settings.by_year(settings.read(n, "sector_peaks").get(sector), horizon.periods)
    peak = np.where(np.isnan(peak), demand.groupby(horizon.period_of).max(), peak)
    at_peak = np.divide(peak, size, out=none.copy(), where=size > 0)
    # Curtailment is a share of the hour's demand, and backup a share of the stated MW.
    curtailed = settings.read(n, "curtailment").get(sector, {}).get("peak_share", 0.0)
    backed_up = settings.read(n, "backup").get(sector, {}).get("peak_share", 0.0)
    connected = np.minimum(at_peak, curtailed * at_peak + backed_up)
    delay = settings.read(n, "delay").get(sector)
    if delay is None:
        return connected, none, none
    most = n.model[f"deferred_mw:{sector}"].upper.to_numpy().sum(axis=1)
    return connected, delay["peak_credit"] * at_peak, most


def _check_reachable(
    horizon: Horizon, fleet: Fleet, counts: np.ndarray, shortfall: np.ndarray
) -> None:
    short = np.flatnonzero(shortfall > 1e-6)
    if not len(short):
        return
    year = horizon.periods[short[0]]
    mw = shortfall[short[0]]
    amount = f"{mw / 1000:.1f} GW" if mw >= 1000 else f"{mw:.3g} MW"
    can_grow = fleet.table[counts & assets.can_grow(fleet.table)]
    if can_grow.empty:
        why = "nothing that counts toward it can be ordered. Allow orders, or lower the peak."
    else:
        lead_times = can_grow["lead_time_years"].fillna(0)
        lead_time = int(lead_times.min())
        quickest = can_grow["technology"][lead_times.idxmin()]
        why = f"the shortest lead time is {lead_time} year{'s' * (lead_time != 1)} ({quickest})."
        if horizon.periods[0] + lead_time > year:
            why += " Start earlier, shorten a lead time, or lower the peak."
        else:
            why += " Raise the limits on orders, lift a ban, or lower the peak."
    later = f" Also short: {assets.listed(horizon.periods[short[1:]])}." if len(short) > 1 else ""
    raise InfeasibleError(
        f"The {year} peak exceeds by {amount} all that can be in service by then, and {why}{later}"
    )
