"""A plan's year in one weather as arrays: its plants, storage, demand and contracts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy import storage
from pypsa_largeloads.evaluation.adequacy.chronology import (
    Contracts,
    Stores,
    cut_in_time,
    run_days,
    run_year,
)
from pypsa_largeloads.evaluation.adequacy.contracts import Contract, Demand, packed
from pypsa_largeloads.evaluation.adequacy.hourly_rates import (
    PROFILE,
    HourlyRates,
    with_hourly_rates,
)
from pypsa_largeloads.evaluation.adequacy.limited_energy import run_within_limits
from pypsa_largeloads.evaluation.adequacy.operating import ENDLESS_MW, Clock, EmergencyPlan
from pypsa_largeloads.evaluation.adequacy.storage import Store
from pypsa_largeloads.evaluation.adequacy.units import NO_MW, Outages, lost_mw, shares_up
from pypsa_largeloads.evaluation.decisions import Decisions, closed_mw, sizes_in_network
from pypsa_largeloads.evaluation.templates import some_days
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.outages import hourly_rates, missing_terms, outage_terms
from pypsa_largeloads.model.core import assets, availability, electricity, lifetimes, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads import places
from pypsa_largeloads.model.loads.cut_first import sectors_cut_first
from pypsa_largeloads.model.operation import forced_outages, unserved
from pypsa_largeloads.model.operation.forced_outages import RATE, REAL_UNITS, REPAIR
from pypsa_largeloads.model.operation.levels import STORAGE, spanning_days
from pypsa_largeloads.results.tables.operation import SMALLEST_MW, bus_sectors


@dataclass(frozen=True)
class System:
    """Arrays by site follow `sites`, where the plants come before the storage.

    Load that is cut first gets only what the rest never needs. So the rest is judged without it,
    and it is no part of `load_mw`, of `contracts` or of any margin.
    """

    clock: Clock
    sites: pd.DataFrame
    """By asset: technology, bus, size, rating (MW for a unit of size), existing_mw, closed_mw,
    and the terms of its outages."""
    hourly_rates: HourlyRates
    plant_mw: np.ndarray
    """The plants' sizes."""
    per_size: np.ndarray
    """By plant and step, the MW that a unit of its size can give."""
    yearly_mwh: np.ndarray
    """By plant, the most that it gives in a year; inf for most."""
    stores: list[Store]
    """Those that can fail stand alone, and the others are merged."""
    each_store: dict[str, Store]
    """By site, before merging and whether it is built or not."""
    store_parts: storage.Parts
    buses: pd.DataFrame
    """The electric buses and regions, with the position of each one's `sector`."""
    load_mw: np.ndarray
    """By bus and step."""
    sectors: pd.Series
    """The price of each sector's unserved demand."""
    contracts: list[Contract]
    cut_first: np.ndarray
    """By sector, whether it is cut first."""
    all_load_mw: np.ndarray
    all_contracts: list[Contract]
    """These two include the sectors that are cut first."""
    feeders: pd.DataFrame
    """The Links from a bus, `bus0`, to a region, `bus1`."""
    import_mw: float | None = None
    """What branches bring to a pocket. Only the day engine judges those, so days stand alone."""
    added_mw: np.ndarray | float = 0.0
    """By plant, further size that never fails, and that the caller adds to the margin."""

    @property
    def asset_names(self) -> pd.Index:
        """The sites, and the other parts of the stores."""
        return self.sites.index.union(list(self.store_parts))

    def available(self, sites: np.ndarray, steps: slice = slice(None)) -> np.ndarray:
        """The expected share in service of the sites at some positions, by site and step."""
        rates = np.nan_to_num(self.sites[RATE].to_numpy()[sites])
        shares = np.repeat(1 - rates[:, None], len(self.clock.step_hours[steps]), axis=1)
        profile = self.sites[PROFILE].to_numpy()[sites]
        shares[profile >= 0] = 1 - self.hourly_rates.rate[profile[profile >= 0], steps]
        return shares

    @cached_property
    def limited(self) -> np.ndarray:
        """The positions of the plants whose yearly energy can run out."""
        return np.flatnonzero(np.isfinite(self.yearly_mwh) & (self.import_mw is None))

    def limited_mw(self, outages: Outages) -> np.ndarray:
        """What those plants can give while their energy lasts, by plant and step."""
        row_of = pd.Index(self.limited).get_indexer(np.arange(len(self.sites)))
        up = shares_up(outages, row_of, 0, self.per_size.shape[1])
        added = np.broadcast_to(self.added_mw, self.plant_mw.shape)[self.limited, None]
        return (self.plant_mw[self.limited, None] * up + added) * self.per_size[self.limited]

    @cached_property
    def demand_mw(self) -> np.ndarray:
        """By sector and step."""
        of_sector = self.buses["sector"].to_numpy() == np.arange(len(self.sectors))[:, None]
        return of_sector.astype(float) @ self.load_mw.clip(min=0.0)

    @cached_property
    def with_all_load(self) -> "System":
        """The system that must also serve the load that is cut first."""
        return replace(self, load_mw=self.all_load_mw, contracts=self.all_contracts)

    @cached_property
    def cut_first_mw(self) -> np.ndarray:
        """The demand that is cut first, by step."""
        return self.all_load_mw[self.cut_first[self.buses["sector"]]].sum(axis=0)

    @cached_property
    def _full_margin_mw(self) -> np.ndarray:
        supply = (self.import_mw or 0.0) + self.plant_mw @ self.per_size
        return supply - self.load_mw.sum(axis=0)

    @cached_property
    def _arrays(self) -> tuple[Stores, Contracts, np.ndarray]:
        """The last is each site's row among the stores, if it is one and can fail."""
        failing = self.sites.index.where(self.sites[RATE] > 0)
        row_of = pd.Index([store.asset for store in self.stores], dtype=object).get_indexer(failing)
        stores = storage.packed(self.stores, len(self.clock.step_hours))
        return stores, packed(self.contracts, self.clock), row_of

    def with_more_storage(self, more: pd.Series) -> "System":
        """With some of `store_parts` larger. A new site has no units to fail, so it is derated."""
        every = dict(self.each_store)
        for asset, size in more[more > 0].items():
            part = self.store_parts[str(asset)]
            is_new = self.sites["size"][part.asset] <= NO_MW
            kept = 1 - is_new * self.sites[RATE].fillna(0.0)[part.asset]
            every[part.asset] = every[part.asset].plus(part.times(size * kept))
        return self._with_stores(every)

    def _with_stores(self, every: dict[str, Store]) -> "System":
        fails = (self.sites[RATE] > 0) & (self.sites["size"] > NO_MW)
        return replace(self, each_store=every, stores=storage.in_service(every.values(), fails))

    def behind(self, weights: np.ndarray, import_mw: float) -> "System":
        """The balance of a pocket, in which all that is at a bus counts by the bus's weight."""
        helps = pd.Series(weights.clip(min=0.0), self.buses.index)
        plants = helps[self.sites["bus"].iloc[: len(self.plant_mw)]].to_numpy()
        mwh = self.load_mw.clip(min=0.0).sum(axis=1)
        inside, whole = (np.bincount(self.buses["sector"], part) for part in (helps * mwh, mwh))
        shares = inside / whole.clip(min=NO_MW)
        return replace(
            self,
            per_size=self.per_size * plants[:, None],
            load_mw=self.load_mw * weights[:, None],
            import_mw=import_mw,
            contracts=[c.times(shares[c.sector]) for c in self.contracts if shares[c.sector] > 0],
            store_parts={k: part.times(helps[part.bus]) for k, part in self.store_parts.items()},
        )._with_stores({k: store.times(helps[store.bus]) for k, store in self.each_store.items()})

    def margin_mw(self, outages: Outages) -> np.ndarray:
        """What the plants can give, less all demand, by step."""
        return self._full_margin_mw - lost_mw(outages, self.per_size, self.plant_mw[None, :])[0]

    def screen(self, outages: Outages, margin_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shortage without the network by step, and the demand left by sector and step."""
        stores, contracts, row_of = self._arrays
        clock = self.clock
        if row_of.max(initial=-1) >= 0:
            up = np.ones_like(stores.out_mw)
            up[: row_of.max() + 1] = shares_up(outages, row_of, 0, len(margin_mw))
            stores = stores._replace(out_mw=stores.out_mw * up, in_mw=stores.in_mw * up)
        times = (clock.day_starts, clock.step_hours, clock.weight_hours)
        engine = run_year if self.import_mw is None else run_days

        def run(margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return engine(margin, self.demand_mw, stores, contracts, *times)

        if len(self.limited):
            mwh = self.yearly_mwh[self.limited]
            return run_within_limits(run, margin_mw, self.limited_mw(outages), mwh, clock)
        lacking, left = run(margin_mw)
        return lacking.clip(min=0.0), left

    def cut_mw(self, outages: Outages, margin_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss of load without the network by step, and all that is cut by sector and step.

        The sectors that are cut first lose what their demand adds to the shortage.
        """
        short, left = self.screen(outages, margin_mw)
        cut = self.share_out(short, left)
        if self.cut_first.any():
            total, left = self.with_all_load.screen(outages, margin_mw - self.cut_first_mw)
            left = left * self.cut_first[:, None]
            most = left.sum(axis=0)
            added = np.maximum(total - short, most * (short > SMALLEST_MW))
            cut += self.share_out(cut_in_time(added, most, self.clock.step_hours), left)
        return short, cut

    def share_out(self, short_mw: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        """The shortage by sector and step: the cheapest is cut first, and equals in proportion."""
        cut = np.zeros_like(demand_mw)
        steps = np.flatnonzero(short_mw)
        rest = short_mw[steps]
        prices = self.sectors.to_numpy()
        for price in np.unique(prices):
            equals = np.ix_(prices == price, steps)
            total = demand_mw[equals].sum(axis=0)
            taken = np.minimum(rest, total)
            cut[equals] = demand_mw[equals] * taken / np.where(total > 0, total, 1.0)
            rest = rest - taken
        return cut


class SystemReader:
    """What a network of one year and one weather says, to be sized by any plan."""

    def __init__(
        self,
        inputs: Inputs,
        n: pypsa.Network,
        year: int,
        rates: Sequence[pd.DataFrame],
        weather: int,
    ) -> None:
        """`inputs` are the study's own, and `rates` the hourly ones of each weather year."""
        electricity.require_buses(n, "The test with random outages")
        horizon = Horizon.of(n, n.snapshots)
        table = assets.table(n)
        limits = availability.plant_limits(n, partial(horizon.series, n))
        self._year = year
        self._assets = table.index
        self._per_size = np.ascontiguousarray(limits.per_size.T)
        self._yearly_mwh = limits.yearly_mwh
        self._stores = [*storage.storage_units(n, horizon), *storage.stores(n, horizon)]
        days = inputs.study.days
        self._cycling = table.index if days.storage_rule == "daily" else table.index[:0]
        if days.storage == "long":
            long = [key for name in STORAGE for key in assets.keys(name, spanning_days(n, name))]
            self._cycling = table.index.difference(long)
        store_buses = {store.empty.asset: store.empty.bus for store in self._stores}
        bus = pd.Series(limits.buses.to_dict() | store_buses, dtype=object)
        stands = lifetimes.in_service(table, [year])[0]
        sites = table.loc[bus.index, ["technology"]].assign(
            bus=bus,
            rating=electricity.ratings(n)["mw"][bus.index],
            existing_mw=table["existing_mw"].where(stands, 0.0)[bus.index],
        )
        terms, self._rate_assumed = _outage_terms(inputs, n, sites["technology"], len(limits.buses))
        self._clock = clock = Clock.of(inputs, year, len(n.snapshots))
        sites = sites.join(terms)
        self._sites, self._hourly_rates = with_hourly_rates(sites, rates, weather, clock.step_hours)
        self._rate_assumed &= self._sites[PROFILE] < 0

        names = electricity.buses_and_regions(n)
        sector_of, sectors = pd.factorize(bus_sectors(n)[names])
        prices = settings.read(n, unserved.ROLE)
        self._buses = pd.DataFrame({"sector": sector_of}, index=names)
        self._sectors = pd.Series({s: prices["by_sector"].get(s, prices["price"]) for s in sectors})
        self._cut_first = self._sectors.index.isin(sectors_cut_first(n))
        self._demand = Demand(n, horizon, names)
        self._feeders = places.feeders(n)[["bus0", "bus1"]]

    def system(self, plan: Decisions) -> System:
        """The system at a plan's sizes and connections. What it builds must have outage data."""
        size = sizes_in_network(plan, self._year, self._assets)
        sites = self._sites.assign(
            size=size[self._sites.index],
            closed_mw=closed_mw(plan, self._year).reindex(self._sites.index, fill_value=0.0),
        )
        built = sites[sites["size"] > NO_MW]
        assumed = built[self._rate_assumed[built.index]]
        notices.announce(_assumed(assumed.groupby("technology")[RATE].max()))
        if problems := list(missing_terms(built, built["technology"])):
            raise InputError(*problems)
        every = [store.at(size) for store in self._stores]
        every = [replace(s, cyclic=s.cyclic or s.asset in self._cycling) for s in every]
        load_mw, connected_mw = self._demand.connected(plan)
        by_bus = (self._buses["sector"].to_numpy(), load_mw, connected_mw)
        contracts = list(self._demand.contracts(self._clock, self._sectors.index, *by_bus))
        is_firm = ~self._cut_first[self._buses["sector"]]
        return System(
            clock=self._clock,
            sites=sites,
            hourly_rates=self._hourly_rates,
            plant_mw=sites["size"].to_numpy()[: len(self._per_size)].clip(max=ENDLESS_MW),
            per_size=self._per_size,
            yearly_mwh=self._yearly_mwh,
            stores=storage.in_service(every, sites[RATE] > 0),
            each_store={store.asset: store for store in every},
            store_parts={k: part for store in self._stores for k, part in store.parts.items()},
            buses=self._buses,
            load_mw=load_mw if is_firm.all() else load_mw * is_firm[:, None],
            sectors=self._sectors,
            contracts=[one for one in contracts if not self._cut_first[one.sector]],
            cut_first=self._cut_first,
            all_load_mw=load_mw,
            all_contracts=contracts,
            feeders=self._feeders,
        )


def system_readers(
    inputs: Inputs, fixed: EmergencyPlan, days: Days, year: int
) -> list[SystemReader]:
    """A reader for each weather year. `inputs` are the study's own."""
    count = len(inputs.weather_shares)
    runs = np.arange(len(days.weights)).reshape(max(count, 1), -1)
    networks = (fixed.network([year], some_days(days, run) if count else days) for run in runs)
    rates = [own.loc[year] if inputs.network.has_periods else own for own in hourly_rates(inputs)]
    return [SystemReader(inputs, n, year, rates, weather) for weather, n in enumerate(networks)]


def _outage_terms(
    inputs: Inputs, n: pypsa.Network, technology: pd.Series, plants: int
) -> tuple[pd.DataFrame, pd.Series]:
    """Each site's terms, and whether its rate is assumed, as that of storage may be."""
    terms = outage_terms(inputs, technology)
    unrated = terms[RATE].isna() & (np.arange(len(terms)) >= plants)
    is_ideal = inputs.study.missing_data == "ideal"
    if is_ideal:
        terms.loc[unrated, RATE] = 0.0
    else:
        terms.loc[unrated, RATE] = forced_outages.typical_storage_rate(technology[unrated])
        terms.loc[unrated & terms[REPAIR].isna(), REPAIR] = forced_outages.STORAGE_REPAIR_HOURS
    columns = {c: assets.column(n, c, REAL_UNITS, "") for c in forced_outages.COMPONENTS}
    real = pd.concat([sizes.set_axis(assets.keys(c, sizes.index)) for c, sizes in columns.items()])
    terms[REAL_UNITS] = real.astype(object).reindex(technology.index, fill_value="")
    return terms, unrated & (not is_ideal)


def _assumed(rates: pd.Series) -> Iterator[str]:
    for name, rate in rates.items():
        yield (
            f"The storage {name} states no forced_outage_rate, so it takes the {rate:.0%} of "
            f"NREL's ReEDS model. To change that, give technologies.{name}.forced_outage_rate."
        )
