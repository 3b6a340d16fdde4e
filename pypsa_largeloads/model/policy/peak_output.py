"""What the power plants can give in the hours of peak demand."""

from functools import partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.core.horizon import Horizon

# A network on some days keeps in these columns what `at_peak` gives for the real year.
PER_SIZE_COLUMN = "peak_mw_per_size"
LIMIT_COLUMN = "peak_limit_mw"


def restricted_plants(n: pypsa.Network) -> tuple[pd.Index, pd.Index]:
    """The assets with an hourly derate, and those with a set point or a limit on their energy."""
    profiled = availability.with_series(n, "p_max_pu", "efficiency", "rate")
    # A Generator's efficiency changes its fuel, and not its output.
    generators = n.generators.index.difference(n.generators_t["p_max_pu"].columns)
    idle = (n.generators["p_max_pu"] == 0) & (n.generators["sign"] > 0)
    steady = assets.keys("Generator", generators[~idle[generators]])
    derated = profiled.union(assets.keys("Generator", idle.index[idle])).difference(steady)
    mwh = availability.yearly_limit_mwh(n)
    limited = assets.keys("Generator", mwh.index[np.isfinite(mwh)])
    return (
        derated.difference(availability.weather_driven(n)),
        availability.with_set_point(n).union(limited),
    )


def peak_steps(n: pypsa.Network, read: availability.Reader) -> np.ndarray:
    """Whether each step has the highest electric demand."""
    loads = n.loads[n.loads["active"] & n.loads["bus"].isin(electricity.buses_and_regions(n))]
    mw = read("Load", "p_set", loads.index) @ -loads["sign"].to_numpy()
    return np.isclose(mw, mw.max(), rtol=1e-9)


def at_peak(n: pypsa.Network, read: availability.Reader, hours: np.ndarray) -> pd.DataFrame:
    """By plant, the MW that it can give throughout the `peak_steps` of one year.

    One column is for each unit of its size. The other is a limit whatever its size: its set point,
    or its yearly energy over the `hours` that those steps stand for. A Generator that supplies
    fuel has a row too, in MW of fuel.
    """
    limits = availability.plant_limits(n, read, with_fuel=True)
    peak = peak_steps(n, read)
    sustained_mw = limits.yearly_mwh / max(hours[peak].sum(), 1e-9)
    columns = {
        PER_SIZE_COLUMN: limits.per_size[peak].min(axis=0),
        LIMIT_COLUMN: np.fmin(np.fmin.reduce(limits.set_mw[peak], axis=0), sustained_mw),
    }
    return pd.DataFrame(columns, limits.buses.index).clip(lower=0.0)


def peak_limits(n: pypsa.Network, horizon: Horizon, keys: pd.Index) -> np.ndarray:
    """The two columns of `at_peak`, each by period and asset. They are inf where none applies."""
    result = np.full((2, len(horizon.periods), len(keys)), np.inf)
    applies = np.array([keys.isin(names) for names in restricted_plants(n)])
    if not applies.any():
        return result
    columns = [PER_SIZE_COLUMN, LIMIT_COLUMN]
    marked = pd.concat(
        n.c[component].static.reindex(columns=columns).add_prefix(f"{component}:", axis=0)
        for component in ("Generator", *electricity.CONVERTERS)
    )
    hours = horizon.weights(n, "generators")

    def read(steps: np.ndarray, component: str, attribute: str, names: pd.Index) -> np.ndarray:
        return horizon.series(n, component, attribute, names)[steps]

    for period in range(len(horizon.periods)):
        steps = horizon.period_of == period
        modelled = at_peak(n, partial(read, steps), hours[steps])
        known = marked.reindex(modelled.index).astype(float).fillna(modelled)
        result[:, period] = np.where(applies, known.reindex(keys, fill_value=np.inf).T, np.inf)
    return result
