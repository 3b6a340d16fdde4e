"""Write a solved hour as a MATPOWER case, or as a PSS/E raw file of version 33."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io import writing
from pypsa_largeloads.io.networks.grid_files.operating_point import (
    BASE_MVA,
    MARK,
    OperatingPoint,
    identifiers,
    numbered,
    one_line,
)

_RAW_SECTIONS = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC",
    "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE",
)  # fmt: skip
_RAW_NAME_LENGTH = 12


def check_target(path: Path) -> None:
    """Refuse a name of another format, and a file that is not an earlier export."""
    if path.suffix.lower() not in (".m", ".raw"):
        raise InputError(f"{path}: end the name in .raw for PSS/E, or in .m for MATPOWER.")
    writing.check_free(path.parent, [path.name], _earlier_export(path))


def _earlier_export(path: Path) -> list[str]:
    if not path.is_file():
        return []
    with path.open("rb") as file:
        return [path.name] * (MARK.encode() in file.readline(1000))


def write_case(point: OperatingPoint, path: Path) -> None:
    """Write the file whole or not at all, in the format that its name ends in."""
    lines = _raw(point) if path.suffix.lower() == ".raw" else _matpower(point, path.stem)
    writer = writing.text_writer("\n".join(lines) + "\n")
    writing.change(path.parent, {path.name: writer}, _earlier_export(path))


def _cells(values: Iterable[Any], separator: str) -> str:
    """Both formats take a rating of 0 for no limit."""
    texts = (v if isinstance(v, str) else f"{np.nan_to_num(v, posinf=0):.12g}" for v in values)
    return separator.join(texts)


def _matpower(point: OperatingPoint, name: str) -> Iterator[str]:
    """The format has one load and one shunt a bus, so those are summed, and listed in comments."""
    buses = numbered(point)
    number = buses["number"]

    def by_bus(table: pd.DataFrame, column: str) -> pd.Series:
        return table.groupby("bus")[column].sum().reindex(buses.index, fill_value=0.0)

    def matrix(field: str, rows: Iterable[Iterable[object]], notes: Iterable[str]) -> Iterator[str]:
        yield f"mpc.{field} = ["
        for row, note in zip(rows, notes, strict=True):
            yield "\t" + _cells(row, "\t") + ";" + f" % {_comment(note)}" * bool(note)
        yield "];"

    def titles(table: pd.DataFrame) -> pd.Series:
        return table["name"].mask(table["is_new"], "new: " + table["name"])

    buses = buses.assign(
        mw=by_bus(point.loads, "mw"),
        mvar=by_bus(point.loads, "mvar"),
        shunt=by_bus(point.shunts, "mvar"),
    )
    new = [(r.bus, f"{r.name}, {r.mw:.1f} MW") for r in point.loads.query("is_new").itertuples()]
    new += [
        (r.bus, f"{r.name}, {r.mvar:.1f} MVAr") for r in point.shunts.query("is_new").itertuples()
    ]
    notes = pd.DataFrame(new, columns=["bus", "text"]).groupby("bus")["text"].agg(", ".join)
    yield f"function mpc = {name if name.isidentifier() and name.isascii() else 'plan'} % {MARK}"
    yield f"% {_comment(point.title)}"
    yield "mpc.version = '2';"
    yield f"mpc.baseMVA = {BASE_MVA:g};"
    bus_rows = (
        (b.number, b.type, b.mw, b.mvar, 0, b.shunt, b.area, b.v_pu, b.angle_deg, b.kv, b.zone)
        + (b.v_max_pu, b.v_min_pu)
        for b in buses.itertuples()
    )
    yield from matrix(
        "bus", bus_rows, (f"new: {notes[k]}" if k in notes else "" for k in buses.index)
    )
    unit_rows = (
        (number[u.bus], u.mw, u.mvar, u.max_mvar, u.min_mvar, buses.at[u.bus, "v_pu"], BASE_MVA, 1)
        + (u.max_mw, u.min_mw, *[0] * 11)
        for u in point.units.itertuples()
    )
    yield from matrix("gen", unit_rows, titles(point.units))
    branch_rows = (
        (number[b.bus0], number[b.bus1], b.r, b.x, b.b, b.rating_mva, *[b.emergency_mva] * 2)
        + (b.tap * (b.component == "Transformer"), b.shift_deg, 1, -360, 360)
        + (b.mw0, b.mvar0, b.mw1, b.mvar1)
        for b in point.branches.itertuples()
    )
    yield from matrix("branch", branch_rows, titles(point.branches))
    for field, texts in (("genfuel", point.units["carrier"]), ("bus_name", buses["label"])):
        yield f"mpc.{field} = {{"
        yield from ("\t'" + one_line(text).replace("'", "''") + "';" for text in texts)
        yield "};"


def _comment(text: str) -> str:
    """Simple readers look for the end of a matrix even within a comment."""
    return one_line(text).translate(str.maketrans("[]{};", "()(),"))


def _raw_text(text: str, length: int) -> str:
    """The format has no way to escape a quote, and many readers split at any comma or slash."""
    return one_line(text).translate(str.maketrans("'\",/", "``  "))[:length]


def _raw(point: OperatingPoint) -> Iterator[str]:
    buses = numbered(point)
    number = buses["number"]
    branches = point.branches.assign(id=identifiers(point.branches, "bus0", "bus1"))
    transformers = branches.query("component == 'Transformer'")
    # A transformer's record has no charging.
    charged = transformers.query("b != 0").assign(is_new=False, branch="")
    halves = [
        charged.assign(bus=charged[end], mvar=BASE_MVA * charged["b"] / 2 / tap**2)
        for end, tap in (("bus0", charged["tap"]), ("bus1", 1.0))
    ]
    shunts = pd.concat([point.shunts, *(half[point.shunts.columns] for half in halves)])

    def at_bus(table: pd.DataFrame) -> Iterator[tuple]:
        for row, own in zip(table.itertuples(), identifiers(table, "bus"), strict=True):
            yield row, (number[row.bus], f"'{own}'"), buses.loc[row.bus]

    def record(*values: object, of: tuple | None = None) -> str:
        note = f" / new: {_raw_text(of.name, 80)}" if of is not None and of.is_new else ""  # type: ignore[attr-defined]
        return _cells(values, ", ") + note

    def ratings(branch: pd.Series) -> tuple[float, ...]:
        return branch["rating_mva"], branch["emergency_mva"], branch["emergency_mva"]

    owners = (1, 1, 0, 1, 0, 1, 0, 1)
    records = {name: list[str]() for name in _RAW_SECTIONS}
    for b in buses.itertuples():
        head = (b.number, f"'{_raw_text(b.label, _RAW_NAME_LENGTH)}'", b.kv, b.type, b.area, b.zone)
        limits = (b.v_max_pu, b.v_min_pu) * 2
        records["BUS"].append(record(*head, 1, b.v_pu, b.angle_deg, *limits))
    for row, head, bus in at_bus(point.loads):
        values = (1, bus["area"], bus["zone"], row.mw, row.mvar, 0, 0, 0, 0, 1, 1, 0)
        records["LOAD"].append(record(*head, *values, of=row))
    for row, head, _ in at_bus(shunts):
        records["FIXED SHUNT"].append(record(*head, 1, 0, row.mvar, of=row))
    for row, head, bus in at_bus(point.units):
        output = (row.mw, row.mvar, row.max_mvar, row.min_mvar, bus["v_pu"])
        rest = (0, BASE_MVA, 0, 1, 0, 0, 1, 1, 100, row.max_mw, row.min_mw)
        records["GENERATOR"].append(record(*head, *output, *rest, *owners, 0, 1, of=row))
    for b, (_, row) in zip(branches.itertuples(), branches.iterrows(), strict=True):
        ends, own = (number[b.bus0], number[b.bus1]), f"'{b.id}'"
        if b.component != "Transformer":
            line = (b.r, b.x, b.b, *ratings(row), 0, 0, 0, 0, 1, 1, 0)
            records["BRANCH"].append(record(*ends, own, *line, *owners, of=b))
            continue
        controls = (0, 0, 1.5, 0.5, 1.1, 0.9, 33, 0, 0, 0, 0)
        records["TRANSFORMER"] += [
            record(*ends, 0, own, 1, 1, 1, 0, 0, 2, "' '", 1, *owners, "' '", of=b),
            record(b.r, b.x, BASE_MVA),
            record(b.tap, 0, b.shift_deg, *ratings(row), *controls),
            record(1, 0),
        ]
    yield f"0, {BASE_MVA:g}, 33, 0, 1, 60 / {MARK}"
    yield _raw_text(point.title, 60)
    yield ""
    for name, following in zip(_RAW_SECTIONS, [*_RAW_SECTIONS[1:], ""], strict=True):
        yield from records[name]
        yield f"0 / END OF {name} DATA" + f", BEGIN {following} DATA" * bool(following)
    yield "Q"
