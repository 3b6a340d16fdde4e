"""A plan as it runs in an emergency, and the clock of one of its years."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.build.days import all_snapshots, real_year
from pypsa_largeloads.dispatch.fixed_plan import FixedPlan
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs import source
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.study.policy import Policy

# The attributes that hold a plant back or force it to run, each with the value that frees it.
_FREED = {
    "committable": False,
    "maintainable": False,
    "ramp_limit_up": np.nan,
    "ramp_limit_down": np.nan,
    "p_set": np.nan,
}


class EmergencyPlan(FixedPlan):
    """Every plant may give anything from nothing to all that it has, and no reserve is held."""

    def network(self, years: Sequence[int], days: Days) -> pypsa.Network:
        n = super().network(years, days)
        kept = {name: own for name, own in n.meta[settings.META_KEY].items() if name != "reserves"}
        n.meta = {**n.meta, settings.META_KEY: kept}
        for component in ("Generator", "StorageUnit", "Link", "Process"):
            c = n.components[component]
            for attribute in c.static.columns.intersection(list(_FREED)):
                c.static[attribute] = _FREED[attribute]
                if attribute in c.dynamic:
                    c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]
            c.static["p_min_pu"] = c.static["p_min_pu"].clip(upper=0.0)
            c.dynamic["p_min_pu"] = c.dynamic["p_min_pu"].clip(upper=0.0)
        return n


def in_emergency(inputs: Inputs, plan: Plan) -> tuple[EmergencyPlan, Days]:
    """The plan without its policies, and all its days, which stand alone wherever they can."""
    study = inputs.study
    costs = study.costs.model_copy(update={"spill": None, "bounded": True})
    study = study.model_copy(update={"policy": Policy(), "reserves": None, "costs": costs})
    days = study.days.model_copy(update={"storage": "daily"})
    daily = replace(inputs, study=study.model_copy(update={"days": days}))
    with contextlib.suppress(InputError):
        return EmergencyPlan(daily, plan), real_year(daily) or all_snapshots(daily)
    days = study.days.model_copy(update={"storage": None})
    whole = replace(inputs, study=study.model_copy(update={"days": days}))
    return EmergencyPlan(whole, plan), all_snapshots(whole)


@dataclass(frozen=True)
class Clock:
    """The steps of one weather year."""

    step_hours: np.ndarray
    weight_hours: np.ndarray
    """The hours of the year that each step stands for."""
    day_of: np.ndarray
    day_starts: np.ndarray
    """The first step of each day, and then the number of steps."""
    day_weights: np.ndarray
    month: np.ndarray
    """From 0."""
    hour: np.ndarray

    @classmethod
    def of(cls, inputs: Inputs, year: int, steps: int) -> "Clock":
        """The clock of a year's first `steps` snapshots."""
        n = (inputs.single_year or inputs).network
        own = n.snapshots.get_level_values(0) == year if n.has_periods else slice(steps)
        lengths = n.snapshot_weightings["stores"].to_numpy(dtype=float)[own].copy()
        weights = n.snapshot_weightings["generators"].to_numpy(dtype=float)[own].copy()
        day_of = pd.factorize(np.floor((np.cumsum(lengths) - lengths) / 24 + 1e-9))[0]
        dates = n.snapshots.get_level_values(-1)[own]
        if not isinstance(dates, pd.DatetimeIndex):
            elapsed = pd.to_timedelta(np.cumsum(weights) - weights, unit="h")
            dates = pd.Timestamp("2001-01-01") + elapsed
        return cls(
            step_hours=lengths,
            weight_hours=weights,
            day_of=day_of,
            day_starts=np.flatnonzero(np.diff(day_of, prepend=-1, append=-1)),
            day_weights=np.bincount(day_of, weights) / 24,
            month=dates.month.to_numpy() - 1,
            hour=source.hour_of_day(n)[own].astype(int),
        )
