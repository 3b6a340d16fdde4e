"""Representative days: clustered with tsam, given by a case, or picked from the real year."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads.assembly.day_error import aggregation_error, system_series
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.inputs.data import Days, Inputs, Series
from pypsa_largeloads.inputs.time import attributes
from pypsa_largeloads.inputs.time.calendar import Calendar, calendar_of, steps_per_day
from pypsa_largeloads.inputs.time.default_days import REPRESENTATIVE_DAYS

_RESTARTS = 10


def choose_days(inputs: Inputs) -> Days:
    """The days that the study asks for."""
    settings = inputs.study.days
    if settings.source == "all":
        return all_snapshots(inputs)
    calendar = calendar_of(inputs.network)
    if left_over := len(inputs.network.snapshots) % calendar.steps_per_day:
        warnings.warn(
            f"The network's last {left_over} snapshots make no whole day and are left out; "
            "the other days stand for the year.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    _refuse_gaps(inputs.series)
    if settings.source == "published":
        days = _given(inputs, calendar)
    else:
        count = settings.count or REPRESENTATIVE_DAYS
        days = mean_days(inputs, _cluster(inputs.series, calendar, count, settings.seed))
    return add_real_days(inputs, days, _extreme_days(inputs, calendar))


def real_year(inputs: Inputs) -> Days | None:
    """Every real day, or None if the snapshots cannot be taken apart into days without loss."""
    try:
        calendar = calendar_of(inputs.network)
        _refuse_gaps(inputs.series)
    except InputError:
        return None
    if len(inputs.network.snapshots) % calendar.steps_per_day:
        return None
    return real_days(inputs, range(len(calendar.weights)))


def mean_days(inputs: Inputs, members: Sequence[tuple[int, ...]]) -> Days:
    """The mean day of each group of real days, with the group's weight."""
    calendar = calendar_of(inputs.network)
    weights = np.array([calendar.weights[list(group)].sum() for group in members])
    return _mean_days(inputs, calendar, members, weights)


def real_days(inputs: Inputs, days: Sequence[int], weights: Sequence[float] | None = None) -> Days:
    """Real days, counted from 0. By default each has its own weight: 1, in a year of 365."""
    calendar = calendar_of(inputs.network)
    _check_days(days, calendar)
    chosen = calendar.weights[list(days)] if weights is None else np.array(weights, dtype=float)
    if len(days) == 0 or chosen.shape != (len(days),) or not (chosen > 0).all():
        raise InputError("Give at least one day, and one positive weight for each.")
    return replace(_mean_days(inputs, calendar, [(day,) for day in days], chosen), kind="real")


def add_real_days(
    inputs: Inputs, days: Days, added: Sequence[int], weights: Sequence[float] | None = None
) -> Days:
    """`days` followed by real days, each taking its weight from the day that stood for it.

    The weights keep their sum. A clustered day becomes the mean of its remaining members, so
    with default weights the annual energy is kept too. The other days stay as they are.
    """
    calendar = calendar_of(inputs.network)
    _check_days(added, calendar)
    members = [list(group) for group in days.members]
    left = days.weights.astype(float)
    wanted = calendar.weights[list(added)] if weights is None else weights
    new: dict[int, float] = {}
    for day, weight in zip(added, wanted, strict=True):
        home = next((i for i, group in enumerate(members) if day in group), None)
        if day in new or (home is not None and members[home] == [day] and days.kind != "given"):
            continue
        if home is None or not 0 < weight < left[home]:
            raise InputError(
                f"Day {day + 1} cannot take a weight of {weight:g}: that must be positive, and "
                "less than the weight of the day that now stands for it."
            )
        members[home].remove(day)
        left[home] -= weight
        new[day] = weight
    groups = [*map(tuple, members), *((day,) for day in new)]
    all_weights = np.array([*left, *new.values()])
    if days.kind != "given":
        result = _mean_days(inputs, calendar, groups, all_weights)
    else:
        series = days.series
        if new:
            extra = real_days(inputs, list(new)).series
            series = {k: pd.concat([v, extra[k]], ignore_index=True) for k, v in series.items()}
        result = replace(days, members=tuple(groups), weights=all_weights, series=series)
    return replace(result, error=aggregation_error(inputs, result, calendar))


def _check_days(days: Sequence[int], calendar: Calendar) -> None:
    count = len(calendar.weights)
    if outside := [day for day in days if not 0 <= day < count]:
        raise InputError(f"The network's days are 0 to {count - 1}; there is no day {outside[0]}.")


def all_snapshots(inputs: Inputs) -> Days:
    """The network's snapshots as they are."""
    n = inputs.network
    weightings = n.snapshot_weightings
    periods = [weightings.loc[period] for period in inputs.periods] if n.has_periods else []
    first = periods[0] if periods else weightings
    steps = len(first)
    if inputs.study.days.storage is not None:
        steps = min(steps, steps_per_day(n))
        if any(len(period) % steps for period in (first, *periods)):
            raise InputError("days.storage: the snapshots are not whole days. Remove this key.")
    weights = (first.objective / first.stores).to_numpy()[::steps]
    members = tuple((day,) for day in range(len(weights)))
    return Days("all", steps, float(first.stores.iloc[0]), weights, members, inputs.series)


def _mean_days(
    inputs: Inputs, calendar: Calendar, members: Sequence[tuple[int, ...]], weights: np.ndarray
) -> Days:
    series = _means(inputs.series, calendar, members)
    return Days(
        "clustered", calendar.steps_per_day, calendar.step_hours, weights, tuple(members), series
    )


def _means(series: Series, calendar: Calendar, members: Sequence[tuple[int, ...]]) -> Series:
    result = {}
    for key, frame in series.items():
        by_day = calendar.by_day(frame)
        # A given day that no real day resembles takes the mean of the year.
        groups = [list(group or range(len(by_day))) for group in members]
        means = [
            by_day[group[0]]
            if len(group) == 1
            else np.average(by_day[group], axis=0, weights=calendar.weights[group])
            for group in groups
        ]
        result[key] = pd.DataFrame(np.concatenate(means), columns=frame.columns)
    return result


def _cluster(series: Series, calendar: Calendar, count: int, seed: int) -> list[tuple[int, ...]]:
    """Groups of like days, in the order of their first day."""
    import tsam  # It is slow to import, and only this step needs it.

    total = len(calendar.weights)
    if count >= total:
        return [(day,) for day in range(total)]
    values = np.concatenate(
        [np.zeros((total, calendar.steps_per_day, 0)), *map(calendar.by_day, series.values())], 2
    )
    values = values[:, :, np.isfinite(values).all(axis=(0, 1))]
    values = values[:, :, (values != values[:1]).any(axis=(0, 1))]
    if values.size == 0 or count == 1:
        return [tuple(range(total))]
    distinct = len({day.tobytes() for day in values})
    frame = pd.DataFrame(values.reshape(-1, values.shape[2])).rename(columns=str)
    # Each step is passed off as an hour, since only the grouping is taken from the result.
    frame.index = pd.date_range("2001-01-01", periods=len(frame), freq="h")
    labels = tsam.aggregate(
        frame,
        min(count, distinct),
        period_duration=calendar.steps_per_day,
        cluster=tsam.ClusterConfig(method=tsam.KMeans(n_init=_RESTARTS, random_state=seed)),
        preserve_column_means=False,
    ).cluster_assignments
    return sorted(tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels))


def _refuse_gaps(series: Series) -> None:
    problems = []
    for (component, attribute), frame in series.items():
        gaps = frame.isna().any() & frame.notna().any()
        rule = attributes.rule_of(attribute) or attributes.KEEP
        names = frame.columns[gaps if rule.can_be_averaged else frame.notna().any()]
        if len(names):
            problems.append(
                f"{component} '{names[0]}' has {attribute} at particular snapshots, which mean "
                "days cannot keep. Remove it, or set days.source to all."
            )
    if problems:
        raise InputError(*problems)


def _given(inputs: Inputs, calendar: Calendar) -> Days:
    """A case's days. Each real day is counted to the one whose loads it is closest to."""
    given = inputs.given_days
    if given is None:
        raise InputError("days.source: this study has no published days. Use tsam or all.")
    loads = given.series["Load", "p_set"]
    real = calendar.by_day(inputs.series["Load", "p_set"][loads.columns])
    centres = loads.to_numpy().reshape(len(given.weights), *real.shape[1:])
    nearest = np.argmin([((real - centre) ** 2).sum(axis=(1, 2)) for centre in centres], axis=0)
    members = tuple(tuple(np.flatnonzero(nearest == i).tolist()) for i in range(len(centres)))
    others = {key: frame for key, frame in inputs.series.items() if key not in given.series}
    return replace(given, members=members, series=_means(others, calendar, members) | given.series)


def _extreme_days(inputs: Inputs, calendar: Calendar) -> list[int]:
    if not inputs.study.days.extremes:
        return []
    system = system_series(inputs.network, inputs.series)
    load = calendar.by_day(system["load"])[:, :, 0]
    supply = calendar.by_day(system.drop(columns="load").sum(axis=1))[:, :, 0]
    day = {
        "peak_load": load.max(axis=1).argmax(),
        "peak_net_load": (load - supply).max(axis=1).argmax(),
        "low_renewables": supply.sum(axis=1).argmin(),
    }
    return [int(day[kind]) for kind in inputs.study.days.extremes]
