"""Round a continuous plan's units, one kind after another."""

import numpy as np
import pandas as pd

from pypsa_largeloads.solver.lp import Lp

# Kinds with fewer columns than this, such as single corridors, are rounded together.
_FEWEST_COLUMNS = 20


def unit_prices(master: Lp) -> pd.Series:
    """By integer column, about what one unit costs: its size times the price of what it counts."""
    matrix = abs(master.matrix)
    prices = matrix[:, master.integers].T @ (matrix @ np.abs(master.cost))
    return pd.Series(prices, master.integers)


def kinds(master: Lp) -> list[np.ndarray]:
    """The integer columns by the size of their unit, a sign of technology; dearest first."""
    prices = unit_prices(master)
    size = pd.Series(abs(master.matrix[:, master.integers]).max(axis=0).toarray(), prices.index)
    kind = size.where(size.groupby(size).transform("size") >= _FEWEST_COLUMNS, 0.0)
    order = prices.groupby(kind).median().sort_values(ascending=False, kind="stable").index
    return [prices.index[kind == own].to_numpy() for own in order]


def keeping_totals(master: Lp, columns: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """Whole numbers whose running total stays within half a unit of the plan's.

    The columns are in the order of their years, so this holds for what each year has in service.
    """
    units = np.diff(np.cumsum(plan[columns]).round(), prepend=0.0)
    return units.clip(np.ceil(master.low[columns]), np.floor(master.high[columns]))
