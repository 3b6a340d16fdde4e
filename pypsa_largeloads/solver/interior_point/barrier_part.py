"""One part's share of an interior-point iteration: a day, or the master's own rows.

With slacks s = limit + slope @ x - pick @ z and their prices p, the optimality conditions are
linear but for s * p = 0. A Newton step on them is reduced to the links x, where all parts meet.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_largeloads.compiled import entries_of, rows_of, scale_rows
from pypsa_largeloads.solver.interior_point import newton, step_length
from pypsa_largeloads.solver.interior_point.barrier_form import Form
from pypsa_largeloads.solver.interior_point.cholesky import Factor
from pypsa_largeloads.solver.interior_point.ordering import Ordering
from pypsa_largeloads.solver.sharing import shared

# These keep the Newton system definite when a column is free or rows are dependent.
_COLUMN_FLOOR = 1e-7
ROW_FLOOR = 1e-11

# In units of a typical flow: the size of each link at the start, and the least slack.
_FIRST_SIZE = 0.3

# The Newton system is made at slacks and prices that have grown by this share of what the last
# step had still to go. So it feels a limit that is about to bind before that cuts the step short.
_FORESIGHT = 0.8

# A slack or price that a step took past zero is put back at this share of what it was.
_PUT_BACK = 0.2

Iterate = tuple[np.ndarray, ...]
Call = tuple[Callable[..., Any], tuple[Any, ...]]
"""A method of `Part`, and its arguments."""


@dataclass(frozen=True)
class Residuals:
    """A part's terms in the measures of progress."""

    cost: float
    products: float
    limits: int
    pairs: float
    """The number of limits, times the part's weight."""
    primal: float
    """The most by which a row or limit is violated."""
    priced: float
    """What all that is violated costs at its prices."""
    strain: float
    """How far the last direction was from linear, mostly at its worst limits."""


class Part:
    """The iterate of one part, and the Newton system at it."""

    def __init__(self, form: Form, weight: float, row_floor: float = ROW_FLOOR) -> None:
        """`weight` is how large this part's products are kept, against those of other parts."""
        self._row_floor = row_floor
        self.form = form = shared(form)
        self._weight = weight
        self._pick_t = shared(form.pick.T.tocsr())
        self._touch = shared(abs(self._pick_t))
        felt = abs(form.coupling) + abs(form.matrix) @ (self._touch @ abs(form.slope))
        self.ordering = shared(Ordering.of(form.matrix, felt, form.step))
        order = self.ordering.order
        self._a = shared(form.matrix[order])
        self._t = form.coupling[order]
        self._side = form.side[order]
        self._at = shared(self._a.T.tocsr())
        self._factor = Factor(self.ordering, form.slope.shape[1])
        self._fixed = shared((entries_of(self._at), entries_of(form.pick), entries_of(form.slope)))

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
        form = self.form
        old = wider.form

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

    def save(self) -> Iterate:
        """The iterate, then the slacks and prices at which the next Newton system is made."""
        return *self.iterate(), *self._ahead

    def restore(self, iterate: Iterate) -> None:
        """Go back to what `save` or `iterate` gave."""
        self._x, self._z, self._s, self._y, self._p, *ahead = iterate
        self._ahead = (ahead[0], ahead[1]) if ahead else (self._s, self._p)

    def advance(self, primal: float, dual: float, least: float = 0.0) -> Residuals:
        """Step along the direction that was kept, and measure the new iterate.

        A slack or price that keeps less than the share `least` of its value has crossed zero.
        """
        form = self.form
        strain = 0.0
        if primal or dual:
            (_, _, ds, _, dp) = self._kept
            before = (self._s, self._p)
            bend = np.square(ds * dp / (self._s * self._p))
            strain = float(bend @ bend / max(len(bend), 1)) ** 0.125
            moves = zip(self.iterate(), self._kept, [primal] * 3 + [dual] * 2, strict=True)
            self.restore(tuple(value + length * step for value, step, length in moves))
            self._ahead = (
                self._s + _FORESIGHT * (1.0 - primal) * np.maximum(ds, 0.0),
                self._p + _FORESIGHT * (1.0 - dual) * np.maximum(dp, 0.0),
            )
            self._put_back(*before, least, 1.0 - min(primal, dual) / 2)
        x = self._x
        z = self._z
        y = self._y
        p = self._p
        self._row_gap = self._side - self._a @ z - self._t @ x
        self._limit_gap = form.limit + form.slope @ x - form.pick @ z - self._s
        self._cost_gap = form.cost - self._at @ y + self._pick_t @ p
        self._gradient = form.link_cost - y @ self._t - p @ form.slope
        return Residuals(
            cost=form.cost @ z + form.link_cost @ x + form.constant,
            products=float(self._s @ p),
            limits=len(p),
            pairs=self._weight * len(p),
            primal=max(np.abs(g).max(initial=0.0) for g in (self._row_gap, self._limit_gap)),
            priced=np.abs(self._row_gap) @ np.abs(y) + np.abs(self._limit_gap) @ p,
            strain=strain,
        )

    def _put_back(self, old_s: np.ndarray, old_p: np.ndarray, least: float, shrink: float) -> None:
        """Make what crossed zero positive again. That leaves gaps for the next steps to close."""
        s = self._s
        p = self._p
        (ahead_s, ahead_p) = self._ahead
        tight = np.flatnonzero(s < least * old_s)
        loose = np.flatnonzero(p < least * old_p)
        s[tight] = ahead_s[tight] = _PUT_BACK * old_s[tight]
        p[loose] = ahead_p[loose] = _PUT_BACK * old_p[loose]
        # The next Newton system must feel these limits as binding, and those as free.
        product = shrink * (old_s @ old_p) / max(len(s), 1)
        ahead_p[tight] = np.maximum(ahead_p[tight], product / s[tight])
        ahead_s[loose] = np.maximum(ahead_s[loose], product / p[loose])

    def factor(self, reduced: np.ndarray | None = None) -> np.ndarray:
        """Factor the Newton system. Its matrix in the links is added to `reduced`, or is new.

        Only the upper triangle counts.
        """
        form = self.form
        reduced = np.zeros((len(self._x),) * 2) if reduced is None else reduced
        self._made_at = self._ahead
        ratio = self._made_at[1] / self._made_at[0]
        give = 1.0 / (self._touch @ ratio + _COLUMN_FLOOR)
        follow = scale_rows(self._pick_t @ scale_rows(form.slope, ratio), give)
        g = self._t + self._a @ follow
        normal = self._a @ scale_rows(self._at, give)
        normal += self._row_floor * sparse.eye_array(normal.shape[0], format="csr")
        both = sparse.hstack([normal, g], format="csr")
        self._factor.renew(both, 1e-15 * normal.diagonal(), reduced)
        # Written as a sum of squares, because the plain difference cancels to noise.
        newton.add_squares(reduced, rows_of(form.slope - form.pick @ follow), ratio)
        newton.add_squares(reduced, rows_of(follow), np.full(len(give), _COLUMN_FLOOR))
        factor = (self._factor.rows, self._factor.tiles)
        self._system = (*self._fixed, entries_of(follow), entries_of(g), give, *factor)
        return reduced

    def aim(
        self, kind: step_length.Direction, product: float, primal: float, dual: float
    ) -> np.ndarray:
        """Set the change wanted in each s * p, and return the right side in the links.

        "predict" starts a direction that closes every gap and aims the products at `product`.
        Two kinds add to it: "correct" allows for its curvature and aims `product` higher, and
        "centre" corrects the products that steps of `primal` and `dual` would leave outlying.
        "meet" starts a direction that only closes the gaps in the rows and limits.
        """
        s = self._s
        p = self._p
        target = product * self._weight
        self._fresh = kind in ("predict", "meet")
        if self._fresh:
            self._kept = tuple(np.zeros_like(values) for values in self.iterate())
            whole = float(kind == "predict")
            change = whole * (target - s * p) - self._made_at[1] * self._limit_gap
            force = -whole * self._cost_gap
            right = -whole * self._gradient
            left = self._row_gap.copy()
        else:
            _, _, ds, _, dp = self._kept
            if kind == "correct":
                change = target - ds * dp
            else:
                change = newton.centring(s, p, ds, dp, primal, dual, target)
            force, left, right = (np.zeros(len(v)) for v in (self._z, self._y, self._x))
        self._aimed = change / self._made_at[0], force, left
        newton.reduce(self._system, *self._aimed, right)
        return right

    def direct(self, dx: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Complete the addition, given its links.

        Returns the tally of the limits that the direction meets, with each share of it added.
        """
        s = self._s
        p = self._p
        (dp, dz, dy) = self._aimed
        ds = newton.expand(self._system, *self._made_at, dx, dp, dz, dy)
        if self._fresh:
            ds += self._limit_gap
        self._tried = (dx, dz, ds, dy, dp)
        return step_length.tally((s, p), (self._kept[2], self._kept[4]), (ds, dp), shares)

    def keep(self, primal: float, dual: float) -> None:
        """Add these shares of the last addition to the direction."""
        newton.add_shares(self._kept, self._tried, (primal, primal, primal, dual, dual))

    def shift(self, length: float) -> None:
        """Take a primal step along the direction, and keep what the last full step foresaw."""
        dx, dz, ds = (length * step for step in self._kept[:3])
        self._x, self._z, self._s = self._x + dx, self._z + dz, self._s + ds

    def products_after(self, primal: float, dual: float) -> float:
        """The sum of s * p after these steps along the direction."""
        _, _, ds, _, dp = self._kept
        return float((self._s + primal * ds) @ (self._p + dual * dp))

    def row_duals(self, count: int) -> np.ndarray:
        """The duals of the source's `count` rows."""
        duals = np.zeros(count)
        order = self.ordering.order
        duals[self.form.rows[order]] = self._y * self.form.row_scale[order]
        return duals

    def run(self, *calls: Call) -> Any:
        """Call methods in turn and return the last result, so that one message carries several."""
        return [method(self, *arguments) for method, arguments in calls][-1]
