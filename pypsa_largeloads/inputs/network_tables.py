"""Tables that give a network what a power-flow case lacks: a year, costs, lengths and places."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.branch_table import set_lengths
from pypsa_largeloads.inputs.demand import growing_loads
from pypsa_largeloads.inputs.equipment_names import OFF, EquipmentNames, warn_of_off
from pypsa_largeloads.inputs.plant_table import describe_plants, set_least_outputs
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.networks.grid_files.case import NO_COST_COLUMN
from pypsa_largeloads.io.tables.reader import Column, read_table
from pypsa_largeloads.io.time_series.reader import own_snapshots, read_time_series
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.notices import warn
from pypsa_largeloads.study.schema import NetworkTables

_TOTALS = ("total", "system", "load", "demand", "mw", "totalmw", "loadmw", "demandmw")
_BUSES = {
    "bus": Column(aliases=("name", "bus number", "number", "bus id", "id", "bus name")),
    "latitude": Column(
        "number", ("lat", "y", "bus latitude", "bus lat"), minimum=-90, maximum=90, unit="degrees"
    ),
    "longitude": Column(
        "number",
        ("lon", "long", "lng", "x", "bus longitude", "bus long"),
        minimum=-180,
        maximum=180,
        unit="degrees",
    ),
}
# A share above this is no rounding of 1.
_FULL = 1.001
# A plant of more MW than this that never passes 1 MW has been given shares.
_SMALL_MW = 5


def add_tables(n: pypsa.Network, tables: NetworkTables) -> None:
    """Change the network as the tables say."""
    if n.has_periods and tables.given("load_by_area", "profiles", "profiles_mw"):
        raise InputError(
            "network_tables: the network has periods, and so its own time series for each. Remove "
            "load_by_area and profiles, or use a network of one year."
        )
    if tables.buses is not None:
        _place_buses(n, tables.buses)
    if tables.branches is not None:
        set_lengths(n, tables.branches, tables.length_unit)
    least = None if tables.plants is None else describe_plants(n, tables.plants)
    shares, mw = _files(tables.profiles), _files(tables.profiles_mw)
    hourly = [*_files(tables.load_by_area), *shares, *mw]
    if hourly and len(n.snapshots) == 1:
        _spread_over(n, own_snapshots(hourly[0]))
    if tables.load_by_area is not None:
        _set_loads(n, tables.load_by_area, tables.area_column)
    if shares or mw:
        profiles = [(path, _read_shares(n, path)) for path in shares]
        _set_profiles(n, profiles + [(path, _read_mw(n, path)) for path in mw])
    if least is not None and len(least):
        set_least_outputs(n, least)


def have_no_cost(n: pypsa.Network) -> pd.Series:
    """Whether each generator came from a file that gave it no cost."""
    return assets.column(n, "Generator", NO_COST_COLUMN, 0.0) == 1


def _files(value: Path | tuple[Path, ...] | None) -> tuple[Path, ...]:
    return (value,) if isinstance(value, Path) else value or ()


def _place_buses(n: pypsa.Network, path: Path) -> None:
    table = EquipmentNames(n, ["Bus"], "bus").index(read_table(path, _BUSES), "bus")
    n.c.buses.static.loc[table.index, ["x", "y"]] = table[["longitude", "latitude"]].to_numpy()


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


def _read_columns(n: pypsa.Network, path: Path, names: EquipmentNames) -> pd.DataFrame:
    """A time series under the network's own names, without the equipment that is off."""
    table = read_time_series(path, n.snapshots, minimum=0)
    found = names.match(dict.fromkeys(table, str(path)))
    off = [heading for heading, name in found.items() if name == OFF]
    warn_of_off(path, off)
    return table.drop(columns=off).rename(columns=found)


def _read_shares(n: pypsa.Network, path: Path) -> pd.DataFrame:
    technologies = filter(None, n.generators["carrier"].unique())
    names = EquipmentNames(n, ["Generator"], "generator or technology", technologies)
    table = _read_columns(n, path, names)
    refuse(
        [
            f"{path}: the column {quoted(name)} reaches {most:g}. Give output as a share of "
            "capacity, from 0 to 1, or name the file under network_tables.profiles_mw."
            for name, most in table.max().items()
            if most > _FULL
        ]
    )
    return table


def _read_mw(n: pypsa.Network, path: Path) -> pd.DataFrame:
    """share = min(MW / capacity, 1)."""
    table = _read_columns(n, path, EquipmentNames(n, ["Generator"], "generator"))
    capacity = n.generators["p_nom"][table.columns].to_numpy()
    if 0 < table.to_numpy().max(initial=0) <= _FULL and capacity.max() > _SMALL_MW:
        raise InputError(
            f"{path}: has no value above 1 MW. If it holds shares of capacity, name it under "
            "network_tables.profiles."
        )
    refuse(
        [
            f"{path}: the column for {quoted(name)} has a mean of {mean:,g}, and the generator has "
            f"{most:,g} MW. Give its output in MW."
            for name, mean, most in zip(table, table.mean(), capacity, strict=True)
            if mean > _FULL * most
        ]
    )
    share = (table / capacity).fillna(0.0)
    if len(above := share.columns[share.max() > _FULL]):
        warn(f"{path}: {listed(list(above))} can give no more than their capacity, and are capped.")
    return share.clip(upper=1.0)


def _set_profiles(n: pypsa.Network, profiles: list[tuple[Path, pd.DataFrame]]) -> None:
    """A plant's own column comes before its technology's."""
    first: dict[str, Path] = {}
    for path, own in profiles:
        for name in own:
            if name in first:
                files = " and ".join(map(str, dict.fromkeys([first[name], path])))
                raise InputError(f"{files}: two columns are for {quoted(name)}. Keep one.")
            first[name] = path
    table = pd.concat([own for _, own in profiles], axis=1)
    carrier = n.generators["carrier"]
    column = carrier.mask(carrier.index.isin(table.columns), carrier.index.to_series())
    column = column[column.isin(table.columns)]
    set_series(n, "Generator", "p_max_pu", table[column].set_axis(column.index, axis=1))
