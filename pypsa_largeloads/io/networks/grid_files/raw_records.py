"""The lines of a PSS/E raw file as records of fields, section by section."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import check_size, quoted
from pypsa_largeloads.io.networks.grid_files.case import limit

STATUS = range(2)

# A quote closes a text only if the end of the record or another field follows it.
_END = r"\s*(?:[,/]|$)"
_CLOSED = rf"""(?={_END}|\s+(?:[-+.\d]|['"](?!{_END})))"""
# A quote within a name is doubled by some programs, and left single by others.
_TEXT = "|".join(
    rf"{q}(?:[^{q}]|{q}{q})*{q}{_CLOSED}|{q}[^,{q}]*(?:(?<!\s){q}[^,{q}]*)+?{q}{_CLOSED}|{q}[^{q}]*{q}"
    for q in "'\""
)
# A field, a comma, the start of a comment, or a quote that is never closed.
_TOKEN = re.compile(rf"""{_TEXT}|[^\s,/'"]+|[,/'"]""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NEXT_SECTION = re.compile(r"BEGIN ([A-Z]+)")
# The sections whose name, in the comment that ends the one before, shows a missing section.
_FIRST_WORDS = {"BUS", "LOAD", "FIXED", "GENERATOR", "BRANCH", "SYSTEM", "TRANSFORMER", "AREA"}
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class Record:
    """One line. A field that is empty or missing has its default, as the format says."""

    source: str
    line: int
    fields: list[str]
    comment: str = ""

    def error(self, text: str) -> InputError:
        """A fault in this line."""
        return InputError(f"{self.source}, line {self.line}: {text}")

    def text(self, at: int, default: str = "") -> str:
        """A field without its quotes."""
        text = "".join(self.fields[at : at + 1])
        if text.startswith(("'", '"')):
            text = text[1:-1].replace(text[0] * 2, text[0])
        return text.strip() or default

    def number(self, at: int, name: str, default: float | None = None) -> float:
        """A field that holds a number. Without a default it must be there."""
        text = "".join(self.fields[at : at + 1])
        if not text and default is not None:
            return default
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            found = f"is {quoted(text)}" if text else "is missing"
            raise self.error(
                f"field {at + 1}, {name}, {found}, and must be a number. Correct it, or see "
                "whether a line above is missing or the first line states the wrong version."
            )
        return value

    def code(self, at: int, name: str, default: int, allowed: range) -> int:
        """A field that holds one of a few whole numbers."""
        value = self.number(at, name, default)
        if value not in allowed:
            raise self.error(
                f"field {at + 1}, {name}, is {value:g}, and must be from {allowed[0]} to "
                f"{allowed[-1]}. Correct it, or the version in the first line."
            )
        return int(value)

    def ratings(self, at: int) -> tuple[float, float, float]:
        """The three ratings that start at this field."""
        a, b, c = (limit(self.number(at + step, "RATE", 0)) for step in range(3))
        return a, b, c

    def bus(self, at: int, name: str) -> str:
        """A bus's number. A minus sign only marks the end that is metered."""
        return f"{abs(self.number(at, name)):.15g}"


class Records:
    """Reads a file from its top."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        lines = list(enumerate(text.rstrip().split("\n"), 1))
        self._last = len(lines)
        self._lines = [pair for pair in reversed(lines) if not pair[1].lstrip().startswith("@!")]
        self._announced = (0, "")
        self.has_quit = False
        """Whether the record Q has said that no more data follows."""

    def skip_titles(self) -> None:
        """Pass over the two lines of free text."""
        del self._lines[-2:]

    def next(self, within: str) -> Record:
        """Take the next line that has a field. `within` names its section, for an error."""
        record = self.peek(within)
        self._lines.pop()
        if announced := _NEXT_SECTION.search(record.comment.upper()):
            self._announced = (record.line, announced[1])
        return record

    def peek(self, within: str) -> Record:
        """The next line that has a field, which stays the next."""
        while self._lines:
            record = _split(self._source, *self._lines[-1])
            if record.fields:
                return record
            self._lines.pop()
        raise InputError(
            f"{self._source}, line {self._last}: the file ends within its {within} data. It "
            "was cut short. Copy or export it again."
        )

    def skip(self, *names: str) -> None:
        """Pass over sections whose records have one line each."""
        for name in names:
            list(self.section(name))

    def announces(self, word: str) -> bool:
        """Whether the comment that ended the last section names this as the next."""
        return self._announced[1] == word

    def section(self, name: str) -> Iterator[Record]:
        """The first line of each record, up to the 0 that ends the section."""
        line, announced = self._announced
        expected = re.split(r"\W", name.upper())[0]
        if announced != expected and {announced, expected} <= _FIRST_WORDS:
            raise InputError(
                f"{self._source}, line {line}: announces the {announced.lower()} data, where the "
                f"{name} data must come. A line that ends a section is missing, or the first line "
                "states the wrong version."
            )
        self._announced = (0, "")
        while not self.has_quit:
            record = self.next(name)
            self.has_quit = record.fields[0].upper() == "Q"
            if self.has_quit or record.fields[0] == "0":
                return
            yield record

    def has_more_data(self) -> bool:
        """Whether any line that is left is more than the end of a section."""
        starts = [re.split(r"[\s,/]", line.strip())[0].upper() for _, line in self._lines]
        return not self.has_quit and bool(set(starts) - {"", "0", "Q"})


def _split(source: str, number: int, line: str) -> Record:
    """Fields are parted by a comma or by blanks, and a slash starts a comment."""
    check_size(f"{source}, line {number}", len(line), _LONGEST_LINE, "characters")
    fields: list[str] = []
    after_field = False
    for match in _TOKEN.finditer(line):
        token = match[0]
        if token == "/":
            return Record(source, number, fields, line[match.end() :])
        if token in ("'", '"'):
            raise Record(source, number, fields).error(
                "a quote is not closed. Close it, or copy the file again."
            )
        if token != "," or not after_field:
            fields.append("" if token == "," else token)
        after_field = token != ","
    return Record(source, number, fields)
