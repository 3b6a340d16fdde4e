"""What a solve reports, while it runs and when it ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from pypsa_largeloads.errors import NoPlanError

# The statuses of a solve that was ended from outside, and the words for them.
STOPPED = {"time_limit": "reached its time limit", "interrupted": "was interrupted"}
UNBOUNDED = (
    "The cost has no lower limit: something earns money without bound. Look for a negative cost "
    "on an asset with no maximum size."
)


def no_plan_yet(status: str) -> NoPlanError:
    """The error of a solve that was stopped too early."""
    return NoPlanError(f"The solve {STOPPED[status]} before it had a feasible plan.", status)


def stop_status(error: BaseException) -> str | None:
    """One of `STOPPED` if an exception comes from Ctrl-C or the time limit, and else None."""
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return error.status if isinstance(error, NoPlanError) and error.status in STOPPED else None


def relative_gap(upper: float, lower: float) -> float:
    """(upper - lower) / |upper|, the most by which a plan can be dearer than the best."""
    if not (math.isfinite(upper) and math.isfinite(lower)):
        return math.inf
    return max(0.0, upper - lower) / max(abs(upper), 1.0)


@dataclass(frozen=True)
class Progress:
    """The state after one round of the decomposition.

    Attributes
    ----------
    round : int
        The number of the round.
    upper_usd, lower_usd : float
        The cost of the best plan so far and the proven bound, in USD; infinite while unknown.
    gap : float
        Their difference over the cost.
    seconds : float
        The time since the solve began.
    note : str
        Words for a person, such as an estimate of the gap while the proven one is still wide.
    """

    round: int
    upper_usd: float
    lower_usd: float
    gap: float
    seconds: float
    note: str = ""


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. The plan itself is in the network.

    Attributes
    ----------
    status : {"optimal", "time_limit", "interrupted", "stalled"}
        "optimal" means within the gap that was asked for.
    total_cost_usd, lower_bound_usd : float
        The plan's discounted cost, and what no plan costs less than, in USD.
    gap : float
        Their difference over the cost.
    method : {"whole", "benders", "interior_point"}
        The method that was used.
    rounds : int
        The rounds of the decomposition.
    seconds : float
        The time of the solve.
    max_violation : float
        The most by which the solution violates any row or bound of the model, in MW or MWh.
    continuous_cost_usd : float or None
        With whole units, the cost of the best plan that may order any fraction of them.
    extra_functionality : callable or None
        The user's function, which `Plan.from_network` keeps for tests of the plan.
    """

    status: str
    total_cost_usd: float
    lower_bound_usd: float
    gap: float
    method: str
    rounds: int
    seconds: float
    max_violation: float
    continuous_cost_usd: float | None = None
    extra_functionality: Callable[..., None] | None = field(default=None, repr=False, compare=False)
