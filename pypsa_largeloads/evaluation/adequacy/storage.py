"""Every kind of storage as the screen sees it: a level between two powers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.evaluation.adequacy.chronology import Stores
from pypsa_largeloads.evaluation.adequacy.units import NO_MW
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.core.availability import at_the_grid
from pypsa_largeloads.model.core.fuel import reservoirs
from pypsa_largeloads.model.core.horizon import Horizon

# A Store on the grid has no limit on its power. This many MW for each MWh stand in for that.
_UNLIMITED_MW = 1e3
_SIZED = ("out_mw", "in_mw", "inflow_mw", "mwh", "initial_mwh")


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
        return replace(self, **{name: factor * getattr(self, name) for name in _SIZED})

    @property
    def is_one_limit(self) -> bool:
        """Whether it is only a charger, a discharger or a tank."""
        return sum((self.out_mw.any(), self.in_mw.any(), self.mwh > 0)) == 1

    @property
    def shape(self) -> tuple:
        """The same for stores that differ only in their size and place."""
        one = self.times(1 / max(self.out_mw.max(), NO_MW))
        numbers = [one.mwh, one.initial_mwh, one.efficiency_out, one.efficiency_in]
        values = np.concatenate([one.out_mw, one.in_mw, one.inflow_mw, numbers]).astype(np.float32)
        return (one.technology, one.cyclic, one.standing_loss, values.tobytes())

    def plus(self, more: "Store") -> "Store":
        """With another's powers and energy added."""
        return replace(self, **{name: getattr(self, name) + getattr(more, name) for name in _SIZED})


Parts = dict[str, Store]
"""By asset, what a unit of its size adds to the store that it is a part of."""


@dataclass(frozen=True)
class Unsized:
    """A store as a function of the sizes of its parts."""

    empty: Store
    """It has the inflow and the first level, which do not grow with any size."""
    parts: Parts
    floors: dict[str, float] = field(default_factory=dict)
    """By asset, the share of its size that it cannot be drawn below."""

    def at(self, size: pd.Series) -> Store:
        """The store at some sizes by asset."""
        store = self.empty
        for asset, part in self.parts.items():
            store = store.plus(part.times(size[asset]))
        floor_mwh = sum(share * size[asset] for asset, share in self.floors.items())
        initial_mwh = max(self.empty.initial_mwh - floor_mwh, 0.0)
        return replace(store, inflow_mw=self.empty.inflow_mw, initial_mwh=initial_mwh)


def storage_units(n: pypsa.Network, horizon: Horizon) -> Iterator[Unsized]:
    """Each StorageUnit on the grid."""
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
        initial_mwh = scale * unit["state_of_charge_initial"]
        empty = replace(one.times(0.0), mwh=0.0, inflow_mw=scale * inflow, initial_mwh=initial_mwh)
        yield Unsized(empty, {one.asset: one})


def stores(n: pypsa.Network, horizon: Horizon) -> Iterator[Unsized]:
    """The Stores on the grid, and those behind converters, which go by their discharger."""
    table = assets.table(n)
    static = assets.own(n, "Store")
    none = np.zeros(len(horizon.rows))
    read = partial(horizon.series, n)

    def pooled(names: pd.Index, asset: str, bus: str) -> Unsized:
        keys = assets.keys("Store", names)
        most = horizon.series(n, "Store", "e_max_pu", names).min(axis=0)
        least = horizon.series(n, "Store", "e_min_pu", names).max(axis=0)
        loss = horizon.series(n, "Store", "standing_loss", names).max(initial=0.0)
        cyclic = bool(static["e_cyclic"][names].all())
        technology = table["technology"][asset]
        empty = Store(asset, technology, bus, none, none, none, 0.0, 0.0, cyclic, 1, 1, loss)
        usable = zip(keys, (most - least).clip(min=0.0), strict=True)
        return Unsized(
            replace(empty, initial_mwh=static["e_initial"][names].sum()),
            {key: replace(empty, mwh=mwh) for key, mwh in usable},
            dict(zip(keys, least, strict=True)),
        )

    for name, bus in static["bus"][static["bus"].isin(electricity.buses(n))].items():
        tank = pooled(pd.Index([name]), f"Store:{name}", bus)
        ((asset, part),) = tank.parts.items()
        power = none + _UNLIMITED_MW * part.mwh
        yield replace(tank, parts={asset: replace(part, out_mw=power, in_mw=power)})
    inner = electricity.ports(n).set_index(["asset", "bus"])["rate"].abs()
    for reservoir in reservoirs(n):
        out = reservoir.discharger
        bus, out_mw = at_the_grid(n, read, out)
        tanks = pooled(static.index[static["bus"] == reservoir.bus], out.asset, bus)
        parts = dict(tanks.parts)
        store = replace(
            tanks.empty, efficiency_out=out.electric_mw / inner[out.asset, reservoir.bus]
        )
        parts[out.asset] = replace(store.times(0.0), out_mw=out_mw)
        if into := reservoir.charger:
            parts[into.asset] = replace(store.times(0.0), in_mw=at_the_grid(n, read, into)[1])
            efficiency = inner[into.asset, reservoir.bus] / -into.electric_mw
            store = replace(store, efficiency_in=efficiency)
        yield Unsized(store, parts, tanks.floors)


def in_service(every: Iterable[Store], fails: pd.Series) -> list[Store]:
    """Those that have a size. The ones that can fail stand alone, and the others are merged."""
    built = [store for store in every if store.out_mw.max() > NO_MW]
    return [
        *(store for store in built if fails[store.asset]),
        *merged([store for store in built if not fails[store.asset]]),
    ]


def merged(every: Sequence[Store]) -> list[Store]:
    """Stores that differ only in size run alike, so one stands for them all."""
    groups: dict[tuple, list[Store]] = {}
    for store in every:
        groups.setdefault(store.shape, []).append(store)
    return [
        alike[0].times(sum(store.out_mw.max() for store in alike) / alike[0].out_mw.max())
        for alike in groups.values()
    ]


def packed(every: Sequence[Store], steps: int) -> Stores:
    """The stores as arrays."""

    def column(name: str) -> np.ndarray:
        return np.array([getattr(store, name) for store in every], dtype=float)

    timed = [column(name).reshape(len(every), steps) for name in Stores._fields[:3]]
    rated = timed[0].max(axis=1, initial=0.0)
    return Stores._make([*timed, *map(column, Stores._fields[3:-1]), rated])
