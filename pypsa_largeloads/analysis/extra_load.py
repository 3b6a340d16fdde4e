"""The largest extra flat load that some days can serve, with no more demand or reserve missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.labels import FLOW, OTHER, SHORT, ColumnRoles, Names
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.grid.security import outage_names
from pypsa_largeloads.model.loads.connected import EXTRA_LOAD
from pypsa_largeloads.model.loads.pockets import Pockets, cut_off_by
from pypsa_largeloads.model.operation.reserves import SHORTFALL
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.simplex import Simplex, Solved
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built, positions

# A load of this size stands for one that nothing limits.
_ENDLESS_MW = 1e7
# The share of a day's shortage, or of its part of a yearly limit, that rounding may take.
_TOLERANCE = 1e-7
_MOST_STEPS = 100
# The day engine works with a highest cost of this size.
_COST = 1024.0
# The kinds of column that are the extra load as the rules on demand see it, and missing reserve.
_EXTRA, _NO_RESERVE = -1, -2


class PlanWithExtraLoad(FixedPlan):
    """A fixed plan whose rules on demand, such as the reserve, also count an extra load."""

    def network(self, years: Sequence[int], days: Days) -> pypsa.Network:
        n = super().network(years, days)
        settings.write(n, EXTRA_LOAD, {"applies": True})
        return n


class YearWithExtraLoad(Year):
    """A year of such a plan, which knows the columns of that load and of missing reserve."""

    def _read_roles(self, n: pypsa.Network, built: Built) -> tuple[ColumnRoles, np.ndarray, Names]:
        roles, balances, names = super()._read_roles(n, built)
        for kind, variable in ((_EXTRA, EXTRA_LOAD), (_NO_RESERVE, SHORTFALL)):
            if variable in built.model.variables:
                labels = built.model[variable].labels.to_numpy()
                roles.kind[positions(built.column_labels)[labels]] = kind
        return roles, balances, names


@dataclass(frozen=True)
class Room:
    """A day with its least-cost dispatch, and its share of each yearly limit."""

    year: Year
    position: int
    dispatch: Reading
    allowed: np.ndarray
    pockets: Pockets | None
    steps: np.ndarray
    """The day's positions among the snapshots of `pockets`."""

    def day(self) -> DayModel:
        """The day as it was run."""
        day = self.year.day(self.position)
        return day if self.dispatch.forcing is None else day.forced()


@dataclass(frozen=True)
class Limit:
    """A size, and what keeps it from being larger."""

    mw: float
    kind: str
    name: str = ""


@dataclass(frozen=True)
class _Answer:
    limit: Limit
    curtailed_mwh: float
    slope: float
    """The MWh more that one MW more would lose."""


class _Probe:
    """A day's program with these further columns and rows:

    sum over the open buses of feed[step, bus] + curtailed[step] = size, in each step;
    feed[step, bus] <= what the bus's pockets have to spare;
    the extra load in the rules on demand + curtailed[step] = size, in each step;
    missing reserve <= the least that is missing without the load, in each step;
    unserved energy <= what it was, in each day;
    usage <= the day's share, of each yearly limit.
    """

    def __init__(self, room: Room, buses: np.ndarray, like: "_Probe | None") -> None:
        day = room.day()
        self._room = room
        self._buses = buses
        self.hours = day.hours
        (height, width) = day.lp.matrix.shape
        steps = len(day.hours)
        at = day.balances[:, buses].ravel()
        feeds = np.arange(len(at))
        self._feeds = width + feeds
        self._reaches = at >= 0
        self._curtailed = width + len(at) + np.arange(steps)
        taken = sparse.csr_array((-1.0 * (at >= 0), (at.clip(0), feeds)), (height, len(at)))
        summed = sparse.kron(sparse.eye_array(steps), np.ones((1, len(buses))))
        per_day = room.year.days.steps_per_day
        scale = day.hours.mean() * day.block.unit
        held = sparse.csr_array((_shortage(day), (day.step // per_day, np.arange(width))))
        largest = abs(day.usage).max(axis=1).toarray()
        largest[largest == 0] = 1.0
        extra = np.flatnonzero(day.roles.kind == _EXTRA)
        counted = sparse.eye_array(width, format="csr")[extra]
        its_step = sparse.eye_array(steps, format="csr")[day.step[extra]]
        self._equalities = steps + len(extra)
        matrix = sparse.block_array(
            [
                [day.lp.matrix, taken, None, None],
                [None, summed, sparse.eye_array(steps), sparse.csr_array(-np.ones((steps, 1)))],
                [counted, None, its_step, sparse.csr_array(-np.ones((len(extra), 1)))],
                [held, None, None, None],
                [sparse.diags_array(1 / largest) @ day.usage, None, None, None],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        self._short = np.bincount(np.arange(steps) // per_day, room.dispatch.short_mwh) / scale
        most = np.append(self._short, room.allowed / largest)
        self._most = most + _TOLERANCE * np.abs(most)
        self._most_fed = np.full(len(at), np.inf)
        if room.pockets:
            self._most_fed = room.pockets.hosting_mw(room.steps, buses).ravel()
        self._no_reserve = np.flatnonzero(day.roles.kind == _NO_RESERVE)
        self._most_missing = day.lp.high[self._no_reserve]
        self._basis: Basis | None = None
        self._like = like if like and _same(like._simplex.matrix, matrix) else None
        self._simplex: Simplex = (
            self._like._simplex if self._like else day.simplex(self._program(day, matrix))
        )
        if self._most_missing.any():
            # Reserve that the plan forgoes only because its price is low is not there to be taken.
            lp = self._program(day, matrix)
            lp.cost[self._no_reserve] = _COST
            missing = self._run(day, lp).x[self._no_reserve]
            self._most_missing = missing.clip(min=0.0) * (1 + _TOLERANCE)

    def largest(self, open_buses: np.ndarray, most_mw: float) -> Limit:
        """The largest firm load."""
        day = self._room.day()
        lp = self._program(day, self._simplex.matrix, open_buses)
        lp.cost[-1] = -_COST
        lp.high[-1] = most_mw / day.block.unit
        return self._solve(day, lp).limit

    def least_curtailed(self, open_buses: np.ndarray, mw: float) -> _Answer:
        """What a load of this size loses at least."""
        day = self._room.day()
        lp = self._program(day, self._simplex.matrix, open_buses)
        lp.cost[self._curtailed] = _COST * day.hours / day.hours.max()
        lp.high[self._curtailed] = np.inf
        lp.low[-1] = lp.high[-1] = mw / day.block.unit
        return self._solve(day, lp)

    def _program(self, day: DayModel, matrix: sparse.csr_array, open_buses: Any = ()) -> Lp:
        lp = day.lp
        steps = len(day.hours)
        forcing = self._room.dispatch.forcing
        new = np.zeros(matrix.shape[1] - len(lp.cost))
        # No column can be short by more than its whole day, which settles most at once.
        shortage = _shortage(day)
        high = lp.high.copy()
        at = np.flatnonzero(shortage)
        of_day = self._most[day.step[at] // self._room.year.days.steps_per_day]
        high[at] = np.clip(of_day / shortage[at], lp.low[at], high[at])
        if forcing is not None:
            # What it took to force a day that cannot be run is not there to be used further.
            added = slice(day.forced_from, None)
            other = day.roles.kind[added] == OTHER
            high[added] = np.where(other, forcing.toarray().ravel(), high[added])
        high[np.flatnonzero(day.roles.kind == _EXTRA)] = np.inf
        high[self._no_reserve] = self._most_missing
        high = np.append(high, new)
        is_open = np.tile(np.isin(self._buses, open_buses), steps) & self._reaches
        high[self._feeds[is_open]] = self._most_fed[is_open] / day.block.unit
        self._is_open = is_open
        equal = np.zeros(self._equalities)
        return Lp(
            matrix,
            np.concatenate([lp.row_low, equal, np.full(len(self._most), -np.inf)]),
            np.concatenate([lp.row_high, equal, self._most]),
            np.zeros(matrix.shape[1]),
            np.append(lp.low, new),
            high,
        )

    def _run(self, day: DayModel, lp: Lp) -> Solved:
        start = self._basis or (self._like._basis if self._like else None)
        found = self._simplex.solve(lp, start)
        if found is None:
            raise NoPlanError(f"HiGHS could not find the headroom of day {day.number + 1}.")
        self._basis = found.basis
        return found

    def _solve(self, day: DayModel, lp: Lp) -> _Answer:
        found = self._run(day, lp)
        unit = day.block.unit
        reduced = (lp.cost - found.duals @ lp.matrix) / _COST
        limit = self._limit(day, max(found.x[-1] * unit, 0.0), found, reduced)
        curtailed = float(day.hours @ found.x[self._curtailed] * unit)
        return _Answer(limit, curtailed, reduced[-1] * day.hours.max())

    def _limit(self, day: DayModel, mw: float, found: Solved, reduced: np.ndarray) -> Limit:
        """Name the yearly limit, branch or outage whose dual is largest. Else it is supply."""
        if mw >= _ENDLESS_MW / 2:
            return Limit(np.inf, "none")
        duals = found.duals / _COST
        outages = found.outage_duals
        if outages:
            reduced = reduced - outages.on_columns(len(reduced)) / _COST
        least = 1e-6 * max(1.0, np.abs(duals).max())
        pressed = -reduced[self._feeds] * self._is_open
        if (pockets := self._room.pockets) and pressed.max() > least:
            step, bus = divmod(int(pressed.argmax()), len(self._buses))
            name = pockets.buses.columns[self._buses[bus]]
            outage = pockets.tightest(self._room.steps[[step]], name)[1]
            return Limit(mw, "outage", cut_off_by(outage))
        flow = np.flatnonzero(day.roles.kind == FLOW)
        # A branch of size zero is not there.
        flow = flow[day.lp.low[flow] < day.lp.high[flow]]
        # With losses, a rating is a row, in which the flow counts in full.
        rows = np.flatnonzero(~day.block.network_rows)
        rated = np.abs(duals[rows]) @ (abs(day.lp.matrix[rows][:, flow]) == 1)
        worth = np.bincount(day.roles.place[flow], np.abs(reduced[flow]) + rated, 1)
        yearly = np.abs(duals[len(duals) - len(day.names.limits) :])
        if yearly.max(initial=0.0) > least:
            return Limit(mw, "yearly limit", day.names.limits[int(yearly.argmax())])
        names = day.names.branches["name"]
        if outages:
            pair = [day.roles.place[own] for own in (outages.rows.monitored, outages.rows.failing)]
            by_pair = pd.Series(np.abs(outages.values) / _COST).groupby(pair).sum()
            if by_pair.max() > max(least, worth.max()):
                loaded, lost = by_pair.idxmax()
                outage = outage_names(day.names.branches).iloc[lost]
                return Limit(mw, "outage", f"{names.iloc[loaded]} after the loss of {outage}")
        if worth.max() > least:
            return Limit(mw, "line", names.iloc[int(worth.argmax())])
        return Limit(mw, "supply")


def _shortage(day: DayModel) -> np.ndarray:
    """The unserved energy that a unit of each column stands for, in steps of mean length."""
    return (day.roles.kind == SHORT) * day.roles.mw * day.hours[day.step] / day.hours.mean()


def _same(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    return a.shape == b.shape and (a != b).nnz == 0


def largest_loads(
    rooms: Sequence[Room], places: Sequence[np.ndarray], allowances: Sequence[float]
) -> Iterator[list[Limit]]:
    """For each place, which is some buses that share a load, its limit under each allowance."""
    buses = np.unique(np.concatenate(places))
    probes = list[_Probe]()
    for room in rooms:
        probes.append(_Probe(room, buses, probes[-1] if probes else None))
    for place in places:
        search = _Search(probes, place, firm_only=not any(allowances))
        yield [search.largest(allowance) for allowance in allowances]


class _Search:
    """One place's limits.

    The energy that a day curtails is convex in the load's size, and zero up to the day's firm
    limit. Each solve gives a tangent; the size at which the tangents use up the allowance is never
    too small, and becomes exact after a few solves.
    """

    def __init__(self, probes: Sequence[_Probe], place: np.ndarray, firm_only: bool) -> None:
        self._probes = probes
        self._place = place
        self._firm = list[Limit]()
        most_mw = _ENDLESS_MW
        for probe in probes:
            self._firm.append(probe.largest(place, most_mw))
            if firm_only:
                # A day need only show that it is not the tightest.
                most_mw = min(most_mw, self._firm[-1].mw + 1.0)
        self._hours = sum(probe.hours.sum() for probe in probes)
        # A first guide, which takes it that less load in a step is no harder to serve: beyond its
        # firm limit, a day curtails at least that excess in one step.
        self._tangents = [
            [(-probe.hours.min() * firm.mw, probe.hours.min())] if firm.mw < np.inf else []
            for probe, firm in zip(probes, self._firm, strict=True)
        ]

    def largest(self, allowance: float) -> Limit:
        """The largest load that loses no more than this share of its energy."""
        firm = min(self._firm, key=lambda limit: limit.mw)
        if allowance == 0 or firm.mw == np.inf:
            return firm
        budget = allowance * self._hours
        limit = firm
        for _ in range(_MOST_STEPS):
            mw = self._root(budget, firm.mw)
            lost = 0.0
            steepest = 0.0
            if mw <= firm.mw + 1e-6:
                return firm
            for day, probe in enumerate(self._probes):
                if self._firm[day].mw < mw:
                    found = probe.least_curtailed(self._place, mw)
                    mwh = found.curtailed_mwh
                    slope = found.slope
                    self._tangents[day].append((mwh - slope * mw, slope))
                    lost += mwh
                    if slope > steepest:
                        steepest = slope
                        limit = found.limit
            if lost <= budget * mw * (1 + 1e-5) + 1e-6 * self._hours:
                return limit
        raise NoPlanError("The search for the headroom with curtailment did not settle.")

    def _root(self, budget: float, least_mw: float) -> float:
        """The largest size at which the tangents lose no more than `budget` MWh for each MW."""
        lines = np.zeros((len(self._tangents), max(map(len, self._tangents)) + 1, 2))
        for day, tangents in enumerate(self._tangents):
            lines[day, : len(tangents)] = np.reshape(tangents, (-1, 2))
        mw = _ENDLESS_MW
        days = np.arange(len(lines))
        while mw > least_mw:
            constant, slope = lines[days, (lines @ [1.0, mw]).argmax(axis=1)].sum(axis=0)
            if slope <= budget or (lower := -constant / (slope - budget)) >= mw * (1 - 1e-12):
                break
            mw = lower
        return max(mw, least_mw)
