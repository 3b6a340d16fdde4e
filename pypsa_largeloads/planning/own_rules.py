"""Give a study a user's own rules, and refuse the days and the tests that could not keep them."""

import logging
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import mean_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.year import full_year
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Hook, Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import electricity
from pypsa_largeloads.model.core.assets import listed
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.size import refuse_too_large
from pypsa_largeloads.solver.building import build_model
from pypsa_largeloads.solver.days.split import day_range
from pypsa_largeloads.solver.matrices import MASTER, Built

logger = logging.getLogger(__name__)

# With so many steps, a trial model has one on each date of the year.
_TRIAL_STEPS = 366


def with_own_rules(prepared: Prepared, function: Hook | None) -> Prepared:
    """The study and its scenarios with the user's function, once their rules are checked."""
    if function is not None and not callable(function):
        raise InputError(f"extra_functionality must be a function, not {function!r:.60}.")

    def given(inputs: Inputs) -> Inputs:
        return replace(inputs, extra_functionality=function or inputs.extra_functionality)

    prepared = prepared.with_inputs(given)
    every = [prepared.inputs, *(scenario.inputs for _, scenario in prepared.scenarios)]
    for inputs in {repr((i.study.days, i.study.constraints)): i for i in every}.values():
        _check_dates(inputs)
    target = prepared.inputs.study.reliability
    if target.unserved_share is not None:
        check_size_of_test(prepared.inputs)
    if target.lole_days is not None:
        check_for_adequacy(prepared.inputs)
    return prepared


def check_size(inputs: Inputs, days: Days, periods: int | None = None) -> None:
    """Refuse a model of all `days` at once that is too large, naming any rule that asks for it."""
    names = own_rules.needing_real_days(inputs)
    cure = (
        f"All days are built at once because of your rule {listed(names)}. If it depends on no "
        "date and is linear in each time series, declare it as a Constraint with "
        "`same_every_day = True`. Otherwise plan fewer periods"
    )
    refuse_too_large(inputs, days, streamed=False, periods=periods, cure=cure if names else None)


def check_size_of_test(inputs: Inputs) -> None:
    """Refuse to dispatch the whole year, if a user's rule makes that one model too large."""
    if own_rules.needing_real_days(inputs, plan_is_fixed=True):
        check_size(inputs, full_year(inputs), None if inputs.extra_functionality else 1)


def check_for_adequacy(inputs: Inputs) -> None:
    """Refuse the rules on hourly dispatch that do not give way in an emergency.

    With units out, such a rule may have no solution at any shortage, and more capacity may add to
    the shortage. Limits on a whole year give way, as policies do.
    """
    hourly = [c for c in own_rules.constraints(inputs) if c.scope == "day"]
    names = [constraint.name for constraint in hourly if not constraint.lifted_in_emergency]
    if inputs.extra_functionality and _limits_hours(inputs):
        names.append(own_rules.FUNCTION)
    if names:
        raise InputError(
            f"Your rule {listed(names)} limits the hourly dispatch, and the test of random outages "
            "cannot keep it. If it limits what a plant can give, state that as the plant's "
            "p_max_pu. If it gives way before load is shed, declare it as a Constraint with "
            "`lifted_in_emergency = True`."
        )


def _limits_hours(inputs: Inputs) -> bool:
    """Whether the user's function adds or changes a bound or a row within one real day."""
    days = full_year(inputs)
    check_size(inputs, days)
    with notices.collect([], show=False):
        n = build_network(inputs, days)
        before = build_model(n)
        steps = before.times(n).step
        own_rules.hook_of(inputs)(n, n.model.parameters["snapshots"].to_index())
    after = Built.of(n.model)
    return _hourly_part(before, steps, days) != _hourly_part(after, after.times(n).step, days)


def _hourly_part(built: Built, step_of: np.ndarray, days: Days) -> str:
    """A fingerprint of the hourly columns' bounds, and of the rows that span two days at most."""
    lp = built.lp
    hourly = np.flatnonzero(step_of != MASTER)
    first, last = day_range(lp.matrix, step_of)
    rows = (last != MASTER) & (last - first < 2 * days.steps_per_day)
    part = replace(
        lp,
        matrix=lp.matrix[rows],
        row_low=lp.row_low[rows],
        row_high=lp.row_high[rows],
        cost=np.zeros(0),
        low=lp.low[hourly],
        high=lp.high[hourly],
    )
    return part.fingerprint()


def check_for_new_load(inputs: Inputs, days: Days | None) -> None:
    """Refuse a function that reads the stated demand, where the model decides on further load.

    It is tried with one more Load in the network, on `days` or else on the full year.
    """
    if inputs.extra_functionality is None:
        return
    days = days or full_year(inputs)
    check_size(inputs, days)

    def add_load(n: pypsa.Network, snapshots: Any) -> None:
        mw = pd.Series(1000.0, n.snapshots)
        n.add("Load", "trial of new load", bus=electricity.buses(n)[0], p_set=mw)

    if _fingerprint(inputs, days) != _fingerprint(inputs, days, add_load):
        raise InputError(
            f"Your {own_rules.FUNCTION} reads the network's Loads, so it cannot follow the MW of "
            "new load that are connected. Declare the rule as a Constraint that uses `demand_mw`."
        )


def _check_dates(inputs: Inputs) -> None:
    """Refuse a rule that reads dates, on representative days, which have none.

    Their steps are numbers, which match no date, or which pandas takes for instants in January
    1970. So the rules must give the same model on those instants as on dates all over the year.
    """
    names = own_rules.needing_real_days(inputs)
    dates = inputs.network.snapshots
    if not names or not isinstance(dates, pd.DatetimeIndex) or inputs.study.days.source == "all":
        return
    calendar = calendar_of(inputs.network)
    real = np.arange(len(calendar.weights))
    count = max(inputs.study.days.count or 1, math.ceil(_TRIAL_STEPS / calendar.steps_per_day))
    groups = np.array_split(real, min(count, len(real)))
    days = mean_days(inputs, [tuple(group.tolist()) for group in groups])
    check_size(inputs, days)
    steps = np.arange(len(groups) * days.steps_per_day)
    spread = dates[np.linspace(0, len(dates) - 1, len(steps)).round().astype(int)]
    dated = _fingerprint(inputs, replace(days, step_labels=spread))
    # If the rule is at fault, the real model will say so.
    if dated and dated != _fingerprint(inputs, replace(days, step_labels=pd.to_datetime(steps))):
        raise InputError(
            f"Your rule {listed(names)} reads the dates of the snapshots, and representative "
            "days have none. Remove days.count and days.source, to plan on every day."
        )


def _fingerprint(inputs: Inputs, days: Days, first: Hook | None = None) -> str | None:
    """That of the model with the user's rules, or None if it cannot be built."""
    try:
        with warnings.catch_warnings(action="ignore"):
            n = build_network(inputs, days)
            return build_model(n, own_rules.hook_of(inputs, first)).lp.fingerprint()
    except Exception as error:
        logger.debug("The user's rules fail in a trial: %r", error)
        return None
