"""Choose the levels of the storage that carries, for given capacities.

This is a level method whose step has two passes over the days. In the first, each day chooses its
own levels at the water values. That Lagrangian relaxation gives cuts that agree on what water is
worth, and so a strong bound. The second runs the days at the nearest levels that chain from day to
day, which gives a true cost, and cuts that correct the water values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pypsa_largeloads.solver.benders.master import GroupCut
from pypsa_largeloads.solver.benders.recourse import Recourse
from pypsa_largeloads.solver.days.engine import Answer
from pypsa_largeloads.solver.days.limit_prices import Combination
from pypsa_largeloads.solver.days.runner import Group, Request

Pass = list[tuple[Request, Answer]]

# The next levels may be modelled to cost this share of their gap more than the cheapest, or else
# the second share of the tolerance.
_SHARE_OF_GAP = 0.3
_SHARE_OF_TOLERANCE = 0.5


@dataclass(frozen=True)
class Dispatch:
    """Some groups' cheapest dispatch at a plan's capacities and levels."""

    plan: np.ndarray
    usd: float
    """The plan's cost, with what it uses beyond each yearly limit at that limit's highest price."""
    combination: Combination
    passes: list[Pass]
    """Those that are combined."""
    cuts: list[GroupCut]
    """The cuts of the groups that had to be run."""


@dataclass(frozen=True)
class Scheduled:
    """What `choose_levels` found."""

    best: Dispatch
    passes: list[Pass]
    """All that were run."""
    lower_usd: float
    """What no levels can cost less than."""
    gradient: np.ndarray
    """The water values, as in `Recourse.gradient`."""


def cuts_of(answers: Pass) -> list[GroupCut]:
    """The cuts of a pass."""
    return [(request.group, answer.cut) for request, answer in answers]


def choose_levels(
    recourse: Recourse,
    groups: Sequence[Group],
    at_prices: Callable[[np.ndarray, np.ndarray], Pass],
    at_levels: Callable[[np.ndarray], Dispatch],
    tolerance_usd: Callable[[float], float],
    most_steps: int,
) -> Scheduled:
    """Take steps until the best levels cost within the tolerance of the bound, which it is given.

    `at_prices` takes a plan, whose levels break ties, and the water values.
    """
    estimate = recourse.cheapest()
    passes = list[Pass]()
    best: Dispatch | None = None
    dispatch: Dispatch | None = None
    for _ in range(most_steps):
        if dispatch is None or np.isfinite(dispatch.usd):
            priced = at_prices(best.plan if best else recourse.plan, recourse.gradient(estimate))
            passes.append(priced)
            recourse.add(cuts_of(priced))
            estimate = recourse.cheapest()
            schedules = [answer.schedule for _, answer in priced]
            spare_usd = _SHARE_OF_TOLERANCE * tolerance_usd(estimate.usd)
            if best and np.isfinite(best.usd):
                spare_usd = max(spare_usd, _SHARE_OF_GAP * (best.usd - estimate.usd))
        else:
            # Only the days that cannot be run are mended, so that few others must be run again.
            held = recourse.schedules(groups, dispatch.plan)
            runs = np.isfinite(dispatch.combination.day_usd)
            schedules = [held[k] if runs[k] else priced[k][1].schedule for k in range(len(groups))]
            spare_usd = np.inf
        plan = None
        if np.isfinite(estimate.usd + sum(answer.cost for _, answer in priced)):
            plan = recourse.nearest(groups, schedules, estimate.usd + spare_usd)
        dispatch = at_levels(estimate.plan if plan is None else plan)
        passes += dispatch.passes
        recourse.add(dispatch.cuts)
        estimate = recourse.cheapest()
        best = best if best and best.usd < dispatch.usd else dispatch
        if not (np.isfinite(estimate.usd) and dispatch.cuts):
            break
        if np.isfinite(best.usd) and best.usd - estimate.usd <= tolerance_usd(estimate.usd):
            break
    assert best is not None
    return Scheduled(best, passes, estimate.usd, recourse.gradient(estimate))
