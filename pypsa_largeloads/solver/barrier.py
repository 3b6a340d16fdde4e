"""Find a near-optimal plan and prices by an interior-point method that is split by day.

Cuts tell the master only slopes, so Benders alone needs hundreds of rounds to place a few dozen
plants among hundreds of sites. A Newton step has the curvature too. Nothing here is trusted:
the prices count only through the cuts that they prove, and the plan is run again by simplex.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from pypsa_largeloads.solver import barrier_form
from pypsa_largeloads.solver.barrier_part import Iterate, Part
from pypsa_largeloads.solver.block import Cut
from pypsa_largeloads.solver.cholesky import lower_factor
from pypsa_largeloads.solver.planning import Planning
from pypsa_largeloads.solver.split import Day
from pypsa_largeloads.solver.workers import Workers

MASTER_PART = -1

# Past these sizes an iteration costs more than many rounds of cuts.
_MOST_LINKS = 12_000
_MOST_FLOPS_A_DAY = 1e12

_FIRST_PRODUCT = 100.0
_TO_BOUNDARY = 0.95
_MOST_CENTRING = 0.35

# A corrector costs a sixth of a factorisation, and is weighted by whichever share steps furthest.
_CORRECTORS = 8
_SHARES = np.array([0.0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])


class Barrier:
    """Mehrotra's predictor-corrector method, with Colombo and Gondzio's weighted correctors."""

    def __init__(self, planning: Planning, days: list[Day], workers: Workers) -> None:
        self._planning, self._days, self._workers = planning, days, workers
        place = np.full(len(planning.fixed), -1)
        place[planning.linked] = np.arange(len(planning.linked))
        places = {number: place[day.links] for number, day in enumerate(days)}
        # A day that no decision can reach, such as one in the first year, stays out.
        self._moves = {number: at >= 0 for number, at in places.items() if (at >= 0).any()}
        self._links = {number: places[number][moves] for number, moves in self._moves.items()}
        self._links[MASTER_PART] = np.arange(len(planning.linked))
        self._pending: list[tuple[str, tuple[Any, ...]]] = []
        self.gap = self.missed = np.inf
        """The sum of s * p over the cost, and the most by which a row is missed."""

    def open(self, saved: dict[int, Iterate] | None = None) -> bool:
        """Set up every part, at the start or where `save` left it. False if that would not pay."""
        p = self._planning
        if not 0 < len(p.linked) <= _MOST_LINKS:
            return False
        setups = {}
        for number, moves in self._moves.items():
            day = self._days[number]
            setups[number] = (p.fixed[day.links], moves, p.unit, day.weight * p.unit / p.usd)
        if max(self._workers.call("open_part", setups).values()) > _MOST_FLOPS_A_DAY:
            return False
        self._master = Part(barrier_form.of_master(p.lp, p.position[p.linked]), 1.0)
        self._pending = []
        if saved:
            self._each("restore", {number: (saved[number],) for number in self._links})
        else:
            self._all("start", _FIRST_PRODUCT)
        self._advance(0.0, 0.0)
        return True

    def close(self) -> None:
        """Free the parts' memory."""
        self._workers.call("close_part", dict.fromkeys(self._moves, ()))

    def save(self) -> dict[int, Iterate]:
        """The iterate of every part."""
        return self._all("iterate")

    def read(self) -> tuple[np.ndarray, list[tuple[int, Cut]], dict[int, np.ndarray]]:
        """The plan, the cuts that the prices prove, and the dispatch of each day that took part."""
        p = self._planning
        links, own, *_ = self._master.iterate()
        x, at = np.zeros(len(p.free)), p.position[p.linked]
        x[at], x[np.setdiff1d(np.arange(len(x)), at)] = links, own[: len(x) - len(at)]
        read = self._workers.call("read_part", dict.fromkeys(self._moves, ()))
        cuts = [(number, cut) for number, (cut, _) in read.items() if cut is not None]
        return p.plan(x), cuts, {number: dispatch for number, (_, dispatch) in read.items()}

    def step(self) -> float:
        """Take one iteration, and return the shorter of its primal and dual step lengths."""
        count = len(self._planning.linked)
        reduced = np.zeros((count, count))
        for number, matrix in self._all("factor").items():
            at = self._links[number]
            span = slice(at[0], at[-1] + 1)
            reduced[(span, span) if len(at) == at[-1] + 1 - at[0] else np.ix_(at, at)] += matrix
        self._factor = lower_factor(reduced, 1e-15 * reduced.diagonal())

        reach = np.minimum(self._newton("predict", 0.0, np.zeros(2), np.ones(1)), 1.0)
        shrink = sum(self._all("products_after", *reach).values()) / self._products
        target = float(np.clip(shrink**3, 1e-3, _MOST_CENTRING)) * self._products / self._pairs
        reach = self._newton("correct", target, reach, _SHARES[reach.prod() <= _SHARES])
        for _ in range(_CORRECTORS):
            if reach.min() > 0.9:
                break
            further = np.minimum(2.0 * reach + 0.4, 1.0)
            before, reach = reach, self._newton("centre", target, further, _SHARES)
            if reach.prod() < 1.02 * before.prod():
                break
        steps = np.minimum(_TO_BOUNDARY * reach, 1.0)
        self._advance(*steps)
        return float(steps.min())

    def _newton(
        self, kind: str, product: float, steps: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Add the best of some shares of a Newton step, and return the longest steps after it."""
        right = np.zeros(len(self._planning.linked))
        for number, part in self._all("aim", kind, product, *steps).items():
            right[self._links[number]] += part
        dx = cho_solve((self._factor.T, False), right, check_finite=False)
        if not np.isfinite(dx).all():
            raise np.linalg.LinAlgError("The Newton step is not finite.")
        calls = {number: (dx[at], shares) for number, at in self._links.items()}
        reach = np.min(list(self._each("direct", calls).values()), axis=0)
        # Of shares that step equally far, the largest is the best centred.
        best = len(shares) - 1 - reach.prod(axis=0)[::-1].argmax()
        self._pending.append(("keep", (shares[best],)))
        return reach[:, best]

    def _advance(self, primal: float, dual: float) -> None:
        parts = self._all("advance", primal, dual).values()
        self._products = sum(part.products for part in parts)
        self._pairs = sum(part.pairs for part in parts)
        cost = sum(part.cost for part in parts) + self._planning.constant_usd / self._planning.usd
        self.gap = self._products / max(abs(cost), 1e-3)
        self.missed = max(part.primal for part in parts)

    def _all(self, method: str, *arguments: Any) -> dict[int, Any]:
        return self._each(method, dict.fromkeys(self._links, arguments))

    def _each(self, method: str, arguments: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        calls = {number: (*self._pending, (method, own)) for number, own in arguments.items()}
        self._pending = []
        own = self._master.run(*calls.pop(MASTER_PART))
        return {**self._workers.call("part", calls), MASTER_PART: own}
