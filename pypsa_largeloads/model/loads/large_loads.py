"""Regional large loads: a region's buses together take its demand."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import algebra, assets, rows, settings
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.investment import units
from pypsa_largeloads.model.loads.places import FLEXIBLE, ROLE, feeders, hub_name
from pypsa_largeloads.model.operation import unserved


def add_large_load(
    n: pypsa.Network,
    sector: str,
    *,
    regions: Mapping[str, Iterable[str]],
    mw: Mapping[str, ByYear] | pd.DataFrame,
    profile: pd.Series | None = None,
    bus_limit_mw: float | Mapping[str, float] | None = None,
    split: Literal["permanent", "fixed", "hourly"] = "permanent",
    campus_mw: float | None = None,
) -> None:
    """Add a sector's demand, which the plan connects to each region's buses at least cost.

    Each region becomes a Bus with a Load, fed by a Link from each of its buses, so PyPSA's own bus
    balance is the regional equation. Their `role` column is "large_load".

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        The sector's name, which becomes the carrier of what is added.
    regions : dict of str to list of str
        The buses of each region.
    mw : dict or pandas.DataFrame
        Each region's demand in MW, as one number or by year. A DataFrame has years as rows.
    profile : pandas.Series, optional
        The factor on `mw`, by snapshot or by timestep. By default the load is flat.
    bus_limit_mw : float or dict of str to float, optional
        The most MW that the sector takes at one bus: one figure, or by bus.
    split : {"permanent", "fixed", "hourly"}
        With "permanent", MW that are connected at a bus never move to another. "fixed" keeps one
        split among the buses for a period, and "hourly" lets the load move in every snapshot.
    campus_mw : float, optional
        With a permanent split, a region's load lies in the fewest campuses of at most this many
        MW, each at one bus.

    Examples
    --------
    >>> ll.add_large_load(n, "data centres", regions={"west": ["a", "b"]}, mw={"west": 70})
    """
    horizon = Horizon.of(n, n.snapshots)
    settings.choice(split, f"The split of {sector!r}", ("hourly", "fixed", "permanent"))
    if sector in settings.read(n, "large_loads"):
        raise InputError(f"The network already has the large load {sector!r}. Use another name.")
    demand = _demand(sector, mw, horizon.periods)
    regions = settings.by_name(regions, f"The regions of {sector!r}", "{'north': ['bus 1']}")
    pairs = _feeders(n, sector, regions, demand.columns)
    limit = _bus_limits(n, sector, pairs["bus"], bus_limit_mw)
    shape = _profile(n, sector, profile)
    terms: dict[str, object] = {"split": split}
    if campus_mw is not None:
        room = pd.Series(limit).groupby(pairs["region"].to_numpy()).max()
        terms["campus_mw"] = _campus(sector, split, campus_mw, room, demand.max())

    hubs = pd.Index([hub_name(sector, region) for region in demand.columns])
    taken = hubs.intersection(n.buses.index.union(n.loads.index))
    if len(taken):
        raise InputError(f"The name {assets.listed(taken)} is taken. Rename the sector or region.")
    assets.add_carrier(n, sector)
    marks = {"carrier": sector, "role": ROLE, "sector": sector}
    places = n.buses.loc[pairs["bus"], ["x", "y"]].groupby(pairs["region"].to_numpy()).mean()
    x, y = places.loc[demand.columns].to_numpy().T
    n.add("Bus", hubs, x=x, y=y, region=demand.columns.to_numpy(), **marks)
    p_set = pd.DataFrame(demand.to_numpy()[horizon.period_of] * shape[:, None], n.snapshots, hubs)
    n.add("Load", hubs, bus=hubs.to_numpy(), region=demand.columns.to_numpy(), **marks)
    # `n.add` would align each region's series with the snapshots, which takes seconds on a year.
    set_series(n, "Load", "p_set", p_set)
    hub_of = pairs["region"].map(dict(zip(demand.columns, hubs, strict=True)))
    n.add(
        "Link",
        pd.Index(hub_of + " from " + pairs["bus"]),
        bus0=pairs["bus"].to_numpy(),
        bus1=hub_of.to_numpy(),
        p_nom=limit,
        region=pairs["region"].to_numpy(),
        **marks,
    )
    stated = demand.set_axis(hubs, axis=1).rename(index=str).to_dict()
    settings.write(n, "large_loads", {sector: {**terms, "mw": stated}})
    unserved.cover_new_loads(n)


def _demand(sector: str, mw: Mapping[str, ByYear], periods: np.ndarray) -> pd.DataFrame:
    if not isinstance(mw, Mapping | pd.Series | pd.DataFrame) or not len(mw):
        raise InputError(f"mw of {sector!r} must give the demand by region, as {{region: MW}}.")
    columns = {}
    for region, value in mw.items():
        what = f"The demand of {sector!r} in region {region!r}"
        packed = settings.pack_by_year(value, what)
        columns[str(region)] = settings.every_year(packed, periods, what)
    return pd.DataFrame(columns, index=periods)


def _feeders(
    n: pypsa.Network, sector: str, regions: Mapping[str, Iterable[str]], needed: pd.Index
) -> pd.DataFrame:
    members = {
        str(region): [buses] if isinstance(buses, str | int) else list(buses)
        for region, buses in regions.items()
    }
    empty = [region for region in needed if not members.get(region)]
    if empty:
        raise InputError(
            f"{sector!r} has demand in {assets.listed(map(repr, empty))}, for which `regions` "
            "lists no bus. Give every region with demand at least one."
        )
    pairs = [(region, str(bus)) for region in needed for bus in members[region]]
    table = pd.DataFrame(pairs, columns=["region", "bus"]).drop_duplicates()
    assets.check_known(table["bus"], assets.own(n, "Bus").index, "bus")
    return table


def _bus_limits(
    n: pypsa.Network, sector: str, buses: pd.Series, limit: float | Mapping[str, float] | None
) -> np.ndarray:
    what = f"The bus limit of {sector!r}"
    if limit is None:
        return np.full(len(buses), np.inf)
    if not isinstance(limit, Mapping | pd.Series):
        return np.full(len(buses), settings.number(limit, what))
    names = assets.name_matcher(n, n.buses.index, "bus", "Bus")
    stated = {
        names.find(bus) or str(bus): settings.number(mw, f"{what} at {bus!r}")
        for bus, mw in limit.items()
    }
    assets.check_known(stated, n.buses.index, "bus")
    return np.array([stated.get(bus, np.inf) for bus in buses])


def _campus(sector: str, split: str, mw: float, room: pd.Series, demand: pd.Series) -> float:
    """The size of a campus, given each region's highest bus limit and its highest demand."""
    what = f"campus_mw of {sector!r}"
    if split != "permanent":
        raise InputError(f"{what}: needs the split permanent. Set that, or remove it.")
    size = units.check_size(mw, what)
    if len(tight := room.index[room < demand.clip(upper=size)[room.index]]):
        raise InputError(
            f"{what}: a campus is larger than the limit of every bus in {assets.listed(tight)}. "
            "Lower it, or raise bus_limit_mw."
        )
    return size


def _profile(n: pypsa.Network, sector: str, profile: pd.Series | None) -> np.ndarray:
    if profile is None:
        return np.ones(len(n.snapshots))
    if not isinstance(profile, pd.Series):
        raise InputError(f"The profile of {sector!r} must be a Series, by snapshot or timestep.")
    by_snapshot = isinstance(profile.index, pd.MultiIndex)
    index = n.snapshots if by_snapshot else n.snapshots.get_level_values(1)
    if profile.index.has_duplicates:
        raise InputError(f"The profile of {sector!r} repeats a time. Give each time one value.")
    values = profile.reindex(index).to_numpy(dtype=float)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise InputError(
            f"The profile of {sector!r} is missing or negative at {index[bad][0]}. "
            "Give a value of at least 0 for every snapshot."
        )
    return values


def define_bus_limits(n: pypsa.Network, horizon: Horizon) -> None:
    """A bus that lies in several regions of a sector, or in its flexible part, has one limit."""
    links = feeders(n)
    # linopy loses count of rows with an infinite limit, if the matrix is read before the solve.
    rows.lift_upper_limit(n.model, links.index[np.isinf(links["p_nom"])], "Link")
    links = links.assign(carrier=[name.removesuffix(FLEXIBLE) for name in links["carrier"]])
    links = links[np.isfinite(links["p_nom"]) & links.duplicated(["carrier", "bus0"], keep=False)]
    if links.empty:
        return
    group_of, groups = pd.factorize(links["carrier"] + " at " + links["bus0"])
    connections = pd.Index(groups, name="connection")
    flows = algebra.dispatch(n.model, horizon, "Link-p", links.index)
    taken = algebra.sum_groups(flows, "name", group_of, connections)
    limit = algebra.array(links["p_nom"].groupby(group_of).first(), connections)
    algebra.add_rows("large_load_bus_limit", taken, "<=", limit)
