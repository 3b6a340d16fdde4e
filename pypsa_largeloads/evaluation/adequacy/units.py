"""Single units, and their outages in one sampled year."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.compiled import compiled
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy import hourly_rates
from pypsa_largeloads.evaluation.adequacy.hourly_rates import PROFILE, HourlyRates
from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.model.operation.forced_outages import RATE, REAL_UNITS, REPAIR, UNIT

# Less than this is the rounding of a plan.
NO_MW = 1e-6
_MOST_UNITS = 1_000_000
# Closed capacity is matched with a plant's real units to within one of this many parts of it.
_CLOSING_STEPS = 10_000
# Outages shorter than a step make the steps independent, but for this correlation.
_LEAST_MEMORY = 1e-6


class Units(NamedTuple):
    """The units that can fail."""

    site: np.ndarray
    share: np.ndarray
    """Each unit's part of its site."""
    up_hours: np.ndarray
    down_hours: np.ndarray
    profile: np.ndarray
    """Its row in `HourlyRates`, or -1 if its rate is constant."""


class Outages(NamedTuple):
    """Each outage takes a share of a site, from its first step to before its last."""

    site: np.ndarray
    share: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def within(self, steps: slice) -> "Outages":
        """Those that reach into some steps, counted from the first of these."""
        kept = (self.start < steps.stop) & (self.end > steps.start)
        start, end = self.start[kept] - steps.start, self.end[kept] - steps.start
        return Outages(self.site[kept], self.share[kept], start, end)


NO_OUTAGES = Outages(np.arange(0), np.zeros(0), np.arange(0), np.arange(0))


def split_into_units(sites: pd.DataFrame, clock: Clock) -> Units:
    """The units of the sites that have a rate above zero.

    Seen at the start of each step, a unit that is down is repaired with the chance step / repair
    time, and is down for the share `forced_outage_rate` of all steps. The mean times are those of
    the process in continuous time that gives these chances.
    """
    failing = sites[(sites[RATE] > 0) & (sites["size"] > NO_MW)]
    old = {asset: _existing_units(site) for asset, site in failing.iterrows()}
    largest = pd.Series(
        {asset: max(_built_units(site), default=np.nan) for asset, site in sites.iterrows()}
    )
    new_mw = sites[UNIT].fillna(largest.astype(float).groupby(sites["technology"]).transform("max"))
    notices.announce(_warnings(failing))
    sizes = [
        [*old[asset], *_unit_sizes(site["size"] - sum(old[asset]), new_mw[asset], str(asset))]
        for asset, site in failing.iterrows()
    ]
    site = np.repeat(sites.index.get_indexer(failing.index), list(map(len, sizes))).astype(int)
    rate = sites[RATE].to_numpy()[site]
    step = np.median(clock.step_hours)
    memory = 1 - step / (sites[REPAIR].to_numpy()[site] * (1 - rate))
    speed = -np.log(memory.clip(min=_LEAST_MEMORY)) / step
    share = np.concatenate([np.zeros(0), *sizes]) / sites["size"].to_numpy()[site]
    profile = sites.reindex(columns=[PROFILE], fill_value=-1)[PROFILE].to_numpy()[site]
    return Units(site, share, 1 / (speed * rate), 1 / (speed * (1 - rate)), profile)


def _warnings(failing: pd.DataFrame) -> Iterator[str]:
    standing = failing["existing_mw"] - failing["closed_mw"]
    unsized = failing[UNIT].isna() & (failing["size"] > standing + NO_MW)
    for name in failing["technology"][unsized].unique():
        yield (
            f"New {name} fails in units as large as its largest existing one, or else as whole "
            f"sites. Give technologies.{name}.outage_unit_mw to state their size."
        )


def _existing_units(site: pd.Series) -> list[float]:
    """The units that stood at the start and have not closed."""
    mw = min(site["size"], site["existing_mw"] - site["closed_mw"])
    if mw <= NO_MW or not site[REAL_UNITS]:
        return list(_unit_sizes(mw, site[UNIT], str(site.name)))
    return _left_open(_built_units(site), site["existing_mw"] - mw)


def _left_open(units: list[float], closed_mw: float) -> list[float]:
    """The whole units that come nearest to `closed_mw` close. The smallest other loses the rest.

    Among equal sums the small units close, which leaves the larger risk.
    """
    by_size = np.argsort(units, kind="stable").tolist()
    resolution = sum(units) / _CLOSING_STEPS
    closing: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}
    for unit in by_size:
        for mw, chosen in list(closing.values()):
            if (total := mw + units[unit]) <= closed_mw + resolution:
                closing.setdefault(round(total / resolution), (total, (*chosen, unit)))
    mw, chosen = closing[max(closing)]
    left = np.array(units)
    left[list(chosen)] = 0.0
    left[[unit for unit in by_size if unit not in chosen][:1]] -= closed_mw - mw
    return list(left[left > NO_MW])


def _built_units(site: pd.Series) -> list[float]:
    """The units of the existing capacity, before any closed."""
    mw = site["existing_mw"]
    if mw <= NO_MW or not site[RATE] > 0:
        return []
    if not site[REAL_UNITS]:
        return list(_unit_sizes(mw, site[UNIT], str(site.name)))
    try:
        real = np.array(site[REAL_UNITS].split(), dtype=float)
    except ValueError:
        real = np.zeros(1)
    if not (real > 0).all() or not np.isclose(real.sum(), site["existing_mw"], rtol=1e-3):
        raise InputError(
            f"{site.name}: {REAL_UNITS} is {site[REAL_UNITS]!r}. Give sizes with spaces between "
            f"them that add up to its {site['existing_mw']:g} MW."
        )
    return list(real * mw / real.sum())


def _unit_sizes(mw: float, unit_mw: float, asset: str) -> Iterator[float]:
    """Whole units and what is left over; without a size, one unit."""
    if np.isinf(mw) or mw > _MOST_UNITS * unit_mw:
        raise InputError(f"{asset}: is too large to split into units. Give it a rate of 0.")
    whole = 0 if np.isnan(unit_mw) else int((mw + NO_MW) // unit_mw)
    yield from [unit_mw] * whole
    if (rest := mw - (whole and whole * unit_mw)) > NO_MW:
        yield rest


def draw_outages(
    units: Units,
    clock: Clock,
    rng: np.random.Generator,
    hourly: HourlyRates | None = None,
    failures: float = 1.0,
) -> Outages:
    """A year of outages, with so many times the failures. Units start at their long-run shares."""
    starts = np.cumsum(clock.step_hours) - clock.step_hours
    steady, varying = np.flatnonzero(units.profile < 0), np.flatnonzero(units.profile >= 0)
    table = _draw(units.up_hours[steady] / failures, units.down_hours[steady], starts, rng)
    table[0] = steady[table[0]]
    if hourly is not None and len(varying):
        more = hourly_rates.draw(units.profile[varying], hourly, failures, rng)
        more[0] = varying[more[0]]
        table = np.hstack([table, more])
    unit, start, end = table
    return Outages(units.site[unit], units.share[unit], start, end)


@compiled
def _draw(
    up_hours: np.ndarray, down_hours: np.ndarray, starts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    outages = []
    for unit in range(len(up_hours)):
        is_down = rng.random() < down_hours[unit] / (down_hours[unit] + up_hours[unit])
        failure = 0.0 if is_down else rng.exponential(up_hours[unit])
        while failure <= starts[-1]:
            repair = failure + rng.exponential(down_hours[unit])
            first = np.searchsorted(starts, failure)
            last = np.searchsorted(starts, repair)
            if first < last:
                outages.append((unit, first, last))
            failure = repair + rng.exponential(up_hours[unit])
    table = np.empty((3, len(outages)), np.int64)
    for position, outage in enumerate(outages):
        for field in range(3):
            table[field, position] = outage[field]
    return table


@compiled
def shares_up(outages: Outages, row_of: np.ndarray, first: int, last: int) -> np.ndarray:
    """The share in service in some steps, by row and step. A site in row -1 is left out."""
    up = np.ones((row_of.max() + 1 if len(row_of) else 0, last - first))
    for k in range(len(outages.site)):
        row = row_of[outages.site[k]]
        if row >= 0:
            for step in range(max(outages.start[k], first), min(outages.end[k], last)):
                up[row, step - first] = max(up[row, step - first] - outages.share[k], 0.0)
    return up


@compiled
def lost_mw(outages: Outages, per_size: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By row of `sizes` and step: sum over outages of share x sizes[site] x per_size[site]."""
    lost = np.zeros((len(sizes), per_size.shape[1]))
    for row in range(len(sizes)):
        for k in range(len(outages.site)):
            site = outages.site[k]
            if site < len(per_size) and sizes[row, site] != 0:
                size = outages.share[k] * sizes[row, site]
                for step in range(outages.start[k], outages.end[k]):
                    lost[row, step] += size * per_size[site, step]
    return lost
