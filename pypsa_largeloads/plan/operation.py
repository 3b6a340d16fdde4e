"""How the plan runs: energy, demand, shortage, prices and congestion by year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.hooks import assets, large_loads
from pypsa_largeloads.hooks.horizon import Horizon
from pypsa_largeloads.hooks.unserved import shedders
from pypsa_largeloads.network.demand import base_loads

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

    def price(self, buses: pd.Series) -> pd.DataFrame:
        """The price at each component's bus; NaN if the solver gave none."""
        prices = self.output("Bus", "marginal_price", pd.Index(buses.unique()), np.nan)
        return prices[buses.to_numpy()].set_axis(buses.index, axis=1)

    def yearly(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Sum over the hours that each year's snapshots stand for."""
        hours = self.horizon.weights(self.n, "generators")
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


def energy(run: Dispatch, in_service: pd.DataFrame) -> pd.DataFrame:
    """What each carrier delivers to the buses and takes from them."""
    parts = []
    for component in assets.SIZED:
        carriers = assets.technologies(run.n, component)
        if component == "Generator":
            carriers = pd.concat(
                [carriers, run.n.c.generators.static["carrier"].drop(carriers.index)]
            )
        if component in assets.PASSIVE or carriers.empty:
            continue
        ports = _injections(run, component, carriers.index)
        delivered = run.yearly(by_group(sum(p.clip(lower=0) for p in ports), carriers))
        taken = run.yearly(by_group(sum((-p).clip(lower=0) for p in ports), carriers))
        table = long_table("carrier", mwh=delivered, consumed_mwh=taken)
        table.insert(1, "component", component)
        parts.append(table)
    table = pd.concat(parts, ignore_index=True)
    rated = in_service[in_service["component"].isin(["Generator", "StorageUnit"])]
    mw = rated.groupby(["year", "component", "technology"])["mw"].sum()
    mw = mw.reindex(pd.MultiIndex.from_frame(table[["year", "component", "carrier"]]))
    hours = run.yearly(pd.DataFrame({"hours": 1.0}, run.years))["hours"].loc[table["year"]]
    possible = mw.where(mw > SMALLEST_MW).to_numpy() * hours.to_numpy()
    return table.assign(capacity_factor=table["mwh"] / possible).sort_values("year", kind="stable")


def _injections(run: Dispatch, component: str, names: pd.Index) -> list[pd.DataFrame]:
    c = run.n.components[component]
    if "bus" in c.static:
        return [run.output(component, "p", names) * c.static["sign"][names]]
    return [-run.output(component, f"p{port}", names) for port in c.ports]


def load_sectors(n: pypsa.Network) -> pd.Series:
    """Each load's sector: its own if it is a large load, `base`, or else its bus's carrier."""
    loads = n.c.loads.static
    loads = loads[loads["active"] & (loads["sign"] < 0)]
    other = loads["bus"].map(n.c.buses.static["carrier"])
    sectors = other.mask(loads.index.isin(base_loads(n)), BASE)
    large = assets.with_role(n, "Load", large_loads.ROLE)
    return sectors.mask(loads.index.isin(large.index), loads["carrier"])


def demand(run: Dispatch) -> pd.DataFrame:
    """Each sector's demand on the modelled days, and the load-weighted price that it meets."""
    sectors = load_sectors(run.n)
    loads = run.n.c.loads.static.loc[sectors.index]
    mw = run.input("Load", "p_set", loads.index) * -loads["sign"]
    total = by_group(mw, sectors)
    mwh, bill = run.yearly(total), run.yearly(by_group(mw * run.price(loads["bus"]), sectors))
    return long_table("sector", mwh=mwh, peak_mw=peak(total), usd_per_mwh=bill / mwh.mask(mwh == 0))


def unserved(run: Dispatch) -> pd.DataFrame:
    """Each sector's unserved demand, with what the user's own generators shed."""
    sectors = load_sectors(run.n)
    at_bus = sectors.groupby(run.n.c.loads.static["bus"]).first()
    generators = run.n.c.generators.static.loc[shedders(run.n)]
    short = (run.output("Generator", "p", generators.index) * generators["sign"]).clip(lower=0)
    short = by_group(short, generators["bus"].map(at_bus).fillna(BASE))
    short = short.reindex(columns=list(dict.fromkeys([*sectors, *short])), fill_value=0.0)
    system_peak = run.input("Load", "p_set", sectors.index).sum(axis=1).max()
    hours = run.yearly(short > max(SMALLEST_MW, SMALLEST_SHARE_OF_PEAK * system_peak))
    return long_table("sector", mwh=run.yearly(short), hours_short=hours, worst_mw=peak(short))


def large_load(run: Dispatch) -> pd.DataFrame:
    """What each bus delivers to each region's large load."""
    links = large_loads.feeders(run.n)
    labels = links.reindex(columns=["carrier", "region", "bus0"]).astype(str)
    mw = run.output("Link", "p0", links.index).clip(lower=0)
    mwh, hours = run.yearly(mw), run.yearly(mw.notna())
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
    for component in (*assets.PASSIVE, "Link"):
        branches = assets.own(run.n, component)
        names = branches.index
        rating = sizes(in_service, component, run.horizon.periods, names)
        upper = "p_max_pu" if component == "Link" else "s_max_pu"
        most = run.input(component, upper, names) * rating.loc[run.years].to_numpy()
        least = -most
        if component == "Link":
            least = run.input(component, "p_min_pu", names) * rating.loc[run.years].to_numpy()
        flow = run.output(component, "p0", names)
        full = (most > 0) & (flow >= CONGESTED_SHARE * most)
        full |= (least < 0) & (flow <= CONGESTED_SHARE * least)
        received = -run.output(component, "p1", names) * run.price(branches["bus1"])
        labels = branches[["bus0", "bus1"]].reset_index(names="name")
        labels.insert(0, "component", component)
        parts.append(
            long_table(
                labels,
                rating_mw=rating,
                peak_flow_mw=peak(flow.abs()),
                hours_congested=run.yearly(full),
                rent_usd=run.yearly(received - flow * run.price(branches["bus0"])),
            )
        )
    return pd.concat(parts).sort_values("year", kind="stable")


def sizes(
    in_service: pd.DataFrame, component: str, periods: np.ndarray, names: pd.Index
) -> pd.DataFrame:
    """The size in service of some assets, by year and name."""
    rows = in_service[in_service["component"] == component]
    wide = rows.pivot(index="year", columns="name", values="mw")
    return wide.reindex(index=pd.Index(periods, name="year"), columns=names).astype(float)
