"""The figures of a shortage, as one vector that adds up over days."""

import numpy as np

from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

DAYS, HOURS, MWH, EVENTS, NETWORK_DAYS, NETWORK_MWH = range(6)
MONTH_HOURS = slice(6, 18)
MONTH_MWH = slice(18, 30)
CLOCK_HOURS = slice(30, 54)
CLOCK_MWH = slice(54, 78)
SECTOR_MWH = slice(78, None)


def short_days(clock: Clock, short_mw: np.ndarray) -> np.ndarray:
    """Whether each day of the year has a shortage."""
    return np.maximum.reduceat(short_mw, clock.day_starts[:-1]) > SMALLEST_MW


def tally(clock: Clock, cut_mw: np.ndarray, first: int = 0, was_short: bool = False) -> np.ndarray:
    """The figures of whole days from the step `first`, given their shortage by sector and step.

    An event is a run of short steps. It counts where it starts, so `was_short` tells of the step
    before these.
    """
    total = cut_mw.sum(axis=0)
    short = np.flatnonzero(total > SMALLEST_MW)
    steps = first + short
    hours = clock.weight_hours[steps]
    mwh = hours * total[short]
    starts = steps[np.diff(short, prepend=-1 if was_short else -2) > 1]
    events = (clock.weight_hours[starts] / clock.step_hours[starts]).sum()
    days = clock.day_weights[np.unique(clock.day_of[steps])].sum()
    parts = [
        np.bincount(position[steps], values, length)
        for position, length in ((clock.month, 12), (clock.hour, 24))
        for values in (hours, mwh)
    ]
    totals = [days, hours.sum(), mwh.sum(), events, 0.0, 0.0]
    return np.concatenate([totals, *parts, cut_mw[:, short] @ hours])


def put_down_to_network(change: np.ndarray) -> np.ndarray:
    """A change of the figures, whose days and energy also count as the network's part."""
    change = change.copy()
    change[[NETWORK_DAYS, NETWORK_MWH]] = change[[DAYS, MWH]]
    return change
