"""Which fuel is clean: it is traced from its sources to the plants that burn it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.model.core import algebra, electricity, rows
from pypsa_largeloads.model.core.electricity import Conversion
from pypsa_largeloads.model.core.horizon import Horizon


@dataclass(frozen=True)
class Origins:
    """Where the energy at each bus outside the electric grid can come from."""

    technologies: list[str]
    """Those that are listed as clean."""
    sources: pd.DataFrame
    """`electricity.primary_sources`, with the columns `electric` and `clean`."""
    conversions: list[Conversion]
    ports: pd.DataFrame
    """`electricity.ports`, with the column `electric`."""
    tainted: set[str]
    """The buses that a source which is not clean can reach."""

    @classmethod
    def of(cls, n: pypsa.Network, technologies: list[str]) -> "Origins":
        """Trace the network's fuels."""
        grid = electricity.buses_and_regions(n)
        sources = electricity.primary_sources(n)
        sources = sources.assign(
            electric=sources["bus"].isin(grid), clean=sources["technology"].isin(technologies)
        )
        ports = electricity.ports(n)
        ports["electric"] = ports["bus"].isin(grid)
        conversions = electricity.conversions(n)
        unlisted = [c for c in conversions if c.technology not in technologies]
        tainted = electricity.downstream(sources.loc[~sources["clean"], "bus"], unlisted)
        return cls(technologies, sources, conversions, ports, tainted)

    def is_clean(self, conversion: Conversion) -> bool:
        """Whether all of its output is clean. Power from the grid was counted where it was made."""
        return conversion.technology in self.technologies or not conversion.inputs & self.tainted

    def electric_ports(self, assets: list[str]) -> pd.DataFrame:
        """The ports by which some Links and Processes join the electric grid."""
        return self.ports[self.ports["asset"].isin(assets) & self.ports["electric"]]


def source_flows_mw(
    n: pypsa.Network, horizon: Horizon, sources: pd.DataFrame
) -> Iterator[LinearExpression]:
    """What some primary sources put into their buses, without the return of what they stored."""
    for component, group in sources.groupby("component"):
        names = pd.Index(group["name"])
        sign = algebra.array(n.components[component].static["sign"][names], names)
        if component != "StorageUnit":
            yield algebra.dispatch(n.model, horizon, f"{component}-p", names) * sign
            continue
        into = horizon.series(n, "StorageUnit", "efficiency_store", names)
        out = horizon.series(n, "StorageUnit", "efficiency_dispatch", names)
        given = algebra.dispatch(n.model, horizon, "StorageUnit-p_dispatch", names)
        stored = algebra.dispatch(n.model, horizon, "StorageUnit-p_store", names)
        yield (given - stored * algebra.array(into * out, horizon.axis, names)) * sign


def define_clean_fuel(
    n: pypsa.Network, horizon: Horizon, origins: Origins
) -> list[LinearExpression]:
    """At a bus with clean and other fuel: clean fuel drawn[p] <= clean fuel delivered[p].

    `clean_p[s]` <= `p[s]` is the part of a converter's work that runs on clean fuel. Returns the
    electricity made of it, as terms to subtract from the generation that is not clean.
    """
    m = n.model
    curved = set(origins.ports.loc[origins.ports["curve"] != "", "asset"])
    one_way = [c for c in origins.conversions if not c.two_way]
    clean = [c for c in one_way if origins.is_clean(c)]
    others = [c for c in one_way if not origins.is_clean(c) and c.asset not in curved]
    sources = origins.sources[origins.sources["clean"] & ~origins.sources["electric"]]
    start = [*sources["bus"], *(bus for c in clean for bus in c.outputs)]
    mixed = electricity.downstream(start, others) & origins.tainted
    blenders = [c for c in others if c.inputs & origins.tainted <= mixed]
    if not any(c.makes_power for c in blenders):
        return []

    names = pd.Index([c.asset for c in blenders], name="asset")
    direction = np.array([c.direction for c in blenders])
    ports = origins.ports[origins.ports["asset"].isin(names)]
    owner = names.get_indexer(ports["asset"])
    port_axis = pd.RangeIndex(len(ports), name="port")
    # Without a curve, each port's flow is a rate times the one variable of its converter.
    rate = rows.arrays(electricity.port_flows_mw(n, horizon, ports), first="snapshot")[1]
    own = ports.drop_duplicates("asset").set_index("asset").loc[names, ["component", "name"]]
    labels = np.hstack([rows.labels_of(m, f"{kind}-p", [name]) for kind, name in own.to_numpy()])
    most = algebra.array(np.where(labels == rows.ABSENT, 0.0, np.inf), horizon.axis, names)
    part = m.add_variables(xr.zeros_like(most), most, name="clean_p").to_linexpr()
    work = rows.expression(m, most, direction[:, None], labels[..., None])
    algebra.add_rows("clean_p_limit", part, "<=", work)
    per_unit = algebra.array(rate[..., 0] * direction[owner], horizon.axis, port_axis)
    clean_flow = algebra.take(part, "asset", owner, port_axis) * per_unit

    hours = horizon.weights(n, "generators")
    for bus in sorted(mixed.intersection(ports["bus"])):
        filling = origins.ports["asset"].isin([c.asset for c in clean if bus in c.outputs])
        filling &= origins.ports["bus"] == bus
        flows = [
            clean_flow.isel(port=(ports["bus"] == bus).to_numpy()),
            electricity.port_flows_mw(n, horizon, origins.ports[filling]),
            *source_flows_mw(n, horizon, sources[sources["bus"] == bus]),
        ]
        drawn = algebra.sum_periods(horizon, -algebra.total(flows), hours)
        algebra.add_rows(f"clean_fuel:{bus}", drawn, "<=", 0.0)
    makes_power = np.array([c.makes_power for c in blenders])
    return [-clean_flow.isel(port=ports["electric"].to_numpy() & makes_power[owner])]
