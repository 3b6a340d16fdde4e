"""The transformers of a PSS/E raw file, as branches on the system's base."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pypsa_largeloads.io.networks.grid_files.case import STAR_SUFFIX, Branch, Bus, Case
from pypsa_largeloads.io.networks.grid_files.raw_records import Record, Records

# The winding that each status of a three-winding transformer takes out of service.
_WINDING_OUT = {4: 0, 2: 1, 3: 2}

Corrections = Mapping[float, np.ndarray]
"""Tables by number, each with a row of ratios or angles and a row of factors."""


@dataclass(frozen=True)
class Transformer:
    """The four or five lines of one transformer."""

    head: Record
    impedances: Record
    windings: list[Record]


def read_transformers(records: Records) -> Iterator[Transformer]:
    """The section of transformers."""
    for head in records.section("transformer"):
        count = 3 if head.number(2, "K", 0) else 2
        impedances, *windings = (records.next("transformer") for _ in range(1 + count))
        yield Transformer(head, impedances, windings)


def read_corrections(records: Records, version: int) -> Corrections:
    """The section of impedance corrections. From version 34 a factor is complex."""
    tables = {}
    width = 3 if version > 33 else 2
    for record in records.section("impedance correction"):
        values = [record.number(at, "T or F", 0) for at in range(1, len(record.fields))]
        while version > 33 and any(values[-width:]):
            more = records.next("impedance correction")
            values += [more.number(at, "T or F", 0) for at in range(len(more.fields))]
        points = np.reshape(values[: len(values) // width * width], (-1, width))
        tables[record.number(0, "I")] = points[points[:, 1] != 0, :2].T
    return tables


def add_transformer(
    case: Case, unit: Transformer, kv: Mapping[str, float], version: int, tables: Corrections
) -> None:
    """The impedance lies between the windings' ideal ratios. Three windings meet at a star bus."""
    head = unit.head
    buses = [head.bus(at, "IJK"[at]) for at in range(len(unit.windings))]
    name = "-".join([*buses, head.text(3, "1")])
    if unknown := [bus for bus in buses if bus not in kv]:
        raise head.error(f"there is no bus {unknown[0]}. Add it, or correct the number.")
    # Version 34 added nine ratings before the number of the correction table, and 35 a node.
    table_at = 13 + 9 * (version > 33) + (version > 34)
    group = name if len(buses) == 3 else ""
    ratios = [_ratio(unit, at, kv[bus]) for at, bus in enumerate(buses)]
    status = head.code(11, "STAT", 1, range(5))

    def add(name: str, at: int, end: str, z: complex, tap: float, serving: bool) -> None:
        winding = unit.windings[at]
        degrees = winding.number(2, "ANG", 0)
        z *= _correction(winding, table_at, tables, ratios[at], degrees)
        sizes = (z.real, z.imag, *winding.ratings(3))
        branch = Branch(winding.line, name, buses[at], end, serving, *sizes, True, tap, degrees)
        shunt = 0j if at else _magnetising(case, unit, kv[buses[0]])
        case.branches.append(replace(branch, outage_group=group, shunt0_pu=shunt))

    if len(buses) == 2:
        z = _impedance(case, unit, 0) * ratios[1] * ratios[1]
        add(name, 0, buses[1], z, ratios[0] / ratios[1], status != 0)
        return
    star = name + STAR_SUFFIX
    between = [_impedance(case, unit, pair) for pair in range(3)]
    v_pu = unit.impedances.number(9, "VMSTAR", 1)
    if status:
        case.assume("A three-winding transformer is three, which meet at a bus of their own", name)
    case.buses.append(Bus(head.line, star, 1.0, status != 0, v_pu=v_pu))
    for at in range(3):
        z = sum(between) / 2 - between[(at + 1) % 3]
        serving = status != 0 and _WINDING_OUT.get(status) != at
        add(f"{name} winding {at + 1}", at, star, z, ratios[at], serving)


def _ratio(unit: Transformer, at: int, bus_kv: float) -> float:
    """A winding's voltage over its bus's. It is stated so, or in kV, or over its own nominal."""
    winding = unit.windings[at]
    code = unit.head.code(4, "CW", 1, range(1, 4))
    # MATPOWER exports a nominal ratio as 0.
    ratio = winding.number(0, "WINDV", 0) or (bus_kv if code == 2 else 1.0)
    nominal = winding.number(1, "NOMV", 0)
    if code == 2 or (code == 3 and nominal):
        if not bus_kv > 0:
            raise winding.error("this winding is stated in kV, but its bus has no base voltage.")
        ratio *= (1.0 if code == 2 else nominal) / bus_kv
    if not ratio > 0:
        raise winding.error("the winding's voltage, WINDV, must be above 0.")
    return ratio


def _impedance(case: Case, unit: Transformer, pair: int) -> complex:
    """Between two windings. It is stated on the system's base, their own, or as a loss in W."""
    record = unit.impedances
    code = unit.head.code(5, "CZ", 1, range(1, 4))
    r = record.number(3 * pair, "R", 0)
    x = record.number(3 * pair + 1, "X")
    base_mva = case.base_mva if code == 1 else record.number(3 * pair + 2, "SBASE", case.base_mva)
    if not base_mva > 0:
        raise record.error("the windings' base, SBASE, must be above 0.")
    if code == 3:
        r /= 1e6 * base_mva
        if abs(r) > x:
            raise record.error(
                "the load loss is more than the impedance allows. Correct it, or CZ."
            )
        x = math.sqrt(x * x - r * r)
    return complex(r, x) * case.base_mva / base_mva


def _magnetising(case: Case, unit: Transformer, bus_kv: float) -> complex:
    """The admittance at the first bus, which may be stated as a loss in W and a current."""
    first, second = unit.head.number(7, "MAG1", 0), unit.head.number(8, "MAG2", 0)
    if unit.head.number(6, "CM", 1) != 2:
        return complex(first, second)
    g = first / 1e6 / case.base_mva
    y = second * unit.impedances.number(2, "SBASE", case.base_mva) / case.base_mva
    nominal = unit.windings[0].number(1, "NOMV", 0)
    to_bus_base = (bus_kv / nominal) ** 2 if bus_kv and nominal else 1.0
    return complex(g, -math.sqrt(max(y * y - g * g, 0.0))) * to_bus_base


def _correction(
    winding: Record, at: int, tables: Corrections, ratio: float, degrees: float
) -> float:
    number = winding.number(at, "TAB", 0)
    if not number:
        return 1.0
    if number not in tables or not tables[number].size:
        raise winding.error(f"there is no impedance correction table {number:g}. Add it.")
    points, factors = tables[number]
    by_angle = points[0] < 0.5 or points[-1] > 1.5
    return float(np.interp(degrees if by_angle else ratio, points, factors))
