"""What keeps a request from more MW, read from the prices of the solve that served the most."""

import contextlib
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.connections.baseline import by_scenario
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.analysis.connections.transfers import Transfers
from pypsa_largeloads.evaluation.labels import balance_rows
from pypsa_largeloads.model.core import assets, electricity, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.loads.places import flexible_name, hub_name
from pypsa_largeloads.model.loads.pockets import Pockets, cut_off_by
from pypsa_largeloads.planning.trial import ScenarioTrial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.matrices import positions
from pypsa_largeloads.solver.workers.executor import day_workers

COLUMNS = ["year", "request", "kind", "name", "remark"]
Limit = tuple[str, str, str]
"""Its kind, its name and a remark."""
# A limit counts if it accounts for this share of the price of waiting.
_FELT = 0.01
# A yearly limit is the cause if a tonne or a MWh of it is worth this much.
_DEAR_USD = 1000.0
_YEARLY = {"co2_cap": "the CO2 cap", "clean_share": "the clean share"}


class ShadowPrices:
    """Splits what one more MW would cost in a scenario into supply, congestion and the standards.

    Supply is the lowest price in the grid, so a line is the cause only if there is power to spare
    somewhere.
    """

    def __init__(
        self, part: ScenarioTrial, pockets: Pockets | None, private: Collection[str]
    ) -> None:
        """`private` are the technologies that only one project can order, which no limit names."""
        self._private = list(private)
        self._part = part
        self._pockets = pockets
        self._n, self._built = part.model.n, part.model.built
        self._least_usd = _FELT * part.model.inputs.study.queue.max_usd_per_mw_year
        self._transfers: dict[int, Transfers] = {}
        found, workers = part.solution, part.job.workers
        self._horizon = Horizon.of(self._n)
        fleet = Fleet.of(self._n, self._horizon)
        self._fleet = fleet.table
        self._placed = fleet.placed.orders.join(fleet.table["technology"], on="asset")
        y = found.master_duals()
        with contextlib.closing(day_workers(found.split.parametrics, workers)) as threads:
            for number, _, duals in found.days(range(len(found.split.days)), threads):
                y[found.split.days[number].rows] += duals
        # Limits after an outage that were added since this solve have no price in it.
        height = len(self._built.row_labels)
        solved = min(height, len(part.own_split.lp.row_low))
        self._y = np.pad(np.nan_to_num(y[:solved]), (0, height - solved + 1))
        of_checks = slice(part.first_check_row, None)
        duals = np.nan_to_num(y[found.split.master_rows[of_checks]])
        self._for_adequacy = np.abs(duals @ found.split.master.matrix[of_checks])
        self._prices = pd.DataFrame(
            self._y[balance_rows(self._n, self._built)], columns=self._n.buses.index
        )
        network = self._built.times(self._n).network_rows
        self._pressure = np.append(np.abs(self._y[network] @ self._built.lp.matrix[network]), 0.0)

    def usd(self, year: int, sector: str, hub: str) -> float:
        """What one more MW in a region would cost, weighted by the scenario's probability."""
        energy = self._prices.loc[self._steps(year), hub].sum()
        standards = self._dual("peak_capacity", year) + self._adequacy_usd(year, sector, hub)
        return self._part.model.scenario.probability * (energy + standards)

    def limits(self, year: int, sector: str, hub: str, buses: list[str]) -> list[Limit | None]:
        """The limit at a region's cheapest bus, and at its dearest."""
        if year not in self._transfers:
            self._transfers[year] = Transfers(self._n, year)
        usd = self._prices.loc[self._steps(year), buses].sum()
        ends = dict.fromkeys([str(usd.idxmin()), str(usd.idxmax())])
        found = [self._at(year, sector, hub, bus, self._transfers[year]) for bus in ends]
        if not (name := self._part.model.name):
            return found
        where = f"in the scenario {name}"
        return [own and (*own[:2], "; ".join(filter(None, [own[2], where]))) for own in found]

    def _adequacy_usd(self, year: int, sector: str, hub: str) -> float:
        """The price of the cuts of the loss-of-load standard, for a MW of a region."""
        label = self._built.model[f"deferred_mw:{sector}"].labels.sel(year=year, region=hub)
        (column,) = self._part.model.master_positions(np.atleast_1d(label))
        return float(self._for_adequacy[column])

    def _steps(self, year: int) -> np.ndarray:
        return self._horizon.periods[self._horizon.period_of] == year

    def _at(self, year: int, sector: str, hub: str, bus: str, transfers: Transfers) -> Limit | None:
        steps = self._steps(year)
        prices = self._prices[steps]
        grid = prices[transfers.buses[transfers.island == transfers.island[bus]]]
        supply = grid.min(axis=1).clip(lower=0.0).sum()
        usd = {
            "supply": supply,
            "line": prices[bus].sum() - supply,
            "peak requirement": self._dual("peak_capacity", year),
            "adequacy standard": self._adequacy_usd(year, sector, hub),
            "bus limit": prices[hub].sum() - prices[bus].sum() - self._split_usd(hub, bus, steps),
        }
        if max(price for kind, price in usd.items() if kind != "bus limit") > self._least_usd:
            del usd["bus limit"]
        kind = max(usd, key=usd.__getitem__)
        if not usd[kind] > self._least_usd:
            return None
        if kind == "bus limit":
            return self._at_connection(hub, bus, steps)
        if kind == "line" and len(transfers.branches):
            flows = transfers.flows(pd.Series({grid.sum().idxmin(): 1.0}), [bus])
            key = (self._worth(transfers.branches, steps) * flows.abs()).idxmax()
            name = self._fleet.at[key, "name"]
            links = upgrades.of(self._n)
            raising = [link for link in links.index if links.at[link, upgrades.RAISES] == name]
            ways = self._fleet.loc[[key, *assets.keys("Link", raising)]]
            can_grow = (ways["site"] | ways["extendable"]).any()
            return kind, name, self._lead_time(ways, year) if can_grow else "it cannot be upgraded"
        for name, words in _YEARLY.items():
            if kind == "supply" and self._dual(name, year) > _DEAR_USD:
                return "yearly limit", words, ""
        plants = self._fleet[electricity.ratings(self._n)["plant"]]
        return kind, "", self._lead_time(plants[~plants["technology"].isin(self._private)], year)

    def _split_usd(self, hub: str, bus: str, steps: np.ndarray) -> float:
        """The part of a region's price that only keeps its flow from a bus to the chosen split."""
        feeders = assets.with_role(self._n, "Link", "large_load")
        own = feeders[(feeders["bus1"] == hub) & (feeders["bus0"] == bus)]
        name = f"large_load_fixed_split:{own['carrier'].iloc[0]}"
        constraints = self._built.model.constraints
        if name not in constraints:
            return 0.0
        labels = constraints[name].labels.transpose("snapshot", "place")
        at = labels.to_numpy()[steps][:, labels.indexes["place"].isin(own.index)]
        return float(np.abs(self._y[positions(self._built.row_labels)[at]]).sum())

    def _at_connection(self, hub: str, bus: str, steps: np.ndarray) -> Limit:
        """What keeps power that the bus has from the region: a pocket, or else its bus limit."""
        feeders = assets.with_role(self._n, "Link", "large_load")
        if self._pockets is not None:
            mw, outage = self._pockets.tightest(steps, bus)
            if mw < feeders["p_nom"][feeders["bus1"] == hub].max():
                return "outage", cut_off_by(outage), ""
        return "bus limit", "", ""

    def _dual(self, name: str, year: int) -> float:
        constraints = self._built.model.constraints
        if name not in constraints:
            return 0.0
        labels = constraints[name].labels.sel(year=year).to_numpy()
        return float(np.abs(self._y[positions(self._built.row_labels)[labels]]).sum())

    def _worth(self, branches: pd.Index, steps: np.ndarray) -> pd.Series:
        """What one more MW of each branch would be worth in these snapshots."""
        column_of = positions(self._built.column_labels)
        worth = pd.Series(0.0, branches)
        for component, own in self._fleet.loc[branches].groupby("component"):
            variable = f"{component}-{assets.SIZED[component][1][0]}"
            labels = rows.labels_of(self._built.model, variable, own["name"])[steps]
            worth[own.index] = self._pressure[column_of[labels]].sum(axis=0)
        return worth

    def _lead_time(self, table: pd.DataFrame, year: int) -> str:
        """What some assets wait for after a year: a placed order that is late, and any new one."""
        placed = self._placed[self._placed["asset"].isin(table.index)]
        placed = placed[placed["service_year"] > year]
        is_late = placed["service_year"] - placed["delay_years"] <= year
        is_open = (table["site"] | table["extendable"]) & ~table["closed"]
        new = table[is_open & (table["arrival_year"] > year)]
        sooner = placed[~(placed["service_year"] >= new["arrival_year"].min())]
        waits = [
            ("placed {} is delayed until {:.0f}", placed[is_late], "service_year")
            if is_late.any()
            else ("placed {} is due in {:.0f}", sooner, "service_year"),
            ("lead time: no new {} before {:.0f}", new, "arrival_year"),
        ]
        remarks = []
        for words, coming, column in waits:
            if len(coming):
                first = coming[column].min()
                names = sorted(set(coming["technology"][coming[column] == first]))
                remarks.append(words.format(assets.listed(names, 3), first))
        return "; ".join(remarks)


def limits_of(
    scenarios: Sequence[ShadowPrices], requests: Requests, waiting: pd.DataFrame, *, flexible: bool
) -> list[tuple]:
    """The `COLUMNS` of each request and year in which some MW wait, in its tightest scenario."""
    limits = []
    kind = "connected" if flexible else "firm"
    later: dict[object, Limit] = {}
    for year in waiting.index[::-1].tolist():
        known: dict[str, list[Limit | None]] = {}
        for request in waiting.columns[waiting.loc[year] > 0].tolist():
            sector, region = requests.table.loc[request, ["sector", "region"]]
            sector = flexible_name(sector) if flexible else sector
            hub = hub_name(sector, region)
            if hub not in known:
                usd = [prices.usd(year, sector, hub) for prices in scenarios]
                tightest = scenarios[int(np.argmax(usd))]
                known[hub] = tightest.limits(year, sector, hub, requests.buses(request))
            # MW that stay at their bus cannot use room that the cheapest has only for a while.
            if limit := known[hub][0] or (None if request in later else known[hub][-1]):
                later[request] = (*limit[:2], f"in {year}, and {kind} MW never fall")
            limits.append((year, request, *(limit or later.get(request, ("supply", "", "")))))
    return limits


def in_words(limits: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """`limit` and `limit_kind`, by year and request. The plan shows if outages fill a line."""
    tables = [own.tables.get("security") for own in by_scenario(plan).values()]
    pairs = None if tables[0] is None else pd.concat(tables)
    found = []
    for year, request, kind, name, remark in limits.itertuples(index=False):
        if kind == "line" and pairs is not None:
            binding = pairs[(pairs["year"] >= year) & (pairs["hours_binding"] > 0)]
            own = binding[binding["branch"] == name]
            if len(own := own if len(own) else binding[binding["outage"] == name]):
                worst = own.sort_values(["year", "hours_binding"], ascending=[True, False]).iloc[0]
                kind = "outage"
                name = f"{worst['branch']} after the loss of {worst['outage']}"
        words = f"{kind}: {name}" if name else kind
        found.append((year, request, f"{words} ({remark})" if remark else words, kind))
    table = pd.DataFrame(found, columns=["year", "request", "limit", "limit_kind"])
    return table.set_index(["year", "request"])
