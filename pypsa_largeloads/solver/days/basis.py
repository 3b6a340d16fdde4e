"""A day's simplex basis, packed small enough to keep one for every day."""

import zlib

import numpy as np

# HiGHS's own codes, and one more for a row that is left out of the program.
LOWER = 0
BASIC = 1
UPPER = 2
LEFT_OUT = 5

# These mark a basis that is optimal without the cost perturbation, and one that has no status.
TRUE_COSTS = b"true"
_ONLY_LIMITS = b"limits"

Basis = bytes
"""Which rows a solve held, and the status of those and of the columns. It is a few kilobytes."""


def pack(columns: np.ndarray, rows: np.ndarray, outages: np.ndarray, held: np.ndarray) -> Basis:
    """The status of the columns and constraints; the limits after an outage, and their status."""
    sizes = np.array([len(columns), len(rows), len(held), *outages], np.int64)
    return zlib.compress(b"".join(part.tobytes() for part in (sizes, columns, rows, held)), 1)


def unpack(basis: Basis | None) -> tuple[np.ndarray, ...]:
    """What `pack` was given. All four are empty without a basis."""
    data = bytearray(zlib.decompress(basis.removeprefix(TRUE_COSTS)) if basis else bytes(24))
    width, height, count = np.frombuffer(data, np.int64, 3)
    status = np.frombuffer(data, np.int8, offset=8 * (3 + count))
    columns, rows, held = np.split(status, [width, width + height])
    return columns, rows, np.frombuffer(data, np.int64, count, 24), held


def of_limits(outages: np.ndarray) -> Basis:
    """What a solve without a vertex hands on: the limits after an outage that it needed."""
    return _ONLY_LIMITS + outages.astype(np.int64).tobytes()


def limits_of(basis: Basis | None) -> np.ndarray:
    """The limits after an outage that a solve held."""
    if basis and basis.startswith(_ONLY_LIMITS):
        return np.frombuffer(basis.removeprefix(_ONLY_LIMITS), np.int64)
    return unpack(basis)[2]


def for_simplex(*bases: Basis | None) -> Basis | None:
    """The first that simplex can start from."""
    return next((b for b in bases if b and not b.startswith(_ONLY_LIMITS)), None)
