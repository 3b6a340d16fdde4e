"""The limits on files and on counts, far above real use. docs/size-limits.md lists them."""

from collections.abc import Sequence
from pathlib import Path

from pypsa_largeloads.errors import InputError

MAX_FILE_BYTES = 250_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 20_000_000
MAX_ROWS = 2_000_000
MAX_TITLE_ROWS = 100

MAX_PERIODS = 150
# A lead time, lifetime, ramp or wait. 9999 is a common way to write "never".
MAX_YEARS = 10_000
# Over 50 years of weather.
MAX_DAYS = 20_000
MAX_WEATHER_YEARS = 200
MAX_SAMPLES = 1_000_000
MAX_ROUNDS = 1_000
MAX_SCENARIOS = 1_000
# Their reduction holds the distance between every two.
MAX_DRAWS = 5_000
MAX_SEGMENTS = 20
MAX_SWEEP_CASES = 10_000
MAX_EXACT_BUSES = 10_000
MAX_WORKERS = 1_024
MAX_SECONDS = 1_000_000_000

# One message lists this many problems.
MAX_PROBLEMS = 20


def check_file(path: Path) -> None:
    """Refuse what is missing, not a plain file, empty or too large, without reading it."""
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if not path.is_file():
        raise InputError(f"{path}: is a folder or a device. Name a file.")
    if size == 0:
        raise InputError(f"{path}: the file is empty.")
    check_size(path, size, MAX_FILE_BYTES, "bytes")


def read_bytes(path: Path) -> bytes:
    """The content of a file that is within the limit."""
    check_file(path)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Close it in other programs and check "
            "its permissions."
        ) from None


def check_size(source: object, size: int, limit: int, unit: str) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise InputError(
            f"{source}: has {size:,} {unit} and the limit is {limit:,}. Keep only what the "
            "study needs."
        )


def refuse(problems: Sequence[str]) -> None:
    """Raise the problems, if there are any, cut to a length that a person will read."""
    if len(problems) > MAX_PROBLEMS:
        rest = f"... and {len(problems) - MAX_PROBLEMS:,} more."
        raise InputError(*problems[:MAX_PROBLEMS], rest)
    if problems:
        raise InputError(*problems)


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters spelled out."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Sequence[object], most: int = 12) -> str:
    """The first few of a user's values, for a message."""
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"
