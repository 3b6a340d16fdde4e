"""A linear program as arrays, and its way into HiGHS."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

OPTIMAL = highspy.HighsModelStatus.kOptimal
INFEASIBLE = highspy.HighsModelStatus.kInfeasible
TIME_LIMIT = highspy.HighsModelStatus.kTimeLimit
DEVEX = 1
DUAL = 1
PRIMAL = 4


@dataclass(frozen=True)
class Lp:
    """min cost @ x, with row_low <= matrix @ x <= row_high and low <= x <= high."""

    matrix: sparse.csr_array
    row_low: np.ndarray
    row_high: np.ndarray
    cost: np.ndarray
    low: np.ndarray
    high: np.ndarray
    integers: np.ndarray = field(default_factory=lambda: np.arange(0))
    """The columns that must be whole. `to_highs` and `violation` take no notice of that."""
    hessian: sparse.csr_array | None = None
    """It adds x @ hessian @ x / 2 to the cost, over as many of the first columns as it has."""

    def column_costs(self, x: np.ndarray) -> np.ndarray:
        """Each column's part of the cost of a point."""
        costs = self.cost * x
        if self.hessian is not None:
            first = x[: self.hessian.shape[0]]
            costs[: len(first)] += first * (self.hessian @ first) / 2
        return costs

    def with_costs_times(self, factor: float) -> "Lp":
        """This program in another unit of cost."""
        hessian = None if self.hessian is None else self.hessian * factor
        return replace(self, cost=self.cost * factor, hessian=hessian)

    def held(self, columns: np.ndarray, values: np.ndarray) -> "Lp":
        """This program with some columns fixed, whatever their bounds were."""
        low = self.low.copy()
        high = self.high.copy()
        low[columns] = high[columns] = values
        return replace(self, low=low, high=high)

    def with_columns(self, cost: np.ndarray, low: Any = 0.0, high: Any = np.inf) -> "Lp":
        """This program with further columns, which are in no row yet."""
        m = self.matrix
        shape = (m.shape[0], m.shape[1] + len(cost))
        return replace(
            self,
            matrix=sparse.csr_array((m.data, m.indices, m.indptr), shape=shape),
            cost=np.append(self.cost, cost),
            low=np.append(self.low, np.broadcast_to(low, len(cost))),
            high=np.append(self.high, np.broadcast_to(high, len(cost))),
        )

    def with_rows(self, rows: sparse.csr_array, low: Any, high: Any) -> "Lp":
        """This program with further rows."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csr"),
            row_low=np.append(self.row_low, np.broadcast_to(low, rows.shape[0])),
            row_high=np.append(self.row_high, np.broadcast_to(high, rows.shape[0])),
        )

    def pick(self, columns: np.ndarray) -> sparse.csr_array:
        """A row for each of `columns`, with a one in it."""
        return sparse.eye_array(len(self.cost), format="csr")[columns]

    def violation(self, x: np.ndarray) -> float:
        """The most by which `x` misses a bound or a row, each row scaled to coefficients of 1."""
        if not np.isfinite(x).all():
            return np.inf
        activity = self.matrix @ x
        violation = np.maximum(self.row_low - activity, activity - self.row_high)
        scale = np.maximum(abs(self.matrix).max(axis=1).toarray(), 1.0) if self.matrix.nnz else 1.0
        outside = np.maximum(self.low - x, x - self.high)
        return float(max((violation / scale).max(initial=0.0), outside.max(initial=0.0)))

    def fingerprint(self) -> str:
        """The same for two programs only if they are the same."""
        m = self.matrix
        sides = (self.row_low, self.row_high, self.cost, self.low, self.high)
        return fingerprint([m.indptr, m.indices, m.data, *sides])

    def elastic(self, rows: np.ndarray, price: np.ndarray | float = 1.0) -> "Lp":
        """This program with no costs, but two priced columns more for each of `rows`.

        The first make up what the rows are short of, and the second take what they are over.
        """
        count = len(rows)
        shape = (len(self.row_low), count)
        slack = sparse.csr_array((np.ones(count), (rows, indices(count))), shape)
        return Lp(
            sparse.hstack([self.matrix, slack, -slack], format="csr"),
            self.row_low,
            self.row_high,
            np.append(np.zeros(len(self.cost)), np.tile(np.broadcast_to(price, count), 2)),
            np.append(self.low, np.zeros(2 * count)),
            np.append(self.high, np.full(2 * count, np.inf)),
        )

    def to_highs(self, **options: object) -> highspy.Highs:
        """A silent HiGHS instance that holds this program."""
        highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        m = self.matrix
        highs.addVars(len(self.cost), self.low, self.high)
        highs.changeColsCost(len(self.cost), indices(len(self.cost)), self.cost)
        highs.addRows(m.shape[0], self.row_low, self.row_high, m.nnz, m.indptr, m.indices, m.data)
        return highs


def indices(count: int) -> np.ndarray:
    """0 to count - 1, in the type that highspy wants."""
    return np.arange(count, dtype=np.int32)


def fingerprint(arrays: Iterable[np.ndarray]) -> str:
    """A hash of arrays that ignores the last few bits of each number, which rounding moves."""
    digest = hashlib.sha256()
    for array in arrays:
        bits = (np.asarray(array, dtype=float) + 0.0).view(np.uint64)
        digest.update(str(bits.shape).encode())
        digest.update(((bits + np.uint64(1 << 15)) >> np.uint64(16)).tobytes())
    return digest.hexdigest()


def typical(values: np.ndarray) -> float:
    """A power of two near the median size of the finite, non-zero values: a unit to work in."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0
