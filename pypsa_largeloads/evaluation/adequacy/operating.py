"""A plan as it runs in an emergency, and the clock of one of its years."""

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.assembly.days import all_snapshots, real_year
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.decisions import Decisions, as_key, in_this_year, sizes_of
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.inputs import source
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model import constraint
from pypsa_largeloads.model.core import assets, availability, electricity, settings
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.study.policy import Policy

# A plant without a limit on its size counts as this large.
ENDLESS_MW = 1e9
# The attributes that hold a plant back or force it to run, each with the value that frees it.
_FREED = {
    "committable": False,
    "maintainable": False,
    "ramp_limit_up": np.nan,
    "ramp_limit_down": np.nan,
    "p_set": np.nan,
}


class EmergencyPlan(FixedPlan):
    """Every plant may give anything from nothing to all that it can, and no reserve is held."""

    def structure(self, years: Sequence[int]) -> Hashable:
        """The branches that are out of service, and `plant_limits`."""
        return super().structure(years), self.plant_limits(years)

    def plant_limits(self, years: Sequence[int]) -> Hashable:
        """All that the plants' limits in some years take from the plan, but for a factor of size.

        That is the size of each plant with a set point, and what other periods use of an e_sum_max.
        """
        n = self.inputs.network
        held = availability.with_set_point(n)
        amounts = [_with_successors(sizes_of(self.plan, year), held) for year in years]
        if n.has_periods and len(limited := _limited_plants(n)):
            amounts.append(_with_successors(_output_elsewhere_mwh(self.plan, years), limited))
        return tuple(map(as_key, amounts))

    def network(self, years: Sequence[int], days: Days) -> pypsa.Network:
        n = super().network(years, days)
        lifted = ("reserves", constraint.SECTION)
        kept = {
            name: terms for name, terms in n.meta[settings.META_KEY].items() if name not in lifted
        }
        n.meta = {**n.meta, settings.META_KEY: kept}
        _cap_at_set_points(n, self.plan)
        if self.inputs.network.has_periods:
            _deduct_other_periods(n, self.plan)
        for component in ("Generator", "StorageUnit", "Link", "Process"):
            c = n.components[component]
            for attribute in c.static.columns.intersection(list(_FREED)):
                c.static[attribute] = _FREED[attribute]
                if attribute in c.dynamic:
                    c.dynamic[attribute] = c.dynamic[attribute].iloc[:, :0]
            c.static["p_min_pu"] = c.static["p_min_pu"].clip(upper=0.0)
            c.dynamic["p_min_pu"] = c.dynamic["p_min_pu"].clip(upper=0.0)
        return n


def _cap_at_set_points(n: pypsa.Network, plan: Decisions) -> None:
    """A plant whose output `p_set` states may give less than that, but never more."""
    held = availability.with_set_point(n)
    if held.empty:
        return
    table = assets.table(n)
    plants = table[table.index.isin(held) & electricity.ratings(n)["plant"]]
    planned = {year: sizes_of(plan, year) for year in n.periods}
    sizes = pd.DataFrame(
        {year: mw.groupby(in_this_year(mw, table.index)).sum() for year, mw in planned.items()}
    ).T.loc[n.snapshots.get_level_values(0)]
    for component, group in plants.groupby("component"):
        names = pd.Index(group["name"])
        size = sizes.reindex(columns=group.index).clip(1e-9, ENDLESS_MW).to_numpy()
        share = n.get_switchable_as_dense(component, "p_set")[names] / size
        most = n.get_switchable_as_dense(component, "p_max_pu")[names]
        least = n.get_switchable_as_dense(component, "p_min_pu")[names]
        set_series(n, str(component), "p_max_pu", np.fmin(most, share.clip(lower=0.0)))
        set_series(n, str(component), "p_min_pu", np.fmax(least, share.clip(upper=0.0)))


def _deduct_other_periods(n: pypsa.Network, plan: Decisions) -> None:
    """Of an `e_sum_max` on all periods, these have what the plan does not use in the others."""
    if len(names := _limited_plants(n)):
        used = _output_elsewhere_mwh(plan, list(n.periods))
        n.generators.loc[names, "e_sum_max"] -= used.reindex(names, fill_value=0.0)


def _limited_plants(n: pypsa.Network) -> pd.Index:
    return n.generators.index[np.isfinite(n.generators["e_sum_max"])]


def _output_elsewhere_mwh(plan: Decisions, years: Sequence[int]) -> pd.Series:
    """By Generator, its planned output in all other years."""
    assert isinstance(plan, Plan), "Such a plan is tested only with its dispatch."
    solved = plan.network
    elsewhere = ~solved.snapshots.get_level_values(0).isin(years)
    output = solved.generators_t.p.fillna(0.0)
    return (solved.snapshot_weightings["generators"] * elsewhere) @ output


def _with_successors(amounts: pd.Series, names: pd.Index) -> pd.Series:
    return amounts[amounts.index.astype(str).str.removesuffix(assets.SUCCESSOR_SUFFIX).isin(names)]


def in_emergency(inputs: Inputs, plan: Decisions) -> tuple[EmergencyPlan, Days]:
    """The plan without its policies and rules, and all its days, which stand alone if they can."""
    study = inputs.study
    costs = study.costs.model_copy(update={"spill": None, "bounded": True})
    lifted: dict[str, object] = {
        "policy": Policy(),
        "reserves": None,
        "constraints": {},
        "costs": costs,
    }
    study = study.model_copy(update=lifted)
    inputs = replace(inputs, extra_functionality=None)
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
        its_steps = n.snapshots.get_level_values(0) == year if n.has_periods else slice(steps)
        lengths = n.snapshot_weightings["stores"].to_numpy(dtype=float)[its_steps].copy()
        weights = n.snapshot_weightings["generators"].to_numpy(dtype=float)[its_steps].copy()
        day_of = pd.factorize(np.floor((np.cumsum(lengths) - lengths) / 24 + 1e-9))[0]
        dates = n.snapshots.get_level_values(-1)[its_steps]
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
            hour=source.hour_of_day(n)[its_steps].astype(int),
        )
