"""Write a day, or the master's own rows, in the form that the interior-point method wants."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pypsa_largeloads.compiled import scale_rows
from pypsa_largeloads.solver.benders.first_stage import Planning
from pypsa_largeloads.solver.days.block import Block
from pypsa_largeloads.solver.lp import Lp


@dataclass(frozen=True)
class Form:
    """min cost @ z, with matrix @ z + coupling @ x = side and pick @ z <= limit + slope @ x.

    x are the links that can move. Each row of `pick` has one entry of 1 or -1, or none.
    """

    matrix: sparse.csr_array
    coupling: sparse.csr_array
    side: np.ndarray
    cost: np.ndarray
    link_cost: np.ndarray
    constant: float
    pick: sparse.csr_array
    limit: np.ndarray
    slope: sparse.csr_array
    step: np.ndarray | None
    rows: np.ndarray
    """The row of the source that each row stands for."""
    row_scale: np.ndarray
    link_ids: np.ndarray
    column_ids: np.ndarray
    limit_ids: np.ndarray
    """Ids that stay the same when fewer links move. A slack's are negative."""


@dataclass(frozen=True)
class Columns:
    """How to get a block's columns back from a form's: most are kept, the tied follow x."""

    kept: np.ndarray
    tied: np.ndarray
    value: np.ndarray
    follows: sparse.csr_array

    def restore(self, z: np.ndarray, x: np.ndarray) -> np.ndarray:
        """All the block's columns."""
        result = np.empty(len(self.kept) + len(self.tied))
        result[self.kept] = z[: len(self.kept)]
        result[self.tied] = self.value + self.follows @ x
        return result


def of_block(
    block: Block, given: np.ndarray, moves: np.ndarray, unit: float, weight: float
) -> tuple[Form, Columns]:
    """The form of a block whose links are `given`, but for those that `moves` marks."""
    limits = (block.upper, block.lower)
    constants = [(side.constant + side.slope @ given) / unit for side in limits]
    slopes = [side.slope[:, moves] for side in limits]
    # A column whose two limits are the same, such as must-run output, is not a variable.
    count = len(block.cost)
    tied_by = np.full(count, -1)
    for up in block.upper.of_column.T:
        for low in block.lower.of_column.T:
            apart = abs(slopes[0][up] + slopes[1][low]).sum(axis=1)
            tied = apart + np.abs(constants[0][up] + constants[1][low]) < 1e-9
            tied_by[tied] = up[tied]
    tied = np.flatnonzero(tied_by >= 0)
    kept = np.flatnonzero(tied_by < 0)
    value = constants[0][tied_by[tied]]
    follows = slopes[0][tied_by[tied]]
    used = (block.coupling @ given) / unit + block.matrix[:, tied] @ value

    picks = []
    keeps = []
    for sign, side, constant in zip((1.0, -1.0), limits, constants, strict=True):
        column = np.zeros(len(constant), dtype=int)
        column[side.of_column] = np.arange(count)[:, None]
        keeps.append(np.isfinite(constant) & (tied_by[column] < 0))
        picks.append(sign * sparse.eye_array(count, format="csr")[column[keeps[-1]]][:, kept])
    form = _with_slacks(
        matrix=block.matrix[:, kept],
        coupling=block.coupling[:, moves] + block.matrix[:, tied] @ follows,
        low=block.row_low / unit - used,
        high=block.row_high / unit - used,
        cost=weight * block.cost[kept],
        link_cost=weight * block.cost[tied] @ follows,
        constant=weight * block.cost[tied] @ value,
        pick=sparse.vstack(picks, format="csr"),
        limit=np.concatenate([c[keep] for c, keep in zip(constants, keeps, strict=True)]),
        slope=sparse.vstack([s[keep] for s, keep in zip(slopes, keeps, strict=True)], format="csr"),
        step=block.step[kept],
        row_ids=np.arange(len(block.row_low)),
        link_ids=np.flatnonzero(moves),
        column_ids=kept,
        limit_ids=np.flatnonzero(np.concatenate(keeps)),
    )
    return form, Columns(kept, tied, value, follows)


def of_master(planning: Planning) -> Form:
    """The form of the master's rows and bounds."""
    return of_lp(planning.lp, planning.position[planning.joining], planning.rows, planning.free)


def of_lp(lp: Lp, linking: np.ndarray, row_ids: np.ndarray, column_ids: np.ndarray) -> Form:
    """The form of a program with no fixed column, of whose columns some may be `linking`."""
    own = np.setdiff1d(np.arange(len(lp.cost)), linking)
    eye = sparse.eye_array(len(lp.cost), format="csr")
    limit = np.concatenate([lp.high, -lp.low])
    bounds = sparse.vstack([eye, -eye], format="csr")[np.isfinite(limit)]
    return _with_slacks(
        matrix=lp.matrix[:, own],
        coupling=lp.matrix[:, linking],
        low=lp.row_low,
        high=lp.row_high,
        cost=lp.cost[own],
        link_cost=lp.cost[linking],
        constant=0.0,
        pick=bounds[:, own],
        limit=limit[np.isfinite(limit)],
        slope=-bounds[:, linking],
        step=None,
        row_ids=row_ids,
        link_ids=column_ids[linking],
        column_ids=column_ids[own],
        limit_ids=np.append(2 * column_ids, 2 * column_ids + 1)[np.isfinite(limit)],
    )


def _with_slacks(
    *,
    matrix: sparse.csr_array,
    coupling: sparse.csr_array,
    low: np.ndarray,
    high: np.ndarray,
    cost: np.ndarray,
    link_cost: np.ndarray,
    constant: float,
    pick: sparse.csr_array,
    limit: np.ndarray,
    slope: sparse.csr_array,
    step: np.ndarray | None,
    row_ids: np.ndarray,
    link_ids: np.ndarray,
    column_ids: np.ndarray,
    limit_ids: np.ndarray,
) -> Form:
    """Drop empty rows, scale the others, and give each one-sided row a slack column."""
    both = abs(sparse.hstack([matrix, coupling], format="csr"))
    rows = np.flatnonzero(both.sum(axis=1) > 0)
    scale = 1.0 / both[rows].max(axis=1).toarray()
    matrix = scale_rows(matrix[rows], scale)
    coupling = scale_rows(coupling[rows], scale)
    low = low[rows] * scale
    high = high[rows] * scale
    unequal = np.flatnonzero(low != high)
    count = len(unequal)
    sign = np.where(np.isfinite(high[unequal]), 1.0, -1.0)
    slack = sparse.csr_array((sign, (unequal, np.arange(count))), shape=(len(rows), count))
    if step is not None:
        entries = matrix.tocoo()
        last = np.zeros(len(rows), dtype=int)
        np.maximum.at(last, entries.row, step[entries.col])
        step = np.append(step, last[unequal])
    return Form(
        matrix=sparse.hstack([matrix, slack], format="csr"),
        coupling=coupling,
        side=np.where(np.isfinite(high), high, low),
        cost=np.append(cost, np.zeros(count)),
        link_cost=link_cost,
        constant=float(constant),
        pick=sparse.block_diag([pick, -sparse.eye_array(count)], format="csr"),
        limit=np.append(limit, np.zeros(count)),
        slope=sparse.vstack([slope, sparse.csr_array((count, slope.shape[1]))], format="csr"),
        step=step,
        rows=row_ids[rows],
        row_scale=scale,
        link_ids=link_ids,
        column_ids=np.append(column_ids, -1 - row_ids[rows][unequal]),
        limit_ids=np.append(limit_ids, -1 - row_ids[rows][unequal]),
    )
