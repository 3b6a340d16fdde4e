"""snapshots.csv and investment_periods.csv."""

import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted, refuse
from pypsa_largeloads.io.names import as_text
from pypsa_largeloads.io.tables.grids import Grid, with_all_headings
from pypsa_largeloads.io.tables.headers import Column, find_header, locate
from pypsa_largeloads.io.tables.reader import table_of
from pypsa_largeloads.io.time_series.timestamps import is_stamp, parse_stamps, spreadsheet_times
from pypsa_largeloads.notices import warn

WEIGHTS = ("objective", "stores", "generators")
STEP_HEADINGS = ("timestep", "snapshots", "datetime", "timestamp", "time", "date", "name")
_WEIGHT = Column("number", required=False)
_SNAPSHOTS = {
    "period": Column("integer", required=False),
    "snapshot": Column(aliases=STEP_HEADINGS, required=False),
    **dict.fromkeys(WEIGHTS, _WEIGHT),
    "weightings": Column("number", ("weighting", "weight", "weights"), required=False),
}
_PERIODS = {"period": Column("integer", required=False), "objective": _WEIGHT, "years": _WEIGHT}


def read_snapshots(grid: Grid) -> tuple[pd.DataFrame, pd.Index | None]:
    """The weightings by snapshot, and the numbers by which time series refer to the snapshots."""
    header = find_header(grid, _SNAPSHOTS)[0]
    unheaded = [place for place, cell in enumerate(grid.rows[header][1]) if cell == ""]
    grid = with_all_headings(grid, header)
    headings = [as_text(cell) for cell in grid.rows[header][1]]
    places = locate(grid, header, _SNAPSHOTS, exact_first=True)
    if "snapshot" not in places and 0 in places.values():
        raise InputError(f"{grid.source}: needs a column headed 'snapshot'. Add one.")
    places.setdefault("snapshot", 0)
    columns = dict(_SNAPSHOTS)
    if "weightings" in places and places.keys() & set(WEIGHTS):
        del places["weightings"]
    if places.keys() >= set(WEIGHTS):
        del columns["weightings"]
    if counters := [p for p in unheaded if headings[p] and p not in places.values()]:
        places["number"] = counters[0]
        columns["number"] = Column(blank_ok=True)
    if is_stamp(headings[places["snapshot"]]):
        raise InputError(f"{grid.source}: has no header. Put 'snapshot' above the times.")
    table = table_of(grid, columns, header=header, places=places, any_name=True)
    steps = as_steps(table["snapshot"], grid.source)
    index = steps.rename("snapshot")
    if "period" in table:
        index = pd.MultiIndex.from_arrays([table["period"], steps], names=["period", "timestep"])
    refuse(
        [
            f"{grid.source}, row {row}: {quoted(text)} is there twice. Remove one. If the clocks "
            "went back, give the snapshots in standard time."
            for row, text in table["snapshot"][index.duplicated()].items()
        ]
    )
    stated = [name for name in WEIGHTS if name in table]
    if 0 < len(stated) < len(WEIGHTS):
        absent = " and ".join(name for name in WEIGHTS if name not in stated)
        warn(f"{grid.source}: has no weighting for {absent}, so each snapshot counts 1 hour there.")
    weights = {name: table.get(name, table.get("weightings", 1.0)) for name in WEIGHTS}
    numbers = as_steps(table["number"], grid.source) if "number" in table else None
    return pd.DataFrame(weights, index=table.index).set_axis(index), numbers


def read_periods(grid: Grid, snapshots: pd.Index) -> pd.DataFrame:
    """The weightings by investment period."""
    header = find_header(grid, _PERIODS)[0]
    grid = with_all_headings(grid, header)
    places = locate(grid, header, _PERIODS, exact_first=True)
    if "period" not in places and 0 in places.values():
        raise InputError(f"{grid.source}: needs a column headed 'period'. Add one.")
    table = table_of(grid, _PERIODS, header=header, places={"period": 0} | places)
    stated = sorted(table["period"])
    if snapshots.nlevels > 1 and stated != sorted(snapshots.unique("period")):
        raise InputError(
            f"{grid.source}: has the periods {stated}, and snapshots.csv has "
            f"{snapshots.unique('period').tolist()}. List each of those once."
        )
    return table.set_index("period").reindex(columns=["objective", "years"], fill_value=1.0)


def as_steps(texts: pd.Series, source: str) -> pd.Index:
    """A column of times, counts or other labels, as the index that it stands for."""
    if texts.str.fullmatch(r"-?[0-9]{1,18}").all():
        return pd.Index(texts.astype("int64"))
    if is_stamp(texts.iloc[0]) and not texts.str.fullmatch(r"\d\d?:\d\d(:\d\d)?").all():
        if texts.str.fullmatch(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d(\.\d+)?)?").all():
            times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
            if times.notna().all() and not texts.str.contains(r":59\.9").any():
                return pd.DatetimeIndex(times)
        times, offsets = parse_stamps(texts, source)
        # Twelve days in a row, or the first of each month?
        if (
            texts.str.match(r"(0?\d|1[012])[-/] ?(0?\d|1[012])[-/]").all()
            and (times.dt.day != times.dt.month).any()
        ):
            warn(
                f"{source}: {quoted(texts.iloc[-1])} is read as {times.iloc[-1]:%Y-%m-%d}, so that "
                "the days follow each other. If that is wrong, write dates as 2030-01-31."
            )
        if offsets is not None and offsets.nunique() > 1:
            warn(f"{source}: the times have several offsets from UTC, and are read in the lowest.")
            times = times - offsets + offsets.min()
        return pd.DatetimeIndex(times).as_unit("us")
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    if (times := spreadsheet_times(numbers)) is not None:
        return pd.DatetimeIndex(times).as_unit("us")
    if numbers.abs().lt(2**53).all():
        return pd.Index(numbers if (numbers % 1 > 0).any() else numbers.astype("int64"))
    return pd.Index(texts, dtype=object)
