"""Three in-place BLAS calls on slices of row-major arrays.

NumPy has no triangular or accumulating product, and SciPy's Python wrappers copy slices and hold
the interpreter's lock. SciPy's Cython entry points, called through ctypes, do neither.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from scipy.linalg import cython_blas

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = cython_blas.__pyx_capi__[name]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(_address_of(capsule, _name_of(capsule)))


_dgemm, _dsyrk, _dtrmm = _routine("dgemm", 13), _routine("dsyrk", 10), _routine("dtrmm", 11)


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


def multiply_by_lower(lower: np.ndarray, target: np.ndarray) -> None:
    """target = lower @ target."""
    rows, columns = target.shape
    if lower.shape != (rows, rows):
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(columns), _int(rows)
        _dtrmm(b"R", b"U", b"N", b"N", *sizes, _real(1.0), *_matrix(lower), *_matrix(target))


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """target -= left.T @ right."""
    if target.shape != (left.shape[1], right.shape[1]) or len(left) != len(right):
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(right.shape[1]), _int(left.shape[1]), _int(len(left))
        factors = *_matrix(right), *_matrix(left)
        _dgemm(b"N", b"T", *sizes, _real(-1.0), *factors, _real(1.0), *_matrix(target))


def add_square(target: np.ndarray, factor: np.ndarray, sign: float) -> None:
    """target += sign x factor.T @ factor, in the lower triangle only."""
    if target.shape != (factor.shape[1],) * 2:
        raise ValueError("The shapes do not match.")
    if target.size:
        sizes = _int(factor.shape[1]), _int(len(factor))
        _dsyrk(b"U", b"N", *sizes, _real(sign), *_matrix(factor), _real(1.0), *_matrix(target))
