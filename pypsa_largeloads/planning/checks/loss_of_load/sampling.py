"""Judge the years of trial plans on random outages, by the cheapest test that any of them fails."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, Estimate, YearOfPlan
from pypsa_largeloads.planning.checks.loss_of_load.cuts import FLOOR_SLACK_MW
from pypsa_largeloads.planning.checks.loss_of_load.requirement import Requirement
from pypsa_largeloads.planning.trial import ScenarioTrial, Trial
from pypsa_largeloads.solver.job import Job

Key = tuple[str, int]
"""A scenario's name, and a year."""
Estimates = dict[Key, Estimate]

# All plans are judged on these samples, which `adequacy` draws with no usual seed.
_SEED = 2**32
_FIRST_LOOK = 100
# A year is given no more samples once it is clearly so many times over the target.
_FAR_OFF = 3.0
# Each test's samples on the network, and how many times over it must find a year to end the round.
_TESTS: tuple[tuple[float, float], ...] = ((0, 2.0), (_FIRST_LOOK, _FAR_OFF), (math.inf, 1.0))


@dataclass(frozen=True)
class TrialYear:
    """One year of one scenario of a trial plan."""

    part: ScenarioTrial
    year: int
    requirement: Requirement
    supply: pd.Series

    @property
    def is_surely_no_worse(self) -> bool:
        """Whether a year that misses the standard anyway has all the supply that it had.

        Samples on the network would only show their own noise.
        """
        asked = self.requirement
        return asked.allowed_mwh is not None and _covers(self.supply, pd.Series(asked.incumbent))


def _covers(supply: pd.Series, earlier: pd.Series) -> bool:
    return bool((supply.sub(earlier, fill_value=0.0) > -2 * FLOOR_SLACK_MW).all())


class Sampling:
    """Each year's model is built once, and run under every plan."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._years: dict[Key, YearOfPlan] = {}
        self._passed: dict[Key, tuple[float, pd.Series]] = {}
        """The samples on which each year last passed, and its supply then."""
        self._latest: object = None
        self._in_full: Estimates = {}
        self.warnings: dict[Key, list[str]] = {}

    def copy(self) -> Self:
        """One that can judge another plan, and leave this one as it is."""
        other = copy.copy(self)
        other._years, other._passed = dict(self._years), dict(self._passed)
        other.warnings = dict(self.warnings)
        return other

    def in_full(self, trial: Trial) -> Estimates:
        """The years of a plan that have had the whole test, if it is the latest."""
        return self._in_full if self._latest is trial.solution.best else {}

    def has_passed(self, key: Key, supply: pd.Series, samples: float = _FIRST_LOOK) -> bool:
        """Whether a year has passed on so many samples, with no more of any supply than now."""
        most, earlier = self._passed.get(key, (-1, supply))
        return most >= samples and _covers(supply, earlier)

    def judge(
        self, trial: Trial, years: Mapping[Key, TrialYear], *, only_in_full: bool = False
    ) -> tuple[Estimates, Estimates]:
        """The years that were sampled, and those that fail. A draft does not get the whole test.

        A year with no less supply than when it passed comes last, and only in a plan to be read.
        """
        tests = _TESTS[:2] if trial.job.is_draft else _TESTS[2 * only_in_full :]
        safe = [k for k, year in years.items() if self.has_passed(k, year.supply, tests[-1][0])]
        doubtful = [key for key in years if key not in safe]
        steps = [(doubtful, test) for test in tests]
        steps += [(safe, tests[-1])] * trial.job.few_orders
        estimates: Estimates = {}
        for keys, (samples, times) in steps:
            estimates |= {key: self.sample(trial, years[key], samples) for key in keys}
            failing = {k: own for k, own in estimates.items() if years[k].requirement.fails(own)}
            if samples:
                self._passed |= {k: (samples, years[k].supply) for k in keys if k not in failing}
            if any(years[key].requirement.fails(estimates[key], times) for key in keys):
                return estimates, failing
        return estimates, {}

    def sample(self, trial: Trial, year: TrialYear, most: float = math.inf) -> Estimate:
        """A year's estimate from at most so many samples on the network. With 0, it is left out."""
        job = self._job
        job.check_time()
        asked = year.requirement
        model, decisions = year.part.model, year.part.decisions()
        key = model.name, year.year
        effort = Effort(asked.samples, job.workers, scheduler=job.scheduler)
        far = _FAR_OFF * asked.target_days
        with notices.collect(self.warnings.setdefault(key, []), show=False):
            earlier = self._years.get(key)
            self._years[key] = sampled = (
                earlier.for_plan(decisions)
                if earlier
                else YearOfPlan(model.inputs, decisions, year.year)
            )
            if sampled is not earlier:
                self.warnings[key].clear()
            estimate = sampled.estimate(_SEED, replace(effort, network_days=0))
            is_new = not most or not estimate.has_network
            if most and not estimate.has_network:
                effort = replace(effort, samples=int(min(asked.samples, most)), give_up_days=far)
                estimate = sampled.estimate(_SEED, effort)
                if asked.allowed_mwh is not None and len(estimate.figures) < effort.samples:
                    # It is compared with another plan, sample by sample.
                    estimate = sampled.estimate(_SEED, replace(effort, give_up_days=math.inf))
        if self._latest is not trial.solution.best:
            self._latest, self._in_full = trial.solution.best, {}
        if most == math.inf:
            self._in_full[key] = estimate
        if is_new:
            job.callback(
                f"{f'{model.name}, ' * bool(model.name)}{year.year}: "
                f"{estimate.mean(tally.DAYS):,.3f} days short in {len(estimate.figures):,} samples"
                f"{' without the network' * (not estimate.has_network)}"
            )
        return estimate
