"""Sample one year of a plan, on threads or on a Dask cluster."""

import copy
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.extremes import SCREENED, EventLimit
from pypsa_largeloads.evaluation.adequacy.grid import roles_with_sites
from pypsa_largeloads.evaluation.adequacy.network_days import NetworkDays
from pypsa_largeloads.evaluation.adequacy.operating import EmergencyPlan, in_emergency
from pypsa_largeloads.evaluation.adequacy.sampler import Cause, Sample, Sampler
from pypsa_largeloads.evaluation.adequacy.system import SystemReader, system_readers
from pypsa_largeloads.evaluation.adequacy.units import NO_OUTAGES, split_into_units
from pypsa_largeloads.evaluation.decisions import Decisions, decisions_in
from pypsa_largeloads.evaluation.evaluate import Evaluator
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.availability import ANNUAL_MAX_COLUMN
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.results.verdict import ONE_DAY_IN_TEN_YEARS as ONE_DAY_IN_TEN_YEARS
from pypsa_largeloads.solver.workers.executor import start_workers

NETWORK_DAYS = 3.0
# The precision is checked after each batch of samples, which the workers take a task at a time.
_BATCH = 100
_TASK = 5
# A standard error says little until this many samples have had a shortage.
FEWEST_SHORT = 10
# A risk is clearly too high once it is known to within this share.
_CLEAR = 0.2
# Snapshots that make no days are dispatched as one run, if it has at most this many steps.
_LONGEST_RUN = 500
_CONTRACT_LIMITS = ("curtailment_budget", "backup_hours")
_ENERGY_LIMITS = (ANNUAL_MAX_COLUMN, "Generator-e_sum_max")


@dataclass(frozen=True)
class Effort:
    """How much to sample, and where."""

    samples: int
    workers: int
    precision: float | None = None
    network_days: float = NETWORK_DAYS
    scheduler: Any = None
    callback: Callback = lambda _: None
    give_up_days: float = np.inf
    """The sampling ends early once the short days are clearly more than this."""

    def is_spent(self, days: np.ndarray) -> bool:
        """Whether to stop, given the short days of the samples so far."""
        clear = is_precise(days, _CLEAR) and days.mean() > self.give_up_days
        return len(days) >= self.samples or clear or is_precise(days, self.precision)


@dataclass(frozen=True)
class Estimate:
    """The samples of one year."""

    sampler: Sampler
    figures: np.ndarray
    """By sample, the vector of `tally`."""
    extremes: np.ndarray
    """By sample, the rows of `extremes`."""
    causes: list[Cause]
    has_network: bool
    """Whether the figures cover the network, or there is none to cover."""

    def mean(self, figure: int) -> float:
        """The estimate of one figure."""
        return float(self.figures[:, figure].mean())

    def risks(self, limit: EventLimit | None) -> np.ndarray:
        """By sample, whether it exceeds a limit on events, or else its short days."""
        return limit.exceeded(self.extremes) if limit else self.figures[:, tally.DAYS]

    def network_risk(self, limit: EventLimit | None) -> float:
        """The part of their mean that the network adds."""
        if limit is None:
            return self.mean(tally.NETWORK_DAYS)
        screened = limit.is_passed(self.extremes[:, SCREENED, limit.measure])
        return float(self.risks(limit).mean() - screened.mean())


def standard_error(values: np.ndarray) -> np.ndarray:
    """That of the mean over the first axis. One sample has none."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


class _Shared:
    """What is built once for all the plans of one year."""

    def __init__(self) -> None:
        self.readers: dict[Hashable, list[SystemReader]] = {}
        """For the latest `EmergencyPlan.plant_limits` alone."""
        self.on_network: Year | None = None
        self.by_decisions = WeakValueDictionary[Hashable, "YearOfPlan"]()


class YearOfPlan:
    """One year of a plan, ready to be sampled with the network or without."""

    def __init__(self, inputs: Inputs, plan: Decisions, year: int) -> None:
        self._inputs = inputs
        self._year = year
        self._shared = _Shared()
        fixed, self._days = in_emergency(inputs, plan)
        self._fix(fixed)

    def for_plan(self, plan: Decisions) -> "YearOfPlan":
        """The same year under another plan of the same inputs. This one stays as it is.

        No network or model is built unless the plan has a new `EmergencyPlan.structure`. If a plan
        still in use has the same decisions in this year, its year is returned, with its samples.
        """
        fixed = self._fixed.for_plan(plan)
        if (other := self._shared.by_decisions.get(self._key(fixed))) is None:
            other = copy.copy(self)
            other._fix(fixed)
        return other

    def _key(self, fixed: EmergencyPlan) -> Hashable:
        return decisions_in(fixed.plan, self._year), fixed.structure([self._year])

    def _fix(self, fixed: EmergencyPlan) -> None:
        shared = self._shared
        limits = fixed.plant_limits([self._year])
        if limits not in shared.readers:
            shared.readers = {limits: system_readers(self._inputs, fixed, self._days, self._year)}
        self._fixed = fixed
        self._systems = [reader.system(fixed.plan) for reader in shared.readers[limits]]
        self._units = split_into_units(self._systems[0].sites, self._systems[0].clock)
        self._on_network: Year | None = None
        self._network: NetworkDays | None = None
        self._begun: dict[tuple[int, float], tuple[Sampler, list[Sample]]] = {}
        shared.by_decisions[self._key(fixed)] = self

    @property
    def _has_lines(self) -> bool:
        return len(self._inputs.network.buses) > 1 or len(self._systems[0].buses) > 1

    def estimate(self, seed: int, effort: Effort) -> Estimate:
        """Draw samples until the effort is spent. It goes on from an earlier call like it."""
        key = (seed, effort.network_days)
        shares = list(self._inputs.weather_shares.values()) or [1.0]
        fresh = Sampler(self._systems, shares, self._units, seed, self._year)
        sampler, done = self._begun.get(key, (fresh, []))
        days = np.array([sample.figures[tally.DAYS] for sample in done])
        year = self._days_on_network() if effort.network_days and self._has_lines else None
        with ExitStack() as stack:
            if year:
                evaluator = stack.enter_context(year.evaluator(effort.workers, effort.scheduler))
                network = self._network_days(year, sampler, evaluator, effort)
                terms = (effort.network_days, effort.give_up_days)
                sampler.network = sampler.network or network.design(evaluator, sampler, *terms)
            self._begun[key] = (sampler, done)
            workers = start_workers([sampler], effort.workers, effort.scheduler)
            stack.enter_context(closing(workers))
            while not effort.is_spent(days):
                batch = range(len(done), min(len(done) + _BATCH, effort.samples))
                jobs = [(0, (batch[at : at + _TASK],)) for at in range(0, len(batch), _TASK)]
                samples = [sample for task in workers.spread(Sampler.run, jobs) for sample in task]
                done += network.complete(evaluator, samples) if year else samples
                days = np.append(days, [one.figures[tally.DAYS] for one in done[batch.start :]])
                if len(done) <= 10 * _BATCH or len(done) % (10 * _BATCH) == 0:
                    effort.callback(f"{self._year}: {len(done):,} samples")
        if year:
            notices.announce(_overdrawn(year, done))
        causes = [cause for sample in done for cause in sample.causes]
        figures = np.array([sample.figures for sample in done])
        extremes = np.array([sample.extremes for sample in done])
        has_network = bool(effort.network_days) or not self._has_lines
        return Estimate(sampler, figures, extremes, causes, has_network)

    def _days_on_network(self) -> Year:
        if self._days.steps_per_day > _LONGEST_RUN:
            raise InputError(
                "The network's snapshots are not whole days of equal steps, so its days cannot "
                "be dispatched one by one. Resample it, or give --network-days 0."
            )
        if self._on_network is None:
            if built := self._shared.on_network:
                self._on_network = built.for_plan(self._fixed.plan)
            else:
                roles = partial(roles_with_sites, self._systems[0].sites.index)
                self._on_network = Year(self._fixed, self._year, self._days, roles=roles)
                self._shared.on_network = self._on_network
        return self._on_network

    def _network_days(
        self, year: Year, sampler: Sampler, evaluator: Evaluator, effort: Effort
    ) -> NetworkDays:
        if self._network is None:
            effort.callback(f"{self._year}: dispatching each day without outages")
            network = NetworkDays(year, sampler, evaluator)
            _check_energy_limits(year, sampler, network.intact_usage)
            self._network = network
        return self._network


def is_precise(days: np.ndarray, precision: float | None) -> bool:
    """Whether the standard error of the samples' short days is within this share of their mean."""
    if precision is None or np.count_nonzero(days) < FEWEST_SHORT:
        return False
    return bool(standard_error(days) <= precision * days.mean())


def _check_energy_limits(year: Year, sampler: Sampler, intact_usage: np.ndarray) -> None:
    """Refuse a year in which the network, and not the screen, makes a plant run out of energy."""
    limits = np.array([name.startswith(_ENERGY_LIMITS) for name in year.names.limits], bool)
    used = intact_usage[limits]
    screened_mwh = 0.0
    for share, system in zip(sampler.shares, sampler.systems, strict=True):
        mw = system.limited_mw(NO_OUTAGES).sum(axis=0)
        needed = (mw + system.cut_first_mw - system.margin_mw(NO_OUTAGES)).clip(0.0, mw)
        screened_mwh += share * system.clock.weight_hours @ needed
    overdrawn = (used > 1.001 * year.allowed[limits] + 1e-6).any()
    if overdrawn and used.sum() > 1.001 * screened_mwh + 1e-6:
        raise InputError(
            f"In {sampler.year} the lines or a fuel supply make a Generator run beyond its "
            "e_sum_max, which the test with random outages cannot follow on the network. State "
            "that limit by the hour, in p_max_pu, or leave the network out with --network-days 0."
        )


def _overdrawn(year: Year, samples: Sequence[Sample]) -> Iterator[str]:
    """The engine takes each day alone, so it may use a contract more often than a year allows."""
    used = np.array([sample.usage for sample in samples]).mean(axis=0)
    over = [
        name
        for name, amount, allowed in zip(year.names.limits, used, year.allowed, strict=True)
        if name.startswith(_CONTRACT_LIMITS + _ENERGY_LIMITS) and amount > 1.001 * allowed + 1e-6
    ]
    if over:
        yield (
            f"In {year.years[0]} the days on the network use more than {assets.listed(over)} "
            "allows in a year, so the network's part of the risk may be higher than shown."
        )
