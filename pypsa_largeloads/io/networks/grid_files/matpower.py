"""A MATPOWER case of version 1 or 2."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.names import as_text
from pypsa_largeloads.io.networks.grid_files.case import (
    BATTERY,
    PUMPED_STORAGE,
    STORAGE,
    Branch,
    Bus,
    Case,
    DcLine,
    Load,
    Shunt,
    Unit,
    fuel_name,
    limit,
)
from pypsa_largeloads.io.networks.grid_files.matlab import Row, read_fields

# For each matrix: its least width, the columns that must be finite, and limits, which need not be.
_MATRICES = {
    "bus": (13, (0, 1, 2, 3, 4, 5, 6, 9, 10), ()),
    "gen": (10, (0, 1, 7), (6, 8, 9)),
    "branch": (11, (0, 1, 2, 3, 4, 8, 9, 10), (5, 6, 7)),
    "gencost": (4, (0, 3), ()),
    "dcline": (17, (0, 1, 2, 3, 15, 16), (9, 10)),
    "storage": (17, (0, 1, 4, 5, 6, 7, 8, 16), ()),
}
_READ = (*_MATRICES, "version", "baseMVA", "genfuel", "gentype", "bus_name", "gen_name")
_STORAGE_TYPES = {"BA": BATTERY, "PS": PUMPED_STORAGE, "CE": STORAGE, "ES": STORAGE, "FW": STORAGE}
# The rating that older cases have for no limit.
_NO_RATING_MW = 9900.0
_PIECEWISE = 1
_POLYNOMIAL = 2
_REGULATED = 2
_SLACK = 3
_ISOLATED = 4

Numbers = tuple[int, list[float]]


def read_matpower(text: str, source: str) -> Case:
    """The case in the text of a `.m` file."""
    fields = read_fields(text, source)
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(
            f"{source}, line {text.rstrip().count(chr(10)) + 1}: the file ends without "
            f"its {missing[0]}. It was cut short, or is no MATPOWER case. Copy or export it again."
        )
    base = (fields["baseMVA"] or [Row(1, [0.0])])[0]
    if isinstance(base.cells[0], str) or not 0 < base.cells[0] < math.inf:
        raise InputError(f"{source}, line {base.line}: baseMVA must be a number above 0.")
    case = Case(source, "MATPOWER", base.cells[0])
    rows = {name: [*_matrix(fields.get(name, []), name, source)] for name in _MATRICES}
    _add_buses(case, rows["bus"], _texts(fields, "bus_name", len(rows["bus"]), source))
    fuels, types = (
        _texts(fields, name, len(rows["gen"]), source) for name in ("genfuel", "gentype")
    )
    named = _unit_names(case, fields.get("gen_name", []), len(rows["gen"]))
    kinds = [
        _fuel(fuel or own_fuel, kind or own_kind)
        for fuel, kind, (_, own_kind, own_fuel) in zip(fuels, types, named, strict=True)
    ]
    _add_units(case, rows["gen"], rows["gencost"], kinds, [label for label, _, _ in named])
    _add_storage(case, rows["storage"])
    _add_branches(case, rows["branch"])
    _add_dc_lines(case, rows["dcline"])
    if others := [name for name in fields if name not in _READ]:
        case.leave_out("Fields that are not read", *others)
    return case


def _matrix(rows: list[Row], name: str, source: str) -> Iterator[Numbers]:
    least, finite, limits = _MATRICES[name]
    usual = max(
        [least, *(width for width, _ in Counter(len(r.cells) for r in rows).most_common(1))]
    )
    for row in rows:
        where = f"{source}, line {row.line}"
        # A cost curve says itself how long it is.
        if len(row.cells) < least or (len(row.cells) != usual and name != "gencost"):
            raise InputError(
                f"{where}: this row of mpc.{name} has {len(row.cells)} values, and should have "
                f"{usual}. Correct it. Numbers take a decimal point."
            )
        numbers = [math.nan if isinstance(cell, str) else cell for cell in row.cells]
        for column in (*finite, *limits):
            if math.isnan(numbers[column]) or (column in finite and math.isinf(numbers[column])):
                raise InputError(f"{where}: column {column + 1} of mpc.{name} must be a number.")
        for column in limits:
            numbers[column] = limit(numbers[column])
        yield row.line, numbers


def _texts(fields: dict[str, list[Row]], name: str, count: int, source: str) -> list[str]:
    rows = fields.get(name, [])
    texts = [str(cell).strip() for row in rows for cell in row.cells]
    if rows and len(texts) != count:
        raise InputError(
            f"{source}, line {rows[0].line}: mpc.{name} has {len(texts):,} entries for {count:,} "
            "rows. Give one for each."
        )
    return texts or [""] * count


def _unit_names(case: Case, rows: list[Row], count: int) -> list[list[str]]:
    """Each unit's name, type and fuel. A row of `gen_name` has all three, or the name first."""
    table = [row.cells for row in rows]
    if len(table) == 1 and count > 1:
        table = [[cell] for cell in table[0]]
    if len(table) != count:
        if rows:
            case.leave_out("The names of the units, since mpc.gen_name has no row for each")
        return [["", "", ""]] * count
    if not all(len(row) == 3 and all(isinstance(cell, str) for cell in row) for row in table):
        table = [[row[0], "", ""] for row in table]
    return [[as_text(cell) for cell in row] for row in table]


def _number(value: float) -> str:
    return f"{value:.15g}"


def _add_buses(case: Case, rows: list[Numbers], labels: list[str]) -> None:
    for (line, row), label in zip(rows, labels, strict=True):
        name, area, zone = (_number(row[column]) for column in (0, 6, 10))
        kind = (row[1] == _SLACK, row[1] in (_REGULATED, _SLACK))
        facts = (row[9], row[1] != _ISOLATED, area, zone, label)
        case.buses.append(Bus(line, name, *facts, *kind, row[7], row[12], row[11]))
        if row[2] or row[3]:
            case.loads.append(Load(line, name, name, True, row[2], row[3], is_steady=not row[2]))
        if row[4]:
            case.loads.append(Load(line, f"{name} shunt", name, True, row[4]))
        if row[5]:
            case.shunts.append(Shunt(line, f"{name} shunt", name, True, row[5]))


def _fuel(genfuel: str, gentype: str) -> str | None:
    return _STORAGE_TYPES.get(gentype.upper()) or fuel_name(genfuel) or None


def _add_units(
    case: Case,
    rows: list[Numbers],
    costs: list[Numbers],
    fuels: list[str | None],
    labels: list[str],
) -> None:
    if costs and len(costs) not in (len(rows), 2 * len(rows)):
        raise InputError(
            f"{case.source}, line {costs[-1][0]}: mpc.gencost has {len(costs):,} rows for "
            f"{len(rows):,} generators. Give one for each."
        )
    count = Counter[str]()
    for position, (line, row) in enumerate(rows):
        bus = _number(row[0])
        count[bus] += 1
        name = f"{bus}-{count[bus]}"
        cost = _mean_cost(case, name, *costs[position]) if costs else None
        sizes = (row[1], row[9], row[8], row[6] or case.base_mva)
        unit = Unit(
            line, name, bus, row[7] > 0, *sizes, fuels[position], cost, label=labels[position]
        )
        case.units.append(
            replace(unit, mvar=row[2], min_mvar=limit(row[4]), max_mvar=limit(row[3]), v_pu=row[5])
        )


def _add_storage(case: Case, rows: list[Numbers]) -> None:
    """The table that PowerModels adds to a case. Its power is what a unit takes."""
    count = Counter[str]()
    for line, row in rows:
        bus = _number(row[0])
        count[bus] += 1
        mwh, charging_mw, mw, *efficiencies = row[4:9]
        if min(mwh, charging_mw, mw, *efficiencies) <= 0 or max(efficiencies) > 1:
            raise InputError(
                f"{case.source}, line {line}: storage needs ratings above 0, and efficiencies "
                "above 0 and up to 1. Correct columns 5 to 9."
            )
        head = (line, f"{bus}-{count[bus]} storage", bus, row[16] > 0)
        sizes = (-row[1], -charging_mw, mw, mw)
        unit = Unit(*head, *sizes, STORAGE, None, mwh / mw, efficiencies[0], efficiencies[1])
        case.units.append(replace(unit, mvar=-row[2], min_mvar=-row[11], max_mvar=-row[10]))


def _mean_cost(case: Case, name: str, line: int, row: list[float]) -> tuple[float, ...]:
    """The mean slope of a cost curve in USD/MWh, as a polynomial of the unit's capacity."""
    count = int(row[3]) * (2 if row[0] == _PIECEWISE else 1)
    values = np.array(row[4 : 4 + count])
    whole = count >= 0 and len(values) == count and np.isfinite(values).all()
    if whole and row[0] == _POLYNOMIAL:
        if values[:-2].any():
            case.assume("A polynomial cost counts by its mean slope up to full output", name)
        if values[-1:].any():
            case.leave_out("The hourly cost of running without output", name)
        return (0.0, *values[:-1])
    mw = values[::2]
    if whole and row[0] == _PIECEWISE and len(mw) > 1 and (np.diff(mw) > 0).all():
        case.assume(
            "A piecewise cost counts by its mean slope from its first point to its last", name
        )
        return ((values[-1] - values[1]) / (mw[-1] - mw[0]),)
    raise InputError(
        f"{case.source}, line {line}: this is no cost curve. It must be of model 1, with points "
        "that rise in MW, or of model 2, and have as many values as its fourth column says."
    )


def _named(rows: list[Numbers]) -> Iterator[tuple[int, str, str, str, list[float]]]:
    """Each row with its name and its two buses. Parallel circuits are numbered."""
    count = Counter[frozenset[str]]()
    for line, row in rows:
        start, end = map(_number, row[:2])
        count[frozenset([start, end])] += 1
        yield line, f"{start}-{end}-{count[frozenset([start, end])]}", start, end, row


def _add_branches(case: Case, rows: list[Numbers]) -> None:
    for line, name, start, end, row in _named(rows):
        a, b, c = (math.inf if mw == _NO_RATING_MW else mw for mw in row[5:8])
        taps = (bool(row[8] or row[9]), row[8] or 1.0, row[9])
        branch = Branch(line, name, start, end, row[10] > 0, row[2], row[3], a, b, c, *taps)
        case.branches.append(replace(branch, b_pu=row[4]))
        if any(0 < abs(degrees) < 360 for degrees in row[11:13]):
            case.leave_out("Limits on the angle across a branch", name)


def _add_dc_lines(case: Case, rows: list[Numbers]) -> None:
    for line, name, start, end, row in _named(rows):
        # A link that ran backwards would turn its losses into a gain.
        efficiency = 1.0 - row[16] if row[9] >= 0 else 1.0
        if row[15] or (row[16] and row[9] < 0):
            case.leave_out("A DC line's constant losses, and all of one that runs both ways", name)
        flows = (row[3], row[9], row[10], efficiency, row[5], row[6])
        case.dc_lines.append(DcLine(line, f"{name} DC", start, end, row[2] > 0, *flows))
