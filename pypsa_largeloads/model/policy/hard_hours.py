"""The hours of highest net load, in which wind and sun are credited toward the peak.

More solar moves those hours into the evening, and more wind onto calm days. So each period has
several sets of them: the first for the plants that stand, and others for grids with much more of
what can be ordered. A plan would choose the sites that look best in the known sets, so each further
set is that of the mix which does (Kelley's cutting planes).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from itertools import product

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import linprog

from pypsa_largeloads.model.core import assets, availability, electricity, lifetimes, settings
from pypsa_largeloads.model.core.horizon import Horizon

# A network on some days keeps the hard hours of its real year in this section of its settings.
SECTION = "hard_hours"
# A set has this share of the year's hours: 88 of 8,760.
_SHARE_OF_YEAR = 0.01
# The further plants of the other sets, in multiples of the swing from lowest to highest load.
_ADDED_SWINGS = (0.5, 1.5, 4.0, 100.0)
# A flatter load counts as swinging by this share of its peak, or those plants would move nothing.
_LEAST_SWING = 0.1
# Each size gets up to this many sets, until no mix looks firmer than it is by this share.
_MOST_ROUNDS = 14
_ACCURACY = 0.02
# A run builds each period's network many times, so the sets are remembered by a hash of their data.
_KNOWN: dict[bytes, "HardHours"] = {}
_MOST_KNOWN = 256


@dataclass(frozen=True)
class HardHours:
    """The sets of one period."""

    per_size: pd.DataFrame
    """By set and plant, the mean MW that a unit of its size can give."""
    relief_mw: np.ndarray
    """By set, how far the mean load lies below that of the hours of highest load.

    It is 0 for the first. Measured from the peak itself, it would credit wind and sun with the
    peak's lead over those hours as well.
    """

    @classmethod
    def find(
        cls, load_mw: np.ndarray, hours: np.ndarray, per_size: pd.DataFrame, plants: pd.DataFrame
    ) -> "HardHours":
        """The sets in one year. `per_size` is by step and plant, and `plants` is `fleet_in`'s."""
        digest = sha256(plants[["technology", "standing_mw", "grows"]].to_csv().encode())
        for values in (load_mw, hours, per_size.to_numpy()):
            digest.update(np.ascontiguousarray(values).data)
        if len(_KNOWN) > _MOST_KNOWN:
            _KNOWN.clear()
        found = _KNOWN.get(digest.digest()) or cls._search(load_mw, hours, per_size, plants)
        return _KNOWN.setdefault(digest.digest(), found)

    @classmethod
    def _search(
        cls, load_mw: np.ndarray, hours: np.ndarray, per_size: pd.DataFrame, plants: pd.DataFrame
    ) -> "HardHours":
        output = per_size.to_numpy()
        standing_mw = plants["standing_mw"].to_numpy()
        below_peak_mw = load_mw.max() - load_mw
        # How far the net load lies below the peak load.
        spare_mw = below_peak_mw + output @ standing_mw
        swing = max(np.ptp(load_mw), _LEAST_SWING * load_mw.max()) or 1.0
        sets = [_hardest(spare_mw, hours)]
        for sites, times in product(_growing_together(plants), _ADDED_SWINGS):
            _add_sets(sets, spare_mw, output[:, sites] * times * swing, hours)
        weights = np.array(sets)
        highest = _hardest(below_peak_mw, hours)
        relief_mw = np.append(0.0, (highest - weights[1:]) @ load_mw).clip(min=0.0)
        return cls(pd.DataFrame(weights @ output, columns=per_size.columns), relief_mw)


def _add_sets(
    sets: list[np.ndarray], spare_mw: np.ndarray, added_mw: np.ndarray, hours: np.ndarray
) -> None:
    """Add the hardest hours of the best mixes of `added_mw`, which is by step and site."""
    sites = added_mw.shape[1]
    known = list(zip(np.array(sets) @ added_mw, np.array(sets) @ spare_mw, strict=True))
    mix = np.full(sites, 1 / sites)
    for _ in range(_MOST_ROUNDS if sites > 1 else 1):
        hardest = _hardest(spare_mw + added_mw @ mix, hours)
        gains, spare = hardest @ added_mw, hardest @ spare_mw
        seeming_mw = min(own_gains @ mix + own_spare for own_gains, own_spare in known)
        if seeming_mw > gains @ mix + spare + 1e-9:
            sets.append(hardest)
            known.append((gains, spare))
        if sites > 1:
            by_site, constant = map(np.array, zip(*known, strict=True))
            # The most z <= gains[k] @ mix + spare[k] in each set k, for a mix that sums to 1.
            rows = np.column_stack([-by_site, np.ones(len(known))])
            goal = np.append(np.zeros(sites), -1.0)
            best = linprog(goal, rows, constant, [1.0 + goal], [1.0])
            if not best.success or -best.fun <= (1 + _ACCURACY) * (gains @ mix + spare):
                return
            mix = best.x[:sites]


def _growing_together(plants: pd.DataFrame) -> Iterator[np.ndarray]:
    """Which plants can grow: those of each technology, and then all."""
    technologies = plants["technology"][plants["grows"]].unique()
    for technology in technologies:
        yield (plants["grows"] & (plants["technology"] == technology)).to_numpy()
    if len(technologies) > 1:
        yield plants["grows"].to_numpy()


def _hardest(spare_mw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Each step's share of the hours of highest net load. Steps that tie have equal claims."""
    levels, level_of = np.unique(spare_mw.round(6), return_inverse=True)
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
