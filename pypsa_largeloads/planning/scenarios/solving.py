"""Solve some futures together, with the orders that they cannot tell apart held equal."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.problem import Problem, pose, solve_together
from pypsa_largeloads.planning.scenarios import siting
from pypsa_largeloads.planning.scenarios.decisions import Taken, check_alike, decisions_of
from pypsa_largeloads.planning.scenarios.tree import Future
from pypsa_largeloads.solver.benders.memory import Memory, start_at
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.joint import Joint
from pypsa_largeloads.solver.lp import fingerprint
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.solver.run import Job


@dataclass
class Case:
    """A future with its model."""

    future: Future
    problem: Problem
    decisions: pd.DataFrame
    siting: pd.DataFrame
    foreseen: tuple[float, Solution] | None = None
    """A bound and its plan with foresight, once they are known."""

    def taken_before(self, year: int, plan: np.ndarray) -> Taken:
        """What a plan of this case decides before a year."""
        columns = self.decisions["column"][self.decisions["taken"] < year]
        sited = self.siting[self.siting["year"] < year]
        values = pd.Series(plan[columns.to_numpy()], columns.index)
        return Taken(values, sited.assign(mw=plan[sited["column"].to_numpy()]))

    def following(self, given: Taken) -> Split:
        """The split in which some decisions are given."""
        split = self.problem.split
        columns = self.decisions["column"][given.values.index].to_numpy()
        master = split.master.held(columns, given.values.to_numpy())
        return replace(split, master=siting.following(master, self.siting, given.siting))

    def is_settled(self, given: Taken, year: int) -> bool:
        """Whether `given` leaves this case nothing to decide before a year."""
        has_all = len(given.values) == (self.decisions["taken"] < year).sum()
        return bool(has_all) and siting.is_settled(self.siting, given.siting, year)


class Futures:
    """The models of a study's futures. Every solve of them learns from the ones before."""

    def __init__(self, prepared: Prepared, job: Job, tell: Tell) -> None:
        assert prepared.uncertainty is not None
        self.known_in = prepared.uncertainty.known_in or 0
        self.job = replace(job, memory=job.memory or Memory())
        self._may_choose = job.method == "auto"
        self._inputs = prepared.inputs
        self._tell = tell
        self._copies = len(prepared.futures)
        self._days: dict[str, Days] = {}
        self._shown = list[str]()
        self.cases = [self.case(future, own) for future, own in prepared.futures]
        names = [case.future.name for case in self.cases]
        check_alike(names, [case.decisions for case in self.cases], self.known_in)
        self.probabilities = np.array([case.future.probability for case in self.cases])

    def case(self, future: Future, prepared: Prepared, days: Days | None = None) -> Case:
        """Build a future's model, for the method that the first one took."""
        self._tell(f"Building the model of {future.name}")
        texts = list[str]()
        with notices.collect(texts, show=False):
            days = days or self.days_of(prepared.inputs)
            problem = pose(prepared, days, self.job, None, self._tell, self._copies)
        notices.announce([text for text in texts if text not in self._shown])
        self._shown += texts
        problem.warnings = texts
        self.job = replace(self.job, method=problem.method)
        case = Case(future, problem, decisions_of(problem), siting.siting_of(problem))
        problem.release(self._copies)
        return case

    @cached_property
    def base(self) -> Case:
        """The study without its scenarios."""
        same = next((case for case in self.cases if not case.future.changes), None)
        future = Future(("the study without its scenarios",), (self.known_in,), 1.0, ())
        return same or self.case(future, Prepared(self._inputs))

    def days_of(self, inputs: Inputs) -> Days:
        """The study's days. Futures with the same weather are clustered once."""
        series = [frame.to_numpy(dtype=float) for frame in inputs.series.values()]
        key = f"{inputs.study.days!r} {list(inputs.series)} {fingerprint(series)}"
        if key not in self._days:
            self._days[key] = choose_days(inputs)
        return self._days[key]

    def solve(
        self,
        cases: Sequence[Case],
        job: Job,
        *,
        given: Taken | None = None,
        start: Sequence[np.ndarray] = (),
        risk: Risk | None = None,
        cost_only: bool = False,
        thin: bool = False,
    ) -> tuple[Solution, list[Solution]]:
        """The joint solution, in which the cases' probabilities sum to one, and each case's part.

        `given` fixes some decisions. `start` has a plan for each case, to try first. With
        `cost_only`, the plans are not fit to be read, and with `thin` they have few orders.
        """
        splits = [case.following(given) if given else case.problem.split for case in cases]
        probabilities = np.array([case.future.probability for case in cases])
        joint = Joint(splits, probabilities / probabilities.sum(), risk)
        columns = np.column_stack([case.decisions["column"] for case in cases]).astype(int)
        columns += joint.first_column[:-1]
        taken = np.min([case.decisions["taken"] for case in cases], axis=0)
        ties = defaultdict[tuple[int, ...], list[int]](list)
        for year in np.unique(taken):
            seen = [case.future.seen_in(year) for case in cases]
            for path in dict.fromkeys(seen):
                ties[tuple(k for k, own in enumerate(seen) if own == path)].append(year)
        for alike, years in ties.items():
            if len(alike) > 1:
                joint.tie(columns[np.isin(taken, years)][:, alike])
        siting.nest(joint, [case.future for case in cases], [case.siting for case in cases])
        assert job.memory is not None
        whole = joint.split()
        if start:
            plan = np.concatenate(start)
            start_at(job.memory, np.pad(plan, (0, len(whole.master.cost) - len(plan))))
        if self._may_choose and len(cases) == 1 and cases[0].problem.suits_barrier:
            job = replace(job, method="interior_point")
        problems = [case.problem for case in cases]
        firsts = joint.first_column[:-1]
        found = solve_together(problems, firsts, whole, job, cost_only=cost_only, thin=thin)
        return found, joint.parts(found)

    def branches(self) -> list[list[Case]]:
        """The cases that share the first step of the tree."""
        by_step: dict[str, list[Case]] = {}
        for case in self.cases:
            by_step.setdefault(case.future.path[0], []).append(case)
        return list(by_step.values())
