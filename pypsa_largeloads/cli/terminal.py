"""What the commands print: results on standard output, all else on standard error."""

import io
import logging
import math
import os
import re
import shlex
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from pypsa_largeloads.errors import LargeLoadsWarning

if TYPE_CHECKING:
    from pypsa_largeloads.solver.outcome import Progress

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
_SECONDS_OF_SILENCE = 4.0
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class _Screen:
    """What was last printed, and when. A command and its heartbeat both write through this."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.step = ""
        self.started = self.last_printed = time.monotonic()
        self.last_logged = -math.inf
        self.line = Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def write(self, text: str, stream: TextIO) -> None:
        with self.lock:
            self.line.stop()
            try:
                print(_CONTROL.sub(" ", text), file=stream, flush=True)
            except OSError as error:
                # Python would try the unwritten text again as it ends, and print that failure too.
                with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                    os.dup2(nowhere.fileno(), stream.fileno())
                # A log that cannot be written must not cost the solve.
                if stream is not sys.stderr:
                    raise OSError(error.errno, error.strerror, "standard output") from None
            self.last_printed = time.monotonic()

    def draw(self, text: str) -> bool:
        """Show a line that the next one replaces. False if standard error cannot do that."""
        if not sys.stderr.isatty() or self.line.console.is_dumb_terminal:
            return False
        with self.lock:
            self.line.start()
            self.line.console.show_cursor()  # A run that is killed could not bring it back.
            self.line.update(Text(_CONTROL.sub(" ", text), no_wrap=True), refresh=True)
            self.last_printed = time.monotonic()
        return True

    def beat(self) -> None:
        """Name the current step, if nothing has been printed for a while."""
        with self.lock:
            now = time.monotonic()
            if now - self.last_printed < _SECONDS_OF_SILENCE:
                return
            text = f"Still working after {now - self.started:,.0f} s. {self.step}".rstrip()
            if not self.draw(text) and now - self.last_logged >= 2 * _SECONDS_OF_SILENCE:
                self.last_logged = now
                self.write(text, sys.stderr)


_screen = _Screen()


def show(text: str = "") -> None:
    """Print a result."""
    _screen.write(text, sys.stdout)


def begin(step: str) -> None:
    """Name the step that starts now. It is shown only if it takes long."""
    _screen.step = step
    _screen.last_logged = -math.inf


def say(text: str) -> None:
    """Print progress, a warning or an error."""
    if not text.startswith(("Warning:", "Error:")):
        begin(text.partition("\n")[0])
    _screen.write(text, sys.stderr)


def finish(status: str) -> None:
    """End the command with the exit status of a plan's or a case's status."""
    raise typer.Exit(EXIT_STATUS[status])


@contextmanager
def _heartbeat() -> Iterator[None]:
    """Show that the command is alive, whichever of its steps is silent."""
    stream = sys.stderr
    done = threading.Event()

    def keep_beating() -> None:
        while not done.wait(_SECONDS_OF_SILENCE / 8):
            # A progress bar, as that of `fetch`, takes the stream over and speaks for itself.
            if sys.stderr is stream:
                with suppress(OSError):
                    _screen.beat()

    begin("")
    _screen.started = _screen.last_printed = time.monotonic()
    thread = threading.Thread(target=keep_beating, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _screen.line.stop()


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
        with warnings.catch_warnings(), _heartbeat():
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
        _screen.step = f"After round {now.round}: {facts[-1]}"
        if not _screen.draw(text) and (
            last is None
            or now.round < last.round
            or now.gap < last.gap / 10
            or now.seconds >= last.seconds + _SECONDS_BETWEEN_LINES
        ):
            self._last = now
            _screen.write(text, sys.stderr)


def quoted(path: os.PathLike[str]) -> str:
    """A path as it must be typed in this system's shell."""
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(os.fspath(path))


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
