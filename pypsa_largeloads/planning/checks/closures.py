"""A year in which a reliability target is out of reach closes no plant and cancels no order.

A check's rows ask for more than its target does. A year that cannot keep them may still meet the
target with all its plants, and if it does not, closing them would make the miss worse.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pypsa_largeloads.model.core.lifetimes import NO_SIZE_MW
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.checks.target import Target
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.solver.lp import Lp


class Closures(Check):
    """retired[p, asset] <= 0 up to the last such year, unless another rule forces a closure."""

    def __init__(self, targets: Sequence[Target]) -> None:
        self._targets = targets
        self._open_until: dict[str, int] = {}
        self._before: dict[str, int] | None = None
        """As `_open_until` was at the last solution, while the present one is untried."""
        self._is_refused = False

    def rows_for(self, model: ScenarioModel, master: Lp) -> Lp:
        if model.name not in self._open_until:
            return master
        columns = _retired(model, self._open_until[model.name])
        return master.with_rows(master.pick(columns), -np.inf, 0.0)

    def tighten(self, trial: Trial) -> bool:
        self._before = None
        wanted = {}
        for part in trial.parts if not self._is_refused else ():
            name = part.model.name
            years = [year for target in self._targets for year in target.keeps_plants_open(name)]
            if years and (part.x[_retired(part.model, max(years))] > NO_SIZE_MW).any():
                wanted[name] = max(years)
        if wanted.items() <= self._open_until.items():
            return False
        self._before = self._open_until
        self._open_until = self._open_until | wanted
        return True

    def relax(self, is_feasible: Callable[[], bool]) -> bool:
        if self._before is None:
            return False
        self._open_until, self._before = self._before, None
        self._is_refused = True
        return True

    def state(self) -> Any:
        return self._open_until, self._before, self._is_refused

    def restore(self, state: Any) -> None:
        self._open_until, self._before, self._is_refused = state


def _retired(model: ScenarioModel, last_year: int) -> np.ndarray:
    """The master's columns of what has closed, or is cancelled, in each period up to a year."""
    closures = model.decisions.query("kind in ('retired', 'cancelled') and felt <= @last_year")
    return closures["column"].to_numpy(dtype=int)
