"""What the commands print: results on standard output, all else on standard error."""

import io
import logging
import math
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from pypsa_largeloads.errors import LargeLoadsWarning

if TYPE_CHECKING:
    from pypsa_largeloads.solver import Progress

EXIT_STATUS = {
    "optimal": 0,
    "failed": 1,
    "bad_input": 2,
    "infeasible": 3,
    "time_limit": 4,
    "stalled": 4,
    "target_missed": 5,
    "interrupted": 130,
}
# In a log file, a line for every round would bury the warnings.
_SECONDS_BETWEEN_LINES = 10.0
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def show(text: str = "") -> None:
    """Print a result."""
    print(_CONTROL.sub(" ", text), flush=True)


def say(text: str) -> None:
    """Print progress, a warning or an error."""
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(erase + _CONTROL.sub(" ", text), file=sys.stderr, flush=True)


def finish(status: str) -> None:
    """End the command with the exit status of a plan's or a case's status."""
    raise typer.Exit(EXIT_STATUS[status])


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show each of our warnings once, as a sentence, and nothing that is meant for programmers."""
    shown: set[str] = set()

    def show_warning(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if issubclass(category, LargeLoadsWarning) and str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {message}")

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LargeLoadsWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            yield
    finally:
        logging.disable(before)


class ProgressLine:
    """Show the bounds and the gap: redrawn in a terminal, and now and then in a log."""

    def __init__(self) -> None:
        self._last: Progress | None = None

    def __call__(self, now: "Progress") -> None:
        gap = f"{now.gap:.4%}" if math.isfinite(now.gap) else "unknown"
        upper = f"upper bound {money(now.upper_usd)}"
        lower = f"lower bound {money(now.lower_usd)}"
        # With a note the upper bound is a stale one, and the line must fit a terminal.
        facts = (lower, now.note) if now.note else (upper, lower, f"gap {gap}")
        text = "  ".join([f"{now.seconds:5.0f} s", f"round {now.round}", *facts])
        last = self._last
        if sys.stderr.isatty():
            # With wrapping off, a narrow window cuts the line short and does not scroll.
            print(f"\r\x1b[K\x1b[?7l{text}\x1b[?7h", end="", file=sys.stderr, flush=True)
        elif (
            last is None
            or now.round < last.round
            or now.gap < last.gap / 10
            or now.seconds >= last.seconds + _SECONDS_BETWEEN_LINES
        ):
            self._last = now
            say(text)


def money(usd: float | None) -> str:
    """An amount in the unit that suits its size."""
    if usd is None or not math.isfinite(usd):
        return "unknown"
    for size, unit in ((1e9, "billion"), (1e6, "million")):
        if abs(usd) >= size:
            return f"{usd / size:,.4f} {unit} USD"
    return f"{usd:,.2f} USD"


def show_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print rows in columns: the first `text_columns` to the left, the numbers to the right."""
    widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(max(map(len, rows)))]
    for row in rows:
        cells = [
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=False))
        ]
        show("  ".join(cells).rstrip())


def figure(value: float, digits: int = 0) -> str:
    """A number for a table; a dash if it is unknown."""
    return f"{round(value, digits) + 0.0:,.{digits}f}" if math.isfinite(value) else "-"
