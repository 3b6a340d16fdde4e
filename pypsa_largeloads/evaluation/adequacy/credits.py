"""Effective load-carrying capability: the flat load that a resource lets the system add."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.adequacy.estimate import standard_error
from pypsa_largeloads.evaluation.adequacy.extremes import MW, EventLimit, worst
from pypsa_largeloads.evaluation.adequacy.grid import Pocket
from pypsa_largeloads.evaluation.adequacy.sampler import Sampler
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.tally import short_days
from pypsa_largeloads.evaluation.adequacy.units import NO_MW
from pypsa_largeloads.results.table_files import normalise

Change = Callable[[System], System]

# The margins of the samples are held in memory, up to this many steps in all.
_MOST_STEPS = 20_000_000
# A load is found to within this share of the peak. The search starts with steps of the second.
_PRECISION = 1e-7
_FIRST_STEP = 0.02
# A trial load is given up once it is short this many times too often.
_FAR_OVER = 4.0
# The slope of the risk is taken between so many standard errors on either side of the standard.
_WINDOW = 2.0


class Screen:
    """The same samples without the network, for any change to the system and any flat load.

    With a `limit` on events, a sample's short days are 1 if it exceeds that, and else 0.
    """

    def __init__(self, sampler: Sampler, samples: int, limit: EventLimit | None = None) -> None:
        self.sampler = sampler
        self.limit = limit
        self.count = min(samples, max(_MOST_STEPS // len(sampler.systems[0].clock.step_hours), 1))
        self.systems = list(sampler.systems)
        self.peak_mw = _peak_mw(self.systems)
        self._draws = [sampler.draw(number) for number in range(self.count)]
        self._margins = self._with_outages()
        self._more_mw = [np.zeros(1)] * len(self.systems)

    def _with_outages(self) -> list[np.ndarray]:
        return [self.systems[draw.weather].margin_mw(draw.outages) for draw in self._draws]

    def changed(self, change: Change) -> "Screen":
        """The same outages in another system."""
        other = copy.copy(self)
        other.systems = [change(system) for system in self.systems]
        other._margins = other._with_outages()
        return other

    def behind(self, pocket: Pocket) -> "Screen":
        """The same outages, for the balance of one pocket."""
        other = copy.copy(self)
        other.sampler = self.sampler.behind(pocket)
        other.systems = list(other.sampler.systems)
        other.peak_mw = _peak_mw(other.systems)
        other._margins = other._with_outages()
        return other

    def grown(self, more: pd.Series) -> "Screen":
        """With more of some assets. What is added to a plant is derated, and does not fail."""
        other = copy.copy(self)
        first = self.systems[0]
        stored = more.index.isin(list(first.store_parts))
        if more[stored].any():
            other.systems = [system.with_more_storage(more[stored]) for system in self.systems]
        at = first.sites.index.get_indexer(more.index[~stored])
        mw = more[~stored].to_numpy()
        if np.isin(at, first.limited).any():
            derated = mw * first.available(at).mean(axis=1)
            added_mw = first.added_mw + np.bincount(at, derated, len(first.plant_mw))
            other.systems = [replace(system, added_mw=added_mw) for system in other.systems]
        other._more_mw = [
            before + mw @ (system.per_size[at] * system.available(at))
            for before, system in zip(self._more_mw, self.systems, strict=True)
        ]
        return other

    def with_more_supply(self, mw: np.ndarray) -> "Screen":
        """With so many MW more, by weather year and step."""
        other = copy.copy(self)
        other._more_mw = [before + more for before, more in zip(self._more_mw, mw, strict=True)]
        return other

    def _short_mw(self, number: int, load_mw: float) -> np.ndarray | None:
        draw = self._draws[number]
        margin = self._margins[number] + (self._more_mw[draw.weather] - load_mw)
        system = self.systems[draw.weather]
        if margin.min() >= 0 and not len(system.limited):
            return None
        return system.screen(draw.outages, margin)[0]

    def _days(self, number: int, load_mw: float) -> float:
        clock = self.systems[0].clock
        short = self._short_mw(number, load_mw)
        if short is not None and self.limit:
            return float(self.limit.is_passed(worst(clock, short))[self.limit.measure])
        return 0.0 if short is None else clock.day_weights @ short_days(clock, short)

    def lole_days(self) -> float:
        """The mean short days, without any more load."""
        return sum(self._days(number, 0.0) for number in range(self.count)) / self.count

    def unserved_mwh(self, load_mw: float, numbers: Sequence[int]) -> np.ndarray:
        """That of some samples. Under a limit on depth, only what lies beyond it counts."""
        hours = self.systems[0].clock.weight_hours
        shortages = (self._short_mw(number, load_mw) for number in numbers)
        free = self.limit.most if self.limit and self.limit.measure == MW else 0.0
        return np.array([0.0 if mw is None else hours @ (mw - free).clip(0.0) for mw in shortages])

    def carried(self, lole_days: float, guess_mw: float = 0.0) -> tuple[float, np.ndarray]:
        """The most flat load that can be added within a standard, and each sample's short days.

        The days are those just beyond that load. A sample that is as short at both ends of the
        bracket is not run again.
        """
        year = self.systems[0].clock.day_weights.sum()
        allowed = min(lole_days, (1 - 1e-9) * year) * self.count
        low, high = -np.inf, np.inf
        at_low = np.zeros(self.count)
        at_high = np.full(self.count, np.inf)
        load = guess_mw
        step = _FIRST_STEP * self.peak_mw
        while high - low > _PRECISION * max(self.peak_mw, abs(load)):
            days = np.where(at_low < at_high, np.inf, at_low)
            total = at_low.sum()
            for number in np.flatnonzero(at_low < at_high).tolist():
                days[number] = self._days(number, load)
                total += days[number] - at_low[number]
                if total > _FAR_OVER * allowed:
                    break
            if total > allowed:
                high, at_high = load, np.minimum(days, at_high)
            else:
                low, at_low = load, days
            if np.isinf(high - low):
                load += step if np.isinf(high) else -step
            else:
                load = (low + high) / 2
            step *= 2
        for number in np.flatnonzero(np.isinf(at_high)).tolist():
            at_high[number] = self._days(number, high)
        return low, at_high


def _peak_mw(systems: Sequence[System]) -> float:
    return max(*(system.load_mw.sum(axis=0).max() for system in systems), 1.0)


def elcc_table(sampler: Sampler, samples: int, lole_days: float) -> pd.DataFrame:
    """What the system carries at the standard, less what it carries without each resource."""
    screen = Screen(sampler, samples)
    whole = _carried_by_sample(screen, lole_days)
    rows = []
    for name, kind, mw, without in _resources(sampler.systems):
        lost = whole - _carried_by_sample(screen.changed(without), lole_days)
        firm = np.array([max(lost.mean(), 0.0), standard_error(lost)])
        rows.append((sampler.year, name, kind, mw, *firm, *firm / mw))
    columns = ["year", "name", "kind", "mw", "firm_mw", "firm_mw_se", "credit", "credit_se"]
    return normalise(pd.DataFrame(rows, columns=columns))


def _carried_by_sample(screen: Screen, lole_days: float) -> np.ndarray:
    """Values whose mean is the load carried, and whose spread is its own to first order.

    A sample with one more short day lowers the load by the slope of the load against the risk.
    """
    mw, days = screen.carried(lole_days)
    window = _WINDOW * standard_error(days)
    if not window > 1e-9 * lole_days:
        return np.full(len(days), mw)
    ends = np.array([max(lole_days - window, 0.0), lole_days + window])
    least, most = (screen.carried(end, mw)[0] for end in ends)
    return mw - (days - days.mean()) * (most - least) / np.ptp(ends)


def _resources(systems: Sequence[System]) -> Iterator[tuple[str, str, float, Change]]:
    """Each technology and contract, its MW as the peak requirement counts them, and its removal."""
    system = systems[0]
    sites = system.sites
    for name, mw in (sites["size"] * sites["rating"]).groupby(sites["technology"]).sum().items():
        if NO_MW < mw < np.inf:
            yield str(name), "technology", mw, _without_technology(str(name))
    for position, contract in enumerate(system.contracts):
        if (mw := max(weather.contracts[position].most_mw.max() for weather in systems)) > NO_MW:
            sector = system.sectors.index[contract.sector]
            yield sector, contract.measure, mw, _without_contract(position)


def _without_technology(name: str) -> Change:
    def change(system: System) -> System:
        kept = (system.sites["technology"] != name).to_numpy()[: len(system.plant_mw)]
        stores = [store for store in system.stores if store.technology != name]
        return replace(system, plant_mw=system.plant_mw * kept, stores=stores)

    return change


def _without_contract(position: int) -> Change:
    return lambda system: replace(
        system, contracts=[other for k, other in enumerate(system.contracts) if k != position]
    )
