"""Where the hooks keep their settings: plain JSON values in `n.meta`, which PyPSA saves."""

import math
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_YEARS

META_KEY = "largeloads"
FORMAT_VERSION = 2

ByYear: TypeAlias = float | Mapping[int, float] | pd.Series


def read(n: pypsa.Network, section: str) -> dict[str, Any]:
    """One hook's settings; empty if the hook is off."""
    return _sections(n).get(section, {})


def write(n: pypsa.Network, section: str, values: Mapping[str, Any]) -> None:
    """Add to a section, replacing keys that it already has."""
    # New dictionaries throughout, because a copy of the network may share the old ones.
    merged = {**read(n, section), **values}
    stored = {**_sections(n), "format_version": FORMAT_VERSION, section: merged}
    n.meta = {**n.meta, META_KEY: stored}


def _sections(n: pypsa.Network) -> dict[str, Any]:
    stored = n.meta.get(META_KEY, {})
    version = stored.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"The network's settings have format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pypsa_largeloads."
        )
    return _from_format_1(stored) if version == 1 else stored


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """The settings of a saved network, with those that its format left unwritten."""
    unwritten: dict[str, Any]
    unwritten = {"peak": {"other_credits": "nameplate"}, "reserves": {"gives_way": False}}
    unwritten["security"] = {"emergency_ratings": False}
    return {
        **stored,
        **{name: stored[name] | more for name, more in unwritten.items() if stored.get(name)},
        "capital": {"treatment": stored.get("discounting", {}).get("capital", "overnight")},
        "few_orders": {"applies": False},
        "missing_data": {"checked": True},
        "reconductoring": {"line": None, "transformer": None},
    }


def plan_is_fixed(n: pypsa.Network) -> bool:
    """Whether the network only dispatches a finished plan, so that no order is left to decide."""
    return bool(read(n, "fixed_plan"))


def number(value: Any, what: str, low: float = 0.0, high: float = math.inf) -> float:
    """`value` as a finite float within its range."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and _is_finite(value) and low <= value <= high):
        span = f"from {low:,.15g} to {high:,.15g}" if high < math.inf else f"of at least {low:g}"
        raise InputError(f"{what} is {value!r}. Give a number {span}.")
    return float(value)


def _is_finite(value: Any) -> bool:
    """`math.isfinite` raises on an int that is too large for a float."""
    return abs(value) <= sys.float_info.max if isinstance(value, int) else math.isfinite(value)


def whole(value: Any, what: str, low: int = 0, high: float = MAX_YEARS) -> int:
    """`value` as an int within its range, by default that of a year or a number of years."""
    if not number(value, what, low, high).is_integer():
        raise InputError(f"{what} is {value!r}. Give a whole number.")
    return int(value)


def choice(value: str, what: str, options: Iterable[str]) -> str:
    """`value`, if it is one of `options`."""
    if value not in options:
        raise InputError(f"{what} is {value!r}. Choose from: {', '.join(options)}.")
    return value


def by_name(value: Any, what: str, example: str) -> dict[Any, Any]:
    """A mapping or a Series as a dict; None as an empty one."""
    if value is not None and not isinstance(value, Mapping | pd.Series):
        raise InputError(f"{what} must be given by name, as in {example}.")
    return {} if value is None else dict(value.items())


def shares(what: str, **values: Any) -> dict[str, float]:
    """Each of `values` as a float from 0 to 1."""
    return {name: number(value, f"{name} of {what}", high=1) for name, value in values.items()}


def pack_by_year(value: ByYear, what: str, high: float = math.inf) -> float | dict[str, float]:
    """One value for all years, or a value by year, as JSON. A year that is NaN is left out."""
    if not isinstance(value, Mapping | pd.Series):
        return number(value, what, high=high)
    return {
        str(whole(year, f"A year of: {what}")): number(amount, f"{what} in {year}", high=high)
        for year, amount in value.items()
        if not pd.isna(amount)
    }


def pack_by_period(
    value: ByYear, periods: np.ndarray, what: str, high: float = math.inf
) -> float | dict[str, float]:
    """Like `pack_by_year`, for a limit that would be lost in a year that is not a period."""
    packed = pack_by_year(value, what, high)
    outside = [y for y in packed if int(y) not in periods] if isinstance(packed, dict) else []
    if outside:
        raise InputError(
            f"{what} is stated for {', '.join(outside)}, but the investment periods are "
            f"{', '.join(map(str, periods))}. State it for periods only."
        )
    return packed


def by_year(packed: float | Mapping[str, float] | None, years: Iterable[int]) -> np.ndarray:
    """The values of `pack_by_year` for some years, with NaN where none is stated."""
    if isinstance(packed, Mapping):
        return np.array([packed.get(str(year), np.nan) for year in years], dtype=float)
    return np.array([np.nan if packed is None else packed for _ in years], dtype=float)


def every_year(
    packed: float | Mapping[str, float] | None, years: Iterable[int], what: str
) -> np.ndarray:
    """Like `by_year`, for a value that no year may lack."""
    wanted = np.array(list(years))
    values = by_year(packed, wanted)
    if np.isnan(values).any():
        missing = ", ".join(map(str, wanted[np.isnan(values)]))
        raise InputError(f"{what} has no value for {missing}. State one, even if it is 0.")
    return values
