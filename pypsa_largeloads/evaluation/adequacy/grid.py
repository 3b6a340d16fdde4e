"""What the network adds to a day's shortage, by the day engine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_largeloads.evaluation.adequacy.operating import EmergencyPlan
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.labels import FLOW, SHORT, ColumnRoles, Names
from pypsa_largeloads.evaluation.reading import read_day
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.inputs.outages import reservoirs
from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.days.basis import Basis
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.days.simplex import Simplex, Solved
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built, positions

# The kind of a column that an outage of its site scales.
_SITE = FLOW + 100
# Only shortage has a cost, in the size that the engine likes. The price of each sector, and the
# use of a yearly budget, count this much less: enough to settle ties.
_SHORT_COST = 1024.0
_TIE = 1e-3
# The engine may leave its nudges in the costs, which are far smaller than that.
_SLACK = 1e-4


@dataclass(frozen=True)
class Pocket:
    """Why a step is short: weights @ (demand - supply), by bus, exceeds what branches bring."""

    step: int
    """Within its day."""
    weights: np.ndarray
    import_mw: float
    branches: np.ndarray
    """By branch, what a MW more of its rating would add to `import_mw`."""


@dataclass(frozen=True)
class Relief:
    """What a MW more would take off one day's mean shortage."""

    prices: np.ndarray
    """Of supply, by step and bus."""
    branches: np.ndarray
    """Of each branch's rating."""


@dataclass(frozen=True)
class Addition:
    """A day's shortage beyond that of the same day without the network."""

    mw: np.ndarray
    """By sector and step."""
    usage: np.ndarray
    """Of each yearly limit."""
    pocket: Pocket | None = None
    relief: Relief | None = None


Bases = tuple[Basis | None, Basis | None]
"""Where a day's solves start, with the network and without."""


class Grid(Year):
    """The days of a year, each dispatched for the least shortage. It keeps no state."""

    def __init__(self, fixed: EmergencyPlan, year: int, days: Days, system: System) -> None:
        self._sites = system.sites.index
        super().__init__(fixed, year, days)
        self.count = len(self._split.days)
        self.steps = len(self._hours[0])
        self.branches = pd.Index(
            self.names.branches["component"] + ":" + self.names.branches["name"]
        )
        buses = pd.Index(self.names.buses["bus"])
        self._buses = buses.get_indexer(system.buses.index)
        self._of_sector = 1.0 * (
            system.buses["sector"].to_numpy() == np.arange(len(system.sectors))[:, None]
        )
        self._fuel = ~self.names.buses["counted"].to_numpy() & ~buses.isin(self._reservoirs)
        self._solvers: dict[tuple[int, bool], Simplex] = {}

    def _read_roles(self, n: pypsa.Network, built: Built) -> tuple[ColumnRoles, np.ndarray, Names]:
        roles, balances, names = super()._read_roles(n, built)
        self._reservoirs = [reservoir.bus for reservoir in reservoirs(n)]
        column_of = positions(built.column_labels)
        for component in ("Generator", "StorageUnit", "Link", "Process"):
            own = assets.own(n, component).index
            site = self._sites.get_indexer(assets.keys(component, own))
            for variable in assets.SIZED[component][1][:2]:
                at = column_of[rows.labels_of(n.model, f"{component}-{variable}", own[site >= 0])]
                roles.kind[at] = _SITE
                roles.place[at] = site[site >= 0]
        return roles, balances, names

    def __getstate__(self) -> dict[str, Any]:
        """A worker elsewhere needs the days' programs, but neither the plan nor its inputs."""
        dropped: dict[str, Any] = {"fixed": None, "_price_regions": None, "_solvers": {}}
        return vars(self) | dropped | {"days": replace(self.days, series={})}

    def solve(
        self, position: int, up: np.ndarray, screened_mw: np.ndarray | None, start: Bases
    ) -> tuple[Addition, Bases]:
        """The addition with the shares `up` in service, by site and step.

        `screened_mw` is the shortage without the network, if the screen knows it exactly.
        Otherwise the day is solved again on one bus, so that only the network sets the two apart.
        """
        day = self._with_outages(self.day(position), up)
        short, found = self._shortage(position, day, start[0], merged=False)
        bases = (found.basis if found else start[0], start[1])
        usage = day.usage @ found.x if found else np.zeros(day.usage.shape[0])
        total = short.sum(axis=0)
        none = Addition(np.zeros_like(short), usage)
        if total.max() <= SMALLEST_MW:
            return none, bases
        if screened_mw is None:
            alone, merged = self._shortage(position, self._on_one_bus(day), start[1], merged=True)
            screened_mw = alone.sum(axis=0)
            bases = (bases[0], merged.basis if merged else None)
        more = total - screened_mw
        if more @ day.hours <= SMALLEST_MW * day.hours.sum() / 10 + 1e-6 * total @ day.hours:
            return none, bases
        # Storage may put the same shortage in other steps, which is no addition.
        extra = more.clip(min=0.0)
        extra *= (more @ day.hours) / (extra @ day.hours)
        why = self._why(day, found, int(extra.argmax())) if found else (None, None)
        return Addition(short * extra / np.where(total > 0, total, 1.0), usage, *why), bases

    def _with_outages(self, day: DayModel, up: np.ndarray) -> DayModel:
        lp = day.lp
        roles = day.roles
        share = np.ones(len(lp.cost))
        own = roles.kind == _SITE
        share[own] = up[roles.place[own], day.step[own]]
        counted = self.names.buses["counted"].to_numpy()
        short = roles.kind == SHORT
        short[short] = counted[roles.place[short]]
        size = np.where(short, roles.mw * day.hours[day.step] / day.hours.max(), 0.0)
        price = lp.cost[short] / size[short].clip(min=1e-12)
        size[short] *= 1 + _TIE * price / max(price.max(initial=0.0), 1e-12)
        budgeted = np.bincount(day.usage.indices, day.usage.data > 0, len(share)) > 0
        cost = _SHORT_COST * np.where(short, size, _TIE * (budgeted & (lp.low >= 0)))
        return replace(day, lp=replace(lp, cost=cost, low=lp.low * share, high=lp.high * share))

    def _shortage(
        self, position: int, day: DayModel, start: Basis | None, *, merged: bool
    ) -> tuple[np.ndarray, Solved | None]:
        """The shortage by sector and step."""
        family = self._split.days[position].family
        key = (id(family), merged)
        simplex = self._solvers.get(key) if day.block.matrix is family.template.matrix else None
        if simplex is None:
            simplex = self._solvers[key] = day.simplex(day.lp)
        found = simplex.solve(day.lp, start, _SLACK)
        if found is None:
            by_bus = read_day(day, None, np.zeros(day.usage.shape[0])).short_mw.toarray()
        else:
            short = day.roles.kind == SHORT
            mw = (found.x * day.roles.mw)[short].clip(min=0.0) * day.block.unit
            by_bus = np.zeros(day.balances.shape)
            np.add.at(by_bus, (day.step[short], day.roles.place[short]), mw)
        return self._of_sector @ by_bus[:, self._buses].T, found

    def _on_one_bus(self, day: DayModel) -> DayModel:
        """The day as the screen sees it: one electric bus, and no limit on feeders or fuel."""
        lp = day.lp
        height = len(lp.row_low)
        electric = day.balances[:, self.names.buses["electric"].to_numpy()]
        branch = _entries(lp, electric) > 1
        feeder = (_entries(lp, day.balances[:, self._buses]) > 1) & ~branch
        into = np.where(day.block.network_rows, -1, np.arange(height))
        into[abs(lp.matrix) @ ~feeder == 0] = -1
        for own in _rows_of(day.balances[:, ~self._fuel]):
            into[own] = own
        for own in _rows_of(electric):
            into[own] = own[:1]
        kept = np.flatnonzero(into >= 0)
        add = sparse.csr_array((np.ones(len(kept)), (into[kept], kept)), shape=(height, height))
        closed = branch | day.block.flows
        matrix = add @ lp.matrix @ sparse.diags_array(1.0 * ~closed)
        low = np.where(closed, 0.0, lp.low)
        high = np.where(closed, 0.0, np.where(feeder, np.inf, lp.high))
        merged = Lp(
            sparse.csr_array(matrix), add @ lp.row_low, add @ lp.row_high, lp.cost, low, high
        )
        block = replace(day.block, flows=np.zeros_like(closed), outages=OutageLimits())
        return replace(day, lp=merged, block=block)

    def _why(self, day: DayModel, found: Solved, step: int) -> tuple[Pocket, Relief]:
        scale = day.hours.max() / (_SHORT_COST * day.hours.sum())
        duals = scale * found.duals
        worth = duals @ day.lp.matrix
        of_rating = np.abs(worth)
        if outages := found.outage_duals:
            # A limit after an outage presses on the rating of the loaded branch, not the lost one.
            width = len(worth)
            of_rating = np.abs(worth + scale * outages.on_columns(width))
            of_rating += scale * np.abs(outages.on_bounds(width)).sum(axis=0)
        prices = np.append(duals, 0.0)[day.balances[:, self._buses]]
        carries = _entries(day.lp, day.balances[:, self._buses]) > 1
        in_step = carries & (day.step == step)

        def by_branch(columns: np.ndarray) -> np.ndarray:
            flows = columns & (day.roles.kind == FLOW)
            return np.bincount(day.roles.place[flows], of_rating[flows], len(self.branches))

        share = day.hours[step] / day.hours.sum()
        imported = float(worth[in_step] @ found.x[in_step]) * day.block.unit
        pocket = Pocket(step, prices[step] / share, imported / share, by_branch(in_step) / share)
        return pocket, Relief(prices.astype(np.float32), by_branch(carries))


def _entries(lp: Lp, chosen: np.ndarray) -> np.ndarray:
    """In how many of some rows each column has an entry."""
    return np.bincount(lp.matrix[chosen[chosen >= 0]].indices, minlength=len(lp.cost))


def _rows_of(balances: np.ndarray) -> Iterator[np.ndarray]:
    return (step[step >= 0] for step in balances)
