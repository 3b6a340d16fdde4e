"""Every kind of storage as the screen sees it: a level between two powers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.dispatch.adequacy.chronology import Stores
from pypsa_largeloads.inputs.outages import reservoirs
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.core.electricity import Conversion
from pypsa_largeloads.model.core.horizon import Horizon

# A Store on the grid has no limit on its power. This many MW for each MWh stand in for that.
_UNLIMITED_MW = 1e3


@dataclass(frozen=True)
class Store:
    """Its powers are at the grid, by step."""

    asset: str
    technology: str
    bus: str
    out_mw: np.ndarray
    in_mw: np.ndarray
    inflow_mw: np.ndarray
    mwh: float
    initial_mwh: float
    cyclic: bool
    efficiency_out: float
    efficiency_in: float
    standing_loss: float

    def times(self, factor: float) -> "Store":
        """So many of it."""
        sized = ("out_mw", "in_mw", "inflow_mw", "mwh", "initial_mwh")
        return replace(self, **{name: factor * getattr(self, name) for name in sized})


def at_the_grid(n: pypsa.Network, horizon: Horizon, way: Conversion) -> tuple[str, np.ndarray]:
    """A converter's electric bus, and by step the most that a unit of its size gives or takes."""
    component, _, name = way.asset.partition(":")
    ports = electricity.ports(n)
    ports = ports[(ports["asset"] == way.asset) & ports["bus"].isin(electricity.buses(n))]
    rate = sum(
        horizon.series(n, component, port.attribute, [name])[:, 0]
        if port.attribute and not port.curve
        else port.rate
        for port in ports.itertuples()
    )
    limit = horizon.series(n, component, "p_max_pu" if way.direction > 0 else "p_min_pu", [name])
    return ports["bus"].iloc[0], np.abs(rate * limit[:, 0])


def storage_units(
    n: pypsa.Network, horizon: Horizon, size: pd.Series
) -> Iterator[tuple[Store, Store]]:
    """Each StorageUnit on the grid at the plan's size, and one MW of it as it would be built."""
    units = assets.own(n, "StorageUnit")
    units = units[units["bus"].isin(electricity.buses(n)) & units["active"]]
    technology = assets.technologies(n, "StorageUnit")
    timed = ("p_max_pu", "p_min_pu", "inflow", "efficiency_dispatch", "efficiency_store")
    series = [horizon.series(n, "StorageUnit", a, units.index).T for a in (*timed, "standing_loss")]
    for (name, unit), most, least, inflow, out, into, loss in zip(
        units.iterrows(), *series, strict=True
    ):
        scale = abs(unit["sign"])
        one = Store(
            asset=f"StorageUnit:{name}",
            technology=technology[name],
            bus=unit["bus"],
            out_mw=scale * most.clip(min=0.0),
            in_mw=scale * (-least).clip(min=0.0),
            inflow_mw=np.zeros(len(most)),
            mwh=scale * unit["max_hours"],
            initial_mwh=0.0,
            cyclic=bool(unit["cyclic_state_of_charge"]),
            efficiency_out=out.mean(),
            efficiency_in=into.mean(),
            standing_loss=loss.mean(),
        )
        own = {"inflow_mw": scale * inflow, "initial_mwh": scale * unit["state_of_charge_initial"]}
        yield replace(one.times(size[one.asset]), **own), one


def stores(n: pypsa.Network, horizon: Horizon, size: pd.Series) -> Iterator[Store]:
    """The Stores on the grid, and those behind converters, which go by their discharger."""
    table = assets.table(n)
    static = assets.own(n, "Store")
    none = np.zeros(len(horizon.rows))

    def pooled(names: pd.Index, asset: str, bus: str) -> Store:
        sizes = size[assets.keys("Store", names)].to_numpy()
        most = horizon.series(n, "Store", "e_max_pu", names).min(axis=0) @ sizes
        least = horizon.series(n, "Store", "e_min_pu", names).max(axis=0) @ sizes
        mwh = max(most - least, 0.0)
        power = none + _UNLIMITED_MW * mwh
        loss = horizon.series(n, "Store", "standing_loss", names).max(initial=0.0)
        initial = max(static["e_initial"][names].sum() - least, 0.0)
        cyclic = bool(static["e_cyclic"][names].all())
        technology = table["technology"][asset]
        return Store(asset, technology, bus, power, power, none, mwh, initial, cyclic, 1, 1, loss)

    for name, bus in static["bus"][static["bus"].isin(electricity.buses(n))].items():
        yield pooled(pd.Index([name]), f"Store:{name}", bus)
    inner = electricity.ports(n).set_index(["asset", "bus"])["rate"].abs()
    for reservoir in reservoirs(n):
        out = reservoir.discharger
        bus, out_mw = at_the_grid(n, horizon, out)
        store = replace(
            pooled(static.index[static["bus"] == reservoir.bus], out.asset, bus),
            out_mw=size[out.asset] * out_mw,
            in_mw=none,
            efficiency_out=out.electric_mw / inner[out.asset, reservoir.bus],
        )
        if into := reservoir.charger:
            in_mw = size[into.asset] * at_the_grid(n, horizon, into)[1]
            efficiency = inner[into.asset, reservoir.bus] / -into.electric_mw
            store = replace(store, in_mw=in_mw, efficiency_in=efficiency)
        yield store


def merged(every: Sequence[Store]) -> list[Store]:
    """Stores that differ only in size run alike, so one stands for them all."""
    groups: dict[tuple, list[Store]] = {}
    for store in every:
        one = store.times(1 / store.out_mw.max())
        numbers = [one.mwh, one.initial_mwh, one.efficiency_out, one.efficiency_in]
        shape = np.concatenate([one.out_mw, one.in_mw, one.inflow_mw, numbers]).astype(np.float32)
        key = (one.technology, one.cyclic, one.standing_loss, shape.tobytes())
        groups.setdefault(key, []).append(store)
    return [
        own[0].times(sum(store.out_mw.max() for store in own) / own[0].out_mw.max())
        for own in groups.values()
    ]


def packed(every: Sequence[Store], steps: int) -> Stores:
    """The stores as arrays."""

    def column(name: str) -> np.ndarray:
        return np.array([getattr(store, name) for store in every], dtype=float)

    timed = [column(name).reshape(len(every), steps) for name in Stores._fields[:3]]
    rated = timed[0].max(axis=1, initial=0.0)
    return Stores._make([*timed, *map(column, Stores._fields[3:-1]), rated])
