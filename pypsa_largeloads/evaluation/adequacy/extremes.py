"""The longest and the deepest event of each sampled year, and the limits on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.study.reliability import Reliability

HOURS, MW = MEASURES = range(2)
# A sample has a row of both measures for each of these: without the network, with what that adds
# when nothing fails, with the chosen days solved, and the years that this last step stands for.
SCREENED, ASSUMED, SOLVED, WEIGHT = range(4)


@dataclass(frozen=True)
class EventLimit:
    """P(a year has an event of more than `most` hours, or MW) <= `probability`."""

    measure: int
    most: float
    probability: float

    def is_passed(self, values: np.ndarray) -> np.ndarray:
        """Whether lengths or depths are beyond it by more than rounding."""
        return values > self.most + SMALLEST_MW

    def exceeded(self, extremes: np.ndarray) -> np.ndarray:
        """By sample, values whose mean estimates the probability."""
        own = extremes[..., self.measure]
        assumed, solved = (1.0 * self.is_passed(own[:, row]) for row in (ASSUMED, SOLVED))
        return assumed + (solved - assumed) * own[:, WEIGHT]


def event_limits(terms: Reliability) -> list[EventLimit]:
    """Those that a study states."""
    stated = enumerate((terms.max_event_hours, terms.max_event_mw))
    return [EventLimit(k, most, terms.exceedance) for k, most in stated if most is not None]


def worst(clock: Clock, short_mw: np.ndarray) -> np.ndarray:
    """The hours of a year's longest run of short steps, and its largest shortage in MW."""
    steps = np.flatnonzero(short_mw > SMALLEST_MW)
    events = np.cumsum(np.diff(steps, prepend=-2) > 1)
    hours = np.bincount(events, clock.step_hours[steps])
    return np.array([hours.max(initial=0.0), short_mw[steps].max(initial=0.0)])


def of_sample(clock: Clock, screened_mw: np.ndarray, assumed_mw: np.ndarray) -> np.ndarray:
    """A sample's rows, before any of its days is solved."""
    assumed = worst(clock, assumed_mw)
    return np.array([worst(clock, screened_mw), assumed, assumed, np.ones(2)])


def with_solved_days(
    extremes: np.ndarray,
    clock: Clock,
    assumed_mw: np.ndarray,
    days: Sequence[tuple[slice, np.ndarray, float]],
) -> np.ndarray:
    """The same, given each chosen day's steps, its shortage on the network, and its chance.

    The change counts by the inverse chance of the day that does most for it. That is exact if every
    day is chosen. Otherwise a year with several such days counts more than once, and an event that
    takes several of them is seldom seen whole.
    """
    days = [day for day in days if not np.allclose(day[1], assumed_mw[day[0]])]
    if not days:
        return extremes
    solved_mw = assumed_mw.copy()
    alone = []
    for steps, mw, _ in days:
        solved_mw[steps] = mw
        one = assumed_mw.copy()
        one[steps] = mw
        alone.append(worst(clock, one))
    chances = np.array([chance for *_, chance in days])[np.argmax(alone, axis=0)]
    return np.array([*extremes[:SOLVED], worst(clock, solved_mw), 1 / chances])


def quantile(extremes: np.ndarray, measure: int, probability: float) -> float:
    """The least length or depth that is exceeded with at most some probability."""
    _, assumed, solved, weight = extremes[..., measure].T
    values = np.concatenate([assumed, solved, [0.0]])
    order = np.argsort(-values, kind="stable")
    years = np.concatenate([1 - weight, weight, [0.0]])[order]
    levels, first = np.unique(-values[order], return_index=True)
    # Chance can make the estimate fall with the level, which the probability never does.
    beyond = np.maximum.accumulate((np.cumsum(years) - years)[first])
    return float(-levels[beyond <= probability * len(assumed) + 1e-9].max()) + 0.0
