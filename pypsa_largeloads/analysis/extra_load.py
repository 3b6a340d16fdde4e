"""A day's program with an extra flat load, which may leave no more demand or reserve missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation import labels
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.labels import EXTRA, FLOW, NO_RESERVE, OTHER, SHORT
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.grid.security import outage_names
from pypsa_largeloads.model.loads.connected import EXTRA_LOAD
from pypsa_largeloads.model.loads.pockets import Pockets, cut_off_by
from pypsa_largeloads.model.operation.reserves import SHORTFALL
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built, positions
from pypsa_largeloads.solver.sharing import shared

# A load of this size stands for one that nothing limits.
ENDLESS_MW = 1e7
# The share of a day's shortage, or of its part of a yearly limit, that rounding may take.
TOLERANCE = 1e-7
# The day engine works with a highest cost of this size.
_COST = 1024.0


class PlanWithExtraLoad(FixedPlan):
    """A fixed plan whose rules on demand, such as the reserve, also count an extra load."""

    def network(self, years: Sequence[int], days: Days) -> pypsa.Network:
        n = super().network(years, days)
        settings.write(n, EXTRA_LOAD, {"applies": True})
        return n


def roles_with_extra_load(
    n: pypsa.Network, built: Built
) -> tuple[labels.ColumnRoles, np.ndarray, labels.Names]:
    """`read_roles`, with the columns of that load and of missing reserve."""
    roles, balances, names = labels.read_roles(n, built)
    for kind, variable in ((EXTRA, EXTRA_LOAD), (NO_RESERVE, SHORTFALL)):
        if variable in built.model.variables:
            at = positions(built.column_labels)[built.model[variable].labels.to_numpy()]
            roles.kind[at] = kind
    return roles, balances, names


@dataclass(frozen=True)
class Limit:
    """A size, and what keeps it from being larger."""

    mw: float
    kind: str
    name: str = ""


class Probe:
    """A day's program with these further columns and rows, of which `size` is the last column:

    sum over the open buses of feed[step, bus] + curtailed[step] = size, in each step;
    feed[step, bus] <= what the bus's pockets have to spare;
    the extra load in the rules on demand + curtailed[step] = size, in each step;
    missing reserve <= the least that is missing without the load, in each step;
    unserved energy <= what it was, in each day;
    usage <= the day's share, of each yearly limit.
    """

    def __init__(
        self,
        day: DayModel,
        dispatch: Reading,
        allowed: np.ndarray,
        buses: np.ndarray,
        steps_per_day: int,
        pockets: Pockets | None,
        first_step: int,
    ) -> None:
        """`dispatch` is the day's without the load, and `first_step` its place in `pockets`."""
        self._forcing = dispatch.forcing
        self._steps_per_day = steps_per_day
        day = self._as_run(day)
        (height, width) = day.lp.matrix.shape
        steps = len(day.hours)
        at = day.balances[:, buses].ravel()
        feeds = np.arange(len(at))
        self.buses = buses
        self.hours = day.hours
        self.pockets = pockets
        self.steps = first_step + np.arange(steps)
        self.feeds = slice(width, width + len(at))
        self.curtailed = slice(width + len(at), -1)
        self.no_reserve = np.flatnonzero(day.roles.kind == NO_RESERVE)
        self.most_missing = day.lp.high[self.no_reserve]
        self._reaches = at >= 0
        self._most_fed = pockets.hosting_mw(self.steps, buses).ravel() if pockets else np.inf
        taken = sparse.csr_array((-1.0 * (at >= 0), (at.clip(0), feeds)), (height, len(at)))
        summed = sparse.kron(sparse.eye_array(steps), np.ones((1, len(buses))))
        held = sparse.csr_array((_shortage(day), (day.step // steps_per_day, np.arange(width))))
        largest = abs(day.usage).max(axis=1).toarray()
        largest[largest == 0] = 1.0
        extra = np.flatnonzero(day.roles.kind == EXTRA)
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
        self._matrix = shared(matrix)
        short_mwh = np.bincount(np.arange(steps) // steps_per_day, dispatch.short_mwh)
        most = np.append(short_mwh / (day.hours.mean() * day.block.unit), allowed / largest)
        self._most = most + TOLERANCE * np.abs(most)

    def _as_run(self, day: DayModel) -> DayModel:
        return day if self._forcing is None else day.forced()

    def is_open(self, place: np.ndarray) -> np.ndarray:
        """Which feeds lead to the buses of a place."""
        return np.tile(np.isin(self.buses, place), len(self.hours)) & self._reaches

    def program(self, day: DayModel, place: np.ndarray) -> DayModel:
        """The program with a place's feeds open, and as yet no cost, load or curtailment."""
        day = self._as_run(day)
        lp = day.lp
        new = np.zeros(self._matrix.shape[1] - len(lp.cost))
        # No column can be short by more than its whole day, which settles most at once.
        shortage = _shortage(day)
        high = lp.high.copy()
        at = np.flatnonzero(shortage)
        of_day = self._most[day.step[at] // self._steps_per_day]
        high[at] = np.clip(of_day / shortage[at], lp.low[at], high[at])
        if self._forcing is not None:
            # What it took to force a day that cannot be run is not there to be used further.
            added = slice(day.forced_from, None)
            other = day.roles.kind[added] == OTHER
            high[added] = np.where(other, self._forcing.toarray().ravel(), high[added])
        high[np.flatnonzero(day.roles.kind == EXTRA)] = np.inf
        high[self.no_reserve] = self.most_missing
        high = np.append(high, new)
        high[self.feeds] = np.where(self.is_open(place), self._most_fed / day.block.unit, 0.0)
        equal = np.zeros(self._equalities)
        row_low = np.concatenate([lp.row_low, equal, np.full(len(self._most), -np.inf)])
        row_high = np.concatenate([lp.row_high, equal, self._most])
        low = np.append(lp.low, new)
        return replace(day, lp=Lp(self._matrix, row_low, row_high, np.zeros(len(low)), low, high))


@dataclass(frozen=True)
class LeastMissingReserve:
    """The change that asks how little reserve a day need miss, without any extra load."""

    probe: Probe

    def pose(self, day: DayModel) -> DayModel:
        day = self.probe.program(day, np.arange(0))
        day.lp.cost[self.probe.no_reserve] = _COST
        return day

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> np.ndarray:
        return _optimum(day, solved).x[self.probe.no_reserve].clip(min=0.0)


@dataclass(frozen=True)
class Answer:
    limit: Limit
    curtailed_mwh: float
    slope: float
    """The MWh more that one MW more would lose."""


@dataclass(frozen=True)
class ExtraLoad:
    """The change that adds a flat load, which the buses of a place share."""

    probe: Probe
    place: np.ndarray
    mw: float
    is_firm: bool
    """If so, maximise the size up to `mw`. Otherwise minimise what a load of `mw` is curtailed."""

    def pose(self, day: DayModel) -> DayModel:
        day = self.probe.program(day, self.place)
        lp = day.lp
        lp.high[-1] = self.mw / day.block.unit
        if self.is_firm:
            lp.cost[-1] = -_COST
        else:
            lp.cost[self.probe.curtailed] = _COST * day.hours / day.hours.max()
            lp.high[self.probe.curtailed] = np.inf
            lp.low[-1] = lp.high[-1]
        return day

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> Answer:
        solved = _optimum(day, solved)
        unit = day.block.unit
        reduced = (posed.lp.cost - solved.duals @ posed.lp.matrix) / _COST
        limit = self._limit(posed, max(solved.x[-1] * unit, 0.0), solved, reduced)
        curtailed = float(day.hours @ solved.x[self.probe.curtailed] * unit)
        return Answer(limit, curtailed, reduced[-1] * day.hours.max())

    def _limit(self, day: DayModel, mw: float, solved: Solved, reduced: np.ndarray) -> Limit:
        """Name the yearly limit, branch or outage whose dual is largest. Else it is supply."""
        if mw >= ENDLESS_MW / 2:
            return Limit(np.inf, "none")
        probe = self.probe
        duals = solved.duals / _COST
        outages = solved.outage_duals
        if outages:
            reduced = reduced - outages.on_columns(len(reduced)) / _COST
        least = 1e-6 * max(1.0, np.abs(duals).max())
        pressed = -reduced[probe.feeds] * probe.is_open(self.place)
        if (pockets := probe.pockets) and pressed.max() > least:
            step, bus = divmod(int(pressed.argmax()), len(probe.buses))
            name = pockets.buses.columns[probe.buses[bus]]
            outage = pockets.tightest(probe.steps[[step]], name)[1]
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
            pair = [
                day.roles.place[flows] for flows in (outages.rows.monitored, outages.rows.failing)
            ]
            by_pair = pd.Series(np.abs(outages.values) / _COST).groupby(pair).sum()
            if by_pair.max() > max(least, worth.max()):
                loaded, lost = by_pair.idxmax()
                outage = outage_names(day.names.branches).iloc[lost]
                return Limit(mw, "outage", f"{names.iloc[loaded]} after the loss of {outage}")
        if worth.max() > least:
            return Limit(mw, "line", names.iloc[int(worth.argmax())])
        return Limit(mw, "supply")


def _optimum(day: DayModel, solved: Solved | None) -> Solved:
    if solved is None:
        raise NoPlanError(f"HiGHS could not find the headroom of day {day.number + 1}.")
    return solved


def _shortage(day: DayModel) -> np.ndarray:
    """The unserved energy that a unit of each column stands for, in steps of mean length."""
    return (day.roles.kind == SHORT) * day.roles.mw * day.hours[day.step] / day.hours.mean()
