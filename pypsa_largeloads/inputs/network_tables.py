"""Tables that give a network what a power-flow case lacks: a year, costs and coordinates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.demand import growing_loads
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.networks.grid_files.case import NO_COST_COLUMN
from pypsa_largeloads.io.networks.grid_files.units import convert_to_storage
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.io.time_series.reader import own_snapshots, read_time_series
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.attributes import set_series, set_value
from pypsa_largeloads.study.schema import NetworkTables

_TOTALS = ("total", "system", "load", "demand", "mw", "totalmw", "loadmw", "demandmw")
_PLANTS = {
    "name": Column(aliases=("plant", "generator", "unit")),
    "technology": Column("text", ("carrier", "fuel"), required=False, blank_ok=True),
    "usd_per_mwh": Column(
        "number", ("marginal cost", "cost"), required=False, blank_ok=True, resembles="cost|usd"
    ),
    "storage_hours": Column("number", required=False, blank_ok=True, minimum=0),
}
_BUSES = {
    "bus": Column(aliases=("name", "bus number", "number")),
    "latitude": Column("number", ("lat", "y"), minimum=-90, maximum=90, unit="degrees"),
    "longitude": Column(
        "number", ("lon", "long", "lng", "x"), minimum=-180, maximum=180, unit="degrees"
    ),
}


def add_tables(n: pypsa.Network, tables: NetworkTables) -> None:
    """Change the network as the tables say."""
    if n.has_periods and tables.given("load_by_area", "profiles"):
        raise InputError(
            "network_tables: the network has periods, and so its own time series for each. Remove "
            "load_by_area and profiles, or use a network of one year."
        )
    if tables.buses is not None:
        _place_buses(n, tables.buses)
    if tables.plants is not None:
        _describe_plants(n, tables.plants)
    hourly = tables.load_by_area or tables.profiles
    if hourly is not None and len(n.snapshots) == 1:
        _spread_over(n, own_snapshots(hourly))
    if tables.load_by_area is not None:
        _set_loads(n, tables.load_by_area, tables.area_column)
    if tables.profiles is not None:
        _set_profiles(n, tables.profiles)


def have_no_cost(n: pypsa.Network) -> pd.Series:
    """Whether each generator came from a file that gave it no cost."""
    return assets.column(n, "Generator", NO_COST_COLUMN, 0.0) == 1


def _by_name(table: pd.DataFrame, column: str, known: pd.Index, kind: str) -> pd.DataFrame:
    """A table indexed by the network's own names."""
    source = table.attrs["source"]
    matcher = NameMatcher(known, kind)
    found = table[column].map(matcher.find)
    unknown = table[column][found.isna()]
    problems = matcher.problems({name: f"{source}, row {row}" for row, name in unknown.items()})
    for row, name in found[found.duplicated() & found.notna()].items():
        problems.append(f"{source}, row {row}: {quoted(name)} is given twice. Keep one row.")
    refuse(problems)
    return table.set_axis(pd.Index(found, dtype=known.dtype))


def _place_buses(n: pypsa.Network, path: Path) -> None:
    table = _by_name(read_table(path, _BUSES), "bus", n.buses.index, "bus")
    n.c.buses.static.loc[table.index, ["x", "y"]] = table[["longitude", "latitude"]].to_numpy()


def _describe_plants(n: pypsa.Network, path: Path) -> None:
    table = _by_name(read_table(path, _PLANTS), "name", n.generators.index, "generator")
    if table.columns.intersection(["technology", "usd_per_mwh", "storage_hours"]).empty:
        raise InputError(
            f"{path}: has none of the columns technology, usd_per_mwh and storage_hours. Add one."
        )
    if "technology" in table:
        stated = table["technology"][table["technology"] != ""]
        for name in stated.unique():
            assets.add_carrier(n, name)
        n.c.generators.static.loc[stated.index, "carrier"] = stated
    if "usd_per_mwh" in table:
        cost = table["usd_per_mwh"].dropna()
        set_value(n, "Generator", "marginal_cost", cost.index, cost)
        if NO_COST_COLUMN in n.generators:
            n.c.generators.static.loc[cost.index, NO_COST_COLUMN] = 0.0
    if "storage_hours" in table and (stores := table["storage_hours"] > 0).any():
        convert_to_storage(n, table.loc[stores, "storage_hours"])


def _spread_over(n: pypsa.Network, snapshots: pd.DatetimeIndex) -> None:
    """Give a network of one snapshot these, with its own values in each."""
    held = {
        (component.name, attribute): frame.iloc[0]
        for component in n.components
        for attribute, frame in component.dynamic.items()
        if not frame.empty
    }
    n.set_snapshots(snapshots)
    n.snapshot_weightings.loc[:, :] = (snapshots[1] - snapshots[0]) / pd.Timedelta(hours=1)
    for (component, attribute), values in held.items():
        set_series(n, component, attribute, pd.DataFrame(values.to_dict(), snapshots))


def _set_loads(n: pypsa.Network, path: Path, column: str) -> None:
    """Each load keeps its share of its area."""
    table = read_time_series(path, n.snapshots, minimum=0)
    names = growing_loads(n)
    stated = n.get_switchable_as_dense("Load", "p_set")[names].mean()
    if table.shape[1] == 1 and letters(str(table.columns[0])) in _TOTALS:
        area = pd.Series(table.columns[0], names)
    else:
        column = NameMatcher(n.buses.columns, "column").match(column, "network_tables.area_column")
        areas = n.buses[column].astype(object).fillna("").map(as_text)
        area = n.loads["bus"][names].map(areas)
        table = _by_area(table, areas, n.buses.get(f"{column}_name"), path)
    total = stated.groupby(area).sum()
    problems = [
        f"{path}: has no column for the area {quoted(name)}, with its {mw:,.0f} MW. Add one."
        for name, mw in total.items()
        if mw and name not in table
    ]
    problems += [
        f"{path}: the area {quoted(name)} has no load in the network to share its MW among. Remove "
        "the column, or add a load there."
        for name in table.columns[table.any()]
        if not total.get(name, 0.0) > 0
    ]
    refuse(problems)
    share = (stated / area.map(total)).replace([np.inf, -np.inf], np.nan).dropna()
    mw = table[area[share.index]].to_numpy() * share.to_numpy()
    set_series(n, "Load", "p_set", pd.DataFrame(mw, n.snapshots, share.index))


def _by_area(
    table: pd.DataFrame, areas: pd.Series, titles: pd.Series | None, path: Path
) -> pd.DataFrame:
    """The table under the areas' own names. A heading may also be "area 3", or an area's title."""
    own = [name for name in areas.unique() if name]
    titled = {} if titles is None else dict(zip(titles, areas, strict=True))
    spellings = {**titled, **{f"area {name}": name for name in own}, **{name: name for name in own}}
    matcher = NameMatcher([name for name in spellings if name], "area")
    # Published tables have the sum of the areas beside them.
    table = table[[name for name in table if matcher.find(name) or letters(name) not in _TOTALS]]
    refuse(matcher.problems({name: str(path) for name in table if matcher.find(name) is None}))
    found = pd.Index([spellings[matcher.match(name, str(path))] for name in table])
    if found.has_duplicates:
        twice = listed(table.columns[found.duplicated(keep=False)].tolist())
        raise InputError(f"{path}: the columns {twice} are for the same area. Keep one.")
    return table.set_axis(found, axis=1)


def _set_profiles(n: pypsa.Network, path: Path) -> None:
    """A plant's own column comes before its technology's."""
    table = read_time_series(path, n.snapshots, minimum=0)
    carrier = n.generators["carrier"]
    known = dict.fromkeys([*carrier.index, *carrier[carrier != ""]])
    matcher = NameMatcher(known, "generator or technology")
    problems = matcher.problems({name: str(path) for name in table if matcher.find(name) is None})
    problems += [
        f"{path}: the column {quoted(name)} reaches {most:g}. Give output as a share of capacity, "
        "from 0 to 1."
        for name, most in table.max().items()
        if most > 1.001
    ]
    refuse(problems)
    table = table.rename(columns=matcher.find)
    if table.columns.has_duplicates:
        twice = quoted(table.columns[table.columns.duplicated()][0])
        raise InputError(f"{path}: has two columns for {twice}. Keep one.")
    column = carrier.mask(carrier.index.isin(table.columns), carrier.index.to_series())
    column = column[column.isin(table.columns)]
    set_series(n, "Generator", "p_max_pu", table[column].set_axis(column.index, axis=1))
