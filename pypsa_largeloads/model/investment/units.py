"""Whole units. The integers have no snapshot, so each day's dispatch stays a linear program."""

from typing import Any

import numpy as np
import pypsa
from linopy import Variable

from pypsa_largeloads.model.core import algebra, settings

# A size that is short of a whole number of units by less than this share of one has that number.
_ROUNDING = 1e-9
# A solver cannot tell less than a kW from none.
SMALLEST_MW = 1e-3


def check_size(value: Any, what: str) -> float:
    """`value` as a size in MW."""
    return settings.number(value, what, low=SMALLEST_MW)


def round_down(mw: np.ndarray, unit_mw: np.ndarray) -> np.ndarray:
    """The whole units that fit into `mw`, in MW; `mw` itself where the unit is NaN."""
    return np.where(np.isnan(unit_mw), mw, np.floor(mw / unit_mw + _ROUNDING) * unit_mw)


def needed(mw: np.ndarray, unit_mw: np.ndarray | float) -> np.ndarray:
    """How many units it takes to hold `mw`."""
    return np.ceil(mw / unit_mw - _ROUNDING)


def define_units(n: pypsa.Network, mw: Variable, unit_mw: np.ndarray, name: str) -> None:
    """mw[t, asset] = unit[asset] x count[t, asset], with a whole count, where there is a unit."""
    whole = ~np.isnan(unit_mw)
    if not whole.any() or settings.plan_is_fixed(n):
        return
    mw = mw.isel(asset=whole)
    axes = [mw.indexes[dim] for dim in mw.dims]
    count = n.model.add_variables(0, coords=axes, name=name, integer=True)
    size = algebra.array(unit_mw[whole], mw.indexes["asset"])
    algebra.add_rows(f"whole_{name}", mw.to_linexpr(), "=", count * size)
