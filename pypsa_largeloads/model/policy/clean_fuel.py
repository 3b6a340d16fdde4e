"""Which fuel is clean: it is traced from its sources to the plants that burn it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import electricity, rows
from pypsa_largeloads.model.core.electricity import Conversion
from pypsa_largeloads.model.core.horizon import Horizon

# Coefficients and labels by snapshot and term.
Sum: TypeAlias = tuple[np.ndarray, np.ndarray]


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


def source_terms(n: pypsa.Network, horizon: Horizon, sources: pd.DataFrame) -> Iterator[Sum]:
    """What some primary sources put into their buses, without the return of what they stored."""
    for component, group in sources.groupby("component"):
        names = pd.Index(group["name"])
        sign = n.components[component].static["sign"][names].to_numpy()
        if component != "StorageUnit":
            yield sign, rows.labels_of(n.model, f"{component}-p", names)
            continue
        into = horizon.series(n, "StorageUnit", "efficiency_store", names)
        out = horizon.series(n, "StorageUnit", "efficiency_dispatch", names)
        yield sign, rows.labels_of(n.model, "StorageUnit-p_dispatch", names)
        yield -sign * into * out, rows.labels_of(n.model, "StorageUnit-p_store", names)


def define_clean_fuel(n: pypsa.Network, horizon: Horizon, origins: Origins) -> list[Sum]:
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
    rate, work = electricity.port_terms(n, horizon, ports)
    owner = names.get_indexer(ports["asset"])
    like = rows.snapshot_grid(m, f"{ports['component'].iloc[0]}-p", names)
    work = work[:, np.unique(owner, return_index=True)[1]]
    most = like.copy(data=np.where(work == rows.ABSENT, 0.0, np.inf))
    part = m.add_variables(like, most, name="clean_p").labels.to_numpy()
    coeffs = np.column_stack([np.ones(len(names)), -direction])
    rows.Terms(coeffs, np.dstack([part, work]), np.zeros(part.shape)).add(m, "clean_p_limit", like)
    rate = rate * direction[owner]
    part = part[:, owner]

    hours = horizon.weights(n, "generators")
    for bus in sorted(mixed.intersection(ports["bus"])):
        here = (ports["bus"] == bus).to_numpy()
        filling = origins.ports["asset"].isin([c.asset for c in clean if bus in c.outputs])
        filling &= origins.ports["bus"] == bus
        parts = [
            (rate[:, here], part[:, here]),
            electricity.port_terms(n, horizon, origins.ports[filling]),
            *source_terms(n, horizon, sources[sources["bus"] == bus]),
        ]
        drawn = -np.hstack([np.broadcast_to(mw, labels.shape) for mw, labels in parts])
        hourly = rows.Terms(drawn, np.hstack([labels for _, labels in parts]), np.zeros(len(hours)))
        yearly = hourly.total(horizon.period_of, hours)
        yearly.add(m, f"clean_fuel:{bus}", rows.grid(horizon.period_index))
    makes_power = np.array([c.makes_power for c in blenders])
    made = ports["electric"].to_numpy() & makes_power[owner]
    return [(-rate[:, made], part[:, made])]
