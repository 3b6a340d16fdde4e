"""linopy's expressions and rows as arrays of coefficients and variable labels.

The hooks write linopy's algebra, with the help of `algebra.py`. Arrays serve where that has no
way: to edit single terms of the rows that PyPSA built, and to gather terms by position.
"""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constants import TERM_DIM

ABSENT = -1


@contextmanager
def either_snapshot_index() -> Iterator[None]:
    """Keep linopy from warning of a MultiIndex, which is PyPSA's choice and not the user's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`pd.MultiIndex`", linopy.config.LinopySemanticsWarning)
        yield


def grid(*indexes: pd.Index) -> xr.DataArray:
    """An array of zeros over named indexes, to give an expression its coordinates."""
    # The coordinates must come in the order of the dimensions, or linopy transposes the duals.
    axes = [
        xr.Coordinates.from_pandas_multiindex(index, index.name)
        if isinstance(index, pd.MultiIndex)
        else xr.Coordinates({index.name: index})
        for index in indexes
    ]
    coords = xr.Coordinates(
        {name: values for axis in axes for name, values in axis.variables.items()},
        {name: index for axis in axes for name, index in axis.xindexes.items()},
    )
    return xr.DataArray(np.zeros([len(i) for i in indexes]), coords, [i.name for i in indexes])


def labels_of(m: linopy.Model, variable: str, names: Sequence[str] | pd.Index) -> np.ndarray:
    """The labels of one of PyPSA's variables, with `ABSENT` for assets that it leaves out."""
    if variable not in m.variables:
        return np.full((m.parameters["snapshots"].size, len(names)), ABSENT)
    labels = m[variable].labels.transpose(..., "name")
    position = labels.indexes["name"].get_indexer(names)
    return np.where(position >= 0, labels.to_numpy()[..., position], ABSENT)


def _terms(like: xr.DataArray, coeffs: Any, labels: Any, **by_row: Any) -> xr.Dataset:
    """linopy's data for sums over a last axis of terms, on the coordinates of `like`."""
    coeffs, labels = np.broadcast_arrays(np.asarray(coeffs, dtype=float), labels)
    shape = (*like.shape, labels.shape[-1])
    dims = (*like.dims, TERM_DIM)
    unused = (labels == ABSENT) | (coeffs == 0)
    data = {
        "coeffs": (dims, np.broadcast_to(np.where(unused, 0.0, coeffs), shape).copy()),
        "vars": (dims, np.broadcast_to(np.where(unused, ABSENT, labels), shape).copy()),
        **{k: (like.dims, np.broadcast_to(v, like.shape).copy()) for k, v in by_row.items()},
    }
    return xr.Dataset(data, coords=like.coords)


def expression(
    m: linopy.Model, like: xr.DataArray, coeffs: Any, labels: Any, const: Any = 0.0
) -> linopy.LinearExpression:
    """Sum of coefficient x variable over a last axis of terms, on the coordinates of `like`."""
    data = _terms(like, coeffs, labels, const=np.asarray(const, dtype=float))
    return linopy.LinearExpression(data, m)


def _add_rows(
    m: linopy.Model, name: str, like: xr.DataArray, terms: "Terms", sign: Any, keep: np.ndarray
) -> None:
    # Comparing an expression with a right side would align both again, at thrice the time.
    data = _terms(like, terms.coeffs, terms.labels, sign=sign, rhs=terms.rhs.astype(float))
    mask = None if keep.all() else like.copy(data=keep)
    m.add_constraints(linopy.Constraint(data, m, skip_broadcast=True), name=name, mask=mask)


def members(group_of: np.ndarray, count: int) -> np.ndarray:
    """The positions in each of `count` groups, a row a group, padded with `ABSENT`."""
    inside = np.flatnonzero(group_of >= 0)
    rank = pd.Series(inside).groupby(group_of[inside]).cumcount().to_numpy()
    result = np.full((count, rank.max(initial=0) + 1), ABSENT)
    result[group_of[inside], rank] = inside
    return result


def pick(labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`labels[..., positions]`, where an `ABSENT` position gives an `ABSENT` label."""
    padded = np.concatenate([labels, np.full((*labels.shape[:-1], 1), ABSENT)], axis=-1)
    return padded[..., positions]


def arrays(
    terms: linopy.LinearExpression, first: str | None = None
) -> tuple[xr.DataArray, np.ndarray, np.ndarray, np.ndarray]:
    """The parts that `expression` takes: a grid, coefficients, labels and the constant."""
    dims = sorted(terms.const.dims, key=lambda dim: dim != first)
    like = grid(*(_axis(terms.const, dim) for dim in dims))
    labels = terms.vars.transpose(*dims, TERM_DIM).to_numpy()
    coeffs = np.where(labels == ABSENT, 0.0, terms.coeffs.transpose(*dims, TERM_DIM).to_numpy())
    const = terms.const.transpose(*dims).to_numpy()
    return like, coeffs, labels, np.where(np.isnan(const), 0.0, const)


def _axis(like: xr.DataArray, dim: Hashable) -> pd.Index:
    axis = like.get_index(dim).copy()
    axis.name = dim
    return axis


def gather(
    terms: linopy.LinearExpression, dim: str, positions: np.ndarray, axis: pd.Index
) -> linopy.LinearExpression:
    """result[g] = sum over k of terms[positions[g, k]], with `axis` in place of `dim`."""
    like, coeffs, labels, const = arrays(terms, first=dim)
    like = grid(axis, *(_axis(like, other) for other in like.dims[1:]))

    def gathered(values: np.ndarray, absent: float) -> np.ndarray:
        padded = np.concatenate([values, np.full((1, *values.shape[1:]), absent, values.dtype)])
        count = positions.shape[1] * values.shape[-1]
        return np.moveaxis(padded[positions], 1, -2).reshape(*like.shape, count)

    const = gathered(const[..., None], 0.0).sum(axis=-1)
    return expression(terms.model, like, gathered(coeffs, 0.0), gathered(labels, ABSENT), const)


@dataclass(frozen=True)
class Terms:
    """Rows of our own: sum of coefficient x variable over a last axis of terms, against `rhs`."""

    coeffs: Any
    labels: np.ndarray
    rhs: np.ndarray

    def add(self, m: linopy.Model, name: str, like: xr.DataArray, sense: str = "<=") -> None:
        """Add the rows that have a variable and a right side that is not NaN."""
        used = ((self.labels != ABSENT) & (self.coeffs != 0)).any(axis=-1) & ~np.isnan(self.rhs)
        if used.any():
            terms = (*like.shape, -1)
            coeffs = np.broadcast_to(self.coeffs, self.labels.shape).reshape(terms)
            rhs = np.nan_to_num(self.rhs).reshape(like.shape)
            shaped = Terms(np.nan_to_num(coeffs), self.labels.reshape(terms), rhs)
            _add_rows(m, name, like, shaped, sense, used.reshape(like.shape))


def lift_upper_limit(m: linopy.Model, names: pd.Index, component: str = "Generator") -> None:
    """Remove the rows that keep some assets within their `p_nom`."""
    if len(names) and f"{component}-fix-p-upper" in m.constraints:
        limit = Rows(m, f"{component}-fix-p-upper")
        limit.keep[:, limit.names.isin(names)] = False
        limit.save()


class Rows:
    """One of PyPSA's constraints, opened for editing. Most are by snapshot and name."""

    def __init__(self, m: linopy.Model, name: str) -> None:
        self._model = m
        self._name = name
        constraint = m.constraints[name]
        order = sorted(constraint.labels.dims, key=lambda dim: dim != "snapshot")
        self._like = constraint.labels.transpose(*order)
        self._sign = constraint.sign.transpose(*order).to_numpy()
        self.names: pd.Index = self._like.get_index(order[-1])
        self.keep: np.ndarray = self._like.to_numpy() != ABSENT
        self.labels: np.ndarray = constraint.vars.transpose(*order, TERM_DIM).to_numpy().copy()
        self.coeffs: np.ndarray = constraint.coeffs.transpose(*order, TERM_DIM).to_numpy().copy()
        self.rhs: np.ndarray = constraint.rhs.transpose(*order).to_numpy().astype(float)

    def add_term(self, coeffs: Any, labels: np.ndarray) -> None:
        """Add one term to each row's left side."""
        shape = self.rhs.shape
        self.coeffs = np.dstack([self.coeffs, np.broadcast_to(coeffs, shape)])
        self.labels = np.dstack([self.labels, np.broadcast_to(labels, shape)])

    def add_terms(self, coeffs: Any, labels: np.ndarray) -> None:
        """Add the terms along a last axis to each row's left side."""
        self.coeffs = np.dstack([self.coeffs, np.broadcast_to(coeffs, labels.shape)])
        self.labels = np.dstack([self.labels, labels])

    def save(self) -> None:
        """Put the edited rows in the model in place of the old ones."""
        self._model.remove_constraints(self._name)
        self.save_as(self._name)

    def save_as(self, name: str) -> None:
        """Add the edited rows to the model beside the old ones."""
        terms = Terms(self.coeffs, self.labels, self.rhs)
        _add_rows(self._model, name, self._like, terms, self._sign, self.keep)
