"""Repeat a year's days over the investment periods."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.data import Days


def spread_over_periods(source: pypsa.Network, days: Days, years: Sequence[int]) -> pypsa.Network:
    """A copy of the network that has the days in each of the years."""
    if source.has_periods:
        n = source.copy()
        n.set_snapshots(n.snapshots[n.snapshots.isin(years, "period")].remove_unused_levels())
        return n
    if days.kind == "all":
        steps = source.snapshots
        weightings = source.snapshot_weightings
    else:
        hours = np.repeat(days.weights, days.steps_per_day) * days.step_hours
        steps = pd.RangeIndex(len(hours)) if days.step_labels is None else days.step_labels
        if days.kind == "real" and (np.diff(np.ravel(days.members)) > 0).all():
            first = np.array(days.members) * days.steps_per_day
            steps = source.snapshots[(first + np.arange(days.steps_per_day)).ravel()]
        weightings = pd.DataFrame(
            {"objective": hours, "stores": days.step_hours, "generators": hours}
        )
    curves = [frame for c in source.components for frame in c.piecewise.values()]
    if any(not frame.empty for frame in curves) and not isinstance(steps, pd.DatetimeIndex):
        # linopy cannot spread a piecewise curve over periods whose steps are not dates.
        elapsed = (weightings.stores.cumsum() - weightings.stores).to_numpy()
        steps = (pd.Timestamp("2001-01-01") + pd.to_timedelta(elapsed, unit="h")).round("s")
    # The copy takes an empty frame in place of each of the year's time series.
    frames = [frame for component in source.components for frame in component.dynamic.values()]
    n = deepcopy(source, {id(frame): frame.iloc[:0, :0] for frame in frames})
    n.set_snapshots(pd.MultiIndex.from_product([list(years), steps]))

    def repeated(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(np.tile(frame.to_numpy(), (len(years), 1)), n.snapshots, frame.columns)

    n.snapshot_weightings = repeated(weightings)
    for (name, attribute), frame in days.series.items():
        if name in n.all_components:
            n.c[name].dynamic[attribute] = repeated(frame)
    return n
