"""One sampled year, step by step and without the network.

Storage is kept for shortages: it charges whenever it can, and the store with the most hours left
discharges first. Large loads help within their contracts.
"""

from typing import NamedTuple

import numpy as np

from pypsa_largeloads.compiled import compiled

# A year that must end at its first level is repeated until it does, but at most this often.
_MOST_REPEATS = 30
_HALVINGS = 50
_ROUNDING = 1e-9


class Stores(NamedTuple):
    """The first three are by store and step, and the rest by store."""

    out_mw: np.ndarray
    in_mw: np.ndarray
    inflow_mw: np.ndarray
    mwh: np.ndarray
    initial_mwh: np.ndarray
    cyclic: np.ndarray
    efficiency_out: np.ndarray
    efficiency_in: np.ndarray
    standing_loss: np.ndarray
    rated_mw: np.ndarray


class Contracts(NamedTuple):
    """Curtailment, backup or shifting of a sector. A limit that does not exist is infinite."""

    sector: np.ndarray
    shifts: np.ndarray
    most_mw: np.ndarray
    """By contract and step."""
    spare_mw: np.ndarray
    """By contract and step, the most that shifting may add."""
    day_mwh: np.ndarray
    """By contract and day."""
    year_mwh: np.ndarray


@compiled
def run_year(
    margin_mw: np.ndarray,
    demand_mw: np.ndarray,
    stores: Stores,
    contracts: Contracts,
    day_starts: np.ndarray,
    step_hours: np.ndarray,
    weight_hours: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The shortage by step, and the demand that the contracts leave, by sector and step.

    `margin_mw` is what the plants can give, less all demand.
    """
    first = np.where(stores.cyclic > 0, stores.mwh, np.minimum(stores.initial_mwh, stores.mwh))
    is_lossless = not stores.standing_loss.any() and not (stores.inflow_mw < 0).any()
    for _ in range(_MOST_REPEATS):
        level = first.copy()
        budget = contracts.year_mwh.copy()
        margin = margin_mw.copy()
        left = demand_mw.copy()
        for day in range(len(day_starts) - 1):
            steps = (day_starts[day], day_starts[day + 1])
            if margin[steps[0] : steps[1]].min() < 0:
                _shift(steps, margin, left, contracts)
            elif is_lossless and (level >= stores.mwh - _ROUNDING).all():
                continue
            _run_day_both_ways(
                day,
                steps,
                (margin, left, level, budget),
                stores,
                contracts,
                step_hours,
                weight_hours,
            )
        last = np.where(stores.cyclic > 0, level, first)
        if (last >= first - 1e-6 * stores.mwh).all():
            break
        first = last
    return np.maximum(-margin, 0.0), left


State = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The margin by step, the demand left by sector and step, the levels and the yearly budgets."""


@compiled
def _run_day_both_ways(
    day: int,
    steps: tuple[int, int],
    state: State,
    stores: Stores,
    contracts: Contracts,
    step_hours: np.ndarray,
    weight_hours: np.ndarray,
) -> None:
    """Storage goes first, to spare the contracts, unless the other order leaves less unserved."""
    margin, left, level, budget = state
    own = slice(steps[0], steps[1])
    clock = (step_hours, weight_hours)
    if not len(level) or not len(budget):
        _run_day(day, steps, state, stores, contracts, clock, False)
        return
    before = (margin[own].copy(), left[:, own].copy(), level.copy(), budget.copy())
    least = np.inf
    for contracts_first in (False, True, False):
        margin[own] = before[0]
        left[:, own] = before[1]
        level[:] = before[2]
        budget[:] = before[3]
        short = _run_day(day, steps, state, stores, contracts, clock, contracts_first)
        if short <= _ROUNDING or (contracts_first and short < least):
            return
        least = short


@compiled
def _run_day(
    day: int,
    steps: tuple[int, int],
    state: State,
    stores: Stores,
    contracts: Contracts,
    clock: tuple[np.ndarray, np.ndarray],
    contracts_first: bool,
) -> float:
    """Change the state, and return the day's unserved energy."""
    margin, left, level, budget = state
    today = contracts.day_mwh[:, day].copy()
    work = np.empty((4, len(level)))
    short = 0.0
    for step in range(steps[0], steps[1]):
        hours = clock[0][step]
        for k in range(len(level)):
            kept = (1 - stores.standing_loss[k]) ** hours if stores.standing_loss[k] else 1.0
            level[k] = max(level[k] * kept + stores.inflow_mw[k, step] * hours, 0.0)
        for before_storage in (True, False):
            for c in range(len(budget)):
                early = contracts_first or np.isinf(budget[c] + today[c])
                if margin[step] < 0 and not contracts.shifts[c] and early == before_storage:
                    sector = contracts.sector[c]
                    allowed = min(today[c] / hours, budget[c] / clock[1][step])
                    mw = min(-margin[step], contracts.most_mw[c, step], left[sector, step], allowed)
                    margin[step] += mw
                    left[sector, step] -= mw
                    today[c] -= mw * hours
                    budget[c] -= mw * clock[1][step]
            if before_storage and len(level):
                margin[step] += _use_storage(margin[step], step, hours, level, stores, work)
        short -= min(margin[step], 0.0) * hours
    return short


@compiled
def _use_storage(
    margin_mw: float, step: int, hours: float, level: np.ndarray, stores: Stores, work: np.ndarray
) -> float:
    """Fill a gap or take a surplus, evening out the stores' hours left. Returns the MW given."""
    top, slope, most, mw = work[0], work[1], work[2], work[3]
    short = margin_mw < 0
    for k in range(len(level)):
        out = stores.efficiency_out[k]
        # One MW at the grid moves the level by this much.
        moved = hours / out if short else max(hours * stores.efficiency_in[k], _ROUNDING)
        room = level[k] if short else max(stores.mwh[k] - level[k], 0.0)
        most[k] = min(stores.out_mw[k, step] if short else stores.in_mw[k, step], room / moved)
        top[k] = (level[k] if short else -level[k]) / moved
        slope[k] = stores.rated_mw[k] / out / moved
    total = _even_out(abs(margin_mw), top, slope, most, mw)
    for k in range(len(level)):
        change = -1 / stores.efficiency_out[k] if short else stores.efficiency_in[k]
        level[k] = min(max(level[k] + change * mw[k] * hours, 0.0), stores.mwh[k])
    return total if short else -total


@compiled
def _shift(
    steps: tuple[int, int], margin: np.ndarray, left: np.ndarray, contracts: Contracts
) -> None:
    """Move work from the day's deepest gaps to its largest surpluses."""
    own = slice(steps[0], steps[1])
    for c in np.flatnonzero(contracts.shifts):
        gap = -margin[own]
        may_leave = np.minimum(np.maximum(gap, 0.0), contracts.most_mw[c, own])
        may_arrive = np.minimum(np.maximum(-gap, 0.0), contracts.spare_mw[c, own])
        moved = min(may_leave.sum(), may_arrive.sum())
        leaving = np.empty(len(gap))
        arriving = np.empty(len(gap))
        _even_out(moved, gap, np.ones(len(gap)), may_leave, leaving)
        _even_out(moved, -gap, np.ones(len(gap)), may_arrive, arriving)
        margin[own] += leaving - arriving
        left[contracts.sector[c], own] -= leaving - arriving


@compiled
def _even_out(
    wanted: float, top: np.ndarray, slope: np.ndarray, most: np.ndarray, x: np.ndarray
) -> float:
    """Write x = clip(top - mark x slope, 0, most), at the mark where it adds up to `wanted`.

    Returns the sum, which is less if `most` allows no more.
    """
    if most.sum() <= wanted or len(x) == 1:
        for k in range(len(x)):
            x[k] = min(most[k], wanted)
        return x.sum()
    low = ((top - most) / slope).min()
    high = (top / slope).max()
    for _ in range(_HALVINGS):
        mark = (low + high) / 2
        for k in range(len(x)):
            x[k] = min(max(top[k] - mark * slope[k], 0.0), most[k])
        if x.sum() > wanted:
            low = mark
        else:
            high = mark
    return wanted
