"""The largest extra flat load that some days can serve, with no more demand going unserved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_largeloads.dispatch.day_model import DayModel, same_matrix
from pypsa_largeloads.dispatch.meters import FLOW, OTHER
from pypsa_largeloads.dispatch.simplex import Solved, WarmSimplex
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.solver.lp import Lp

# A load of this size stands for one that nothing limits.
_ENDLESS_MW = 1e7
# The share of a day's shortage, that rounding may take.
_TOLERANCE = 1e-7
_MOST_STEPS = 100


@dataclass(frozen=True)
class Room:
    """A day that holds its yearly limits as rows, with its least-cost dispatch."""

    day: DayModel
    dispatch: Solved
    steps_per_day: int


@dataclass(frozen=True)
class Limit:
    """A size, and what keeps it from being larger."""

    mw: float
    kind: str
    name: str = ""


class _Probe:
    """A day's program with these further columns and rows:

    sum over the open buses of feed[step, bus] + curtailed[step] = size, in each step;
    unserved energy <= what it was, in each day.
    """

    def __init__(self, room: Room, buses: np.ndarray, like: "_Probe | None") -> None:
        day, lp = room.day, room.day.lp
        self.day, self._buses = day, buses
        (height, width), steps = lp.matrix.shape, len(day.hours)
        at = day.balances[:, buses].ravel()
        feeds = np.arange(len(at))
        self._feeds, self._reaches = width + feeds, at >= 0
        self._curtailed = width + len(at) + np.arange(steps)
        taken = sparse.csr_array((-1.0 * (at >= 0), (at.clip(0), feeds)), (height, len(at)))
        summed = sparse.kron(sparse.eye_array(steps), np.ones((1, len(buses))))
        short = day.short_mwh() / day.hours.mean()
        by_day = (day.step // room.steps_per_day, np.arange(width))
        held = sparse.csr_array((short, by_day))
        matrix = sparse.block_array(
            [
                [lp.matrix, taken, None, None],
                [None, summed, sparse.eye_array(steps), sparse.csr_array(-np.ones((steps, 1)))],
                [held, None, None, None],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        if like and same_matrix(like._lp.matrix, matrix):
            matrix = like._lp.matrix
        most = held @ room.dispatch.x.clip(min=0.0)
        # What it took to force a day that cannot be run is not there to be used further.
        forcing = (np.arange(width) >= (day.forced_from or width)) & (day.meters.kind == OTHER)
        new = np.zeros(matrix.shape[1] - width)
        self._lp: Lp = Lp(
            matrix,
            np.concatenate([lp.row_low, np.zeros(steps), np.full(len(most), -np.inf)]),
            np.concatenate([lp.row_high, np.zeros(steps), most * (1 + _TOLERANCE)]),
            np.zeros(matrix.shape[1]),
            np.append(lp.low, new),
            np.append(np.where(forcing, room.dispatch.x.clip(0), lp.high), new),
        )
        self._start = room.dispatch.basis_for(self._lp)

    def largest(self, solver: WarmSimplex, open_buses: np.ndarray, most_mw: float) -> Solved:
        """The dispatch with the largest firm load, which is raised from zero step by step."""
        cost, high = self._lp.cost.copy(), self._opened(open_buses)
        cost[-1], high[-1] = -1.0, most_mw
        return self._checked(
            solver.solve(replace(self._lp, cost=cost, high=high), self._start, primal=True)
        )

    def least_curtailed(
        self, solver: WarmSimplex, open_buses: np.ndarray, mw: float, start: Any
    ) -> Solved:
        """The dispatch in which a load of this size loses least energy."""
        cost, low, high = self._lp.cost.copy(), self._lp.low.copy(), self._opened(open_buses)
        cost[self._curtailed], high[self._curtailed] = self.day.hours, np.inf
        low[-1] = high[-1] = mw
        lp = replace(self._lp, cost=cost, low=low, high=high)
        return self._checked(solver.solve(lp, start, primal=True))

    def curtailed_mwh(self, found: Solved) -> float:
        """The energy that the load loses in a dispatch."""
        return float(self.day.hours @ found.x[self._curtailed])

    def limit(self, mw: float, found: Solved) -> Limit:
        """Name the branch or yearly limit whose dual is largest. Without one, it is supply."""
        day = self.day
        if mw >= _ENDLESS_MW / 2:
            return Limit(np.inf, "none")
        least = 1e-6 * max(1.0, np.abs(found.duals).max())
        flow = np.flatnonzero(day.meters.kind == FLOW)
        # A branch of size zero is not there.
        flow = flow[day.lp.low[flow] < day.lp.high[flow]]
        worth = np.bincount(day.meters.place[flow], np.abs(found.reduced_costs[flow]), 1)
        yearly = np.abs(found.duals[day.limit_rows])
        if yearly.max(initial=0.0) > least:
            return Limit(mw, "yearly limit", day.names.limits[int(yearly.argmax())])
        if worth.max() > least:
            return Limit(mw, "line", day.names.branches["name"].iloc[int(worth.argmax())])
        return Limit(mw, "supply")

    def _opened(self, open_buses: np.ndarray) -> np.ndarray:
        high = self._lp.high.copy()
        chosen = np.tile(np.isin(self._buses, open_buses), len(self.day.hours))
        high[self._feeds[chosen & self._reaches]] = np.inf
        return high

    def _checked(self, found: Solved | None) -> Solved:
        if found is None:
            raise NoPlanError(f"HiGHS could not find the headroom of day {self.day.number + 1}.")
        return found


def largest_loads(
    rooms: Sequence[Room], places: Sequence[np.ndarray], allowances: Sequence[float]
) -> Iterator[list[Limit]]:
    """For each place, which is some buses that share a load, its limit under each allowance."""
    buses, solver, probes = np.unique(np.concatenate(places)), WarmSimplex(), list[_Probe]()
    for room in rooms:
        probes.append(_Probe(room, buses, probes[-1] if probes else None))
    for place in places:
        search = _Search(probes, solver, place, firm_only=not any(allowances))
        yield [search.largest(allowance) for allowance in allowances]


class _Search:
    """One place's limits.

    The energy that a day curtails is convex in the load's size, and zero up to the day's firm
    limit. Each solve gives a tangent; the size at which the tangents use up the allowance is never
    too small, and becomes exact after a few solves.
    """

    def __init__(
        self, probes: Sequence[_Probe], solver: WarmSimplex, place: np.ndarray, firm_only: bool
    ) -> None:
        self._probes, self._solver, self._place = probes, solver, place
        self._firm, self._bases, most_mw = list[Limit](), list[Any](), _ENDLESS_MW
        for probe in probes:
            found = probe.largest(solver, place, most_mw)
            self._firm.append(probe.limit(max(found.x[-1], 0.0), found))
            self._bases.append(found.basis)
            if firm_only:
                # A day need only show that it is not the tightest.
                most_mw = min(most_mw, self._firm[-1].mw + 1.0)
        self._hours = sum(probe.day.hours.sum() for probe in probes)
        # A first guide, which takes it that less load in a step is no harder to serve: beyond its
        # firm limit, a day curtails at least that excess in one step.
        self._tangents = [
            [(-probe.day.hours.min() * firm.mw, probe.day.hours.min())] if firm.mw < np.inf else []
            for probe, firm in zip(probes, self._firm, strict=True)
        ]

    def largest(self, allowance: float) -> Limit:
        """The largest load that loses no more than this share of its energy."""
        firm = min(self._firm, key=lambda limit: limit.mw)
        if allowance == 0 or firm.mw == np.inf:
            return firm
        budget, limit = allowance * self._hours, firm
        for _ in range(_MOST_STEPS):
            mw, lost, steepest = self._root(budget, firm.mw), 0.0, 0.0
            if mw <= firm.mw + 1e-6:
                return firm
            for day, probe in enumerate(self._probes):
                if self._firm[day].mw < mw:
                    found = probe.least_curtailed(self._solver, self._place, mw, self._bases[day])
                    self._bases[day] = found.basis
                    mwh, slope = probe.curtailed_mwh(found), found.reduced_costs[-1]
                    self._tangents[day].append((mwh - slope * mw, slope))
                    lost += mwh
                    if slope > steepest:
                        steepest, limit = slope, probe.limit(mw, found)
            if lost <= budget * mw * (1 + 1e-5) + 1e-6 * self._hours:
                return limit
        raise NoPlanError("The search for the headroom with curtailment did not settle.")

    def _root(self, budget: float, least_mw: float) -> float:
        """The largest size at which the tangents lose no more than `budget` MWh for each MW."""
        lines = np.zeros((len(self._tangents), max(map(len, self._tangents)) + 1, 2))
        for day, tangents in enumerate(self._tangents):
            lines[day, : len(tangents)] = np.reshape(tangents, (-1, 2))
        mw, days = _ENDLESS_MW, np.arange(len(lines))
        while mw > least_mw:
            constant, slope = lines[days, (lines @ [1.0, mw]).argmax(axis=1)].sum(axis=0)
            if slope <= budget or (lower := -constant / (slope - budget)) >= mw * (1 - 1e-12):
                break
            mw = lower
        return max(mw, least_mw)
