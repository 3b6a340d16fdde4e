"""Read a table of values over time and line it up with a network's snapshots."""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import read_back
from pypsa_largeloads.io.limits import MAX_ROWS, MAX_TITLE_ROWS, check_size, listed
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.tables.grids import Grid
from pypsa_largeloads.io.tables.headers import Column
from pypsa_largeloads.io.tables.numbers import readings
from pypsa_largeloads.io.tables.reader import choose_grid, table_of
from pypsa_largeloads.io.time_series.alignment import by_time, in_order, without_stamps
from pypsa_largeloads.io.time_series.calendar_columns import calendar_headings, calendar_stamps
from pypsa_largeloads.io.time_series.timestamps import (
    is_stamp,
    parse_stamps,
    spreadsheet_times,
    to_standard_time,
    usual_step,
)
from pypsa_largeloads.notices import warn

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
    grid, header, time_names, names = _layout(choose_grid(path, sheet, _faults))
    value = Column("number", minimum=minimum, unit="share")
    if column is not None:
        names = [NameMatcher(names, "column").match(column, grid.source)]
    columns = dict.fromkeys(time_names, Column()) | dict.fromkeys(names, value)
    table = table_of(grid, columns, header=header)
    values = table.drop(columns=time_names)
    clock = table[time_names]
    steps = snapshots.get_level_values(-1)
    texts = _stamp_texts(clock, grid.source)
    if not isinstance(steps, pd.DatetimeIndex):
        aligned = in_order(values, steps, grid.source)
    elif texts is None:
        aligned = without_stamps(values, steps.tz_localize(None), grid.source)
    else:
        steps = steps.tz_localize(None)
        times = _starts(texts, time_names, steps, grid.source)
        aligned = by_time(values, times, steps, grid.source)
    return pd.DataFrame(aligned, index=snapshots, columns=values.columns)


def own_snapshots(path: str | Path) -> pd.DatetimeIndex:
    """Even steps from a table's first time to its last. Rows that are only counted are hours."""
    # Reading the values gives the same warnings.
    with notices.collect([], show=False), read_back.recording():
        grid, header, time_names, names = _layout(choose_grid(path, None, _faults))
        table = table_of(grid, dict.fromkeys([*time_names, names[0]], Column()), header=header)
        texts = _stamp_texts(table[time_names], grid.source)
        steps = pd.date_range(
            "2020" if len(table) == 8784 else "2019", periods=len(table), freq="h"
        )
        if texts is not None and len(table) > 1:
            times = _starts(texts, time_names, steps, grid.source, utc=False)
            count = (times.max() - times.min()) // usual_step(times) + 1
            check_size(grid.source, count, MAX_ROWS, "steps from its first time to its last")
            steps = pd.date_range(times.min(), periods=count, freq=usual_step(times))
    if len(steps) < 2 or (texts is None and len(steps) % 24):
        raise InputError(
            f"{grid.source}: has {len(table):,} rows of values, which are not the hours of whole "
            "days. Give a row for each hour, with its date and time."
        )
    return steps


def read_profile(
    path: str | Path, snapshots: pd.Index, *, column: str | None = None, sheet: str | None = None
) -> pd.Series:
    """One column of values that are not negative, for each snapshot."""
    table = read_time_series(path, snapshots, sheet=sheet, minimum=0, column=column)
    if table.shape[1] > 1:
        raise InputError(
            f"{path}: has the columns {listed(list(table.columns))}. A profile is one column of "
            "numbers. Keep only the one to use."
        )
    return table.iloc[:, 0]


def _is_time_heading(cell: Any) -> bool:
    return bool(_TIME_HEADING.fullmatch(letters(str(cell))))


def _first_data(grid: Grid) -> int | None:
    """The position of the first row of values: below the time's heading, if there is one."""
    top = [[c for c in cells if c != ""] for _, cells in grid.rows[: MAX_TITLE_ROWS + 2]]
    for i, cells in enumerate(top[:-1]):
        if calendar_headings(map(as_text, cells)):
            return i + 1
    data = [i for i, cells in enumerate(top) if is_stamp(cells[0]) or readings(cells[0], "share")]
    # Headings may be numbers, as bus names are. A stamp or a blank corner then shows the header.
    data = [i for i in data if is_stamp(top[i][0]) and len(top[i]) > 1] or data
    if len(data) > 1 and grid.rows[data[0]][1][0] == "" != grid.rows[data[1]][1][0]:
        data = data[1:]
    headed = [i for i, cells in enumerate(top) if any(map(_is_time_heading, cells))]
    return next((i for i in data if i > min(headed, default=-1)), None)


def _faults(grid: Grid) -> list[str]:
    if _first_data(grid) is None:
        return [f"{grid.source}: no row starts with a time or a number. Put the times first."]
    return []


def _layout(grid: Grid) -> tuple[Grid, int, list[str], list[str]]:
    """The grid with a full header, its position, and the headings of times and of values."""
    rows = list(grid.rows)
    first = _first_data(grid) or 0
    if first == 0:
        rows.insert(0, (rows[0][0], []))
        first = 1
    (number, stated) = rows[first - 1]
    (_, sample) = rows[first]
    parts = calendar_headings(map(as_text, stated), dated=any(map(is_stamp, sample)))
    headings = []
    times = []
    values = []
    for place, (heading, cell) in enumerate(
        zip_longest(map(as_text, stated), sample, fillvalue="")
    ):
        counts_rows = place == 0 and bool(stated) and not heading and cell != ""
        if is_stamp(cell) or _is_time_heading(heading) or heading in parts or counts_rows:
            heading = heading or f"time {place + 1}"
            times.append(heading)
        elif heading or (not stated and cell != ""):
            heading = heading or f"column {place + 1}"
            # A column without a single number holds remarks.
            if any(readings(row[place], "share") for _, row in rows[first:] if place < len(row)):
                values.append(heading)
        headings.append(heading)
    if not values:
        raise InputError(f"{grid.source}: has no column of numbers beside the time.")
    rows[first - 1] = (number, headings)
    return replace(grid, rows=rows), first - 1, times, values


def _stamp_texts(clock: pd.DataFrame, source: str) -> pd.Series | None:
    """Each row's date and time as one text, or None if the rows are only counted."""
    stamps = [name for name in clock if is_stamp(clock[name].iloc[0]) or _compact(clock[name])]
    if (texts := calendar_stamps(clock, stamps, source)) is not None:
        return texts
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
        count = pd.to_numeric(clock[counters[0]].str.replace(",", "."), errors="coerce")
        if (times := spreadsheet_times(count)) is not None:
            return times.astype(str)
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


def _starts(
    texts: pd.Series, names: list[str], steps: pd.DatetimeIndex, source: str, utc: bool = True
) -> pd.Series:
    """When each row's interval starts, in standard time or, if `steps` may be so, in `utc`."""
    times, offsets = parse_stamps(texts, source)
    if times.iloc[0] > times.iloc[-1]:
        times = times.iloc[::-1]
    ending = any(re.search(r"end|^he$", letters(name)) for name in names)
    if ending or texts.str.contains(r"(?:^|[T ])24:00").any():
        times = times - usual_step(times)
    if offsets is None:
        return to_standard_time(times, source, len(steps))
    universal = times - offsets
    standard = universal + offsets.min()
    in_utc = utc and steps.isin(universal).sum() > steps.isin(standard).sum()
    if (offsets != pd.Timedelta(0)).any():
        warn(
            f"{source}: the times have a time zone and the network's snapshots do not. The "
            f"snapshots are taken to be in {'UTC' if in_utc else 'the local standard time'}."
        )
    return universal if in_utc else standard
