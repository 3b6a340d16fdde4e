"""Hosting capacity: the search for the largest extra load that the days of a year can take."""

from collections.abc import Sequence

import numpy as np

from pypsa_largeloads.analysis.extra_load import (
    ENDLESS_MW,
    TOLERANCE,
    Answer,
    ExtraLoad,
    LeastMissingReserve,
    Limit,
    Probe,
)
from pypsa_largeloads.errors import NoPlanError
from pypsa_largeloads.evaluation.evaluate import Evaluator, Result, Subproblem
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.model.loads.pockets import Pockets
from pypsa_largeloads.solver.days.basis import Basis

_MOST_STEPS = 100
# If only the firm load is asked for, the days go in waves that start here. Each wave need only
# show that it is no tighter than those before.
_WAVES = (1, 2, 3, 4, 8, 32, 128)


class HostingCapacity:
    """That of any places among some buses, on the days of a year."""

    def __init__(
        self,
        year: Year,
        evaluator: Evaluator,
        dispatch: Sequence[Reading],
        buses: np.ndarray,
        pockets: Pockets | None,
    ) -> None:
        """`dispatch` is the year's without the load.

        Each day keeps what it uses there of the yearly limits, and gets its part of what is left.
        """
        self._evaluator = evaluator
        self._starts: dict[tuple[int, int], Basis | None] = {}
        used = np.array([day.usage for day in dispatch])
        hours = np.array([day.hours.sum() for day in dispatch])
        left_over = (year.allowed - used.sum(axis=0)).clip(min=0.0)
        budgets = used + np.outer(hours / hours.sum(), left_over)
        firsts = np.cumsum([0, *(len(day.hours) for day in dispatch)])
        self._probes = [
            Probe(year.day(k), day, budgets[k], buses, year.days.steps_per_day, pockets, firsts[k])
            for k, day in enumerate(dispatch)
        ]
        # Reserve that the plan forgoes only because its price is low is not there to be taken.
        may_miss = [
            Subproblem(day, LeastMissingReserve(probe))
            for day, probe in enumerate(self._probes)
            if probe.most_missing.any()
        ]
        for asked, least in zip(may_miss, evaluator.evaluate(may_miss), strict=True):
            self._probes[asked.position].most_missing = least.value * (1 + TOLERANCE)

    def of(self, places: Sequence[np.ndarray], allowances: Sequence[float]) -> list[list[Limit]]:
        """For each place, which is some buses that share a load, its limit under each allowance.

        Each starts from the place at the same position in the call before, which should be near it.
        """
        firm = self._firm(places, _WAVES if not any(allowances) else ())
        searches = [_Search(self._probes, *each) for each in zip(places, firm, strict=True)]
        by_allowance = [self._curtailable(searches, allowance) for allowance in allowances]
        return [list(limits) for limits in zip(*by_allowance, strict=True)]

    def _firm(
        self, places: Sequence[np.ndarray], waves: Sequence[int]
    ) -> list[list[Result[Answer]]]:
        """By place and day, the largest firm load, as far as it may be the place's least."""
        results: list[list[Result[Answer]]] = [[] for _ in places]
        most_mw = [ENDLESS_MW] * len(places)
        for days in np.split(np.arange(len(self._probes)), waves):
            pairs = [(day, at) for day in days.tolist() for at in range(len(places))]
            asked = [
                Subproblem(
                    day,
                    ExtraLoad(self._probes[day], places[at], most_mw[at], is_firm=True),
                    self._starts.get((day, at)),
                )
                for day, at in pairs
            ]
            for (day, at), result in zip(pairs, self._evaluator.evaluate(asked), strict=True):
                self._starts[day, at] = result.basis
                results[at].append(result)
                most_mw[at] = min(most_mw[at], result.value.limit.mw + 1.0)
        return results

    def _curtailable(self, searches: Sequence["_Search"], allowance: float) -> list[Limit]:
        """Each place's largest load that loses no more than this share of its energy."""
        for search in searches:
            search.begin(allowance)
        for _ in range(_MOST_STEPS):
            asked = [(search, day) for search in searches for day in search.next_subproblems()]
            if not asked:
                return [search.limit for search in searches]
            results = self._evaluator.evaluate([day for _, day in asked])
            for (search, day), result in zip(asked, results, strict=True):
                search.take(day.position, result)
        raise NoPlanError("The search for the headroom with curtailment did not settle.")


class _Search:
    """One place's limit with curtailment, by Kelley's cutting planes.

    The energy that a day curtails is convex in the load's size, and zero up to the day's firm
    limit. Each solve gives a tangent; the size at which the tangents use up the allowance is never
    too small, and becomes exact after a few solves.
    """

    def __init__(
        self, probes: Sequence[Probe], place: np.ndarray, firm: Sequence[Result[Answer]]
    ) -> None:
        self._probes = probes
        self._place = place
        self._starts = [day.basis for day in firm]
        self._firm_mw = [day.value.limit.mw for day in firm]
        self._firm = firm[int(np.argmin(self._firm_mw))].value.limit
        self._hours = sum(probe.hours.sum() for probe in probes)
        # A first guide, which takes it that less load in a step is no harder to serve: beyond its
        # firm limit, a day curtails at least that excess in one step.
        self._tangents = [
            [(-probe.hours.min() * mw, probe.hours.min())] if mw < np.inf else []
            for probe, mw in zip(probes, self._firm_mw, strict=True)
        ]

    def begin(self, allowance: float) -> None:
        """Start on another allowance, with the tangents so far."""
        self.limit = self._firm
        self._budget = allowance * self._hours
        self._mw = self._firm.mw
        self._steepest = 0.0
        self._lost_mwh = np.inf if allowance and self._firm.mw < np.inf else 0.0
        """What the size last tried loses. It is infinite until the first, if one must be tried."""

    def next_subproblems(self) -> list[Subproblem[Answer]]:
        """The days that curtail the next size to try. There are none once `limit` is final."""
        if not self._lost_mwh:
            return []
        if self._lost_mwh <= self._budget * self._mw * (1 + 1e-5) + 1e-6 * self._hours:
            return []
        self._mw = mw = self._root(self._budget, self._firm.mw)
        self._lost_mwh = self._steepest = 0.0
        if mw <= self._firm.mw + 1e-6:
            self.limit = self._firm
            return []
        return [
            Subproblem(day, ExtraLoad(probe, self._place, mw, is_firm=False), self._starts[day])
            for day, probe in enumerate(self._probes)
            if self._firm_mw[day] < mw
        ]

    def take(self, day: int, result: Result[Answer]) -> None:
        """Add a day's tangent. The day whose tangent is steepest names the limit."""
        answer = result.value
        self._starts[day] = result.basis
        self._tangents[day].append((answer.curtailed_mwh - answer.slope * self._mw, answer.slope))
        self._lost_mwh += answer.curtailed_mwh
        if answer.slope > self._steepest:
            self._steepest = answer.slope
            self.limit = answer.limit

    def _root(self, budget: float, least_mw: float) -> float:
        """The largest size at which the tangents lose no more than `budget` MWh for each MW."""
        lines = np.zeros((len(self._tangents), max(map(len, self._tangents)) + 1, 2))
        for day, tangents in enumerate(self._tangents):
            lines[day, : len(tangents)] = np.reshape(tangents, (-1, 2))
        mw = ENDLESS_MW
        days = np.arange(len(lines))
        while mw > least_mw:
            constant, slope = lines[days, (lines @ [1.0, mw]).argmax(axis=1)].sum(axis=0)
            if slope <= budget or (lower := -constant / (slope - budget)) >= mw * (1 - 1e-12):
                break
            mw = lower
        return max(mw, least_mw)
