"""A day's least-cost dispatch, and the few figures of it that the results need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.labels import FLOW, LOSS, SHORT, SPILL
from pypsa_largeloads.results.tables.operation import CONGESTED_SHARE
from pypsa_largeloads.results.tables.security import at_their_limits
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.days.simplex import Simplex
from pypsa_largeloads.solver.days.solved import Solved

# Less than this at one bus is the solver's rounding.
NOISE_MW = 1e-5
# A day that needs less forcing than this shows only the rounding of the plan.
_ROUNDING_MW = 1e-3
# The figures that are weighted sums when several dispatches of a day are mixed.
_MIXED = (
    "objective_usd", "operating_usd", "spill_mwh", "usage", "short_mw", "short_mwh",
    "hours_congested",
)  # fmt: skip


@dataclass(frozen=True)
class Reading:
    """One day's dispatch. Energy, hours and money count all the days that it stands for."""

    number: int
    hours: np.ndarray
    objective_usd: float
    operating_usd: float
    """The cost without unserved demand and without the forcing of a day that cannot be run."""
    spill_mwh: float
    usage: np.ndarray
    short_mw: sparse.csr_array
    """By step and bus, without what is only rounding."""
    short_mwh: np.ndarray
    """By step, of all carriers."""
    hours_congested: np.ndarray
    peak_flow_mw: np.ndarray
    outages: pd.DataFrame | None
    """Each `branch` that an outage of `lost` takes to its limit, its `loading`, and the `hours`."""
    prices: np.ndarray
    """By step and bus."""
    forcing: sparse.csr_array | None
    """The values of the columns that `DayModel.forced` adds, if the day needed them."""
    forced: bool
    """Whether that was by more than rounding."""


@dataclass(frozen=True)
class LeastCost:
    """The change that asks for a day's least-cost dispatch, at `prices` on the yearly limits."""

    prices: np.ndarray
    secure: bool = True
    """Otherwise it ignores the limits after an outage, and the reading shows the overloads."""

    def pose(self, day: DayModel) -> DayModel:
        """min (cost + prices @ usage) @ x."""
        block = day.block.charged(self.prices * day.discount)
        block = block if self.secure else replace(block, outages=OutageLimits())
        return replace(day, block=block, lp=block.program(day.linking))

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> Reading:
        """The figures, at the day's own costs."""
        return read_day(day, solved, self.prices)


def read_day(day: DayModel, solved: Solved | None, prices: np.ndarray) -> Reading:
    """The figures of a dispatch. Without one, the day is forced, at `prices` on the limits."""
    if solved is None:
        day = day.forced()
        solved = Simplex(day.lp, day.block, day.step).solve(day.charged(prices))
    if solved is None:
        raise NoPlanError(
            f"HiGHS could not dispatch day {day.number + 1}. Look for a plant with a negative cost "
            "and no limit, and for very large or very small numbers in the network."
        )
    x = solved.x
    roles = day.roles
    hours = day.hours[day.step]
    lp = day.lp
    unit = day.block.unit
    mw = x * roles.mw * unit
    shed = roles.kind == SHORT
    short = shed & (mw > NOISE_MW)
    by_bus = (mw[short], (day.step[short], roles.place[short]))
    flow = roles.kind == FLOW
    branches = len(day.names.branches)
    used = _with_losses(day, x)
    full = (lp.high > 0) & (used >= CONGESTED_SHARE * lp.high)
    full = flow & (full | (lp.low < 0) & (used <= CONGESTED_SHARE * lp.low))
    peak_flow = np.zeros(branches)
    sent = (x + used) / 2  # Half of a branch's loss enters at its sending end.
    np.maximum.at(peak_flow, roles.place[flow], np.abs(sent * roles.mw * unit)[flow])
    duals = np.append(solved.duals, np.nan) * day.usd / unit
    forcing = x[day.forced_from or len(x) :].clip(min=0.0)
    return Reading(
        number=day.number,
        hours=day.hours,
        objective_usd=float(lp.cost @ x * day.usd),
        operating_usd=float(np.where(shed, 0.0, lp.cost * x)[: day.forced_from].sum() * day.usd),
        spill_mwh=float((mw * hours)[roles.kind == SPILL].sum()),
        usage=day.usage @ x,
        short_mw=sparse.csr_array(by_bus, shape=day.balances.shape),
        short_mwh=np.bincount(day.step, shed * mw.clip(min=0.0) * hours, len(day.hours)),
        hours_congested=np.bincount(roles.place[full], hours[full], branches),
        peak_flow_mw=peak_flow,
        outages=_outages(day, x) if day.block.outages else None,
        prices=duals[day.balances] / day.hours[:, None],
        forcing=sparse.csr_array(forcing[None, :]) if len(forcing) else None,
        forced=bool(forcing.max(initial=0.0) * unit > _ROUNDING_MW),
    )


def _with_losses(day: DayModel, x: np.ndarray) -> np.ndarray:
    """The values, with each flow grown by its loss, which takes up a part of the rating."""
    roles = day.roles
    flow, loss = roles.kind == FLOW, roles.kind == LOSS
    if not loss.any():
        return x
    lost = np.zeros((len(day.hours), len(day.names.branches)))
    lost[day.step[loss], roles.place[loss]] = x[loss]
    used = x.copy()
    used[flow] += np.sign(x[flow]) * lost[day.step[flow], roles.place[flow]]
    return used


def _outages(day: DayModel, x: np.ndarray) -> pd.DataFrame:
    tables = []
    for part in day.block.outages.parts:
        limits = part.rating_factor * day.lp.high[part.columns] * day.block.unit
        binding = at_their_limits(part.outages, x[part.columns] * day.block.unit, limits)
        loaded, lost = (part.columns[binding["step"], binding[key]] for key in ("branch", "lost"))
        columns = {
            "branch": day.roles.place[loaded],
            "lost": day.roles.place[lost],
            "loading": part.rating_factor[binding["branch"]] * binding["mw"] / binding["limit_mw"],
            "overloaded": binding["mw"] > binding["limit_mw"] * (2.0 - CONGESTED_SHARE),
            "hours": day.hours[day.step[loaded]],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def mix(readings: Sequence[Reading], shares: np.ndarray) -> Reading:
    """A convex combination of one day's dispatches, itself a dispatch. Prices are the last's."""
    used = [(share, one) for share, one in zip(shares, readings, strict=True) if share > 1e-12]
    sums: dict[str, Any] = {
        name: sum(share * getattr(one, name) for share, one in used) for name in _MIXED
    }
    forcings = [share * one.forcing for share, one in used if one.forcing is not None]
    sums["forcing"] = sum(forcings) if forcings else None
    outages = [(share, one.outages) for share, one in used if one.outages is not None]
    if outages:
        sums["outages"] = pd.concat([rows.assign(hours=s * rows["hours"]) for s, rows in outages])
    peak_flow = np.max([one.peak_flow_mw for _, one in used], axis=0)
    return replace(readings[-1], peak_flow_mw=peak_flow, **sums)
