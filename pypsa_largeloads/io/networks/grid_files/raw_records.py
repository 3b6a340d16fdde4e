"""The lines of a PSS/E raw file as records of fields, section by section."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import quoted

# A field, a comma, the start of a comment, or a quote that is never closed.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[^\s,/'"]+|[,/'"]""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NEXT_SECTION = re.compile(r"BEGIN ([A-Z]+)")
# The sections whose name, in the comment that ends the one before, shows a missing section.
_FIRST_WORDS = ("BUS", "LOAD", "FIXED", "GENERATOR", "BRANCH", "SYSTEM", "TRANSFORMER", "AREA")


@dataclass(frozen=True)
class Record:
    """One line. A field that is empty or missing has its default, as the format says."""

    source: str
    line: int
    fields: list[str]

    def error(self, text: str) -> InputError:
        """A fault in this line."""
        return InputError(f"{self.source}, line {self.line}: {text}")

    def text(self, at: int, default: str = "") -> str:
        """A field without its quotes."""
        return "".join(self.fields[at : at + 1]).strip("'\"").strip() or default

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
        """The next line that is not blank."""
        while self._lines and not self._lines[-1][1].strip():
            self._lines.pop()
        if not self._lines:
            raise InputError(
                f"{self._source}, line {self._last}: the file ends within its {within} data. It "
                "was cut short. Copy or export it again."
            )
        number, line = self._lines.pop()
        record = Record(self._source, number, [])
        after_field = False
        for token in _TOKEN.findall(line):
            if token == "/":
                announced = _NEXT_SECTION.search(line.upper())
                self._announced = (number, announced[1] if announced else "")
                break
            if token in ("'", '"'):
                raise record.error("a quote is not closed. Close it, or copy the file again.")
            if token != "," or not after_field:
                record.fields.append("" if token == "," else token)
            after_field = token != ","
        return record if record.fields else self.next(within)

    def peek(self) -> str:
        """The start of the next line."""
        return self._lines[-1][1].strip() if self._lines else ""

    def section(self, name: str) -> Iterator[Record]:
        """The first line of each record, up to the 0 that ends the section."""
        line, announced = self._announced
        expected = re.split(r"\W", name.upper())[0]
        if announced != expected and {announced, expected} <= set(_FIRST_WORDS):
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
