"""One part's share of an interior-point iteration: a day, or the master's own rows.

With slacks s = limit + slope @ x - pick @ z and their prices p, the optimality conditions are
linear but for s * p = 0. A Newton step on them is reduced to the links x, where all parts meet.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.solver.barrier_form import Form
from pypsa_largeloads.solver.cholesky import Factor, Ordering, scale_rows

# These keep the Newton system definite when a column is free or rows are dependent.
_COLUMN_FLOOR = 1e-7
_ROW_FLOOR = 1e-11

# A corrector leaves alone any product within this factor of its target.
_CENTRAL = 10.0

# In units of a typical flow: the size of each link at the start, and the least slack.
_FIRST_SIZE = 0.3

Iterate = tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Residuals:
    """A part's terms in the measures of progress."""

    cost: float
    products: float
    pairs: float
    primal: float
    """The most by which a row or limit is missed."""


class Part:
    """The iterate of one part, and the Newton system at it."""

    def __init__(self, form: Form, weight: float) -> None:
        """`weight` is how large this part's products are kept, against those of other parts."""
        self.ordering = Ordering.of(form.matrix, form.step)
        self.form, self._weight = form, weight
        order = self.ordering.order
        self._a, self._t = form.matrix[order], form.coupling[order]
        self._side = form.side[order]
        self._at, self._pick_t = self._a.T.tocsr(), form.pick.T.tocsr()
        self._slope_t, self._touch = form.slope.T.tocsr(), abs(self._pick_t)

    def start(self, product: float) -> None:
        """Begin with a little of each link, midway between limits, with s * p near `product`."""
        form = self.form
        x = np.full(form.slope.shape[1], _FIRST_SIZE)
        room = form.limit + form.slope @ x
        limits = self._touch.sum(axis=1)
        aim = np.where(limits @ self._touch > 1, room, room - 1.0)
        z = self._pick_t @ aim / np.maximum(limits, 1)
        # A limit far beyond any real flow, such as the largest order, is no guide.
        z = np.clip(z, -1.0, 1.0) if form.step is None else np.clip(z, -30.0, 30.0)
        s = np.maximum(room - form.pick @ z, _FIRST_SIZE)
        # A column's cost presses on one of its limits from the outset.
        p = self._weight * product / s + np.maximum(-(form.pick @ form.cost), 0.0)
        self.restore((x, z, s, np.zeros(len(self._side)), p))

    def inherit(self, wider: "Part") -> None:
        """Carry on from the iterate of a part that had more links."""
        form, old = self.form, wider.form

        def carried(values: np.ndarray, old_ids: np.ndarray, ids: np.ndarray) -> np.ndarray:
            return pd.Series(values, old_ids).reindex(ids).to_numpy()

        old_x, old_z, old_s, _, old_p = wider.iterate()
        x = carried(old_x, old.link_ids, form.link_ids)
        z = carried(old_z, old.column_ids, form.column_ids)
        s = carried(old_s, old.limit_ids, form.limit_ids)
        p = carried(old_p, old.limit_ids, form.limit_ids)
        # A row that has become a bound is a new limit.
        s = np.where(np.isnan(s), np.maximum(form.limit + form.slope @ x - form.pick @ z, 1e-3), s)
        p = np.where(np.isnan(p), np.mean(old_s * old_p) / s, p)
        y = wider.row_duals(old.rows.max(initial=0) + 1)[form.rows] / form.row_scale
        self.restore((x, z, s, y[self.ordering.order], p))

    def iterate(self) -> Iterate:
        """The links, columns, slacks, row duals and limit prices."""
        return self._x, self._z, self._s, self._y, self._p

    def restore(self, iterate: Iterate) -> None:
        """Go back to what `iterate` gave."""
        self._x, self._z, self._s, self._y, self._p = iterate

    def advance(self, primal: float, dual: float) -> Residuals:
        """Step along the direction that was kept, and measure the new iterate."""
        form = self.form
        if primal or dual:
            self.restore(_moved(self.iterate(), self._kept, primal, dual))
        x, z, y, p = self._x, self._z, self._y, self._p
        self._row_gap = self._side - self._a @ z - self._t @ x
        self._limit_gap = form.limit + form.slope @ x - form.pick @ z - self._s
        self._cost_gap = form.cost - self._at @ y + self._pick_t @ p
        self._gradient = form.link_cost - y @ self._t - self._slope_t @ p
        return Residuals(
            cost=form.cost @ z + form.link_cost @ x + form.constant,
            products=float(self._s @ p),
            pairs=self._weight * len(p),
            primal=max(np.abs(g).max(initial=0.0) for g in (self._row_gap, self._limit_gap)),
        )

    def factor(self) -> np.ndarray | sparse.csr_array:
        """Factor the Newton system, and return the lower triangle of its matrix in the links."""
        form = self.form
        self.__dict__.pop("_factor", None)  # Free the old factor before making the new one.
        self._ratio = ratio = self._p / self._s
        self._stiffness = self._touch @ ratio + _COLUMN_FLOOR
        give = 1.0 / self._stiffness
        self._follow = scale_rows(self._pick_t @ scale_rows(form.slope, ratio), give)
        self._g = self._t + self._a @ self._follow
        normal = self._a @ scale_rows(self._at, give)
        normal += _ROW_FLOOR * sparse.eye_array(normal.shape[0], format="csr")
        self._factor = Factor(self.ordering, normal, self._g)
        # Written as a sum of squares, because the plain difference cancels to noise.
        moved = form.slope - form.pick @ self._follow
        direct = moved.T.tocsr() @ scale_rows(moved, ratio)
        direct += _COLUMN_FLOOR * (self._follow.T.tocsr() @ self._follow)
        reduced = self._factor.reduced + direct
        del self._factor.reduced
        return reduced

    def aim(self, kind: str, product: float, primal: float, dual: float) -> np.ndarray:
        """Set the change wanted in each s * p, and return the right side in the links.

        "predict" starts a direction that closes every gap and aims the products at `product`.
        The others add to it: "correct" allows for its curvature and aims `product` higher, and
        "centre" mends the products that steps of `primal` and `dual` would leave outlying.
        """
        s, p, target = self._s, self._p, product * self._weight
        self._fresh = fresh = float(kind == "predict")
        if fresh:
            self._kept = tuple(np.zeros_like(values) for values in self.iterate())
        _, _, ds, _, dp = self._kept
        if fresh:
            change = target - s * p
        elif kind == "correct":
            change = target - ds * dp
        else:
            reached = (s + primal * ds) * (p + dual * dp)
            mend = np.clip(reached, target / _CENTRAL, target * _CENTRAL) - reached
            change = np.maximum(mend, -target * _CENTRAL)
        self._push = change / s - fresh * self._ratio * self._limit_gap
        force = -(fresh * self._cost_gap + self._pick_t @ self._push)
        self._drift = force / self._stiffness
        self._left = fresh * self._row_gap - self._a @ self._drift
        through_rows = self._factor.solve(self._left) @ self._g
        direct = self._slope_t @ self._push + force @ self._follow
        return direct + through_rows - fresh * self._gradient

    def direct(self, dx: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Complete the addition, given its links.

        Returns the longest primal and dual step along the direction with each share of it added.
        """
        form = self.form
        dy = self._factor.solve(self._left - self._g @ dx)
        dz = self._drift + self._follow @ dx + self._at @ dy / self._stiffness
        opened = form.slope @ dx - form.pick @ dz
        ds, dp = self._fresh * self._limit_gap + opened, self._push - self._ratio * opened
        self._tried = (dx, dz, ds, dy, dp)
        return np.array(
            [
                _longest(self._kept[2] / self._s, ds / self._s, shares),
                _longest(self._kept[4] / self._p, dp / self._p, shares),
            ]
        )

    def keep(self, share: float) -> None:
        """Add a share of the last addition to the direction."""
        self._kept = _moved(self._kept, self._tried, share, share)

    def products_after(self, primal: float, dual: float) -> float:
        """The sum of s * p after these steps along the direction."""
        _, _, ds, _, dp = self._kept
        return float((self._s + primal * ds) @ (self._p + dual * dp))

    def row_duals(self, count: int) -> np.ndarray:
        """The duals of the source's `count` rows."""
        duals, order = np.zeros(count), self.ordering.order
        duals[self.form.rows[order]] = self._y * self.form.row_scale[order]
        return duals

    def run(self, *calls: tuple[str, tuple[Any, ...]]) -> Any:
        """Call methods in turn and return the last result, so that one message carries several."""
        return [getattr(self, name)(*arguments) for name, arguments in calls][-1]


def _moved(start: Iterate, change: Iterate, primal: float, dual: float) -> Iterate:
    moves = zip(start, change, [primal] * 3 + [dual] * 2, strict=True)
    return tuple(value + length * step for value, step, length in moves)


def _longest(kept: np.ndarray, added: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each share, the longest step that keeps 1 + step x (kept + share x added) positive."""
    # Only what would block a full step at one end of the shares can block anywhere between.
    near = np.minimum(kept, kept + added) < -0.9
    rates = kept[near] + shares[:, None] * added[near]
    return -1.0 / rates.min(axis=1, initial=-0.9)
