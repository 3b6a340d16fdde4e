"""A day's least shortage with some units out: on the network, and on one bus.

Their difference is what the network adds. The duals of the first say which pocket is short.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import Outages, shares_up
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.labels import FLOW, SHORT, SITE, ColumnRoles, Names, read_roles
from pypsa_largeloads.evaluation.reading import read_day
from pypsa_largeloads.inputs.outages import reservoirs
from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.days.outage_limits import OutageLimits
from pypsa_largeloads.solver.days.solved import Solved
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.matrices import Built, positions

# Only shortage has a cost, in the size that the engine likes. The price of each sector, and the
# use of a yearly budget, count this much less: enough to settle ties.
_SHORT_COST = 1024.0
_TIE = 1e-3
# Load that is cut first counts for this share of other load: more than a tie, and so little that
# it is cut even where only a small part of the relief gets through the lines.
_CUT_FIRST = 5e-3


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


@dataclass(frozen=True)
class Shortage:
    """A day's least shortage on the network."""

    mw: np.ndarray
    """By sector and step."""
    cut_first: np.ndarray
    """By sector."""
    hours: np.ndarray
    usage: np.ndarray
    duals: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """If it is short, by step: the prices by bus, the worth of the imports, and that of a MW of
    each branch's rating. All are in MW of the day's mean shortage."""

    @property
    def is_short(self) -> bool:
        """Whether any step lacks more than rounding."""
        return bool(self.mw.sum(axis=0).max() > SMALLEST_MW)

    def beyond(self, one_bus_mw: np.ndarray | None) -> Addition:
        """What the network adds to the shortage on one bus, which a day that `is_short` needs."""
        nothing = Addition(np.zeros_like(self.mw), self.usage)
        if one_bus_mw is None or not self.is_short:
            return nothing
        hours = self.hours
        extra = self._extra_mw(~self.cut_first, one_bus_mw[0])
        added = Addition(extra + self._extra_mw(self.cut_first, one_bus_mw[1]), self.usage)
        if self.duals is None or not extra.any():
            return added
        prices, imports, ratings = self.duals
        step = int(extra.sum(axis=0).argmax())
        share = hours[step] / hours.sum()
        pocket = Pocket(step, prices[step] / share, imports[step] / share, ratings[step] / share)
        return replace(
            added, pocket=pocket, relief=Relief(prices.astype(np.float32), ratings.sum(axis=0))
        )

    def _extra_mw(self, sectors: np.ndarray, one_bus_mw: np.ndarray) -> np.ndarray:
        """By sector and step, what some sectors lack beyond their shortage on one bus."""
        hours = self.hours
        mw = self.mw * sectors[:, None]
        total = mw.sum(axis=0)
        more = total - one_bus_mw
        if more @ hours <= SMALLEST_MW * hours.sum() / 10 + 1e-6 * total @ hours:
            return np.zeros_like(mw)
        # Storage may put the same shortage in other steps, which is no addition.
        extra = more.clip(min=0.0)
        extra *= (more @ hours) / (extra @ hours)
        return mw * extra / np.where(total > 0, total, 1.0)


def roles_with_sites(
    sites: pd.Index, n: pypsa.Network, built: Built
) -> tuple[ColumnRoles, np.ndarray, Names]:
    """`read_roles`, with the columns that an outage of each site scales, and the `fuel` buses."""
    roles, balances, names = read_roles(n, built)
    column_of = positions(built.column_labels)
    for component in ("Generator", "StorageUnit", "Link", "Process"):
        members = assets.own(n, component).index
        site = sites.get_indexer(assets.keys(component, members))
        for variable in assets.SIZED[component][1][:2]:
            at = column_of[rows.labels_of(n.model, f"{component}-{variable}", members[site >= 0])]
            roles.kind[at] = SITE
            roles.place[at] = site[site >= 0]
    stores_power = names.buses["bus"].isin([reservoir.bus for reservoir in reservoirs(n)])
    buses = names.buses.assign(fuel=~names.buses["counted"] & ~stores_power)
    return roles, balances, replace(names, buses=buses)


@dataclass(frozen=True)
class Grid:
    """Where a system's sites, buses and sectors lie among those of a day's program."""

    branches: pd.Index
    """As "Component:name"."""
    sites: np.ndarray
    buses: np.ndarray
    of_sector: np.ndarray
    """1 where a bus is a sector's, by sector and bus."""
    cut_first: np.ndarray
    """By sector."""

    @classmethod
    def of(cls, names: Names, system: System) -> "Grid":
        """The grid of a system whose days have these names."""
        sectors = np.arange(len(system.sectors))[:, None]
        return cls(
            branches=pd.Index(names.branches["component"] + ":" + names.branches["name"]),
            sites=np.arange(len(system.sites)),
            buses=pd.Index(names.buses["bus"]).get_indexer(system.buses.index),
            of_sector=1.0 * (system.buses["sector"].to_numpy() == sectors),
            cut_first=system.cut_first,
        )


@dataclass(frozen=True)
class OnNetwork:
    """The change that asks for a day's least shortage. The outages count its steps from 0."""

    grid: Grid
    outages: Outages

    def pose(self, day: DayModel) -> DayModel:
        """min unserved energy, with each site's bounds times its share in service."""
        lp = day.lp
        roles = day.roles
        up = shares_up(self.outages, self.grid.sites, 0, len(day.hours))
        share = np.ones(len(lp.cost))
        can_fail = roles.kind == SITE
        share[can_fail] = up[roles.place[can_fail], day.step[can_fail]]
        counted = day.names.buses["counted"].to_numpy()
        short = roles.kind == SHORT
        short[short] = counted[roles.place[short]]
        size = np.where(short, roles.mw * day.hours[day.step] / day.hours.max(), 0.0)
        price = lp.cost[short] / size[short].clip(min=1e-12)
        size[short] *= 1 + _TIE * price / max(price.max(initial=0.0), 1e-12)
        first = self.grid.buses[self.grid.of_sector[self.grid.cut_first].any(axis=0)]
        size[short & np.isin(roles.place, first)] *= _CUT_FIRST
        budgeted = np.bincount(day.usage.indices, day.usage.data > 0, len(share)) > 0
        cost = _SHORT_COST * np.where(short, size, _TIE * (budgeted & (lp.low >= 0)))
        return replace(day, lp=replace(lp, cost=cost, low=lp.low * share, high=lp.high * share))

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> Shortage:
        """The shortage, with its duals if there is any."""
        mw = _short_mw(self.grid, posed, solved)
        if solved is None:
            return Shortage(mw, self.grid.cut_first, day.hours, np.zeros(day.usage.shape[0]))
        shortage = Shortage(mw, self.grid.cut_first, day.hours, day.usage @ solved.x)
        return (
            replace(shortage, duals=self._duals(posed, solved)) if shortage.is_short else shortage
        )

    def _duals(self, day: DayModel, solved: Solved) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scale = day.hours.max() / (_SHORT_COST * day.hours.sum())
        duals = scale * solved.duals
        worth = duals @ day.lp.matrix
        of_rating = np.abs(worth)
        if outages := solved.outage_duals:
            # A limit after an outage presses on the rating of the loaded branch, not the lost one.
            width = len(worth)
            of_rating = np.abs(worth + scale * outages.on_columns(width))
            of_rating += scale * np.abs(outages.on_bounds(width)).sum(axis=0)
        balances = day.balances[:, self.grid.buses]
        carries = _entries(day.lp, balances) > 1
        imports = np.bincount(day.step, carries * worth * solved.x, len(day.hours)) * day.block.unit
        flows = carries & (day.roles.kind == FLOW)
        ratings = np.zeros((len(day.hours), len(self.grid.branches)))
        np.add.at(ratings, (day.step[flows], day.roles.place[flows]), of_rating[flows])
        return np.append(duals, 0.0)[balances], imports, ratings


@dataclass(frozen=True)
class OnOneBus:
    """The same as the screen sees it: one electric bus, and no limit on feeders or fuel."""

    grid: Grid
    outages: Outages

    def pose(self, day: DayModel) -> DayModel:
        """The electric balances of each step are added up, and the branches closed."""
        day = OnNetwork(self.grid, self.outages).pose(day)
        lp = day.lp
        buses = day.names.buses
        height = len(lp.row_low)
        electric = day.balances[:, buses["electric"].to_numpy()]
        branch = _entries(lp, electric) > 1
        feeder = (_entries(lp, day.balances[:, self.grid.buses]) > 1) & ~branch
        into = np.where(day.block.network_rows, -1, np.arange(height))
        into[abs(lp.matrix) @ ~feeder == 0] = -1
        for balances in _by_step(day.balances[:, ~buses["fuel"].to_numpy()]):
            into[balances] = balances
        for balances in _by_step(electric):
            into[balances] = balances[:1]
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

    def read(self, day: DayModel, posed: DayModel, solved: Solved | None) -> np.ndarray:
        """The MW short by step, in two rows: of firm load, and of load that is cut first."""
        first = self.grid.cut_first
        return np.array([~first, first]) @ _short_mw(self.grid, posed, solved)


def _short_mw(grid: Grid, day: DayModel, solved: Solved | None) -> np.ndarray:
    """By sector and step. A day that has no solution is forced."""
    if solved is None:
        by_bus = read_day(day, None, np.zeros(day.usage.shape[0])).short_mw.toarray()
    else:
        short = day.roles.kind == SHORT
        mw = (solved.x * day.roles.mw)[short].clip(min=0.0) * day.block.unit
        by_bus = np.zeros(day.balances.shape)
        np.add.at(by_bus, (day.step[short], day.roles.place[short]), mw)
    return grid.of_sector @ by_bus[:, grid.buses].T


def _entries(lp: Lp, chosen: np.ndarray) -> np.ndarray:
    """In how many of some rows each column has an entry."""
    return np.bincount(lp.matrix[chosen[chosen >= 0]].indices, minlength=len(lp.cost))


def _by_step(balances: np.ndarray) -> Iterator[np.ndarray]:
    return (step[step >= 0] for step in balances)
