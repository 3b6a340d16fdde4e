"""How much firm capacity a year lacks, and what each asset would give toward it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.dispatch.adequacy import tally
from pypsa_largeloads.dispatch.adequacy.credits import Change, Screen
from pypsa_largeloads.dispatch.adequacy.estimate import Estimate
from pypsa_largeloads.dispatch.adequacy.sampler import Cause
from pypsa_largeloads.dispatch.adequacy.system import System
from pypsa_largeloads.model.operation.forced_outages import RATE

# The network keeps the part of the standard that it has now, up to this share.
_NETWORK_SHARE = 0.5
_MOST_POCKETS = 64
_TRIALS = 2
# A smaller credit would ask for absurd amounts, if nothing else can be built in time.
LEAST_CREDIT = 0.02


@dataclass(frozen=True)
class Need:
    """The firm MW to add, and the firm MW in a unit of each asset's size, by asset."""

    mw: float
    credits: pd.Series


def needs_of(estimate: Estimate, lole_days: float) -> list[Need]:
    """What would bring a year to a standard: for the whole system, and behind its lines."""
    network = estimate.mean(tally.NETWORK_DAYS) if estimate.has_network else 0.0
    left_to_network = min(max(network, 0.0), _NETWORK_SHARE * lole_days)
    screened = estimate.mean(tally.DAYS) - network
    found = []
    if screened > lole_days - left_to_network:
        found.append(_of_system(estimate, lole_days - left_to_network))
    else:
        left_to_network = lole_days - screened
    if network > left_to_network:
        found += _of_pockets(estimate, left_to_network / network)
    return [need for need in found if need.mw > 0]


def _of_system(estimate: Estimate, lole_days: float) -> Need:
    """The credits are those at the standard, where few hours are left that matter."""
    sampler = estimate.sampler
    samples = len(estimate.figures)
    screen = Screen(sampler, samples)
    carried, beyond = screen.carried_mw(lole_days)
    first = sampler.systems[0]
    clock = first.clock
    hours = np.zeros((len(sampler.systems), len(clock.day_of)))
    for weather, margin, short in screen.shortages(beyond):
        # What storage gives before it runs out counts too.
        hours[weather] += clock.weight_hours * (short[clock.day_of] & (margin < 0))
    mean = sum(own.per_size @ weights for own, weights in zip(sampler.systems, hours, strict=True))
    credits = _plant_credits(first, np.divide(mean, max(hours.sum(), 1e-12)))
    for technology in first.new_stores:
        sites = _storage_sites(first, technology)
        credits[sites.index] = 1 - sites[RATE]
    # The more there is of storage, sun or wind, the less its next MW gives. So each is tried in
    # the amount that its credit asks for.
    for technology, own, more in _saturating(first) if carried < 0 else ():
        for _ in range(_TRIALS):
            if (credit := credits[own].mean()) >= LEAST_CREDIT:
                trial = Screen(sampler, samples, more(technology, -carried / credit))
                credits[own] *= min(1 - trial.carried_mw(lole_days)[0] / carried, 1.0)
    return Need(-carried, credits)


def _saturating(system: System) -> Iterator[tuple[str, pd.Index, Callable[[str, float], Change]]]:
    """Storage and the plants that follow the weather: their sites, and how to add to them."""
    for technology in system.new_stores:
        yield technology, _storage_sites(system, technology).index, _with_more_storage
    plants = system.sites["technology"].iloc[: len(system.plant_mw)]
    for technology in plants[np.ptp(system.per_size, axis=1) > 0].unique():
        yield technology, plants.index[plants == technology], _with_more_plants


def _with_more_plants(technology: str, mw: float) -> Change:
    def change(system: System) -> System:
        own = (system.sites["technology"] == technology).to_numpy()[: len(system.plant_mw)]
        return replace(system, plant_mw=system.plant_mw + mw * own / own.sum())

    return change


def _plant_credits(system: System, per_size: np.ndarray) -> pd.Series:
    credits = pd.Series(0.0, system.sites.index)
    credits.iloc[: len(per_size)] = per_size
    return credits * (1 - system.sites[RATE])


def _storage_sites(system: System, technology: str) -> pd.DataFrame:
    sites = system.sites
    return sites[(sites["technology"] == technology) & sites.index.str.startswith("StorageUnit:")]


def _with_more_storage(technology: str, mw: float) -> Change:
    def change(system: System) -> System:
        added = replace(system.new_stores[technology].times(mw), asset="")
        return replace(system, stores=[*system.stores, added])

    return change


def _of_pockets(estimate: Estimate, kept: float) -> Iterator[Need]:
    """For each pocket, the MW that would leave only the share `kept` of its short days."""
    groups: dict[bytes, list[Cause]] = {}
    for cause in estimate.causes:
        kind = np.append(cause.pocket.weights > 0.5, cause.pocket.branches > LEAST_CREDIT)
        groups.setdefault(kind.tobytes(), []).append(cause)
    ranked = sorted(groups.values(), key=lambda own: -sum(cause.days for cause in own))
    network = estimate.sampler.network
    if network is None:
        return
    for own in ranked[:_MOST_POCKETS]:
        own.sort(key=lambda cause: -cause.mw)
        days = np.cumsum([cause.days for cause in own])
        marginal = int(np.searchsorted(days, kept * days[-1], side="right").clip(max=len(own) - 1))
        worst = own[: 2 * marginal + 1]
        weights = [cause.days for cause in worst]
        branches = np.average([cause.pocket.branches for cause in worst], 0, weights)
        systems = estimate.sampler.systems
        sites = np.average([_in_pocket(systems, cause) for cause in worst], 0, weights)
        credits = [
            pd.Series(sites, systems[0].sites.index),
            pd.Series(branches, network.grid.branches),
        ]
        yield Need(own[marginal].mw, pd.concat(credits).groupby(level=0).sum())


def _in_pocket(systems: Sequence[System], cause: Cause) -> np.ndarray:
    """By site, the MW by which a unit of its size would have eased one day's worst step."""
    system = systems[cause.weather]
    credits = _plant_credits(system, system.per_size[:, cause.step])
    for technology, store in system.new_stores.items():
        lasts = min(store.out_mw[cause.step], store.mwh * store.efficiency_out / cause.hours)
        sites = _storage_sites(system, technology)
        credits[sites.index] = lasts * (1 - sites[RATE])
    at_bus = cause.pocket.weights[system.buses.index.get_indexer(system.sites["bus"])]
    return credits.to_numpy() * at_bus.clip(min=0.0)
