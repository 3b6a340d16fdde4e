"""When the barrier may relax its ratio test, when it is worth reading, and when it has finished."""

import numpy as np

from pypsa_largeloads.solver.interior_point.barrier import Barrier

# In units of a typical flow: an iterate that misses no row by more than the first is a feasible
# plan, and within the second it may end the barrier.
FEASIBLE = 5e-7
_MET = 1e-5

# Once the barrier's gap is within the first factor of the goal, every iteration gives cuts, until
# they prove its cost within the second. Then only the plan remains to be found, on fewer sites.
_PROVE_FROM = 2.5
_IN_HAND = 0.9
# Relaxed steps break rows, so they wait until an early stop has a plan within this gap to return.
_RELAX_FROM = 0.1
# Steps are relaxed down to this gap, before and after the proof. The rows that such steps and
# closed sites violate cannot be restored at a much smaller one.
_RELAX_TO = {False: 5e-5, True: 2e-4}
_READ_EVERY = 4


class Convergence:
    """Judges a barrier's progress, one step at a time."""

    def __init__(
        self, barrier: Barrier, goal: float, *, eager: bool = False, cost_only: bool = False
    ) -> None:
        """With `eager`, steps are relaxed from the start, so no early iterate is feasible.

        With `cost_only`, a feasible iterate is wanted as soon as the bound is in hand.
        """
        self._barrier = barrier
        self._goal = goal
        self._cost_only = cost_only
        self._has_plan = eager
        self.begin()

    def begin(self) -> None:
        """Forget the steps so far, as the barrier starts or goes back to a saved iterate."""
        self._steps = 0
        self._short_steps = 0
        self._length = 0.0
        self._least_gap = np.inf
        self.proven = self._good = self._newly_good = False
        self.nearly_feasible = False

    @property
    def may_relax(self) -> bool:
        """Whether the next step may cross a few bounds."""
        if self._cost_only and self.proven:
            return False
        return self._has_plan and self._barrier.gap > _RELAX_TO[self.proven]

    def record_step(self, length: float) -> None:
        """Take note of a step of this length."""
        barrier = self._barrier
        self._steps = self._steps + 1
        self._length = length
        self._short_steps = self._short_steps + 1 if length < 0.01 else 0
        self.nearly_feasible = barrier.infeasibility < 1e-3 or barrier.priced < barrier.gap
        if self.nearly_feasible:
            self._least_gap = min(self._least_gap, barrier.gap)
        good = barrier.infeasibility <= FEASIBLE and barrier.gap < _RELAX_FROM
        self._newly_good = good and not self._good
        self._good = good
        self._has_plan |= good

    def record_proof(self, gap: float) -> None:
        """Take note of the gap that the cuts prove for the iterate."""
        self.proven |= bool(gap < _IN_HAND * self._goal)

    @property
    def diverged(self) -> bool:
        """The gap has grown far beyond its least, or is not a number."""
        return not self._barrier.gap < 100 * self._least_gap

    @property
    def stalled(self) -> bool:
        """The last steps got nowhere."""
        return self._short_steps >= 8

    @property
    def converged(self) -> bool:
        """The rows are met, and the plan is sparse."""
        # The plan turns sparse only near the end, so a loose gap is no reason to stop early.
        target = min(self._goal / 20, 5e-5)
        # Long steps at the end clear the negligible decisions for little work.
        shut = self._barrier.gap < (target if self._length < 0.3 else target / 50)
        return shut and self._barrier.infeasibility <= _MET

    @property
    def worth_reading(self) -> bool:
        """The iterate may prove the gap, or is a plan to keep, or it is time to save it."""
        near = self.nearly_feasible and self._barrier.gap < _PROVE_FROM * self._goal
        awaited = not self.proven or (self._cost_only and self._good)
        return (near and awaited) or self._newly_good or self._steps % _READ_EVERY == 0

    @property
    def worth_proving(self) -> bool:
        """The cuts should now prove the gap, or they are still few enough to give a quick bound."""
        gap = self._barrier.gap + self._barrier.priced
        return gap > _RELAX_FROM or gap < _IN_HAND * self._goal

    @property
    def may_close_sites(self) -> bool:
        """The bound is in hand, so the unused sites have no more to tell."""
        return self.proven and self.nearly_feasible

    @property
    def note(self) -> str:
        """While the iterate is infeasible, the proven gap says nothing of its progress."""
        barrier = self._barrier
        guess = barrier.gap + barrier.priced
        return (
            f"estimated gap {guess:.4%}" if barrier.infeasibility > FEASIBLE and guess < 1 else ""
        )
