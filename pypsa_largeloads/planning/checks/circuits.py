"""The impedances of the model must be those of the circuits that the plan builds.

This is a fixed-point iteration on whole circuits, in three stages that make it end. First each
branch takes the circuits that its last size needs. Then circuits are only added, and must be paid
for. Last, the sizes are held to the circuits that the model has, unless that turns out to be dear.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from pypsa_largeloads import notices
from pypsa_largeloads.model.grid.circuits import NewCircuits
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver import choose
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.outcome import STOPPED, relative_gap

# The rounds after which circuits are only added, and after which the sizes are held.
_ROUNDS = (4, 12)
# Those of a problem whose days have more columns than this, and whose solves take minutes.
_LARGE_ROUNDS = (1, 1)
_LARGE_COLUMNS = 500_000
# Sizes that are about to be held get circuits for this much more, if they pay for those.
_ROOM = 1.15
# Held sizes are let go this often, if they have no solution or cost this share and the gap more.
_MOST_RELEASES = 3
_DEAR = 0.005
# A size is at its limit within this share of one circuit.
_NEAR = 1e-3
# On many days, the circuits are found on drafts of this gap.
_DRAFT_GAP = 0.05
_UNSETTLED = (
    "The run was stopped before the impedances were those of the circuits that it orders, so the "
    "grid would not carry the flows shown. Resume it."
)


@dataclass
class _Stage:
    rounds: int = 0
    only_adds: bool = False
    is_held: bool = False
    releases: int = 0
    free_usd: float = 0.0
    """The cost of the last solution whose sizes were not held."""
    must_pay: bool = True
    """It is False once the study's limits have turned out to allow no whole circuit."""


class Circuits(Check):
    """It builds a scenario's model again when its circuits change."""

    judges_drafts = True

    def __init__(self, models: list[ScenarioModel], job: Job) -> None:
        """`models` is the problem's own list, in which the check replaces those it rebuilds."""
        self._models = models
        self._job = job
        self._stage = _Stage()
        self._follows_draft = False
        self._solvable: dict[str, NewCircuits] | None = None
        """The circuits of the last solution, while the present ones are untried."""
        columns = sum(len(day.columns) for model in models for day in model.split.days)
        self._most_rounds = _LARGE_ROUNDS if columns > _LARGE_COLUMNS else _ROUNDS
        self.draft_gap = _DRAFT_GAP if choose.are_many(models[0].real_days) else None

    @staticmethod
    def applies(models: list[ScenarioModel]) -> bool:
        """Whether any branch whose impedance matters can outgrow its conductors."""
        return any(model.bands[0].matters.any() for model in models)

    def begin(self) -> None:
        if not self._follows_draft and self._solvable is None:
            self._stage = _Stage()

    def rows_for(self, model: ScenarioModel, master: Lp) -> Lp:
        stage = self._stage
        if not stage.only_adds:
            return master
        bands, columns = model.bands
        low, high = bands.limits_mw(bands.counts(model.circuits))
        low = low * stage.must_pay
        chosen = bands.matters & ((low > 0) | stage.is_held)
        most = high[chosen] if stage.is_held else np.inf
        return master.with_rows(master.pick(columns[chosen]), low[chosen], most)

    def agrees(self, trial: Trial) -> bool:
        """Whether every size fits the circuits that it was solved with."""
        return all(map(self._agrees, trial.parts))

    def _agrees(self, part: ScenarioTrial) -> bool:
        bands, columns = part.model.bands
        counts = bands.counts(part.model.circuits)
        fits = bands.needed(part.x[columns]) <= counts
        if self._stage.must_pay and not part.job.is_draft:
            fits &= counts <= bands.paid_for(part.x[columns])
        return bool(fits[:, bands.matters].all())

    def tighten(self, trial: Trial) -> bool:
        stage = self._stage
        self._follows_draft = trial.job.is_draft
        self._solvable = None
        usd = trial.solution.best.usd
        if stage.is_held:
            is_dear = relative_gap(usd, stage.free_usd) > _DEAR + trial.job.gap
            return is_dear and not trial.job.is_last and self._is_pressed(trial) and self._release()
        if self.agrees(trial):
            return False
        stage.free_usd = usd
        self._solvable = self._present()
        stage.rounds += 1
        stage.is_held = stage.rounds >= self._most_rounds[1] or trial.job.is_last
        wanted = {part.model.name: self._wanted(part) for part in trial.parts}
        is_stuck = wanted == self._solvable
        stage.is_held |= is_stuck and stage.only_adds
        stage.only_adds |= is_stuck or stage.is_held or stage.rounds >= self._most_rounds[0]
        self._rebuild(wanted)
        return True

    def _is_pressed(self, trial: Trial) -> bool:
        """Whether any size is at the most that its circuits allow."""
        for part in trial.parts:
            bands, columns = part.model.bands
            most_mw = bands.limits_mw(bands.counts(part.model.circuits))[1]
            if ((part.x[columns] > most_mw - _NEAR * bands.circuit_mw) & bands.matters).any():
                return True
        return False

    def _release(self) -> bool:
        stage = self._stage
        if not stage.is_held or stage.releases >= _MOST_RELEASES:
            return False
        stage.is_held = False
        stage.releases += 1
        return True

    def _wanted(self, part: ScenarioTrial) -> NewCircuits:
        bands, columns = part.model.bands
        added_mw = part.x[columns]
        counts = bands.needed(added_mw)
        if self._stage.is_held:
            more_mw = added_mw + (_ROOM - 1) * (bands.before_mw + added_mw) * (added_mw > 0)
            counts = np.maximum(counts, np.minimum(bands.needed(more_mw), bands.paid_for(added_mw)))
        if self._stage.only_adds:
            counts = np.maximum(counts, bands.counts(part.model.circuits))
        # A circuit stays for as long as the size that it came with.
        kept = np.minimum(np.maximum.accumulate(counts), bands.paid_for(added_mw))
        most = bands.paid_for(part.solution.split.master.high[columns])
        return bands.named(np.minimum(np.maximum(counts, kept), most) * bands.matters)

    def _present(self) -> dict[str, NewCircuits]:
        return {model.name: model.circuits for model in self._models}

    def _rebuild(self, wanted: dict[str, NewCircuits]) -> None:
        for number, model in enumerate(self._models):
            if (new := wanted[model.name]) != model.circuits:
                self._job.callback(
                    f"Building the model again. Branches with new circuits: {len(new)}"
                )
                with notices.collect([], show=False):
                    self._models[number] = model.with_circuits(new, self._job)

    def relax(self, is_feasible: Callable[[], bool]) -> bool:
        """Let held sizes go, then the payment for whole circuits, and last the new impedances."""
        stage = self._stage
        if self._release():
            return True
        if stage.only_adds and stage.must_pay and not is_feasible():
            stage.must_pay = False
        elif self._solvable is not None and self._solvable != self._present():
            self._rebuild(self._solvable)
            self._solvable = None
            stage.only_adds = stage.is_held = True
            stage.releases = _MOST_RELEASES
        else:
            return False
        return True

    def report(self, trial: Trial, part: ScenarioTrial, plan: Plan) -> Plan:
        if trial.status not in STOPPED or self._agrees(part):
            return plan
        notices.announce([_UNSETTLED])
        return replace(plan, warnings=(*plan.warnings, _UNSETTLED))

    def state(self) -> Any:
        return asdict(self._stage), self._follows_draft, self._present()

    def restore(self, state: Any) -> None:
        stage, self._follows_draft, wanted = state
        self._stage = _Stage(**stage)
        self._rebuild(wanted)
