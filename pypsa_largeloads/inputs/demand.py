"""The demand models: the growth of the base load, and the size of each large-load sector."""

from collections.abc import Sequence

import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.by_year import by_snapshot, by_year
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR, Inputs
from pypsa_largeloads.io.networks.grid_files.case import STEADY_COLUMN
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.study.schema import Demand
from pypsa_largeloads.study.sectors import Sector


def base_loads(n: pypsa.Network) -> pd.Index:
    """The loads that take electricity, and not heat or hydrogen."""
    loads = n.c.loads.static
    return loads.index[loads.bus.isin(electricity.buses(n)) & loads.active & (loads.sign < 0)]


def growing_loads(n: pypsa.Network) -> pd.Index:
    """The base loads that follow demand: all but the pumps and exports of a power-flow case."""
    names = base_loads(n)
    return names[assets.column(n, "Load", STEADY_COLUMN, 0.0)[names] != 1]


def load_mw(n: pypsa.Network, names: pd.Index) -> pd.DataFrame:
    """What these loads take in each snapshot."""
    return n.get_switchable_as_dense("Load", "p_set")[names] * -n.c.loads.static.sign[names]


def growth(n: pypsa.Network, demand: Demand, years: Sequence[int]) -> pd.DataFrame:
    """By year, the `factor` on every base load and the `added_mw` of the whole system.

    Proportional: D[t] = D[0] E[t] / E[0].  Uniform: D[t] = D[0] + (E[t] - E[0]) / (buses x 8760).
    """
    result = pd.DataFrame({"factor": 1.0, "added_mw": 0.0}, index=list(years))
    if not demand.given("annual_growth", "energy_mwh"):
        return result
    load = load_mw(n, growing_loads(n))
    start = float(load.sum(axis=1) @ n.snapshot_weightings.generators)
    if not start > 0:
        raise InputError("demand: the network has no electric load that could grow.")
    base_year = demand.base_year or years[0]
    if demand.energy_mwh is None:
        elapsed = result.index.to_series() - base_year
        energy = start * (1 + (demand.annual_growth or 0)) ** elapsed
    else:
        energy = by_year(demand.energy_mwh, years, "demand.energy_mwh")
        if demand.base_year is not None:
            start = demand.energy_mwh.get(demand.base_year, start)
    if demand.growth == "proportional":
        return result.assign(factor=energy / start)
    added = (energy - start) / HOURS_PER_YEAR
    by_bus = load.T.groupby(n.c.loads.static.bus).sum()
    if added.min() < 0 and by_bus.min(axis=None) + added.min() / len(by_bus) < 0:
        raise InputError(
            f"demand.growth: taking the fall in demand of {added.idxmin()} uniformly makes the "
            f"load at bus '{by_bus.min(axis=1).idxmin()}' negative. Use proportional."
        )
    return result.assign(added_mw=added)


def grow_base_load(n: pypsa.Network, steps: pd.DataFrame) -> None:
    """Apply `growth` to a multi-period network whose loads are still those of the base year."""
    if (steps.factor == 1).all() and (steps.added_mw == 0).all():
        return
    load = load_mw(n, growing_loads(n))
    load = load * by_snapshot(steps.factor, n.snapshots, load.columns)
    one_per_bus = load.columns[~n.c.loads.static.bus[load.columns].duplicated()]
    load[one_per_bus] += by_snapshot(steps.added_mw / len(one_per_bus), n.snapshots, one_per_bus)
    set_series(n, "Load", "p_set", load / -n.c.loads.static.sign[load.columns])


def sector_mean_mw(sector: Sector, years: Sequence[int], key: str) -> pd.Series:
    """A sector's mean load: E / 8760, or peak x load factor, or heat x share / efficiency."""

    def value(name: str) -> pd.Series:
        return by_year(getattr(sector, name), years, f"{key}.{name}")

    if sector.energy_mwh is not None:
        return value("energy_mwh") / HOURS_PER_YEAR
    if sector.heat_demand_mw is not None:
        return value("heat_demand_mw") * value("electrified_share") / value("heating_efficiency")
    if sector.peak_mw is not None and sector.load_factor is not None:
        return value("peak_mw") * value("load_factor")
    raise InputError(
        f"{key}: has shares but no size. Give energy_mwh, or peak_mw with load_factor, or "
        "heat_demand_mw with electrified_share and heating_efficiency."
    )


def demand_table(inputs: Inputs) -> pd.DataFrame:
    """Energy and peak by year and source: `base`, each sector, and `total`.

    The total peak is the sum of the sources' peaks, as if they coincided.
    """
    n = inputs.network
    years = inputs.periods
    demand = inputs.study.demand
    steps = growth(n, demand, years)
    base = _energy_and_peak(n, load_mw(n, growing_loads(n)).sum(axis=1), years)
    base = base.mul(steps.factor, axis=0)
    base["energy_mwh"] += steps.added_mw * HOURS_PER_YEAR
    base["peak_mw"] += steps.added_mw
    steady = base_loads(n).difference(growing_loads(n))
    base += _energy_and_peak(n, load_mw(n, steady).sum(axis=1), years)
    if demand.peak_mw is not None:
        base["peak_mw"] = by_year(demand.peak_mw, years, "demand.peak_mw")
    sources = {"base": base}
    for name, load in inputs.large_loads.items():
        shape = pd.Series(1.0, n.snapshots) if load.profile is None else load.profile
        hours = _energy_and_peak(n, shape, years).energy_mwh
        sources[name] = pd.DataFrame(
            {"energy_mwh": load.mw.sum(axis=1) * hours, "peak_mw": load.peak_mw}
        )
    sources["total"] = pd.concat(sources.values()).groupby(level=0).sum()
    table = pd.concat(sources, names=["source", "year"]).swaplevel()
    return table.sort_index(level="year", sort_remaining=False).reset_index()


def _energy_and_peak(n: pypsa.Network, mw: pd.Series, years: Sequence[int]) -> pd.DataFrame:
    mwh = mw * n.snapshot_weightings.generators
    if n.has_periods:
        table = {"energy_mwh": mwh.groupby(level=0).sum(), "peak_mw": mw.groupby(level=0).max()}
        return pd.DataFrame(table).loc[list(years)]
    return pd.DataFrame({"energy_mwh": mwh.sum(), "peak_mw": mw.max()}, index=list(years))
