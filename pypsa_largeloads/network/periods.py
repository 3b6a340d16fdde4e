"""From one year to several: the periods, their snapshots, and the limits that repeat in each."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.hooks import assets
from pypsa_largeloads.hooks.energy_limits import repeat_energy_limits
from pypsa_largeloads.network.inputs import HOURS_PER_YEAR, Days
from pypsa_largeloads.network.source import ENERGY_LIMITS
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


def date_undated_assets(n: pypsa.Network, first_year: int) -> None:
    """Keep assets with a lifetime but no build year, which PyPSA would retire in antiquity."""
    undated = []
    for component, (size, _) in assets.SIZED.items():
        static = n.c[component].static
        hit = (static.build_year == 0) & np.isfinite(static.lifetime)
        new = hit & static[f"{size}_extendable"]
        static.loc[new, "build_year"] = first_year
        static.loc[hit & ~new, "lifetime"] = np.inf
        undated += list(static.index[hit & ~new])
    if undated:
        warnings.warn(
            f"{assets.listed(undated)}: a lifetime but no build_year, so never retired. "
            "Give a build_year to retire them.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def spread_over_periods(source: pypsa.Network, days: Days, years: Sequence[int]) -> pypsa.Network:
    """A copy of the network that has the days in each of the years."""
    n = source.copy()
    if source.has_periods:
        n.set_snapshots(n.snapshots[n.snapshots.isin(years, "period")].remove_unused_levels())
        return n
    if days.kind == "all":
        steps, weightings = source.snapshots, source.snapshot_weightings
    else:
        hours = np.repeat(days.weights, days.steps_per_day) * days.step_hours
        steps = pd.RangeIndex(len(hours))
        weightings = pd.DataFrame(
            {"objective": hours, "stores": days.step_hours, "generators": hours}
        )
    for component in n.components:
        for attribute, frame in component.dynamic.items():
            component.dynamic[attribute] = frame.iloc[:, :0]
    n.set_snapshots(pd.MultiIndex.from_product([list(years), steps]))

    def repeated(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(np.tile(frame.to_numpy(), (len(years), 1)), n.snapshots, frame.columns)

    n.snapshot_weightings = repeated(weightings)
    for (name, attribute), frame in days.series.items():
        if name in n.all_components:
            n.c[name].dynamic[attribute] = repeated(frame)
    return n


def repeat_storage_each_period(n: pypsa.Network) -> None:
    """Let each period start and end as the one year did, and not borrow from another period."""
    for component, cyclic, initial in (
        ("StorageUnit", "cyclic_state_of_charge", "state_of_charge_initial"),
        ("Store", "e_cyclic", "e_initial"),
    ):
        static = n.c[component].static
        static[f"{cyclic}_per_period"] = static[cyclic]
        static[f"{initial}_per_period"] = ~static[cyclic]


def repeat_annual_limits(n: pypsa.Network) -> None:
    """Make each limit on the one year's energy hold in every period.

    PyPSA counts a period's energy once for each year that the period stands for. Days
    that stand for part of a year get that part of each limit.
    """
    share = n.snapshot_weightings.objective.sum() / len(n.periods) / HOURS_PER_YEAR
    n.c.generators.static[["e_sum_min", "e_sum_max"]] *= share
    repeat_energy_limits(n)
    limits = n.c.global_constraints.static
    annual = limits[limits.type.isin(ENERGY_LIMITS) & limits.investment_period.isna()]
    if annual.empty:
        return
    n.remove("GlobalConstraint", annual.index)
    for period, span in n.investment_period_weightings.years.items():
        copies = annual.assign(investment_period=period, constant=annual.constant * span * share)
        copies = copies.drop(columns="mu").add_suffix(f" {period}", axis=0)
        n.add("GlobalConstraint", copies.index, **copies)
