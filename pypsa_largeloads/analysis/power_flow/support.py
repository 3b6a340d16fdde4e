"""The least reactive support with which a case solves within its voltage limits.

    minimise    the sum over the buses of capacitors[bus] + reactors[bus]
    subject to  the AC power flow, the units' reactive limits, and the buses' voltage limits

Set points may move, and shunts that stand may be switched off, at no cost. It is solved by
successive linear programming in a shrinking trust region, so the least is a local one. The first
point has support at every bus, which solves wherever the angles allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from highspy import HighsBasis, HighsBasisStatus
from scipy import sparse

from pypsa_largeloads.analysis.power_flow.island import SLACK_PU, Controls, Island
from pypsa_largeloads.io.networks.grid_files.operating_point import BASE_MVA
from pypsa_largeloads.solver.lp import OPTIMAL, Lp

_MOST_STEPS = 14
# In per unit: the widest first step of a voltage, and how far inside its limits it aims.
_FIRST_RADIUS = 0.1
_INSIDE = 2e-4
_SHRINK = 0.6
# Moving a voltage by 1 per unit counts as this much support, so that none moves for nothing.
_MOVE_PU = 0.01
# The search ends once a step promises less than this share of the support, or than this much.
_GAIN = 0.005
SMALLEST_MVAR = 0.05
_UNLIMITED_MVAR = 1e6


@dataclass
class Support:
    """The new shunts at each bus, in MVAr at 1 per unit. They can be switched to any part."""

    capacitors: np.ndarray
    reactors: np.ndarray

    def range_mvar(self, standing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that a bus's shunts can give, with those that stand."""
        return standing.clip(max=0.0) - self.reactors, standing.clip(min=0.0) + self.capacitors

    def lacking_mvar(self, standing: np.ndarray, shunt_mvar: np.ndarray) -> np.ndarray:
        """The part of a setting that is out of that range."""
        return shunt_mvar - shunt_mvar.clip(*self.range_mvar(standing))

    def extend(self, standing: np.ndarray, shunt_mvar: np.ndarray) -> None:
        """Add what a setting lacks."""
        lacking = self.lacking_mvar(standing, shunt_mvar)
        self.capacitors = self.capacitors + lacking.clip(min=0.0)
        self.reactors = self.reactors - lacking.clip(max=0.0)

    def regulating(self, island: Island, controls: Controls) -> Controls:
        """The controls, in which a bus with new shunts switches them to hold its voltage."""
        low, high = self.range_mvar(island.controls.shunt_mvar)
        per_mvar = (self.capacitors + self.reactors > SMALLEST_MVAR) * controls.v_pu**2
        return replace(
            controls,
            min_mvar=controls.min_mvar + per_mvar * (low - controls.shunt_mvar).clip(max=0.0),
            max_mvar=controls.max_mvar + per_mvar * (high - controls.shunt_mvar).clip(min=0.0),
        )


def is_within(v: np.ndarray | None, limits_pu: np.ndarray) -> bool:
    """Whether a case has solved, with every voltage within its limits."""
    if v is None:
        return False
    return bool(((abs(v) >= limits_pu[0] - SLACK_PU) & (abs(v) <= limits_pu[1] + SLACK_PU)).all())


def holding(island: Island, v: np.ndarray, lost: Sequence[int] = ()) -> Controls:
    """The controls whose solution is `v`. The shunts switch only where the units do not suffice."""
    own = island.controls
    mvar = island.supplied_mva(v, lost).imag - own.shunt_mvar * abs(v) ** 2
    beyond = mvar - mvar.clip(own.min_mvar, own.max_mvar)
    beyond[abs(beyond) < 0.2 * SMALLEST_MVAR] = 0.0
    return replace(own, v_pu=abs(v), shunt_mvar=own.shunt_mvar + beyond / abs(v) ** 2)


def least_support(
    island: Island,
    support: Support,
    limits_pu: np.ndarray,
    near: np.ndarray | None = None,
    lost: Sequence[int] = (),
) -> np.ndarray | None:
    """The voltages that need the least beyond `support`. None if no support solves the case."""
    own = island.controls
    aims = limits_pu + np.array([[_INSIDE], [-_INSIDE]])
    everywhere = np.ones(island.size, dtype=bool)

    def solve(v_pu: np.ndarray, held: np.ndarray, start: np.ndarray | None) -> np.ndarray | None:
        unlimited = _UNLIMITED_MVAR * held
        controls = Controls(
            v_pu, own.min_mvar - unlimited, own.max_mvar + unlimited, own.shunt_mvar
        )
        return island.solve(controls, start, lost)

    def cost_mvar(v: np.ndarray) -> float:
        wanted = holding(island, v, lost).shunt_mvar
        return float(abs(support.lacking_mvar(own.shunt_mvar, wanted)).sum())

    v = solve((own.v_pu if near is None else abs(near)).clip(*aims), everywhere, near)
    if v is None and (v := solve(aims[1], everywhere, None)) is None:
        return None
    best, least_mvar = v, cost_mvar(v)
    program = _Linearised(island, support, lost)
    radius = _FIRST_RADIUS
    for _ in range(_MOST_STEPS):
        if (step := program.step(v, aims, radius)) is None:
            break
        aim, held, promised_mvar = step
        if v is best and least_mvar - promised_mvar < _GAIN * least_mvar + SMALLEST_MVAR:
            break
        moved = solve(abs(aim), held, aim)
        moved = solve(abs(aim), everywhere, aim) if moved is None else moved
        radius = _SHRINK * min(radius, 2 * abs(abs(aim) - abs(v)).max() + _INSIDE)
        v = v if moved is None else moved
        if is_within(v, limits_pu) and (mvar := cost_mvar(v)) < least_mvar:
            best, least_mvar = v, mvar
        if least_mvar < SMALLEST_MVAR:
            break
    return best


class _Linearised:
    """The linear program of one step. Each starts from the basis of the last."""

    def __init__(self, island: Island, support: Support, lost: Sequence[int]) -> None:
        self._island = island
        self._lost = lost
        self._y = island.admittance(lost)
        self._range_mvar = support.range_mvar(island.controls.shunt_mvar)
        self._basis = None

    def step(
        self, v: np.ndarray, limits_pu: np.ndarray, radius: float
    ) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The next voltages, the buses whose shunts must move for them, and the MVAr to add.

        The columns are the changes of angle, of voltage upward and downward, the capacitors, the
        reactors, and the slack. The rows are each bus's real and reactive power.
        """
        island = self._island
        own = island.controls
        size = island.size
        by_angle, by_size = _jacobian(self._y, v)
        eye, share = sparse.eye_array(size), sparse.csr_array(island.share[:, None])
        blocks = [
            [by_angle.real, by_size.real, -by_size.real, None, None, -share],
            [by_angle.imag, by_size.imag, -by_size.imag, -eye, eye, None],
        ]
        now_mvar = island.supplied_mva(v, self._lost).imag
        least, most = [
            np.append(np.zeros(size), (units + shunts * abs(v) ** 2 - now_mvar) / BASE_MVA)
            for units, shunts in zip((own.min_mvar, own.max_mvar), self._range_mvar, strict=True)
        ]
        down, up = limits_pu - abs(v)
        turn = np.full(size, np.inf)
        turn[island.reference(own)] = 0.0
        low = [-turn, down.clip(min=0.0), (-up).clip(min=0.0), np.zeros(2 * size), [-np.inf]]
        high = [turn, np.maximum(up.clip(0.0, radius), low[1])]
        high += [np.maximum((-down).clip(0.0, radius), low[2]), np.full(2 * size + 1, np.inf)]
        cost = np.append(np.repeat([0.0, _MOVE_PU, _MOVE_PU, 1.0, 1.0], size), 0.0)
        matrix = sparse.block_array(blocks, format="csr")
        highs = Lp(matrix, least, most, cost, np.concatenate(low), np.concatenate(high)).to_highs()
        highs.setBasis(self._basis or _first_basis(size, island.reference(own)))
        highs.run()
        if highs.getModelStatus() != OPTIMAL:
            return None
        self._basis = highs.getBasis()
        angle, rise, fall, more, less = np.reshape(highs.getSolution().col_value[:-1], (5, size))
        change = rise - fall
        mvar = now_mvar + BASE_MVA * (by_angle.imag @ angle + by_size.imag @ change)
        mvar -= own.shunt_mvar * abs(v) ** 2
        held = np.maximum(mvar - own.max_mvar, own.min_mvar - mvar) > SMALLEST_MVAR
        aim = (abs(v) + change) * np.exp(1j * (np.angle(v) + angle))
        return aim, held, float(BASE_MVA * ((more + less) / abs(aim) ** 2).sum())


def _first_basis(size: int, reference: int) -> HighsBasis:
    """The angles and the slack balance the MW, and each bus gives the MVAr that it takes."""
    status = HighsBasisStatus
    basis = HighsBasis()
    columns = [status.kBasic] * size + [status.kLower] * (4 * size) + [status.kBasic]
    columns[reference] = status.kLower
    basis.col_status = columns
    basis.row_status = [status.kLower] * size + [status.kBasic] * size
    basis.valid = True
    return basis


def _jacobian(y: sparse.csr_array, v: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The derivatives of S = V conj(Y V) by the voltages' angles and by their sizes."""
    diagonal = sparse.diags_array
    power = diagonal(v * (y @ v).conj())
    mutual = diagonal(v) @ y.conj() @ diagonal(v.conj())
    return 1j * (power - mutual).tocsr(), ((power + mutual) @ diagonal(1 / abs(v))).tocsr()
