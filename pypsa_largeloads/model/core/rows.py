"""Build and edit linopy rows by position.

PyPSA labels snapshots with a MultiIndex or with tuples, depending on its options, and linopy's
alignment rules depend on its own. Arrays of variable labels mean the same under all of them.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

ABSENT = -1
TERM = "_term"


@contextmanager
def either_snapshot_index() -> Iterator[None]:
    """Keep linopy from warning of a MultiIndex, which is PyPSA's choice and not the user's."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`pd.MultiIndex`", linopy.config.LinopySemanticsWarning)
        yield


def grid(*indexes: pd.Index) -> xr.DataArray:
    """An array of zeros over named indexes, to give an expression its coordinates."""
    return xr.DataArray(np.zeros([len(i) for i in indexes]), coords=list(indexes))


def snapshot_grid(m: linopy.Model, variable: str, names: pd.Index) -> xr.DataArray:
    """Zeros over the snapshots of one of PyPSA's variables and a named index."""
    over_time = m[variable].labels.isel(name=0, drop=True)
    # The coordinates must come in the order of the dimensions, or linopy transposes the duals.
    zeros = np.zeros((over_time.size, len(names)))
    like = xr.DataArray(zeros, dims=("snapshot", names.name), coords=over_time.coords)
    return like.assign_coords({names.name: list(names)})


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
    shape, dims = (*like.shape, labels.shape[-1]), (*like.dims, TERM)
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


def sum_by(group_of: np.ndarray, coeffs: Any, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum terms over groups of snapshots: (snapshot, ..., term) becomes (group, ..., term)."""
    inside = members(group_of, group_of.max() + 1)

    def gather(values: np.ndarray) -> np.ndarray:
        grouped = np.moveaxis(pick(np.moveaxis(values, 0, -1), inside), -2, 0)
        return grouped.reshape(*grouped.shape[:-2], grouped.shape[-2] * grouped.shape[-1])

    coeffs, labels = np.broadcast_arrays(coeffs, labels)
    return gather(coeffs), gather(labels)


@dataclass(frozen=True)
class Terms:
    """Rows of our own: sum of coefficient x variable over a last axis of terms, against `rhs`."""

    coeffs: Any
    labels: np.ndarray
    rhs: np.ndarray

    def select(self, columns: np.ndarray) -> "Terms":
        """Keep some of the second axis."""
        coeffs = np.broadcast_to(self.coeffs, self.labels.shape)
        return Terms(coeffs[:, columns], self.labels[:, columns], self.rhs[:, columns])

    def merged(self) -> "Terms":
        """Sum the rows over the second axis."""
        coeffs, count = np.broadcast_to(self.coeffs, self.labels.shape), len(self.rhs)
        return Terms(
            coeffs.reshape(count, -1), self.labels.reshape(count, -1), self.rhs.sum(axis=1)
        )

    def total(self, group_of: np.ndarray, weights: np.ndarray) -> "Terms":
        """Sum the rows, with weights, over runs of snapshots such as days or periods."""
        weights = weights.reshape(-1, *[1] * (self.rhs.ndim - 1))
        rhs = np.add.reduceat(weights * self.rhs, np.unique(group_of, return_index=True)[1], axis=0)
        return Terms(*sum_by(group_of, weights[..., None] * self.coeffs, self.labels), rhs)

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
        self._model, self._name = m, name
        constraint = m.constraints[name]
        order = sorted(constraint.labels.dims, key=lambda dim: dim != "snapshot")
        self._like = constraint.labels.transpose(*order)
        self._sign = constraint.sign.transpose(*order).to_numpy()
        self.names: pd.Index = self._like.get_index(order[-1])
        self.keep: np.ndarray = self._like.to_numpy() != ABSENT
        self.labels: np.ndarray = constraint.vars.transpose(*order, TERM).to_numpy().copy()
        self.coeffs: np.ndarray = constraint.coeffs.transpose(*order, TERM).to_numpy().copy()
        self.rhs: np.ndarray = constraint.rhs.transpose(*order).to_numpy().astype(float)

    def add_term(self, coeffs: Any, labels: np.ndarray) -> None:
        """Add one term to each row's left side."""
        shape = self.rhs.shape
        self.coeffs = np.dstack([self.coeffs, np.broadcast_to(coeffs, shape)])
        self.labels = np.dstack([self.labels, np.broadcast_to(labels, shape)])

    def save(self) -> None:
        """Put the edited rows in the model in place of the old ones."""
        self._model.remove_constraints(self._name)
        terms = Terms(self.coeffs, self.labels, self.rhs)
        _add_rows(self._model, self._name, self._like, terms, self._sign, self.keep)
