"""Checks of the published days that find their known faults, and would find their like."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model.core.assets import listed

_NIGHT_HOURS = [0, 1, 2, 23]
_DARK = 0.01


def _profile_faults(n: pypsa.Network, factors: pd.DataFrame, source: str) -> Iterator[str]:
    """Capacity factors above one, all zero, or solar at night. `factors` is whole days."""
    plants = n.c.generators.static.loc[factors.columns]
    night = pd.Series(_by_hour(factors)[:, _NIGHT_HOURS].max(axis=(0, 1)), factors.columns)
    for name, factor in night[(night > _DARK) & (plants.carrier == "solar")].items():
        yield f"{source}: solar at bus {plants.bus[name]} runs at up to {factor:.0%} at night."
    for carrier, highest in factors.max().groupby(plants.carrier):
        if highest.max() > 1.005:
            yield (
                f"{source}: {carrier} capacity factors reach {highest.max():.2f}. "
                "They are used as they are."
            )
        if len(idle := plants.loc[highest.index[highest == 0]]):
            yield (
                f"{source}: {carrier} at bus {listed(idle.bus)} ({idle.p_nom.sum():.2g} MW in all) "
                "has a profile of zeros, and yields nothing."
            )


def published_day_faults(n: pypsa.Network, days: Days, absent: pd.Index) -> Iterator[str]:
    """Plants without a profile, and profiles that are another plant's."""
    source = "The published days"
    plants = n.c.generators.static
    for name in absent:
        yield (
            f"{source}: {plants.carrier[name]} at bus {plants.bus[name]} "
            f"({plants.p_nom[name]:,.0f} MW) has no profile, and yields nothing."
        )
    factors = days.series["Generator", "p_max_pu"].drop(columns=absent)
    yield from _profile_faults(n, factors, source)
    # Cluster centres keep the mean day of the series that they were made from.
    year = n.c.generators.dynamic.p_max_pu
    published = np.average(_by_hour(factors), axis=0, weights=days.weights)
    distance = np.abs(published[:, :, None] - _by_hour(year).mean(axis=0)[:, None]).max(axis=0)
    same = distance < 1e-4
    own = same[np.arange(len(same)), year.columns.get_indexer(factors.columns)]
    if len(wrong := np.flatnonzero(same.any(axis=1) & ~own)):
        first = wrong[0]
        yield (
            f"{source} are mislabelled: {len(wrong)} profiles belong to another plant. That of "
            f"'{factors.columns[first]}' is the hourly year's '{year.columns[same[first]][0]}'. "
            "They are used as published; days.source=tsam avoids this."
        )


def _by_hour(factors: pd.DataFrame) -> np.ndarray:
    return factors.to_numpy().reshape(-1, 24, factors.shape[1])
