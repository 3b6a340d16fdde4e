"""Factor a day's normal equations, and reduce them to the master's variables."""

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import Rows, compiled, rows_of, unsigned
from pypsa_largeloads.solver.interior_point import blas
from pypsa_largeloads.solver.interior_point.ordering import Ordering

Tiles = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Each tile's first row and the start of its columns; the columns; and the rows' values."""


class Factor:
    """The Cholesky factor of M, whose rows are in the order of elimination."""

    def __init__(self, ordering: Ordering, linking: int) -> None:
        self._ordering = ordering
        self._links = linking
        starts = ordering.starts
        count = len(ordering.order)
        spans = [np.arange(a, b) for a, b in zip(starts[:-1], starts[1:], strict=True)]
        self._columns = [
            np.concatenate([spans[k] for k in (tile, *touched)])
            for tile, touched in enumerate(ordering.later)
        ]
        widths = [len(columns) for columns in self._columns]
        self._offsets = np.cumsum([0, *np.diff(starts) * widths]).astype(int)
        self.tiles: Tiles = (
            starts,
            np.cumsum([0, *widths]),
            unsigned(np.concatenate([np.arange(0), *self._columns])),
            np.empty(self._offsets[-1]),
        )
        """The dense rows. A tile's own square holds the inverse, which is quicker to apply."""
        ends, columns = ordering.pattern
        self._among_rows = np.flatnonzero(columns < count)
        ends = unsigned(np.searchsorted(self._among_rows, ends))
        self.rows: Rows = (ends, columns[self._among_rows], np.empty(len(self._among_rows)))
        """The sparse rows. Each starts with the inverse of its diagonal."""

    def renew(self, both: sparse.csr_array, floor: np.ndarray, reduced: np.ndarray) -> None:
        """Factor the M of `both` = [M, G], and add G' M^-1 G to the upper triangle of `reduced`.

        `floor` is the least that each pivot may be.
        """
        ordering = self._ordering
        count = len(floor)
        given = rows_of(both)
        upper = (*ordering.pattern, np.empty(len(ordering.pattern[1])))
        _eliminate(given, upper, ordering.by_column, floor)
        np.take(upper[2], self._among_rows, out=self.rows[2], mode="clip")
        linking = np.arange(count, count + self._links)
        _start_panel(reduced, linking, 1.0, given, upper, ordering.by_column)
        starts = ordering.starts
        panels = dict[int, np.ndarray]()
        sizes = np.diff(starts).tolist()

        def panel(tile: int) -> np.ndarray:
            """A tile's rows, dense, over itself, its later tiles and the links."""
            if tile not in panels:
                columns = np.append(self._columns[tile], linking)
                panels[tile] = np.zeros((sizes[tile], len(columns)))
                _start_panel(panels[tile], columns, -1.0, given, upper, ordering.by_column)
            return panels[tile]

        def pieces(tile: int) -> dict[int, np.ndarray]:
            """The panel's columns by tile, with the links under -1."""
            dense = panel(tile)
            at = 0
            found = {}
            for other in (tile, *ordering.later[tile]):
                found[other] = dense[:, at : at + sizes[other]]
                at = at + sizes[other]
            return {**found, -1: dense[:, at:]}

        for tile, touched in enumerate(ordering.later):
            own = pieces(tile)
            dense = panels.pop(tile)
            blas.invert_factor(own[tile], floor[starts[tile] : starts[tile + 1]])
            blas.multiply_by_upper(own[tile], dense[:, sizes[tile] :])
            for index, other in enumerate(touched):
                target = pieces(other)
                blas.add_square(target[other], own[other], -1.0)
                for k in (*touched[index + 1 :], -1):
                    blas.subtract_product(target[k], own[other], own[k])
            blas.add_square(reduced, own[-1], 1.0)
            kept = self.tiles[3][self._offsets[tile] : self._offsets[tile + 1]]
            kept.reshape(sizes[tile], -1)[:] = dense[:, : len(self._columns[tile])]


@compiled
def _eliminate(given: Rows, upper: Rows, by_column: Rows, floor: np.ndarray) -> None:
    """Fill in the sparse rows of the factor."""
    (starts, columns, values) = upper
    (heads, sources, places) = by_column
    work = np.zeros(len(heads))
    for row in range(len(starts) - 1):
        for at in range(given[0][row], given[0][row + 1]):
            if given[1][at] >= row:
                work[given[1][at]] = given[2][at]
        for k in range(heads[row], heads[row + 1] - 1):
            factor = values[places[k]]
            for at in range(places[k], starts[sources[k] + 1]):
                work[columns[at]] -= factor * values[at]
        inverse = 1.0 / np.sqrt(max(work[row], floor[row]))
        for at in range(starts[row], starts[row + 1]):
            values[at] = inverse * work[columns[at]]
            work[columns[at]] = 0.0
        values[starts[row]] = inverse


@compiled
def _start_panel(
    panel: np.ndarray, spanned: np.ndarray, sign: float, given: Rows, upper: Rows, by_column: Rows
) -> None:
    """Add the given rows, and `sign` x the sparse rows' square, from the diagonal on."""
    (starts, columns, values) = upper
    (heads, sources, places) = by_column
    place = np.empty(len(heads), np.uint32)
    for index, column in enumerate(spanned):
        place[column] = index
    for index in range(len(panel)):
        row = spanned[index]
        target = panel[index]
        if row + 1 < len(given[0]):
            for at in range(given[0][row], given[0][row + 1]):
                if given[1][at] >= row:
                    target[place[given[1][at]]] += given[2][at]
        for k in range(heads[row], heads[row + 1]):
            factor = sign * values[places[k]]
            for at in range(places[k], starts[sources[k] + 1]):
                target[place[columns[at]]] += factor * values[at]


@compiled
def substitute(rows: Rows, tiles: Tiles, x: np.ndarray) -> None:
    """x = M^-1 @ x, given the `rows` and `tiles` of its factor."""
    starts, columns, values = rows
    for row in range(len(starts) - 1):
        x[row] = known = x[row] * values[starts[row]]
        for at in range(starts[row] + 1, starts[row + 1]):
            x[columns[at]] -= known * values[at]
    firsts, heads, spanned, dense = tiles
    work = np.empty(len(x))
    offset = 0
    for tile in range(len(firsts) - 1):
        own = x[firsts[tile] : firsts[tile + 1]]
        others = spanned[heads[tile] : heads[tile + 1]]
        size = len(own)
        width = len(others)
        work[:width] = 0.0
        for i in range(size):
            _add(work[i:size], own[i], dense[offset + i : offset + size])
            _add(work[size:width], work[i], dense[offset + size : offset + width])
            own[i] = work[i]
            offset = offset + width
        for i in range(size, width):
            x[others[i]] -= work[i]
    for tile in range(len(firsts) - 2, -1, -1):
        own = x[firsts[tile] : firsts[tile + 1]]
        others = spanned[heads[tile] : heads[tile + 1]]
        size = len(own)
        width = len(others)
        for i in range(width):
            work[i] = x[others[i]]
        for i in range(size - 1, -1, -1):
            offset -= width
            work[i] -= _dot(work[size:width], dense[offset + size : offset + width])
            own[i] = _dot(work[i:size], dense[offset + i : offset + size])
    for row in range(len(starts) - 2, -1, -1):
        left = x[row]
        for at in range(starts[row] + 1, starts[row + 1]):
            left -= values[at] * x[columns[at]]
        x[row] = left * values[starts[row]]


@compiled
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@compiled
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
