"""Dispatch a day, and keep the few figures that the results need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_largeloads.dispatch.day_model import DayModel
from pypsa_largeloads.dispatch.meters import FLOW, SHORT, SPILL
from pypsa_largeloads.dispatch.simplex import Solved, WarmSimplex
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.plan.operation import CONGESTED_SHARE

# Less than this at one bus is the solver's rounding.
NOISE_MW = 1e-5
# The figures that are weighted sums when several dispatches of a day are mixed.
_MIXED = ("objective_usd", "operating_usd", "spill_mwh", "usage", "short_mw", "hours_congested")


@dataclass(frozen=True)
class Reading:
    """One day's dispatch. Energy, hours and money count all the days that it stands for."""

    number: int
    hours: np.ndarray
    demand_mwh: float
    objective_usd: float
    operating_usd: float
    """The cost without unserved demand and without the forcing of a day that cannot be run."""
    spill_mwh: float
    usage: np.ndarray
    allowed: np.ndarray
    short_mw: sparse.csr_array
    """By step and bus."""
    hours_congested: np.ndarray
    peak_flow_mw: np.ndarray
    prices: np.ndarray
    """By bus: the sum over the hours, the lowest and the highest."""
    limit_prices: np.ndarray
    forced: bool


def run_day(solver: WarmSimplex, day: DayModel, prices: np.ndarray) -> tuple[DayModel, Solved]:
    """Dispatch at least cost, with `prices` on the yearly limits. Returns the day as it was run."""
    for force in (False, True):
        if force:
            day, solver = day.forced(), WarmSimplex()
        if found := solver.solve_next(day.charged(prices)):
            return day, found
    raise NoPlanError(
        f"HiGHS could not dispatch day {day.number + 1}. Look for a plant with a negative cost "
        "and no limit, and for very large or very small numbers in the network."
    )


def read_day(day: DayModel, found: Solved) -> Reading:
    """The figures of a dispatched day."""
    x, meters, hours, lp = found.x, day.meters, day.hours[day.step], day.lp
    mw = x * meters.mw
    short = (meters.kind == SHORT) & (mw > NOISE_MW)
    by_bus = (mw[short], (day.step[short], meters.place[short]))
    flow, branches = meters.kind == FLOW, len(day.names.branches)
    full = (lp.high > 0) & (x >= CONGESTED_SHARE * lp.high)
    full = flow & (full | (lp.low < 0) & (x <= CONGESTED_SHARE * lp.low))
    peak_flow = np.zeros(branches)
    np.maximum.at(peak_flow, meters.place[flow], np.abs(x[flow]))
    duals = np.append(found.duals, np.nan)
    price = duals[day.balances] / day.hours[:, None]
    paid = np.where(meters.kind == SHORT, 0.0, lp.cost * x)[: day.forced_from]
    return Reading(
        number=day.number,
        hours=day.hours,
        demand_mwh=day.demand_mwh,
        objective_usd=float(lp.cost @ x),
        operating_usd=float(paid.sum()),
        spill_mwh=float((mw * hours)[meters.kind == SPILL].sum()),
        usage=day.usage @ x,
        allowed=day.allowed,
        short_mw=sparse.csr_array(by_bus, shape=day.balances.shape),
        hours_congested=np.bincount(meters.place[full], hours[full], branches),
        peak_flow_mw=peak_flow,
        prices=np.stack([day.hours @ price, price.min(axis=0), price.max(axis=0)]),
        limit_prices=np.abs(np.nan_to_num(duals[day.limit_rows])),
        forced=day.forced_from is not None,
    )


def mix(readings: Sequence[Reading], shares: np.ndarray) -> Reading:
    """A blend of dispatches of one day, which is a dispatch too. Prices are those of the last."""
    used = [(share, one) for share, one in zip(shares, readings, strict=True) if share > 1e-12]
    sums: dict[str, Any] = {
        name: sum(share * getattr(one, name) for share, one in used) for name in _MIXED
    }
    peak_flow = np.max([one.peak_flow_mw for _, one in used], axis=0)
    return replace(readings[-1], peak_flow_mw=peak_flow, **sums)
