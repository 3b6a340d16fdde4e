"""Representative days: what storage and ramps do at midnight."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.io.limits import MAX_ROWS
from pypsa_largeloads.model.core import assets, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon, days_stand_alone
from pypsa_largeloads.model.operation import carry, commitment, transit
from pypsa_largeloads.model.operation.levels import STORAGE, Storage, spanning_days

_MOST_CARRIED_LEVELS = 50_000


class _Default(str):
    """A default that can be told from the same word given on purpose."""


_DAILY: Any = _Default("daily")


def set_days(
    n: pypsa.Network,
    steps_per_day: int,
    *,
    storage: Literal["daily", "long", "carry", "published"] = _DAILY,
) -> None:
    """Declare each period's snapshots to be consecutive days of `steps_per_day` steps.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    steps_per_day : int
        The number of snapshots in a day.
    storage : {"daily", "long", "carry", "published"}
        With "daily", the default, each day ends at the level and the commitment that it started
        with, and ramps do not link days. "long" is the same, except that storage which holds more
        than a day's worth carries between days. "carry" is PyPSA's own chain through days and
        periods.
        "published" is "carry" with a day's first step left out of the energy balance, so that
        discharge in it is free; it exists to reproduce the run of Lee et al.

    Examples
    --------
    >>> ll.set_days(n, 24)
    """
    if storage is _DAILY:
        storage = "daily"
        if names := [name for component in STORAGE for name in spanning_days(n, component)]:
            cure = "Pass storage='carry' if the days are consecutive, or 'daily' to accept this."
            warnings.warn(daily_cycle_warning(names, cure), LargeLoadsWarning, stacklevel=2)
    values = {
        "steps_per_day": settings.whole(steps_per_day, "steps_per_day", 1, MAX_ROWS),
        "storage": settings.choice(storage, "storage", ("daily", "long", "carry", "published")),
    }
    settings.write(n, "days", values)


def daily_cycle_warning(names: Iterable[str], cure: str) -> str:
    """What to say of storage that spans days, where each day is to stand alone."""
    return (
        f"Storage cycles daily, so {assets.listed(names)} cannot carry energy between days or "
        f"seasons, hold an inflow back, or use up or add to a stock. {cure}"
    )


def define_days(n: pypsa.Network, horizon: Horizon) -> None:
    """Rewrite the rows of each day's first step."""
    commitment.define_commitment(n, horizon)
    transit.define_transit(n, horizon)
    mode = settings.read(n, "days").get("storage", "carry")
    alone = days_stand_alone(n)
    if mode == "carry" and not alone and "real_days" not in settings.read(n, "days"):
        return
    m = n.model
    for storage in STORAGE.values():
        if storage.balance in m.constraints:
            balance = rows.Rows(m, storage.balance)
            if mode == "published":
                _skip_first_step(horizon, balance, storage.labels(n, balance.names))
            else:
                _start_each_day(n, horizon, storage, balance, mode)
            balance.save()
    if mode == "daily":
        _warn_of_stocks(n)
    if alone:
        for name in [name for name in m.constraints if "-p-ramp_limit_" in name]:
            ramps = rows.Rows(m, name)
            ramps.keep[horizon.day_start] = False
            ramps.save()


def _warn_of_stocks(n: pypsa.Network) -> None:
    stores = n.stores
    stocks = stores.index[(stores["e_initial"] > 0) & ~stores["e_cyclic"] & stores["active"]]
    if len(stocks):
        warnings.warn(
            "Each day ends at the level it started with, so the initial stock of "
            f"{assets.listed(stocks)} cannot be used. Model a fuel supply as a Generator, or let "
            "storage carry between days.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _start_each_day(
    n: pypsa.Network, horizon: Horizon, storage: Storage, balance: rows.Rows, mode: str
) -> None:
    """The level before a day is the level after its last step, or that of the real day before."""
    names = balance.names
    level = storage.labels(n, names)
    last = level[horizon.day_end][horizon.day_start]
    count = settings.read(n, "days").get("real_days")
    signs = carry.LINK_SIGNS if count else np.ones(1)
    before = np.dstack([last, np.full((*last.shape, len(signs) - 1), rows.ABSENT)])
    before_mwh = np.zeros(last.shape)
    first = np.outer(horizon.day_start, np.ones(len(names), dtype=bool))
    carries = np.full(len(names), mode == "carry")
    if mode == "long":
        carries = names.isin(spanning_days(n, storage.component))
    sequence = np.array(settings.read(n, "repetition").get("sequence", []))
    if mode == "carry" and len(sequence):
        carries = _worth_linking(n, storage, names, len(sequence) * len(horizon.periods))
    if carries.any() and count:
        before[:, carries] = carry.link_midnights(n, horizon, storage, names[carries], count)
    elif carries.any() and len(sequence):
        before[:, carries, 0], before_mwh[:, carries] = carry.link_real_days(
            n, horizon, storage, names[carries], sequence
        )
    else:
        # On consecutive days, PyPSA's own rows carry the level.
        first &= ~carries
    kept = storage.kept(n, horizon, names)
    balance.coeffs[first[..., None] & np.isin(balance.labels, level)] = 0.0
    balance.add_term(-1.0 * first, level)
    balance.add_terms((kept * first)[..., None] * signs, before[horizon.day_of])
    given_mwh = kept * before_mwh[horizon.day_of]
    if storage.component == "StorageUnit":
        inflow = horizon.series(n, storage.component, "inflow", names)
        given_mwh += inflow * horizon.weights(n, "stores")[:, None]
    balance.rhs[first] = -given_mwh[first]


def _worth_linking(n: pypsa.Network, storage: Storage, names: pd.Index, days: int) -> np.ndarray:
    """Every asset, or only those that span days if all would make too large a model."""
    if len(names) * days <= _MOST_CARRIED_LEVELS:
        return np.ones(len(names), dtype=bool)
    linked = names.isin(spanning_days(n, storage.component))
    if not linked.all():
        warnings.warn(
            f"There is too much storage to follow through {days:,} real days, so what fills and "
            f"empties within a day cycles daily: {assets.listed(names[~linked])}. "
            "days.source=all keeps the network's own chronology.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return linked


def _skip_first_step(horizon: Horizon, balance: rows.Rows, level: np.ndarray) -> None:
    """level[first step] = level[last step of the day before], whatever is charged or taken."""
    start = horizon.day_start
    start[0] = False
    balance.coeffs[start[:, None, None] & ~np.isin(balance.labels, level)] = 0.0
