"""One sampled year after another. A sample depends on its seed, its year and its number alone."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.adequacy import strata, tally
from pypsa_largeloads.evaluation.adequacy.grid import Addition, Bases, Grid, Pocket, Relief
from pypsa_largeloads.evaluation.adequacy.strata import Strata
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import (
    NO_OUTAGES,
    Outages,
    Units,
    draw_outages,
    shares_up,
    split_into_units,
)
from pypsa_largeloads.model.operation.forced_outages import RATE
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.workers.threads import in_threads

# The samples that are counted, and those that only prepare the strata, never share a seed.
_COUNTED, _PILOT = range(2)
# The days without outages are solved in runs of this many, each from the one before.
_RUN = 16
# Pockets are looked for on this many days of samples in which units fail this much more often.
_PILOT_DAYS = 180
_PILOT_FAILURES = (1.0, 2.0, 4.0)
_PILOT_SAMPLES = 60
# A day with more columns than this is worth a second start.
_LARGE_DAY = 10_000
# A small grid meets the same outages again and again. This many days are remembered.
_REMEMBERED = 5000


@dataclass(frozen=True)
class Cause:
    """A day that only the network makes short."""

    days: float
    """How many days of its sample it stands for."""
    mwh: float
    """The shortage of its worst step, if that lasted for all its short hours."""
    weather: int
    steps: slice
    pocket: Pocket
    relief: Relief


@dataclass(frozen=True)
class Sample:
    """One sampled year."""

    figures: np.ndarray
    """See `tally`."""
    usage: np.ndarray | float = 0.0
    """What its days on the network take of each yearly limit."""
    causes: list[Cause] = field(default_factory=list)


@dataclass(frozen=True)
class Draw:
    """A sample's weather year and outages, and the generator for its further choices."""

    weather: int
    outages: Outages
    rng: np.random.Generator


class Sampler:
    """The samples of one year of a plan."""

    def __init__(
        self, systems: Sequence[System], shares: Sequence[float], units: Units, seed: int, year: int
    ) -> None:
        self.systems = systems
        self.units = units
        self.year = year
        self.shares = np.array(shares)
        self._seed = seed
        self.network: _Network | None = None

    def draw(self, number: int, stream: int = _COUNTED, failures: float = 1.0) -> Draw:
        """One sample's chance events."""
        key = (self.year, stream, number)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))
        weather = int(rng.choice(len(self.shares), p=self.shares))
        units = self.units._replace(up_hours=self.units.up_hours / failures)
        return Draw(weather, draw_outages(units, self.systems[weather].clock, rng), rng)

    def with_more_plants(self, more: pd.Series) -> "Sampler":
        """Without the network, and with some plants larger, in units that fail."""
        first = self.systems[0]
        added = more.reindex(first.sites.index, fill_value=0.0)
        still_closed = (first.sites["closed_mw"] - added).clip(lower=0.0)
        sites = first.sites.assign(size=first.sites["size"] + added, closed_mw=still_closed)
        plant_mw = first.plant_mw + added.to_numpy()[: len(first.plant_mw)]
        systems = [replace(system, sites=sites, plant_mw=plant_mw) for system in self.systems]
        with notices.collect([], show=False):
            units = split_into_units(sites, first.clock)
        return Sampler(systems, self.shares.tolist(), units, self._seed, self.year)

    def behind(self, pocket: Pocket) -> "Sampler":
        """The same samples, for the balance of one pocket."""
        systems = [system.behind(pocket.weights, pocket.import_mw) for system in self.systems]
        return Sampler(systems, self.shares.tolist(), self.units, self._seed, self.year)

    def add_network(self, grid: Grid, days: float, workers: int) -> None:
        """From now on, send about so many days of each sample to the engine."""
        self.network = _Network(self, grid, days, workers)

    def run(self, numbers: Sequence[int]) -> Iterator[Sample]:
        """Some samples."""
        for number in numbers:
            draw = self.draw(number)
            system = self.systems[draw.weather]
            short, left = system.screen(draw.outages, system.margin_mw(draw.outages))
            cut = system.share_out(short, left)
            screened = tally.tally(system.clock, cut)
            if self.network is None:
                yield Sample(screened)
                continue
            sample = self.network.sample(draw, short, cut)
            added = (sample.figures - screened)[[tally.DAYS, tally.MWH]]
            sample.figures[[tally.NETWORK_DAYS, tally.NETWORK_MWH]] = added
            yield sample


class _Network:
    """Adds the network's shortage to the screen's.

    Each day first gets what the network adds without any outage. Some days are then solved with
    their outages, and the difference counts by the inverse of their chance of being chosen.
    """

    def __init__(self, sampler: Sampler, grid: Grid, days: float, workers: int) -> None:
        self.grid = grid
        self.pockets: list[Pocket] = []
        self._systems = sampler.systems
        self._shares = sampler.shares
        self._days = grid.count // len(self._systems)
        self._sites = np.arange(len(self._systems[0].sites))
        self._remembered: dict[tuple[int, bytes], Addition] = {}
        runs = np.array_split(np.arange(grid.count), -(-grid.count // _RUN))
        solved = [day for run in in_threads(self._without_outages, runs, workers) for day in run]
        self._intact = [addition for addition, _ in solved]
        self.intact_usage = np.sum([day.usage for day in self._intact], axis=0)
        self._bases = [bases for _, bases in solved]
        whole = np.hstack([day.mw for day in self._intact])
        self._intact_mw = np.hsplit(whole, len(self._systems))
        if sampler.units.site.size and len(grid.day(0).lp.cost) > _LARGE_DAY:
            typical = in_threads(self._with_mean_outages, runs, workers)
            self._bases = [bases for run in typical for bases in run]
        self._strata = [Strata(system, [], grid.steps) for system in self._systems]
        self._chances = np.ones(strata.REST + 1)
        if days < self._days:
            self._prepare_strata(sampler, days, workers)

    def _without_outages(self, run: np.ndarray) -> Iterator[tuple[Addition, Bases]]:
        bases: Bases = (None, None)
        for position in run:
            weather, day = divmod(int(position), self._days)
            up = np.ones((len(self._sites), self.grid.steps))
            exact = self._exact_mw(weather, day, NO_OUTAGES)
            addition, bases = self.grid.solve(int(position), up, exact, bases)
            yield addition, bases

    def _with_mean_outages(self, run: np.ndarray) -> Iterator[Bases]:
        """A day that its outages make short is solved twice as fast from here."""
        up = 1 - self._systems[0].sites[[RATE] * self.grid.steps].fillna(0.0).to_numpy()
        for position in run.tolist():
            yield self.grid.solve(position, up, None, self._bases[position])[1]

    def _prepare_strata(self, sampler: Sampler, days: float, workers: int) -> None:
        def pilot(number: int, failures: float) -> tuple[Draw, np.ndarray]:
            draw = sampler.draw(number, _PILOT, failures)
            system = self._systems[draw.weather]
            short = system.screen(draw.outages, system.margin_mw(draw.outages))[0]
            return draw, self._strata[draw.weather].of(draw.outages, short)

        def explore(number: int) -> Iterator[Pocket | None]:
            """A tight day, or any day, that is not short without the network."""
            draw, kinds = pilot(number, _PILOT_FAILURES[number % len(_PILOT_FAILURES)])
            margin = self._systems[draw.weather].margin_mw(draw.outages)
            order = np.argsort(margin.reshape(self._days, -1).min(axis=1), kind="stable")
            order = order[kinds[order] != strata.SHORT]
            if len(order):
                day = order[int(len(order) * draw.rng.random() ** 3)]
                yield self._addition(draw, int(day)).pocket

        found = [day.pocket for day in self._intact]
        found += [p for own in in_threads(explore, range(_PILOT_DAYS), workers) for p in own]
        self.pockets = pockets = strata.commonest([pocket for pocket in found if pocket])
        self._strata = [Strata(system, pockets, self.grid.steps) for system in self._systems]
        numbers = range(_PILOT_DAYS, _PILOT_DAYS + _PILOT_SAMPLES)
        kinds = np.concatenate([pilot(number, 1.0)[1] for number in numbers])
        counts = np.bincount(kinds, minlength=strata.REST + 1) / _PILOT_SAMPLES
        self._chances = strata.chances(counts, days)

    def _exact_mw(self, weather: int, day: int, outages: Outages) -> np.ndarray | None:
        """A day's shortage without the network, where each step stands alone."""
        system = self._systems[weather]
        if system.stores or system.contracts:
            return None
        return -system.margin_mw(outages).reshape(self._days, -1)[day].clip(max=0.0)

    def _addition(self, draw: Draw, day: int) -> Addition:
        position = draw.weather * self._days + day
        steps = self.grid.steps
        up = shares_up(draw.outages, self._sites, day * steps, (day + 1) * steps)
        if (up == 1).all():
            return self._intact[position]
        key = (position, hashlib.sha256(up.tobytes()).digest())
        if (found := self._remembered.get(key)) is None:
            exact = self._exact_mw(draw.weather, day, draw.outages)
            found = self.grid.solve(position, up, exact, self._bases[position])[0]
            if len(self._remembered) < _REMEMBERED:
                self._remembered[key] = found
        return found

    def sample(self, draw: Draw, short_mw: np.ndarray, cut_mw: np.ndarray) -> Sample:
        """The sample with the network, given the screen's shortage in all and by sector."""
        clock = self._systems[draw.weather].clock
        steps = self.grid.steps
        rough = cut_mw + self._intact_mw[draw.weather]
        figures = tally.tally(clock, rough)
        chance = self._chances[self._strata[draw.weather].of(draw.outages, short_mw)]
        usage = np.zeros(len(self.grid.allowed))
        causes = []
        for day in np.flatnonzero(draw.rng.random(self._days) < chance).tolist():
            first = day * steps
            own = slice(first, first + steps)
            added = self._addition(draw, day)
            found = cut_mw[:, own] + added.mw
            was_short = day > 0 and short_mw[first - 1] > SMALLEST_MW
            if day > 0 and not was_short and found[:, 0].sum() > SMALLEST_MW:
                # Whether an event starts at midnight depends on the day before.
                was_short = self._addition(draw, day - 1).mw[:, -1].sum() > SMALLEST_MW
            seemed_short = day > 0 and rough[:, first - 1].sum() > SMALLEST_MW
            better = tally.tally(clock, found, first, was_short)
            figures += (better - tally.tally(clock, rough[:, own], first, seemed_short)) / chance[
                day
            ]
            usage += added.usage / chance[day]
            if added.pocket and added.relief and short_mw[own].max() <= SMALLEST_MW:
                days = better[tally.DAYS] / chance[day]
                mw = added.mw.sum(axis=0)
                mwh = mw.max() * (clock.step_hours[own] @ (mw > SMALLEST_MW))
                causes.append(Cause(days, mwh, draw.weather, own, added.pocket, added.relief))
        return Sample(figures, usage / self._shares[draw.weather], causes)
