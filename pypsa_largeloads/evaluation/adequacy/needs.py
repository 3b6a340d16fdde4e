"""How much firm capacity a year lacks, and what each asset would give toward it."""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.adequacy.credits import Screen
from pypsa_largeloads.evaluation.adequacy.estimate import Estimate
from pypsa_largeloads.evaluation.adequacy.sampler import Cause
from pypsa_largeloads.evaluation.adequacy.storage import Store
from pypsa_largeloads.evaluation.adequacy.strata import kind_of
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.tangents import Goal, Need, tangents

# The network keeps the part of the standard that it has now, up to this share.
_NETWORK_SHARE = 0.5
# Each pocket may be short on this share of the standard's days.
_POCKET_SHARE = 0.5
# So many pockets are screened on their own, and so many more get rows from their short days.
_SCREENED_POCKETS = 10
_MOST_POCKETS = 64
_DAYS_OF_POCKET = 4
# So many of the worst get tangents at other mixes too, which takes ten times as long.
_EXPLORED_POCKETS = 3
# A pocket's own balance explains its short days if it finds at least this share of them.
_EXPLAINED = 0.3


def needs_of(
    estimate: Estimate, goal: Goal, growing: pd.DataFrame, load_mw: pd.Series
) -> list[Need]:
    """What would bring a year to a standard: for the whole system, and behind its lines.

    `growing` has the `technology` of each asset that can be larger by then, its `room`, and whether
    it `is_whole` units. `load_mw` is the size of each region of large load.
    """
    lole_days = goal.aim_days
    network = estimate.network_risk(goal.limit) if estimate.has_network else 0.0
    left_to_network = min(max(network, 0.0), _NETWORK_SHARE * lole_days)
    screened = estimate.risks(goal.limit).mean() - network
    screen = Screen(estimate.sampler, goal.samples, goal.limit)
    alone = replace(goal, aim_days=lole_days - left_to_network)
    first = screen.systems[0]
    loads = _of_loads(first, np.ones(len(first.buses)))
    whole = tangents(screen, alone, growing, pd.Series(dtype=float), load_mw)
    found = [replace(need, loads={**loads, **need.loads}) for need in whole]
    left_to_network = max(left_to_network, lole_days - screened)
    if network > left_to_network:
        found += _of_pockets(estimate, screen, goal, left_to_network / network, growing, load_mw)
    return found


def _of_pockets(
    estimate: Estimate,
    whole: Screen,
    goal: Goal,
    kept: float,
    growing: pd.DataFrame,
    load_mw: pd.Series,
) -> Iterator[Need]:
    """For the pockets that were short, and those that a plan should not make so."""
    sampler = estimate.sampler
    if (network := sampler.network) is None:
        return
    groups: dict[bytes, list[Cause]] = {}
    for cause in estimate.causes:
        groups.setdefault(kind_of(cause.pocket), []).append(cause)
    ranked = sorted(groups.values(), key=lambda own: -sum(cause.days for cause in own))
    pockets = [(own[0].pocket, own) for own in ranked[:_MOST_POCKETS]]
    pockets += [(pocket, []) for pocket in network.pockets if kind_of(pocket) not in groups]
    risk_per_day = 1 / len(estimate.figures)
    if goal.limit and estimate.causes:
        risk_per_day = estimate.network_risk(goal.limit) / sum(c.days for c in estimate.causes)
    for rank, (pocket, causes) in enumerate(pockets):
        at_stake = risk_per_day * sum(cause.days for cause in causes)
        seen = 0.0
        needs: list[Need] = []
        if rank < _SCREENED_POCKETS:
            screen = whole.behind(pocket)
            seen = screen.lole_days()
            aim = _POCKET_SHARE * goal.aim_days
            if seen > _EXPLAINED * at_stake > 0:
                aim = min(aim, max(kept, _POCKET_SHARE) * seen)
            lines = pd.Series(pocket.branches, network.grid.branches)
            loads = _of_loads(sampler.systems[0], pocket.weights)
            terms = (replace(goal, aim_days=aim), growing, lines, load_mw)
            found = tangents(screen, *terms, at_other_mixes=rank < _EXPLORED_POCKETS)
            needs = [replace(need, loads={**loads, **need.loads}) for need in found]
        if seen < _EXPLAINED * at_stake:
            # It is the hardest days that exceed a limit on events.
            most = _hardest_to_cure(estimate.causes, 0.0 if goal.limit else kept)
            curable = [cause for cause in causes if cause.mwh <= most]
            for cause in heapq.nlargest(_DAYS_OF_POCKET, curable, key=lambda cause: cause.mwh):
                needs += _of_cause(sampler.systems[cause.weather], cause, network.grid.branches)
        for number, need in enumerate(needs):
            yield replace(need, days=0.0 if number else at_stake)


def _of_loads(system: System, weights: np.ndarray) -> dict[str, float]:
    """A plan may connect large loads late or elsewhere, and so use up the room that it makes."""
    at_bus = pd.Series(weights, system.buses.index)
    bus, region = (system.feeders[end].map(at_bus).fillna(0.0) for end in ("bus0", "bus1"))
    is_firm = pd.Series(~system.cut_first[system.buses["sector"]], system.buses.index)
    counts = system.feeders["bus1"].map(is_firm).astype(float).fillna(1.0)
    bus, region = bus * counts, region * counts
    return {**dict(zip(system.feeders["bus1"], region, strict=True)), **(bus - region).to_dict()}


def _hardest_to_cure(causes: list[Cause], kept: float) -> float:
    """The MWh of the hardest short day, after the share `kept` that is harder still."""
    ranked = sorted(causes, key=lambda cause: -cause.mwh)
    days = np.cumsum([cause.days for cause in ranked])
    harder = int(np.count_nonzero(days <= kept * days[-1]))
    return ranked[min(harder, len(ranked) - 1)].mwh


def _of_cause(system: System, cause: Cause, branches: pd.Index) -> Iterator[Need]:
    """What would cure one day, at the prices of all its steps.

    So a store counts only as far as the lines let it charge.
    """
    hours = system.clock.step_hours[cause.steps]
    prices = hours.sum() * cause.relief.prices.astype(float)
    firm = np.minimum(prices.max(axis=1), hours).sum()
    at_bus = system.buses.index.get_indexer(system.sites["bus"])
    at_site = (
        prices[:, at_bus].clip(min=0.0) * system.available(np.arange(len(at_bus)), cause.steps).T
    )
    count = len(system.plant_mw)
    saved = (at_site[:, :count].T * system.per_size[:, cause.steps]).sum(axis=1)
    plants = pd.Series(saved, system.sites.index[:count])
    lines = pd.Series(hours.sum() * cause.relief.branches, branches)
    loads = _of_loads(system, prices.sum(axis=0) / firm)

    def earned(part: Store) -> np.ndarray:
        own = at_site[:, system.sites.index.get_loc(part.asset)]
        return _earnings(part, system.each_store[part.asset], own / hours, hours, cause.steps)

    parts = system.store_parts
    each = {asset: earned(part) for asset, part in parts.items()}
    in_parts = {part.asset for part in parts.values() if part.is_one_limit}
    built = [earned(system.each_store[asset]) for asset in sorted(in_parts)]
    # A store that is built in parts needs enough of each, so each of its limits has a row.
    for limit in range(3 if in_parts else 1):
        stores = {k: mwh[limit] if parts[k].is_one_limit else mwh.min() for k, mwh in each.items()}
        spare = sum(mwh[limit] - mwh.min() for mwh in built)
        if cause.mwh > spare:
            credits = pd.concat([plants, pd.Series(stores, dtype=float), lines])
            yield Need((cause.mwh - spare) / firm, credits.groupby(level=0).sum() / firm, loads)


def _earnings(
    part: Store, store: Store, prices: np.ndarray, hours: np.ndarray, steps: slice
) -> np.ndarray:
    """The most that a store's discharging, its energy and its charging each allow it to earn."""
    out = prices * store.efficiency_out
    rise = (out - np.roll(out, 1)).clip(min=0.0).sum()
    margin = (out.max() * store.efficiency_in - prices).clip(min=0.0)
    return np.array(
        [
            part.out_mw[steps] @ (prices * hours),
            part.mwh * rise,
            part.in_mw[steps] @ (margin * hours),
        ]
    )
