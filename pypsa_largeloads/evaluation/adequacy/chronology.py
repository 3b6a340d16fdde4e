"""One sampled year, step by step and without the network.

Storage is kept for shortages: it charges whenever it can, and the store with the most hours left
discharges first. Large loads help within their contracts.
"""

from typing import NamedTuple

import numpy as np

from pypsa_largeloads.compiled import compiled

# A year that must end at its first level is repeated until it does, but at most this often.
_MOST_REPEATS = 30
_MOST_STEPS = 100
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
    """The MW lacking by step, and the demand that the contracts leave, by sector and step.

    `margin_mw` is what the plants can give, less all demand. A surplus is a lack below zero.
    """
    first = np.where(stores.cyclic > 0, stores.mwh, np.minimum(stores.initial_mwh, stores.mwh))
    is_lossless = not stores.standing_loss.any() and not _lacks(stores.inflow_mw.ravel())
    full = stores.mwh - _ROUNDING
    for _ in range(_MOST_REPEATS):
        level = first.copy()
        budget = contracts.year_mwh.copy()
        margin = margin_mw.copy()
        left = demand_mw.copy()
        for day in range(len(day_starts) - 1):
            steps = (day_starts[day], day_starts[day + 1])
            if _lacks(margin[steps[0] : steps[1]]):
                if len(budget):
                    _shift(steps, margin, left, contracts)
            elif is_lossless and _reaches(level, full):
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
    return -margin, left


@compiled
def run_days(
    margin_mw: np.ndarray,
    demand_mw: np.ndarray,
    stores: Stores,
    contracts: Contracts,
    day_starts: np.ndarray,
    step_hours: np.ndarray,
    weight_hours: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The same as the day engine sees it: storage must end each day as it began.

    A day is run from full storage, and again from where that ends. If the level is still falling,
    it would end empty, so the same is done from there.
    """
    margin = margin_mw.copy()
    left = demand_mw.copy()
    budget = contracts.year_mwh.copy()
    for day in range(len(day_starts) - 1):
        steps = (day_starts[day], day_starts[day + 1])
        span = slice(steps[0], steps[1])
        if not _lacks(margin[span]):
            continue
        before = budget.copy()
        level = stores.mwh.copy()
        for run in range(4):
            if run == 2:
                level[:] = 0.0
            first = level - _ROUNDING
            margin[span] = margin_mw[span]
            left[:, span] = demand_mw[:, span]
            budget[:] = before
            if len(budget):
                _shift(steps, margin, left, contracts)
            state = (margin, left, level, budget)
            _run_day_both_ways(day, steps, state, stores, contracts, step_hours, weight_hours)
            if run < 2 and _reaches(level, first):
                break
    return -margin, left


@compiled
def cut_in_time(short_mw: np.ndarray, most_mw: np.ndarray, step_hours: np.ndarray) -> np.ndarray:
    """The cuts that make up for a shortage, if no step can be cut by more than `most_mw`.

    Energy that a step cannot give up is cut in the steps just before it, which spares the storage.
    """
    cut = np.zeros(len(short_mw))
    owed_mwh = 0.0
    for step in range(len(cut) - 1, -1, -1):
        owed_mwh += short_mw[step] * step_hours[step]
        cut[step] = min(owed_mwh / step_hours[step], most_mw[step])
        owed_mwh = max(owed_mwh - cut[step] * step_hours[step], 0.0)
    return cut


@compiled
def _lacks(values: np.ndarray) -> bool:
    below = False
    for k in range(len(values)):
        below |= values[k] < 0
    return below


@compiled
def _reaches(values: np.ndarray, marks: np.ndarray) -> bool:
    every = True
    for k in range(len(values)):
        every &= values[k] >= marks[k]
    return every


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
    span = slice(steps[0], steps[1])
    clock = (step_hours, weight_hours)
    if not len(level) or not len(budget):
        _run_day(day, steps, state, stores, contracts, clock, False)
        return
    before = (margin[span].copy(), left[:, span].copy(), level.copy(), budget.copy())
    least = np.inf
    for contracts_first in (False, True, False):
        margin[span] = before[0]
        left[:, span] = before[1]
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
    """Change the state, and return the day's unserved energy.

    Storage fills a gap or takes a surplus so as to even out the stores' hours left. It is written
    out here, as a call for each step would cost many times the arithmetic.
    """
    margin, left, level, budget = state
    out_mw, in_mw, inflow_mw, mwh, _, _, efficiency_out, efficiency_in, loss, rated_mw = stores
    sectors, shifts, most_mw, _, day_mwh, _ = contracts
    step_hours, weight_hours = clock
    today = day_mwh[:, day].copy()
    work = np.empty((5, len(level)))
    top, slope, most, moved, used = work[0], work[1], work[2], work[3], work[4]
    short = 0.0
    for step in range(steps[0], steps[1]):
        hours = step_hours[step]
        for k in range(len(level)):
            kept = (1 - loss[k]) ** hours if loss[k] else 1.0
            level[k] = max(level[k] * kept + inflow_mw[k, step] * hours, 0.0)
        for turn in range(2):
            for c in range(len(budget) if margin[step] < 0 else 0):
                early = contracts_first or np.isinf(budget[c] + today[c])
                if margin[step] < 0 and not shifts[c] and early == (turn == 0):
                    sector = sectors[c]
                    allowed = min(today[c] / hours, budget[c] / weight_hours[step])
                    mw = min(-margin[step], most_mw[c, step], left[sector, step], allowed)
                    margin[step] += mw
                    left[sector, step] -= mw
                    today[c] -= mw * hours
                    budget[c] -= mw * weight_hours[step]
            if turn:
                break
            gives = margin[step] < 0
            sign = 1.0 if gives else -1.0
            wanted = abs(margin[step])
            total = 0.0
            for k in range(len(level)):
                # One MW at the grid moves the level by this much.
                moved[k] = hours / efficiency_out[k] if gives else hours * efficiency_in[k]
                moved[k] = max(moved[k], _ROUNDING)
                movable_mwh = level[k] if gives else max(mwh[k] - level[k], 0.0)
                most[k] = min(out_mw[k, step] if gives else in_mw[k, step], movable_mwh / moved[k])
                used[k] = min(most[k], wanted)
                total += most[k]
            if total > wanted and len(level) > 1:
                for k in range(len(level)):
                    top[k] = sign * level[k] / moved[k]
                    slope[k] = rated_mw[k] / efficiency_out[k] / moved[k]
                _even_out(wanted, top, slope, most, used)
            for k in range(len(level)):
                level[k] = min(max(level[k] - sign * moved[k] * used[k], 0.0), mwh[k])
            margin[step] += sign * min(total, wanted)
        short -= min(margin[step], 0.0) * hours
    return short


@compiled
def _shift(
    steps: tuple[int, int], margin: np.ndarray, left: np.ndarray, contracts: Contracts
) -> None:
    """Move work from the day's deepest gaps to its largest surpluses."""
    span = slice(steps[0], steps[1])
    for c in np.flatnonzero(contracts.shifts):
        gap = -margin[span]
        may_leave = np.minimum(np.maximum(gap, 0.0), contracts.most_mw[c, span])
        may_arrive = np.minimum(np.maximum(-gap, 0.0), contracts.spare_mw[c, span])
        moved = min(may_leave.sum(), may_arrive.sum())
        leaving = np.empty(len(gap))
        arriving = np.empty(len(gap))
        _even_out(moved, gap, np.ones(len(gap)), may_leave, leaving)
        _even_out(moved, -gap, np.ones(len(gap)), may_arrive, arriving)
        margin[span] += leaving - arriving
        left[contracts.sector[c], span] -= leaving - arriving


@compiled
def _even_out(
    wanted: float, top: np.ndarray, slope: np.ndarray, most: np.ndarray, x: np.ndarray
) -> None:
    """Write x = clip(top - mark x slope, 0, most), at the mark where it adds up to `wanted`.

    It adds up to less if `most` allows no more. The sum is piecewise linear in the mark, so
    Newton's method finds it, with a halving wherever a step would leave the bracket.
    """
    low = np.inf
    high = -np.inf
    for k in range(len(x)):
        x[k] = min(most[k], wanted)
        low = min(low, (top[k] - most[k]) / slope[k])
        high = max(high, top[k] / slope[k])
    if most.sum() <= wanted or wanted <= 0:
        return
    mark = (low + high) / 2
    for _ in range(_MOST_STEPS):
        over = -wanted
        falls = 0.0
        for k in range(len(x)):
            x[k] = min(max(top[k] - mark * slope[k], 0.0), most[k])
            over += x[k]
            falls += slope[k] if 0 < x[k] < most[k] else 0.0
        if abs(over) <= _ROUNDING:
            return
        low, high = (mark, high) if over > 0 else (low, mark)
        mark += over / falls
        if not low < mark < high:
            mark = (low + high) / 2
