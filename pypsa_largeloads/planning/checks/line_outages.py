"""N-1 by row generation, for a model that is solved whole. The day engine has its own."""

import numpy as np

from pypsa_largeloads.model.core import rows
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.solver.reading import tolerance_mw


class LineOutages(Check):
    """Adds the limits after an outage that a solution breaks. They hold for every plan."""

    judges_drafts = True

    def tighten(self, trial: Trial) -> bool:
        added = [add_broken_limits(part.model, part.x) for part in trial.parts]
        return any(added)


def add_broken_limits(model: ScenarioModel, x: np.ndarray) -> bool:
    """Add to a model the limits that its solution breaks, and return whether there were any."""
    model.assign_master(x)
    with rows.either_snapshot_index():
        if not security.add_broken_limits(model.n, tolerance_mw(model.built.lp) / 2):
            return False
    model.read_new_rows()
    return True
