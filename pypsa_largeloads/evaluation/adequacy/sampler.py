"""One sampled year after another. A sample depends on its seed, its year and its number alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.adequacy import extremes, tally
from pypsa_largeloads.evaluation.adequacy.grid import Grid, Pocket, Relief
from pypsa_largeloads.evaluation.adequacy.strata import Strata
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import (
    Outages,
    Units,
    draw_outages,
    split_into_units,
)
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

# The samples that are counted, and those that only prepare the strata, never share a seed.
_COUNTED, _PILOT = range(2)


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
class DayDraw:
    """One day of a sample, as the day engine needs it."""

    position: int
    """Among the days of all weather years."""
    outages: Outages
    """With their steps counted from the day's first."""
    one_bus_mw: np.ndarray | None
    """What `OnOneBus` would find, if that is known without a solve."""

    @classmethod
    def of(
        cls,
        system: System,
        weather: int,
        day: int,
        length: int,
        outages: Outages,
        margin_mw: np.ndarray,
    ) -> "DayDraw":
        """A day of `length` steps, from the outages and the margin of its whole year."""
        steps = slice(day * length, (day + 1) * length)
        firm = -margin_mw[steps].clip(max=0.0)
        lacking = (system.cut_first_mw[steps] - margin_mw[steps]).clip(min=0.0)
        # Storage and contracts tie the steps together, but only where the plants fall short.
        is_exact = not (system.stores or system.all_contracts) or not lacking.any()
        one_bus_mw = np.array([firm, lacking - firm]) if is_exact else None
        position = weather * (len(margin_mw) // length) + day
        return cls(position, outages.within(steps), one_bus_mw)


@dataclass(frozen=True)
class ChosenDay:
    """A day of a sample that goes to the network, with what the screen found on it."""

    draw: DayDraw
    chance: float
    steps: slice
    cut_mw: np.ndarray
    """The screen's cuts, by sector and step."""
    before_mw: np.ndarray
    """The same in the step before the day."""
    is_short: bool
    day_before: DayDraw | None
    assumed: np.ndarray
    """The figures that the sample has for this day until it is solved."""


@dataclass(frozen=True)
class Design:
    """How the days that go to the network are chosen: by strata, each with its chance."""

    grid: Grid
    steps: int
    """The length of one of the engine's days."""
    intact_mw: Sequence[np.ndarray]
    """What the network adds without outages, by weather year, sector and step."""
    pockets: list[Pocket]
    strata: Sequence[Strata]
    """By weather year."""
    chances: np.ndarray


@dataclass(frozen=True)
class Sample:
    """One sampled year."""

    figures: np.ndarray
    """See `tally`."""
    extremes: np.ndarray
    """See `extremes`."""
    weather: int
    chosen: list[ChosenDay] = field(default_factory=list)
    """The days that are yet to be solved on the network."""
    assumed_mw: np.ndarray | None = None
    """Until then, the loss of load by step that its figures stand for."""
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
        self.network: Design | None = None

    def draw(self, number: int, stream: int = _COUNTED, failures: float = 1.0) -> Draw:
        """One sample's chance events."""
        key = (self.year, stream, number)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))
        weather = int(rng.choice(len(self.shares), p=self.shares))
        system = self.systems[weather]
        outages = draw_outages(self.units, system.clock, rng, system.hourly_rates, failures)
        return Draw(weather, outages, rng)

    def pilot(self, number: int, failures: float = 1.0) -> Draw:
        """A draw that no estimate counts, in which units fail so many times as often."""
        return self.draw(number, _PILOT, failures)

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

    def run(self, numbers: Sequence[int]) -> list[Sample]:
        """Screen some samples, and choose their days for the network if there is one."""
        return [self._sample(self.draw(number)) for number in numbers]

    def _sample(self, draw: Draw) -> Sample:
        system = self.systems[draw.weather]
        margin = system.margin_mw(draw.outages)
        short, cut = system.cut_mw(draw.outages, margin)
        screened = tally.tally(system, cut)
        if (design := self.network) is None:
            return Sample(screened, extremes.of_sample(system.clock, short, short), draw.weather)

        def day_draw(day: int) -> DayDraw:
            return DayDraw.of(system, draw.weather, day, design.steps, draw.outages, margin)

        assumed = cut + design.intact_mw[draw.weather]
        chances = design.chances[design.strata[draw.weather].of(draw.outages, short)]
        chosen = []
        for day in np.flatnonzero(draw.rng.random(len(chances)) < chances).tolist():
            first = day * design.steps
            steps = slice(first, first + design.steps)
            chosen.append(
                ChosenDay(
                    draw=day_draw(day),
                    chance=chances[day],
                    steps=steps,
                    cut_mw=cut[:, steps].copy(),
                    is_short=short[steps].max() > SMALLEST_MW,
                    before_mw=cut[:, first - 1] * (day > 0),
                    day_before=day_draw(day - 1) if day > 0 else None,
                    assumed=tally.tally(
                        system, assumed[:, steps], first, assumed[:, first - 1] * (day > 0)
                    ),
                )
            )
        added = tally.put_down_to_network(tally.tally(system, assumed) - screened)
        lost = short + design.intact_mw[draw.weather][~system.cut_first].sum(axis=0)
        worst = extremes.of_sample(system.clock, short, lost)
        return Sample(screened + added, worst, draw.weather, chosen, lost)
