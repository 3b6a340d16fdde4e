"""The plan without the requests, which no one may be worse off than."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.planning.checks.target import Target
from pypsa_largeloads.planning.plans import read_plan
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.outcome import STOPPED


@dataclass(frozen=True)
class StudyOnDays:
    """A study, and the days of each of its scenarios."""

    prepared: Prepared
    days: Mapping[str, Days]

    def changed(self, change: Callable[[str, Inputs, Days], tuple[Inputs, Days]]) -> "StudyOnDays":
        """After a change that is given a scenario's name, inputs and days.

        The study without its scenarios changes as the first of them does.
        """
        prepared = self.prepared
        first = prepared.leaves[0][0].name
        inputs, days = change(first, prepared.inputs, self.days[first])
        by_name = {first: days}
        scenarios = []
        for scenario, own in prepared.scenarios:
            name = scenario.name
            changed, by_name[name] = change(name, own.inputs, self.days[name])
            scenarios.append((scenario, replace(own, inputs=changed)))
        return StudyOnDays(replace(prepared, inputs=inputs, scenarios=tuple(scenarios)), by_name)


@dataclass(frozen=True)
class Baseline:
    """A plan, and what its checks have learnt."""

    plan: Plan
    targets: Sequence[Target] | None = None

    @classmethod
    def of(cls, prepared: Prepared, problem: Problem, trial: Trial) -> "Baseline":
        """A solution as the measure of later ones, unless its plan says that it was stopped."""
        plan = read_plan(prepared, problem, trial, tested=False)
        if problem.standard and plan.status not in STOPPED:
            problem.standard.hold_no_worse(trial)
        return cls(plan, problem.targets)


def by_scenario(plan: Plan) -> dict[str, Plan]:
    """Each scenario's plan. That of a study without scenarios has no name."""
    return plan.scenarios or {"": plan}


def probabilities(plan: Plan) -> dict[str, float]:
    """Those of `by_scenario`."""
    if not plan.scenarios:
        return {"": 1.0}
    return plan.tables["scenarios"].set_index("scenario")["probability"].to_dict()
