"""From the folder's checked tables to a network.

The tables reach PyPSA as the dataset that its netCDF files hold. Its own reader of CSV files
would guess their types again, and make 1001 of the name 01001.
"""

import difflib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.decoding import decode
from pypsa_largeloads.io.limits import listed, quoted, read_bytes, refuse
from pypsa_largeloads.io.names import as_text, name_key
from pypsa_largeloads.io.networks.csv_folder.attributes import series_column
from pypsa_largeloads.io.networks.csv_folder.components import (
    Components,
    match_names,
    read_components,
    warn_of_blanks,
)
from pypsa_largeloads.io.networks.csv_folder.files import Files, find_files, leave_out
from pypsa_largeloads.io.networks.csv_folder.series import Steps, read_curves, read_series
from pypsa_largeloads.io.networks.csv_folder.snapshots import read_periods, read_snapshots
from pypsa_largeloads.io.read_back import ReadBack, record
from pypsa_largeloads.io.tables.headers import Column, find_header, lookalike
from pypsa_largeloads.io.tables.reader import only_grid
from pypsa_largeloads.notices import warn

Variables = dict[str, Any]


def import_folder(n: pypsa.Network, folder: Path) -> None:
    """Fill an empty network from a folder. The faults of all its files are listed at once."""
    kinds = {n.c[name].list_name: n.c[name] for name in sorted(n.all_components)}
    files = find_files(folder, {name: c.defaults for name, c in kinds.items()})
    if "buses" not in files.tables:
        raise InputError(f"{folder}: has no buses.csv, so it is not a PyPSA folder of CSV files.")
    variables, steps = _time(files, n)
    found: dict[str, Components] = {}
    problems: list[str] = []
    for name, c in kinds.items():
        if name in files.tables:
            try:
                components = read_components(only_grid(files.tables[name]), c.name, c.defaults)
                if components is not None:
                    variables |= _varying(name, components, files, steps)
                    found[name] = components
            except InputError as error:
                problems += error.problems
    refuse(problems)
    if "buses" not in found:
        raise InputError(f"{files.tables['buses']}: lists no bus. Add a row for each.")
    _match_references(found)
    for name, components in found.items():
        variables[f"{name}_i"] = components.static.index.to_numpy()
        for attribute, values in components.static.items():
            variables[f"{name}_{attribute}"] = (f"{name}_i", values.to_numpy())
    n.import_from_netcdf(xr.Dataset(variables, attrs=_about(folder, files)))
    for name, components in found.items():
        for heading, values in components.custom.items():
            n.c[kinds[name].name].static[heading] = values


def _time(files: Files, n: pypsa.Network) -> tuple[Variables, Steps]:
    weights = n.snapshot_weightings
    numbers = None
    if "snapshots" in files.tables:
        weights, numbers = read_snapshots(only_grid(files.tables["snapshots"]))
    positions = pd.RangeIndex(len(weights))
    variables: Variables = {"snapshots": positions.to_numpy()}
    for name, values in weights.reset_index().items():
        variables[f"snapshots_{name}"] = ("snapshots", values.to_numpy())
    if "investment_periods" in files.tables:
        grid = only_grid(files.tables["investment_periods"])
        # PyPSA used to write a bare header for a network without periods.
        if len(grid.rows) > 1:
            periods = read_periods(grid, weights.index)
            variables["investment_periods"] = periods.index.to_numpy()
            for name, values in periods.items():
                variables[f"investment_periods_{name}"] = ("investment_periods", values.to_numpy())
    return variables, Steps(weights.index, positions if numbers is None else numbers)


def _varying(name: str, components: Components, files: Files, steps: Steps) -> Variables:
    """The time series and the curves of one kind of component."""
    names = components.static.index
    defaults = components.defaults
    paths = files.series.get(name, {})
    is_input = defaults["varying"] & defaults["status"].str.contains("Input")
    unstated = {key: Column() for key in defaults.index[is_input] if key not in paths}
    series = {}
    for attribute, path in paths.items():
        column = series_column(attribute, defaults)
        if is_input.get(attribute, False):
            series[attribute] = read_series(path, names, steps, column)
        elif attribute in defaults.index and not defaults.at[attribute, "varying"]:
            leave_out(path, f"{attribute} cannot vary in time")
        else:
            if attribute not in defaults.index and (meant := lookalike(attribute, unstated)):
                text = f"{path}: has no effect. If it is meant as {name}-{meant}.csv, rename it."
                if difflib.SequenceMatcher(None, attribute, meant).ratio() >= losses.SLIP_RATIO:
                    losses.report(text, "If not, move it out of the folder.")
                else:
                    warn(text)
            # The plan needs neither earlier results nor the user's own series.
            try:
                series[attribute] = read_series(path, names, steps, column, custom=True)
            except InputError as error:
                leave_out(path, f"it cannot be read: {error.problems[0].removesuffix('.')}")
    warn_of_blanks(components, series)
    variables: Variables = {}
    for attribute, table in series.items():
        key = f"{name}_t_{attribute}"
        variables[f"{key}_i"] = table.columns.to_numpy(object)
        variables[key] = (("snapshots", f"{key}_i"), table.to_numpy(float))
    for attribute, path in files.curves.get(name, {}).items():
        key = f"{name}_pw_{attribute}"
        curves = read_curves(path, names)
        owners = curves.columns.unique(0)
        axes = curves.columns.unique(1)
        values = curves.reindex(columns=pd.MultiIndex.from_product([owners, axes])).to_numpy()
        variables[f"{key}_i"] = owners.to_numpy(object)
        variables[f"{key}_attr_i"] = axes.to_numpy(object)
        variables[f"{key}_point"] = np.arange(len(curves))
        dimensions = (f"{key}_point", f"{key}_i", f"{key}_attr_i")
        variables[key] = (dimensions, values.reshape(len(curves), len(owners), len(axes)))
    return variables


def _match_references(found: dict[str, Components]) -> None:
    """Spell each bus and carrier that a component names as its own file does."""
    carriers = found["carriers"].static.index if "carriers" in found else []
    for components in found.values():
        static = components.static
        for port in static.filter(regex=r"^bus\d*$"):
            static[port] = match_names(static[port], found["buses"].static.index)
        if "carrier" not in static:
            continue
        matched = match_names(static["carrier"], carriers)
        for typed, known in dict(zip(static["carrier"], matched, strict=True)).items():
            if typed != known:
                warn(f"{components.source}: the carrier {quoted(typed)} is read as {known!r}.")
        static["carrier"] = matched
        own = pd.Series(matched.unique())
        for _, alike in own.groupby(own.map(name_key)):
            if len(alike) > 1 and not alike.isin(carriers).all():
                warn(
                    f"{components.source}: {listed(list(alike))} are different carriers. If they "
                    "are one, spell them alike."
                )


def _about(folder: Path, files: Files) -> dict[str, Any]:
    """The network's name, meta data and coordinate system."""
    about: dict[str, Any] = {"network_pypsa_version": pypsa.__version__}
    for key in ("meta", "crs"):
        path = folder / f"{key}.json"
        if path.is_file():
            about[key] = decode(read_bytes(path), path)
            try:
                is_object = isinstance(json.loads(about[key]), dict)
            except (ValueError, RecursionError):
                is_object = False
            if not is_object:
                raise InputError(f"{path}: is not a JSON object. Mend or remove it.")
            record(ReadBack(str(path), remark=f"the network's {key}"))
    if "network" in files.tables:
        grid = only_grid(files.tables["network"])
        header = find_header(grid, {"name": Column(), "pypsa_version": Column()})[0]
        headings, *rows = (cells for _, cells in grid.rows[header:])
        stated = dict(zip(map(name_key, headings), rows[0] if rows else (), strict=False))
        if stated.get("name"):
            about["network_name"] = as_text(stated["name"], keep_spaces=True)
        record(ReadBack(grid.source, remark="the network's name"))
    return about
