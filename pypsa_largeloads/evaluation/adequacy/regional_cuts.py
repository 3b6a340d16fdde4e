"""The cuts of each region whose load is cut first, hour by hour through sampled years.

An event's length needs whole years, which the stratified estimator does not give. So each day of a
sample takes the larger of two cuts: the screen's, and the network's if a branch binds. The network
is solved with the sample's outages on the days that are near a shortage, and without on the rest.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.adequacy import strata
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, YearOfPlan, standard_error
from pypsa_largeloads.evaluation.adequacy.grid import Grid, OnNetwork, Pocket, Shortage
from pypsa_largeloads.evaluation.adequacy.sampler import Sampler
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import NO_OUTAGES, Outages, shares_up
from pypsa_largeloads.evaluation.day_model import DayModel
from pypsa_largeloads.evaluation.evaluate import Evaluator, Subproblem
from pypsa_largeloads.evaluation.labels import SHORT
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

# A year gets batches of samples up to the most, unless they have taken this many days' solves.
_BATCH, _MOST_SAMPLES, _MOST_SOLVES = 20, 300, 600
# Pockets are looked for on about this many days, on which units fail this much more often.
_PILOT_DAYS, _PILOT_FAILURES = 100, 3.0
# The regions' cuts differ in price by up to this share, and prices within the second are equal.
_SPREAD, _EQUAL = 0.05, 1e-5


@dataclass(frozen=True)
class _ByRegion(OnNetwork):
    """Each of the grid's sectors is one region, which is cut at a price of its own.

    Regions then have equal prices only if they are behind the same limit.
    """

    def pose(self, day: DayModel) -> DayModel:
        day = super().pose(day)
        regions = self.grid.buses[self.grid.of_sector.argmax(axis=1)]
        factor = np.ones(len(day.names.buses))
        factor[regions] += np.linspace(0.0, _SPREAD, len(regions))
        cost = day.lp.cost.copy()
        short = day.roles.kind == SHORT
        cost[short] *= factor[day.roles.place[short]]
        return replace(day, lp=replace(day.lp, cost=cost))


class _Network:
    """What the network cuts from some regions, which are given as positions among the buses."""

    def __init__(
        self, year: Year, evaluator: Evaluator, systems: Sequence[System], regions: np.ndarray
    ) -> None:
        buses = systems[0].buses.index
        feeders = systems[0].feeders
        self._evaluator = evaluator
        self._systems = systems
        self._regions = regions
        self._fed_from = [
            buses.get_indexer(feeders["bus0"][feeders["bus1"] == hub]) for hub in buses[regions]
        ]
        self._grid = replace(
            Grid.of(year.names, systems[0]),
            of_sector=1.0 * (regions[:, None] == np.arange(len(buses))),
            cut_first=np.ones(len(regions), dtype=bool),
        )
        self.steps = len(year.frames[0].hours)
        self.days = np.arange(len(year.frames) // len(systems))
        self.known: dict[tuple[int, bytes], np.ndarray] = {}
        self.pockets = list[Pocket]()

    def cut_mw(self, asked: Sequence[tuple[int, Outages, np.ndarray]]) -> list[np.ndarray]:
        """For each weather year, outages and days, the cuts by day, region and step.

        Only days with outages that were not met before are solved, all in one batch.
        """
        new: dict[tuple[int, bytes], Subproblem[Shortage]] = {}

        def key_of(weather: int, outages: Outages, day: int) -> tuple[int, bytes]:
            own = outages.within(slice(day * self.steps, (day + 1) * self.steps))
            up = shares_up(own, self._grid.sites, 0, self.steps)
            key = weather * len(self.days) + day, hashlib.sha256(up.tobytes()).digest()
            if key not in self.known:
                new[key] = Subproblem(key[0], _ByRegion(self._grid, own))
            return key

        keys = [
            [key_of(weather, own, day) for day in days.tolist()] for weather, own, days in asked
        ]
        for key, result in zip(new, self._evaluator.evaluate(list(new.values())), strict=True):
            weather, day = divmod(key[0], len(self.days))
            steps = slice(day * self.steps, (day + 1) * self.steps)
            load_mw = self._systems[weather].all_load_mw[self._regions, steps]
            self.known[key] = self._shared(result.value, load_mw)
        shape = (-1, len(self._regions), self.steps)
        return [np.array([self.known[key] for key in own]).reshape(shape) for own in keys]

    def _shared(self, shortage: Shortage, load_mw: np.ndarray) -> np.ndarray:
        """Regions behind one limit lose the same share. A day without a limit is the screen's."""
        if shortage.duals is None:
            return shortage.mw
        prices, imports, ratings = shortage.duals
        total = shortage.mw.sum(axis=0)
        steps = np.flatnonzero(total > SMALLEST_MW)
        highest = prices.max(axis=1)
        is_priced = highest > _EQUAL * highest.max()
        congested = np.flatnonzero(is_priced & (prices.min(axis=1) < (1 - 2 * _SPREAD) * highest))
        if not len(congested):
            return np.zeros_like(shortage.mw)
        for step in np.intersect1d(
            steps[[total[steps].argmin(), total[steps].argmax()]], congested
        ):
            parts = (own[step] / highest[step] for own in (prices, imports, ratings))
            self.pockets.append(Pocket(step, *parts))
        mw = np.zeros_like(shortage.mw)
        for step in steps:
            # A region that is cut whole may have any price up to that of its buses.
            at_buses = [prices[step, buses].min() for buses in self._fed_from]
            price = np.maximum(prices[step, self._regions], at_buses)
            alike = np.isclose(price[:, None], price, _EQUAL, 0.0)
            load = load_mw[:, step]
            mw[:, step] = load * (alike @ shortage.mw[:, step]) / (alike @ load).clip(SMALLEST_MW)
        return mw


class RegionalCuts(YearOfPlan):
    """One year of a plan that has load to cut first."""

    def tables(self, workers: int, scheduler: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The figures of a year by `hub`, and its `hours` by hub, month and hour of the day.

        `longest_hours` is the mean of each sample's longest event, and `longest_sampled_hours` the
        longest of all.
        """
        sampler = self.estimate(0, Effort(1, workers, network_days=0)).sampler
        system = sampler.systems[0]
        has_load = system.all_load_mw.max(axis=1) > 0
        regions = np.flatnonzero(system.cut_first[system.buses["sector"]] & has_load)
        year = self._days_on_network()
        hours = np.zeros((len(regions), 12, 24))
        with year.evaluator(workers, scheduler) as evaluator:
            network = _Network(year, evaluator, sampler.systems, regions)
            cuts = _sampled_cuts(sampler, network, regions)
            values = np.array([_counted(own, regions, mw, hours) for own, mw in cuts])
        hubs = system.buses.index[regions]
        names = ["hours", "events", "longest_hours", "energy_share"]
        table = pd.DataFrame(values.mean(axis=0).T, columns=names).assign(
            hours_se=standard_error(values[:, 0]),
            longest_sampled_hours=values[:, 2].max(axis=0),
            samples=len(values),
            hub=hubs,
        )
        region, month, hour = np.nonzero(hours)
        times = {"hub": hubs[region], "month": month + 1, "hour": hour}
        return table, pd.DataFrame(times | {"hours": hours[region, month, hour] / len(values)})


def _sampled_cuts(
    sampler: Sampler, network: _Network, regions: np.ndarray
) -> Iterator[tuple[System, np.ndarray]]:
    """Each sample's system, and its cuts by region and step."""
    systems = sampler.systems
    every = network.days
    intact = network.cut_mw([(weather, NO_OUTAGES, every) for weather in range(len(systems))])
    pilots = [sampler.pilot(k, _PILOT_FAILURES) for k in range(-(-_PILOT_DAYS // len(every)))]
    network.cut_mw([(draw.weather, draw.outages, every) for draw in pilots])
    pockets = strata.commonest(network.pockets)
    sorters = [strata.Strata(system.with_all_load, pockets, network.steps) for system in systems]
    most_solves = len(network.known) + _MOST_SOLVES
    for first in range(0, _MOST_SAMPLES, _BATCH):
        screened, asked = [], []
        for draw in map(sampler.draw, range(first, first + _BATCH)):
            short, mw = _screened(systems[draw.weather], draw.outages, regions)
            is_tight = sorters[draw.weather].of(draw.outages, short) != strata.REST
            screened.append(mw.reshape(len(regions), -1, network.steps).swapaxes(0, 1))
            asked.append((draw.weather, draw.outages, every[is_tight & bool(pockets)]))
        for mw, (weather, _, days), again in zip(
            screened, asked, network.cut_mw(asked), strict=True
        ):
            solved = intact[weather].copy()
            solved[days] = again
            is_larger = solved.sum(axis=2, keepdims=True) > mw.sum(axis=2, keepdims=True)
            by_day = np.where(is_larger, solved, mw)
            yield systems[weather], by_day.swapaxes(0, 1).reshape(len(regions), -1)
        if len(network.known) > most_solves:
            return


def _screened(
    system: System, outages: Outages, regions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Without the network: the loss of load by step, and the cuts by region and step."""
    short, by_sector = system.cut_mw(outages, system.margin_mw(outages))
    shares = by_sector / system.with_all_load.demand_mw.clip(SMALLEST_MW)
    return short, shares[system.buses["sector"].to_numpy()[regions]] * system.all_load_mw[regions]


def _counted(system: System, regions: np.ndarray, mw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """A sample's hours, events, longest event and share of energy, each by region.

    Its hours are also added to `hours`, which is by region, month and hour of the day.
    """
    clock = system.clock
    is_cut = mw > SMALLEST_MW
    region, step = np.nonzero(is_cut)
    np.add.at(hours, (region, clock.month[step], clock.hour[step]), clock.weight_hours[step])
    edges = np.diff(is_cut.astype(np.int8), prepend=0, append=0)
    (region, start), (_, end) = np.nonzero(edges > 0), np.nonzero(edges < 0)
    events = np.bincount(region, (clock.weight_hours / clock.step_hours)[start], len(mw))
    elapsed = np.append(0.0, np.cumsum(clock.step_hours))
    longest = np.zeros(len(mw))
    np.maximum.at(longest, region, elapsed[end] - elapsed[start])
    share = (mw @ clock.weight_hours) / (system.all_load_mw[regions] @ clock.weight_hours)
    return np.array([is_cut @ clock.weight_hours, events, longest, share])
