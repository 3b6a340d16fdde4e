"""Keep the package's warnings for the results, and still show them."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pypsa_largeloads.errors import LargeLoadsWarning


@contextmanager
def collect(texts: list[str], *, show: bool = True) -> Iterator[None]:
    """Add the new warnings of a step to `texts`, whatever the user's filters hide."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LargeLoadsWarning)
            yield
    finally:
        ours = [w for w in caught if issubclass(w.category, LargeLoadsWarning)]
        new = [text for text in dict.fromkeys(str(w.message) for w in ours) if text not in texts]
        texts.extend(new)
        announce(new if show else [])
        for other in caught:
            if other not in ours:
                warnings.showwarning(other.message, other.category, other.filename, other.lineno)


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
