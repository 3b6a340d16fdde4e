"""Another weather year: the inputs with some of their time series replaced."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs import source
from pypsa_largeloads.inputs.data import AVAILABILITY, Inputs, Series
from pypsa_largeloads.inputs.equipment_names import EquipmentNames
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.io.time_series.reader import read_time_series
from pypsa_largeloads.model.core import assets

# What the columns of a table can stand for, and the word that settles which.
_WEATHER = {
    "Load": ("Load", "p_set"),
    "Generator": ("Generator", "p_max_pu"),
    "StorageUnit": ("StorageUnit", "inflow"),
    "technology": AVAILABILITY,
}


def with_weather(inputs: Inputs, weather: str | Path | pypsa.Network) -> Inputs:
    """`weather` is a network, the file or folder of one, or a table of time series."""
    where = "The weather network"
    if not isinstance(weather, pypsa.Network):
        path = Path(weather).expanduser()
        if not (path.is_dir() or path.suffix.lower() in (".nc", ".h5", ".hdf5")):
            return _replaced(inputs, _from_table(inputs, path))
        where = str(path)
        weather = open_network(path)
    return _replaced(inputs, _from_network(inputs, source.own_copy(weather), where))


def _from_table(inputs: Inputs, path: Path) -> Series:
    table = read_time_series(path, inputs.network.snapshots)
    found: dict[tuple[str, str], dict[str, pd.Series]] = {}
    problems = []
    generators = EquipmentNames(inputs.network, ["Generator"], "generator")
    for heading, values in table.items():
        fits = [
            (word, name)
            for word, kind in _WEATHER.items()
            for name in {str(heading), str(heading).removeprefix(f"{word}:").strip()}
            if name in inputs.series.get(kind, ())
        ]
        labelled = generators.find(str(heading).removeprefix("Generator:"))
        if not fits and labelled in inputs.series.get(_WEATHER["Generator"], ()):
            fits = [("Generator", str(labelled))]
        if not fits:
            problems.append(
                f"{path}: the column {heading!r} names no load, generator, storage unit or "
                "technology that has a time series in the study. Rename or remove it."
            )
        elif len(fits) > 1:
            choices = " or ".join(sorted(f"'{word}:{name}'" for word, name in fits))
            problems.append(f"{path}: the column {heading!r} has two meanings. Write {choices}.")
        elif fits[0][0] in ("Generator", "technology") and not values.between(0, 1.001).all():
            problems.append(
                f"{path}: the column {heading!r} runs from {values.min():g} to {values.max():g}. "
                "Give output as a share of capacity, from 0 to 1."
            )
        else:
            found.setdefault(_WEATHER[fits[0][0]], {})[fits[0][1]] = values
    if problems:
        raise InputError(*problems)
    return {kind: pd.DataFrame(columns) for kind, columns in found.items()}


def _from_network(inputs: Inputs, other: pypsa.Network, where: str) -> Series:
    snapshots = inputs.network.snapshots
    steps = other.snapshots
    if len(steps) > len(snapshots) and isinstance(steps, pd.DatetimeIndex):
        steps = steps[(steps.month != 2) | (steps.day != 29)]
    if len(steps) != len(snapshots):
        raise InputError(
            f"{where}: has {len(other.snapshots):,} snapshots, and the study's network "
            f"{len(snapshots):,}. Resample it, or give its series as a table."
        )
    series = source.time_series(other)
    if not series:
        raise InputError(f"{where}: has no time series, so it is no weather year.")
    problems = []
    for (component, attribute), frame in series.items():
        known = inputs.network.c[component].static.index
        if len(unknown := frame.columns.difference(known)):
            problems.append(
                f"{where}: has {attribute} for {component} {assets.listed(unknown)}, which the "
                "study's network lacks. Use the same names in both."
            )
    if problems:
        raise InputError(*problems)
    return {kind: frame.loc[steps].set_axis(snapshots) for kind, frame in series.items()}


def _replaced(inputs: Inputs, new: Series) -> Inputs:
    """Growth stays measured on the study's own network, so a hard year stays harder."""
    series = dict(inputs.series)
    for kind, frame in _with_least_outputs(inputs, new).items():
        old = series.get(kind, frame)
        series[kind] = pd.concat([old.drop(columns=frame.columns, errors="ignore"), frame], axis=1)
    if not inputs.network.has_periods:
        return replace(inputs, series=series)
    # A multi-period network is built from its own series, not from chosen days.
    n = inputs.network.copy()
    for (component, attribute), frame in series.items():
        if component in n.all_components:
            n.c[component].dynamic[attribute] = frame.rename_axis(columns="name")
    return replace(inputs, series=series, network=n)


def _with_least_outputs(inputs: Inputs, new: Series) -> Series:
    """No plant must give more than it now can, and one that had to give all still has to."""
    most = ("Generator", "p_max_pu")
    least = ("Generator", "p_min_pu")
    if most not in new:
        return new
    empty = new[most].iloc[:, :0]
    stated = new.get(least, empty)
    names = new[most].columns.difference(stated.columns)

    def before(kind: tuple[str, str]) -> pd.DataFrame:
        hourly = inputs.series.get(kind, empty).reindex(columns=names)
        return hourly.fillna(inputs.network.generators[kind[1]][names])

    lowest = before(least)
    lowest.loc[:, (lowest == before(most)).all() & (lowest > 0).any()] = np.inf
    capped = np.minimum(lowest, new[most][names]).loc[:, (lowest > 0).any()]
    return new if capped.empty else {**new, least: capped.join(stated)}
