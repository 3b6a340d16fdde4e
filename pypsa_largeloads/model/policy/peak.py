"""The peak-capacity requirement."""

import copy
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InfeasibleError, LargeLoadsWarning
from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import (
    algebra,
    assets,
    electricity,
    pypsa_internals,
    rows,
    settings,
)
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places, feeders
from pypsa_largeloads.model.policy.peak_fuel import FuelFlow
from pypsa_largeloads.model.policy.peak_output import peak_limits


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
        counts in full, be it a Generator, a Link or a Process, and nothing else does. No plant
        counts for more than its `p_set`, its `e_sum_max`, an hourly derate or its supply of fuel
        allows at the peak.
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
        credit, limit_mw, fuel = _credits(n, horizon, fleet, self.credits)
        counts = credit.max(axis=0) > 0
        counts[fuel.at] = True
        firm = _define_firm_mw(n, horizon, fleet, credit, limit_mw)
        if fuel.plants:
            firm += fuel.define(n, horizon, fleet)
        # An asset without a limit on its size covers any peak.
        unlimited = np.isinf(_firm_mw(fleet.fixed_mw, credit, limit_mw)).any(axis=1)
        most = _firm_mw(fleet.most_mw, credit, limit_mw).sum(axis=1) + fuel.firm_mw(fleet.most_mw)
        for regions in model.sectors:
            connected, waiting = _flexibility_credits(n, horizon, regions)
            name = f"deferred_mw:{regions.sector}"
            waits = name in n.model.variables
            most_waiting = n.model[name].upper.to_numpy().sum(axis=1) if waits else 0.0
            stated = regions.stated_mw.sum(axis=1)
            size = regions.size_mw.sum("place")
            deferred = -size + algebra.array(stated, years)
            firm += size * algebra.array(scale * connected, years)
            firm += deferred * algebra.array(scale * waiting, years)
            most += scale * (connected * stated + (waiting - connected).clip(min=0) * most_waiting)
        needed = scale * settings.by_year(self.mw, horizon.periods)
        _check_reachable(horizon, fleet, counts, needed - most)
        model.add_constraints(firm, ">=", algebra.array(np.where(unlimited, np.nan, needed), years))


def spare_peak_mw(
    n: pypsa.Network, capacity_mw: pd.DataFrame, deferred_mw: pd.DataFrame
) -> pd.Series:
    """By period, how far the peak could rise before the requirement fails; inf without one.

    `capacity_mw` is by period and asset, and `deferred_mw` by period and sector.
    """
    horizon = Horizon.of(n, n.snapshots)
    years = horizon.period_index
    if not (stored := settings.read(n, PeakCapacity.section)):
        return pd.Series(np.inf, years)
    rule = PeakCapacity.model_validate(stored)
    fleet = Fleet.of(n, horizon)
    size = capacity_mw.loc[years, fleet.table.index].to_numpy(dtype=float)
    credit, limit_mw, fuel = _credits(n, horizon, fleet, rule.credits)
    firm = _firm_mw(size, credit, limit_mw).sum(axis=1) + fuel.firm_mw(size)
    spare = firm / (1.0 + rule.reserve_margin) - settings.by_year(rule.mw, horizon.periods)
    # A sector's regions belong to a model, which the caller's network need not have.
    n = copy.copy(n)
    pypsa_internals.attach_empty_model(n)
    for sector in feeders(n)["carrier"].unique():
        regions = Places.regions(n, horizon, sector)
        connected, waiting = _flexibility_credits(n, horizon, regions)
        deferred = deferred_mw.reindex(index=years, columns=[sector]).fillna(0.0).to_numpy()[:, 0]
        spare += connected * (regions.stated_mw.sum(axis=1) - deferred) + waiting * deferred
    return pd.Series(spare, years).fillna(np.inf)


def _firm_mw(size: np.ndarray, credit: np.ndarray, limit_mw: np.ndarray) -> np.ndarray:
    """min(credit x size, limit), by period and asset."""
    return np.minimum(credit * np.where(credit > 0, size, 0.0), limit_mw)


def _define_firm_mw(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, credit: np.ndarray, limit_mw: np.ndarray
) -> LinearExpression:
    """The sum of `_firm_mw` by period. Where the limit may bind, a variable stays below both."""
    years = horizon.period_index
    names = fleet.table.index
    limited = np.isfinite(limit_mw) & (credit > 0)
    decided = limited & (fleet.labels != rows.ABSENT)
    constant = _firm_mw(fleet.fixed_mw, credit, np.where(decided, np.inf, limit_mw))
    constant[np.isinf(constant)] = 0.0
    like = rows.grid(years, names)
    firm = rows.expression(n.model, like, credit[..., None], fleet.labels[..., None], constant)
    if decided.any():
        mask = algebra.array(decided, years, names) > 0
        most = algebra.array(np.where(decided, limit_mw, 0.0), years, names)
        capped = n.model.add_variables(0, most, name="peak_firm_mw", mask=mask)
        capped_mw = rows.expression(n.model, like, 1.0, capped.labels.to_numpy()[..., None])
        algebra.add_rows("peak_firm_size", capped_mw - firm, "<=", like.where(mask))
        firm = firm * algebra.array(~decided, years, names) + capped_mw
    return firm.sum("asset")


def _credits(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, stated: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray, FuelFlow]:
    """By period and asset, the firm MW of a unit of its size, and the most whatever its size.

    The plants that draw their fuel from a bus count in the `FuelFlow` instead.
    """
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
    limits = peak_limits(n, horizon, fleet.table.index)
    credit = np.minimum((share * rating["mw"]).to_numpy(), limits[0])
    fuel = FuelFlow.of(n, fleet, credit, limits)
    credit[:, fuel.at[: fuel.plants]] = 0.0
    return credit, limits[1], fuel


def _flexibility_credits(
    n: pypsa.Network, horizon: Horizon, regions: Places
) -> tuple[np.ndarray, np.ndarray]:
    """By period, the credit of a stated MW that is connected, and of one that waits."""
    sector = regions.sector
    none = np.zeros(len(horizon.periods))
    if not regions.hubs.isin(electricity.buses_and_regions(n)).any():
        return none, none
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
    return connected, settings.read(n, "delay").get(sector, {}).get("peak_credit", 0.0) * at_peak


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
