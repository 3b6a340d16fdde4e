"""In-place BLAS and LAPACK calls on slices of row-major arrays.

NumPy has no triangular or accumulating product, and SciPy's Python wrappers copy slices and hold
the interpreter's lock. SciPy's Cython entry points, called through ctypes, do neither.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(get_cython_function_address(f"scipy.linalg.cython_{library}", name))


_dgemm = _routine("blas", "dgemm", 13)
_dsyrk = _routine("blas", "dsyrk", 10)
_dtrmm = _routine("blas", "dtrmm", 11)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dtrtri = _routine("lapack", "dtrtri", 6)


def _int(value: int) -> object:
    # Read as 32 or as 64 bits, whichever this build of SciPy uses, on a little-endian machine.
    return ctypes.byref(ctypes.c_int64(value))


def _real(value: float) -> object:
    return ctypes.byref(ctypes.c_double(value))


def _matrix(array: np.ndarray) -> tuple[int, object]:
    """The address and the row stride. BLAS, being column-major, sees the transpose."""
    if array.dtype != np.float64 or (array.shape[1] > 1 and array.strides[1] != 8):
        raise TypeError("BLAS needs rows of adjacent 64-bit floats.")
    return array.ctypes.data, _int(max(array.strides[0] // 8, array.shape[1]))


def invert_factor(matrix: np.ndarray, floor: np.ndarray) -> None:
    """Replace the upper triangle of U'U by that of U^-1. `floor` is added if rounding needs it."""
    given = matrix.copy()
    size = _int(len(floor))
    failed = ctypes.c_int64()
    if matrix.shape != (len(floor),) * 2:
        raise ValueError("The shapes do not match.")
    for boost in (1e1, 1e3, 1e5, 1e7, 1e9, 1e11, 1e13, 0.0):
        _dpotrf(b"L", size, *_matrix(matrix), ctypes.byref(failed))
        if not failed.value:
            _dtrtri(b"L", b"N", size, *_matrix(matrix), ctypes.byref(failed))
            return
        matrix[:] = given + np.diag(boost * floor)
    raise np.linalg.LinAlgError("The matrix is not positive definite.")


def multiply_by_upper(upper: np.ndarray, target: np.ndarray) -> None:
    """target = triu(upper).T @ target."""
    rows, columns = target.shape
    if upper.shape != (rows, rows):
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(columns), _int(rows)
        _dtrmm(b"R", b"L", b"T", b"N", *sizes, _real(1.0), *_matrix(upper), *_matrix(target))


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """target -= left.T @ right."""
    if target.shape != (left.shape[1], right.shape[1]) or len(left) != len(right):
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(right.shape[1]), _int(left.shape[1]), _int(len(left))
        factors = *_matrix(right), *_matrix(left)
        _dgemm(b"N", b"T", *sizes, _real(-1.0), *factors, _real(1.0), *_matrix(target))


def add_square(target: np.ndarray, factor: np.ndarray, sign: float) -> None:
    """target += sign x factor.T @ factor, in the upper triangle only."""
    if target.shape != (factor.shape[1],) * 2:
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(factor.shape[1]), _int(len(factor))
        _dsyrk(b"L", b"N", *sizes, _real(sign), *_matrix(factor), _real(1.0), *_matrix(target))
