"""How the plan runs: energy, demand, shortage, prices and congestion by year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import assets, electricity, rows
from pypsa_largeloads.model.core.algebra import solution_by_label
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.investment import corridors
from pypsa_largeloads.model.loads import fixed_split, large_loads

BASE = "base"
# Less than this is the solver's rounding, not a shortage.
SMALLEST_MW = 1e-3
SMALLEST_SHARE_OF_PEAK = 1e-6
CONGESTED_SHARE = 0.999


@dataclass(frozen=True)
class Dispatch:
    """A solved network's time series, each indexed by the year of its snapshots."""

    n: pypsa.Network
    horizon: Horizon

    @property
    def years(self) -> pd.Index:
        """The year of each snapshot."""
        return pd.Index(self.horizon.periods[self.horizon.period_of], name="year")

    def output(
        self, component: str, attribute: str, names: pd.Index, default: float = 0.0
    ) -> pd.DataFrame:
        """A result by snapshot and name."""
        frame = self.n.components[component].dynamic[attribute].reindex(columns=names)
        return self._frame(frame.fillna(default).to_numpy(dtype=float)[self.horizon.rows], names)

    def input(self, component: str, attribute: str, names: pd.Index) -> pd.DataFrame:
        """A static or time-varying input by snapshot and name."""
        return self._frame(self.horizon.series(self.n, component, attribute, names), names)

    def flow_and_loss(self, component: str, names: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The flow halfway along some lines or transformers, and their loss, by snapshot."""
        m = self.n.model
        values = solution_by_label(m)
        flow, loss = (values[rows.labels_of(m, f"{component}-{v}", names)] for v in ("s", "loss"))
        return self._frame(flow, names), self._frame(loss, names)

    @cached_property
    def _prices(self) -> pd.DataFrame:
        buses = self.n.buses.index
        stated = self.output("Bus", "marginal_price", buses, np.nan).to_numpy()
        # A snapshot that stands for no hours has no price.
        known = np.where(np.isfinite(stated) & solution.has_prices(self.n.model), stated, np.nan)
        values = solution_by_label(self.n.model)
        period_of = self.horizon.period_of
        return self._frame(fixed_split.price_regions(self.n, known, values, period_of), buses)

    def price(self, buses: pd.Series) -> pd.DataFrame:
        """The price at each component's bus; NaN if the solver gave none."""
        return self._prices.reindex(columns=buses.to_numpy()).set_axis(buses.index, axis=1)

    def yearly(self, frame: pd.DataFrame, weighting: str = "generators") -> pd.DataFrame:
        """Sum over the hours that each year's snapshots stand for: "objective" for money."""
        hours = self.horizon.weights(self.n, weighting)
        return frame.mul(hours, axis=0).groupby(level=0).sum(min_count=1)

    def _frame(self, values: np.ndarray, names: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, self.years, names)


def by_group(frame: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """Sum the columns of each group, in the order in which the groups first appear."""
    return frame.T.groupby(groups.to_numpy(), sort=False).sum(min_count=1).T


def peak(frame: pd.DataFrame) -> pd.DataFrame:
    """The highest value of each year."""
    return frame.groupby(level=0).max()


def long_table(labels: pd.DataFrame | str, **columns: pd.DataFrame) -> pd.DataFrame:
    """Like-shaped frames by year and name as one table, with each name's `labels` beside it."""
    first = next(iter(columns.values()))
    if isinstance(labels, str):
        labels = pd.DataFrame({labels: first.columns.astype(str)})
    table = labels.iloc[np.tile(np.arange(len(labels)), len(first))].reset_index(drop=True)
    table.insert(0, "year", np.repeat(first.index.to_numpy(), len(labels)))
    return table.assign(**{name: v.to_numpy(dtype=float).ravel() for name, v in columns.items()})


def carriers(n: pypsa.Network) -> pd.Series:
    """The carrier under which the tables list each row of `assets.table`."""
    technology = assets.table(n)["technology"]
    apart = technology.index.isin(electricity.namesakes(n))
    new = technology.index.isin(assets.keys("Line", corridors.names(n)))
    technology = technology.mask(new, assets.CORRIDOR)
    return technology.mask(apart, technology.astype(str) + " (not a plant)")


def energy(run: Dispatch, in_service: pd.DataFrame) -> pd.DataFrame:
    """What each carrier delivers to the buses and takes from them."""
    n = run.n
    listed_as = carriers(run.n)
    grid = electricity.buses_and_regions(n)
    tonnes = electricity.co2_buses(n)
    parts = []
    for component in assets.SIZED:
        static = n.generators if component == "Generator" else assets.own(n, component)
        static = static.drop(upgrades.of(n).index) if component == "Link" else static
        if component in assets.PASSIVE or static.empty:
            continue
        names = static.index
        groups = listed_as.reindex(assets.keys(component, names)).set_axis(names)
        groups = groups.fillna(static["carrier"])
        ports = [mw * ~at.isin(tonnes) for at, mw in _injections(run, component, names)]
        electric = sum(mw * at.isin(grid) for at, mw in _injections(run, component, names))
        delivered = run.yearly(by_group(sum(p.clip(lower=0) for p in ports), groups))
        possible = delivered * np.nan
        if component in ("Generator", "StorageUnit"):
            rated = sizes(in_service, component, run.horizon.periods, names) * static["sign"].abs()
            mw = by_group(rated, groups)
            possible = run.yearly(mw.where(mw > SMALLEST_MW).loc[run.years])
        table = long_table(
            "carrier",
            mwh=delivered,
            consumed_mwh=run.yearly(by_group(sum((-p).clip(lower=0) for p in ports), groups)),
            capacity_factor=delivered / possible,
            net_electric_mwh=run.yearly(by_group(electric, groups)),
        )
        table.insert(1, "component", component)
        parts.append(table)
    return pd.concat(parts, ignore_index=True).sort_values("year", kind="stable")


def _injections(
    run: Dispatch, component: str, names: pd.Index
) -> list[tuple[pd.Series, pd.DataFrame]]:
    """For each port, the assets' buses and what they put into them."""
    c = run.n.components[component]
    static = c.static.loc[names]
    if "bus" in static:
        return [(static["bus"], run.output(component, "p", names) * static["sign"])]
    if f"{component}-loss" in run.n.model.variables:
        # PyPSA leaves a transformer's loss out of its p0 and p1.
        flow, loss = run.flow_and_loss(component, names)
        return [(static["bus0"], -flow - loss / 2), (static["bus1"], flow - loss / 2)]
    return [(static[f"bus{port}"], -run.output(component, f"p{port}", names)) for port in c.ports]


def bus_sectors(n: pypsa.Network) -> pd.Series:
    """The sector of each bus's loads: a large load's own, `base`, or else the bus's carrier."""
    carrier = n.buses["carrier"].astype(str)
    regions = assets.with_role(n, "Bus", large_loads.ROLE)
    taken = carrier.isin([BASE, *regions["carrier"]]) & ~carrier.index.isin(regions.index)
    sectors = carrier.mask(taken, carrier + " (not electric)")
    return sectors.mask(carrier.index.isin(electricity.buses(n)), BASE)


def load_sectors(n: pypsa.Network) -> pd.Series:
    """The sector of each load that is in service and takes energy."""
    loads = n.c.loads.static
    return loads.loc[loads["active"] & (loads["sign"] < 0), "bus"].map(bus_sectors(n))


def _load_mw(run: Dispatch, names: pd.Index) -> pd.DataFrame:
    return run.input("Load", "p_set", names) * -run.n.c.loads.static["sign"][names]


def _mark_electric(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        electric=table["sector"].isin(bus_sectors(n)[electricity.buses_and_regions(n)])
    )


def demand(run: Dispatch) -> pd.DataFrame:
    """Each sector's demand on the modelled days, and the load-weighted price that it meets."""
    sectors = load_sectors(run.n)
    mw = _load_mw(run, sectors.index)
    total = by_group(mw, sectors)
    price = run.price(run.n.c.loads.static["bus"][sectors.index])
    mwh = run.yearly(total)
    bill = run.yearly(by_group(mw * price, sectors))
    mean_price = bill / mwh.mask(mwh == 0)
    table = long_table("sector", mwh=mwh, peak_mw=peak(total), usd_per_mwh=mean_price)
    return _mark_electric(run.n, table)


def unserved(run: Dispatch) -> pd.DataFrame:
    """Each sector's unserved demand, with what the user's own generators shed."""
    sectors = load_sectors(run.n)
    generators = run.n.c.generators.static.loc[electricity.shedders(run.n, electric=False)]
    short = (run.output("Generator", "p", generators.index) * generators["sign"]).clip(lower=0)
    short = by_group(short, generators["bus"].map(bus_sectors(run.n)))
    short = short.reindex(columns=list(dict.fromkeys([*sectors, *short])), fill_value=0.0)
    system_peak = electricity.demand_mw(run.n, run.horizon).sum(axis=1).max()
    hours = run.yearly(short > max(SMALLEST_MW, SMALLEST_SHARE_OF_PEAK * system_peak))
    table = long_table("sector", mwh=run.yearly(short), hours_short=hours, worst_mw=peak(short))
    return _mark_electric(run.n, table)


def large_load(run: Dispatch) -> pd.DataFrame:
    """What each bus delivers to each region's large load."""
    links = large_loads.feeders(run.n)
    labels = links.reindex(columns=["carrier", "region", "bus0"]).astype(str)
    mw = run.output("Link", "p0", links.index).clip(lower=0)
    mwh = run.yearly(mw)
    hours = run.yearly(mw.notna())
    labels = labels.set_axis(["sector", "region", "bus"], axis=1)
    return long_table(labels, mwh=mwh, mean_mw=mwh / hours, peak_mw=peak(mw))


def prices(run: Dispatch) -> pd.DataFrame:
    """Each bus's marginal price, in the money of its year."""
    price = run.price(assets.own(run.n, "Bus").index.to_series())
    return long_table(
        "bus",
        mean_usd_per_mwh=run.yearly(price) / run.yearly(price.notna()),
        min_usd_per_mwh=-peak(-price),
        max_usd_per_mwh=peak(price),
    )


def congestion(run: Dispatch, in_service: pd.DataFrame) -> pd.DataFrame:
    """Each branch's highest flow, its hours at the limit, and the rent that the prices imply."""
    parts = []
    for component in (*assets.PASSIVE, *electricity.CONVERTERS):
        branches = assets.own(run.n, component)
        branches = branches.drop(upgrades.of(run.n).index) if component == "Link" else branches
        names = branches.index
        converter = component in electricity.CONVERTERS
        upper = "p_max_pu" if converter else "s_max_pu"
        size_mw = upgrades.ratings_mw(run.n, run.horizon, in_service, assets.keys(component, names))
        most = run.input(component, upper, names) * size_mw
        least = -most
        if converter:
            least = run.input(component, "p_min_pu", names) * size_mw
        flow = run.output(component, "p" if component == "Process" else "p0", names)
        sent = flow.abs()
        if f"{component}-loss" in run.n.model.variables:
            # Half of the loss enters at the sending end, and all of it takes up the rating.
            flow, loss = run.flow_and_loss(component, names)
            sent = flow.abs() + loss / 2
            flow += np.sign(flow) * loss
        full = (most > 0) & (flow >= CONGESTED_SHARE * most)
        full |= (least < 0) & (flow <= CONGESTED_SHARE * least)
        ports = _injections(run, component, names)
        rent: pd.DataFrame = sum(mw * run.price(at).mask(mw == 0, 0.0) for at, mw in ports)
        priced = run.price(branches["bus0"]).notna()
        labels = branches[["bus0", "bus1"]].reset_index(names="name")
        labels.insert(0, "component", component)
        parts.append(
            long_table(
                labels,
                rating_mw=peak(pd.DataFrame(size_mw, run.years, names)),
                peak_flow_mw=peak(sent),
                hours_congested=run.yearly(full),
                rent_usd=run.yearly(rent.where(priced), "objective"),
            )
        )
    return pd.concat(parts).sort_values("year", kind="stable")


def sizes(
    in_service: pd.DataFrame, component: str, periods: np.ndarray, names: pd.Index
) -> pd.DataFrame:
    """The size in service of some assets, by year and name."""
    own = in_service[in_service["component"] == component]
    wide = own.pivot(index="year", columns="name", values="mw")
    return wide.reindex(index=pd.Index(periods, name="year"), columns=names).astype(float)
