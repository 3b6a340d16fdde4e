"""The keys `weather` and `weather_years`.

Several weather years are laid end to end as one long year, in which each step counts for its
year's share. Whatever sums over a year is then an expectation over the weather.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs import source
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time import treatments
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.inputs.time.treatments import Use
from pypsa_largeloads.inputs.weather import with_weather
from pypsa_largeloads.model.core import assets, electricity
from pypsa_largeloads.model.operation.levels import STORAGE


def with_study_weather(inputs: Inputs) -> Inputs:
    """The inputs with the weather that their study names."""
    study = inputs.study
    if study.days.source == "published" and (study.weather or study.weather_years):
        raise InputError("days.source: the published days have their own weather. Use tsam or all.")
    if study.weather is not None:
        inputs = with_weather(inputs, study.weather)
    if not study.weather_years:
        return inputs
    if problems := [f"weather_years: {text}" for text in _problems(inputs)]:
        raise InputError(*problems)
    stated = study.weather_years
    total = sum(year.weight for year in stated.values())
    shares = {name: year.weight / total for name, year in stated.items()}
    years = [with_weather(inputs, year.file) if year.file else inputs for year in stated.values()]
    n = _repeated(inputs.network, list(shares.values()))
    kinds = dict.fromkeys(kind for year in years for kind in year.series)
    loads = {
        name: replace(load, profile=pd.Series(np.tile(load.profile, len(years)), n.snapshots))
        for name, load in inputs.large_loads.items()
        if load.profile is not None
    }
    return replace(
        inputs,
        network=n,
        series={kind: _joined(years, kind).set_axis(n.snapshots) for kind in kinds},
        large_loads=inputs.large_loads | loads,
        weather_shares=shares,
        single_year=inputs,
    )


def _problems(inputs: Inputs) -> Iterator[str]:
    n = inputs.network
    if n.has_periods:
        yield "a multi-period network has its own time series for each period. Remove this key."
        return
    try:
        whole_days = len(n.snapshots) % calendar_of(n).steps_per_day == 0
    except InputError:
        whole_days = False
    if not whole_days:
        yield "the network's snapshots must be whole days of equal steps. Resample the network."
    if _carries_unevenly(inputs):
        yield (
            "storage would carry a stock through all of them, or energy between years of unequal "
            "weight. Set days.storage to daily."
        )
    for component in ("Generator", *electricity.CONVERTERS):
        if names := _unweighted(n, component):
            yield (
                f"the start-up costs, maintenance or delays of {assets.listed(names)} cannot be "
                "weighted by weather year. Remove them, or use `weather` for one year at a time."
            )


def _carries_unevenly(inputs: Inputs) -> bool:
    study = inputs.study
    if study.days.storage_rule == "daily":
        return False
    for component, storage in STORAGE.items():
        static = inputs.network.c[component].static
        if ((static[storage.initial] > 0) & ~static[storage.cyclic]).any():
            return True
    return (
        treatments.carries_storage(inputs.network, study)
        and len({year.weight for year in study.weather_years.values()}) > 1
    )


def _unweighted(n: pypsa.Network, component: str) -> list[str]:
    """The assets with something that PyPSA counts once, or measures by the snapshots' weights."""
    names: list[str] = []
    for attribute in n.c[component].static.columns:
        use = Use(n, component, attribute)
        if attribute in ("start_up_cost", "shut_down_cost"):
            names += list(use.having("committable"))
        elif attribute == "maintainable":
            names += list(use.names)
        elif attribute.rstrip("0123456789") == "delay":
            names += list(treatments.delays(use).index)
    return list(dict.fromkeys(names))


def _repeated(one: pypsa.Network, shares: list[float]) -> pypsa.Network:
    """The network's own year once for each share. Growth and the peak stay measured on it."""
    frames = [frame for component in one.components for frame in component.dynamic.values()]
    n = deepcopy(one, {id(frame): frame.iloc[:0, :0] for frame in frames})
    n.set_snapshots(_long_snapshots(one.snapshots, len(shares)))

    def tiled(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([frame] * len(shares)).set_axis(n.snapshots)

    weightings = tiled(one.snapshot_weightings)
    for column in ("objective", "generators"):
        weightings[column] *= np.repeat(shares, len(one.snapshots))
    n.snapshot_weightings = weightings
    for (component, attribute), frame in source.time_series(one).items():
        n.c[component].dynamic[attribute] = tiled(frame)
    return n


def _long_snapshots(steps: pd.Index, count: int) -> pd.Index:
    """Each repeat has the same dates some years later: four, where a leap day needs that."""
    for apart in (1, 4) if isinstance(steps, pd.DatetimeIndex) else ():
        later = steps.append([steps + pd.DateOffset(years=apart * k) for k in range(1, count)])
        if later.is_unique and later.is_monotonic_increasing:
            return later
    return pd.RangeIndex(len(steps) * count)


def _joined(years: list[Inputs], kind: tuple[str, str]) -> pd.DataFrame:
    """One kind of series through all years. A year that lacks one has the static value."""
    columns = pd.Index(dict.fromkeys(name for y in years for name in y.series.get(kind, ())))
    parts = []
    for year in years:
        frame = year.series.get(kind, pd.DataFrame(index=year.network.snapshots))
        if len(missing := columns.difference(frame.columns)):
            static = year.network.get_switchable_as_dense(*kind, inds=missing)
            frame = pd.concat([frame, static], axis=1)
        parts.append(frame[columns])
    return pd.concat(parts).rename_axis(columns="name")
