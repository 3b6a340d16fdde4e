"""The model of many days, without building it: one day's structure, and each day's numbers.

PyPSA and the hooks build a few trial days: one with the least of every time series, one with the
most, one drawn at random and the mean. If every number that varies follows one series on all of
them, the real days' numbers are read off their series. Otherwise every day is built, in batches.

That holds only for rules that treat all days alike, as the package's own do. A model with any
other rule is built `in_full`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.carried import CarriedStorage
from pypsa_largeloads.inputs.data import Days
from pypsa_largeloads.inputs.source import time_series
from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import carry, reserves
from pypsa_largeloads.solver.days.fitting import Pattern, UnlikeDays, differs, fit_affine, tabulate
from pypsa_largeloads.solver.days.parametric import ParametricSubproblem
from pypsa_largeloads.solver.days.split import Day, PricedLimits, Split, split, tying_rows
from pypsa_largeloads.solver.matrices import MASTER, Built

# Steps of one asset in a network that is built at once: with its model, and without.
MODEL_SIZE = 800_000
NETWORK_SIZE = 4_000_000
# The share of the lightest day's weight that the trial days have together, but for the mean.
_TRIAL_SHARE = 0.5
# A trial day's inflow in a dry step, as a share of the most.
_TRICKLE = 1e-9
# The trial days. The random one stands first and last, which shows if a day's place matters.
_FIRST, _LEAST, _MOST, _MEAN, _LAST = range(5)
TRIAL_DAYS = 5

Derived = Callable[[pypsa.Network], np.ndarray]
"""By snapshot, the numbers that a rule works out from several time series."""


@dataclass(frozen=True)
class Templates:
    """A split with every day of every period, and the small model that it was read from."""

    n: pypsa.Network
    built: Built
    split: Split
    """Its days are in the order of their periods, and within those as in `Days`."""
    demand_mwh: np.ndarray
    """The electric demand of the days, for all the days that each stands for."""
    hours: list[np.ndarray]
    """For each day, the hours of the year that each of its steps stands for."""

    @property
    def by_period(self) -> list[list[Day]]:
        """The days of each period."""
        days = self.split.days
        count = len(self.split.days) // len(self.n.periods)
        return [days[start : start + count] for start in range(0, len(days), count)]

    def in_years(self, years: Sequence[int]) -> "Templates":
        """The days of some periods, with the yearly limits that they use."""
        wanted = self.n.periods.isin(years)
        horizon = Horizon.of(self.n)
        days = self.split.days
        limits = self.split.limits
        steps = self.built.times(self.n).step[[day.columns[0] for day in days]]
        kept = wanted[horizon.period_of[steps]]
        uses = np.array([np.diff(day.block.usage.indptr) > 0 for day in days])
        used = uses[kept].any(axis=0)
        if (shared := used & uses[~kept].any(axis=0)).any():
            raise InputError(
                f"The constraint {self.built.constraint_names(limits.rows[shared])[0]!r} limits "
                "several years together, so one year cannot be tested alone. State it by year."
            )
        chosen = [day for day, is_kept in zip(days, kept, strict=True) if is_kept]
        blocks = [replace(day.block, usage=day.block.usage[used]) for day in chosen]
        split = replace(
            self.split,
            days=[
                replace(day, block=block, parametric=ParametricSubproblem(block))
                for day, block in zip(chosen, blocks, strict=True)
            ],
            limits=PricedLimits(
                limits.matrix[used], limits.most[used], limits.rows[used], limits.signs[used]
            ),
        )
        demand_mwh = self.demand_mwh.reshape(len(wanted), -1)[wanted].ravel()
        hours = [self.hours[day] for day in np.flatnonzero(kept)]
        return Templates(self.n, self.built, split, demand_mwh, hours)


@dataclass(frozen=True)
class Builder:
    """Builds a study on any days."""

    network: Callable[[Days], pypsa.Network]
    model: Callable[[pypsa.Network], Built]
    derived: Derived | None = None

    def pieces(self, days: Days, n: pypsa.Network) -> Iterator[tuple[np.ndarray, pypsa.Network]]:
        """The network on a few of the days at a time, with their positions. `n` shows its size."""
        for chosen in batches(days, size_of_day(n), NETWORK_SIZE):
            with notices.collect([], show=False):
                piece = self.network(some_days(days, chosen))
            yield chosen, piece

    def trial(self, days: Days) -> tuple[pypsa.Network, Built]:
        """The model on the trial days. Its rows without a day are those of the model on `days`."""
        return self._with_model(days, _trial_days(days))

    def _with_model(self, days: Days, trial: Days) -> tuple[pypsa.Network, Built]:
        n = self.network(trial)
        if days.kind == "real" and settings.read(n, "days").get("storage") in ("long", "carry"):
            carry.stand_for_real_days(n, len(days.weights))
        return n, self.model(n)

    def templates(
        self, days: Days, n: pypsa.Network, built: Built, callback: Callable[[str], None]
    ) -> Templates:
        """The split on `days`, given `trial`'s model. Raises `UnlikeDays` if there is none."""
        parts = _split(n, built)
        weights = _trial_days(days).weights
        trials = _by_period(parts.days, n)
        patterns = [Pattern(own, weights) for own in trials]
        trial_features, derived = self._features(n)
        read = [(self._features(own)[0], demand_by_day(own)) for _, own in self.pieces(days, n)]
        real, demand = (np.concatenate(parts, axis=1) for parts in zip(*read, strict=True))
        del read
        parametrics = []
        order = [_LEAST, _MOST, _FIRST, _MEAN]
        for period, (pattern, own) in enumerate(zip(patterns, trials, strict=True)):
            numbers = np.array([pattern.numbers(*each) for each in zip(own, weights, strict=True)])
            if differs(numbers[_FIRST], numbers[_LAST]).any():
                raise UnlikeDays
            template = pattern.template(own[_MEAN], weights[_MEAN])
            features = trial_features[period, order]
            parametrics.append(
                fit_affine(template, numbers[order], features, real[period], derived)
            )
        del real
        if not all(parametrics):
            means = [own[_MEAN] for own in trials]
            parametrics = [*self._build_each(days, n, patterns, means, callback)]

        every = [
            Day(f.template, pattern.usd * weight, pattern.linking, day.columns, day.rows, f, member)
            for pattern, day, f in zip(
                patterns, (own[_MEAN] for own in trials), parametrics, strict=True
            )
            if f is not None
            for member, weight in enumerate(days.weights)
        ]
        hours = [np.full(days.steps_per_day, w * days.step_hours) for w in days.weights]
        parts = replace(parts, days=every)
        if carried := CarriedStorage.of(n, built):
            parts = carried.chained(parts)
        return Templates(n, built, parts, demand.ravel(), hours * len(trials))

    def _features(self, n: pypsa.Network) -> tuple[np.ndarray, int]:
        """By period, day and feature, and how many of them, at the end, are derived."""
        features = _by_day(n, _series(n))
        if self.derived is None:
            return features, 0
        derived = _by_day(n, self.derived(n))
        return np.concatenate([features, derived], axis=2), derived.shape[2]

    def in_full(self, days: Days, *, joined: bool = False) -> Templates:
        """The split of a model of every day. If a row ties days together, a period is one day."""
        n = self.network(days)
        built = self.model(n)
        times = built.times(n)
        horizon = Horizon.of(n)
        yearly = built.rows_without_time(times)
        day_of = horizon.day_of
        if joined or len(np.setdiff1d(tying_rows(built.lp, times.day), yearly)):
            day_of = horizon.period_of
            times = replace(times, day=np.where(times.step == MASTER, MASTER, day_of[times.step]))
            # A row that ties two periods together is no part of either.
            yearly = np.union1d(yearly, tying_rows(built.lp, times.day))
        hours = np.split(horizon.weights(n, "generators"), np.flatnonzero(np.diff(day_of)) + 1)
        return Templates(n, built, split(built.lp, times, yearly), demand_by_day(n).ravel(), hours)

    def _build_each(
        self,
        days: Days,
        n: pypsa.Network,
        patterns: list[Pattern],
        means: list[Day],
        callback: Callable[[str], None],
    ) -> Iterator[ParametricSubproblem]:
        weight = _trial_days(days).weights[_MEAN]
        usual = [pattern.numbers(day, weight) for pattern, day in zip(patterns, means, strict=True)]
        changes: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in patterns]
        for chosen in batches(days, size_of_day(n), MODEL_SIZE):
            callback(f"Building days {chosen[0] + 1} to {chosen[-1] + 1} of {len(days.weights)}")
            # Beside the trial days, a batch has the whole year's components and yearly limits.
            batch = _trial_days(days, chosen)
            with notices.collect([], show=False):
                piece, built = self._with_model(days, batch)
                parts = _split(piece, built)
            for period, own in enumerate(_by_period(parts.days, piece)):
                for day, own_weight in list(zip(own, batch.weights, strict=True))[_LAST + 1 :]:
                    numbers = patterns[period].numbers(day, own_weight)
                    at = np.flatnonzero(differs(numbers, usual[period]))
                    changes[period].append((at, numbers[at]))
        for pattern, day, own_changes in zip(patterns, means, changes, strict=True):
            yield tabulate(pattern.template(day, weight), own_changes)


def some_days(days: Days, chosen: np.ndarray) -> Days:
    """Some of the days, each with its own weight."""
    steps = (chosen[:, None] * days.steps_per_day + np.arange(days.steps_per_day)).ravel()
    return Days(
        kind="real" if days.kind == "all" else days.kind,
        steps_per_day=days.steps_per_day,
        step_hours=days.step_hours,
        weights=days.weights[chosen],
        members=tuple(days.members[day] for day in chosen),
        series={key: f.iloc[steps].reset_index(drop=True) for key, f in days.series.items()},
    )


def _trial_days(days: Days, more: np.ndarray | None = None) -> Days:
    """The trial days, then `more` of `days`. Weighted, they have the same sums as `days`."""
    more = np.arange(0) if more is None else more
    count = _LAST + 1 + len(more)
    total = days.weights.sum()
    weights = np.full(count, _TRIAL_SHARE * days.weights.min() / (count - 1))
    weights[_MEAN] = 0.0
    rng = np.random.default_rng(0)
    series = {}
    for key, frame in days.series.items():
        values = frame.to_numpy(dtype=float).reshape(len(days.weights), -1)
        if key == ("StorageUnit", "inflow"):
            # PyPSA has no spill variable in a dry step, and every day must have the same columns.
            values = np.where(values == 0, _TRICKLE * values.max(axis=0).clip(min=0.0), values)
        least = values.min(axis=0)
        most = values.max(axis=0)
        steady = ~(least < most)
        with np.errstate(invalid="ignore"):
            drawn = least + rng.uniform(0.05, 0.95, len(least)) * (most - least)
            trial = np.vstack([drawn, least, most, least, drawn, values[more]])
            trial[_MEAN] = (days.weights @ values - weights @ trial) / (total - weights.sum())
        trial[:, steady] = least[steady]
        series[key] = pd.DataFrame(trial.reshape(-1, frame.shape[1]), columns=frame.columns)
    weights[_MEAN] = total - weights.sum()
    return Days("clustered", days.steps_per_day, days.step_hours, weights, ((),) * count, series)


def size_of_day(n: pypsa.Network) -> int:
    """The network's assets, counted once for each period."""
    return max(len(n.periods), 1) * len(assets.table(n))


def batches(days: Days, assets_a_step: int, size: int) -> list[np.ndarray]:
    """Runs of days, each with at most `size` steps of one asset."""
    count = len(days.weights)
    whole = count * days.steps_per_day * assets_a_step
    return np.array_split(np.arange(count), max(1, min(count, -(-whole // size))))


def demand_by_day(n: pypsa.Network) -> np.ndarray:
    """The electric demand in MWh, by period and day, for all the days that each stands for."""
    horizon = Horizon.of(n, n.snapshots)
    mw = electricity.demand_mw(n, horizon).to_numpy().clip(min=0.0).sum(axis=1)
    mwh = np.bincount(horizon.day_of, mw * horizon.weights(n, "generators"))
    return mwh.reshape(len(horizon.periods), -1)


def _split(n: pypsa.Network, built: Built) -> Split:
    times = built.times(n)
    tying = tying_rows(built.lp, times.day)
    for name in set(built.constraint_names(tying)):
        if not {"snapshot", "day"}.isdisjoint(built.model.constraints[name].labels.dims):
            raise UnlikeDays
    parts = split(built.lp, times, priced=tying)
    if len(parts.days) != Horizon.of(n).day_of.max() + 1:
        raise UnlikeDays
    return parts


def _by_period(days: list[Day], n: pypsa.Network) -> list[list[Day]]:
    count = len(days) // len(n.periods)
    return [days[start : start + count] for start in range(0, len(days), count)]


def _series(n: pypsa.Network) -> np.ndarray:
    """The network's time series, and the sum of each bus's loads, by snapshot."""
    horizon = Horizon.of(n, n.snapshots)
    loaded = n.loads["bus"]
    shared = pd.Index(loaded[loaded.duplicated()].unique())
    inputs = [frame.sort_index(axis=1) for _, frame in sorted(time_series(n).items())]
    columns = [electricity.load_by_bus(n, horizon, shared), *(f.to_numpy(float) for f in inputs)]
    if settings.read(n, reserves.SECTION).get("load_share"):
        # The reserve follows the whole system's demand.
        columns.append(electricity.demand_mw(n, horizon).to_numpy().sum(axis=1, keepdims=True))
    return np.hstack(columns)


def _by_day(n: pypsa.Network, values: np.ndarray) -> np.ndarray:
    """Some series by period and day."""
    horizon = Horizon.of(n, n.snapshots)
    days = (horizon.day_of.max() + 1) // len(horizon.periods)
    return values.reshape(len(horizon.periods), days, values.size // (len(horizon.periods) * days))
