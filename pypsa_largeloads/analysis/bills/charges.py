"""Each sector's bill in one scenario of a solved problem.

    market           marginal prices of energy, reserve and capacity,
                     + the network's cost - the rent that those prices leave on its branches
    cost_of_service  running costs by energy + other plant costs and the network's by peak

The prices are duals of one program. So the price of capacity is only what the prices of energy and
reserve leave unpaid, and no scarcity rent is counted twice.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.model.core import algebra, assets, electricity, ledger, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import placed_orders
from pypsa_largeloads.model.loads.cut_first import sectors_cut_first
from pypsa_largeloads.model.loads.places import feeders
from pypsa_largeloads.model.policy import unserved_limit
from pypsa_largeloads.model.policy.clean_share import CleanShare
from pypsa_largeloads.model.policy.firm_capacity import LOAD
from pypsa_largeloads.model.policy.peak import PeakCapacity, flexible_peak_mw
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.tables.operation import BASE

MARKET, COST_OF_SERVICE = BASES = ("market", "cost_of_service")
PARTS = ["energy_usd", "reserves_usd", "capacity_usd", "network_usd"]
_RUNNING = ("operation", "co2", "spill")
# Customers bear these themselves, and no one sends a bill for them.
_UNBILLED = ("unserved", "flexibility", "reserve_shortfall", unserved_limit.KIND)


@dataclass(frozen=True)
class Existing:
    """The yearly cost of what is built already, beyond the fixed O&M that the study has."""

    plants_usd: float = 0.0
    network_usd: float = 0.0


def charges(problem: Problem, trial: Trial, existing: Existing) -> pd.DataFrame:
    """By scenario, basis, year and sector: the `mwh` that it takes, and the `PARTS` of its bill."""
    books = [_Books(part) for part in trial.parts]
    network = [own.network_usd() + existing.network_usd for own in books]
    bills = {
        (own.name, COST_OF_SERVICE): own.at_cost(usd, existing)
        for own, usd in zip(books, network, strict=True)
    }
    with notices.collect([], show=False):
        for part, usd in zip(_priced(problem, trial).parts, network, strict=True):
            bills[part.model.name, MARKET] = _Books(part).at_market(problem, usd)
    return pd.concat(bills, names=["scenario", "basis"])


def _priced(problem: Problem, trial: Trial) -> Trial:
    """A solution whose duals are prices. Whole units and the standard's floors hide them."""
    standard = problem.standard
    if not (standard and standard.has_cuts) and not len(trial.solution.split.master.integers):
        return trial
    job = replace(problem.draft(problem.job.from_now()), gap=problem.job.gap, checkpoint=None)
    if standard is None:
        return problem.solve(job=job, targets=False)
    with standard.without_floors():
        return problem.solve(job=job, targets=False)


class _Books:
    """One scenario's plan. Amounts are by year, or by year and sector, in USD of their year."""

    def __init__(self, part: ScenarioTrial) -> None:
        self.name = part.model.name
        self._part = part
        self._plan = part.plan()
        self._n = n = part.model.n
        self._horizon = Horizon.of(n)
        self._years = self._horizon.period_index
        self._weights = n.investment_period_weightings["objective"][self._years]
        self._mwh = self._demand("served_mwh").clip(lower=0.0)

    def at_cost(self, network_usd: pd.Series, existing: Existing) -> pd.DataFrame:
        """The plan's costs, shared among the sectors."""
        costs = self._plan.tables["costs"].query("kind not in @_UNBILLED")
        usd = costs.set_index("year")["discounted_usd"]
        is_running = costs["kind"].isin(_RUNNING).to_numpy()
        fixed = self._by_period(usd[~is_running]) + existing.plants_usd + existing.network_usd
        return self._table(
            _shared(self._by_period(usd[is_running]), self._mwh),
            0.0 * self._mwh,
            _shared(fixed - network_usd, self._firm_peak_mw),
            _shared(network_usd, self._peak_mw),
        )

    def at_market(self, problem: Problem, network_usd: pd.Series) -> pd.DataFrame:
        """The sectors' payments at the marginal prices."""
        capacity, rent = self._standard_usd(problem)
        congestion = self._plan.tables["congestion"]
        keys = congestion["component"].astype(str) + ":" + congestion["name"].astype(str)
        is_branch = keys.isin(self._branches)
        rent = rent.add(congestion[is_branch].groupby("year")["rent_usd"].sum(), fill_value=0.0)
        energy = self._demand("energy_usd")
        if clean := CleanShare.on(self._n):
            # The price of energy includes a whole certificate, and load needs only its share.
            spared = np.nan_to_num(1 - settings.by_year(clean.share, self._years))
            energy -= self._mwh.mul(self._price(clean.name) * spared, axis=0)
        return self._table(
            energy,
            self._demand("reserves_usd"),
            capacity + _shared(self._peak_usd(), self._firm_peak_mw),
            _shared(network_usd - rent, self._peak_mw),
        )

    def network_usd(self) -> pd.Series:
        """The terms of the objective that fall on branches."""
        n, m = self._n, self._n.model
        self._part.model.assign_master(self._part.x)
        solved = algebra.solution_by_label(m)
        values = np.zeros_like(solved)
        for name, variable in m.variables.items():
            component = name.partition("-")[0]
            if "snapshot" in variable.dims:
                continue
            for axis in {"asset", "name"}.intersection(variable.dims):
                keys = variable.indexes[axis]
                keys = keys if axis == "asset" else assets.keys(component, keys)
                labels = variable.labels.isel({axis: keys.isin(self._branches)}).to_numpy()
                values[labels] = solved[labels]
        usd = pd.Series(0.0, self._years)
        for _, entry in ledger.entries(m):
            usd += self._by_period(
                algebra.evaluate(entry, values).to_pandas().loc["discounted_usd"]
            )
        # What stands or is placed already is a constant there, which does not say whose it is.
        fleet = Fleet.of(n, self._horizon)
        if fleet.placed.orders["asset"].isin(self._branches).any():
            orders = placed_orders.solved(n, self._horizon, fleet)
            orders = orders[orders["asset"].isin(self._branches)]
            usd += self._by_period(
                placed_orders.discounted_usd(n, self._horizon, orders).sum(axis=1)
            )
        for technology, costs in settings.read(n, "costs").items():
            at = fleet.where(technology=technology, extendable=False)
            mw = fleet.fixed_mw[:, at[fleet.table.index[at].isin(self._branches)]].sum(axis=1)
            usd += (
                settings.by_year(costs["fixed_om"], self._years) * mw if "fixed_om" in costs else 0
            )
        return usd

    def _peak_usd(self) -> pd.Series:
        """The price of the peak requirement, for the MW that plants give toward it."""
        if (rule := PeakCapacity.on(self._n)) is None:
            return pd.Series(0.0, self._years)
        peak = self._plan.tables["peak"].set_index("year").reindex(self._years, fill_value=0.0)
        flexible = (1 + rule.reserve_margin) * self._flexible_mw.sum(axis=1)
        bought = (peak["required_mw"] - peak["shortfall_mw"] - flexible).clip(lower=0.0)
        return self._price(rule.name) * bought

    def _standard_usd(self, problem: Problem) -> tuple[pd.DataFrame, pd.Series]:
        """What each sector pays for the loss-of-load standard, and the branches' part of that.

        Each cut pays its price for all the firm MW in it. A large load pays for the firm MW that it
        takes up, less its flexibility's credit, and the base load for the rest.
        """
        usd = pd.DataFrame(0.0, self._years, self._mwh.columns.union([BASE], sort=False))
        rent = pd.Series(0.0, self._years)
        links = feeders(self._n)
        owners = pd.concat([links["carrier"], links.groupby("bus1")["carrier"].first()])
        owners.index = LOAD + owners.index
        firm = (self._firm_peak_mw / self._peak_mw).fillna(0.0)
        for year, price, mw in problem.standard.prices(self._part) if problem.standard else ():
            paid = mw * price / self._weights[year]
            taken = -paid.groupby(owners).sum().reindex(usd.columns, fill_value=0.0)
            taken = taken * firm.loc[year].reindex(usd.columns, fill_value=0.0)
            taken[BASE] = max(paid.drop(owners.index, errors="ignore").sum() - taken.sum(), 0.0)
            usd.loc[year] += taken
            rent[year] += paid[paid.index.isin(self._branches)].sum()
        return usd[self._mwh.columns], rent

    @cached_property
    def _branches(self) -> pd.Index:
        """The assets that join two electric buses."""
        grid = electricity.buses(self._n)
        keys = []
        for component in (*assets.PASSIVE, "Link"):
            own = assets.own(self._n, component)
            joins = own["bus0"].isin(grid) & own["bus1"].isin(grid)
            keys += list(assets.keys(component, own.index[joins]))
        return pd.Index(keys, dtype=object)

    @cached_property
    def _stated_peak_mw(self) -> pd.DataFrame:
        table = demand_table(self._part.model.inputs)
        peaks = self._wide(table.rename(columns={"source": "sector"}), "peak_mw")
        if (rule := PeakCapacity.on(self._n)) and BASE in peaks:
            rest = settings.by_year(rule.mw, self._years) - peaks.drop(columns=BASE).sum(axis=1)
            peaks[BASE] = rest.clip(lower=0.0).fillna(peaks[BASE])
        return peaks

    @cached_property
    def _waiting(self) -> pd.DataFrame:
        """The rows of `connections` with load that waits."""
        none = pd.DataFrame(columns=["year", "sector", "decision", "mw", "stated_mw"])
        return self._plan.tables.get("connections", none).query("decision == 'deferred'")

    @cached_property
    def _peak_mw(self) -> pd.DataFrame:
        """That of the load that is connected."""
        waits = self._wide(self._waiting, "mw") / self._wide(self._waiting, "stated_mw")
        return self._stated_peak_mw * (1 - waits.fillna(0.0))

    @cached_property
    def _flexible_mw(self) -> pd.DataFrame:
        credited = flexible_peak_mw(self._n, self._wide(self._waiting, "mw"))
        return credited.reindex(columns=self._mwh.columns, fill_value=0.0)

    @cached_property
    def _firm_peak_mw(self) -> pd.DataFrame:
        """The peak that plants are held for. Cut-first load counts only in a peak requirement."""
        mw = (self._stated_peak_mw - self._flexible_mw).clip(0.0, self._peak_mw)
        return mw if PeakCapacity.on(self._n) else mw * ~mw.columns.isin(sectors_cut_first(self._n))

    def _price(self, limit: str) -> pd.Series:
        table = self._plan.tables.get(
            "shadow_prices", pd.DataFrame(columns=["limit", "year", "price"])
        )
        price = table[table["limit"] == limit].set_index("year")["price"]
        return price.reindex(self._years, fill_value=0.0).astype(float)

    def _demand(self, column: str) -> pd.DataFrame:
        return self._plan.electric("demand").pivot(index="year", columns="sector", values=column)

    def _wide(self, table: pd.DataFrame, column: str) -> pd.DataFrame:
        sums = table.groupby(["year", "sector"])[column].sum().astype(float).unstack()
        return sums.reindex_like(self._mwh).fillna(0.0)

    def _by_period(self, discounted_usd: pd.Series) -> pd.Series:
        """The even yearly amount in each period that has the same worth as some years' costs."""
        at = np.searchsorted(self._years, discounted_usd.index, side="right") - 1
        usd = np.bincount(at.clip(min=0), discounted_usd.to_numpy(), len(self._years))
        return pd.Series(usd / self._weights.to_numpy(), self._years)

    def _table(self, *parts: pd.DataFrame) -> pd.DataFrame:
        columns = zip(["mwh", *PARTS], (self._mwh, *parts), strict=True)
        table = pd.DataFrame({name: wide.stack() for name, wide in columns})
        return table.rename_axis(["year", "sector"])


def _shared(usd: pd.Series, weights: pd.DataFrame) -> pd.DataFrame:
    """Each year's amount, in proportion to the sectors' weights."""
    return weights.div(weights.sum(axis=1), axis=0).fillna(0.0).mul(usd, axis=0)
