"""Sample one year of a plan, on threads or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.grid import Grid
from pypsa_largeloads.evaluation.adequacy.operating import in_emergency
from pypsa_largeloads.evaluation.adequacy.sampler import Cause, Sample, Sampler
from pypsa_largeloads.evaluation.adequacy.system import read_systems
from pypsa_largeloads.evaluation.adequacy.units import NO_OUTAGES, split_into_units
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.availability import ANNUAL_MAX_COLUMN
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.verdict import ONE_DAY_IN_TEN_YEARS as ONE_DAY_IN_TEN_YEARS
from pypsa_largeloads.solver.workers.scheduler import mapping_on_cluster
from pypsa_largeloads.solver.workers.threads import in_threads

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
    tell: Tell = lambda _: None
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
    causes: list[Cause]
    has_network: bool
    """Whether the figures cover the network, or there is none to cover."""

    def mean(self, figure: int) -> float:
        """The estimate of one figure."""
        return float(self.figures[:, figure].mean())


def standard_error(values: np.ndarray) -> np.ndarray:
    """That of the mean over the first axis. One sample has none."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


class YearOfPlan:
    """One year of a plan, ready to be sampled with the network or without."""

    def __init__(self, inputs: Inputs, plan: Plan, year: int) -> None:
        self._inputs = inputs
        self._year = year
        self._fixed, self._days = in_emergency(inputs, plan)
        self._systems = read_systems(inputs, self._fixed, self._days, year)
        self._units = split_into_units(self._systems[0].sites, self._systems[0].clock)
        self._begun: dict[tuple[int, float], tuple[Sampler, list[Sample]]] = {}

    @property
    def _has_lines(self) -> bool:
        return len(self._inputs.network.buses) > 1 or len(self._systems[0].buses) > 1

    def _sampler(self, seed: int, effort: Effort) -> Sampler:
        shares = list(self._inputs.weather_shares.values()) or [1.0]
        sampler = Sampler(self._systems, shares, self._units, seed, self._year)
        if effort.network_days and self._has_lines:
            if self._days.steps_per_day > _LONGEST_RUN:
                raise InputError(
                    "The network's snapshots are not whole days of equal steps, so its days cannot "
                    "be dispatched one by one. Resample it, or give --network-days 0."
                )
            effort.tell(f"{self._year}: dispatching each day without outages")
            grid = Grid(self._fixed, self._year, self._days, self._systems[0])
            sampler.add_network(grid, effort.network_days, effort.workers)
            _check_energy_limits(sampler)
        return sampler

    def estimate(self, seed: int, effort: Effort) -> Estimate:
        """Draw samples until the effort is spent. It goes on from an earlier call like it."""
        key = (seed, effort.network_days)
        if key not in self._begun:
            self._begun[key] = (self._sampler(seed, effort), [])
        sampler, done = self._begun[key]
        days = np.array([sample.figures[tally.DAYS] for sample in done])
        with _workers(sampler, effort) as run:
            while not effort.is_spent(days):
                batch = range(len(done), min(len(done) + _BATCH, effort.samples))
                tasks = [batch[start : start + _TASK] for start in range(0, len(batch), _TASK)]
                done += [sample for task in run(tasks) for sample in task]
                days = np.append(days, [one.figures[tally.DAYS] for one in done[batch.start :]])
                if len(done) <= 10 * _BATCH or len(done) % (10 * _BATCH) == 0:
                    effort.tell(f"{self._year}: {len(done):,} samples")
        if sampler.network:
            notices.announce(_overdrawn(sampler.network.grid, done, self._year))
        causes = [cause for sample in done for cause in sample.causes]
        figures = np.array([sample.figures for sample in done])
        return Estimate(sampler, figures, causes, bool(effort.network_days) or not self._has_lines)


def is_precise(days: np.ndarray, precision: float | None) -> bool:
    """Whether the standard error of the samples' short days is within this share of their mean."""
    if precision is None or np.count_nonzero(days) < FEWEST_SHORT:
        return False
    return bool(standard_error(days) <= precision * days.mean())


def _check_energy_limits(sampler: Sampler) -> None:
    """Refuse a year in which the network, and not the screen, makes a plant run out of energy."""
    if (network := sampler.network) is None:
        return
    limits = np.array([name.startswith(_ENERGY_LIMITS) for name in network.grid.names.limits], bool)
    used = network.intact_usage[limits]
    screened_mwh = 0.0
    for share, system in zip(sampler.shares, sampler.systems, strict=True):
        mw = system.limited_mw(NO_OUTAGES).sum(axis=0)
        needed = (mw - system.margin_mw(NO_OUTAGES)).clip(0.0, mw)
        screened_mwh += share * system.clock.weight_hours @ needed
    overdrawn = (used > 1.001 * network.grid.allowed[limits] + 1e-6).any()
    if overdrawn and used.sum() > 1.001 * screened_mwh + 1e-6:
        raise InputError(
            f"In {sampler.year} the lines or a fuel supply make a Generator run beyond its "
            "e_sum_max, which the test with random outages cannot follow on the network. State "
            "that limit by the hour, in p_max_pu, or leave the network out with --network-days 0."
        )


def _overdrawn(grid: Grid, samples: Sequence[Sample], year: int) -> Iterator[str]:
    """The engine takes each day alone, so it may use a contract more often than a year allows."""
    used = np.array([sample.usage for sample in samples]).mean(axis=0)
    over = [
        name
        for name, amount, allowed in zip(grid.names.limits, used, grid.allowed, strict=True)
        if name.startswith(_CONTRACT_LIMITS + _ENERGY_LIMITS) and amount > 1.001 * allowed + 1e-6
    ]
    if over:
        yield (
            f"In {year} the days on the network use more than {assets.listed(over)} allows in a "
            "year, so the network's part of the risk may be higher than shown."
        )


@contextlib.contextmanager
def _workers(
    sampler: Sampler, effort: Effort
) -> Iterator[Callable[[Sequence[range]], Sequence[Sequence[Sample]]]]:
    """A function from tasks to their samples."""
    if effort.scheduler is None:
        yield lambda tasks: list(in_threads(sampler.run, tasks, effort.workers))
        return
    with mapping_on_cluster(effort.scheduler, _run, sampler) as run:
        yield run


def _run(sampler: Sampler, task: range) -> list[Sample]:
    return list(sampler.run(task))
