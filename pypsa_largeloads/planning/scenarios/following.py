"""Take another plan's first decisions, and adapt to each scenario from then on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.planning.problem import Problem, Question
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.scenarios import siting
from pypsa_largeloads.planning.scenarios.decisions import Taken
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.solver.lp import Lp
from pypsa_largeloads.solver.outcome import STOPPED


@dataclass(frozen=True)
class Answer:
    """A solution of the problem of some scenarios."""

    problem: Problem
    trial: Trial

    @property
    def missed(self) -> set[tuple[str, int]]:
        """The scenarios and years in which it misses a reliability target."""
        return {key for target in self.problem.targets for key in target.missed(self.trial)}


@dataclass(frozen=True)
class Costs:
    """Each scenario's solution, if it has one, and a bound on their expected cost."""

    parts: list[ScenarioTrial | None]
    lower_usd: float
    answers: Sequence[Answer] = ()

    @property
    def usd(self) -> np.ndarray:
        """Each scenario's cost. It is NaN where there is no plan."""
        return np.array([part.solution.best.usd if part else np.nan for part in self.parts])


def solved(
    problem: Problem, models: Sequence[ScenarioModel], question: Question, *, cost_only: bool
) -> Answer:
    """Solve for some scenarios. A solve that was stopped is no measure of anything."""
    problem = problem.of_scenarios(models)
    problem.job.check_time()
    job = replace(problem.job, few_orders=False, cost_only=cost_only and not problem.targets)
    trial = problem.solve(question, job)
    if trial.status in STOPPED:
        raise NoPlanError("The solve was stopped.", trial.status)
    return Answer(problem, trial)


def taken_before(part: ScenarioTrial, year: int) -> Taken:
    """What a solution decides before a year."""
    model = part.model
    columns = model.decisions["column"][model.decisions["taken"] < year]
    sited = model.siting[model.siting["year"] < year]
    values = pd.Series(part.x[columns.to_numpy()], columns.index)
    return Taken(values, sited.assign(mw=part.x[sited["column"].to_numpy()]))


def after(given: Taken) -> Question:
    """The question in which some decisions are given."""

    def master(model: ScenarioModel) -> Lp:
        columns = model.decisions["column"][given.values.index].to_numpy()
        held = model.split.master.held(columns, given.values.to_numpy())
        return siting.following(held, model.siting, given.siting)

    return Question(master)


def following(problem: Problem, given: Taken, known_in: int, *, cost_only: bool) -> Costs:
    """The cost of each scenario after the `given` decisions."""
    callback = problem.job.callback
    is_settled = all(_is_settled(model, given, known_in) for model in problem.models)
    if not is_settled:
        # What is left to decide before the scenario is known must still be common to all.
        callback("Following the first orders into every scenario")
        with suppress(InfeasibleError):
            answer = solved(problem, problem.models, after(given), cost_only=cost_only)
            return Costs([*answer.trial.parts], answer.trial.solution.proof.lower_usd, [answer])
    branches: dict[str, list[ScenarioModel]] = {}
    for model in problem.models:
        branches.setdefault(model.scenario.path[0], []).append(model)
    parts = list[ScenarioTrial | None]()
    answers = []
    lower = 0.0
    for name, models in branches.items():
        callback(f"Following the first orders into {name}")
        try:
            answers.append(answer := solved(problem, models, after(given), cost_only=cost_only))
        except InfeasibleError:
            parts += [None] * len(models)
            lower = np.nan
            continue
        parts += answer.trial.parts
        probability = sum(model.scenario.probability for model in models)
        lower += probability * answer.trial.solution.proof.lower_usd
    if not is_settled and all(parts):
        # Each branch can go on, but only with early decisions that no other could share.
        return Costs([None] * len(parts), np.nan)
    return Costs(parts, lower, answers)


def _is_settled(model: ScenarioModel, given: Taken, year: int) -> bool:
    """Whether `given` leaves a scenario nothing to decide before a year."""
    has_all = len(given.values) == (model.decisions["taken"] < year).sum()
    return bool(has_all) and siting.is_settled(model.siting, given.siting, year)
