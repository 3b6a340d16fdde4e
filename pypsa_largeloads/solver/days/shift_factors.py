"""Line flows as linear functions of the injections, read from the model's own rows."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pypsa_largeloads.solver.lp import fingerprint

# A smaller factor is the rounding of a zero. HiGHS drops coefficients of this size too.
_SMALLEST_FACTOR = 1e-9
# Beyond this, an island's equations have no sound inverse, and its rows are left as they are.
_LARGEST_ERROR = 1e-8


@dataclass(frozen=True)
class _Inverse:
    """An island's flows are `factors` @ the right sides of its rows, if its buses balance."""

    factors: np.ndarray
    is_balance: np.ndarray

    @cached_property
    def rows(self) -> sparse.csr_array:
        return sparse.csr_array(self.factors)


@dataclass(frozen=True)
class _Islands:
    """The same island in several snapshots: its flows and its rows in each."""

    inverse: _Inverse
    flows: np.ndarray
    rows: np.ndarray


# Most hours of most days have the same grid.
_INVERSES: WeakValueDictionary[str, _Inverse] = WeakValueDictionary()


class ShiftFactors:
    """Solves the bus balances and Kirchhoff's voltage law for the flows (PTDF).

    That leaves one row for each island and snapshot: the sum of its bus balances. An island whose
    rows do not have this form, as with losses or a loop without reactance, is not reduced.
    """

    def __init__(self, matrix: sparse.csr_array, flows: np.ndarray, rows: np.ndarray) -> None:
        """`flows` are the columns that may be solved for, and `rows` the equalities to use."""
        self._height = matrix.shape[0]
        self._groups = _find_islands(matrix, flows, rows)
        none = np.arange(0)
        self.flows = np.concatenate([none, *(group.flows.ravel() for group in self._groups)])
        self.rows = np.concatenate([none, *(group.rows.ravel() for group in self._groups)])
        sums = [own for g in self._groups for own in g.rows[:, g.inverse.is_balance]]
        starts = np.cumsum([0, *map(len, sums)])
        entries = (np.ones(starts[-1]), np.concatenate([none, *sums]), starts)
        self.totals = sparse.csr_array(entries, shape=(len(sums), self._height))
        """Sums the bus balances of each island and snapshot."""

    def flows_at(self, sides: np.ndarray) -> np.ndarray:
        """The flows, given what the other columns leave of each row's right side."""
        parts = [(sides[g.rows] @ g.inverse.factors.T).ravel() for g in self._groups]
        return np.concatenate([np.zeros(0), *parts])

    def of(self, positions: np.ndarray) -> sparse.csr_array:
        """The factors of some flows, by rising position in `flows`, on the matrix's rows."""
        parts = [sparse.csr_array((0, self._height))]
        start = 0
        for group in self._groups:
            own = positions[(positions >= start) & (positions < start + group.flows.size)] - start
            start += group.flows.size
            if len(own):
                snapshot, branch = np.divmod(own, group.flows.shape[1])
                local = group.inverse.rows[branch]
                rows = group.rows[np.repeat(snapshot, np.diff(local.indptr)), local.indices]
                shape = (len(own), self._height)
                parts.append(sparse.csr_array((local.data, rows, local.indptr), shape=shape))
        return parts[-1] if len(parts) <= 2 else sparse.vstack(parts, format="csr")


def _find_islands(matrix: sparse.csr_array, flows: np.ndarray, rows: np.ndarray) -> list[_Islands]:
    if not len(flows) or not len(rows):
        return []
    equations = matrix[rows][:, flows]
    graph = sparse.block_array([[None, equations], [equations.T, None]])
    count, label = connected_components(graph, directed=False)
    row_order, flow_order = (
        np.argsort(part, kind="stable") for part in np.split(label, [len(rows)])
    )
    row_ends = np.cumsum([0, *np.bincount(label[: len(rows)], minlength=count)])
    flow_ends = np.cumsum([0, *np.bincount(label[len(rows) :], minlength=count)])
    equations = equations[row_order][:, flow_order]
    equations.sort_indices()

    alike: dict[str, list[int]] = {}
    squares = {}
    for island in np.flatnonzero(np.diff(row_ends) == np.diff(flow_ends) + 1):
        own_flows = slice(flow_ends[island], flow_ends[island + 1])
        if own_flows.start < own_flows.stop:
            own = equations[row_ends[island] : row_ends[island + 1], own_flows]
            key = fingerprint([own.indptr, own.indices, own.data])
            alike.setdefault(key, []).append(int(island))
            squares[key] = own

    groups = []
    for key, islands in alike.items():
        inverse = _INVERSES.get(key) or _invert(squares[key])
        if inverse is not None:
            _INVERSES[key] = inverse
            height, width = squares[key].shape
            at_flows = flow_order[flow_ends[islands, None] + np.arange(width)]
            at_rows = row_order[row_ends[islands, None] + np.arange(height)]
            groups.append(_Islands(inverse, flows[at_flows], rows[at_rows]))
    return groups


def _invert(equations: sparse.csr_array) -> _Inverse | None:
    """The inverse of one island's rows, whose first is a bus balance that the others imply."""
    try:
        inverse = splu(equations[1:].tocsc()).solve(np.eye(equations.shape[1]))
    except RuntimeError:
        return None
    implied = np.append(1.0, -(equations[:1] @ inverse).ravel())
    is_balance = implied > 0.5
    if not np.abs(implied - is_balance).max() <= _LARGEST_ERROR:
        return None
    factors = np.hstack([np.zeros((len(inverse), 1)), inverse])
    # Any multiple of the total balance may be added. This one makes most far buses' factors zero.
    factors[:, is_balance] -= np.median(factors[:, is_balance], axis=1, keepdims=True)
    trial = np.cos(np.arange(len(inverse)))
    if not np.abs(factors @ (equations @ trial) - trial).max() <= 10 * _LARGEST_ERROR:
        return None
    factors[np.abs(factors) * abs(equations).max(axis=1).toarray() <= _SMALLEST_FACTOR] = 0.0
    return _Inverse(factors, is_balance)
