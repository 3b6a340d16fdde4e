"""Build and edit linopy rows by position.

PyPSA labels snapshots with a MultiIndex or with tuples, depending on its options, and linopy's
alignment rules depend on its own. Arrays of variable labels mean the same under all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

ABSENT = -1
TERM = "_term"


def grid(*indexes: pd.Index) -> xr.DataArray:
    """An array of zeros over named indexes, to give an expression its coordinates."""
    return xr.DataArray(np.zeros([len(i) for i in indexes]), coords=list(indexes))


def snapshot_grid(m: linopy.Model, variable: str, names: pd.Index) -> xr.DataArray:
    """Zeros over the snapshots of one of PyPSA's variables and a named index."""
    labels = m[variable].labels
    over_time = labels.isel(name=0, drop=True)
    return xr.zeros_like(over_time, dtype=float).expand_dims({names.name: list(names)}, axis=1)


def labels_of(m: linopy.Model, variable: str, names: Sequence[str] | pd.Index) -> np.ndarray:
    """The labels of one of PyPSA's variables, with `ABSENT` for assets that it leaves out."""
    if variable not in m.variables:
        return np.full((m.parameters["snapshots"].size, len(names)), ABSENT)
    labels = m[variable].labels.transpose(..., "name")
    position = labels.indexes["name"].get_indexer(names)
    return np.where(position >= 0, labels.to_numpy()[..., position], ABSENT)


def expression(
    m: linopy.Model, like: xr.DataArray, coeffs: Any, labels: Any, const: Any = 0.0
) -> linopy.LinearExpression:
    """Sum of coefficient x variable over a last axis of terms, on the coordinates of `like`."""
    coeffs, labels = np.broadcast_arrays(np.asarray(coeffs, dtype=float), labels)
    shape = (*like.shape, labels.shape[-1])
    unused = (labels == ABSENT) | (coeffs == 0)
    dims = (*like.dims, TERM)
    data = {
        "coeffs": (dims, np.broadcast_to(np.where(unused, 0.0, coeffs), shape).copy()),
        "vars": (dims, np.broadcast_to(np.where(unused, ABSENT, labels), shape).copy()),
        "const": (like.dims, np.broadcast_to(np.asarray(const, dtype=float), like.shape).copy()),
    }
    return linopy.LinearExpression(xr.Dataset(data, coords=like.coords), m)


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
            lhs = expression(m, like, np.nan_to_num(coeffs), self.labels.reshape(terms))
            rhs = like.copy(data=np.nan_to_num(self.rhs).reshape(like.shape))
            mask = like.copy(data=used.reshape(like.shape))
            m.add_constraints(lhs, sense, rhs, name=name, mask=mask)


def lift_upper_limit(m: linopy.Model, generators: pd.Index) -> None:
    """Remove the rows that keep some Generators within their `p_nom`."""
    if len(generators) and "Generator-fix-p-upper" in m.constraints:
        limit = Rows(m, "Generator-fix-p-upper")
        limit.keep[:, limit.names.isin(generators)] = False
        limit.save()


class Rows:
    """One of PyPSA's constraints by snapshot and name, opened for editing."""

    def __init__(self, m: linopy.Model, name: str) -> None:
        self._model, self._name = m, name
        constraint = m.constraints[name]
        order = ("snapshot", "name")
        self._like = constraint.labels.transpose(*order)
        self._sign = constraint.sign.transpose(*order)
        self.names: pd.Index = self._like.indexes["name"]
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
        m, like = self._model, self._like
        lhs = expression(m, like, self.coeffs, self.labels)
        m.remove_constraints(self._name)
        rhs, mask = like.copy(data=self.rhs), like.copy(data=self.keep)
        m.add_constraints(lhs, self._sign, rhs, name=self._name, mask=mask)
