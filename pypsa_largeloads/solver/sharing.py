"""Keep one copy of arrays that are equal. Most of a day's numbers are those of every other day."""

import hashlib
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

T = TypeVar("T")

_HELD = WeakValueDictionary[object, Any]()


def shared(value: T) -> T:
    """An equal value, made of arrays that are already held where there are such.

    It looks inside tuples and dataclasses. Nothing may write to what it returns.
    """
    return cast(T, _shared(value))


def _shared(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _HELD.setdefault(_key(value), value)
    if isinstance(value, sparse.csr_array):
        # SciPy sorts a matrix in place when it needs to, which two threads must not do at once.
        if not value.has_canonical_format:
            value = value.copy()
            value.sum_duplicates()
        key = (value.shape, *map(_key, (value.indptr, value.indices, value.data)))
        return _HELD.setdefault(key, value)
    if isinstance(value, tuple):
        return tuple(map(_shared, value))
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{f.name: _shared(getattr(value, f.name)) for f in fields(value)})
    return value


def _key(array: np.ndarray) -> object:
    return array.dtype.str, array.shape, hashlib.sha256(np.ascontiguousarray(array).data).digest()
