"""New load behind an outage that splits the grid, which `security` itself must leave out.

A pocket is one side of such a split. After the outage it has only its own plants and storage, and
the Links and corridors that enter it. The ratings of the branches within it are not checked.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.availability import plant_limits
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.model.grid.topology import Topology, islands, loops
from pypsa_largeloads.model.investment import corridors
from pypsa_largeloads.model.loads.places import feeders

# An asset without a limit on its size counts as this large. A pocket that has the second figure
# to spare needs no row.
UNLIMITED_MW = 1e12
_AMPLE_MW = 1e8


@dataclass(frozen=True)
class Pockets:
    """The pockets of a network, and what each has to spare at the capacities of a baseline plan."""

    outages: np.ndarray
    """The name of the outage that makes each pocket."""
    buses: pd.DataFrame
    """By pocket and bus of the network, whether the bus lies in it."""
    sources: pd.DataFrame
    """Each way for power into a bus, with its `asset` and whether it `stores` and `can_grow`."""
    supplies: np.ndarray
    """By pocket and source, whether the source still feeds it after the outage."""
    available_pu: np.ndarray
    """By snapshot and source."""
    baseline_mw: np.ndarray
    """The capacity, by period and source."""
    spare_mw: np.ndarray
    """By snapshot and pocket: available supply - load, and inf while there is no such pocket."""
    daily_spare_mw: np.ndarray
    """The same for the mean of each snapshot's day, without storage."""

    @classmethod
    def of(
        cls, n: pypsa.Network, capacity: pd.DataFrame, new_sectors: Collection[str] = ()
    ) -> "Pockets | None":
        """The pockets, if there are any. The load of `new_sectors` is not the baseline's.

        `capacity` is the baseline's table `capacity_by_asset`.
        """
        if not settings.read(n, security.SECTION):
            return None
        horizon = Horizon.of(n, n.snapshots)
        fleet = Fleet.of(n, horizon)
        sources, available_pu = _sources(n, horizon, fleet)
        sides = _sides(n, horizon, fleet, sources)
        if not sides:
            return None
        outages, inside, supplies, periods = map(np.array, zip(*sides, strict=True))
        buses = pd.DataFrame(inside, columns=n.buses.index)
        baseline_mw = capacity_by_period(capacity, horizon, fleet.table.index)[sources["asset"]]
        size_mw = baseline_mw.to_numpy().clip(max=UNLIMITED_MW)
        supply_mw = available_pu * size_mw[horizon.period_of]
        # A region of large load counts in full wherever one of its buses lies.
        links = feeders(n)
        links = links[~links["carrier"].isin(new_sectors)]
        reaches = buses[links["bus0"]].T.groupby(links["bus1"].to_numpy()).any()
        load_mw = electricity.load_by_bus(n, horizon, n.buses.index) @ inside.T
        load_mw += electricity.load_by_bus(n, horizon, reaches.index) @ reaches.to_numpy(float)
        lasting = supplies & ~sources["stores"].to_numpy()
        daily_mw = daily_mean(n, horizon, supply_mw @ lasting.T - load_mw)
        applies = periods.T[horizon.period_of]
        spare = [
            np.where(applies & (mw < _AMPLE_MW), mw, np.inf)
            for mw in (supply_mw @ supplies.T - load_mw, daily_mw)
        ]
        return cls(outages, buses, sources, supplies, available_pu, size_mw, *spare)

    def hosting_mw(self, steps: np.ndarray, buses: np.ndarray) -> np.ndarray:
        """The most that a new load can draw, by step and bus, for some positions of each."""
        inside = self.buses.to_numpy()[:, buses]
        spare_mw = np.broadcast_to(self._least_mw(steps)[..., None], (len(steps), *inside.shape))
        return spare_mw.min(axis=1, where=inside, initial=np.inf)

    def _least_mw(self, steps: np.ndarray) -> np.ndarray:
        return np.minimum(self.spare_mw[steps], self.daily_spare_mw[steps]).clip(min=0.0)

    def tightest(self, steps: np.ndarray, bus: str, *, for_good: bool = False) -> tuple[float, str]:
        """The largest flat load at a bus, and the outage that limits it.

        With `for_good`, only the pockets count in which nothing can be built.
        """
        mw = np.where(self.buses[bus], self._least_mw(steps).min(axis=0), np.inf)
        if for_good:
            mw[self.supplies[:, self.sources["can_grow"]].any(axis=1)] = np.inf
        return float(mw.min()), str(self.outages[mw.argmin()])


def daily_mean(n: pypsa.Network, horizon: Horizon, mw: np.ndarray) -> np.ndarray:
    """For each snapshot, the mean of its day."""
    hours = horizon.weights(n, "stores")[:, None]
    starts = np.flatnonzero(horizon.day_start)
    return (np.add.reduceat(mw * hours, starts) / np.add.reduceat(hours, starts))[horizon.day_of]


def cut_off_by(outage: str) -> str:
    """A pocket's limit, in the words of the other limits after an outage."""
    return f"supply after the loss of {outage}"


def capacity_by_period(capacity: pd.DataFrame, horizon: Horizon, known: pd.Index) -> pd.DataFrame:
    """A table `capacity_by_asset` in MW, by period and for the `known` assets."""
    names = capacity["component"] + ":" + capacity["name"]
    # In a network of one year, a plant that has not yet retired stands for its successor too.
    names = names.where(names.isin(known), names.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    mw = capacity["mw"].groupby([capacity["year"], names]).sum().unstack(fill_value=0.0)
    return mw.reindex(index=horizon.periods, columns=known, fill_value=0.0)


def _sources(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> tuple[pd.DataFrame, np.ndarray]:
    """The sources, with the positions of their `bus` and their `origin`, and their availability."""
    table = fleet.table
    rating = electricity.ratings(n)
    primary = table.index.isin(electricity.primary_sources(n).index)
    stores = pd.Series(~rating["plant"] & ~primary, table.index)
    grid = electricity.buses(n)
    listed = []
    available = []

    def add(asset: str, bus: str, origin: str, pu: np.ndarray) -> None:
        if bus in grid and rating.at[asset, "mw"] > 0:
            listed.append((asset, bus, origin, stores[asset] and not origin))
            available.append(pu.clip(min=0.0))

    def limits(component: str, attribute: str) -> pd.DataFrame:
        return n.get_switchable_as_dense(component, attribute)

    plants = plant_limits(n, partial(horizon.series, n))
    existing_mw = table["existing_mw"][plants.buses.index].to_numpy()
    held_pu = plants.set_mw / np.where(existing_mw > 0, existing_mw, np.nan)
    for (asset, bus), pu in zip(
        plants.buses.items(), np.fmin(plants.per_size, held_pu).T, strict=True
    ):
        add(str(asset), bus, "", pu)
    highest = limits("StorageUnit", "p_max_pu")
    for name, bus, sign in assets.own(n, "StorageUnit")[["bus", "sign"]].itertuples():
        add(f"StorageUnit:{name}", bus, "", sign * highest[name].to_numpy())
    ports = electricity.ports(n)
    ports = ports[~ports["asset"].isin(plants.buses.index)]
    for component, of_component in ports[ports["bus"].isin(grid)].groupby("component"):
        highest, lowest = limits(component, "p_max_pu"), limits(component, "p_min_pu")
        for (asset, name), ends in of_component.groupby(["asset", "name"]):
            for bus, rate in zip(ends["bus"], ends["rate"], strict=True):
                pu = np.maximum(rate * highest[name].to_numpy(), rate * lowest[name].to_numpy())
                add(asset, bus, next((end for end in ends["bus"] if end != bus), ""), pu)
    factor = settings.read(n, security.SECTION)["rating_factor"]
    for name, bus0, bus1 in n.lines.loc[corridors.names(n), ["bus0", "bus1"]].itertuples():
        pu = factor * limits("Line", "s_max_pu")[name].to_numpy()
        add(f"Line:{name}", bus0, bus1, pu)
        add(f"Line:{name}", bus1, bus0, pu)
    sources = pd.DataFrame(listed, columns=["asset", "bus", "origin", "stores"])
    sources = sources.astype({"stores": bool}).assign(
        bus=n.buses.index.get_indexer(sources["bus"]),
        origin=n.buses.index.get_indexer(sources["origin"]),
        can_grow=assets.can_grow(table)[sources["asset"]].to_numpy(),
    )
    return sources, np.reshape(available, (len(sources), len(horizon.rows))).T


def _sides(
    n: pypsa.Network, horizon: Horizon, fleet: Fleet, sources: pd.DataFrame
) -> list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each pocket's outage, and masks of its buses, its sources and the periods in which it is."""
    config = settings.read(n, security.SECTION)
    topology = Topology.of(n, fleet)
    sides: dict[tuple[str, bytes], tuple[str, np.ndarray, np.ndarray, np.ndarray]] = {}
    secure = horizon.periods >= config["first_year"]
    for serving in np.unique(topology.in_service[secure], axis=0):
        periods = secure & (topology.in_service == serving).all(axis=1)
        for outage, inside, supplies in _split_by_outages(n, topology, serving, sources):
            side = (outage, inside, supplies, np.zeros_like(periods))
            sides.setdefault((outage, inside.tobytes()), side)[-1][periods] = True
    return list(sides.values())


def _split_by_outages(
    n: pypsa.Network, topology: Topology, serving: np.ndarray, sources: pd.DataFrame
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The sides that lose some supply. Each includes what hangs on it by a Link or a corridor."""
    table = topology.table
    count = len(n.buses)
    wired = serving & ~table.index.isin(assets.keys("Line", corridors.names(n)))
    meshed = np.zeros(len(table), dtype=bool)
    meshed[np.flatnonzero(wired)[loops(topology.ends[wired]).indices]] = True
    bus, origin = sources["bus"].to_numpy(), sources["origin"].to_numpy()
    names = security.outage_names(table)
    for lost in security.whole_outages(n, table):
        lost = lost[serving[lost]]
        if not len(lost) or (len(lost) == 1 and meshed[lost[0]]):
            continue
        wires = topology.ends[np.setdiff1d(np.flatnonzero(wired), lost)]
        island = islands(wires, count)
        parts = np.unique(island[topology.ends[lost]])
        remains = ~sources["asset"].isin(table.index[lost]).to_numpy()
        ties = np.vstack([wires, np.column_stack([bus, origin])[remains & (origin >= 0)]])
        for part in parts:
            beyond = np.isin(island, parts[parts != part])
            joined = islands(ties[~beyond[ties].any(axis=1)], count)
            inside = joined == joined[np.argmax(island == part)]
            if beyond[bus[remains]].any():
                enters = (origin < 0) | ~inside[origin]
                yield names.iloc[lost[0]], inside, remains & inside[bus] & enters
