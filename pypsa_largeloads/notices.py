"""Give the package's warnings, keep them for the results, and still show them."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.process_state import SharedContext

Callback = Callable[[str], None]
"""It is given a line of text as each step of some work starts."""

# Where this thread's warnings go, while it collects them.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def _routing_warnings() -> Iterator[None]:
    """Hand each of the package's warnings to the thread that raised it, if that one collects."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", LargeLoadsWarning)
        show = warnings.showwarning

        def route(message: Warning | str, category: type[Warning], *place: Any) -> None:
            texts = _collected.get()
            if texts is not None and issubclass(category, LargeLoadsWarning):
                texts.append(str(message))
            else:
                show(message, category, *place)

        warnings.showwarning = route  # type: ignore[assignment]
        yield


_ROUTING = SharedContext(_routing_warnings)


@contextmanager
def collect(texts: list[str], *, show: bool = True) -> Iterator[None]:
    """Add the new warnings of a step to `texts`, whatever the user's filters hide."""
    caught: list[str] = []
    outer = _collected.set(caught)
    try:
        with _ROUTING:
            yield
    finally:
        _collected.reset(outer)
        new = [text for text in dict.fromkeys(caught) if text not in texts]
        texts.extend(new)
        announce(new if show else [])


def warn(text: str) -> None:
    """Tell the planner of something in the input or the plan."""
    warnings.warn(text, LargeLoadsWarning, stacklevel=2)


def announce(texts: Iterable[str]) -> None:
    """Warn, pointing at the line outside this package that led here."""
    frame = inspect.currentframe()
    level = 1
    inside = (__name__.partition(".")[0], "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        frame = frame.f_back
        level = level + 1
    for text in texts:
        warnings.warn(text, LargeLoadsWarning, stacklevel=level)
