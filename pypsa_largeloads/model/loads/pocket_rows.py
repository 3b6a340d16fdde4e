"""The rows that keep new load within what its pockets have to spare."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import feeders
from pypsa_largeloads.model.loads.pockets import UNLIMITED_MW, Pockets, daily_mean


@rows.either_snapshot_index()
def define_pockets(
    n: pypsa.Network, pockets: Pockets, new_sectors: Collection[str], secured: Collection[str]
) -> None:
    """new load[s, pocket] - added supply[s, pocket] - lacking[s, pocket] <= spare[s, pocket].

    Added supply is the sum of available[s] x (capacity - the baseline's), and no more is lacking
    than max(0, -spare). That holds in each snapshot, and without storage on each day's mean. So the
    new load is served after the outage, and no one else lacks more than in the baseline. The
    pockets of the `secured` sectors have rows too, and so keep the supply that was built for them.
    """
    m = n.model
    horizon = Horizon.of(n)
    links = feeders(n)
    in_pocket = pockets.buses[links["bus0"]].to_numpy(dtype=bool)
    draws = in_pocket & links["carrier"].isin(new_sectors).to_numpy()

    capacity = m.expressions["capacity_mw"].sel(asset=pockets.sources["asset"].to_numpy())
    _, _, labels, fixed_mw = rows.arrays(capacity, first="year")
    labels = labels[..., 0]
    decided = (labels != rows.ABSENT).any(axis=0)
    flows = rows.labels_of(m, "Link-p", links.index)
    need = rows.expression(
        m,
        rows.grid(horizon.axis, pd.RangeIndex(len(links) + decided.sum(), name="part")),
        np.hstack([np.ones(flows.shape), -pockets.available_pu[:, decided]])[..., None],
        np.hstack([flows, labels[horizon.period_of][:, decided]])[..., None],
    )
    fixed_mw = np.where(decided, fixed_mw, pockets.baseline_mw)
    for kind in _kinds_of_rows(n, horizon, pockets, [*new_sectors, *secured], fixed_mw):
        members = np.hstack([draws[kind.pockets], kind.supplies[:, decided]])
        mw = _sum_by_pocket(need, members, kind.name)
        axes = (horizon.axis, mw.indexes["pocket"])
        most = algebra.array(kind.most_lacking_mw, *axes)
        lacking = m.add_variables(0, most, name=f"{kind.name}_lacking_mw")
        mw = mw - lacking.to_linexpr() - algebra.array(np.nan_to_num(kind.side_mw), *axes)
        side = 0.0 * kind.side_mw
        if kind.is_daily:
            mw = algebra.sum_days(horizon, mw, horizon.weights(n, "stores"))
            axes, side = (mw.indexes["day"], axes[1]), side[horizon.day_start]
        algebra.add_rows(kind.name, mw, "<=", algebra.array(side, *axes))


def numbers_of_rows(n: pypsa.Network, pockets: Pockets, sectors: Collection[str]) -> np.ndarray:
    """By snapshot, the sides and bounds that `define_pockets` has for the load of some sectors."""
    horizon = Horizon.of(n, n.snapshots)
    fleet = Fleet.of(n, horizon)
    at = fleet.table.index.get_indexer(pockets.sources["asset"])
    fixed_mw = np.where(fleet.table["extendable"], 0.0, fleet.fixed_mw)[:, at]
    kinds = list(_kinds_of_rows(n, horizon, pockets, sectors, fixed_mw))
    parts = [mw for kind in kinds for mw in (np.nan_to_num(kind.side_mw), kind.most_lacking_mw)]
    return np.hstack([np.zeros((len(n.snapshots), 0)), *parts])


@dataclass(frozen=True)
class _Rows:
    """Those of some pockets, for each snapshot or for each day. MW are by snapshot and pocket."""

    name: str
    is_daily: bool
    pockets: np.ndarray
    supplies: np.ndarray
    side_mw: np.ndarray
    """What is spare before any decision. It is NaN where there is no row."""
    most_lacking_mw: np.ndarray


def _kinds_of_rows(
    n: pypsa.Network,
    horizon: Horizon,
    pockets: Pockets,
    sectors: Collection[str],
    fixed_mw: np.ndarray,
) -> Iterator[_Rows]:
    """For the pockets with load of `sectors`. `fixed_mw` is each source's size before decisions."""
    links = feeders(n)
    guarded = (
        pockets.buses[links["bus0"][links["carrier"].isin(sectors)]].to_numpy(bool).any(axis=1)
    )
    stores = pockets.sources["stores"].to_numpy()
    storing = guarded & pockets.supplies[:, stores].any(axis=1)
    added_mw = (fixed_mw.clip(max=UNLIMITED_MW) - pockets.baseline_mw)[horizon.period_of]
    for name, is_daily, chosen, spare_mw in (
        ("pocket_power", False, guarded, pockets.spare_mw),
        ("pocket_energy", True, storing, pockets.daily_spare_mw),
    ):
        if chosen.any():
            supplies = pockets.supplies[chosen] & ~(stores & is_daily)
            spare_mw = spare_mw[:, chosen]
            more_mw = (pockets.available_pu * added_mw) @ supplies.T
            side_mw = spare_mw + (daily_mean(n, horizon, more_mw) if is_daily else more_mw)
            side_mw[np.isinf(spare_mw)] = np.nan
            yield _Rows(name, is_daily, chosen, supplies, side_mw, (-spare_mw).clip(min=0.0))


def _sum_by_pocket(mw: LinearExpression, members: np.ndarray, name: str) -> LinearExpression:
    """Sum each pocket's parts. One with most of them is the total less the rest, to stay sparse."""
    axis = pd.RangeIndex(len(members), name="pocket")
    large = members.mean(axis=1) > 0.5
    listed = members ^ large[:, None]
    positions = np.argsort(~listed, axis=1, kind="stable")[:, : max(listed.sum(axis=1).max(), 1)]
    positions[~np.take_along_axis(listed, positions, axis=1)] = rows.ABSENT
    sums = rows.gather(mw, "part", positions, axis) * algebra.array(np.where(large, -1, 1), axis)
    if not large.any():
        return sums
    every = mw.sum("part")
    free = xr.full_like(every.const, -np.inf)
    total = mw.model.add_variables(free, name=f"{name}_total_mw").to_linexpr()
    algebra.add_rows(f"{name}_total", every, "=", total)
    return sums + total * algebra.array(large, axis)
