"""Data that a slip in a file would lose: an error in a study, and otherwise a warning."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.notices import warn

# Two names that are this alike, by `difflib`'s ratio, are taken to differ by a slip.
SLIP_RATIO = 0.85
_REFUSED: ContextVar[bool] = ContextVar("refused", default=False)


@contextmanager
def refused(applies: bool = True) -> Iterator[None]:
    """Make each loss that is reported meanwhile an `InputError`."""
    token = _REFUSED.set(applies)
    try:
        yield
    finally:
        _REFUSED.reset(token)


def report(text: str, cure: str) -> None:
    """Refuse a loss with its cure, or warn of it."""
    if _REFUSED.get():
        raise InputError(f"{text} {cure}")
    warn(text)
