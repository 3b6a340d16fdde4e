"""The wells, pipes and tanks from which Links and Processes get the fuel that they burn."""

from dataclasses import dataclass

import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.core.electricity import Conversion


@dataclass(frozen=True)
class FuelSupply:
    """All that lies upstream of some power plants."""

    plants: list[Conversion]
    pipes: list[Conversion]
    """The conversions that move a fuel, or make it from another."""
    buses: pd.Index
    sources: pd.DataFrame
    """The Generators, StorageUnits and Stores at those buses, as rows of `assets.table`."""

    @classmethod
    def of(cls, n: pypsa.Network, keys: pd.Index) -> "FuelSupply":
        """The supply of those of some assets that make power from a fuel or a tank."""
        every = electricity.conversions(n)
        plants = [way for way in every if way.makes_power and way.asset in keys]
        carrying = [way for way in every if way.inputs and not way.makes_power]
        reached = {bus for way in plants for bus in way.inputs}
        while (
            more := {b for way in carrying if way.outputs & reached for b in way.inputs} - reached
        ):
            reached |= more
        table = assets.table(n)
        wells = electricity.suppliers(n)
        wells = assets.keys("Generator", wells.index[~electricity.sheds_load(wells)])
        supplies = table.index.isin(wells) | table["component"].isin(["StorageUnit", "Store"])
        return cls(
            plants=plants,
            pipes=[way for way in carrying if way.outputs & reached],
            buses=pd.Index(sorted(reached), dtype=object, name="fuel_bus"),
            sources=table[supplies & table["active"] & table["bus"].isin(reached)],
        )

    def ports(self, n: pypsa.Network) -> pd.DataFrame:
        """Rows like those of `electricity.ports`, for all that feeds or draws at these buses."""
        ports = electricity.ports(n)
        converters = [way.asset for way in (*self.plants, *self.pipes)]
        ports = ports[ports["asset"].isin(converters) & ports["bus"].isin(self.buses)]
        sources = self.sources[["component", "name", "bus"]]
        sign = [n.c[c].static.at[name, "sign"] for c, name, _ in sources.to_numpy()]
        sources = sources.assign(asset=sources.index, attribute="", curve="", rate=sign)
        return pd.concat([ports, sources], ignore_index=True)


@dataclass(frozen=True)
class Reservoir:
    """Stores on a bus of their own, which one converter empties into the grid and another fills."""

    bus: str
    discharger: Conversion
    charger: Conversion | None


def reservoirs(n: pypsa.Network) -> list[Reservoir]:
    """The storage that is made of Stores and converters."""
    every = electricity.conversions(n)
    fuelled = electricity.fuelled_plants(n, every)
    taken = {*n.loads["bus"], *n.generators["bus"], *n.storage_units["bus"]}
    found = []
    for maker in every:
        bus = min(maker.inputs, default="")
        if not maker.makes_power or maker in fuelled or len(maker.inputs) > 1 or bus in taken:
            continue
        others = [c for c in every if c is not maker and bus in c.inputs | c.outputs]
        if len(others) <= 1 and all(c.electric_mw < 0 and not c.inputs for c in others):
            found.append(Reservoir(bus, maker, others[0] if others else None))
    return found
