"""Give each of a network's snapshots its value from a series with another calendar or step."""

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.time_series.timestamps import ANY_DAY, DAY, HOUR, usual_step
from pypsa_largeloads.notices import warn


def in_order(values: pd.DataFrame, steps: pd.Index, source: str) -> np.ndarray:
    """One row for each snapshot."""
    if len(values) != len(steps):
        raise InputError(
            f"{source}: has {len(values):,} rows of values and the network has {len(steps):,} "
            "snapshots. Give a row for each snapshot, or dates and times on both sides."
        )
    return values.to_numpy()


def without_stamps(values: pd.DataFrame, steps: pd.DatetimeIndex, source: str) -> np.ndarray:
    """Rows that are only counted: one for each snapshot, or the hours of a day or of a year."""
    if len(values) == len(steps) or len(values) not in (24, 8760, 8784):
        return in_order(values, steps, source)
    start = (
        ANY_DAY if len(values) == 24 else pd.Timestamp(2020 if len(values) == 8784 else 2019, 1, 1)
    )
    times = pd.Series(pd.date_range(start, periods=len(values), freq="h"), values.index)
    if len(values) > 24:
        warn(
            f"{source}: its {len(values):,} rows are read as the hours of a year from 1 January. "
            "29 February is left out, or copied from the 28th, to fit the network's calendar."
        )
    return by_time(values, times, steps, source, dated=False)


def by_time(
    values: pd.DataFrame, times: pd.Series, steps: pd.DatetimeIndex, source: str, dated: bool = True
) -> np.ndarray:
    """For each snapshot, the mean of the rows that cover its step."""
    times = times.sort_values(kind="stable")
    refuse(
        [
            f"{source}, row {row}: {time:%Y-%m-%d %H:%M} is there twice. Remove one. If the "
            "clocks went back, give the series in standard time or with UTC offsets."
            for row, time in times[times.duplicated()].items()
        ]
    )
    series = values.loc[times.index].set_axis(pd.DatetimeIndex(times))
    own = usual_step(times)
    wanted = usual_step(steps)
    if steps.isin(series.index).all() and series.index.isin(steps).all():
        return series.loc[steps].to_numpy()
    series = _fill_spring_gap(series, own, source)
    # Snapshots a day or more apart are samples, not steps that long.
    part = pd.Timedelta(np.gcd(own.value, wanted.value))
    parts = wanted // part if wanted <= DAY else 1
    if own != wanted:
        warn(
            f"{source}: has steps of {own / HOUR:g} h and the network of {wanted / HOUR:g} h. "
            "Each snapshot gets the mean over its step."
        )
    moments = steps.repeat(parts) + pd.to_timedelta(np.tile(np.arange(parts), len(steps)) * part)
    looked_up = _on_own_calendar(moments, series.index, source if dated else None)
    rows = _covering(series.index, own, looked_up)
    leap_day = (rows < 0) & (looked_up.month == 2) & (looked_up.day == 29)
    if leap_day.any():
        rows[leap_day] = _covering(series.index, own, looked_up[leap_day] - DAY)
        warn(f"{source}: has no 29 February, so the 28th is used again.")
    if (rows < 0).any():
        raise InputError(
            f"{source}: has no value for {moments[rows < 0][0]:%Y-%m-%d %H:%M}, the first of "
            f"{(rows < 0).sum():,} missing. Add the rows. If its times mark the end of each hour, "
            "head the column 'hour ending'."
        )
    return series.to_numpy()[rows].reshape(len(steps), parts, -1).mean(axis=1)


def _covering(starts: pd.Index, step: pd.Timedelta, moments: pd.DatetimeIndex) -> np.ndarray:
    """The position of the row that each moment falls in, or -1."""
    return starts.as_unit("s").get_indexer(
        moments.as_unit("s"), method="ffill", tolerance=step - pd.Timedelta(seconds=1)
    )


def _on_own_calendar(
    moments: pd.DatetimeIndex, starts: pd.Index, source: str | None
) -> pd.DatetimeIndex:
    """The same times of day and year, within the file's one day or one year."""
    if starts[0].normalize() == ANY_DAY:
        return ANY_DAY + (moments - moments.normalize())
    year = starts[len(starts) // 2].year
    other = ~moments.year.isin(starts.year)
    if not other.any() or starts[-1] - starts[0] > 367 * DAY:
        return moments
    if source:
        warn(
            f"{source}: is for {year} and the network for {moments[other][0].year}. Rows are "
            "matched by date, so weekdays shift, and 29 February is left out or copied from "
            "the 28th."
        )
    moved = moments.to_series()
    for old in moments[other].year.unique():
        chosen = moments.year == old
        moved[chosen] = moments[chosen] + pd.DateOffset(years=int(year - old))
    return pd.DatetimeIndex(moved)


def _fill_spring_gap(series: pd.DataFrame, step: pd.Timedelta, source: str) -> pd.DataFrame:
    """Some exports skip the hour that the clock skips, and merge the hour that it repeats."""
    times = series.index
    after = times[1:][(times[1:] - times[:-1]) == step + HOUR]
    after = after[after.month.isin((3, 9, 10)) & (after.dayofweek == 6) & (after.hour <= 4)]
    if len(after) != 1 or step > HOUR:
        return series
    warn(
        f"{source}: skips the hour before {after[0]:%Y-%m-%d %H:%M}, when clocks go forward. It "
        "is filled in from its neighbours."
    )
    gap = pd.date_range(after[0] - HOUR, after[0], freq=step, inclusive="left")
    return series.reindex(times.union(gap)).interpolate()
