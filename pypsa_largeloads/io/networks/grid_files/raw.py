"""A PSS/E raw file of version 33, 34 or 35."""

import math

from pypsa_largeloads.io.networks.grid_files import raw_transformers
from pypsa_largeloads.io.networks.grid_files.case import Branch, Bus, Case, DcLine, Load, Plant
from pypsa_largeloads.io.networks.grid_files.raw_records import Record, Records

_VERSIONS = (33, 34, 35)
_STATUS = range(2)
_SLACK = 3
_ISOLATED = 4
# What the format puts for a generator's limit if there is none.
_NO_LIMIT_MW = 9999.0


def read_raw(text: str, source: str) -> Case:
    """The case in the text of a `.raw` file."""
    records = Records(text, source)
    case, version = _read_head(records)
    case.buses += map(_bus, records.section("bus"))
    case.loads += (_load(record, version) for record in records.section("load"))
    case.loads += (load for load in map(_shunt, records.section("fixed shunt")) if load.mw)
    case.plants += (_plant(case, record, version) for record in records.section("generator"))
    case.branches += (_line(record, version) for record in records.section("branch"))
    for record in records.section("system switching device") if version > 33 else ():
        case.branches.append(_switch(case, record))
    transformers = list(raw_transformers.read_transformers(records))
    case.area_names = {record.bus(0, "I"): record.text(4) for record in records.section("area")}
    for record in records.section("two-terminal DC"):
        case.dc_lines.append(_two_terminal(case, record, *_converters(records)))
    for record in records.section("VSC DC"):
        case.dc_lines.append(_vsc(case, record, *_converters(records)))
    tables = raw_transformers.read_corrections(records, version)
    _read_the_rest(case, records)
    kv = {bus.name: bus.kv for bus in case.buses}
    for unit in transformers:
        raw_transformers.add_transformer(case, unit, kv, version, tables)
    case.leave_out("The lengths of lines, since the format does not state their unit")
    return case


def _read_head(records: Records) -> tuple[Case, int]:
    head = records.next("heading")
    version = head.number(2, "the version", 0)
    if version not in _VERSIONS:
        stated = f"is of version {version:g}" if version else "states no version"
        raise head.error(f"the file {stated}. Export it from PSS/E as version 33, 34 or 35.")
    if head.number(0, "IC", 0):
        raise head.error(
            "the file holds changes to another case (IC is not 0). Export a whole one."
        )
    case = Case(head.source, f"PSS/E {version:g}", head.number(1, "SBASE", 100))
    if not case.base_mva > 0:
        raise head.error("the system's base, SBASE, must be above 0.")
    records.skip_titles()
    if version > 33 and (records.peek()[:1].isalpha() or records.peek()[:2].strip(" /") == "0"):
        list(records.section("system-wide"))
    return case, int(version)


def _bus(record: Record) -> Bus:
    kind = record.code(3, "IDE", 1, range(1, 5))
    area, zone = (f"{record.number(at, name, 1):g}" for at, name in ((4, "AREA"), (5, "ZONE")))
    facts = (record.number(2, "BASKV", 0), kind != _ISOLATED, area, zone, record.text(1))
    return Bus(record.line, record.bus(0, "I"), *facts, kind == _SLACK)


def _at_bus(record: Record, suffix: str = "") -> tuple[int, str, str]:
    bus = record.bus(0, "I")
    return record.line, f"{bus}-{record.text(1, '1')}{suffix}", bus


def _load(record: Record, version: int) -> Load:
    """Constant power, current and admittance at the nominal voltage, less its own generation."""
    mw = sum(record.number(at, name, 0) for at, name in ((5, "PL"), (7, "IP"), (9, "YP")))
    if version > 33 and record.number(16, "DGENF", 0):
        mw -= record.number(14, "DGENP", 0)
    return Load(*_at_bus(record), bool(record.code(2, "STATUS", 1, _STATUS)), mw)


def _shunt(record: Record) -> Load:
    serving = bool(record.code(2, "STATUS", 1, _STATUS))
    return Load(*_at_bus(record, " shunt"), serving, record.number(3, "GL", 0))


def _plant(case: Case, record: Record, version: int) -> Plant:
    line, name, bus = _at_bus(record)
    later = int(version == 35)
    serving = bool(record.code(14 + later, "STAT", 1, _STATUS))
    mw = record.number(2, "PG", 0)
    most = record.number(16 + later, "PT", _NO_LIMIT_MW)
    least = record.number(17 + later, "PB", -_NO_LIMIT_MW)
    if most == _NO_LIMIT_MW:
        case.assume("A generator without a limit can give its MBASE, or its output if more", name)
        most = max(record.number(8 + later, "MBASE", case.base_mva), mw)
    fuel = "renewable" if record.number(26 + 2 * later, "WMOD", 0) in (1, 2, 3) else None
    return Plant(line, name, bus, serving, mw, 0.0 if least == -_NO_LIMIT_MW else least, most, fuel)


def _between(record: Record) -> tuple[int, str, str, str]:
    start = record.bus(0, "I")
    end = record.bus(1, "J")
    return record.line, f"{start}-{end}-{record.text(2, '1')}", start, end


def _line(record: Record, version: int) -> Branch:
    rating_at, status_at = (6, 13) if version == 33 else (7, 23)
    serving = bool(record.code(status_at, "ST", 1, _STATUS))
    impedance = (record.number(3, "R", 0), record.number(4, "X"))
    return Branch(*_between(record), serving, *impedance, record.number(rating_at, "RATE", 0))


def _switch(case: Case, record: Record) -> Branch:
    line, name, start, end = _between(record)
    case.assume("A switching device is a line", name)
    serving = bool(record.code(16, "STAT", 1, range(3)))
    sizes = (0.0, record.number(3, "X", 1e-4), record.number(4, "RATE", 0))
    return Branch(line, f"{name} switch", start, end, serving, *sizes)


def _converters(records: Records) -> tuple[Record, Record]:
    return records.next("DC line"), records.next("DC line")


def _dc_ends(record: Record, first: Record, second: Record) -> tuple[int, str, str, str]:
    start, end = (converter.bus(0, "the converter's bus") for converter in (first, second))
    return record.line, f"{start}-{end} {record.text(0, 'DC')}", start, end


def _two_terminal(case: Case, record: Record, rectifier: Record, inverter: Record) -> DcLine:
    """Its schedule is in MW, or in amperes at its scheduled kV."""
    ends = _dc_ends(record, rectifier, inverter)
    mode = record.code(1, "MDC", 0, range(3))
    mw = abs(record.number(3, "SETVL")) * (record.number(4, "VSCHD") / 1000 if mode == 2 else 1.0)
    if mode:
        text = (
            "A two-terminal DC line has no rating, so it carries up to its schedule, without loss"
        )
        case.assume(text, ends[1])
    return DcLine(*ends, mode > 0, mw, 0.0, mw)


def _vsc(case: Case, record: Record, first: Record, second: Record) -> DcLine:
    """A converter of type 2 states the MW that it feeds to its bus."""
    ends = _dc_ends(record, first, second)
    kinds = [converter.code(1, "TYPE", 1, range(3)) for converter in (first, second)]
    serving = bool(record.code(1, "MDC", 1, _STATUS)) and all(kinds)
    mw = -first.number(3, "DCSET") if kinds[0] == 2 else second.number(3, "DCSET") * (kinds[1] == 2)
    rating = min(converter.number(8, "SMAX", 0) or math.inf for converter in (first, second))
    if serving:
        case.assume("A VSC line runs both ways up to its converters' rating, without loss", ends[1])
    return DcLine(*ends, serving, mw, -rating, rating)


def _read_the_rest(case: Case, records: Records) -> None:
    """Name what carries real power but is not converted, and see that the file is whole."""
    for record in records.section("multi-terminal DC"):
        counts = ((1, "NCONV"), (2, "NDCBS"), (3, "NDCLN"))
        for _ in range(sum(record.code(at, name, 0, range(1000)) for at, name in counts)):
            records.next("multi-terminal DC")
        serving = record.number(4, "MDC", 0)
        state = "IN SERVICE. Add them as links" if serving else "out of service"
        case.leave_out(f"Multi-terminal DC lines that are {state}", record.text(0))
    for name in ("multi-section line", "zone", "inter-area transfer", "owner"):
        list(records.section(name))
    for record in records.section("FACTS"):
        if record.number(2, "J", 0) and record.number(3, "MODE", 1):
            text = "Series FACTS devices that are IN SERVICE. Add them as lines or links"
            case.leave_out(text, "-".join([record.bus(1, "I"), record.bus(2, "J")]))
    list(records.section("switched shunt"))
    if records.has_more_data():
        case.leave_out("GNE devices, induction machines and the layout of substations")
