"""Choose the order in which the rows of a day's normal equations are eliminated.

The matrix has a cluster of rows for each snapshot, tied together by a few rows such as storage
balances. Most of a cluster goes row by row with little fill. What is left is a chain of small
dense tiles, which BLAS factors far faster than a sparse code would.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import Rows, rows_of, unsigned
from pypsa_largeloads.solver.elimination import factor_pattern, minimum_degree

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
        order = np.append(
            local[minimum_degree(graph[local][:, local])], np.flatnonzero(first != last)
        )
        both = sparse.hstack([graph[order][:, order], linking[order].astype(bool)], format="csr")
        most = both.shape[1] if step is None else _MOST_ENTRIES
        ends, columns = factor_pattern(*rows_of(both)[:2], len(local), both.shape[1], most)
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
