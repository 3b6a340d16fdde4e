"""Linear bounds on the sizes with which one balance meets a loss-of-load standard.

The flat load that is carried at the standard is nearly concave in the sizes, so each tangent to it
gives one. The more there is of storage, sun or wind, the less its next MW gives, so a single
tangent promises too much. More are taken at the mixes that the earlier ones would allow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from pypsa_largeloads.evaluation.adequacy.credits import Screen
from pypsa_largeloads.evaluation.adequacy.extremes import EventLimit
from pypsa_largeloads.evaluation.adequacy.hourly_rates import PROFILE
from pypsa_largeloads.evaluation.adequacy.storage import Store
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import NO_MW
from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR

# A smaller credit would ask for absurd amounts, if nothing else can be built in time.
LEAST_CREDIT = 0.02
# Each technology in turn is tried at this share of the others' price, in at most so many mixes.
_CHEAP = 0.25
_MOST_MIXES = 8
# The next three are shares of the peak. A mix that lacks less than this is near enough.
_NEAR_ENOUGH = 2e-3
# Credits are measured this far beyond the standard, by adding this much of an asset.
_BEYOND = 1e-3
_PROBE = 1e-4
# They are measured on at most this many of the samples that are short.
_MOST_SHORT = 100


@dataclass(frozen=True)
class Goal:
    """The short days a year to aim at, the most that the standard allows, and on what samples."""

    aim_days: float
    most_days: float
    samples: int
    limit: EventLimit | None = None
    """If there is one, the days are the chance that a year exceeds it."""


@dataclass(frozen=True)
class Need:
    """The firm MW to add, and the firm MW in a unit of each asset's size, by asset."""

    mw: float
    credits: pd.Series
    loads: Mapping[str, float] = field(default_factory=dict)
    """The firm MW that a MW less of large load frees, by region and by feeder."""
    days: float = np.inf
    """The short days a year that are left at least, if it cannot be met."""
    necessary_mw: float | None = None
    """What the standard itself takes, if no plan can meet it with less."""


def tangents(
    screen: Screen,
    goal: Goal,
    growing: pd.DataFrame,
    branches: pd.Series,
    load_mw: pd.Series,
    *,
    at_other_mixes: bool = True,
) -> list[Need]:
    """The first is at the plan itself, and the only one if the plan meets the standard.

    `branches` has what a MW more of each one's rating brings to this balance, and `load_mw` the
    size of each region of large load.
    """
    first = screen.systems[0]
    kinds = _kinds(screen.systems)
    growing = growing[growing.index.isin(kinds.index.union(branches.index[branches > 0]))]
    plants = first.sites.iloc[: len(first.plant_mw)]
    failing = plants.index[(plants[RATE] > 0) & plants[REPAIR].notna()]
    # A whole unit can carry up to its full size, and a row that took it for less might ask for two.
    derated = 1 - plants[RATE][failing.intersection(growing.index[growing["is_whole"]])]
    shapes = _shapes(screen.systems, load_mw)
    # A store that lacks one of its parts gains nothing from the others, so each has a little.
    seeds = pd.Series({k: _seed(part) for k, part in first.store_parts.items()}, dtype=float)
    seed = seeds.reindex(growing.index, fill_value=0.0) * _BEYOND * screen.peak_mw

    def tangent(more: pd.Series) -> Need | None:
        sizes = more + seed
        fails = more.index.isin(failing) & (more > 0)
        own = screen
        if fails.any():
            own = Screen(screen.sampler.with_more_plants(more[fails]), screen.count, screen.limit)
        grown = own.grown(sizes[~fails & more.index.isin(kinds.index)])
        brought = more.mul(branches).sum()
        carried, days = grown.carried(goal.aim_days, -brought)
        if more.any() and carried + brought > -_NEAR_ENOUGH * screen.peak_mw:
            return None
        credits, loads = _marginal_credits(grown, carried, np.flatnonzero(days), kinds, shapes)
        credits = credits.div(derated, fill_value=1.0).add(branches, fill_value=0.0)
        firm_mw = credits[more.index] @ sizes - brought
        at_standard = grown.carried(goal.most_days, carried)[0]
        # Less of a unit may cost less than its size, so a mix that passes bounds no smaller one.
        is_valid = derated.empty or at_standard + brought < 0
        necessary_mw = firm_mw - at_standard if is_valid else None
        return Need(firm_mw - carried, credits, loads, necessary_mw=necessary_mw)

    tried = [0 * seed]
    needs = [need for need in map(tangent, tried) if need]
    for cheap in growing["technology"].unique() if at_other_mixes and needs[0].mw > 0 else ():
        prices = np.where(growing["technology"] == cheap, _CHEAP, 1.0)
        for _ in range(_MOST_MIXES):
            more = _cheapest_mix(needs, prices, growing["room"])
            if more is None or any(np.allclose(more, other) for other in tried):
                break
            tried.append(more)
            if not (need := tangent(more)):
                break
            needs.append(need)
    return needs


def _seed(part: Store) -> float:
    """Uneven amounts, so that no two limits of a store bind at once."""
    has = np.array([part.out_mw.any(), part.in_mw.any(), part.mwh > 0])
    return float(np.dot(has, (1.0, 1.7, 4.3))) * part.is_one_limit


def _cheapest_mix(needs: Sequence[Need], prices: np.ndarray, room: pd.Series) -> pd.Series | None:
    credits = np.array([need.credits[room.index] for need in needs])
    if credits.max(axis=1).min() < LEAST_CREDIT:
        return None
    bounds = np.column_stack([np.zeros(len(room)), room])
    found = linprog(prices, -credits, [-need.mw for need in needs], bounds=bounds)
    return pd.Series(found.x, room.index) if found.success else None


def _kinds(systems: Sequence[System]) -> pd.Series:
    """For each plant and each part of a store, the first asset that gives just what it gives."""
    first = systems[0]
    rates = first.sites[RATE].fillna(0.0)
    keys: dict[str, tuple] = {}
    for at, asset in enumerate(first.sites.index[: len(first.plant_mw)]):
        outages = (rates[asset], first.sites[PROFILE][asset])
        keys[asset] = (*outages, *(own.per_size[at].tobytes() for own in systems))
    keys |= {asset: (asset,) for asset in first.sites.index[first.limited]}
    for asset, part in first.store_parts.items():
        size = part.out_mw.max()
        keys[asset] = (asset,) if part.is_one_limit else (rates.get(asset), size, *part.shape)
    seen: dict[tuple, str] = {}
    return pd.Series({asset: seen.setdefault(key, asset) for asset, key in keys.items()})


def _shapes(systems: Sequence[System], load_mw: pd.Series) -> dict[str, np.ndarray]:
    """For each region whose demand varies, that of a MW of it, by weather year and step."""
    buses = systems[0].buses.index
    shapes = {}
    for region in load_mw.index[load_mw > NO_MW].intersection(buses):
        mw = np.array([system.load_mw[buses.get_loc(region)] for system in systems])
        if np.ptp(mw) > NO_MW:
            shapes[region] = mw / load_mw[region]
    return shapes


def _marginal_credits(
    screen: Screen,
    carried_mw: float,
    short: np.ndarray,
    kinds: pd.Series,
    shapes: Mapping[str, np.ndarray],
) -> tuple[pd.Series, dict[str, float]]:
    """The unserved energy that a little more of each asset saves, over what firm power saves.

    The second result is the same for a little less of each load that has one of the `shapes`.
    """
    load = carried_mw + _BEYOND * screen.peak_mw
    probe = _PROBE * screen.peak_mw
    numbers = short[:_MOST_SHORT].tolist()
    before = screen.unserved_mwh(load, numbers)
    firm = (before - screen.unserved_mwh(load - probe, numbers)).sum()

    def credit(changed: Screen) -> float:
        return max((before - changed.unserved_mwh(load, numbers)).sum(), 0.0) / max(firm, 1e-12)

    credits = {asset: credit(screen.grown(pd.Series({asset: probe}))) for asset in kinds.unique()}
    loads = {name: credit(screen.with_more_supply(probe * mw)) for name, mw in shapes.items()}
    return kinds.map(credits), loads
