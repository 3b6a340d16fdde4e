"""What is asked of one year of one scenario, and whether an estimate of it passes."""

from dataclasses import dataclass, field, replace

import numpy as np

from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Estimate
from pypsa_largeloads.evaluation.adequacy.extremes import EventLimit
from pypsa_largeloads.evaluation.adequacy.tangents import Goal
from pypsa_largeloads.model.policy.firm_capacity import FirmCapacity

# The cuts aim this many standard errors inside the target, within these shares of it. A plan passes
# halfway between that and the target.
_ERRORS_INSIDE = 2.5
_AIM = (0.4, 0.95)
# The solver's rounding of a plan may add this share to its unserved energy.
_ROUNDING = 1e-4


@dataclass
class Requirement:
    """One year's standard, and the rows that it has led to."""

    target_days: float
    samples: int
    verdict: str | None = None
    """Why the year is not held to the standard, if it is not."""
    limits: list[EventLimit] = field(default_factory=list)
    has_margin: bool = True
    """Whether it can keep the margin for the sampling error."""
    allowed_days: float = 0.0
    """Those of a plan that it need only be no worse than."""
    allowed_chances: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """By measure, that plan's chance of exceeding the limit on events."""
    allowed_mwh: float | None = None
    """If that plan misses the standard, its unserved energy counts too."""
    cuts: list[FirmCapacity] = field(default_factory=list)
    new_cuts: list[FirmCapacity] = field(default_factory=list)
    """Those with which the problem has not had a solution yet."""
    floors: dict[str, float] = field(default_factory=dict)
    """The supply of an earlier plan, which the next may not fall below."""
    next_floors: dict[str, float] = field(default_factory=dict)
    """Those that a draft which passed leaves to the next run of the loop."""
    incumbent: dict[str, float] = field(default_factory=dict)
    """The supply of a plan that is known to pass. No cut excludes it."""

    @property
    def is_excused(self) -> bool:
        """Whether the plan that it need only be no worse than misses the standard."""
        is_over = any(self.allowed_chances[k.measure] > k.probability for k in self.limits)
        return is_over or self.allowed_mwh is not None

    def goal(self, estimate: Estimate, limit: EventLimit | None = None) -> Goal:
        """What the cuts for an estimate aim at, in short days or under a limit on events."""
        target, allowed = self.target_days, self.allowed_days
        if limit:
            target, allowed = limit.probability, self.allowed_chances[limit.measure]
        risks = estimate.risks(limit)
        # Shortages are rare events, whose variance falls with their number.
        dispersion = risks.var(ddof=1) / risks.mean() if risks.mean() > 0 else 0.0
        error = np.sqrt(self.has_margin * dispersion * target / self.samples)
        aim = float(np.clip(1 - _ERRORS_INSIDE * error / target, *_AIM)) * target
        allowed *= 1 + 1e-9
        return Goal(max(aim, allowed), max(target, allowed), self.samples, limit)

    def _risks(self, estimate: Estimate) -> list[tuple[Goal, float]]:
        every = [None, *self.limits]
        return [(self.goal(estimate, k), float(estimate.risks(k).mean())) for k in every]

    def unmet(self, estimate: Estimate, times: float = 1.0) -> list[Goal]:
        """The goals for which it lacks the margin, so many times over."""
        if self.is_shorter(estimate, times):
            # This asks for too much, and so the cuts are left at the incumbent's firm MW.
            goal = self.goal(estimate)
            return [replace(goal, aim_days=goal.aim_days / 2)]
        return [
            goal
            for goal, risk in self._risks(estimate)
            if risk
            > times * (goal.most_days - self.has_margin * (goal.most_days - goal.aim_days) / 2)
        ]

    def severity(self, estimate: Estimate) -> float:
        """Its short days, or as many times the target as it is over a limit on events."""
        over = [estimate.risks(limit).mean() / limit.probability for limit in self.limits]
        return float(max([estimate.mean(tally.DAYS), *(self.target_days * k for k in over)]))

    def is_complete(self, estimate: Estimate) -> bool:
        """Whether an estimate has the network and all the samples."""
        return estimate.has_network and len(estimate.figures) >= self.samples

    def fails(self, estimate: Estimate, times: float = 1.0) -> bool:
        """Whether it lacks the margin. One that is not complete must be so many `times` over."""
        return bool(self.unmet(estimate, 1.0 if self.is_complete(estimate) else times))

    def misses(self, estimate: Estimate) -> bool:
        """Whether it is over the standard itself."""
        is_over = any(risk > goal.most_days for goal, risk in self._risks(estimate))
        return is_over or self.is_shorter(estimate)

    def is_shorter(self, estimate: Estimate, times: float = 1.0) -> bool:
        """Whether a year that misses the standard anyway lacks more energy than it did."""
        most = self.allowed_mwh
        return most is not None and estimate.mean(tally.MWH) > times * (1 + _ROUNDING) * most

    def allow(self, estimate: Estimate) -> None:
        """Hold the year to the standard, or else to this estimate, on the same samples."""
        self.verdict, self.allowed_days = None, estimate.mean(tally.DAYS)
        for limit in self.limits:
            self.allowed_chances[limit.measure] = float(estimate.risks(limit).mean())
        if self.allowed_days > self.target_days:
            self.allowed_mwh, self.samples = estimate.mean(tally.MWH), len(estimate.figures)


def necessary(cuts: list[FirmCapacity]) -> list[FirmCapacity]:
    """The cuts that every plan keeps which meets the standard itself."""
    return [
        replace(cut, mw=min(cut.mw, cut.necessary_mw))
        for cut in cuts
        if cut.necessary_mw is not None
    ]
