"""The equipment of a PSS/E raw file whose flow is controlled: DC lines and series FACTS devices."""

import math

from pypsa_largeloads.io.networks.grid_files.case import Branch, Case, DcLine, limit
from pypsa_largeloads.io.networks.grid_files.raw_records import STATUS, Record, Records

# The control mode of a DC line whose schedule is in amperes.
_CURRENT = 2
# The mode of a VSC converter that does not regulate its AC voltage.
_HOLDS_POWER_FACTOR = 2
# The modes of a FACTS device that hold its flow, bypass it, and hold its impedance.
_HOLDS_FLOW = (1, 5, 6)
_BYPASSED = 2
_HOLDS_IMPEDANCE = 3


def add_two_terminal(case: Case, records: Records) -> None:
    """The section of two-terminal lines. A schedule is in MW, or in amperes at the scheduled kV."""
    for record in records.section("two-terminal DC"):
        ends = _ends(record, records.next("DC line"), records.next("DC line"))
        mode = record.code(1, "MDC", 0, range(3))
        mw = abs(record.number(3, "SETVL"))
        mw *= record.number(4, "VSCHD") / 1000 if mode == _CURRENT else 1.0
        _add_scheduled(case, ends, mode > 0, mw)


def add_vsc(case: Case, records: Records) -> None:
    """The section of VSC lines. A converter of type 2 states the MW that it feeds to its bus."""
    for record in records.section("VSC DC"):
        first, second = pair = (records.next("DC line"), records.next("DC line"))
        ends = _ends(record, first, second)
        kinds = [converter.code(1, "TYPE", 1, range(3)) for converter in pair]
        serving = bool(record.code(1, "MDC", 1, STATUS)) and all(kinds)
        mw = second.number(3, "DCSET") * (kinds[1] == 2)
        mw = -first.number(3, "DCSET") if kinds[0] == 2 else mw
        rating = min(limit(converter.number(8, "SMAX", 0)) or math.inf for converter in pair)
        if serving:
            text = "A VSC line runs both ways up to its converters' rating, without loss"
            case.assume(text, ends[1])
        mvar0, mvar1 = _converter_mvar(first, -mw), _converter_mvar(second, mw)
        case.dc_lines.append(DcLine(*ends, serving, mw, -rating, rating, 1.0, mvar0, mvar1))


def add_multi_terminal(case: Case, records: Records) -> None:
    """The section of multi-terminal lines.

    On each pole, one converter holds the voltage and takes the balance. Every other converter has
    a schedule, which is positive for a rectifier, and becomes a line to or from that one.
    """
    for record in records.section("multi-terminal DC"):
        converters, _, _ = (
            [
                records.next("multi-terminal DC")
                for _ in range(record.code(at, name, 0, range(1000)))
            ]
            for at, name in ((1, "NCONV"), (2, "NDCBS"), (3, "NDCLN"))
        )
        mode = record.code(4, "MDC", 0, range(3))
        if not mode:
            case.leave_out("Multi-terminal DC lines that are out of service", record.text(0))
            continue
        for converter in converters:
            is_negative = converter.number(15, "CNVCOD", 1) < 0
            balancing = _balancing_converter(record, converters, is_negative)
            if converter is balancing:
                continue
            mw = converter.number(12, "SETVL")
            mw *= abs(balancing.number(12, "SETVL")) / 1000 if mode == _CURRENT else 1.0
            pair = (converter, balancing) if mw > 0 else (balancing, converter)
            line, name, start, end = _ends(record, *pair)
            _add_scheduled(
                case, (line, name + " negative" * is_negative, start, end), True, abs(mw)
            )


def add_facts(case: Case, records: Records) -> None:
    """The section of FACTS devices. One without a second bus exchanges no real power."""
    for record in records.section("FACTS"):
        if not record.number(2, "J", 0):
            case.leave_out("The reactive power of FACTS devices at one bus", record.text(0))
            continue
        start, end = record.bus(1, "I"), record.bus(2, "J")
        name = f"{start}-{end} FACTS {record.text(0)}"
        mode = record.code(3, "MODE", 1, range(9))
        rating = limit(record.number(12, "IMX", 0)) or math.inf
        if mode in _HOLDS_FLOW:
            case.assume("A FACTS device that holds a flow is a link that runs both ways", name)
            flows = (record.number(4, "PDES", 0), -rating, rating)
            case.dc_lines.append(DcLine(record.line, name, start, end, True, *flows))
            continue
        if mode == _HOLDS_IMPEDANCE:
            impedance = (record.number(16, "SET1", 0), record.number(17, "SET2", 0))
        else:
            impedance = (0.0, 0.0 if mode == _BYPASSED else record.number(13, "LINX", 0.05))
        if mode:
            case.assume("A FACTS device that holds no flow is a line", name)
        case.branches.append(Branch(record.line, name, start, end, mode > 0, *impedance, rating))


def _converter_mvar(converter: Record, mw: float) -> float:
    """What a converter that feeds `mw` gives at its power factor. NaN if it holds a voltage."""
    factor = converter.number(4, "ACSET", 1)
    if converter.number(2, "MODE", 1) != _HOLDS_POWER_FACTOR or not 0 < abs(factor) <= 1:
        return math.nan
    return mw * math.sqrt(1 - factor**2) / factor


def _ends(record: Record, first: Record, second: Record) -> tuple[int, str, str, str]:
    start, end = (converter.bus(0, "the converter's bus") for converter in (first, second))
    return record.line, f"{start}-{end} {record.text(0, 'DC')}", start, end


def _add_scheduled(case: Case, ends: tuple[int, str, str, str], serving: bool, mw: float) -> None:
    if serving:
        case.assume("A DC line without a rating carries up to its schedule, without loss", ends[1])
    case.dc_lines.append(DcLine(*ends, serving, mw, 0.0, mw))


def _balancing_converter(record: Record, converters: list[Record], is_negative: bool) -> Record:
    at, name = (7, "VCONVN") if is_negative else (5, "VCONV")
    bus = record.bus(at, name)
    for converter in converters:
        if converter.bus(0, "IB") == bus and (converter.number(15, "CNVCOD", 1) < 0) == is_negative:
            return converter
    raise record.error(f"{name} is bus {bus}, which has no converter on that pole. Correct it.")
