"""What the loop asks of a check."""

from collections.abc import Callable
from typing import Any

from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.lp import Lp


class Check:
    """A requirement that the model holds only in part. Only `tighten` must be written."""

    judges_drafts = False
    """Whether it learns from a draft, which is solved to a wide gap in fractions of units."""
    draft_gap: float | None = 2e-3
    """The gap that it needs of a draft, or None if it gains no time by one."""

    def begin(self) -> None:
        """A run of the loop starts."""

    def rows_for(self, model: ScenarioModel, master: Lp) -> Lp:
        """A scenario's master, with the rows that the check has asked for so far."""
        return master

    def tighten(self, trial: Trial) -> bool:
        """Test a solution. If it fails, ask for further rows or days, and return True."""
        raise NotImplementedError

    def relax(self, is_feasible: Callable[[], bool]) -> bool:
        """The problem has no solution: withdraw some of what was last asked for, if anything.

        `is_feasible` says whether the master has a solution with the rows as they then stand.
        """
        return False

    def finish(self, trial: Trial) -> None:
        """Run the tests of the last solution that only its tables need."""

    def report(self, trial: Trial, part: ScenarioTrial, plan: Plan) -> Plan:
        """A scenario's plan with the check's tables and warnings."""
        return plan

    def state(self) -> Any:
        """What a checkpoint must keep, as JSON takes it."""

    def restore(self, state: Any) -> None:
        """Carry on from a `state`."""
