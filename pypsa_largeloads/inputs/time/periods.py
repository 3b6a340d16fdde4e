"""From one year to several: the periods and their snapshots."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import assets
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


def horizon_problems(n: pypsa.Network, years: Sequence[int]) -> Iterator[str]:
    """The limits on a multi-period network's whole horizon that would fall on part of it."""
    if not n.has_periods or len(years) == len(n.periods):
        return
    limits = n.c.global_constraints.static
    on_size = limits.type.str.contains("capacity|volume")
    generators = n.c.generators.static
    summed = np.isfinite(generators[["e_sum_min", "e_sum_max"]]).any(axis=1)
    if names := [*limits.index[limits.investment_period.isna() & ~on_size], *summed.index[summed]]:
        yield (
            f"years: the limit on {assets.listed(names)} is for all {len(n.periods)} periods of "
            f"the network, and would fall on the {len(years)} that are planned. Plan every period, "
            "or cut the network to these and state the limit for them."
        )
