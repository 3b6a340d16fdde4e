"""The years, periods and days of the model being built."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import settings


@dataclass(frozen=True)
class Horizon:
    """Time as the hooks see it. Arrays by snapshot follow the model's order."""

    snapshots: pd.Index
    """The model's snapshot labels, which may be flat tuples."""
    rows: np.ndarray
    """Each snapshot's position in `n.snapshots`."""
    periods: np.ndarray
    period_of: np.ndarray
    """Each snapshot's position in `periods`."""
    day_of: np.ndarray
    """Each snapshot's day, counted through all periods. Without `set_days`, a period is one."""
    years: np.ndarray
    """The calendar years from the first period to the end of the last."""

    @classmethod
    def of(cls, n: pypsa.Network, snapshots: Any = None) -> "Horizon":
        """The horizon of `n.model`, or of some of the network's snapshots."""
        if not isinstance(n.snapshots, pd.MultiIndex):
            raise InputError(
                "The network has no investment periods. Make them with make_multi_period, or "
                "set n.investment_periods."
            )
        if snapshots is None:
            snapshots = n.model.parameters["snapshots"].to_index()
        rows = n.snapshots.get_indexer(list(snapshots))
        period_of, periods = pd.factorize(n.snapshots.get_level_values(0)[rows])
        periods = np.asarray(periods, dtype=int)
        last_span = max(1, round(n.investment_period_weightings["years"][periods[-1]]))
        years = np.arange(periods[0], periods[-1] + last_span)
        steps = settings.read(n, "days").get("steps_per_day")
        if steps is None:
            return cls(snapshots, rows, periods, period_of, period_of, years)
        counts = np.bincount(period_of)
        if (counts % steps).any():
            first = int(np.flatnonzero(counts % steps)[0])
            raise InputError(
                f"Period {periods[first]} has {counts[first]} snapshots, which are not whole days "
                f"of {steps} steps. Correct steps_per_day in set_days, or drop the partial day."
            )
        return cls(snapshots, rows, periods, period_of, np.arange(len(rows)) // steps, years)

    @property
    def axis(self) -> pd.Index:
        """The snapshots as a model dimension."""
        axis = self.snapshots.copy()
        axis.name = "snapshot"
        return axis

    @property
    def day_start(self) -> np.ndarray:
        """Whether each snapshot is the first of its day."""
        return np.diff(self.day_of, prepend=-1) > 0

    @property
    def day_end(self) -> np.ndarray:
        """For each snapshot, the position of the last snapshot of its day."""
        return np.searchsorted(self.day_of, self.day_of, side="right") - 1

    @property
    def period_start(self) -> np.ndarray:
        """The position of each period's first snapshot."""
        return np.flatnonzero(np.diff(self.period_of, prepend=-1))

    @property
    def period_end(self) -> np.ndarray:
        """The position of each period's last snapshot."""
        return np.flatnonzero(np.diff(self.period_of, append=-1))

    @property
    def period_of_year(self) -> np.ndarray:
        """For each calendar year, the position of the period that stands for it."""
        return np.searchsorted(self.periods, self.years, side="right") - 1

    @property
    def period_index(self) -> pd.Index:
        """The periods as a model dimension. "period" is taken by the snapshots' first level."""
        return pd.Index(self.periods, name="year")

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum an array by snapshot over each period."""
        return np.add.reduceat(values, self.period_start, axis=0)

    def series(self, n: pypsa.Network, component: str, attribute: str, names: Any) -> np.ndarray:
        """A static or time-varying attribute, by snapshot and name."""
        dense = n.get_switchable_as_dense(component, attribute)
        return dense.loc[:, list(names)].to_numpy(dtype=float)[self.rows]

    def weights(self, n: pypsa.Network, kind: str) -> np.ndarray:
        """A column of `n.snapshot_weightings`, by snapshot."""
        return n.snapshot_weightings[kind].to_numpy()[self.rows]


def days_stand_alone(n: pypsa.Network) -> bool:
    """Whether a modelled day follows a day like itself, and not the modelled day before it."""
    storage = settings.read(n, "days").get("storage")
    return storage in ("daily", "long") or (
        storage == "carry" and "sequence" in settings.read(n, "repetition")
    )
