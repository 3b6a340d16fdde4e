"""Add the network's shortage to samples of the screen, by a stratified difference estimator.

Each day first gets what the network adds without any outage. Some days are then solved with their
outages, and the difference counts by the inverse of their chance of being chosen:

    figures = screen + intact + sum over chosen days of (with outages - intact) / chance

Every solve starts from a basis that depends only on its day, so that no sample affects another.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pypsa_largeloads.evaluation.adequacy import extremes, strata, tally
from pypsa_largeloads.evaluation.adequacy.grid import Addition, Grid, OnNetwork, OnOneBus, Pocket
from pypsa_largeloads.evaluation.adequacy.sampler import (
    Cause,
    DayDraw,
    Design,
    Draw,
    Sample,
    Sampler,
)
from pypsa_largeloads.evaluation.adequacy.strata import Strata
from pypsa_largeloads.evaluation.adequacy.units import NO_OUTAGES, Outages, shares_up
from pypsa_largeloads.evaluation.evaluate import Evaluator, Subproblem
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.model.operation.forced_outages import RATE
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.days.basis import Basis

# The engine may leave its cost perturbation in, which is far smaller than this share of the cost.
_SLACK = 1e-4
# Pockets are looked for on this many days of samples in which units fail this much more often.
_PILOT_DAYS = 180
_PILOT_FAILURES = (1.0, 2.0, 4.0)
# The strata's sizes are the means of this many samples.
_PILOT_SAMPLES = 60
# A day with more columns than this is worth a second start.
_LARGE_DAY = 10_000
# A small grid meets the same outages again and again. This many days are remembered.
_REMEMBERED = 5000


class NetworkDays:
    """What the network adds to the days of one year of a plan, for any seed."""

    def __init__(self, year: Year, sampler: Sampler, evaluator: Evaluator) -> None:
        """Solves each day without outages. `evaluator` is that of `year`, here and below."""
        self._systems = systems = sampler.systems
        self._shares = sampler.shares
        self._grid = Grid.of(year.names, systems[0])
        self._steps = steps = len(year.frames[0].hours)
        self._days = len(year.frames) // len(systems)
        self._remembered: dict[tuple[int, bytes], Addition] = {}
        self._starts: dict[int, Basis | None] = {}
        self._one_bus_starts: dict[int, Basis | None] = {}
        margins = [system.margin_mw(NO_OUTAGES) for system in systems]
        intact = [
            DayDraw.of(system, weather, day, steps, NO_OUTAGES, margins[weather])
            for weather, system in enumerate(systems)
            for day in range(self._days)
        ]
        self._usual_one_bus_start = None
        if systems[0].stores or systems[0].all_contracts:
            tightest = int(np.concatenate(margins).argmin()) // steps
            alone = Subproblem(tightest, OnOneBus(self._grid, NO_OUTAGES))
            self._usual_one_bus_start = evaluator.evaluate([alone], _SLACK)[0].basis
        self._intact = self._solve(evaluator, intact, keep_bases=True)
        self._intact_mw = np.hsplit(np.hstack([day.mw for day in self._intact]), len(systems))
        self.intact_usage = np.sum([day.usage for day in self._intact], axis=0)
        """What the year takes of each yearly limit without outages."""
        if sampler.units.site.size and len(year.frames[0].roles.kind) > _LARGE_DAY:
            # A day that its outages make short is solved twice as fast from its mean outages.
            sites = self._grid.sites
            rates = systems[0].sites[RATE].fillna(0.0).to_numpy(copy=True)
            mean = Outages(sites, rates, 0 * sites, 0 * sites + steps)
            typical = [DayDraw(day.position, mean, None) for day in intact]
            self._solve(evaluator, typical, keep_bases=True)

    def design(
        self, evaluator: Evaluator, sampler: Sampler, days: float, give_up_days: float
    ) -> Design:
        """The strata and their chances, for about so many days on the network in each sample.

        A year that is short on more than `give_up_days` without any outage gets no pilot.
        """
        whole = [Strata(system, [], self._steps) for system in self._systems]
        design = Design(self._grid, self._steps, self._intact_mw, [], whole, np.ones(strata.COUNT))
        if days >= self._days:
            return design
        seen = [day.pocket for day in self._intact]
        intact_days = [
            tally.tally(system, mw)[tally.DAYS]
            for system, mw in zip(self._systems, self._intact_mw, strict=True)
        ]
        if self._shares @ intact_days <= give_up_days:
            seen += self._pilot_pockets(evaluator, sampler, whole)
        pockets = strata.commonest([pocket for pocket in seen if pocket])
        finer = [Strata(system, pockets, self._steps) for system in self._systems]
        numbers = range(_PILOT_DAYS, _PILOT_DAYS + _PILOT_SAMPLES)
        kinds = np.concatenate([self._sort(sampler.pilot(k), finer)[0] for k in numbers])
        chances = strata.chances(np.bincount(kinds, minlength=strata.COUNT) / _PILOT_SAMPLES, days)
        return replace(design, pockets=pockets, strata=finer, chances=chances)

    def _sort(self, draw: Draw, by_weather: Sequence[Strata]) -> tuple[np.ndarray, np.ndarray]:
        """A draw's stratum by day, and its margin by step."""
        system = self._systems[draw.weather]
        margin = system.margin_mw(draw.outages)
        short = system.screen(draw.outages, margin)[0]
        return by_weather[draw.weather].of(draw.outages, short), margin

    def _pilot_pockets(
        self, evaluator: Evaluator, sampler: Sampler, by_weather: Sequence[Strata]
    ) -> list[Pocket | None]:
        """Those of one day of each pilot sample: mostly a tight one that the screen can serve."""
        chosen = []
        for number in range(_PILOT_DAYS):
            draw = sampler.pilot(number, _PILOT_FAILURES[number % len(_PILOT_FAILURES)])
            kinds, margin = self._sort(draw, by_weather)
            order = np.argsort(margin.reshape(self._days, -1).min(axis=1), kind="stable")
            order = order[kinds[order] != strata.SHORT]
            if len(order):
                day = int(order[int(len(order) * draw.rng.random() ** 3)])
                system = self._systems[draw.weather]
                chosen.append(
                    DayDraw.of(system, draw.weather, day, self._steps, draw.outages, margin)
                )
        return [addition.pocket for addition in self._additions(evaluator, chosen)]

    def complete(self, evaluator: Evaluator, samples: Sequence[Sample]) -> list[Sample]:
        """The samples, with their chosen days solved in one batch and counted."""
        chosen = [day for sample in samples for day in sample.chosen]
        additions = self._additions(evaluator, [day.draw for day in chosen])
        # Whether an event starts at midnight depends on the day before.
        in_doubt = {
            id(day): day.day_before
            for day, added in zip(chosen, additions, strict=True)
            if day.day_before and self._may_start(day.before_mw, (day.cut_mw + added.mw)[:, 0])
        }
        evenings = self._additions(evaluator, list(in_doubt.values()))
        before = {key: added.mw[:, -1] for key, added in zip(in_doubt, evenings, strict=True)}
        by_day = {id(day): added for day, added in zip(chosen, additions, strict=True)}
        return [self._counted(sample, by_day, before) for sample in samples]

    def _may_start(self, before_mw: np.ndarray, cut_mw: np.ndarray) -> bool:
        """Whether a step's cuts start an event, given those of the step before. Both by sector."""
        first = self._grid.cut_first
        was, now = (np.append(mw[first], mw[~first].sum()) for mw in (before_mw, cut_mw))
        return bool(((was <= SMALLEST_MW) & (now > SMALLEST_MW)).any())

    def _counted(
        self, sample: Sample, additions: dict[int, Addition], before_mw: dict[int, np.ndarray]
    ) -> Sample:
        """`additions`, and what the network adds in the step before, go by the `id` of a day."""
        system = self._systems[sample.weather]
        figures = sample.figures.copy()
        usage = np.zeros(len(self.intact_usage))
        causes = []
        days = []
        for day in sample.chosen:
            added = additions[id(day)]
            before = day.before_mw + before_mw.get(id(day), 0.0)
            solved = tally.tally(system, day.cut_mw + added.mw, day.steps.start, before)
            figures += tally.put_down_to_network(solved - day.assumed) / day.chance
            usage += added.usage / day.chance
            lost = (day.cut_mw + added.mw)[~system.cut_first].sum(axis=0)
            days.append((day.steps, lost, day.chance))
            if added.pocket and added.relief and not day.is_short:
                mw = added.mw[~system.cut_first].sum(axis=0)
                mwh = mw.max() * (system.clock.step_hours[day.steps] @ (mw > SMALLEST_MW))
                count = solved[tally.DAYS] / day.chance
                causes.append(
                    Cause(count, mwh, sample.weather, day.steps, added.pocket, added.relief)
                )
        assert sample.assumed_mw is not None
        worst = extremes.with_solved_days(sample.extremes, system.clock, sample.assumed_mw, days)
        usage /= self._shares[sample.weather]
        return Sample(figures, worst, sample.weather, usage=usage, causes=causes)

    def _additions(self, evaluator: Evaluator, days: Sequence[DayDraw]) -> list[Addition]:
        """Only days with outages that have not been met before are solved."""
        keys = []
        known: dict[tuple[int, bytes], Addition] = {}
        new: dict[tuple[int, bytes], DayDraw] = {}
        for day in days:
            up = shares_up(day.outages, self._grid.sites, 0, self._steps)
            keys.append(key := (day.position, hashlib.sha256(up.tobytes()).digest()))
            if (up == 1).all():
                known[key] = self._intact[day.position]
            elif key in self._remembered:
                known[key] = self._remembered[key]
            else:
                new.setdefault(key, day)
        for key, addition in zip(new, self._solve(evaluator, list(new.values())), strict=True):
            known[key] = addition
            if len(self._remembered) < _REMEMBERED:
                self._remembered[key] = addition
        return [known[key] for key in keys]

    def _solve(
        self, evaluator: Evaluator, days: Sequence[DayDraw], *, keep_bases: bool = False
    ) -> list[Addition]:
        """Solve days on the network, and again on one bus where the screen cannot tell that.

        With `keep_bases`, the later solves of each day start where these end.
        """
        on_network = [
            Subproblem(d.position, OnNetwork(self._grid, d.outages), self._starts.get(d.position))
            for d in days
        ]
        results = evaluator.evaluate(on_network, _SLACK)
        on_one_bus = {
            number: Subproblem(
                day.position,
                OnOneBus(self._grid, day.outages),
                self._one_bus_starts.get(day.position) or self._usual_one_bus_start,
            )
            for number, day in enumerate(days)
            if day.one_bus_mw is None and results[number].value.is_short
        }
        solved_alone = evaluator.evaluate(list(on_one_bus.values()), _SLACK)
        alone = dict(zip(on_one_bus, solved_alone, strict=True))
        if keep_bases:
            self._starts |= {days[k].position: r.basis for k, r in enumerate(results) if r.basis}
            self._one_bus_starts |= {days[k].position: r.basis for k, r in alone.items()}
        return [
            result.value.beyond(alone[number].value if number in alone else day.one_bus_mw)
            for number, (day, result) in enumerate(zip(days, results, strict=True))
        ]
