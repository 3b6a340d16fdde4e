"""What a solve reports, while it runs and when it ends."""

import math
from dataclasses import dataclass


def relative_gap(upper: float, lower: float) -> float:
    """(upper - lower) / |upper|, the most by which a plan can be dearer than the best."""
    if not (math.isfinite(upper) and math.isfinite(lower)):
        return math.inf
    return max(0.0, upper - lower) / max(abs(upper), 1.0)


@dataclass(frozen=True)
class Progress:
    """The state after one round of the decomposition. A bound not yet known is infinite."""

    round: int
    upper_usd: float
    lower_usd: float
    gap: float
    seconds: float
    note: str = ""
    """Words for a person, such as an estimate of the gap while the proven one is still wide."""


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. The plan itself is in the network."""

    status: str
    """"optimal" (within the gap), "time_limit" or "interrupted"."""
    total_cost_usd: float
    lower_bound_usd: float
    gap: float
    method: str
    """"whole", "benders" or "interior_point"."""
    rounds: int
    seconds: float
    max_violation: float
    """The most by which the solution misses any row or bound of the whole model, in MW or MWh."""
