"""Choose the order in which the rows of a day's normal equations are eliminated.

The matrix has a cluster of rows for each snapshot, tied together by a few rows such as storage
balances. Most of a cluster goes row by row with little fill. What is left is a chain of small
dense tiles, which BLAS factors far faster than a sparse code would.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.compiled import Rows, compiled, rows_of, unsigned

# A row of the factor is cheaper in a dense tile once it has more entries than this.
_MOST_ENTRIES = 120


@dataclass(frozen=True)
class Ordering:
    """The order of elimination, which depends on the pattern alone."""

    order: np.ndarray
    pattern: tuple[np.ndarray, np.ndarray]
    """The sparse rows of the upper factor: their starts and columns. Links follow the rows."""
    by_column: Rows
    """For each column of `pattern`: its start, its rows, and their positions in `pattern`."""
    starts: np.ndarray
    """Where each tile starts; the last entry is the number of rows."""
    later: list[list[int]]
    """For each tile, the later tiles that its elimination touches."""

    @classmethod
    def of(
        cls, matrix: sparse.csr_array, linking: sparse.csr_array, step: np.ndarray | None
    ) -> "Ordering":
        """Order the rows of `matrix`. Without the columns' snapshots, all is done sparsely."""
        count = matrix.shape[0]
        pattern = matrix.astype(bool)
        graph = (pattern @ pattern.T + sparse.eye_array(count, dtype=bool)).tocsr()
        first = last = np.zeros(count, dtype=int)
        if step is not None and matrix.nnz:
            steps = sparse.csr_array((step[matrix.indices] + 1, matrix.indices, matrix.indptr))
            last = steps.max(axis=1).toarray()
            first = steps.min(axis=1, explicit=True).toarray()
        local = np.flatnonzero(first == last)
        order = np.append(local[_least_fill(graph[local][:, local])], np.flatnonzero(first != last))
        both = sparse.hstack([graph[order][:, order], linking[order].astype(bool)], format="csr")
        most = both.shape[1] if step is None else _MOST_ENTRIES
        ends, columns = _fill(*rows_of(both)[:2], len(local), both.shape[1], most)
        filled = sparse.csr_array((np.ones(len(columns), bool), columns, ends), both.shape)

        is_sparse = np.diff(ends) > 0
        left = np.flatnonzero(~is_sparse)
        # A tile goes once every snapshot that it touches has gone.
        keys = (last * (last.max(initial=0) + 1) + last - first)[order[left]]
        _, tile = np.unique(keys, return_inverse=True)
        member = sparse.csr_array(
            (np.ones(len(left)), (tile, left)), (tile.max(initial=-1) + 1, both.shape[1])
        )
        reached = filled @ member.T
        meets = member[:, :count] @ both @ member.T + reached.T @ reached
        later = [set(row) for row in sparse.triu(meets, k=1, format="lil").rows]
        for touched in later:
            if touched:
                later[min(touched)] |= touched - {min(touched)}

        moved = np.append(np.flatnonzero(is_sparse), left[np.argsort(tile, kind="stable")])
        filled = filled[is_sparse][:, np.append(moved, np.arange(count, both.shape[1]))]
        filled.sort_indices()
        parts = (np.arange(filled.nnz), filled.indices, filled.indptr)
        across = sparse.csr_array(parts, filled.shape).tocsc()
        return cls(
            order=order[moved],
            pattern=(unsigned(filled.indptr), unsigned(filled.indices)),
            by_column=(unsigned(across.indptr), unsigned(across.indices), unsigned(across.data)),
            starts=np.cumsum([filled.shape[0], *np.bincount(tile)]),
            later=[sorted(touched) for touched in later],
        )

    def flops(self, linking: int) -> float:
        """Roughly the work of one factorisation."""
        sizes = np.diff(self.starts).astype(float)
        widths = sizes + [sizes[touched].sum() + linking for touched in self.later]
        return float(sizes @ widths**2)


def _least_fill(graph: sparse.csr_array) -> np.ndarray:
    """The minimum-degree order, which SciPy offers only as part of an LU factorisation."""
    if not graph.shape[0]:
        return np.arange(0)
    dominant = (graph + graph.shape[0] * sparse.eye_array(graph.shape[0])).tocsc()
    return np.argsort(splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)


@compiled
def _fill(
    starts: np.ndarray, columns: np.ndarray, local: int, width: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pattern of the upper factor's first `local` rows, each with its diagonal.

    A row with more than `most` entries is left empty, and so is every row that waits for it.
    """
    count = len(starts) - 1
    ends = np.zeros(count + 1, np.int64)
    found = np.zeros(2 * width, np.int64)
    seen = np.full(width, -1)
    child = np.full(width, -1)
    sibling = np.full(width, -1)
    waits = np.zeros(width, np.bool_)
    for row in range(count):
        end = ends[row + 1] = ends[row]
        if row >= local:
            continue
        if len(found) < end + width:
            found = np.concatenate((found, found))
        for column in columns[starts[row] : starts[row + 1]]:
            if column >= row:
                found[end] = column
                seen[column] = row
                end = end + 1
        below = child[row]
        while below >= 0:
            for at in range(ends[below], ends[below + 1]):
                if found[at] > row and seen[found[at]] != row:
                    found[end] = found[at]
                    seen[found[at]] = row
                    end = end + 1
            below = sibling[below]
        waits[row] |= end - ends[row] > most
        parent = width
        for other in found[ends[row] : end]:
            waits[other] |= waits[row]
            if row < other < parent:
                parent = other
        if not waits[row]:
            ends[row + 1] = end
            if parent < width:
                child[parent], sibling[row] = row, child[parent]
    return ends, found[: ends[count]]
