"""The hours of highest net load, in which wind and sun are credited toward the peak.

More solar moves those hours into the evening, and more wind onto calm days. So each period has
several sets of them: the first for the plants that stand, and others for grids with much more of
what can be ordered.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, availability, electricity, lifetimes, settings
from pypsa_largeloads.model.core.horizon import Horizon

# A network on some days keeps the hard hours of its real year in this section of its settings.
SECTION = "hard_hours"
# A set has this share of the year's hours: 88 of 8,760.
_SHARE_OF_YEAR = 0.01
# The further plants of the other sets, in multiples of the swing from lowest to highest load.
_ADDED_SWINGS = (0.5, 2.0, 100.0)


@dataclass(frozen=True)
class HardHours:
    """The sets of one period."""

    per_size: pd.DataFrame
    """By set and plant, the mean MW that a unit of its size can give."""
    relief_mw: np.ndarray
    """By set, how far the mean load lies below the peak. It is 0 for the first."""

    @classmethod
    def find(
        cls, load_mw: np.ndarray, hours: np.ndarray, per_size: pd.DataFrame, plants: pd.DataFrame
    ) -> "HardHours":
        """The sets in one year. `per_size` is by step and plant, and `plants` is `fleet_in`'s."""
        output = per_size.to_numpy()
        swing = np.ptp(load_mw) or 1.0
        standing = load_mw - output @ plants["standing_mw"].to_numpy()
        shapes = [output[:, sites].mean(axis=1) for sites in _growing_together(plants)]
        nets = [standing - times * swing * shape for shape in shapes for times in _ADDED_SWINGS]
        weights = np.array([_highest(net, hours) for net in (standing, *nets)])
        weights = weights[np.sort(np.unique(weights, axis=0, return_index=True)[1])]
        relief_mw = np.append(0.0, load_mw.max() - weights[1:] @ load_mw).clip(min=0.0)
        return cls(pd.DataFrame(weights @ output, columns=per_size.columns), relief_mw)


def _growing_together(plants: pd.DataFrame) -> Iterator[np.ndarray]:
    """Which plants can grow: those of each technology, and then all."""
    for technology in plants["technology"][plants["grows"]].unique():
        yield (plants["grows"] & (plants["technology"] == technology)).to_numpy()
    if plants["grows"].any():
        yield plants["grows"].to_numpy()


def _highest(net_mw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Each step's share of the hours of highest net load. Steps that tie have equal claims."""
    levels, level_of = np.unique(-net_mw.round(6), return_inverse=True)
    by_level = np.bincount(level_of, hours, len(levels))
    wanted = _SHARE_OF_YEAR * hours.sum()
    taken = np.diff(np.cumsum(by_level).clip(max=wanted), prepend=0.0)
    return hours * (taken / by_level.clip(min=1e-12))[level_of] / wanted


def profiled_plants(n: pypsa.Network) -> pd.Index:
    """The names of the power plants whose `p_max_pu` follows the weather."""
    plants = electricity.power_plants(n)
    names = plants.index[plants["sign"] > 0].intersection(n.generators_t["p_max_pu"].columns)
    return names[assets.keys("Generator", names).isin(availability.weather_driven(n))]


def fleet_in(n: pypsa.Network, table: pd.DataFrame, year: int) -> pd.DataFrame:
    """Rows of `assets.table`, with their `standing_mw` in a year and whether each `grows`."""
    serves = lifetimes.in_service(table, [year])[0]
    stands = serves & ~lifetimes.is_unbuilt(n, table) & np.isfinite(table["existing_mw"])
    standing_mw = table["existing_mw"].where(stands, 0.0)
    return table.assign(standing_mw=standing_mw, grows=serves & assets.can_grow(table))


def keep(n: pypsa.Network, by_year: Mapping[int, HardHours]) -> None:
    """Store the sets of the real year on a network that has only some days of it."""
    values = {
        str(year): {"per_size": own.per_size.to_dict("list"), "relief_mw": own.relief_mw.tolist()}
        for year, own in by_year.items()
    }
    settings.write(n, SECTION, values)


def of_periods(n: pypsa.Network, horizon: Horizon) -> list[HardHours]:
    """Each period's sets: the stored ones if they know every plant, or else its snapshots'."""
    names = profiled_plants(n)
    if names.empty:
        return [HardHours(pd.DataFrame(index=[0]), np.zeros(1))] * len(horizon.periods)
    whole = Horizon.of(n, n.snapshots)
    table = assets.table(n).loc[assets.keys("Generator", names)]
    load_mw = electricity.demand_mw(n, whole).to_numpy().sum(axis=1)
    hours = whole.weights(n, "generators")
    series = n.generators_t["p_max_pu"][names].fillna(0.0) * n.generators["sign"][names]
    found = []
    for year in horizon.periods:
        stored = settings.read(n, SECTION).get(str(year))
        if stored and names.isin(list(stored["per_size"])).all():
            per_size = pd.DataFrame(stored["per_size"])[names]
            found.append(HardHours(per_size, np.array(stored["relief_mw"])))
        else:
            own = whole.periods[whole.period_of] == year
            plants = fleet_in(n, table, year)
            found.append(HardHours.find(load_mw[own], hours[own], series[own], plants))
    return found
