"""What each power plant can give, and which plants follow the weather.

The reserve, the peak requirement and the test with random outages all ask here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.electricity import Conversion, any_word

Reader = Callable[[str, str, pd.Index], np.ndarray]
"""From a component, an attribute and some names to the values by step and name."""

# A network on some days keeps in this column whether a Generator's profile `swings` in the year.
SWINGS_COLUMN = "output_swings"
# PyPSA's `e_sum_max` moves to this column once it holds in each period.
ANNUAL_MAX_COLUMN = "annual_max_mwh"
# A derate or a spell of maintenance leaves a profile's mean above this share of its highest value.
_STEADY_SHARE = 0.8

WEATHER = any_word(r"(on|off)?wind(farm)?|solar|r?t?[ud]?pv|photovoltaics?|csp|ror|run of river")
FOSSIL = any_word(
    r"(natural ?)?gas|methane|l?ng|ng(cc|ct)|(hard|brown)?coal|lignite|peat|coke|(fuel)?oil"
    r"|petroleum|diesel|[drh]fo|[co]cgt|cc|ct|gt|chp|steam|thermal|combustion|combined cycle|fossil"
)
NUCLEAR = any_word(r"nuclear|nuke|uranium|smr")


@dataclass(frozen=True)
class PlantLimits:
    """The power plants' limits at the grid. Arrays are by step and plant."""

    buses: pd.Series
    """Each plant's electric bus, by asset."""
    per_size: np.ndarray
    """The MW that a unit of its size can give."""
    set_mw: np.ndarray
    """The MW at which `p_set` holds it, whatever its size. NaN where it is free."""
    yearly_mwh: np.ndarray
    """By plant alone, the most that it gives in a year; inf without a limit."""


def plant_limits(n: pypsa.Network, read: Reader, *, with_fuel: bool = False) -> PlantLimits:
    """The limits of the Generators, Links and Processes that are power plants.

    `with_fuel` adds all other Generators that feed their bus, such as gas wells.
    """
    plants = electricity.suppliers(n) if with_fuel else electricity.power_plants(n)
    sign = plants["sign"].to_numpy()
    most, least, fixed = (
        read("Generator", attribute, plants.index)
        for attribute in ("p_max_pu", "p_min_pu", "p_set")
    )
    buses = dict(zip(assets.keys("Generator", plants.index), plants["bus"], strict=True))
    per_size = [np.where(sign > 0, most, least) * sign]
    set_mw = [fixed * sign]
    for way in electricity.fuelled_plants(n, electricity.conversions(n)):
        component, _, name = way.asset.partition(":")
        buses[way.asset], mw = at_the_grid(n, read, way)
        per_size.append(mw[:, None])
        set_mw.append(read(component, "p_set", pd.Index([name])) * _electric_port(n, read, way)[1])
    yearly_mwh = np.full(len(buses), np.inf)
    yearly_mwh[: len(plants)] = yearly_limit_mwh(n)[plants.index] * np.abs(sign)
    return PlantLimits(
        buses=pd.Series(buses, dtype=object),
        per_size=np.nan_to_num(np.hstack(per_size)),
        set_mw=np.hstack(set_mw),
        yearly_mwh=yearly_mwh,
    )


def at_the_grid(n: pypsa.Network, read: Reader, way: Conversion) -> tuple[str, np.ndarray]:
    """A converter's electric bus, and by step the most that a unit of its size gives or takes."""
    component, _, name = way.asset.partition(":")
    bus, rate = _electric_port(n, read, way)
    limit = read(component, "p_max_pu" if way.direction > 0 else "p_min_pu", pd.Index([name]))
    return bus, np.abs(rate * limit)[:, 0]


def _electric_port(
    n: pypsa.Network, read: Reader, way: Conversion
) -> tuple[str, np.ndarray | float]:
    """A converter's electric bus, and the MW that a unit of its `p` puts into the grid."""
    ports = electricity.ports(n)
    ports = ports[(ports["asset"] == way.asset) & ports["bus"].isin(electricity.buses(n))]
    rate = sum(
        read(port.component, port.attribute, pd.Index([port.name]))
        if port.attribute and not port.curve
        else port.rate
        for port in ports.itertuples()
    )
    return ports["bus"].iloc[0], rate


def yearly_limit_mwh(n: pypsa.Network) -> pd.Series:
    """By Generator, the most that its `p` may sum to in a whole year, whichever days `n` has."""
    part_of_year = min(settings.read(n, "part_of_year").values(), default=1.0)
    annual = assets.column(n, "Generator", ANNUAL_MAX_COLUMN, np.inf) / part_of_year
    return np.fmin(annual, n.generators["e_sum_max"]).clip(lower=0.0)


def with_series(n: pypsa.Network, *attributes: str) -> pd.Index:
    """The Generators, Links and Processes that have a time series for any of some attributes."""
    return pd.Index(
        [
            f"{component}:{name}"
            for component in ("Generator", *electricity.CONVERTERS)
            for attribute, frame in n.components[component].dynamic.items()
            if attribute.rstrip("0123456789") in attributes
            for name in frame.columns[frame.notna().any()]
        ],
        dtype=object,
    ).unique()


def with_set_point(n: pypsa.Network) -> pd.Index:
    """The Generators, Links and Processes whose `p_set` holds them in any snapshot."""
    keys = with_series(n, "p_set")
    for component in ("Generator", *electricity.CONVERTERS):
        stated = n.components[component].static["p_set"].dropna()
        keys = keys.union(assets.keys(component, stated.index))
    return keys


def swings(profiles: pd.DataFrame) -> pd.Series:
    """Whether each column's mean is far below its highest value, as with wind, sun or a river."""
    return profiles.mean() < _STEADY_SHARE * profiles.max()


def weather_driven(n: pypsa.Network) -> pd.Index:
    """The Generators that follow the weather, as assets.

    A technology's name decides if it names wind, sun or a fuel, and so does a CO2 factor.
    Any other plant is weather-driven if its `p_max_pu` or its `p_set` swings.
    """
    technology = assets.technologies(n, "Generator")
    series = n.c.generators.dynamic
    swinging = swings(pd.concat([series["p_max_pu"], series["p_set"]], axis=1))
    marked = assets.column(n, "Generator", SWINGS_COLUMN, np.nan)[technology.index]
    by_profile = marked.eq(1) | (marked.isna() & marked.index.isin(swinging.index[swinging]))
    fuelled = (
        electricity.named(technology, FOSSIL)
        | electricity.named(technology, NUCLEAR)
        | (technology.map(n.carriers["co2_emissions"]).astype(float) > 0)
    )
    driven = electricity.named(technology, WEATHER) | (by_profile & ~fuelled)
    return assets.keys("Generator", technology.index[driven])
