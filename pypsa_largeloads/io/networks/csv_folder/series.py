"""A time series or a piecewise curve, with columns for the components."""

import difflib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.limits import MAX_TITLE_ROWS, listed, quoted
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.networks.csv_folder.snapshots import STEP_HEADINGS, as_steps
from pypsa_largeloads.io.read_back import ReadBack, record
from pypsa_largeloads.io.tables.grids import Grid, with_all_headings
from pypsa_largeloads.io.tables.headers import Column
from pypsa_largeloads.io.tables.reader import only_grid, table_of
from pypsa_largeloads.io.time_series.calendar_columns import calendar_headings, calendar_stamps
from pypsa_largeloads.io.time_series.timestamps import is_stamp, parse_stamps, usual_step
from pypsa_largeloads.notices import warn

_CLOCK_HEADINGS = ("snapshot", "period", "hour", "index", "unnamed0", *STEP_HEADINGS)
# Two letters that are swapped in a name of four leave this much alike.
_MISSPELT_RATIO = 0.75


@dataclass(frozen=True)
class Steps:
    """The network's snapshots, and the numbers that snapshots.csv gives them."""

    snapshots: pd.Index
    numbers: pd.Index


def read_series(
    path: Path, names: pd.Index, steps: Steps, column: Column, *, custom: bool = False
) -> pd.DataFrame:
    """Values with a row for each snapshot. The columns of a `custom` series may have any name."""
    exported = _as_exported(path, names, steps)
    if exported is not None:
        return exported
    grid = only_grid(path)
    matcher = NameMatcher(names, "component")
    header = 0 if custom else _find_header(grid, matcher)
    stated = [as_text(cell, keep_spaces=True) for cell in grid.rows[header][1]]
    grid = with_all_headings(grid, header)
    places: dict[str, int] = {}
    clock = list[int]()
    unknown = list[int]()
    parts = calendar_headings(heading for heading in stated if heading not in names)
    for place, heading in enumerate(stated):
        name = heading and (heading if heading in names else matcher.find(heading))
        if heading in parts or (not name and letters(heading) in ("", *_CLOCK_HEADINGS)):
            clock += [place] if grid.rows[header][1][place] != "" else []
        elif not name and not custom:
            # PyPSA skips the first column, whatever its heading.
            (unknown if place else clock).append(place)
        elif places.setdefault(name or heading, place) != place:
            raise InputError(
                f"{grid.source}: two columns are for {quoted(name or heading)}. Remove one."
            )
    # No name starts with a space.
    labels = {" " * count + "snapshot": place for count, place in enumerate(clock, 1)}
    columns = dict.fromkeys(places, column) | dict.fromkeys(labels, Column(blank_ok=True))
    table = table_of(grid, columns, header=header, places=places | labels, lookalikes=False)
    if len(table) != len(steps.snapshots):
        empty = table.index[table[list(places)].isna().all(axis=1)]
        cure = "Give a row for each row of snapshots.csv."
        if len(table) > len(steps.snapshots) and len(empty):
            cure = f"Row {empty[0]} has no number. If it is a row of units or a note, remove it."
        raise InputError(
            f"{grid.source}: has {len(table):,} rows of values, and the network has "
            f"{len(steps.snapshots):,} snapshots. {cure}"
        )
    times = table[list(labels)]
    if parts:
        times = times.set_axis([stated[place] or "time 1" for place in clock], axis=1)
        times = _calendar_starts(times, grid.source).to_frame()
    order = _order(times, steps, grid.source)
    if (
        order is None
        and not parts
        and 0 in clock
        and letters(stated[0]) not in ("", *_CLOCK_HEADINGS)
    ):
        unknown.insert(0, 0)
    uncovered = [letters(name) for name in names if name not in places] if unknown else []
    for place in unknown[:5]:
        text = f"{matcher.problem(stated[place], grid.source)} Its column is not used."
        if difflib.get_close_matches(letters(stated[place])[:100], uncovered, 1, _MISSPELT_RATIO):
            losses.report(text, "Correct its heading, or remove it.")
        else:
            warn(text)
    if unknown[5:]:
        warn(f"{grid.source}: nor are {listed([stated[place] for place in unknown[5:]])} used.")
    if order is not None:
        table = table.iloc[order]
    return table[list(places)].reset_index(drop=True)


def read_curves(path: Path, names: pd.Index) -> pd.DataFrame:
    """Breakpoints (rows) by component and attribute, which are the file's two headers."""
    grid = only_grid(path)
    firsts = [letters(str(cells[0])) for _, cells in grid.rows[:MAX_TITLE_ROWS]]
    if "attribute" not in firsts[1:]:
        raise InputError(
            f"{grid.source}: needs a row that starts with 'name' and then one that starts with "
            "'attribute', as export_to_csv_folder writes them."
        )
    header = firsts.index("attribute", 1)
    (_, owners), (number, attributes) = grid.rows[header - 1 : header + 1]
    matcher = NameMatcher(names, "component")
    pairs = {
        place: (matcher.match(owner, grid.source), as_text(attribute).casefold().replace(" ", "_"))
        for place, (owner, attribute) in enumerate(zip(owners, attributes, strict=False))
        if place and attribute != ""
    }
    if not pairs or len(set(pairs.values())) < len(pairs):
        raise InputError(f"{grid.source}, row {number}: needs each curve's two columns once.")
    headings = [" ".join(pairs.get(place, ())) for place in range(len(attributes))]
    body = [row for row in grid.rows[header + 1 :] if letters(str(row[1][0])) != "breakpoint"]
    places = {headings[place]: place for place in pairs}
    columns = dict.fromkeys(places, Column("number", blank_ok=True))
    grid = replace(grid, rows=[(number, headings), *body])
    table = table_of(grid, columns, header=0, places=places)
    labels = pd.MultiIndex.from_tuples(pairs.values(), names=["name", "attribute"])
    return table.set_axis(labels, axis=1).reset_index(drop=True)


def _as_exported(path: Path, names: pd.Index, steps: Steps) -> pd.DataFrame | None:
    """The common case at pandas' speed, and at any size: just what PyPSA writes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pd.read_csv(
                path,
                dtype=float,
                keep_default_na=False,
                na_values=[""],
                float_precision="round_trip",
            )
    except (ValueError, OSError):
        return None
    values = table.iloc[:, 1:]
    if not (
        table.columns[0] == "Unnamed: 0"
        and isinstance(table.index, pd.RangeIndex)
        and np.array_equal(table.iloc[:, 0], steps.numbers)
        and len(values.columns)
        and values.columns.isin(names).all()
    ):
        return None
    record(
        ReadBack(
            str(path), len(values), {"(column 1)": "snapshot"} | {name: name for name in values}
        )
    )
    return values


def _find_header(grid: Grid, matcher: NameMatcher) -> int:
    """The first row that mostly names components; failing that, the first that names any."""
    any_known = []
    for position, (_, cells) in enumerate(grid.rows[: MAX_TITLE_ROWS + 1]):
        filled = [cell for cell in cells if cell != ""]
        known = sum(matcher.find(cell) is not None for cell in filled)
        has_corner = cells[0] == "" or letters(str(cells[0])) in _CLOCK_HEADINGS
        if known and (has_corner or 2 * known >= len(filled)):
            return position
        any_known += [position] if known else []
    if not any_known:
        first = next(cell for cell in reversed(grid.rows[0][1]) if cell != "")
        problem = matcher.problem(first, grid.source)
        raise InputError(f"{problem} Head each column with a component's name.")
    return any_known[0]


def _calendar_starts(clock: pd.DataFrame, source: str) -> pd.Series:
    """When each row starts, for columns such as Year, Month, Day and Hour, which may run to 24."""
    stamps = [name for name in clock if is_stamp(clock[name].iloc[0])]
    texts = calendar_stamps(clock, stamps, source)
    texts = clock[stamps[0]] if texts is None else texts
    times = parse_stamps(texts, source)[0]
    return (times - usual_step(times) * int(texts.str.endswith(" 24:00").any())).astype(str)


def _order(clock: pd.DataFrame, steps: Steps, source: str) -> np.ndarray | None:
    """The row of each snapshot: by its number or time, if it has one. Sheets get sorted."""
    labels = [as_steps(texts, source) for _, texts in clock.items()]
    options = [(label, known) for label in labels for known in (steps.snapshots, steps.numbers)]
    options += [(label, pd.RangeIndex(1, len(label) + 1)) for label in labels]
    if len(labels) > 1:
        options.append((pd.MultiIndex.from_arrays(labels[-2:]), steps.snapshots))
    for label, known in options:
        if label.nlevels == known.nlevels and label.is_unique and set(label) == set(known):
            return label.get_indexer(known)
    own_times = steps.snapshots.get_level_values(-1)
    for label in labels:
        if isinstance(label, pd.DatetimeIndex) and not label.equals(own_times):
            first = np.flatnonzero(label.astype(object) != own_times.astype(object))[0]
            warn(
                f"{source}, row {clock.index[first]}: has {label[first]} where snapshots.csv has "
                f"{own_times[first]}. As in PyPSA, the rows are taken in order, not by their times."
            )
            return np.arange(len(clock))
    return None
