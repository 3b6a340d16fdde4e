"""What is electric supply, demand and firm capacity. Every rule, target and table asks here."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import algebra, assets, rows
from pypsa_largeloads.model.core.horizon import Horizon

CONVERTERS = ("Link", "Process")
# The variables by which an asset at one bus feeds it or draws from it.
_INJECTIONS = (
    ("Generator", "Generator-p", 1.0),
    ("StorageUnit", "StorageUnit-p_dispatch", 1.0),
    ("StorageUnit", "StorageUnit-p_store", -1.0),
    ("Store", "Store-p", 1.0),
)

# Patterns for a carrier's name in lower case, with a space for each mark of punctuation.
_ELECTRIC = re.compile(
    r"|(ehv|hv|mv|lv)? ?(ac|dc)|ehv|hv|mv|lv|el|elec|electric(al|ity)?( power)?|power"
    r"|(extra high|high|medium|low) voltage"
)
_OTHER = re.compile(
    r".*\b(gas|methane|ch4|lng|hydrogen|h2|heat|steam|cooling|oil|coal|lignite|biomass|biogas"
    r"|uranium|fuel|ammonia|methanol|water|co2)\b.*"
)
_CO2 = re.compile(r".*\b(co2|carbon|atmosphere|emissions)\b.*")
_SHEDDING = re.compile(r"load|(load ?)?shed(ding)?|lost load|voll|unserved( energy| demand| load)?")


def any_word(words: str) -> re.Pattern[str]:
    """A pattern for `named` that finds any of some words within a name."""
    return re.compile(rf"(.*[^a-z])?({words})([^a-z].*)?")


def named(carriers: pd.Series, pattern: re.Pattern[str]) -> pd.Series:
    """Whether each name matches, in lower case and with a space for each mark of punctuation."""
    names = carriers.astype(str)
    plain = {name: re.sub(r"[\W_]+", " ", name.casefold()).strip() for name in names.unique()}
    return names.isin([name for name, words in plain.items() if pattern.fullmatch(words)])


def bus_matcher(n: pypsa.Network) -> NameMatcher:
    """It finds an electric bus by its name or its label."""
    return assets.name_matcher(n, buses(n), "electric bus", "Bus")


def buses(n: pypsa.Network) -> pd.Index:
    """The user's buses that carry electricity.

    Their carrier is a name for electricity, or is that of a bus with a line or a transformer.
    Failing both, it is the only carrier that does not name a fuel or heat. A bus that is wired
    to one of these is electric whatever its carrier.
    """
    carriers = assets.own(n, "Bus")["carrier"]
    if (carriers == "AC").all():
        return carriers.index
    wires = nx.Graph()
    for component in assets.PASSIVE:
        wires.add_edges_from(n.components[component].static[["bus0", "bus1"]].to_numpy())
    possible = ~named(carriers, _OTHER) | (carriers.nunique() == 1)
    wired = possible & carriers.index.isin(list(wires))
    electric = named(carriers, _ELECTRIC) | carriers.isin(carriers[wired])
    if not electric.any() and carriers[possible].nunique() == 1:
        electric = possible
    found = set(carriers.index[electric])
    found.update(*(grid for grid in nx.connected_components(wires) if grid & found))
    return carriers.index[carriers.index.isin(list(found))]


def buses_and_regions(n: pypsa.Network) -> pd.Index:
    """The electric buses, and the regions of large load that they feed."""
    own = buses(n)
    feeders = assets.with_role(n, "Link", "large_load")
    return own.append(pd.Index(feeders.loc[feeders["bus0"].isin(own), "bus1"].unique()))


def co2_buses(n: pypsa.Network) -> pd.Index:
    """The buses whose flows are tonnes of CO2, and not energy."""
    return n.buses.index[named(n.buses["carrier"], _CO2)].difference(buses_and_regions(n))


def require_buses(n: pypsa.Network, rule: str) -> None:
    """Refuse a rule on electricity if no bus is known to carry any."""
    if buses(n).empty:
        carriers = assets.listed(map(repr, assets.own(n, "Bus")["carrier"].unique()))
        raise InputError(
            f"{rule} applies to electricity, but none of the buses' carriers ({carriers}) is "
            "known to be electric. Give the electric buses the carrier AC or DC."
        )


def load_by_bus(n: pypsa.Network, horizon: Horizon, names: pd.Index) -> np.ndarray:
    """What the Loads in service take, less what they feed in, by snapshot and bus."""
    loads = n.loads[n.loads["active"]]
    taken = horizon.series(n, "Load", "p_set", loads.index) * -loads["sign"].to_numpy()
    by_bus = pd.DataFrame(taken.T).groupby(loads["bus"].to_numpy()).sum()
    return by_bus.reindex(names, fill_value=0.0).to_numpy().T


def demand_mw(n: pypsa.Network, horizon: Horizon) -> pd.DataFrame:
    """The electric Loads by snapshot, with a column for each electric bus and region."""
    names = buses_and_regions(n)
    return pd.DataFrame(load_by_bus(n, horizon, names), columns=names)


def sheds_load(generators: pd.DataFrame) -> pd.Series:
    """Whether each generator stands for unserved demand, by the customary carrier names."""
    return named(generators["carrier"], _SHEDDING) & (generators.get("sign", 1.0) > 0)


def shedders(n: pypsa.Network, *, electric: bool = True) -> pd.Index:
    """The generators whose output x `sign` is unserved demand: this package's and the user's.

    `electric=False` adds those at other buses, which shed heat or hydrogen.
    """
    generators = n.components["Generator"].static
    ours = assets.column(n, "Generator", "role", "") == "unserved"
    sheds = ours | (sheds_load(generators) & directions(n, "Generator")["forward"])
    if electric:
        sheds &= generators["bus"].isin(buses_and_regions(n))
    return generators.index[sheds]


def directions(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Whether each asset's `p` can be positive (`forward`) and negative (`backward`)."""
    backward = assets.extremes(n, component, "p_min_pu")["min"] < 0
    forward = (assets.extremes(n, component, "p_max_pu")["max"] > 0) | ~backward
    return pd.DataFrame({"forward": forward, "backward": backward})


def suppliers(n: pypsa.Network) -> pd.DataFrame:
    """The user's generators that can feed their bus. `two_way` marks those that can also draw."""
    generators = assets.own(n, "Generator")
    way = directions(n, "Generator").loc[generators.index]
    feeds = np.where(generators["sign"] > 0, way["forward"], way["backward"])
    return generators.assign(two_way=way["forward"] & way["backward"])[feeds.astype(bool)]


def power_plants(n: pypsa.Network) -> pd.DataFrame:
    """The user's generators that make electricity: no fuel supplies, sinks or load shedding."""
    plants = suppliers(n)
    return plants[plants["bus"].isin(buses_and_regions(n)) & ~sheds_load(plants)]


def primary_sources(n: pypsa.Network) -> pd.DataFrame:
    """The rows of `assets.table` by which energy enters the network.

    These are generators, storage with an inflow, and stocks of fuel.
    """
    table = _usable(n)
    grid = buses_and_regions(n)
    generators = suppliers(n)
    found = [assets.keys("Generator", generators.index[~sheds_load(generators)])]
    emitting = n.carriers.index[n.carriers["co2_emissions"].fillna(0.0) != 0]
    units = assets.own(n, "StorageUnit")
    inflow = assets.extremes(n, "StorageUnit", "inflow")["max"][units.index] > 0
    found.append(assets.keys("StorageUnit", units.index[inflow]))
    for component, level, cyclic in (
        ("StorageUnit", "state_of_charge_initial", "cyclic_state_of_charge"),
        ("Store", "e_initial", "e_cyclic"),
    ):
        static = assets.own(n, component)
        stocked = (static[level] > 0) | (static.get("e_min_pu", 0.0) < 0)
        # A battery's first charge is no fuel.
        fuel = ~static["bus"].isin(grid) | static["carrier"].isin(emitting)
        found.append(assets.keys(component, static.index[stocked & fuel & ~static[cyclic]]))
    return table[table.index.isin(np.concatenate(found))]


def _usable(n: pypsa.Network) -> pd.DataFrame:
    table = assets.table(n)
    return table[table["active"] & ((table["existing_mw"] > 0) | assets.can_grow(table))]


def ports(n: pypsa.Network) -> pd.DataFrame:
    """A row for each port of the user's Links and Processes.

    `rate` is what a unit of `p` puts into `bus` at most, and `attribute` names it. `curve` is the
    variable that holds the flow if the rate is piecewise, and `delay` is the flow's lag.
    """
    columns = ["asset", "component", "name", "port", "bus", "attribute", "rate", "curve", "delay"]
    found: list[tuple] = []
    for component in CONVERTERS:
        c = n.components[component]
        static = assets.own(n, component)
        for port in c.ports if len(static) else ():
            suffix = "" if (component, port) == ("Link", "1") else port
            attribute = ("efficiency" if component == "Link" else "rate") + suffix
            curves = c.piecewise.get(attribute, pd.DataFrame()).dropna(how="all", axis=1)
            if (component, port) == ("Link", "0"):
                attribute = ""
                rates = pd.Series(-1.0, static.index)
            else:
                span = assets.extremes(n, component, attribute)
                rates = span["max"].where(span["max"] > -span["min"], span["min"])
            delays = static.get(f"delay{suffix}", pd.Series(0, static.index)).fillna(0)
            for name, bus in static[f"bus{port}"].items():
                curve = f"{component}-p{port}_piecewise" if name in curves else ""
                rate = curves[name][attribute].dropna().iloc[-1] if curve else rates[name]
                if bus in n.buses.index:
                    row = (component, name, port, bus, attribute, rate, curve, delays[name])
                    found.append((f"{component}:{name}", *row))
    return pd.DataFrame(found, columns=columns).astype({"rate": float})


def port_flows_mw(n: pypsa.Network, horizon: Horizon, chosen: pd.DataFrame) -> LinearExpression:
    """The flow into the bus, by snapshot and `port`, which counts the rows of `chosen`."""
    coeffs = np.ones((len(horizon.rows), len(chosen)))
    labels = np.full(coeffs.shape, rows.ABSENT)
    kinds = chosen.groupby(["component", "attribute", "curve"]).indices
    for (component, attribute, curve), at in kinds.items():
        names = pd.Index(chosen["name"].iloc[at])
        labels[:, at] = rows.labels_of(n.model, curve or f"{component}-p", names)
        if not curve:
            coeffs[:, at] = horizon.series(n, component, attribute, names) if attribute else -1.0
    like = rows.grid(horizon.axis, pd.RangeIndex(len(chosen), name="port"))
    return rows.expression(n.model, like, coeffs[..., None], labels[..., None])


def net_output_mw(n: pypsa.Network, horizon: Horizon, chosen: pd.DataFrame) -> LinearExpression:
    """What some rows of `assets.table` put into electric buses, by snapshot and asset."""
    grid = buses_and_regions(n)
    joins = ports(n)
    joins = joins[joins["bus"].isin(grid)]
    owner = chosen.index.get_indexer(joins["asset"])
    mw = algebra.sum_groups(port_flows_mw(n, horizon, joins), "port", owner, chosen.index)
    for component, variable, direction in _INJECTIONS:
        own = (chosen["component"] == component) & chosen["bus"].isin(grid)
        sign = chosen["name"].map(n.components[component].static["sign"]).where(own, 0.0)
        flow = algebra.dispatch(n.model, horizon, variable, chosen["name"], chosen.index)
        mw = mw + flow * algebra.array(direction * sign, chosen.index) if own.any() else mw
    return mw


@dataclass(frozen=True)
class Conversion:
    """A Link or Process, run in one direction, that has a port outside the electric grid."""

    asset: str
    technology: str
    direction: float
    two_way: bool
    electric_mw: float
    """The net power into the grid from a unit of its size."""
    inputs: frozenset[str]
    """The buses of other carriers from which it draws."""
    outputs: frozenset[str]

    @property
    def makes_power(self) -> bool:
        """Whether it turns another carrier into electricity."""
        return self.electric_mw > 0 and bool(self.inputs)


def conversions(n: pypsa.Network) -> list[Conversion]:
    """The ways in which the network can turn one carrier into another, or move a fuel."""
    if len(buses_and_regions(n)) == len(n.buses) or (table := ports(n)).empty:
        return []
    usable = _usable(n)
    table = table[table["asset"].isin(usable.index) & ~table["bus"].isin(co2_buses(n))]
    table = table.assign(electric=table["bus"].isin(buses_and_regions(n)))
    ways = {component: directions(n, component) for component in CONVERTERS}
    found = []
    for asset, own in table.groupby("asset", sort=False):
        others = own[~own["electric"]]
        way = ways[usable.at[asset, "component"]].loc[usable.at[asset, "name"]]
        for direction in np.array([1.0, -1.0])[way.to_numpy(dtype=bool) & (len(others) > 0)]:
            conversion = Conversion(
                asset=str(asset),
                technology=usable.at[asset, "technology"],
                direction=direction,
                two_way=bool(way.all()),
                electric_mw=direction * own.loc[own["electric"], "rate"].sum(),
                inputs=frozenset(others["bus"][direction * others["rate"] < 0]),
                outputs=frozenset(others["bus"][direction * others["rate"] > 0]),
            )
            found.append(conversion)
    return found


def downstream(start: Iterable[str], through: list[Conversion]) -> set[str]:
    """The buses that energy can reach from `start` without passing through the electric grid."""
    reached = set(start)
    while more := {bus for c in through if c.inputs & reached for bus in c.outputs} - reached:
        reached |= more
    return reached


def fuelled_plants(n: pypsa.Network, among: list[Conversion]) -> list[Conversion]:
    """The conversions that make power from a primary source. The others discharge storage."""
    makers = [c for c in among if c.makes_power]
    supplied = downstream(primary_sources(n)["bus"], among) if makers else set()
    return [c for c in makers if c.inputs & supplied]


def consumers(among: list[Conversion]) -> list[Conversion]:
    """The conversions that use power for good, as a heat pump does. The others charge storage."""
    burnt = {bus for c in among if c.makes_power for bus in c.inputs}
    drawing = [c for c in among if c.electric_mw < 0 and c.outputs]
    return [c for c in drawing if not downstream(c.outputs, among) & burnt]


def ratings(n: pypsa.Network) -> pd.DataFrame:
    """For each row of `assets.table`, the `mw` that a unit of its size can give the grid.

    `plant` marks what generates. Storage and the grid's own branches have `mw` but are no plants.
    """
    table = assets.table(n)
    grid = buses_and_regions(n)
    result = pd.DataFrame({"mw": 0.0, "plant": False}, index=table.index)
    joins = ports(n)
    inside = joins["bus"].isin(grid).groupby(joins["asset"]).all()
    branches = table["component"].isin(assets.PASSIVE) & table["bus"].isin(grid)
    result.loc[branches | table.index.isin(inside.index[inside.astype(bool)]), "mw"] = 1.0
    units = assets.own(n, "StorageUnit")
    units = units[units["bus"].isin(grid)]
    result.loc[assets.keys("StorageUnit", units.index), "mw"] = units["sign"].abs().to_numpy()
    plants = power_plants(n)
    result.loc[assets.keys("Generator", plants.index), "mw"] = plants["sign"].abs().to_numpy()
    result.loc[assets.keys("Generator", plants.index), "plant"] = True
    every = conversions(n)
    for conversion in every:
        if conversion.makes_power:
            result.loc[conversion.asset, "mw"] = conversion.electric_mw
    result.loc[[c.asset for c in fuelled_plants(n, every)], "plant"] = True
    return result


def namesakes(n: pypsa.Network) -> pd.Index:
    """The assets that make no power but share a technology with plants, as a gas well may.

    The technology's sites, costs and totals are those of the plants, and leave these out.
    """
    grid = buses_and_regions(n)
    names = power_plants(n).index
    if len(grid) == len(n.buses) and len(names) == len(assets.own(n, "Generator")):
        return assets.keys("Generator", [])
    table = assets.table(n)
    generators = table["component"] == "Generator"
    plants = generators & table["name"].isin(names)
    joins = ports(n)
    wired = table.index.isin(joins.loc[joins["bus"].isin(grid), "asset"])
    idle = ~plants & ~wired & (generators | ~table["bus"].isin(grid))
    if idle.any() and wired.any():
        plants |= ratings(n)["plant"]
    return table.index[idle & table["technology"].isin(table.loc[plants, "technology"])]
