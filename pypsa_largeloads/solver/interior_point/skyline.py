"""Factor the master's dense Newton matrix, skipping the tiles that are zero.

Levels carried over midnight can outnumber the capacities, but each meets only its own days. The
capacities of two scenarios meet only in the orders that they share, which come last.
"""

import contextlib
import mmap

import numpy as np

from pypsa_largeloads.solver.interior_point import blas

_TILE = 192


class Skyline:
    """A Cholesky factor, as the runs of non-zero columns beside each diagonal tile."""

    def __init__(self, size: int) -> None:
        # Unlike an array's, the pages of a mapping take memory only once they are written to.
        pages = mmap.mmap(-1, 8 * size**2, access=mmap.ACCESS_COPY)
        if hasattr(mmap, "MADV_NOHUGEPAGE"):
            with contextlib.suppress(OSError):
                pages.madvise(mmap.MADV_NOHUGEPAGE)
        self._matrix = np.frombuffer(pages).reshape(size, size)
        self._steps: list[tuple[slice, np.ndarray, list[tuple[slice, np.ndarray]]]] = []

    def cleared(self) -> np.ndarray:
        """The matrix, all zero, for its upper triangle to be filled."""
        for own, _, runs in self._steps:
            for run in (own, *(run for run, _ in runs)):
                self._matrix[own, run] = 0.0
        self._steps = []
        return self._matrix

    def factor(self) -> None:
        """Factor the matrix, which then holds the factor."""
        matrix = self._matrix
        count = len(matrix)
        floor = 1e-15 * matrix.diagonal()
        for start in range(0, count, _TILE):
            own = slice(start, min(start + _TILE, count))
            blas.invert_factor(matrix[own, own], floor[own])
            inverse = np.triu(matrix[own, own])
            runs = [(run, matrix[own, run]) for run in _filled_runs(matrix, own)]
            for index, (run, piece) in enumerate(runs):
                blas.multiply_by_upper(inverse, piece)
                blas.add_square(matrix[run, run], piece, -1.0)
                for earlier, other in runs[:index]:
                    blas.subtract_product(matrix[earlier, run], other, piece)
            self._steps.append((own, inverse, runs))

    def solve(self, right: np.ndarray) -> np.ndarray:
        """matrix^-1 @ right."""
        x = right.copy()
        for own, inverse, runs in self._steps:
            x[own] = x[own] @ inverse
            for run, piece in runs:
                x[run] -= x[own] @ piece
        for own, inverse, runs in reversed(self._steps):
            x[own] = inverse @ (x[own] - sum(piece @ x[run] for run, piece in runs))
        return x


def _filled_runs(matrix: np.ndarray, own: slice) -> list[slice]:
    starts = range(own.stop, len(matrix), _TILE)
    filled = [matrix[own, start : start + _TILE].any() for start in starts]
    edges = own.stop + _TILE * np.flatnonzero(np.diff([False, *filled, False]))
    return [slice(first, last) for first, last in edges.reshape(-1, 2)]
