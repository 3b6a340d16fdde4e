"""Times that are spread over columns, such as Year, Month, Day and Period."""

import re
from collections.abc import Iterable

import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import letters

_DATE = ("year", "month", "day")
_PERIOD = "period"
_MINUTE = "minute"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MINUTES_PER_DAY = 1440


def calendar_headings(headings: Iterable[str], *, dated: bool = False) -> list[str]:
    """Those that are parts of a time. Any of them alone may be a name, unless rows are `dated`."""
    words = {heading: letters(heading) for heading in headings}
    parts = [_PERIOD] if dated else []
    if {"month", "day"} <= set(words.values()):
        parts = [*_DATE, _PERIOD, _MINUTE]
    return [heading for heading, word in words.items() if word in parts]


def calendar_stamps(clock: pd.DataFrame, stamps: list[str], source: str) -> pd.Series | None:
    """Each row's date and time as one text, or None if the table needs no parts for that.

    `stamps` are the columns that hold a whole date, a time of day or both.
    """
    parts = {letters(name): name for name in calendar_headings(clock, dated=bool(stamps))}
    timed = [name for name in stamps if ":" in clock[name].iloc[0]]
    dated = [name for name in stamps if not re.match(r"\d\d?:", clock[name].iloc[0])]
    if not parts or (timed and dated) or not (dated or "day" in parts):
        return None
    dates = clock[dated[0]] if dated else _dates(clock, parts, source)
    if timed:
        return dates + " " + clock[timed[0]]
    hours = [name for name in clock if name not in (*stamps, *parts.values())]
    # A column without a heading numbers the rows.
    hours = [name for name in hours if not re.fullmatch(r"time \d+", name)]
    counters = [*hours, *filter(None, [parts.get(_PERIOD)])]
    if len(counters) > 1:
        raise InputError(f"{source}: {listed(counters)} all look like times. Keep one.")
    if not counters:
        return dates
    count = _whole(clock[counters[0]], source)
    if not hours:
        minutes = _period_starts(count, dates.nunique(), source)
    elif _MINUTE in parts:
        minutes = 60 * count + _whole(clock[parts[_MINUTE]], source, 0, 59)
    else:
        minutes = 60 * count
    return dates + minutes.map(lambda total: f" {total // 60}:{total % 60:02}")


def _whole(texts: pd.Series, source: str, least: int = 0, most: int = 1440) -> pd.Series:
    values = pd.to_numeric(
        texts.str.replace(r"[.,]0{1,2}$|[ ,.'](?=\d{3})", "", regex=True), "coerce"
    )
    refuse(
        [
            f"{source}, row {row}, column {quoted(str(texts.name))}: {quoted(text)} should be a "
            f"whole number from {least} to {most}."
            for row, text in texts[~values.isin(range(least, most + 1))].items()
        ]
    )
    return values.astype(int)


def _dates(clock: pd.DataFrame, parts: dict[str, str], source: str) -> pd.Series:
    """Without a year, it is 2020 if the table has a 29 February, and otherwise 2019."""
    texts = clock[parts["month"]]
    named = texts.str[:3].str.lower().map({name: str(at) for at, name in enumerate(_MONTHS, 1)})
    month = _whole(texts.mask(named.notna(), named), source, 1, 12)
    day = _whole(clock[parts["day"]], source, 1, 31)
    if "year" in parts:
        year = _whole(clock[parts["year"]], source, 1900, 2300)
    else:
        year = pd.Series(2020 if ((month == 2) & (day == 29)).any() else 2019, clock.index)
    return year.astype(str) + month.map("-{:02}".format) + day.map("-{:02}".format)


def _period_starts(count: pd.Series, days: int, source: str) -> pd.Series:
    """Minutes since midnight. The periods, counted from 0 or 1, part each day equally."""
    first = min(count.min(), 1)
    per_day = count.max() - first + 1
    if _MINUTES_PER_DAY % per_day or (days == 1 and per_day < 24):
        raise InputError(
            f"{source}, row {count.idxmax()}: the periods run to {count.max()}, which does not "
            "show how long each is. Give whole days in standard time, or head the column 'Hour'."
        )
    return (count - first) * (_MINUTES_PER_DAY // per_day)
