"""Factor a day's normal equations, and reduce them to the master's variables.

The matrix has a small cluster of rows for each snapshot, tied together by a few rows such as
storage balances. After the rows with few neighbours are taken out by sparse algebra, what is
left is a chain of small dense tiles, which BLAS factors far faster than a sparse code would.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pypsa_largeloads.solver import blas

# Rounds of sparse elimination, and the most neighbours that a row may have to go in one.
_DAY_ROUNDS, _DAY_NEIGHBOURS = 3, 14
_MASTER_ROUNDS, _MASTER_NEIGHBOURS = 50, 100


@dataclass(frozen=True)
class Ordering:
    """The order of elimination, which depends on the pattern alone."""

    order: np.ndarray
    rounds: list[int]
    """The sizes of the leading sets of rows, in each of which no two rows meet."""
    starts: np.ndarray
    """Where each tile starts among the remaining rows; the last entry is their number."""
    later: list[list[int]]
    """For each tile, the later tiles that its elimination touches."""

    @classmethod
    def of(cls, matrix: sparse.csr_array, step: np.ndarray | None) -> "Ordering":
        """Order the rows of `matrix`. Without the columns' snapshots, all is done sparsely."""
        pattern = matrix.astype(bool)
        graph = (pattern @ pattern.T + sparse.eye_array(matrix.shape[0], dtype=bool)).tocsr()
        first = last = np.zeros(matrix.shape[0], dtype=int)
        rounds, neighbours = _MASTER_ROUNDS, _MASTER_NEIGHBOURS
        if step is not None and matrix.nnz:
            rounds, neighbours = _DAY_ROUNDS, _DAY_NEIGHBOURS
            steps = sparse.csr_array((step[matrix.indices] + 1, matrix.indices, matrix.indptr))
            last = steps.max(axis=1).toarray()
            first = steps.min(axis=1, explicit=True).toarray()
        left, taken = np.arange(matrix.shape[0]), list[np.ndarray]()
        while len(left) and len(taken) < rounds:
            few = (first == last)[left] & (np.diff(graph.indptr) <= neighbours)
            chosen = _independent(graph, few)
            if not chosen.any():
                break
            beside = graph[~chosen][:, chosen]
            graph = (graph[~chosen][:, ~chosen] + beside @ beside.T).tocsr()
            taken.append(left[chosen])
            left = left[~chosen]
        # A tile goes once every snapshot that it touches has gone.
        keys, tile = np.unique(
            np.column_stack([last, last - first])[left], axis=0, return_inverse=True
        )
        member = sparse.csr_array(
            (np.ones(len(left)), (tile, np.arange(len(left)))), (len(keys), len(left))
        )
        meets = sparse.triu(member @ graph @ member.T, k=1, format="lil")
        later = [set(row) for row in meets.rows]
        for touched in later:
            if touched:
                later[min(touched)] |= touched - {min(touched)}
        return cls(
            order=np.concatenate([*taken, left[np.argsort(tile, kind="stable")]]),
            rounds=[len(rows) for rows in taken],
            starts=np.cumsum([0, *np.bincount(tile)]),
            later=[sorted(touched) for touched in later],
        )

    def flops(self, links: int) -> float:
        """Roughly the work of one factorisation."""
        sizes = np.diff(self.starts).astype(float)
        widths = sizes + [sizes[touched].sum() + links for touched in self.later]
        return float(sizes @ widths**2)


def _independent(graph: sparse.csr_array, allowed: np.ndarray) -> np.ndarray:
    """A large set of allowed rows of which no two meet, fewest neighbours first."""
    count = len(allowed)
    rank = np.argsort(np.argsort(np.diff(graph.indptr), kind="stable"))
    chosen, free = np.zeros(count, dtype=bool), allowed.copy()
    for _ in range(8):
        best = np.minimum.reduceat(np.where(free, rank, count)[graph.indices], graph.indptr[:-1])
        chosen |= free & (rank == best)
        free &= ~(graph @ chosen)
    return chosen


class Factor:
    """The Cholesky factor of M, whose rows are in the order of elimination."""

    def __init__(self, ordering: Ordering, m: sparse.csr_array, g: sparse.csr_array) -> None:
        """Factor M, and leave the lower triangle of G' M^-1 G in `reduced`."""
        self._ordering = ordering
        self._rounds: list[tuple[np.ndarray, sparse.csr_array]] = []
        self._tiles: list[tuple[slice, np.ndarray, np.ndarray | slice, np.ndarray]] = []
        floor = 1e-15 * m.diagonal()
        outer = sparse.csr_array((g.shape[1], g.shape[1]))
        for count in ordering.rounds:
            top, g_top = m[:count], g[:count]
            pivot = np.maximum(top.diagonal(), floor[:count])
            beside = top[:, count:]
            multiplier = scale_rows(beside, 1.0 / pivot).T.tocsr()
            outer += g_top.T.tocsr() @ scale_rows(g_top, 1.0 / pivot)
            m, g = m[count:, count:] - multiplier @ beside, g[count:] - multiplier @ g_top
            floor = floor[count:]
            self._rounds.append((pivot, multiplier))
        self.reduced: np.ndarray | sparse.csr_array = outer
        if ordering.later:
            self.reduced = outer.toarray(order="C")
            self._factor_tiles(m, g, floor)

    def _factor_tiles(self, m: sparse.csr_array, g: sparse.csr_array, floor: np.ndarray) -> None:
        starts, later = self._ordering.starts, self._ordering.later
        count, links = m.shape[0], g.shape[1]
        both = sparse.hstack([m, g], format="csr")
        row_of = np.repeat(np.arange(count), np.diff(both.indptr))
        spans = [np.arange(a, b) for a, b in zip(starts[:-1], starts[1:], strict=True)]
        panels: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        def panel(tile: int) -> tuple[np.ndarray, np.ndarray]:
            """A tile's rows, dense, over itself, its later tiles and the links."""
            if tile not in panels:
                parts = [spans[k] for k in (tile, *later[tile])]
                columns = np.concatenate([*parts, np.arange(count, count + links)])
                place = np.full(count + links, len(columns))
                place[columns] = np.arange(len(columns))
                entries = slice(*both.indptr[starts[tile : tile + 2]])
                dense = np.zeros((len(spans[tile]), len(columns) + 1))
                dense[row_of[entries] - starts[tile], place[both.indices[entries]]] = both.data[
                    entries
                ]
                panels[tile] = dense[:, :-1], place
            return panels[tile]

        for tile, touched in enumerate(later):
            dense, place = panel(tile)
            del panels[tile]
            own, size = slice(*starts[tile : tile + 2]), len(spans[tile])
            inverse = inverse_factor(dense[:, :size], floor[own])
            solved = dense[:, size:]
            blas.multiply_by_lower(inverse, solved)
            width = solved.shape[1] - links
            pieces = {k: solved[:, place[starts[k]] - size :][:, : len(spans[k])] for k in touched}
            for index, other in enumerate(touched):
                target, target_place = panel(other)
                blas.add_square(target[:, : len(spans[other])], pieces[other], -1.0)
                for k in touched[index + 1 :]:
                    part = target[:, target_place[starts[k]] :][:, : len(spans[k])]
                    blas.subtract_product(part, pieces[other], pieces[k])
                part = target[:, target.shape[1] - links :]
                blas.subtract_product(part, pieces[other], solved[:, width:])
            blas.add_square(self.reduced, solved[:, width:], 1.0)
            rest = np.concatenate([spans[k] for k in touched]) if touched else slice(0)
            self._tiles.append((own, inverse, rest, solved[:, :width].copy()))

    def solve(self, right: np.ndarray) -> np.ndarray:
        """M^-1 @ right."""
        result = right.copy()
        rest, heads = result, []
        for pivot, multiplier in self._rounds:
            head, rest = rest[: len(pivot)], rest[len(pivot) :]
            rest -= multiplier @ head
            heads.append((head, rest))
        for own, inverse, others, beside in self._tiles:
            rest[own] = part = inverse.dot(rest[own])
            rest[others] -= part.dot(beside)
        for own, inverse, others, beside in reversed(self._tiles):
            rest[own] = (rest[own] - beside.dot(rest[others])).dot(inverse)
        for (pivot, multiplier), (head, rest) in zip(self._rounds[::-1], heads[::-1], strict=True):
            head[:] = head / pivot - rest @ multiplier
        return result


def scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    """diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _lower_factor(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The Cholesky factor, from the lower triangle. `floor` is added if rounding needs it."""
    for boost in (0.0, *10.0 ** np.arange(1, 14, 2)):
        try:
            return np.linalg.cholesky(matrix + np.diag(boost * floor) if boost else matrix)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("The matrix is not positive definite.")


def inverse_factor(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The inverse of the Cholesky factor: multiplying by it is quicker than substitution."""
    return lapack.dtrtri(_lower_factor(matrix, floor).T, lower=0, overwrite_c=1)[0].T
