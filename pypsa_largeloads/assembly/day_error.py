"""How far representative days are from the real year."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import Days, Inputs, Series
from pypsa_largeloads.inputs.demand import base_loads
from pypsa_largeloads.inputs.time.calendar import Calendar


def system_series(n: pypsa.Network, series: Series) -> pd.DataFrame:
    """The system's base load, and what each weather-dependent carrier can produce, in MW."""
    steps = len(next(iter(series.values()))) if series else len(n.snapshots)
    loads = n.c.loads.static.p_set[base_loads(n)]
    generators = n.c.generators.static
    varying = series.get(("Load", "p_set"), pd.DataFrame(index=range(steps)))
    varying = varying[varying.columns.intersection(loads.index)]
    columns = {"load": varying.sum(axis=1).to_numpy() + loads.drop(varying.columns).sum()}
    factors = series.get(("Generator", "p_max_pu"), pd.DataFrame())
    for carrier, mw in generators.p_nom[factors.columns].groupby(generators.carrier):
        # A carrier that is not built yet counts with 1 MW at each site.
        size = mw if mw.sum() > 0 else mw + 1
        columns[f"{carrier} output".strip()] = (factors[mw.index] @ size).to_numpy()
    return pd.DataFrame(columns)


def aggregation_error(inputs: Inputs, days: Days, calendar: Calendar) -> pd.DataFrame:
    """For each system series, as shares of the real year's figure:

    - `energy_error` and `peak_error`: the days' annual energy and highest step, less the year's;
    - `rmse`: each real step against the step that stands for it, over the year's peak;
    - `duration_rmse`: the same between the two duration curves.
    """
    home = {day: index for index, group in enumerate(days.members) for day in group}
    if len(home) < len(calendar.weights) or not days.series:
        return pd.DataFrame()
    year = system_series(inputs.network, inputs.series)
    real = calendar.by_day(year)
    chosen = system_series(inputs.network, days.series)[year.columns].to_numpy()
    chosen = chosen.reshape(len(days.weights), *real.shape[1:])
    rebuilt = chosen[[home[day] for day in range(len(real))]].reshape(-1, real.shape[2])
    energy = calendar.weights @ real.sum(axis=1)
    real = real.reshape(rebuilt.shape)
    peak = real.max(axis=0)

    def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return part / np.where(whole == 0, 1, whole)

    def rmse(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return share(np.sqrt(((first - second) ** 2).mean(axis=0)), peak)

    error = {
        "energy_error": share(days.weights @ chosen.sum(axis=1) - energy, energy),
        "peak_error": share(chosen.max(axis=(0, 1)) - peak, peak),
        "rmse": rmse(rebuilt, real),
        "duration_rmse": rmse(np.sort(rebuilt, axis=0), np.sort(real, axis=0)),
    }
    return pd.DataFrame(error, index=year.columns.rename("series"))
