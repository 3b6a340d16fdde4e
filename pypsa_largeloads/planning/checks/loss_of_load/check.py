"""Plan to a loss-of-load standard by cutting planes.

A count of days is not convex in the plan, so it cannot be a row of the model. The flat load that a
system carries at the standard is nearly concave in its supply, though. So a year that fails gets
tangents to that as cuts, in the whole system and behind its full lines, and keeps them.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Estimate
from pypsa_largeloads.evaluation.adequacy.extremes import event_limits
from pypsa_largeloads.evaluation.adequacy.tangents import Goal
from pypsa_largeloads.model.policy.firm_capacity import FirmCapacity
from pypsa_largeloads.planning.checks.loss_of_load.cuts import Supply
from pypsa_largeloads.planning.checks.loss_of_load.requirement import Requirement, necessary
from pypsa_largeloads.planning.checks.loss_of_load.sampling import (
    Estimates,
    Key,
    Sampling,
    TrialYear,
)
from pypsa_largeloads.planning.checks.loss_of_load.tables import with_adequacy
from pypsa_largeloads.planning.checks.target import Target, years_set_aside
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp

# From within so many times the target, a year only gains supply, and so cannot swing back.
_NEAR = 20.0
# A round that leaves at most this share of the risk does not count against `rounds`.
_PROGRESS = 0.7


@dataclass
class _State:
    """All that a checkpoint keeps."""

    years: dict[str, dict[int, Requirement]]
    rounds: list[dict[str, Any]] = field(default_factory=list)
    """The rows of the table `adequacy_rounds`."""
    risks: dict[str, list[float]] = field(default_factory=dict)
    """By round of this run of the loop, the days short in the failing years, by kind of test."""
    has_retreated: bool = False


class LossOfLoad(Target):
    """Samples each year of each trial plan, and cuts off those that fail."""

    judges_drafts = True

    def __init__(self, models: list[ScenarioModel], job: Job) -> None:
        self._job = job
        self._terms = terms = models[0].inputs.study.reliability
        self._target = terms.lole_days or math.inf
        years = {}
        for model in models:
            verdicts = years_set_aside(model)
            years[model.name] = {
                year: Requirement(
                    self._target, terms.samples, verdicts.get(year), event_limits(terms)
                )
                for year in model.inputs.periods
            }
        self._state = _State(years)
        self._supplies: dict[ScenarioModel, Supply] = {}
        self._sampling = Sampling(job)
        self._only_necessary = False
        self._has_floors = True
        self._rows: dict[str, list[tuple[int, int, FirmCapacity]]] = {}
        """By scenario, each cut in the latest master, with its row and its year."""

    def for_models(self, models: list[ScenarioModel], job: Job) -> Self:
        check = type(self)(models, job)
        for name in check._state.years.keys() & self._state.years.keys():
            years = check._state.years[name]
            for year, asked in deepcopy(self._state.years[name]).items():
                if not asked.incumbent and asked.verdict != "out_of_reach":
                    asked.verdict = years[year].verdict
                years[year] = asked
        return check

    def begin(self) -> None:
        self._state.risks = {}
        self._state.has_retreated = False
        for asked in self._requirements().values():
            # What a draft could keep may have no solution in whole units.
            asked.cuts, asked.new_cuts = [], asked.cuts + asked.new_cuts
            asked.floors, asked.next_floors = asked.next_floors, {}

    def _requirements(self) -> dict[Key, Requirement]:
        by_name = self._state.years.items()
        return {(name, year): asked for name, years in by_name for year, asked in years.items()}

    def _supply(self, model: ScenarioModel) -> Supply:
        if model not in self._supplies:
            self._supplies[model] = Supply(model)
        return self._supplies[model]

    def _years_of(self, trial: Trial) -> dict[Key, TrialYear]:
        return {
            (part.model.name, year): TrialYear(
                part, year, asked, self._supply(part.model).at(year, part.x)
            )
            for part in trial.parts
            for year, asked in self._state.years[part.model.name].items()
        }

    def _held_years_of(self, trial: Trial) -> dict[Key, TrialYear]:
        years = self._years_of(trial).items()
        return {k: y for k, y in years if not (y.requirement.verdict or y.is_surely_no_worse)}

    def rows_for(self, model: ScenarioModel, master: Lp) -> Lp:
        self._rows[model.name] = rows = []
        for year, asked in self._state.years[model.name].items():
            cuts = asked.cuts + asked.new_cuts
            if self._only_necessary:
                cuts = necessary(cuts)
            elif asked.floors and self._has_floors:
                master = self._supply(model).with_floors(master, year, asked.floors)
            if cuts := cuts and self._supply(model).decided(year, cuts):
                rows += [(row, year, cut) for row, cut in enumerate(cuts, len(master.row_low))]
                master = self._supply(model).with_rows(master, year, cuts)
        return master

    def prices(self, part: ScenarioTrial) -> Iterator[tuple[int, float, pd.Series]]:
        """For each cut of the latest solve: its year, its dual, and the firm MW of each supply."""
        bound = part.solution.proof.bound
        for row, year, cut in self._rows[part.model.name]:
            dual = abs(bound.row_duals[row]) if bound else math.nan
            if dual:
                supply = self._supply(part.model).at(year, part.x)
                yield year, dual, supply.mul(pd.Series(cut.weights)).dropna()

    def tighten(self, trial: Trial) -> bool:
        for asked in self._requirements().values():
            asked.cuts, asked.new_cuts = asked.cuts + asked.new_cuts, []
        is_last = (
            max(map(_slow_rounds, self._state.risks.values()), default=0) >= self._terms.rounds
        )
        # If no failing year can be helped, the others still need the whole test.
        for in_full in dict.fromkeys([is_last, not trial.job.is_draft or is_last]):
            years = self._held_years_of(trial)
            estimates, failing = self._sampling.judge(trial, years, only_in_full=in_full)
            cut = [] if is_last else [self._cut(years[key], own) for key, own in failing.items()]
            if any(cut) or failing.keys() <= self._sampling.in_full(trial).keys():
                break
        self._record(trial, estimates, failing)
        if not any(cut):
            for key, year in years.items() if trial.job.is_draft and self.has_cuts else ():
                if self._sampling.has_passed(key, year.supply):
                    floors = self._supply(year.part.model).floors_after_draft(
                        year.year, year.supply
                    )
                    year.requirement.next_floors = floors
            missing = [key for key, own in failing.items() if years[key].requirement.misses(own)]
            return not trial.job.is_draft and self._retreat(missing)
        for key, year in years.items():
            estimate = estimates.get(key)
            days = estimate.mean(tally.DAYS) if estimate and estimate.has_network else math.inf
            if days <= _NEAR * self._target or self._sampling.has_passed(key, year.supply):
                year.requirement.floors = year.supply.to_dict()
        self._job.callback(f"Adequacy round {len(self._state.rounds)}")
        return True

    def _cut(self, year: TrialYear, estimate: Estimate) -> bool:
        """Give a failing year its cuts, and return whether any excludes the plan."""
        asked = year.requirement
        asked.new_cuts = []
        excluded = [self._cut_for(year, estimate, goal) for goal in asked.unmet(estimate)]
        if asked.verdict:
            asked.new_cuts = []
        return any(excluded) and not asked.verdict

    def _cut_for(self, year: TrialYear, estimate: Estimate, goal: Goal) -> bool:
        asked = year.requirement
        supply = self._supply(year.part.model)
        cuts, incurable_days = supply.cuts(year.year, year.supply, estimate, goal)

        def excludes(cuts: list[FirmCapacity]) -> bool:
            return any(cut.firm_mw(year.supply) < cut.mw - 1e-6 for cut in cuts)

        if asked.incumbent:
            passing = pd.Series(asked.incumbent)
            milder = [replace(cut, mw=min(cut.mw, cut.firm_mw(passing))) for cut in cuts]
            # A tangent may rank a failing plan above the incumbent. It then stands as it is, since
            # a retreat to the incumbent would give new load no MW at all.
            cuts = milder if excludes(milder) or asked.is_shorter(estimate) else cuts
        elif incurable_days > (goal.limit.probability if goal.limit else self._target):
            asked.verdict = "out_of_reach" if asked.misses(estimate) else None
            asked.has_margin = False
            return False
        asked.new_cuts += cuts
        return excludes(cuts)

    def _retreat(self, missing: list[Key]) -> bool:
        """Where the cuts do not lead to a plan that passes, ask for all that a known one has."""
        requirements = self._requirements()
        if self._state.has_retreated or not any(requirements[key].incumbent for key in missing):
            return False
        self._state.has_retreated = True
        for key in missing:
            requirements[key].floors = requirements[key].incumbent
        return True

    def relax(self, is_feasible: Callable[[], bool]) -> bool:
        """Admit the new cuts year by year, without their margin if need be, and then the floors."""
        by_year = sorted(self._requirements().items(), key=lambda pair: pair[0][::-1])
        untried = [(asked, asked.new_cuts, asked.floors) for _, asked in by_year]
        if not any(cuts or floors for _, cuts, floors in untried):
            return False
        for asked, _, _ in untried:
            asked.new_cuts, asked.floors = [], {}
        for asked, cuts, _ in untried:
            for asked.new_cuts in (cuts, necessary(cuts), []):
                if not asked.new_cuts or is_feasible():
                    break
                asked.has_margin = False
        for asked, _, floors in untried:
            asked.floors = floors
            asked.floors = floors if floors and is_feasible() else {}
        is_unchanged = all((a.new_cuts, a.floors) == (cuts, floors) for a, cuts, floors in untried)
        for asked, cuts, _ in untried:
            if is_unchanged:
                # The master has a solution, so it is the days that cannot be run.
                asked.new_cuts, asked.floors = [], {}
            if necessary(cuts) and not asked.new_cuts and not asked.incumbent:
                asked.verdict = "out_of_reach"
        return True

    def _record(self, trial: Trial, estimates: Estimates, failing: Estimates) -> None:
        days = [estimate.mean(tally.DAYS) for estimate in estimates.values()]
        has_network = all(estimate.has_network for estimate in estimates.values())
        row = {"total_cost_usd": trial.solution.best.usd, "draft": trial.job.is_draft}
        row["lole_days"] = max(days) if days and has_network else math.nan
        self._state.rounds.append(row)
        risks = self._state.risks.setdefault("network" if has_network else "screen", [])
        asked = self._requirements()
        risks.append(sum(asked[key].severity(estimate) for key, estimate in failing.items()))

    def finish(self, trial: Trial) -> None:
        for key, year in self._years_of(trial).items():
            if key not in self._sampling.in_full(trial):
                self._sampling.sample(trial, year)

    def missed(self, trial: Trial) -> set[Key]:
        estimates = self._sampling.in_full(trial)
        held = self._held_years_of(trial).keys() & estimates.keys()
        return {
            key
            for key, asked in self._requirements().items()
            if asked.verdict == "out_of_reach" or (key in held and asked.misses(estimates[key]))
        }

    def keeps_plants_open(self, scenario: str) -> list[int]:
        years = self._state.years[scenario]
        return [year for year, asked in years.items() if asked.verdict == "out_of_reach"]

    @contextmanager
    def only_necessary_cuts(self) -> Iterator[None]:
        """Meanwhile the problem is a relaxation: it has every plan that meets the standard."""
        self._only_necessary = True
        try:
            yield
        finally:
            self._only_necessary = False

    @contextmanager
    def without_floors(self) -> Iterator[None]:
        """Meanwhile the cuts alone hold the standard, and so have all of its price."""
        self._has_floors = False
        try:
            yield
        finally:
            self._has_floors = True

    @property
    def has_cuts(self) -> bool:
        """Whether the standard has asked for anything."""
        return any(
            asked.cuts or asked.new_cuts or asked.floors for asked in self._requirements().values()
        )

    def accepts(self, trial: Trial) -> bool:
        """Whether another plan passes too. If it does, it becomes the latest."""
        sampling = self._sampling.copy()
        estimates, failing = sampling.judge(trial, self._held_years_of(trial))
        if not failing:
            self._sampling = sampling
            self._record(trial, estimates, failing)
        return not failing

    def hold_no_worse(self, baseline: Trial) -> None:
        """From now on, hold every year to the standard, or to what a finished plan has in it."""
        for key, estimate in self._sampling.in_full(baseline).items():
            self._requirements()[key].allow(estimate)
        self.take_as_incumbent(baseline)

    def take_as_incumbent(self, trial: Trial) -> None:
        """Note a plan that passes, in the years in which it does."""
        missed = self.missed(trial)
        for key, year in self._years_of(trial).items():
            if key not in missed:
                year.requirement.incumbent = year.supply.to_dict()

    def take_incumbent_as_draft(self, models: list[ScenarioModel]) -> None:
        """Keep what the known plan has for the standard, if it was made at least cost."""
        for model in models:
            for year, asked in self._state.years[model.name].items():
                if asked.floors and asked.incumbent:
                    supply = pd.Series(asked.incumbent)
                    asked.next_floors = self._supply(model).floors_after_draft(year, supply)

    def report(self, trial: Trial, part: ScenarioTrial, plan: Plan) -> Plan:
        name = part.model.name
        estimates = {y: own for (k, y), own in self._sampling.in_full(trial).items() if k == name}
        set_aside = years_set_aside(part.model)
        missed = self.missed(trial)
        verdicts = {}
        for year, asked in self._state.years[name].items():
            verdicts[year] = asked.verdict or "missed"
            if asked.is_excused and (name, year) not in missed:
                verdicts[year] = set_aside.get(year, "out_of_reach")
        texts = [text for year in estimates for text in self._sampling.warnings[name, year]]
        rounds = self._state.rounds or [{"total_cost_usd": trial.solution.best.usd}]
        return with_adequacy(plan, estimates, verdicts, self._terms, rounds, texts)

    def state(self) -> Any:
        return asdict(self._state)

    def restore(self, state: Any) -> None:
        self._state = TypeAdapter(_State).validate_python(state)


def _slow_rounds(risks: list[float]) -> int:
    """The rounds, without those that brought the risk well below any before them."""
    before = np.minimum.accumulate(risks)[:-1]
    return len(risks) - int((np.array(risks[1:]) < _PROGRESS * before).sum())
