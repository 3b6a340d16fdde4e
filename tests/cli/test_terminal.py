"""A silent step shows that it is alive."""

import io
import re
import sys
import threading
from pathlib import Path

import pytest

from pypsa_largeloads.cli import terminal


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal = is_terminal
        self.heard = threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        written = super().write(text)
        if " s. Building" in text:
            self.heard.set()
        return written


def as_seen(text):
    """The lines of a terminal that follows the codes for "erase the line" and "one line up"."""
    lines = [""]
    for part in re.split(r"(\n|\x1b\[[?\d]*[a-zA-Z])", text.replace("\r", "")):
        if part == "\n":
            lines.append("")
        elif part == "\x1b[1A":
            lines.pop()
        elif part == "\x1b[2K":
            lines[-1] = ""
        elif not part.startswith("\x1b"):
            lines[-1] += part
    return lines


@pytest.mark.parametrize(
    ("is_terminal", "kind"), [(False, "xterm"), (True, "xterm"), (True, "dumb")]
)
def test_a_silent_step_is_named_and_a_terminal_is_left_clean(is_terminal, kind, monkeypatch):
    stream = Stream(is_terminal)
    monkeypatch.setenv("TERM", kind)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(terminal, "_screen", terminal._Screen())
    monkeypatch.setattr(terminal, "_SECONDS_OF_SILENCE", 0.01)
    with terminal.plain_messages():
        terminal.say("Building")
        terminal.say("Warning: this is no step.")
        stream.heard.clear()
        assert stream.heard.wait(60)
        terminal.show("42 MW")
    lines = as_seen(stream.getvalue())
    beats = [line for line in lines if line.startswith("Still working after")]
    assert bool(beats) == (not is_terminal or kind == "dumb")
    others = [line for line in lines if line not in beats]
    assert others == ["Building", "Warning: this is no step.", "42 MW", ""]
    assert "heartbeat" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="It needs a device that is full.")
def test_a_full_disk_ends_the_output_but_a_full_log_ends_nothing(monkeypatch):
    # Closing these would fail if any text were still waiting to be written.
    with Path("/dev/full").open("w") as out, Path("/dev/full").open("w") as log:
        monkeypatch.setattr(sys, "stdout", out)
        monkeypatch.setattr(sys, "stderr", log)
        terminal.say("Solving")
        with pytest.raises(OSError, match="No space left.*standard output"):
            terminal.show("42 MW")


def test_a_quick_step_is_not_shown(capfd, monkeypatch):
    monkeypatch.setattr(terminal, "_SECONDS_OF_SILENCE", 1e6)
    with terminal.plain_messages():
        terminal.begin("Building")
        terminal._screen.beat()
    assert capfd.readouterr() == ("", "")
