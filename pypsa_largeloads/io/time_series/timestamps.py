"""Dates and times as people write them, and clock time with daylight saving."""

import re

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted, refuse
from pypsa_largeloads.io.names import as_text
from pypsa_largeloads.io.tables.numbers import readings
from pypsa_largeloads.notices import warn

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30")
ANY_DAY = pd.Timestamp("1900-01-01")
"""The date given to times of day that come without one."""

_STAMP = (
    r"(?i)^(?P<date>\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ,]+\d{2,4}"
    r"|[a-z]{3,9}\.? \d{1,2},? \d{4}|(?:19|20)\d\d[01]\d[0-3]\d)?[T ,]*"
    r"(?:(?<!\d)(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:dst|(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?))?)?$"
)
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_PART_OF_YEAR = r"q[1-4]|[1-4]q|h[12]|[12]h|cy|early|mid|late|end|spring|summer|autumn|fall|winter"
_SURE_SHORT_YEAR = re.compile(rf"(?:(?:{_PART_OF_YEAR})[-/ ]*['’]?|(?:{_MONTH} ?)?['’])(\d\d)")
# "Jun-27" may be a day, and a fiscal year starts before the calendar year that names it.
_SHORT_YEAR = re.compile(
    rf"(?:(?:q[1-4] ?)?fy ?['’]?|(?:\d\d?[- ])?{_MONTH}[-/ ]|\d\d?[/.](?:\d\d?[/.])?)([2-9]\d)"
)
_TWO_YEARS = re.compile(r"(?:[a-z]+ ?)?((?:19|2[01])\d\d) ?[/–-] ?(\d\d|\d{4})")


def is_stamp(cell: object) -> bool:
    """Whether a cell is a date, a time or both, and cannot be a number."""
    return cell != "" and not readings(cell) and bool(re.match(_STAMP, as_text(cell)))


def spreadsheet_times(numbers: pd.Series) -> pd.Series | None:
    """The times, if these are a spreadsheet's that have lost their format and count days."""
    if not (numbers.between(20_000, 80_000).all() and (numbers % 1 > 0).any()):
        return None
    return pd.to_datetime(numbers, unit="D", origin=_SPREADSHEET_EPOCH).dt.round("min")


def year_in(text: str) -> tuple[int, bool] | None:
    """The year that a date or a part of a year lies in, and whether that is beyond doubt.

    A year such as 2027/28 is taken as its first, since the load is there from then on.
    """
    text = text.casefold()
    # A spreadsheet date that has lost its format is a count of days, from 2000 on of five digits.
    if re.fullmatch(r"[3-7]\d{4}", text, re.ASCII):
        return (_SPREADSHEET_EPOCH + pd.Timedelta(days=int(text))).year, True
    if re.fullmatch(r"2[01]\d\d[01]\d[0-3]\d", text):
        return int(text[:4]), True
    if (span := _TWO_YEARS.fullmatch(text)) and int(span[2]) > 12:
        first = int(span[1])
        return (first, False) if int(span[2]) in (first + 1, (first + 1) % 100) else None
    if short := _SURE_SHORT_YEAR.fullmatch(text):
        return 2000 + int(short[1]), True
    if short := _SHORT_YEAR.fullmatch(text):
        return 2000 + int(short[1]), False
    years = re.findall(r"(?<!\d)(?:19|20|21)\d\d(?!\d)", text)
    return (int(years[0]), True) if len(years) == 1 else None


def parse_stamps(texts: pd.Series, source: str) -> tuple[pd.Series, pd.Series | None]:
    """Clock times by row, and their offsets from UTC if the file states them."""
    parts = texts.str.extract(_STAMP)
    dated = parts["date"].notna()
    dates = _dates(parts["date"], source) if dated.any() else pd.Series(ANY_DAY, texts.index)
    hour, minute, second = (parts[k].astype(float).fillna(0) for k in ("hour", "minute", "second"))
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"].str.lower() == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    wrong = dates.isna() | (~dated & parts["hour"].isna()) | (seconds > 86_400)
    if parts["zone"].notna().any():
        wrong |= parts["zone"].isna()
    refuse(
        [
            f"{source}, row {row}: {quoted(text)} is not a date and time like the others. "
            "Write it as 2030-01-31 14:00."
            for row, text in texts[wrong].items()
        ]
    )
    # Spreadsheets keep times as fractions of a day, so 01:00 can come back as 00:59:59.999.
    times = (dates + pd.to_timedelta(seconds, unit="s")).dt.round("min")
    if parts["zone"].isna().all():
        return times, None
    zone = parts["zone"].str.extract(r"([+-])(\d\d):?(\d\d)?")
    minutes = 60 * zone[1].astype(float).fillna(0) + zone[2].astype(float).fillna(0)
    return times, pd.to_timedelta(minutes.where(zone[0] != "-", -minutes), unit="min")


def _dates(texts: pd.Series, source: str) -> pd.Series:
    numbers = texts.str.extract(r"^(\d{1,2})([-/.]) ?(\d{1,2})[-/.] ?(\d\d|\d{4})$")
    if numbers[0].isna().all():
        return pd.to_datetime(texts, format="mixed", errors="coerce")
    year = numbers[3].where(numbers[3].str.len() == 4, "20" + numbers[3])
    day_first, month_first = (
        pd.to_datetime(
            year + "-" + numbers[month] + "-" + numbers[day], format="%Y-%m-%d", errors="coerce"
        )
        for day, month in ((0, 2), (2, 0))
    )
    if day_first.equals(month_first) or (numbers[1] == ".").all():
        return day_first
    options = [day_first, month_first]
    if day_first.count() != month_first.count():
        return max(options, key=pd.Series.count)
    # Read the wrong way round, consecutive days become months apart.
    running = [dates for dates in options if dates.sort_values().diff().max() <= DAY]
    if len(running) == 1:
        return running[0]
    row = (day_first != month_first).idxmax()
    raise InputError(
        f"{source}, row {row}: {quoted(texts[row])} could have the day or the month first. "
        "Write dates as 2030-01-31."
    )


def usual_step(times: pd.Series | pd.DatetimeIndex) -> pd.Timedelta:
    """The commonest time between neighbours, or an hour if there is only one."""
    steps = pd.Series(np.diff(np.unique(times)))
    return pd.Timedelta(steps.mode().iloc[0]) if len(steps) else HOUR


def to_standard_time(times: pd.Series, source: str, rows_needed: int) -> pd.Series:
    """Undo daylight saving: an hour that the clock skips, and an hour that it shows twice."""
    step = usual_step(times)
    jump = ((times.diff() - step) / HOUR).fillna(0)
    at_night = times.dt.month.isin(_CHANGE_MONTHS) & (times.dt.hour <= 4)
    changes = jump[(jump.abs() == 1) & at_night]
    if len(changes) == 1 and (len(times) != rows_needed or times[changes.index[0]].dayofweek != 6):
        return times  # Alone, it may as well be a lost or doubled row.
    ahead = changes.reindex(times.index, fill_value=0).cumsum()
    if changes.empty or step > HOUR or ahead.max() - ahead.min() > 1:
        return times
    warn(
        f"{source}: the clock changes for daylight saving at row "
        f"{' and row '.join(map(str, changes.index))}. The rows are read in standard time."
    )
    return times - pd.to_timedelta(ahead - ahead.min(), unit="h")
