"""The check of `reliability.lole_days`: the expected days a year with a shortage.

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

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, Estimate, YearOfPlan
from pypsa_largeloads.evaluation.adequacy.tangents import Goal
from pypsa_largeloads.model.policy.firm_capacity import FirmCapacity
from pypsa_largeloads.planning.checks.firm_capacity_cuts import Supply
from pypsa_largeloads.planning.checks.loss_of_load_tables import with_adequacy
from pypsa_largeloads.planning.checks.target import Target, years_set_aside
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import Lp

Key = tuple[str, int]
"""A scenario's name, and a year."""
Estimates = dict[Key, Estimate]

# All plans are judged on these samples, which `adequacy` draws with no usual seed.
_SEED = 2**32
# The cuts aim this many standard errors inside the target, within these shares of it. A plan passes
# halfway between that and the target.
_ERRORS_INSIDE = 2.5
_AIM = (0.4, 0.95)
# Every year gets this many samples on the network before any gets all. They end the round if they
# show a year so many times over the target.
_FIRST_LOOK = 100
_FAR_OFF = 3.0
# From within so many times the target, a year only gains supply, and so cannot swing back.
_NEAR = 20.0
# A round that leaves at most this share of the risk does not count against `rounds`.
_PROGRESS = 0.7
# The solver's rounding of a plan may add this share to its unserved energy.
_ROUNDING = 1e-4


@dataclass
class _Year:
    """What is asked of one year of one scenario."""

    verdict: str | None = None
    """Why it is not held to the standard, if it is not."""
    cuts: list[FirmCapacity] = field(default_factory=list)
    new_cuts: list[FirmCapacity] = field(default_factory=list)
    """Those with which the problem has not had a solution yet."""
    floors: dict[str, float] = field(default_factory=dict)
    """The supply of an earlier plan, which the next may not fall below."""
    has_margin: bool = True
    """Whether it can keep the margin for the sampling error."""
    allowed_days: float = 0.0
    """Those of a plan that it need only be no worse than."""
    allowed_mwh: float | None = None
    samples: int | None = None
    """If that plan misses the standard, its unserved energy counts too, in so many samples."""
    incumbent: dict[str, float] = field(default_factory=dict)
    """The supply of a plan that is known to pass. No cut excludes it."""


@dataclass
class _State:
    """All that a checkpoint keeps."""

    years: dict[str, dict[int, _Year]]
    rounds: list[dict[str, Any]] = field(default_factory=list)
    """The rows of the table `adequacy_rounds`."""
    risks: list[float] = field(default_factory=list)
    """By round of the present run of the loop, the days short in the years that fail."""
    has_retreated: bool = False


class LossOfLoad(Target):
    """Samples each year of each trial plan, first without the network."""

    judges_drafts = True

    def __init__(self, models: list[ScenarioModel], job: Job) -> None:
        self._job = job
        self._terms = models[0].inputs.study.reliability
        self._target = self._terms.lole_days or math.inf
        years = {}
        for model in models:
            verdicts = years_set_aside(model)
            years[model.name] = {year: _Year(verdicts.get(year)) for year in model.inputs.periods}
        self._state = _State(years)
        self._supplies: dict[ScenarioModel, Supply] = {}
        self._sampled: dict[Key, YearOfPlan] = {}
        self._judged: tuple[object, Estimates] = (None, {})
        """The latest plan, and the years in which it has been judged in full."""
        self._warnings: dict[Key, list[str]] = {}
        self._only_necessary = False

    def for_models(self, models: list[ScenarioModel], job: Job) -> Self:
        check = type(self)(models, job)
        for name in check._state.years.keys() & self._state.years.keys():
            for number, year in deepcopy(self._state.years[name]).items():
                fresh = check._state.years[name][number]
                is_settled = year.incumbent or year.verdict == "out_of_reach"
                verdict = year.verdict if is_settled else fresh.verdict
                untried = year.cuts + year.new_cuts
                year = replace(year, verdict=verdict, cuts=[], new_cuts=untried, floors={})
                check._state.years[name][number] = year
        return check

    def begin(self) -> None:
        self._state.risks = []
        self._state.has_retreated = False
        for _, year in self._years():
            year.floors = {}

    def _years(self) -> Iterator[tuple[Key, _Year]]:
        for name, years in self._state.years.items():
            yield from (((name, number), year) for number, year in years.items())

    def _supply(self, model: ScenarioModel) -> Supply:
        if model not in self._supplies:
            self._supplies[model] = Supply(model)
        return self._supplies[model]

    def rows_for(self, model: ScenarioModel, master: Lp) -> Lp:
        for number, year in self._state.years[model.name].items():
            cuts = year.cuts + year.new_cuts
            if self._only_necessary:
                cuts = _necessary(cuts)
            elif year.floors:
                master = self._supply(model).with_floors(master, number, year.floors)
            if cuts:
                master = self._supply(model).with_rows(master, number, cuts)
        return master

    def tighten(self, trial: Trial) -> bool:
        state = self._state
        for _, year in self._years():
            year.cuts, year.new_cuts = year.cuts + year.new_cuts, []
        is_last = self._slow_rounds() >= self._terms.rounds
        estimates, failing = self._judge(trial, in_full=is_last and not trial.job.is_draft)
        self._record(trial, estimates)
        state.risks.append(sum(estimate.mean(tally.DAYS) for estimate in failing.values()))
        parts = {part.model.name: part for part in trial.parts}
        asked = [] if is_last else [self._cut(parts[k[0]], k[1], e) for k, e in failing.items()]
        if not any(asked):
            return not trial.job.is_draft and self._retreat(failing)
        for (name, number), estimate in estimates.items():
            year = state.years[name][number]
            if estimate.has_network and estimate.mean(tally.DAYS) <= _NEAR * self._target:
                year.floors = self._supply(parts[name].model).at(number, parts[name].x).to_dict()
        self._job.callback(f"Adequacy round {len(state.rounds)}")
        return True

    def _slow_rounds(self) -> int:
        """The rounds so far, without those that brought the risk well below any before them."""
        risks = self._state.risks
        before = np.minimum.accumulate(risks or [0.0])[:-1]
        return len(risks) - int((np.array(risks[1:]) < _PROGRESS * before).sum())

    def _judge(self, trial: Trial, *, in_full: bool = False) -> tuple[Estimates, Estimates]:
        """The years that are held and those that fail, by the cheapest test that any fails."""
        years = self._state.years
        held = [
            (part, number)
            for part in trial.parts
            for number, year in years[part.model.name].items()
            if year.verdict is None
        ]
        efforts = [(0, 1.0), (_FIRST_LOOK, _FAR_OFF), (math.inf, 1.0)]
        for samples, times in efforts[2:] if in_full else efforts[: 3 - trial.job.is_draft]:
            estimates = {(p.model.name, y): self._sample(trial, p, y, samples) for p, y in held}
            if any(self._fails(key, estimate, times) for key, estimate in estimates.items()):
                return estimates, {
                    key: own for key, own in estimates.items() if self._fails(key, own)
                }
        return estimates, {}

    def _sample(self, trial: Trial, part: ScenarioTrial, number: int, most: float) -> Estimate:
        """A year's estimate from at most so many samples on the network. With 0, it is left out."""
        self._job.check_time()
        key = name, _ = part.model.name, number
        year = self._state.years[name][number]
        samples = year.samples or self._terms.samples
        effort = Effort(samples, self._job.workers, scheduler=self._job.scheduler)
        far = math.inf if year.samples else _FAR_OFF * self._target
        with notices.collect(texts := list[str](), show=False):
            earlier = self._sampled.get(key)
            self._sampled[key] = sampled = (
                earlier.for_plan(part.decisions())
                if earlier
                else YearOfPlan(part.model.inputs, part.decisions(), number)
            )
            estimate = sampled.estimate(_SEED, replace(effort, network_days=0))
            if most and not estimate.has_network:
                effort = replace(effort, samples=int(min(samples, most)), give_up_days=far)
                estimate = sampled.estimate(_SEED, effort)
        self._warnings[key] = texts
        if self._judged[0] is not trial.solution.best:
            self._judged = trial.solution.best, {}
        if most == math.inf:
            self._judged[1][key] = estimate
        elif estimate.has_network and len(estimate.figures) >= samples:
            return estimate
        where = "" if estimate.has_network else " without the network"
        self._job.callback(
            f"{f'{name}, ' * bool(name)}{number}: {estimate.mean(tally.DAYS):,.3f} days short in "
            f"{len(estimate.figures):,} samples{where}; the target is {self._target:g}"
        )
        return estimate

    def _goal(self, key: Key, estimate: Estimate) -> Goal:
        year = self._state.years[key[0]][key[1]]
        days = estimate.figures[:, tally.DAYS]
        # Shortages are rare events, whose variance falls with their number.
        dispersion = days.var(ddof=1) / days.mean() if days.mean() > 0 else 0.0
        error = np.sqrt(year.has_margin * dispersion * self._target / self._terms.samples)
        aim = np.clip(1 - _ERRORS_INSIDE * error / self._target, *_AIM) * self._target
        allowed = year.allowed_days * (1 + 1e-9)
        samples = year.samples or self._terms.samples
        return Goal(max(aim, allowed), max(self._target, allowed), samples)

    def _fails(self, key: Key, estimate: Estimate, times: float = 1.0) -> bool:
        goal = self._goal(key, estimate)
        has_margin = self._state.years[key[0]][key[1]].has_margin
        most = (goal.aim_days + goal.most_days) / 2 if has_margin else goal.most_days
        return estimate.mean(tally.DAYS) > times * most or self._is_shorter(key, estimate, times)

    def _is_shorter(self, key: Key, estimate: Estimate, times: float = 1.0) -> bool:
        """Whether a year that misses the standard anyway lacks more energy than it did."""
        most = self._state.years[key[0]][key[1]].allowed_mwh
        return most is not None and estimate.mean(tally.MWH) > times * (1 + _ROUNDING) * most

    def _misses(self, key: Key, estimate: Estimate) -> bool:
        """Whether a year is over the standard itself."""
        is_over = estimate.mean(tally.DAYS) > self._goal(key, estimate).most_days
        return is_over or self._is_shorter(key, estimate)

    def _cut(self, part: ScenarioTrial, number: int, estimate: Estimate) -> bool:
        """Give a failing year its cuts, and return whether any excludes the plan."""
        key = part.model.name, number
        year = self._state.years[key[0]][number]
        goal = self._goal(key, estimate)
        if self._is_shorter(key, estimate):
            # This asks for too much, and so the cuts are left at the incumbent's firm MW.
            goal = replace(goal, aim_days=goal.aim_days / 2)
        supply = self._supply(part.model).at(number, part.x)
        cuts, incurable_days = self._supply(part.model).cuts(number, supply, estimate, goal)
        if year.incumbent:
            passing = pd.Series(year.incumbent)
            cuts = [replace(cut, mw=min(cut.mw, cut.firm_mw(passing))) for cut in cuts]
        elif incurable_days > self._target:
            year.verdict = "out_of_reach" if self._misses(key, estimate) else None
            return False
        year.new_cuts = cuts
        return any(cut.firm_mw(supply) < cut.mw - 1e-6 for cut in cuts)

    def _retreat(self, failing: Estimates) -> bool:
        """Where the cuts do not lead to a plan that passes, ask for all that a known one has."""
        state = self._state
        years = [state.years[k[0]][k[1]] for k, found in failing.items() if self._misses(k, found)]
        if state.has_retreated or not (years := [year for year in years if year.incumbent]):
            return False
        state.has_retreated = True
        for _, year in self._years():
            year.floors = year.incumbent if year in years else {}
        return True

    def relax(self, is_feasible: Callable[[], bool]) -> bool:
        """Admit the new cuts year by year, without their margin if need be, and then the floors."""
        years = [year for _, year in sorted(self._years(), key=lambda pair: pair[0][::-1])]
        asked = [(year, year.new_cuts, year.floors) for year in years]
        if not any(cuts or floors for _, cuts, floors in asked):
            return False
        for year in years:
            year.new_cuts, year.floors = [], {}
        for year, cuts, _ in (terms for terms in asked if terms[1]):
            for year.new_cuts in (cuts, _necessary(cuts), []):
                if not year.new_cuts or is_feasible():
                    break
                year.has_margin = False
        for year, _, floors in (terms for terms in asked if terms[2]):
            year.floors = floors
            year.floors = floors if is_feasible() else {}
        if all((year.new_cuts, year.floors) == (cuts, floors) for year, cuts, floors in asked):
            # The master has a solution, so it is the days that cannot be run.
            for year in years:
                year.new_cuts, year.floors = [], {}
        for year, cuts, _ in asked:
            # A year that lacked only its margin passes without it, and is judged again to see that.
            if cuts and not year.new_cuts and not year.incumbent and _necessary(cuts):
                year.verdict = "out_of_reach"
        return True

    def _record(self, trial: Trial, estimates: Estimates) -> None:
        days = [estimate.mean(tally.DAYS) for estimate in estimates.values()]
        has_network = all(estimate.has_network for estimate in estimates.values())
        row = {"total_cost_usd": trial.solution.best.usd, "draft": trial.job.is_draft}
        row["lole_days"] = max(days) if days and has_network else math.nan
        self._state.rounds.append(row)

    def finish(self, trial: Trial) -> None:
        for part in trial.parts:
            for number in part.model.inputs.periods:
                if (part.model.name, number) not in self._estimates(trial.solution.best):
                    self._sample(trial, part, number, math.inf)

    def _estimates(self, best: object) -> Estimates:
        return self._judged[1] if self._judged[0] is best else {}

    def missed(self, trial: Trial) -> set[Key]:
        years = self._state.years
        judged = self._estimates(trial.solution.best)
        over = {key for key, estimate in judged.items() if self._misses(key, estimate)}
        return {key for key, year in self._years() if year.verdict == "out_of_reach"} | {
            (name, number) for name, number in over if years[name][number].verdict is None
        }

    def keeps_plants_open(self, scenario: str) -> list[int]:
        years = self._state.years[scenario]
        return [number for number, year in years.items() if year.verdict == "out_of_reach"]

    @contextmanager
    def only_necessary_cuts(self) -> Iterator[None]:
        """Meanwhile the problem is a relaxation: it has every plan that meets the standard."""
        self._only_necessary = True
        try:
            yield
        finally:
            self._only_necessary = False

    @property
    def has_cuts(self) -> bool:
        """Whether the standard has asked for anything."""
        return any(year.cuts or year.floors for _, year in self._years())

    def accepts(self, trial: Trial) -> bool:
        """Whether another plan passes too. If it does, it becomes the latest."""
        kept = dict(self._sampled), self._judged, dict(self._warnings)
        passes = False
        try:
            estimates, failing = self._judge(trial)
            if passes := not failing:
                self._record(trial, estimates)
        finally:
            if not passes:
                self._sampled, self._judged, self._warnings = kept
        return passes

    def hold_no_worse(self, baseline: Trial) -> None:
        """From now on, hold every year to the standard, or to what a finished plan has in it."""
        for (name, number), estimate in self._estimates(baseline.solution.best).items():
            year = self._state.years[name][number]
            year.verdict, year.allowed_days = None, estimate.mean(tally.DAYS)
            if year.allowed_days > self._target:
                year.allowed_mwh, year.samples = estimate.mean(tally.MWH), len(estimate.figures)
        self.take_as_incumbent(baseline)

    def take_as_incumbent(self, trial: Trial) -> None:
        """Note a plan that passes, in the years in which it does."""
        missed = self.missed(trial)
        for part in trial.parts:
            for number, year in self._state.years[part.model.name].items():
                if (part.model.name, number) not in missed:
                    year.incumbent = self._supply(part.model).at(number, part.x).to_dict()

    def report(self, trial: Trial, part: ScenarioTrial, plan: Plan) -> Plan:
        name = part.model.name
        judged = self._estimates(trial.solution.best)
        estimates = {number: estimate for (k, number), estimate in judged.items() if k == name}
        set_aside = years_set_aside(part.model)
        verdicts = {}
        for number, year in self._state.years[name].items():
            verdicts[number] = year.verdict or "missed"
            is_tested = year.samples and number in estimates
            if is_tested and not self._misses((name, number), estimates[number]):
                # It is no worse than without the new load.
                verdicts[number] = set_aside.get(number, "out_of_reach")
        texts = [text for number in estimates for text in self._warnings[name, number]]
        rounds = self._state.rounds or [{"total_cost_usd": trial.solution.best.usd}]
        return with_adequacy(plan, estimates, verdicts, self._target, rounds, texts)

    def state(self) -> Any:
        return asdict(self._state)

    def restore(self, state: Any) -> None:
        self._state = TypeAdapter(_State).validate_python(state)


def _necessary(cuts: list[FirmCapacity]) -> list[FirmCapacity]:
    """The cuts that every plan keeps which meets the standard itself."""
    return [
        replace(cut, mw=min(cut.mw, cut.necessary_mw))
        for cut in cuts
        if cut.necessary_mw is not None
    ]
