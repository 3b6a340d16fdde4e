"""The peak-capacity requirement."""

import copy
from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.model.constraint import Constraint, PlanningModel
from pypsa_largeloads.model.core import algebra, assets, electricity, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places, feeders
from pypsa_largeloads.model.policy import peak_reach
from pypsa_largeloads.model.policy.peak_credits import Credits, warn_of_idle_credits

Method = Literal["computed", "nameplate"]
# The expression with the MW by which each year's requirement is out of reach.
SHORTFALL = "peak_shortfall_mw"
_ROUNDING_MW = 1e-6


def require_peak_capacity(
    n: pypsa.Network,
    mw: Mapping[int, float] | pd.Series,
    *,
    credits: Mapping[str, float] | Method | None = None,
    other_credits: Method = "computed",
    reserve_margin: float = 0.0,
    allow_shortfall: bool = False,
) -> None:
    """Require capacity in service to cover the stated peak in each period that `mw` names.

    A year in which not enough can be in service gets all that can, and the plan reports the rest.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    mw : dict of int to float
        The peak in MW, by period.
    credits : dict of str to float or "nameplate", optional
        The share of its electric output that a technology counts for. A word stands for
        `other_credits`.
    other_credits : {"computed", "nameplate"}
        How all other technologies count. "computed" takes what a plant can give in the hours of
        highest net load, and storage by its hours, each less its forced outage rate. No plant then
        counts for more than its `p_set`, its `e_sum_max` or its fuel allows. "nameplate" counts
        each power plant in full, and nothing else.
    reserve_margin : float
        What is needed beyond the peak: 0.15 raises each peak by 15%.
    allow_shortfall : bool
        Unless this is set, a year is refused if even the nameplate of all that can be in service
        is too little.

    Examples
    --------
    >>> ll.require_peak_capacity(n, {2032: 160}, credits={"solar": 0.2})
    """
    peaks = settings.pack_by_period(mw, Horizon.of(n, n.snapshots).periods, "The peak")
    method, credits = (credits, None) if isinstance(credits, str) else (other_credits, credits)
    settings.choice(method, "The method of the credits", ("computed", "nameplate"))
    credits = settings.by_name(credits, "Capacity credits", "{'solar': 0.2}")
    assets.check_technologies(n, credits)
    shares = {
        technology: settings.number(share, f"The capacity credit of {technology!r}", high=1)
        for technology, share in credits.items()
    }
    margin = settings.number(reserve_margin, "The reserve margin", high=1)
    PeakCapacity(
        mw=peaks,
        credits=shares,
        other_credits=method,
        reserve_margin=margin,
        allow_shortfall=allow_shortfall,
    ).add_to(n)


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
    other_credits: Method
    reserve_margin: float
    allow_shortfall: bool = False

    @classmethod
    def on(cls, n: pypsa.Network) -> Self | None:
        """The network's requirement, if it has one."""
        return cls._stored(n)

    def credits_of(self, n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> Credits:
        """What each asset counts for."""
        electricity.require_buses(n, "The peak requirement")
        if self.other_credits == "nameplate":
            return Credits.nameplate(n, fleet, self.credits)
        return Credits.computed(n, horizon, fleet, self.credits, 1.0 + self.reserve_margin)

    def define(self, model: PlanningModel) -> None:
        n = model.n
        horizon = model.horizon
        fleet = model.fleet
        years = horizon.period_index
        scale = 1.0 + self.reserve_margin
        warn_of_idle_credits(n, fleet, self.credits)
        credits = self.credits_of(n, horizon, fleet)
        firm = credits.define(n, horizon, fleet)
        flexible: list[LinearExpression] = []
        most_flexible_mw = np.zeros(len(years))
        for regions in model.sectors:
            connected, waiting = _flexibility_credits(n, horizon, regions)
            name = f"deferred_mw:{regions.sector}"
            waits = name in n.model.variables
            most_waiting = n.model[name].upper.to_numpy().sum(axis=1) if waits else 0.0
            stated = regions.stated_mw.sum(axis=1)
            size = regions.size_mw.sum("place")
            deferred = -size + algebra.array(stated, years)
            flexible.append(size * algebra.array(scale * connected, years))
            flexible.append(deferred * algebra.array(scale * waiting, years))
            gain = (waiting - connected).clip(min=0) * most_waiting
            most_flexible_mw += scale * (connected * stated + gain)
        needed = scale * settings.by_year(self.mw, horizon.periods)
        # An asset without a limit on its size covers any peak.
        needed[np.isinf(credits.by_asset(fleet.fixed_mw)[0]).any(axis=1)] = np.nan

        def out_of_reach_mw(counted: Credits, mw: LinearExpression) -> np.ndarray:
            if peak_reach.has_shared_limits(n.model):
                useful = counted.useful_mw(sum(flexible, mw), horizon, fleet)
                return peak_reach.least_shortfall_mw(useful, needed)
            return np.nan_to_num(needed - most_flexible_mw - counted.most_mw(fleet)).clip(min=0.0)

        shortfall = out_of_reach_mw(credits, firm)
        if shortfall.max() > _ROUNDING_MW and not self.allow_shortfall:
            plain = Credits.nameplate(n, fleet, self.credits)
            beyond = out_of_reach_mw(plain, plain.define(n, horizon, fleet))
            _check_reachable(horizon, fleet, credits.counts, np.minimum(shortfall, beyond))
        reachable = needed - shortfall - _ROUNDING_MW / 2 * (shortfall > 0)
        firm = credits.define_saturation(sum(flexible, firm), horizon, fleet)
        model.add_constraints(firm, ">=", algebra.array(reachable, years))
        lacking = algebra.constant(n.model, algebra.array(shortfall, years))
        n.model.add_expressions(lacking, name=SHORTFALL)


def spare_peak_mw(
    n: pypsa.Network, capacity_mw: pd.DataFrame, deferred_mw: pd.DataFrame
) -> pd.Series:
    """By period, how far the peak could rise before the requirement fails; inf without one.

    `capacity_mw` is by period and asset, and `deferred_mw` by period and sector.
    """
    horizon = Horizon.of(n, n.snapshots)
    years = horizon.period_index
    if (rule := PeakCapacity.on(n)) is None:
        return pd.Series(np.inf, years)
    fleet = Fleet.of(n, horizon)
    size = capacity_mw.loc[years, fleet.table.index].to_numpy(dtype=float)
    firm = rule.credits_of(n, horizon, fleet).firm_mw(size)
    spare = firm / (1.0 + rule.reserve_margin) - settings.by_year(rule.mw, horizon.periods)
    return (flexible_peak_mw(n, deferred_mw).sum(axis=1) + spare).fillna(np.inf)


def flexible_peak_mw(n: pypsa.Network, deferred_mw: pd.DataFrame) -> pd.DataFrame:
    """By period and sector, the MW of its peak that its flexibility is credited with."""
    horizon = Horizon.of(n, n.snapshots)
    years = horizon.period_index
    # A sector's regions belong to a model, which the caller's network need not have.
    n = copy.copy(n)
    pypsa_internals.attach_empty_model(n)
    mw = {}
    for sector in feeders(n)["carrier"].unique():
        regions = Places.regions(n, horizon, sector)
        connected, waiting = _flexibility_credits(n, horizon, regions)
        deferred = deferred_mw.reindex(index=years, columns=[sector]).fillna(0.0).to_numpy()[:, 0]
        mw[sector] = connected * (regions.stated_mw.sum(axis=1) - deferred) + waiting * deferred
    return pd.DataFrame(mw, years, dtype=float)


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
    short = np.flatnonzero(shortfall > _ROUNDING_MW)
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
        f"The {year} peak exceeds by {amount} all that can be in service by then, and {why}{later} "
        "To plan all the same, set peak.allow_shortfall to true."
    )
