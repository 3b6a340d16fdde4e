"""Read a table of values over time and line it up with a network's snapshots."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.study.grids import Grid
from pypsa_largeloads.study.headers import Column
from pypsa_largeloads.study.limits import MAX_TITLE_ROWS, listed, refuse
from pypsa_largeloads.study.names import NameMatcher, as_text, letters
from pypsa_largeloads.study.numbers import readings
from pypsa_largeloads.study.tables import find_grid, table_of
from pypsa_largeloads.study.timestamps import (
    ANY_DAY,
    DAY,
    HOUR,
    STAMP,
    parse_stamps,
    to_standard_time,
    usual_step,
)

_TIME_HEADING = re.compile(
    r"(date(time)?|time(stamp|step)?|snapshots?|step|hour(of(day|year))?|he|interval)"
    r"(end(ing)?|beginning|start)?(utc|local)?"
)


def read_time_series(
    path: str | Path,
    snapshots: pd.Index,
    *,
    sheet: str | None = None,
    minimum: float | None = None,
    column: str | None = None,
) -> pd.DataFrame:
    """Every column of values, or the named one, with one row for each snapshot.

    Rows are matched by their date and time if both sides have them, and otherwise in order.
    A warning states each adjustment: another year, a leap day, daylight saving, another step.
    """
    grid, header, time_names = _layout(find_grid(path, {}, sheet))
    names = [name for name in grid.rows[header][1] if name and name not in time_names]
    if not names:
        raise InputError(f"{grid.source}: has no column of values beside the time.")
    value = Column("number", minimum=minimum, unit="share")
    columns = dict.fromkeys(time_names, Column())
    if column is not None:
        columns[NameMatcher(names, "column").match(column, grid.source)] = value
    table = table_of(grid, columns, others=value if column is None else None, header=header)
    values, clock = table.drop(columns=time_names), table[time_names]
    steps = snapshots.get_level_values(-1)
    texts = _stamp_texts(clock, grid.source)
    if not isinstance(steps, pd.DatetimeIndex):
        aligned = _in_order(values, steps, grid.source)
    elif texts is None:
        aligned = _without_stamps(values, steps.tz_localize(None), grid.source)
    else:
        steps = steps.tz_localize(None)
        times = _starts(texts, time_names, steps, grid.source)
        aligned = _by_time(values, times, steps, grid.source)
    return pd.DataFrame(aligned, index=snapshots, columns=values.columns)


def read_profile(
    path: str | Path, snapshots: pd.Index, *, column: str | None = None, sheet: str | None = None
) -> pd.Series:
    """One column of values that are not negative, for each snapshot."""
    table = read_time_series(path, snapshots, sheet=sheet, minimum=0, column=column)
    if table.shape[1] > 1:
        raise InputError(
            f"{path}: has the columns {listed(list(table.columns))}. Name the one to use, or "
            "keep only that one."
        )
    return table.iloc[:, 0]


def _warn(text: str) -> None:
    warnings.warn(text, LargeLoadsWarning, stacklevel=3)


def _is_stamp(cell: Any) -> bool:
    return cell != "" and not readings(cell) and bool(re.match(STAMP, as_text(cell)))


def _is_time_heading(cell: Any) -> bool:
    return bool(_TIME_HEADING.fullmatch(letters(str(cell))))


def _layout(grid: Grid) -> tuple[Grid, int, list[str]]:
    """The grid with a full header, that header's position, and the headings of its times."""
    top = [cells for _, cells in grid.rows[: MAX_TITLE_ROWS + 2]]
    data = [
        i
        for i, cells in enumerate(top)
        if not any(map(_is_time_heading, cells))
        and (_is_stamp(cells[0]) or readings(cells[0], "share"))
    ]
    if not data:
        raise InputError(f"{grid.source}: no row starts with a time or a number. Put times first.")
    rows, first = list(grid.rows), data[0]
    if first == 0:
        rows.insert(0, (rows[0][0], [""] * len(top[0])))
        first = 1
    number, cells = rows[first - 1]
    headings, time_names = [], []
    for place, cell in enumerate(rows[first][1]):
        heading = as_text(cells[place]) if place < len(cells) else ""
        counts_rows = place == 0 and not heading and any(cells)
        if _is_stamp(cell) or _is_time_heading(heading) or counts_rows:
            time_names.append(heading or f"time {place + 1}")
            headings.append(time_names[-1])
        else:
            headings.append(
                heading or (f"column {place + 1}" if cell != "" and not any(cells) else "")
            )
    rows[first - 1] = (number, headings + [as_text(cell) for cell in cells[len(headings) :]])
    return replace(grid, rows=rows), first - 1, time_names


def _stamp_texts(clock: pd.DataFrame, source: str) -> pd.Series | None:
    """Each row's date and time as one text, or None if the rows are only counted."""
    stamps = [name for name in clock if _is_stamp(clock[name].iloc[0]) or _compact(clock[name])]
    counters = [name for name in clock if name not in stamps]
    if len(stamps) > 2 or (not stamps and len(counters) > 1):
        raise InputError(f"{source}: {listed(list(clock))} all look like times. Keep one.")
    if len(stamps) == 2:
        date, time = sorted((clock[name] for name in stamps), key=lambda c: ":" in c.iloc[0])
        return date + " " + time
    if stamps and (not counters or clock[stamps[0]].str.contains(":").any()):
        return clock[stamps[0]]
    if stamps:
        return clock[stamps[0]] + " " + clock[counters[0]] + ":00"
    if counters:
        count = pd.to_numeric(clock[counters[0]], errors="coerce")
        restarts = count.eq(count.iloc[0]) & count.shift().eq(count.iloc[0] + 23)
        broken = count.diff().iloc[1:].ne(1) & ~restarts.iloc[1:]
        if broken.any():
            raise InputError(
                f"{source}, row {broken.idxmax()}: {counters[0]!r} is not a date and time, and "
                "does not count up by one. Write times as 2030-01-31 14:00, or add missing rows."
            )
    return None


def _compact(texts: pd.Series) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", texts.iloc[0]))


def _starts(texts: pd.Series, names: list[str], steps: pd.DatetimeIndex, source: str) -> pd.Series:
    """When each row's interval starts, on a clock without daylight saving."""
    times, offsets = parse_stamps(texts, source)
    if times.iloc[0] > times.iloc[-1]:
        times = times.iloc[::-1]
    ending = any(re.search(r"end|^he$", letters(name)) for name in names)
    if ending or texts.str.contains(r"(?:^|[T ])24:00").any():
        times = times - usual_step(times)
    if offsets is None:
        return to_standard_time(times, source, len(steps))
    utc = times - offsets
    standard = utc + offsets.min()
    in_utc = steps.isin(utc).sum() > steps.isin(standard).sum()
    if (offsets != pd.Timedelta(0)).any():
        _warn(
            f"{source}: the times have a time zone and the network's snapshots do not. The "
            f"snapshots are taken to be in {'UTC' if in_utc else 'the local standard time'}."
        )
    return utc if in_utc else standard


def _in_order(values: pd.DataFrame, steps: pd.Index, source: str) -> np.ndarray:
    if len(values) != len(steps):
        raise InputError(
            f"{source}: has {len(values):,} rows of values and the network has {len(steps):,} "
            "snapshots. Give a row for each snapshot, or dates and times on both sides."
        )
    return values.to_numpy()


def _without_stamps(values: pd.DataFrame, steps: pd.DatetimeIndex, source: str) -> np.ndarray:
    """Rows that are only counted: one for each snapshot, or the hours of a day or of a year."""
    if len(values) == len(steps) or len(values) not in (24, 8760, 8784):
        return _in_order(values, steps, source)
    start = (
        ANY_DAY if len(values) == 24 else pd.Timestamp(2020 if len(values) == 8784 else 2019, 1, 1)
    )
    times = pd.Series(pd.date_range(start, periods=len(values), freq="h"), values.index)
    if len(values) > 24:
        _warn(
            f"{source}: its {len(values):,} rows are read as the hours of a year from 1 January. "
            "29 February is left out, or copied from the 28th, to fit the network's calendar."
        )
    return _by_time(values, times, steps, source, dated=False)


def _by_time(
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
    own, wanted = usual_step(times), usual_step(steps)
    if steps.isin(series.index).all() and series.index.isin(steps).all():
        return series.loc[steps].to_numpy()
    series = _fill_spring_gap(series, own, source)
    # Snapshots a day or more apart are samples, not steps that long.
    part = pd.Timedelta(np.gcd(own.value, wanted.value))
    parts = wanted // part if wanted <= DAY else 1
    if own != wanted:
        _warn(
            f"{source}: has steps of {own / HOUR:g} h and the network of {wanted / HOUR:g} h. "
            "Each snapshot gets the mean over its step."
        )
    moments = steps.repeat(parts) + pd.to_timedelta(np.tile(np.arange(parts), len(steps)) * part)
    looked_up = _on_own_calendar(moments, series.index, source if dated else None)
    rows = _covering(series.index, own, looked_up)
    leap_day = (rows < 0) & (looked_up.month == 2) & (looked_up.day == 29)
    if leap_day.any():
        rows[leap_day] = _covering(series.index, own, looked_up[leap_day] - DAY)
        _warn(f"{source}: has no 29 February, so the 28th is used again.")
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
        _warn(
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
    _warn(
        f"{source}: skips the hour before {after[0]:%Y-%m-%d %H:%M}, when clocks go forward. It "
        "is filled in from its neighbours."
    )
    gap = pd.date_range(after[0] - HOUR, after[0], freq=step, inclusive="left")
    return series.reindex(times.union(gap)).interpolate()
