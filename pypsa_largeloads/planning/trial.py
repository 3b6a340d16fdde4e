"""What one solve of a problem gives the checks to test."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.decisions import Decisions
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.joint import restricted


@dataclass(frozen=True)
class _Tables:
    tables: dict[str, pd.DataFrame]


@dataclass
class ScenarioTrial:
    """One scenario's part of a solution, in its own costs and prices."""

    model: ScenarioModel
    solution: Solution
    """Its master has the model's rows, then those of an analysis, and then those of the checks."""
    job: Job
    first_check_row: int
    own_split: Split
    """The model's, as it was for this solve."""
    _plan: Plan | None = None
    _decisions: Decisions | None = None

    @property
    def x(self) -> np.ndarray:
        """The value of each of the master's columns."""
        return self.solution.best.plan

    @property
    def dispatch_usd(self) -> float:
        """The part of its cost that falls on the modelled days."""
        split = self.own_split
        hourly = split.master.column_costs(self.x[: len(split.decisions)])[~split.decisions]
        return float(hourly.sum() + self.solution.best.day_usd.sum())

    def plan(self) -> Plan:
        """The scenario's plan with its dispatch, which is read once."""
        if self._plan is None:
            self._plan = self.model.plan(restricted(self.solution, self.own_split), self.job)
        return self._plan

    def decisions(self) -> Decisions:
        """What is decided for whole years, which is enough to run the plan on other days."""
        n = self.model.inputs.network
        if n.has_periods and np.isfinite(n.generators["e_sum_max"]).any():
            # What one period may use of that energy depends on the dispatch of the others.
            return self.plan()
        if self._decisions is None:
            self._decisions = _Tables(self.model.decided(self.x))
        return self._decisions


@dataclass(frozen=True)
class Trial:
    """A solution of all the scenarios together, and each one's part."""

    solution: Solution
    job: Job
    parts: list[ScenarioTrial] = field(default_factory=list)

    @property
    def status(self) -> str:
        """That of the solve, or of the loop if that was stopped later."""
        return self.solution.status

    def stopped(self, status: str) -> "Trial":
        """The same solution, as the answer of a loop that was stopped."""
        parts = [replace(p, solution=replace(p.solution, status=status)) for p in self.parts]
        return replace(self, solution=replace(self.solution, status=status), parts=parts)
