"""Compile inner loops with Numba, and hand them sparse matrices."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from scipy import sparse

F = TypeVar("F", bound=Callable[..., Any])

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A sparse matrix as its rows, columns and values."""
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A sparse matrix as where each row starts, its columns and its values."""


def compiled(function: F) -> F:
    """Machine code that runs without the interpreter's lock, and is kept on disk if it can be."""
    # Sums may be regrouped, but infinities and NaN keep their meaning.
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(**options)(function))


def unsigned(positions: np.ndarray) -> np.ndarray:
    """Positions of a type that compiled code need not check for a minus sign."""
    return positions.astype(np.uint32)


def entries_of(matrix: sparse.csr_array) -> Entries:
    """The matrix, for one loop over its entries."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.uint32), np.diff(matrix.indptr))
    return rows, unsigned(matrix.indices), matrix.data.astype(float, copy=False)


def rows_of(matrix: sparse.csr_array) -> Rows:
    """The matrix, for loops over its rows."""
    return unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data.astype(float, copy=False)


def scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
