"""Cut a model whose decisions are given into one small program for each day."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_largeloads.dispatch.meters import FLOOR, OTHER, SHORT, SPILL, Meters, Names, read_meters
from pypsa_largeloads.hooks import discounting
from pypsa_largeloads.hooks.horizon import Horizon
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.model import MASTER, Built
from pypsa_largeloads.solver.split import day_range

# Missing a bus's balance costs this many times the dearest column, and any other row its square.
_FORCING = 3.0
# A row without columns that is missed by less shows only the rounding of the plan.
_ROUNDING_MW = 1e-4


@dataclass(frozen=True)
class DayModel:
    """One day's dispatch. Its cost is in USD of its year, for all the days that it stands for."""

    number: int
    """Counted from 0 within the year."""
    lp: Lp
    meters: Meters
    step: np.ndarray
    """Each column's step within the day."""
    balances: np.ndarray
    """The row of each bus's balance, by step and bus; -1 where there is none."""
    hours: np.ndarray
    """The hours of the year that each step stands for."""
    demand_mwh: float
    usage: sparse.csr_array
    """What each column takes of each yearly limit."""
    allowed: np.ndarray
    """The day's part of each yearly limit, in proportion to its hours."""
    limit_rows: np.ndarray
    """Each yearly limit's row in `lp`; -1 if it has none."""
    names: Names
    forced_from: int | None = None
    """The first of the columns that `forced` added."""

    def forced(self) -> "DayModel":
        """This day with every row made soft. What a balance misses is unserved or spilled."""
        lp, height = self.lp, len(self.lp.row_low)
        steps, buses = np.nonzero(self.balances >= 0)
        at = self.balances[steps, buses]
        step, bus = np.zeros(height, dtype=int), np.full(height, -1)
        step[at], bus[at] = steps, buses
        price = np.where(bus >= 0, _FORCING, _FORCING**2) * max(np.abs(lp.cost).max(), 1.0)
        soft = lp.elastic(np.arange(height), price)
        kinds = [np.where(bus >= 0, kind, OTHER) for kind in (SHORT, SPILL)]
        added = Meters(np.concatenate(kinds), np.tile(bus, 2), np.ones(2 * height))
        unused = sparse.csr_array((len(self.allowed), 2 * height))
        return replace(
            self,
            lp=replace(soft, cost=np.append(lp.cost, soft.cost[len(lp.cost) :])),
            meters=self.meters.followed_by(added),
            step=np.concatenate([self.step, step, step]),
            usage=sparse.hstack([self.usage, unused], format="csr"),
            forced_from=len(lp.cost),
        )

    def held_to(self, allowed: np.ndarray) -> "DayModel":
        """This day with a row for its share of each yearly limit, unless it has such rows."""
        if (self.limit_rows >= 0).all():
            return self
        lp, hours = self.lp, self.hours.mean()
        most = (allowed + 1e-9 * np.abs(allowed)) / hours
        held = replace(
            lp,
            matrix=sparse.vstack([lp.matrix, self.usage / hours], format="csr"),
            row_low=np.append(lp.row_low, np.full(len(most), -np.inf)),
            row_high=np.append(lp.row_high, most),
        )
        return replace(self, lp=held, limit_rows=len(lp.row_low) + np.arange(len(most)))

    def charged(self, prices: np.ndarray) -> Lp:
        """The program with `prices` on the yearly limits."""
        return replace(self.lp, cost=self.lp.cost + (prices @ self.usage if prices.any() else 0.0))

    def short_mwh(self) -> np.ndarray:
        """The unserved energy that one unit of each column stands for."""
        return (self.meters.kind == SHORT) * self.meters.mw * self.hours[self.step]


def cut_into_days(
    n: pypsa.Network, built: Built, given: np.ndarray, numbers: list[int], *, joined: bool = False
) -> list[DayModel]:
    """The days of a one-year model. `joined` keeps them as one, with the yearly limits inside."""
    horizon, times = Horizon.of(n), built.times(n)
    day_of_step = np.zeros_like(horizon.day_of) if joined else horizon.day_of
    day_of = np.where(times.step == MASTER, MASTER, day_of_step[times.step])
    lp = _with_decisions(built.lp, given, day_of == MASTER)
    lp = replace(lp, cost=lp.cost / discounting.period_weights(n, horizon)[0])
    meters, balances, names, demand = read_meters(n, built)
    titles, yearly = _yearly_rows(built, lp)
    usage, allowed, limit_rows, limit_names = _as_upper_limits(lp, yearly, titles)
    live = np.ones(len(lp.row_low), dtype=bool)
    live[yearly] = joined
    # A balance stays a row, however few its columns, because its dual is the bus's price.
    pinned = np.isin(np.arange(len(live)), np.append(balances, yearly))
    lp, columns, rows = _reduce(lp, day_of, live, pinned)
    names = replace(names, limits=limit_names)

    hours, row_day = horizon.weights(n, "generators"), day_range(built.lp.matrix, day_of)[1]
    position = np.full(len(rows) + 1, -1)
    days: list[DayModel] = []
    for day in np.unique(day_of_step):
        own, own_rows = np.flatnonzero(columns & (day_of == day)), rows & (row_day == day)
        at, steps = np.flatnonzero(own_rows), np.flatnonzero(day_of_step == day)
        position[at] = np.arange(len(at))
        matrix = lp.matrix[at][:, own]
        if days and same_matrix(days[-1].lp.matrix, matrix):
            # Days that share one matrix can share a solver and its basis.
            matrix = days[-1].lp.matrix
        sides = (lp.row_low[at], lp.row_high[at], lp.cost[own], lp.low[own], lp.high[own])
        days.append(
            DayModel(
                number=numbers[day],
                lp=Lp(matrix, *sides),
                meters=meters.of(own),
                step=times.step[own] - steps[0],
                balances=position[balances[steps]],
                hours=hours[steps],
                demand_mwh=float(demand[steps] @ hours[steps]),
                usage=usage[:, own],
                allowed=allowed * hours[steps].sum() / hours.sum(),
                limit_rows=position[limit_rows],
                names=names,
            )
        )
    return days


def _with_decisions(lp: Lp, given: np.ndarray, decision: np.ndarray) -> Lp:
    """Move the decisions to the right sides. Those that no dispatch depends on count as zero."""
    unknown = np.clip(0.0, lp.low, lp.high)
    used = lp.matrix @ np.where(decision, np.where(np.isnan(given), unknown, given), 0.0)
    matrix = sparse.csr_array(lp.matrix @ sparse.diags_array(1.0 * ~decision))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return replace(lp, matrix=matrix, row_low=lp.row_low - used, row_high=lp.row_high - used)


def _yearly_rows(built: Built, lp: Lp) -> tuple[list[str], np.ndarray]:
    """The name and position of each row that limits dispatch but has no snapshot or day."""
    dispatched = pd.Series(np.arange(len(built.row_labels)), built.row_labels)
    dispatched = dispatched[np.diff(lp.matrix.indptr) > 0]
    names, rows = [], []
    for name, constraint in built.model.constraints.items():
        labels = constraint.labels
        if {"snapshot", "day"}.isdisjoint(labels.dims):
            flat = labels.to_numpy().ravel()
            others = [labels.indexes[d] for d in labels.dims if d not in ("year", "period")]
            keys = (
                others[0] if len(others) == 1 and len(others[0]) == len(flat) else [""] * len(flat)
            )
            for label, key in zip(flat, keys, strict=True):
                if label in dispatched.index:
                    title = name.removeprefix("GlobalConstraint-")
                    names.append(f"{title}:{key}" if key else title)
                    rows.append(dispatched[label])
    return names, np.array(rows, dtype=int)


def _as_upper_limits(
    lp: Lp, rows: np.ndarray, names: list[str]
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, tuple[str, ...]]:
    """A floor is a limit on the negative, and an equality is both."""
    sides = np.concatenate([lp.row_high[rows], -lp.row_low[rows]])
    finite = np.flatnonzero(np.isfinite(sides))
    usage = sparse.vstack([lp.matrix[rows], -lp.matrix[rows]], format="csr")
    titles = [*names, *(f"{name}{FLOOR}" for name in names)]
    return usage[finite], sides[finite], np.tile(rows, 2)[finite], tuple(titles[i] for i in finite)


def _reduce(
    lp: Lp, day_of: np.ndarray, live: np.ndarray, pinned: np.ndarray
) -> tuple[Lp, np.ndarray, np.ndarray]:
    """Turn rows of one column into bounds, and drop what is not built. Says what is left."""
    low, high, columns = lp.low.copy(), lp.high.copy(), day_of != MASTER
    pattern = abs(lp.matrix).sign()
    rows = live & (np.isfinite(lp.row_low) | np.isfinite(lp.row_high))
    rows &= (pattern @ columns > 0) | pinned
    single = rows & ~pinned & (pattern @ columns == 1)
    entries = lp.matrix[single]
    ends = np.stack([lp.row_low[single], lp.row_high[single]]) / entries.data
    np.maximum.at(low, entries.indices, ends.min(axis=0))
    np.minimum.at(high, entries.indices, ends.max(axis=0))
    low = np.minimum(low, high)
    columns &= ~_on_every_day((low == 0) & (high == 0), day_of)
    empty = (pattern @ columns == 0) & (lp.row_low <= _ROUNDING_MW) & (lp.row_high >= -_ROUNDING_MW)
    return replace(lp, low=low, high=high), columns, rows & ~single & (pinned | ~empty)


def _on_every_day(flag: np.ndarray, day_of: np.ndarray) -> np.ndarray:
    """Keep a column's flag only if its like has it on all days, so the days keep one matrix."""
    order = np.flatnonzero(day_of != MASTER)
    order = order[np.argsort(day_of[order], kind="stable")]
    sizes = np.bincount(day_of[order])
    if (sizes != sizes[0]).any():
        return flag
    result = np.zeros_like(flag)
    result[order] = np.tile(flag[order].reshape(len(sizes), -1).all(axis=0), len(sizes))
    return result


def same_matrix(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    """Whether two matrices are equal, entry for entry."""
    return a.shape == b.shape and (a != b).nnz == 0
