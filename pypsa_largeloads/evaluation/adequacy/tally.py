"""The figures of a shortage, as one vector that adds up over days."""

import numpy as np

from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

DAYS, HOURS, MWH, EVENTS, NETWORK_DAYS, NETWORK_MWH = range(6)
MONTH_HOURS = slice(6, 18)
MONTH_MWH = slice(18, 30)
CLOCK_HOURS = slice(30, 54)
CLOCK_MWH = slice(54, 78)
# These have a figure for each sector. Only those that are cut first have hours and events.
SECTOR_MWH, SECTOR_HOURS, SECTOR_EVENTS = (slice(78 + k, None, 3) for k in range(3))


def short_days(clock: Clock, short_mw: np.ndarray) -> np.ndarray:
    """Whether each day of the year has a shortage."""
    return np.maximum.reduceat(short_mw, clock.day_starts[:-1]) > SMALLEST_MW


def tally(
    system: System, cut_mw: np.ndarray, first: int = 0, before_mw: np.ndarray | None = None
) -> np.ndarray:
    """The figures of whole days from the step `first`, given what is cut by sector and step.

    An event is a run of short steps. It counts where it starts, so `before_mw` has the cuts of the
    step before these.
    """
    clock = system.clock
    before_mw = np.zeros(len(cut_mw)) if before_mw is None else before_mw

    def spells(sectors: np.ndarray | list[int]) -> tuple[np.ndarray, np.ndarray, float]:
        """The steps in which some sectors are short, their MW in those, and their events."""
        total = cut_mw[sectors].sum(axis=0)
        short = np.flatnonzero(total > SMALLEST_MW)
        was_short = before_mw[sectors].sum() > SMALLEST_MW
        starts = first + short[np.diff(short, prepend=-1 if was_short else -2) > 1]
        events = (clock.weight_hours[starts] / clock.step_hours[starts]).sum()
        return first + short, total[short], events

    steps, mw, events = spells(~system.cut_first)
    hours = clock.weight_hours[steps]
    days = clock.day_weights[np.unique(clock.day_of[steps])].sum()
    parts = [
        np.bincount(position[steps], values, length)
        for position, length in ((clock.month, 12), (clock.hour, 24))
        for values in (hours, hours * mw)
    ]
    totals = [days, hours.sum(), (hours * mw).sum(), events, 0.0, 0.0]
    by_sector = np.zeros((len(cut_mw), 3))
    by_sector[:, 0] = cut_mw[:, steps - first] @ hours
    for sector in np.flatnonzero(system.cut_first).tolist():
        steps, mw, events = spells([sector])
        by_sector[sector] = mw @ clock.weight_hours[steps], clock.weight_hours[steps].sum(), events
    return np.concatenate([totals, *parts, by_sector.ravel()])


def put_down_to_network(change: np.ndarray) -> np.ndarray:
    """A change of the figures, whose days and energy also count as the network's part."""
    change = change.copy()
    change[[NETWORK_DAYS, NETWORK_MWH]] = change[[DAYS, MWH]]
    return change
