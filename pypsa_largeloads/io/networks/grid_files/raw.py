"""A PSS/E raw file of version 30 to 36."""

import math
import re
from collections import Counter
from dataclasses import replace

from pypsa_largeloads.io.networks.grid_files import raw_links, raw_transformers
from pypsa_largeloads.io.networks.grid_files.case import (
    BATTERY,
    OWN_USE_SHARE,
    Branch,
    Bus,
    Case,
    Load,
    Shunt,
    Unit,
    limit,
)
from pypsa_largeloads.io.networks.grid_files.raw_records import STATUS, Record, Records

_VERSIONS = range(30, 37)
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ]?(\d\d)\b", re.IGNORECASE)
_BUS_FIELDS_OF_30 = 11
_REGULATED = 2
_SLACK = 3
_ISOLATED = 4
# The values on one line of a GNE device.
_GNE_WIDTH = 10


def read_raw(text: str, source: str) -> Case:
    """The case in the text of a `.raw` file. The sections are read in the order of the format."""
    records = Records(text, source)
    case, version = _read_head(records)
    for record in records.section("bus"):
        _add_bus(case, record, version)
    case.loads += (_load(record, version) for record in records.section("load"))
    for record in records.section("fixed shunt") if version > 30 else ():
        _add_shunt(case, record, _at_bus(record, " shunt"), record.code(2, "STATUS", 1, STATUS), 3)
    # Other programs write version 36 without the two sections that it added.
    if version > 35 and not records.announces("GENERATOR"):
        records.skip("voltage droop control")
    case.units += (_unit(case, record, version) for record in records.section("generator"))
    has_sets = version > 35 and not records.announces("BRANCH")
    rating_sets = records.section("switching device rating set") if has_sets else ()
    ratings = {record.text(0): record.ratings(2) for record in rating_sets}
    case.branches += (_line(case, record, version) for record in records.section("branch"))
    for record in records.section("system switching device") if version > 33 else ():
        case.branches.append(_switch(case, record, ratings if version > 35 else None))
    transformers = list(raw_transformers.read_transformers(records))
    case.area_names = {record.bus(0, "I"): record.text(4) for record in records.section("area")}
    raw_links.add_two_terminal(case, records)
    raw_links.add_vsc(case, records)
    if version == 30:
        _add_switched_shunts(case, records, version)
    tables = raw_transformers.read_corrections(records, version)
    raw_links.add_multi_terminal(case, records)
    records.skip("multi-section line", "zone", "inter-area transfer", "owner")
    raw_links.add_facts(case, records)
    if version > 30:
        _add_switched_shunts(case, records, version)
    _read_optional_sections(case, records, version)
    kv = {bus.name: bus.kv for bus in case.buses}
    for unit in transformers:
        raw_transformers.add_transformer(case, unit, kv, version, tables)
    case.leave_out("The lengths of lines, since the format does not state their unit")
    return case


def _read_head(records: Records) -> tuple[Case, int]:
    head = records.next("heading")
    if head.number(0, "IC", 0):
        raise head.error(
            "the file holds changes to another case (IC is not 0). Export a whole one."
        )
    records.skip_titles()
    version = _version(head, records)
    case = Case(head.source, f"PSS/E {version}", head.number(1, "SBASE", 100))
    if not case.base_mva > 0:
        raise head.error("the system's base, SBASE, must be above 0.")
    first = records.peek("bus").fields[0] if version > 33 else ""
    if first == "0" or first[:1].isalpha():
        records.skip("system-wide")
    return case, version


def _version(head: Record, records: Records) -> int:
    """Before version 31 it has no field, and shows in a comment or by the width of a bus's line."""
    in_comment = _VERSION_IN_COMMENT.search(head.comment)
    version = head.number(2, "the version", 0) or (int(in_comment[1]) if in_comment else 0)
    if not version:
        bus = records.peek("bus")
        if len(bus.fields) == _BUS_FIELDS_OF_30 and bus.fields[1].startswith(("'", '"')):
            return 30
        raise head.error("the file states no version. Write it as the third field of this line.")
    if version not in _VERSIONS:
        raise head.error(
            f"the file is of version {version:g}. Export it from PSS/E as a version from "
            f"{_VERSIONS[0]} to {_VERSIONS[-1]}."
        )
    return int(version)


def _add_bus(case: Case, record: Record, version: int) -> None:
    """In version 30, a bus's shunt comes before its area."""
    name = record.bus(0, "I")
    kind = record.code(3, "IDE", 1, range(1, 5))
    at = 6 if version == 30 else 4
    area, zone = (f"{record.number(*field, 1):g}" for field in ((at, "AREA"), (at + 1, "ZONE")))
    facts = (record.number(2, "BASKV", 0), kind != _ISOLATED, area, zone, record.text(1))
    v_pu = record.number(8 if version == 30 else 7, "VM", 1)
    bus = Bus(record.line, name, *facts, kind == _SLACK, kind in (_REGULATED, _SLACK), v_pu)
    if version > 32:
        most, least = (record.number(*field, math.nan) for field in ((9, "NVHI"), (10, "NVLO")))
        bus = replace(bus, min_v_pu=least, max_v_pu=most)
    case.buses.append(bus)
    if version == 30:
        _add_shunt(case, record, (record.line, f"{name}-1 shunt", name), 1, 4)


def _at_bus(record: Record, suffix: str = "") -> tuple[int, str, str]:
    bus = record.bus(0, "I")
    return record.line, f"{bus}-{record.text(1, '1')}{suffix}", bus


def _load(record: Record, version: int) -> Load:
    """Constant power, current and admittance at the nominal voltage, less its own generation."""
    mw = sum(record.number(at, name, 0) for at, name in ((5, "PL"), (7, "IP"), (9, "YP")))
    # Unlike the other two, YQ is negative for an inductive load.
    mvar = record.number(6, "QL", 0) + record.number(8, "IQ", 0) - record.number(10, "YQ", 0)
    if version > 33 and record.number(16, "DGENF", 0):
        mw -= record.number(14, "DGENP", 0)
        mvar -= record.number(15, "DGENQ", 0)
    return Load(*_at_bus(record), bool(record.code(2, "STATUS", 1, STATUS)), mw, mvar)


def _add_shunt(
    case: Case, record: Record, place: tuple[int, str, str], status: int, at: int
) -> None:
    """Its MW, in the field `at`, are a load. Its MVAr are in the next."""
    if mw := record.number(at, "GL", 0):
        case.loads.append(Load(*place, bool(status), mw))
    if mvar := record.number(at + 1, "BL", 0):
        case.shunts.append(Shunt(*place, bool(status), mvar))


def _add_switched_shunts(case: Case, records: Records, version: int) -> None:
    """Version 32 added a method and a status before the setting, and 35 a name and a node."""
    count = Counter[str]()
    for record in records.section("switched shunt"):
        bus = record.bus(0, "I")
        count[bus] += 1
        name = f"{bus}-{count[bus]} switched shunt"
        serving = version < 32 or bool(record.code(3 + (version > 34), "STAT", 1, STATUS))
        if mvar := record.number(7 + 2 * (version > 31) + 2 * (version > 34), "BINIT", 0):
            case.shunts.append(Shunt(record.line, name, bus, serving, mvar))
        if serving:
            case.assume("A switched shunt stays as it is set", name)


def _unit(case: Case, record: Record, version: int) -> Unit:
    later = int(version > 34)
    serving = bool(record.code(14 + later, "STAT", 1, STATUS))
    most = limit(record.number(16 + later, "PT", math.inf))
    least = limit(record.number(17 + later, "PB", -math.inf))
    mva = limit(record.number(8 + later, "MBASE", 0)) or case.base_mva
    # Batteries have these control modes too, and differ by being able to take power.
    has_inverter = record.number(26 + 2 * later, "WMOD", 0) in (1, 2, 3)
    charges = OWN_USE_SHARE * (most if most < math.inf else mva) < -least < math.inf
    fuel = (BATTERY if charges else "renewable") if has_inverter else None
    is_remote = abs(record.number(7, "IREG", 0)) not in (0, abs(record.number(0, "I")))
    unit = Unit(*_at_bus(record), serving, record.number(2, "PG", 0), least, most, mva, fuel)
    if is_remote and serving:
        case.assume(
            "A unit that regulates another bus holds its own at the case's voltage", unit.name
        )
    return replace(
        unit,
        mvar=record.number(3, "QG", 0),
        max_mvar=limit(record.number(4, "QT", math.inf)),
        min_mvar=limit(record.number(5, "QB", -math.inf)),
        v_pu=math.nan if is_remote else record.number(6, "VS", 1),
    )


def _between(record: Record) -> tuple[int, str, str, str]:
    start = record.bus(0, "I")
    end = record.bus(1, "J")
    return record.line, f"{start}-{end}-{record.text(2, '1')}", start, end


def _line(case: Case, record: Record, version: int) -> Branch:
    ends = _between(record)
    rating_at, status_at = (7, 23) if version > 33 else (6, 13)
    serving = bool(record.code(status_at, "ST", 1, STATUS))
    impedance = (record.number(3, "R", 0), record.number(4, "X"))
    # Only some files of version 36 have a bypass flag. The metered end, 1 or 2, then follows it.
    if version > 35 and record.text(24) == "1" and record.text(25) in ("1", "2"):
        case.assume("A branch that is bypassed has no impedance", ends[1])
        impedance = (0.0, 0.0)
    at_start, at_end = (
        complex(record.number(at, "G", 0), record.number(at + 1, "B", 0))
        for at in (status_at - 4, status_at - 2)
    )
    branch = Branch(*ends, serving, *impedance, *record.ratings(rating_at))
    return replace(branch, b_pu=record.number(5, "B", 0), shunt0_pu=at_start, shunt1_pu=at_end)


def _switch(
    case: Case, record: Record, rating_sets: dict[str, tuple[float, float, float]] | None
) -> Branch:
    """From version 36, it names one of `rating_sets` in place of its twelve ratings."""
    line, name, start, end = _between(record)
    case.assume("A switching device is a line", name)
    if rating_sets is None:
        ratings, status_at = record.ratings(4), 16
    elif record.text(4) and record.text(4) not in rating_sets:
        raise record.error(f"there is no rating set {record.text(4)!r}. Add it.")
    else:
        ratings, status_at = rating_sets.get(record.text(4), (0.0, 0.0, 0.0)), 5
    serving = bool(record.code(status_at, "STAT", 1, range(3)))
    impedance = (0.0, record.number(3, "X", 1e-4))
    return Branch(line, f"{name} switch", start, end, serving, *impedance, *ratings)


def _read_optional_sections(case: Case, records: Records, version: int) -> None:
    """A file may end before any of these."""
    for record in records.section("GNE") if version > 31 and records.has_more_data() else ():
        counts_at = 3 + record.code(2, "NTERM", 1, range(1000))
        counts = [record.code(counts_at + at, "a count", 0, range(10_000)) for at in range(3)]
        has_status = len(record.fields) > counts_at + 3
        for _ in range(sum(math.ceil(count / _GNE_WIDTH) for count in counts) + (not has_status)):
            records.next("GNE")
        case.leave_out("GNE devices, whose models are not in the file", record.text(0))
    machines = version > 32 and records.has_more_data()
    for record in records.section("induction machine") if machines else ():
        # A machine's circuit may go on over further lines, which start with no bus number.
        if record.fields[0].isdecimal():
            serving = bool(record.code(2, "STAT", 1, STATUS))
            mw = record.number(13 + (version > 35), "PSET")
            case.loads.append(load := Load(*_at_bus(record, " induction"), serving, mw))
            case.assume("An induction machine is a load of its scheduled power", load.name)
    if records.has_more_data():
        case.leave_out("The layout of substations, and the limits of interfaces")
