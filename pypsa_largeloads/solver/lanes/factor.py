"""The factor L D L' of the normal matrix A diag(theta) A', with a vector for every number.

A sparse factorisation spends its time on indices. The lanes share those, so that eight matrices
take little longer than one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import compiled, rows_of, unsigned
from pypsa_largeloads.solver.elimination import factor_pattern, minimum_degree
from pypsa_largeloads.solver.lanes.vectors import larger, load, store

# A pivot is at least this share of its row's diagonal, and this much. Less is rounding.
_LEAST_PIVOT_SHARE = 1e-15
_LEAST_PIVOT = 1e-14
# So many columns with the same rows are applied in one sweep, which saves loads and stores.
_SWEEP = 4


class Matrix(NamedTuple):
    """A, by column with rising rows. Its values are numbers, or vectors where the lanes differ."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    row_starts: np.ndarray
    row_columns: np.ndarray
    row_entries: np.ndarray
    """By row, the positions of its entries in `rows` and `values`."""


class Fill(NamedTuple):
    """Where L has entries, by column with the diagonal first, and by row without the diagonal."""

    starts: np.ndarray
    rows: np.ndarray
    row_starts: np.ndarray
    row_columns: np.ndarray
    row_entries: np.ndarray
    alike: np.ndarray
    """For each entry by row: how many from it on have columns with the same rows below."""


@dataclass(frozen=True)
class Symbolic:
    """What depends on the pattern of A alone."""

    order: np.ndarray
    """The rows of A, in the order of elimination."""
    fill: Fill
    flops: float
    """The multiplications in one factorisation."""

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> "Symbolic":
        """Order the rows by minimum degree, and find the fill."""
        count = pattern.shape[0]
        graph = (pattern @ pattern.T + sparse.eye_array(count, dtype=bool)).tocsr()
        order = minimum_degree(graph)
        starts, rows = factor_pattern(*rows_of(graph[order][:, order])[:2], count, count, count)
        lower = sparse.csc_array((np.ones(len(rows), bool), rows, starts), (count, count))
        lower.sort_indices()
        row_starts, columns, entries = by_row(lower)
        below = lower.indices[entries] != columns
        row_starts, columns, entries = row_starts - np.arange(count + 1), *(
            part[below] for part in (columns, entries)
        )  # fmt: skip
        alike = _count_alike(lower.indptr, lower.indices, columns, entries)
        parts = (lower.indptr, lower.indices, row_starts, columns, entries, alike)
        flops = float((np.diff(starts).astype(float) ** 2).sum() / 2)
        return cls(order, Fill(*map(unsigned, parts)), flops)


def by_row(matrix: sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each row starts, the columns of its entries, and their positions in `matrix.data`."""
    parts = (np.arange(matrix.nnz), matrix.indices, matrix.indptr)
    across = sparse.csc_array(parts, matrix.shape).tocsr()
    return across.indptr, across.indices, across.data


@compiled
def _count_alike(
    starts: np.ndarray, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray
) -> np.ndarray:
    """A column's rows are among its parent's in the elimination tree, so as many are the same."""
    alike = np.ones(len(columns), np.uint32)
    for at in range(len(columns) - 2, -1, -1):
        column, after = columns[at], columns[at + 1]
        is_parent = rows[starts[column] + 1] == after and rows[entries[at]] == rows[entries[at + 1]]
        if is_parent and starts[column + 1] - entries[at] == starts[after + 1] - entries[at + 1]:
            alike[at] = alike[at + 1] + 1
    return alike


@compiled
def factorise(
    a: Matrix, theta: np.ndarray, fill: Fill, factor: np.ndarray, work: np.ndarray
) -> None:
    """Left-looking LDL'. `factor` gets L D below the diagonal, and the inverse of D on it."""
    starts, rows = fill.starts, fill.rows
    for j in range(len(starts) - 1):
        for q in range(starts[j], starts[j + 1]):
            store(work, rows[q], 0.0)
        for at in range(a.row_starts[j], a.row_starts[j + 1]):
            column, first = a.row_columns[at], a.row_entries[at]
            f = load(a.values, first) * load(theta, column)
            for q in range(first, a.starts[column + 1]):
                store(work, a.rows[q], load(work, a.rows[q]) + f * load(a.values, q))
        least = _LEAST_PIVOT_SHARE * load(work, j)

        at = int(fill.row_starts[j])
        while at < fill.row_starts[j + 1]:
            p0, k0 = fill.row_entries[at], fill.row_columns[at]
            f0 = load(factor, p0) * load(factor, starts[k0])
            length = np.uint64(starts[k0 + 1] - p0)
            if fill.alike[at] < _SWEEP:
                for q in range(length):
                    i = rows[p0 + q]
                    store(work, i, load(work, i) - f0 * load(factor, p0 + q))
                at += 1
                continue
            p1, p2, p3 = (
                fill.row_entries[at + 1],
                fill.row_entries[at + 2],
                fill.row_entries[at + 3],
            )
            f1 = load(factor, p1) * load(factor, starts[fill.row_columns[at + 1]])
            f2 = load(factor, p2) * load(factor, starts[fill.row_columns[at + 2]])
            f3 = load(factor, p3) * load(factor, starts[fill.row_columns[at + 3]])
            for q in range(length):
                i = rows[p0 + q]
                value = load(work, i) - f0 * load(factor, p0 + q) - f1 * load(factor, p1 + q)
                store(work, i, value - f2 * load(factor, p2 + q) - f3 * load(factor, p3 + q))
            at += _SWEEP

        store(factor, starts[j], 1.0 / (larger(load(work, j), least) + _LEAST_PIVOT))
        for q in range(starts[j] + 1, starts[j + 1]):
            store(factor, q, load(work, rows[q]))


@compiled
def substitute(fill: Fill, factor: np.ndarray, y: np.ndarray) -> None:
    """y = (L D L')^-1 @ y."""
    starts, rows = fill.starts, fill.rows
    for j in range(len(starts) - 1):
        known = load(y, j) * load(factor, starts[j])
        for q in range(starts[j] + 1, starts[j + 1]):
            store(y, rows[q], load(y, rows[q]) - known * load(factor, q))
    for j in range(len(starts) - 2, -1, -1):
        rest = load(y, j)
        for q in range(starts[j] + 1, starts[j + 1]):
            rest -= load(factor, q) * load(y, rows[q])
        store(y, j, rest * load(factor, starts[j]))
