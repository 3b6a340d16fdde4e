"""The order in which to eliminate the rows of a sparse symmetric matrix, and the fill it makes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.compiled import compiled


def minimum_degree(graph: sparse.csr_array) -> np.ndarray:
    """The minimum-degree order, which SciPy offers only as part of an LU factorisation."""
    if not graph.shape[0]:
        return np.arange(0)
    dominant = (graph + graph.shape[0] * sparse.eye_array(graph.shape[0])).tocsc()
    return np.argsort(splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c)


@compiled
def factor_pattern(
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
