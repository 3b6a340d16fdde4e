"""How the loss of one circuit moves the flows: line outage distribution factors (LODF)."""

from functools import cached_property
from hashlib import sha256
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.grid.topology import loops

NONE = -1
# A smaller factor is the rounding of a zero.
_SMALLEST_FACTOR = 1e-10


class OutageFactors:
    """The outages of one grid. After outage k, branch l carries flow[l] + factor[l, k] x flow[k].

    A corridor that loses one of its circuits counts the flow that would load all of them as much
    as the rest are loaded, so every branch is held against its whole rating.
    """

    def __init__(self, ends: np.ndarray, impedance: np.ndarray, lost: np.ndarray) -> None:
        """`lost` is the share of each branch that fails at once: 0 if it never does."""
        self._given = (ends, impedance, lost)
        self.fingerprint = sha256(b"".join(part.tobytes() for part in self._given)).hexdigest()
        self._loops = loops(ends)
        in_a_loop = np.bincount(self._loops.indices, minlength=len(ends)) > 0
        self.islanding = np.flatnonzero((lost == 1) & ~in_a_loop)
        """The branches whose loss would cut buses off. They are not among the outages."""
        self.failing = np.setdiff1d(np.flatnonzero(lost), self.islanding)
        """The branch of each outage."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker elsewhere works the factors out itself, once for all its days."""
        return shared, self._given

    @cached_property
    def factors(self) -> np.ndarray:
        """By branch and outage.

        A voltage that is put in series with branch k drives the loop flows
        C' (C X C')^-1 C e[k], where C holds the loops and X the impedances. Losing a share of the
        branch raises its impedance, which has the effect of such a voltage.
        """
        _, impedance, lost = self._given
        failing = self.failing
        own = (failing, np.arange(len(failing)))
        driven = self._loop_flows(impedance)
        kept = 1.0 - lost[failing]
        rise = impedance[failing] * lost[failing]
        whole = kept == 0
        with np.errstate(all="ignore"):
            driven *= -np.where(whole, 1.0 / driven[own], rise / (kept + rise * driven[own]))
            driven[own] = np.where(whole, -1.0, (1.0 + driven[own]) / kept - 1.0)
        if not np.isfinite(driven).all():
            raise _no_reactance()
        driven[np.abs(driven) < _SMALLEST_FACTOR] = 0.0
        return driven

    def _loop_flows(self, impedance: np.ndarray) -> np.ndarray:
        basis = self._loops
        if not basis.shape[0] or not len(self.failing):
            return np.zeros((basis.shape[1], len(self.failing)))
        try:
            around = splu((basis @ sparse.diags_array(impedance) @ basis.T).tocsc())
        except RuntimeError:
            raise _no_reactance() from None
        return np.ascontiguousarray(basis.T @ around.solve(basis[:, self.failing].toarray()))

    def worst(self, flows: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outage that takes each flow farthest beyond its limit, or `NONE`, and that flow.

        All four arrays are by step and branch, and the limits hold in both directions.
        """
        by_branch = (np.ascontiguousarray(values.T, dtype=float) for values in (flows, limits))
        outage, after = _worst(self.factors, self.failing, *by_branch)
        return outage.T, after.T


_KNOWN: WeakValueDictionary[str, OutageFactors] = WeakValueDictionary()
_LOCK = Lock()


def shared(ends: np.ndarray, impedance: np.ndarray, lost: np.ndarray) -> OutageFactors:
    """The outages of a grid. Periods and days with the same grid share one set of factors."""
    new = OutageFactors(ends, impedance, lost)
    with _LOCK:
        return _KNOWN.setdefault(new.fingerprint, new)


def _no_reactance() -> InputError:
    return InputError(
        "security: the grid has a loop without reactance, so the flows after an outage are not "
        "defined. Give each line and transformer its `x`, or a DC line its `r`."
    )


@compiled
def _worst(
    factors: np.ndarray, failing: np.ndarray, flows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An outage is passed over only if its highest flow could not use up the branch's room."""
    branches, steps = flows.shape
    outage = np.full((branches, steps), NONE)
    after = flows.copy()
    highest = np.array([np.abs(flows[branch]).max() for branch in failing])
    for branch in range(branches):
        beaten = limits[branch].copy()
        room = (beaten - np.abs(flows[branch])).min()
        for k in range(len(failing)):
            factor = factors[branch, k]
            if abs(factor) * highest[k] > room:
                room = np.inf
                for step in range(steps):
                    flow = flows[branch, step] + factor * flows[failing[k], step]
                    if abs(flow) > beaten[step]:
                        beaten[step] = abs(flow)
                        outage[branch, step] = k
                        after[branch, step] = flow
                    room = min(room, beaten[step] - abs(flows[branch, step]))
    return outage, after
