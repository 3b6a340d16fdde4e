"""How a network's snapshots fall into real days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError

_CURE = "Set days.source to all, which keeps the snapshots as they are."


@dataclass(frozen=True)
class Calendar:
    """The whole days of a single-period network."""

    steps_per_day: int
    step_hours: float
    weights: np.ndarray
    """Days of the year that each real day stands for. They sum to 365."""

    def by_day(self, values: pd.DataFrame | pd.Series) -> np.ndarray:
        """Values as an array of day, step and column."""
        whole = values.to_numpy(dtype=float)[: len(self.weights) * self.steps_per_day]
        return whole.reshape(len(self.weights), self.steps_per_day, -1)


def calendar_of(n: pypsa.Network) -> Calendar:
    """The network's days. A step's length is its `stores` weighting, as it is to PyPSA."""
    if n.has_periods:
        raise InputError(f"The network has periods, so its days cannot be chosen anew. {_CURE}")
    steps = steps_per_day(n)
    weightings = n.snapshot_weightings
    count = len(weightings) // steps
    if count == 0:
        raise InputError(f"The network's snapshots cover less than a day. {_CURE}")
    weight = weightings.objective.to_numpy()[: count * steps].reshape(count, steps)
    if not (
        np.allclose(weight, weight[:, :1])
        and np.allclose(weightings.objective, weightings.generators)
        and (weight > 0).all()
    ):
        raise InputError(
            "The network's objective and generator weightings are not one positive figure for "
            f"each day, so its days cannot be chosen anew. {_CURE}"
        )
    day_weight = weight[:, 0] * weightings.objective.sum() / weight.sum() * steps / 24
    return Calendar(steps, 24 / steps, day_weight)


def steps_per_day(n: pypsa.Network) -> int:
    """How many steps make a day."""
    lengths = n.snapshot_weightings.stores
    hours = float(lengths.iloc[0])
    if not np.allclose(lengths, hours):
        raise InputError(f"The network's steps differ in length, so they make no days. {_CURE}")
    apart = _hours_apart(n)
    if apart is not None and not np.isclose(apart, hours):
        raise InputError(
            f"The network's snapshots are {apart:g} h apart, but snapshot_weightings.stores says "
            f"that a step lasts {hours:g} h. Set that weighting to {apart:g}. Or: {_CURE}"
        )
    if not (0 < hours <= 24 and np.isclose(24 / hours, round(24 / hours))):
        raise InputError(
            f"The network's steps last {hours:g} hours by snapshot_weightings.stores, which does "
            f"not divide a day. Correct that weighting. Or: {_CURE}"
        )
    return round(24 / hours)


def _hours_apart(n: pypsa.Network) -> float | None:
    """The usual time between dated snapshots. A year made of some weeks has longer gaps too."""
    times = n.snapshots.get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return None
    hours = pd.Series((times[1:] - times[:-1]) / pd.Timedelta(hours=1))
    forward = hours[hours > 0]
    return float(forward.mode().iloc[0]) if len(forward) else None
