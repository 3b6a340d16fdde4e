"""The limit that an order relieves, as far as the plan's own figures show one.

A limit is named only if the order eases it, and it binds in a year in which the order serves. A
whole line may end congestion instead, which shows in the year before it serves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.report import units
from pypsa_largeloads.report.dispatch import has_mean_days
from pypsa_largeloads.report.view import View

# Supply is tight where a price is this many times the year's median and every running cost.
_TIGHT = 2.0


@dataclass(frozen=True)
class Limit:
    """A limit's kind, as a sentence names it, and the figures that show it."""

    kind: str
    evidence: str


@dataclass(frozen=True)
class Limits:
    """Finds the limits of one plan's orders."""

    view: View

    @property
    def _own(self) -> View:
        """Limits bind in one dispatch, so under scenarios they are the likeliest one's."""
        return self.view.likeliest

    def of(self, orders: pd.DataFrame) -> list[Limit]:
        """The limits of one year's orders of a technology, in the first year that has any."""
        on_the_grid = orders["component"].isin(assets.PASSIVE).all() or (
            orders["name"].isin(self._links).all()
        )
        find = self._of_branches if on_the_grid else self._of_plants
        serving = [year for year in self.view.years if year >= orders["service_year"].min()]
        for year in serving:
            if found := [*find(orders, year)]:
                return found
        return [*self._cleared(orders, serving[0])] if on_the_grid and serving else []

    def in_words(self, orders: pd.DataFrame) -> str:
        """The same for a cell of a table."""
        if found := self.of(orders):
            return " ".join(limit.evidence for limit in found)
        if self._own.plan.prices["mean_usd_per_mwh"].isna().all():
            return "Not known, since the solve gave no prices."
        if self._own.has("adequacy_target"):
            return "None has a price. It may keep the adequacy standard, or lower running costs."
        return "None binds once it serves. It may lower running costs, or leave room to spare."

    @cached_property
    def _links(self) -> pd.Series:
        branches = self._own.branches
        return branches.loc[~branches["component"].isin(assets.PASSIVE), "name"]

    def _of_branches(self, orders: pd.DataFrame, year: int) -> Iterator[Limit]:
        view = self._own
        sizes = orders.groupby(["component", "name"], as_index=False)["size"].sum()
        sizes = sizes.sort_values("size", ascending=False)
        flows = view.branches[view.branches["year"] == year]
        full = sizes.merge(flows[flows["hours_congested"] > 0])
        if view.has("security"):
            pairs = view.plan.tables["security"].rename(columns={"branch": "name"})
            pairs = pairs[(pairs["year"] == year) & (pairs["hours_binding"] > 0)]
            lost = sizes.merge(pairs.sort_values("hours_binding", ascending=False))
            if len(lost := lost.drop_duplicates(["component", "name"])):
                first = lost.iloc[0]
                outage = "one circuit" if first["outage"] == first["name"] else first["outage"]
                yield Limit(
                    "line outages",
                    f"Outages in {year}: the loss of {outage} fills {first['name']}"
                    f"{_others(len(lost) - 1)}.",
                )
        if len(full):
            first = full.iloc[0]
            yield Limit(
                "congestion",
                f"Congestion in {year}: {first['name']} is at its rating for {_hours(first)}"
                f"{_others(len(full) - 1)}.",
            )

    def _cleared(self, orders: pd.DataFrame, year: int) -> Iterator[Limit]:
        """A branch that meets these, is full in the period before they serve, and then is not."""
        branches = self._own.branches
        asset = ["component", "name"]
        ends = branches.merge(orders[asset])[["bus0", "bus1"]].to_numpy().ravel()
        near = branches[branches["bus0"].isin(ends) | branches["bus1"].isin(ends)]
        before = near[near["year"] == near.loc[near["year"] < year, "year"].max()]
        free = near.loc[(near["year"] == year) & (near["hours_congested"] == 0), asset]
        cleared = before[before["hours_congested"] > 0].merge(free)
        if len(cleared):
            first = cleared.loc[cleared["hours_congested"].idxmax()]
            yield Limit(
                "congestion",
                f"Congestion: {first['name']} is at its rating for {_hours(first)} in "
                f"{first['year']}, and for none in {year}.",
            )

    def _of_plants(self, orders: pd.DataFrame, year: int) -> Iterator[Limit]:
        technology = orders["carrier"].iloc[0]
        prices = self._shadow_prices[self._shadow_prices["year"] == year]
        for limit, name, eased in self._rules(technology, orders) if len(prices) else ():
            if eased and len(rows := prices[prices["limit"] == limit]):
                price = f"{units.number(rows['price'].max())} {rows['unit'].iloc[0]}"
                yield Limit(name, f"{name[0].upper()}{name[1:]} in {year}, at {price}.")
        if self._offers_reserve(technology, year):
            yield Limit("the operating reserve", f"The operating reserve in {year}.")
        if highest := self._tight_price(orders, year):
            what = "Mean prices" if has_mean_days(self._own) else "Prices"
            usual = self._prices[year][0].median(axis=None)
            yield Limit(
                "tight supply",
                f"Tight supply in {year}. {what} reach {highest:,.0f} USD/MWh while it runs, "
                f"against a usual {usual:,.0f}.",
            )

    @cached_property
    def _shadow_prices(self) -> pd.DataFrame:
        empty = pd.DataFrame(columns=["year", "limit", "name", "price", "unit"])
        prices = self._own.plan.tables.get("shadow_prices", empty)
        # More capacity does not ease the upper end of a capacity target.
        return prices[(prices["price"] >= 0.005) & (prices["name"] != "max")]

    def _rules(self, technology: str, orders: pd.DataFrame) -> Iterator[tuple[str, str, bool]]:
        """Each limit's name in `shadow_prices` and on the page, and whether the order eases it."""
        view = self._own
        study = view.plan.study
        plants = view.plants[view.plants["component"] != "StorageUnit"]
        generates = bool((plants["carrier"] == technology).any())
        credits = study.peak.stated_credits if study else {}
        if view.has("peak_credits"):
            credits = view.plan.tables["peak_credits"].groupby("carrier")["credit"].max().to_dict()
        yield "peak_capacity", "the peak requirement", credits.get(technology, generates) > 0
        emissions = view.plan.emissions
        emits = emissions.loc[emissions["carrier"] == technology, "tonnes"].sum(skipna=False) != 0
        # A Link's CO2 may be counted for its fuel, so only a Generator is known to be clean.
        clean = generates and not emits and bool((orders["component"] == "Generator").all())
        yield "co2_cap", "the CO2 cap", clean
        if study is not None:
            counted = technology in (study.policy.clean_technologies or ())
            yield "clean_share", "the clean-energy share", counted
            names = study.constraints.get("capacity_target", {}).get("technologies", ())
            names = [names] if isinstance(names, str) else names
            yield "capacity_target", "the capacity target", technology in names

    def _offers_reserve(self, technology: str, year: int) -> bool:
        study = self._own.plan.study
        if study is None or study.reserves is None or not self._own.has("reserves"):
            return False
        prices = self._own.plan.tables["reserves"].set_index("year").get("max_usd_per_mwh", {})
        # By default every plant may hold reserve, except wind and solar.
        n = self._own.plan.network
        weather = assets.table(n)["technology"][availability.weather_driven(n)]
        shares = study.reserves.providers
        if shares is None:
            offers = technology not in (study.reserves.renewables or set(weather))
        else:
            offers = shares.get(technology, 0) > 0
        return offers and bool(prices.get(year, 0) >= 0.005)

    def _tight_price(self, orders: pd.DataFrame, year: int) -> float:
        """The highest price at the orders' buses while the technology runs, if supply is tight."""
        prices, threshold = self._prices.get(year, (None, 0.0))
        supply = self._own.supply_mw.get(orders["carrier"].iloc[0])
        if prices is None or supply is None:
            return 0.0
        mw = supply.loc[year]
        # Solar's last glimmer at dusk does not count as running.
        runs = (mw > max(1e-3, 0.05 * mw.max())).to_numpy()
        highest = prices.loc[runs, prices.columns.isin(self._buses(orders))].max().max()
        return float(highest) if highest > threshold else 0.0

    def _buses(self, orders: pd.DataFrame) -> set[str]:
        """An order of a converter names the bus of its fuel, so its other ports count too."""
        n = self._own.plan.network
        buses = set(orders["bus"])
        for component in {"Link", "Process"} & set(orders["component"]):
            static = n.c[component].static
            own = static["carrier"].isin(orders["carrier"]) & static["bus0"].isin(orders["bus"])
            buses.update(static[own].filter(regex=r"^bus\d+$").to_numpy().ravel())
        return buses

    @cached_property
    def _prices(self) -> dict[int, tuple[pd.DataFrame, float]]:
        """Each year's prices at the electric buses, and the price above which supply is tight."""
        n = self._own.plan.network
        prices = n.c.buses.dynamic["marginal_price"]
        prices = prices.loc[:, prices.columns.isin(electricity.buses(n))]
        if prices.empty:
            return {}
        plants = n.c.generators.static
        real = plants["carrier"].isin(self._own.plants["carrier"]) & (plants["p_nom"] > 0)
        costs = n.get_switchable_as_dense("Generator", "marginal_cost", inds=plants.index[real])
        found = {}
        for year in self._own.years:
            usual = pd.Series([prices.loc[year].median(axis=None), costs.loc[year].max().max()])
            found[year] = (prices.loc[year], _TIGHT * max(1.0, usual.max()))
        return found


def _hours(branch: pd.Series) -> str:
    return units.counted(max(1, round(branch["hours_congested"])), "hour")


def _others(count: int) -> str:
    return f" (likewise on {count:,} more)" if count else ""
