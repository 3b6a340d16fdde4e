"""An account of what was read from each table, for `largeloads check` to show."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadBack:
    """What was made of one file or sheet."""

    source: str
    rows: int = 0
    used: dict[str, str] = field(default_factory=dict)
    """Each heading that was read, and what it was read as."""
    ignored: list[str] = field(default_factory=list)
    skipped: dict[int, str] = field(default_factory=dict)
    """Why each row that is neither empty nor data was left out, by its number."""
    remark: str = ""
    """For a file that was not read as a table, what became of it."""


_ACCOUNT: ContextVar[dict[str, ReadBack] | None] = ContextVar("account", default=None)


@contextmanager
def recording() -> Iterator[dict[str, ReadBack]]:
    """Collect the account of every table that is read meanwhile, by source."""
    account: dict[str, ReadBack] = {}
    token = _ACCOUNT.set(account)
    try:
        yield account
    finally:
        _ACCOUNT.reset(token)


def record(entry: ReadBack) -> None:
    """Add to the account, if one is kept. A table that is read twice keeps its first entry."""
    account = _ACCOUNT.get()
    if account is not None:
        account.setdefault(entry.source, entry)
