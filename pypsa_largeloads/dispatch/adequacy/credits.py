"""Effective load-carrying capability: the flat load that a resource lets the system add."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads.dispatch.adequacy.sampler import Sampler
from pypsa_largeloads.dispatch.adequacy.system import System
from pypsa_largeloads.dispatch.adequacy.tally import short_days
from pypsa_largeloads.dispatch.adequacy.units import NO_MW
from pypsa_largeloads.results.table_files import normalise

Change = Callable[[System], System]

# The margins of the samples are held in memory, up to this many steps in all.
_MOST_STEPS = 20_000_000
_HALVINGS = 22


class Screen:
    """The same samples without the network, for any change to the system and any flat load."""

    def __init__(self, sampler: Sampler, samples: int, change: Change = lambda own: own) -> None:
        count = min(samples, max(_MOST_STEPS // len(sampler.systems[0].clock.step_hours), 1))
        self.systems = [change(system) for system in sampler.systems]
        self._draws = [sampler.draw(number) for number in range(count)]
        self._margins = [self.systems[d.weather].margin_mw(d.outages) for d in self._draws]

    def shortages(self, load_mw: float) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each sample that is short: its weather, its margin by step, and its short days."""
        for draw, margin in zip(self._draws, self._margins, strict=True):
            if margin.min() < load_mw:
                system = self.systems[draw.weather]
                short = system.screen(draw.outages, margin - load_mw)[0]
                yield draw.weather, margin - load_mw, short_days(system.clock, short)

    def carried_mw(self, lole_days: float) -> tuple[float, float]:
        """The most flat load that can be added within a standard, and a little more than that."""
        weights = self.systems[0].clock.day_weights
        allowed = lole_days * len(self._draws)
        low = min(margin.min() for margin in self._margins)
        # Storage and contracts cannot carry more than their power, nor than their energy allows.
        high = 1.0 + min(max(margin.max() for margin in self._margins), low + 1e7)
        high += max(_helping_mw(system) for system in self.systems)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            days = 0.0
            for _, _, short in self.shortages(middle):
                days += weights @ short
                if days > allowed:
                    break
            low, high = (low, middle) if days > allowed else (middle, high)
        return low, high


def _helping_mw(system: System) -> float:
    hours = system.clock.step_hours.min()
    stored = (min(s.out_mw.max(), s.mwh / hours + s.inflow_mw.max()) for s in system.stores)
    return sum(stored) + sum(contract.most_mw.max() for contract in system.contracts)


def elcc_table(sampler: Sampler, samples: int, lole_days: float) -> pd.DataFrame:
    """What the system carries at the standard, less what it carries without each resource."""
    whole = Screen(sampler, samples).carried_mw(lole_days)[0]
    rows = []
    for name, kind, mw, without in _resources(sampler.systems):
        firm_mw = max(whole - Screen(sampler, samples, without).carried_mw(lole_days)[0], 0.0)
        rows.append((sampler.year, name, kind, mw, firm_mw, firm_mw / mw))
    return normalise(
        pd.DataFrame(rows, columns=["year", "name", "kind", "mw", "firm_mw", "credit"])
    )


def _resources(systems: Sequence[System]) -> Iterator[tuple[str, str, float, Change]]:
    """Each technology and contract, its MW as the peak requirement counts them, and its removal."""
    system = systems[0]
    sites = system.sites
    for name, mw in (sites["size"] * sites["rating"]).groupby(sites["technology"]).sum().items():
        if NO_MW < mw < np.inf:
            yield str(name), "technology", mw, _without_technology(str(name))
    for position, contract in enumerate(system.contracts):
        if (mw := max(own.contracts[position].most_mw.max() for own in systems)) > NO_MW:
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
        system, contracts=[own for k, own in enumerate(system.contracts) if k != position]
    )
