"""What the hooks need beside linopy's own algebra: time, groups, and rows that may be empty.

PyPSA labels snapshots with a MultiIndex or with tuples, and linopy aligns by one of two sets of
rules. Everything made here has the model's own coordinates and no missing values, so `+`, `*` and
`sum` mean the same under all of them.
"""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression

from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.model.core import rows
from pypsa_largeloads.model.core.horizon import Horizon

# A row without variables may be off by this much before it counts as broken.
_ROUNDING = 1e-6


def array(values: Any, *axes: pd.Index) -> xr.DataArray:
    """`values`, broadcast over named axes."""
    like = rows.grid(*axes)
    return like.copy(data=np.broadcast_to(np.asarray(values, dtype=float), like.shape))


def constant(m: linopy.Model, values: xr.DataArray) -> LinearExpression:
    """An expression without variables."""
    return rows.expression(m, values, 0.0, np.array([rows.ABSENT]), values.to_numpy())


def dispatch(
    m: linopy.Model,
    horizon: Horizon,
    variable: str,
    names: Sequence[str] | pd.Index,
    axis: pd.Index | None = None,
) -> LinearExpression:
    """One of PyPSA's variables by snapshot and asset, which is zero where it does not exist.

    `axis` labels the assets. By default they go by their names, on the dimension "name".
    """
    like = rows.grid(horizon.axis, pd.Index(names, name="name") if axis is None else axis)
    return rows.expression(m, like, 1.0, rows.labels_of(m, variable, names)[..., None])


def total(parts: Sequence[LinearExpression]) -> LinearExpression:
    """The sum of expressions over all their dimensions but `snapshot`."""
    sums = [part.sum([dim for dim in part.coord_dims if dim != "snapshot"]) for part in parts]
    return sum(sums[1:], sums[0])


def has_variables(terms: LinearExpression) -> xr.DataArray:
    """Whether each entry has a variable, which an asset that is out of service has not."""
    like, _, labels, _ = rows.arrays(terms)
    return like.copy(data=(labels != rows.ABSENT).any(axis=-1))


def take(
    terms: LinearExpression, dim: str, positions: np.ndarray, axis: pd.Index
) -> LinearExpression:
    """result[k] = terms[positions[k]], on a new axis in place of `dim`. A position of -1 is 0."""
    return rows.gather(terms, dim, np.asarray(positions)[:, None], axis)


def sum_groups(
    terms: LinearExpression, dim: str, group_of: np.ndarray, axis: pd.Index
) -> LinearExpression:
    """result[g] = sum of terms[k] over the k with group_of[k] = g, on a new axis."""
    return rows.gather(terms, dim, rows.members(np.asarray(group_of), len(axis)), axis)


def in_snapshots(horizon: Horizon, by_period: LinearExpression) -> LinearExpression:
    """Each period's value in each of its snapshots."""
    return take(by_period, "year", horizon.period_of, horizon.axis)


def sum_periods(horizon: Horizon, terms: LinearExpression, hours: np.ndarray) -> LinearExpression:
    """The sum of hours[s] x terms[s] over each period."""
    weighted = terms * array(hours, horizon.axis)
    return sum_groups(weighted, "snapshot", horizon.period_of, horizon.period_index)


def sum_days(horizon: Horizon, terms: LinearExpression, hours: np.ndarray) -> LinearExpression:
    """The sum of hours[s] x terms[s] over each day."""
    days = pd.RangeIndex(horizon.day_of.max() + 1, name="day")
    return sum_groups(terms * array(hours, horizon.axis), "snapshot", horizon.day_of, days)


def add_rows(name: str, lhs: LinearExpression, sign: str, rhs: Any, unit: str = "") -> None:
    """Add `lhs sign rhs`, but for the rows whose right side is NaN or that have no variable.

    A row without a variable must hold as it is. With a `unit`, the results state the rows'
    shadow prices.
    """
    if not isinstance(rhs, xr.DataArray | float | int):
        lhs = lhs - rhs
        rhs = 0.0
    lhs = lhs.to_linexpr() if isinstance(lhs, linopy.Variable) else lhs
    like, coeffs, labels, const = rows.arrays(lhs, first="snapshot")
    with xr.set_options(arithmetic_join="exact"):
        side = (like + rhs).transpose(*like.dims).to_numpy() - const
    empty = ~((labels != rows.ABSENT) & (coeffs != 0)).any(axis=-1)
    broken = {"<=": -side, ">=": side}.get(sign, np.abs(side)) > _ROUNDING
    if (empty & broken).any():
        at = np.argwhere(empty & broken)[0]
        where = [f"{dim} {like.get_index(dim)[k]}" for dim, k in zip(like.dims, at, strict=True)]
        raise InfeasibleError(
            f"{', '.join([name, *where])}: the limit is broken, and nothing that the plan decides "
            "can change that. Loosen it, or allow orders that arrive in time."
        )
    rows.Terms(coeffs, labels, side).add(lhs.model, name, like, sign)
    if unit and name in lhs.model.constraints:
        lhs.model.constraints[name].attrs["unit"] = unit


def solution_by_label(m: linopy.Model) -> np.ndarray:
    """Each variable's value at its label. The last entry is zero, for the label of none."""
    values = np.zeros(max(variable.range[1] for _, variable in m.variables.items()) + 1)
    for _, variable in m.variables.items():
        labels = variable.labels.to_numpy().ravel()
        used = labels >= 0
        values[labels[used]] = variable.solution.to_numpy().ravel()[used]
    return values


def evaluate(terms: LinearExpression, values: np.ndarray) -> xr.DataArray:
    """An expression at the values of `solution_by_label`."""
    like, coeffs, labels, const = rows.arrays(terms)
    return like.copy(data=(coeffs * values[labels]).sum(axis=-1) + const)
