"""How an outage moves the flows: line outage distribution factors (LODF)."""

from functools import cached_property
from hashlib import sha256
from itertools import pairwise
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.grid.topology import islands, loops, spanning

NONE = -1
# A smaller factor is the rounding of a zero.
_SMALLEST_FACTOR = 1e-10


class OutageFactors:
    """The outages of one grid, each of which opens one circuit or a group of branches.

    Afterwards, branch l carries flow[l] + the sum of factor[l, k] x flow[k] over the opened k.
    A corridor that loses one of its circuits counts the flow that would load all of them as much
    as the rest are loaded, so every branch is held against its whole rating.
    """

    def __init__(
        self,
        ends: np.ndarray,
        impedance: np.ndarray,
        lost: np.ndarray,
        group: np.ndarray | None = None,
        injects: np.ndarray | None = None,
    ) -> None:
        """`lost` is the share of each branch that fails at once: 0 if it never does.

        Branches with the same `group`, other than `NONE`, are lost whole and together. Such an
        outage may cut off buses that neither take nor give power, as `injects` says by bus.
        """
        if group is None or injects is None or (group == NONE).all():
            group, injects = np.arange(0), np.zeros(0, dtype=bool)
        self._given = (ends, impedance, lost, group, injects)
        self.fingerprint = sha256(b"".join(part.tobytes() for part in self._given)).hexdigest()
        self._loops = loops(ends, impedance)
        in_a_loop = np.bincount(self._loops.indices, minlength=len(ends)) > 0
        alone = np.setdiff1d(np.flatnonzero(lost), np.flatnonzero(group != NONE))
        is_bridge = (lost[alone] == 1) & ~in_a_loop[alone]
        self.islanding = list(alone[is_bridge, None])
        """The branches of each outage that would cut buses off. These outages are left out."""
        opened = list(alone[~is_bridge, None])
        for number in np.unique(group[group != NONE]):
            members = np.flatnonzero(group == number)
            island = islands(np.delete(ends, members, axis=0), len(injects))
            if len(set(island[injects])) > len(set(islands(ends, len(injects))[injects])):
                self.islanding.append(members)
            # A branch that is left as the only way to a bus without injection carries nothing.
            elif not (stays := spanning(island[ends[members]])).all():
                opened.append(members[~stays])
        self._opened = np.concatenate([np.arange(0), *opened])
        self._starts = np.cumsum([0, *map(len, opened)])
        self.failing = self._opened[self._starts[:-1]]
        """The first branch that each outage opens."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker elsewhere works the factors out itself, once for all its days."""
        return shared, self._given

    @cached_property
    def factors(self) -> np.ndarray:
        """By branch and opened branch, the latter in the order of their outages.

        A voltage that is put in series with branch k drives the loop flows
        C' (C X C')^-1 C e[k], where C holds the loops and X the impedances. Losing a share of the
        branch raises its impedance, which has the effect of such a voltage. Opening several
        branches has that of the voltages that together cancel their flows.
        """
        _, impedance, lost, *_ = self._given
        driven = self._loop_flows(impedance)
        for start, end in pairwise(self._starts):
            opened = self._opened[start:end]
            columns = driven[:, start:end]
            kept = 1.0 - lost[opened[0]]
            try:
                if kept:
                    rise = impedance[opened] * lost[opened]
                    columns[:] = columns @ np.linalg.inv(-kept - rise * columns[opened]) * rise
                    columns[opened] = (1.0 + columns[opened]) / kept - 1.0
                else:
                    columns[:] = columns @ np.linalg.inv(-columns[opened])
                    columns[opened] = -np.eye(len(opened))
            except np.linalg.LinAlgError:
                raise _no_reactance() from None
        if not np.isfinite(driven).all():
            raise _no_reactance()
        driven[np.abs(driven) < _SMALLEST_FACTOR] = 0.0
        return driven

    def _loop_flows(self, impedance: np.ndarray) -> np.ndarray:
        basis = self._loops
        if not basis.shape[0] or not len(self.failing):
            return np.zeros((basis.shape[1], len(self._opened)))
        try:
            around = splu((basis @ sparse.diags_array(impedance) @ basis.T).tocsc())
        except RuntimeError:
            raise _no_reactance() from None
        return np.ascontiguousarray(basis.T @ around.solve(basis[:, self._opened].toarray()))

    def moves(self) -> np.ndarray:
        """Whether the outage changes the flow, by branch and outage."""
        return np.logical_or.reduceat(self.factors != 0, self._starts[:-1], axis=1)

    def terms(self, branches: np.ndarray, outages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of branch and outage, the opened branches and their factors, a row a pair.

        Short rows are filled up with factors of zero.
        """
        start, end = self._starts[outages, None], self._starts[outages + 1, None]
        column = start + np.arange((end - start).max(initial=1))
        used = column < end
        column = np.where(used, column, start)
        return self._opened[column], self.factors[branches[:, None], column] * used

    def worst(self, flows: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outage that takes each flow farthest beyond its limit, or `NONE`, and that flow.

        All four arrays are by step and branch, and the limits hold in both directions.
        """
        by_branch = (np.ascontiguousarray(values.T, dtype=float) for values in (flows, limits))
        outage, after = _worst(self.factors, self._opened, self._starts, *by_branch)
        return outage.T, after.T


_KNOWN: WeakValueDictionary[str, OutageFactors] = WeakValueDictionary()
_LOCK = Lock()


def shared(*given: np.ndarray) -> OutageFactors:
    """The outages of a grid. Periods and days with the same grid share one set of factors."""
    new = OutageFactors(*given)
    with _LOCK:
        return _KNOWN.setdefault(new.fingerprint, new)


def _no_reactance() -> InputError:
    return InputError(
        "security: the grid has a loop without reactance, so the flows after an outage are not "
        "defined. Give each line and transformer its `x`, or a DC line its `r`."
    )


@compiled
def _worst(
    factors: np.ndarray,
    opened: np.ndarray,
    starts: np.ndarray,
    flows: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """An outage is passed over only if its highest flow could not use up the branch's room."""
    branches, steps = flows.shape
    outage = np.full((branches, steps), NONE)
    after = flows.copy()
    highest = np.array([np.abs(flows[branch]).max() for branch in opened])
    for branch in range(branches):
        beaten = limits[branch].copy()
        room = (beaten - np.abs(flows[branch])).min()
        for k in range(len(starts) - 1):
            most = 0.0
            for column in range(starts[k], starts[k + 1]):
                most += abs(factors[branch, column]) * highest[column]
            if most > room:
                room = np.inf
                for step in range(steps):
                    flow = flows[branch, step]
                    for column in range(starts[k], starts[k + 1]):
                        flow += factors[branch, column] * flows[opened[column], step]
                    if abs(flow) > beaten[step]:
                        beaten[step] = abs(flow)
                        outage[branch, step] = k
                        after[branch, step] = flow
                    room = min(room, beaten[step] - abs(flows[branch, step]))
    return outage, after
