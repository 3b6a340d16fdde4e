"""The file that lists the components of one kind, such as generators.csv."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.limits import listed, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher, as_text, letters
from pypsa_largeloads.io.networks.csv_folder.attributes import (
    outage_columns,
    static_columns,
    with_ports,
)
from pypsa_largeloads.io.networks.grid_files.case import NO_COST_COLUMN
from pypsa_largeloads.io.read_back import ReadBack, record
from pypsa_largeloads.io.tables.grids import Grid, with_all_headings
from pypsa_largeloads.io.tables.headers import (
    Column,
    find_header,
    locate,
    missing_columns,
    warn_of_lookalikes,
)
from pypsa_largeloads.io.tables.number_columns import FileMark, mark_of_file, read_numbers
from pypsa_largeloads.io.tables.numbers import is_blank, parse_numbers, readings
from pypsa_largeloads.io.tables.reader import table_of
from pypsa_largeloads.notices import warn

_TRUE = ("true", "yes", "y", "t", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "n", "f", "0", "0.0", "0,0", "falsch", "faux", "falso", "onwaar")
_TRUTH = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
# A blank in these removes an asset or a load. PyPSA has no default for a plant's `p_set`.
_AMOUNTS = ("p_nom", "s_nom", "e_nom", "p_set")


@dataclass(frozen=True)
class Components:
    """What one file says, by component name."""

    source: str
    static: pd.DataFrame
    """PyPSA's own attributes."""
    custom: pd.DataFrame
    """The user's further columns."""
    defaults: pd.DataFrame


def read_components(grid: Grid, component: str, defaults: pd.DataFrame) -> Components | None:
    """The components in a grid, or None if it has only a header."""
    name = Column(aliases=(component, f"{component} name", f"{component} id", "id"), required=False)
    columns = {"name": name} | static_columns(component, defaults)
    header = find_header(grid, columns)[0]
    if header + 1 >= len(grid.rows):
        record(ReadBack(grid.source, remark="has no rows under its header"))
        if len(grid.rows) > 1:
            refuse(missing_columns(grid, columns))
        return None
    refuse(missing_columns(grid, columns))
    stated = [as_text(cell) for cell in grid.rows[header][1]]
    if component in ("Link", "Process"):
        defaults = with_ports(defaults, stated)
        columns |= static_columns(component, defaults)
    grid = with_all_headings(grid, header)
    headings = [as_text(cell, keep_spaces=True) for cell in grid.rows[header][1]]
    attributes = {key: column for key, column in columns.items() if key != "name"}
    places = locate(grid, header, attributes, exact_first=True)
    places["name"] = _place_of_names(grid.source, stated, name, places.values())
    # A column named after a result, such as `status`, has no place in PyPSA's static table.
    further = {
        heading: place
        for place, heading in reversed(list(enumerate(headings)))
        if stated[place] and place not in places.values() and heading not in defaults.index
    }
    further = dict(reversed(further.items()))
    inputs = {key: attributes[key] for key in attributes if "Input" in defaults.at[key, "status"]}
    if component not in ("Line", "Transformer"):
        inputs.pop("type", None)  # It has no effect there.
    outages = outage_columns(component)
    ours = locate(grid, header, outages, exact_first=True)
    places |= ours
    unused = [heading for heading, place in further.items() if place not in ours.values()]
    warn_of_lookalikes(grid.source, unused, outages | inputs, places)
    columns |= outages
    table = table_of(grid, columns, header=header, places=places, any_name=True, lookalikes=False)
    _refuse_repeats(table["name"], grid.source)
    static = _typed(table.drop(columns=["name", *ours]), defaults, grid.source)
    cells = dict(grid.rows)

    def column(place: int) -> list[object]:
        return [(cells[row][place:] or [""])[0] for row in table.index]

    numeric = [key for key in places if columns[key].kind != "text" or key in ours]
    mark = mark_of_file(grid, [(column(places[key]), columns[key].unit) for key in numeric])
    custom = pd.DataFrame(
        {
            heading: _custom(column(place), grid, mark, heading, is_unused=heading in unused)
            for heading, place in further.items()
        }
        | {
            key: _outage_values(key, column(place), outages[key], mark, headings[place])
            for key, place in ours.items()
        },
        index=table.index,
    )
    unpriced = static.filter(["marginal_cost"]).isna().any(axis=1)
    if component == "Generator" and unpriced.any() and NO_COST_COLUMN not in custom:
        custom[NO_COST_COLUMN] = 1.0 * unpriced
    names = pd.Index(table["name"], dtype=object)
    return Components(grid.source, static.set_axis(names), custom.set_axis(names), defaults)


def match_names(typed: pd.Series, known: Collection[str]) -> pd.Series:
    """Each name as its own file spells it: a spreadsheet turns bus 01001 into 1001."""
    unknown = set(typed).difference(known, [""])
    if not unknown:
        return typed
    matcher = NameMatcher(known)
    return typed.replace({name: matcher.find(name) or name for name in unknown})


def warn_of_blanks(components: Components, varying: dict[str, pd.DataFrame]) -> None:
    """A blank gets PyPSA's default, which for a size or a cost is a zero that nobody typed."""
    static = components.static
    said = []
    lost = []
    for attribute in static.select_dtypes("number"):
        about = components.defaults.loc[attribute]
        blank = static[attribute].isna()
        if attribute in varying:
            blank &= ~static.index.isin(varying[attribute].columns)
        if f"{attribute}_extendable" in static:
            blank &= ~static[f"{attribute}_extendable"]
        if blank.any() and "Input" in about["status"] and np.isfinite(about["default"]):
            names = listed(list(static.index[blank]), 3)
            said.append(f"{attribute} is {about['default']:g} for {names}")
            # A standard type gives a transformer its size.
            typed = static["type"].fillna("") != "" if "type" in static else False
            if attribute in _AMOUNTS and (blank & ~(typed & (attribute == "s_nom"))).any():
                lost.append(attribute)
    text = f"{components.source}: where a cell has no number, PyPSA's default is used: "
    text += f"{'; '.join(said)}."
    if lost:
        losses.report(text, f"Fill in each {' and '.join(lost)}, even with a 0.")
    elif said:
        warn(text)


def _place_of_names(source: str, headings: list[str], name: Column, taken: Collection[int]) -> int:
    """PyPSA takes the first column, whatever its heading. A spreadsheet may have moved it."""
    free = {place: letters(text) for place, text in enumerate(headings) if place not in taken}
    own = [letters(alias) for alias in name.aliases]
    if free.get(0) in own:
        return 0
    for wanted in ("name", *own):
        if found := [place for place, text in free.items() if text == wanted]:
            return found[0]
    if 0 not in free:
        raise InputError(f"{source}: needs a column headed 'name', and has {listed(headings)}.")
    return 0


def _refuse_repeats(names: pd.Series, source: str) -> None:
    refuse(
        [
            f"{source}, row {row}: the name {quoted(name)} is there twice. Rename or remove one."
            for row, name in names[names.duplicated()].items()
        ]
    )


def _typed(table: pd.DataFrame, defaults: pd.DataFrame, source: str) -> pd.DataFrame:
    """Truth values as such, and plain types. Text that is blank throughout takes its default."""
    columns = {}
    problems = []
    for attribute, values in table.items():
        kind = defaults.at[attribute, "type"]
        if kind == "boolean":
            truth = values.str.casefold().map(_TRUTH)
            problems += [
                f"{source}, row {row}, column {attribute!r}: {quoted(text)} is neither true nor "
                "false. Write True or False."
                for row, text in values[truth.isna() & ~values.map(is_blank).astype(bool)].items()
            ]
            columns[attribute] = truth.fillna(defaults.at[attribute, "default"]).astype(bool)
        elif kind not in ("string", "geometry"):
            columns[attribute] = values.astype(float)
        elif (values != "").any():
            columns[attribute] = values.astype(object)
    refuse(problems)
    return pd.DataFrame(columns, index=table.index)


def _custom(
    cells: list[object], grid: Grid, mark: FileMark, heading: str, *, is_unused: bool
) -> np.ndarray:
    """Numbers or truth values if all are. A code such as 01001 stays text."""
    texts = pd.Series([as_text(cell, keep_spaces=True) for cell in cells], dtype=object)
    if texts.str.casefold().isin(["true", "false"]).all():
        return (texts.str.casefold() == "true").to_numpy()
    if texts.str.match(r"0\d").any():
        return texts.to_numpy()
    try:
        plain = pd.to_numeric(texts).to_numpy()
    except (ValueError, OverflowError):
        plain = texts.to_numpy()
    if grid.delimiter == "," or plain.dtype.kind in "iu":
        return plain
    values, faults = parse_numbers(cells, "", mark)
    unclear = [i for i in faults if len(readings(cells[i])) > 1]
    if is_unused and unclear and plain.dtype.kind == "f":
        # The column may be of no use to the study, so it does not stop the read.
        first = unclear[0]
        warn(
            f"{grid.source}, column {quoted(heading)}: {quoted(as_text(cells[first]))} is read as "
            f"{plain[first]:g}. If its point separates thousands, leave it out."
        )
    return plain if faults or np.isnan(values).all() else values


def _outage_values(
    key: str, cells: list[object], column: Column, mark: FileMark, heading: str
) -> np.ndarray:
    """Numbers if all are. Otherwise the test with random outages names the cell at fault."""
    texts = np.array([as_text(cell) for cell in cells], dtype=object)
    # "400 400" is two units, and not 400,400 MW.
    if key == "unit_sizes_mw":
        return texts
    values, faults = read_numbers(cells, column, mark, heading)
    if not faults:
        return values
    read = np.where(np.isnan(values), "", values.astype(str)).astype(object)
    for i in faults:
        # Left bare, 1.200 would later pass for 1.2.
        read[i] = (
            f"{texts[i]} (unclear decimal mark)" if readings(cells[i], column.unit) else texts[i]
        )
    return read
