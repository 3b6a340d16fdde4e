"""From one year to several: the periods and their snapshots."""

import warnings
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.hooks import assets
from pypsa_largeloads.network.inputs import Days
from pypsa_largeloads.study.schema import Years


def choose_periods(n: pypsa.Network, years: Years) -> list[int]:
    """The study's investment periods."""
    if n.has_periods:
        if years.given("step", "periods"):
            raise InputError("years: the network has its own periods. Remove step and periods.")
        listed = [int(period) for period in n.periods]
    elif years.periods is not None:
        listed = list(years.periods)
    elif years.first is None or years.last is None:
        raise InputError("years: give years.first and years.last, or years.periods.")
    else:
        listed = list(range(years.first, years.last + 1, years.step or 1))
    for name in years.given("first", "last"):
        if getattr(years, name) not in listed:
            raise InputError(f"years.{name}: must be one of the periods {assets.listed(listed)}.")
    return [year for year in listed if (years.first or year) <= year <= (years.last or year)]


def date_undated_assets(n: pypsa.Network, years: Sequence[int]) -> None:
    """Keep assets with a lifetime but no build year, which PyPSA would retire in antiquity."""
    undated = []
    for component, (size, _) in assets.SIZED.items():
        static = n.c[component].static
        hit = (static.build_year == 0) & (static.lifetime <= years[0])
        new = hit & static[f"{size}_extendable"]
        static.loc[new, "build_year"] = years[0]
        # An extendable asset pays by the year, so it is renewed for as long as the plan runs.
        renewed = new & (years[0] + static.lifetime <= years[-1])
        if renewed.any():
            static.loc[renewed, "capital_cost"] = n.c[component].capital_cost[renewed]
            static.loc[renewed, ["overnight_cost", "lifetime"]] = [np.nan, np.inf]
        static.loc[hit & ~new, "lifetime"] = np.inf
        undated += list(static.index[hit & ~new])
    if undated:
        warnings.warn(
            f"{assets.listed(undated)}: a lifetime but no build_year, so never retired. "
            "Give a build_year to retire them.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def warn_of_shortened_horizon(n: pypsa.Network, years: Sequence[int]) -> None:
    """Say which limits on a multi-period network's whole horizon now fall on part of it."""
    if not n.has_periods or len(years) == len(n.periods):
        return
    limits = n.c.global_constraints.static
    on_size = limits.type.str.contains("capacity|volume")
    generators = n.c.generators.static
    summed = np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=1)
    if names := [*limits.index[limits.investment_period.isna() & ~on_size], *summed.index[summed]]:
        warnings.warn(
            f"{assets.listed(names)}: a limit on all {len(n.periods)} periods of the network now "
            f"falls on the {len(years)} that are planned. Scale it, or plan every period.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def spread_over_periods(source: pypsa.Network, days: Days, years: Sequence[int]) -> pypsa.Network:
    """A copy of the network that has the days in each of the years."""
    if source.has_periods:
        n = source.copy()
        n.set_snapshots(n.snapshots[n.snapshots.isin(years, "period")].remove_unused_levels())
        return n
    if days.kind == "all":
        steps, weightings = source.snapshots, source.snapshot_weightings
    else:
        hours = np.repeat(days.weights, days.steps_per_day) * days.step_hours
        steps = pd.RangeIndex(len(hours))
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
