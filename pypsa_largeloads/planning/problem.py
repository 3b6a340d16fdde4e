"""A study as one problem: a model for each scenario, one master over them, and its checks.

    minimise    the expected cost of orders and dispatch, with any aversion to risk
    subject to  each scenario's model,
                equal decisions in scenarios that cannot be told apart yet,
                the rows that the checks have asked for.

Every command that plans solves a `Problem`. An analysis states its own question by amending the
master, with further columns, rows and costs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InfeasibleError
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.model.grid import candidates, security
from pypsa_largeloads.planning import again
from pypsa_largeloads.planning.checks.check import Check
from pypsa_largeloads.planning.checks.circuits import Circuits
from pypsa_largeloads.planning.checks.closures import Closures
from pypsa_largeloads.planning.checks.line_outages import LineOutages
from pypsa_largeloads.planning.checks.loss_of_load.check import LossOfLoad
from pypsa_largeloads.planning.checks.target import Target
from pypsa_largeloads.planning.checks.unserved_energy import UnservedEnergy
from pypsa_largeloads.planning.days import days_by_scenario
from pypsa_largeloads.planning.loop import solve_until_checks_pass
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.resume import LoopCheckpoint
from pypsa_largeloads.planning.scenario_model import Recipe, ScenarioModel
from pypsa_largeloads.planning.scenarios.decisions import check_alike
from pypsa_largeloads.planning.scenarios.joining import join
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.solver import highs
from pypsa_largeloads.solver.benders.memory import Memory, start_at
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.joint import Joint, with_master
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.outcome import STOPPED
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.solver.run import solve_split


@dataclass(frozen=True)
class Question:
    """What an analysis changes in the master. By default it asks for the least cost."""

    master: Callable[[ScenarioModel], Lp] = lambda model: model.split.master
    """A scenario's master, with any further columns and rows after its own."""
    common: int = 0
    """How many of those columns, from the first on, are the same in all scenarios."""
    start: Sequence[np.ndarray] = ()
    """For each scenario, a plan to try first."""


class Problem:
    """Some scenarios' models, whose cuts and rows stay from one solve to the next."""

    def __init__(
        self,
        models: Sequence[ScenarioModel],
        job: Job,
        risk: Risk | None = None,
        known: Sequence[Target] | None = None,
    ) -> None:
        """With `known`, the problem has just those targets, and starts from what they know."""
        self.models = list(models)
        self.risk = risk
        terms = self.models[0].inputs.study.reliability
        has_circuits = Circuits.applies(self.models)
        is_repeated = terms.has_target or self.is_hedged or has_circuits
        job = job.on_real_days(self.models[0].real_days)
        self.job = job = replace(job, memory=job.memory or (Memory() if is_repeated else None))
        if known is None:
            kinds = {UnservedEnergy: terms.unserved_share, LossOfLoad: terms.lole_days}
            self.targets = [kind(self.models, job) for kind, v in kinds.items() if v is not None]
        else:
            self.targets = [target.for_models(self.models, job) for target in known]
        is_whole = not self.models[0].split.days
        is_secure = is_whole and any(settings.read(m.n, security.SECTION) for m in self.models)
        self._always: list[Check] = [LineOutages()] if is_secure else []
        """The checks of every solve, even of one that is only a step toward an answer."""
        self.circuits = Circuits(self.models, job) if has_circuits else None
        self._physics = [*self._always, *filter(None, [self.circuits])]
        """The checks that even a stopped plan must pass."""
        self.checks = [*self._physics, *self.targets]
        self.checks += [Closures(self.targets)] if self.targets else []
        self._asked: tuple[Question, Job] = Question(), job

    @classmethod
    def pose(
        cls,
        prepared: Prepared,
        job: Job,
        days: Mapping[str, Days] | None = None,
        amended: Callable[[Recipe], Recipe] = lambda recipe: recipe,
        known: Sequence[Target] | None = None,
    ) -> "Problem":
        """Build a study's models. `days` are by scenario, and an analysis may amend each recipe."""
        shown = list(prepared.warnings)
        chosen = list[str]()
        with notices.collect(shown), notices.collect(chosen):
            days = days or days_by_scenario(prepared)
        models = list[ScenarioModel]()
        for scenario, own in prepared.leaves:
            name = scenario.name
            if name:
                job.callback(f"Building the model of {name}")
            recipe = amended(Recipe(scenario, own, days[name], copies=len(prepared.leaves)))
            # All scenarios take the method of the first.
            like = replace(job, method=models[0].method) if models else job
            with notices.collect(shown):
                model = ScenarioModel.of(recipe, like)
            model.warnings[:0] = chosen
            models.append(model)
            if name:
                check_alike(
                    models[0].name, models[0].decisions, name, model.decisions, prepared.known_in
                )
                model.release()
        return cls(models, job, prepared.risk, known)

    @property
    def is_hedged(self) -> bool:
        """Whether the study has scenarios, even if only one."""
        return bool(self.models[0].name)

    @property
    def probabilities(self) -> np.ndarray:
        """Those of the scenarios, which sum to one among them."""
        stated = np.array([model.scenario.probability for model in self.models])
        return stated / stated.sum()

    @property
    def standard(self) -> LossOfLoad | None:
        """The check of the loss-of-load standard, if there is one."""
        return next((check for check in self.targets if isinstance(check, LossOfLoad)), None)

    def fingerprint(self) -> str:
        """That of the models as they were built, whatever rows they have been given since."""
        return "".join(model.fingerprint for model in self.models)

    def of_scenarios(self, models: Sequence[ScenarioModel]) -> "Problem":
        """The problem of some scenarios alone, at least expected cost and with no checkpoint."""
        return Problem(models, replace(self.job, checkpoint=None), None, self.targets)

    def solve(
        self,
        step: Question | Callable[[Job], Trial] | None = None,
        job: Job | None = None,
        *,
        targets: bool = True,
        drafts: bool = True,
    ) -> Trial:
        """The best solution that passes the checks, or without `targets` those that must hold.

        `step` is a question, or a function that answers one by its own calls of this method. Drafts
        come first where they are quicker, so that most rounds of the checks are spent on them.
        """
        job = job or self.job
        solve = step if callable(step) else partial(self._solve_once, step or Question())
        checks = self.checks if targets else self._always
        saved = None
        if job.checkpoint and targets and (self.targets or self.circuits):
            saved = LoopCheckpoint(job.checkpoint, self.fingerprint(), checks)
        resumed_draft = saved.restore() if saved else None

        def run(job: Job, testing: Sequence[Check], last: Trial | None) -> Trial:
            def once() -> Trial:
                if saved and job.checkpoint:
                    saved.save(is_draft=job.is_draft)
                return solve(job)

            for check in checks if job.is_draft != resumed_draft else ():
                check.begin()
            return solve_until_checks_pass(once, testing, checks, self._is_feasible, last)

        trial = None
        drafting = [check for check in checks if drafts and check.judges_drafts]
        if resumed_draft is not False and (draft := self._draft_of(job, drafting)):
            trial = run(draft, drafting, None)
        if trial is None or trial.status not in STOPPED:
            trial = run(job, checks, trial)
        status = trial.status
        if status not in STOPPED or not job.few_orders or self._is_usable(trial):
            return trial
        job.callback("Stopping: the last plan is made one that can be built and run")
        resumed_draft = None
        last = replace(job.after_stop(status), few_orders=False)
        return run(last, self._physics, None).stopped(status)

    def finish(self, trial: Trial, *, tested: bool) -> None:
        """Run the checks' last tests, or unless it is `tested`, only those of the standard."""
        for check in self.checks if tested else filter(None, [self.standard]):
            check.finish(trial)

    def _draft_of(self, job: Job, checks: Sequence[Check]) -> Job | None:
        """How to solve a draft, if a check would learn from one and it is any quicker."""
        is_split = bool(self.models[0].split.days)
        gaps = [check.draft_gap for check in checks if check.draft_gap]
        if job.is_draft or not gaps or not (is_split or self._has_fractions):
            return None
        return self.draft(job, min(gaps))

    def draft(self, job: Job, gap: float | None = Check.draft_gap) -> Job:
        """The job for a plan that only serves a check or a bound."""
        gap = max(job.gap, gap or 0.0)
        return replace(job, is_draft=True, gap=gap, few_orders=False, cost_only=False)

    @property
    def _has_fractions(self) -> bool:
        """Whether a draft has fractions of units. A part of a corridor is no grid to test."""
        model = self.models[0]
        has_units = len(model.split.master.integers) > 0
        return has_units and candidates.SLACK not in model.n.model.variables

    def _is_usable(self, trial: Trial) -> bool:
        if trial.job.is_draft and self._has_fractions:
            return False
        last = replace(trial, job=replace(trial.job, is_last=True))
        return not any(check.tighten(last) for check in self._physics)

    def _assemble(
        self, question: Question, job: Job
    ) -> tuple[Split, Joint | None, list[Split], list[int]]:
        """The joint split and its joints, then each scenario's split and first row of checks."""
        splits = []
        first_rows = []
        for model in self.models:
            master = question.master(model)
            first_rows.append(len(master.row_low))
            for check in self.checks:
                master = check.rows_for(model, master)
            if job.is_draft and self._has_fractions:
                master = replace(master, integers=master.integers[:0])
            splits.append(with_master(model.split, master))
        if not self.is_hedged:
            return splits[0], None, splits, first_rows
        joint = join(self.models, splits, self.probabilities, self.risk, question.common)
        return joint.split(), joint, splits, first_rows

    def _is_feasible(self) -> bool:
        """Whether the master of the last question has a solution."""
        question, job = self._asked
        return highs.is_feasible(self._assemble(question, job)[0].master, job.deadline)

    def _solve_once(self, question: Question, job: Job) -> Trial:
        """Solve the problem as the checks have left it."""
        self._asked = question, job
        split, joint, splits, first_rows = self._assemble(question, job)
        first = self.models[0]
        is_free = job.method == "auto" and self.is_hedged and len(self.models) == 1
        job = replace(
            job, method="interior_point" if is_free and first.suits_barrier else first.method
        )
        if not question.common:
            split, job = again.near_earlier(self.models, splits, split, job)
        if question.start and job.memory:
            sizes = [len(own.master.cost) for own in splits]
            plans = [_resized(x, size) for x, size in zip(question.start, sizes, strict=True)]
            start_at(job.memory, _resized(np.concatenate(plans), len(split.master.cost)))
        offsets = np.cumsum([0, *(len(own.limits.most) for own in splits)])
        optional = {
            int(split.limits.rows[offset + at]): usd
            for model, offset in zip(self.models, offsets, strict=False)
            for at, usd in model.optional_limits.items()
        }
        # On all real days, the duals that prove the bound are too many to keep. But an analysis
        # that adds columns reads the prices of its answer.
        has_prices = question.common > 0 or not first.takes_real_days
        solution = solve_split(split, job, optional_limits=optional, long_run_prices=has_prices)
        solutions = joint.parts(solution) if joint else [solution]
        parts = zip(self.models, solutions, first_rows, strict=True)
        return Trial(solution, job, [ScenarioTrial(m, s, job, r, m.split) for m, s, r in parts])

    def explain(self, known_in: int) -> InfeasibleError:
        """The error that says why the problem has no solution."""
        if not self.is_hedged:
            return InfeasibleError(self.models[0].why_infeasible(self.job))
        for model in self.models:
            self.job.callback(f"Planning {model.name} with foresight")
            try:
                self.of_scenarios([model]).solve(targets=False)
            except InfeasibleError:
                cause = model.why_infeasible(self.job)
                return InfeasibleError(f"In the scenario {model.name!r}: {cause}")
        return InfeasibleError(
            f"Each scenario has a plan, but no orders before {known_in} suit them all. "
            "Put a price on unserved demand and on spill, or give an earlier known_in."
        )


def _resized(x: np.ndarray, size: int) -> np.ndarray:
    return np.pad(x[:size], (0, max(size - len(x), 0)))
