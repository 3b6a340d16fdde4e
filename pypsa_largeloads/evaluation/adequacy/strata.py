"""Which days of a sample are likely to be short on the network.

This only steers the effort. Every day keeps a chance of going to the engine, and counts by the
inverse of that chance, so a poor guess here widens the standard error and biases nothing.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.adequacy.grid import Pocket
from pypsa_largeloads.evaluation.adequacy.system import System
from pypsa_largeloads.evaluation.adequacy.units import NO_MW, Outages, lost_mw
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

COUNT = 5
BEHIND_LINES, SHORT, ON_STORAGE, NEAR, REST = range(COUNT)
# Each stratum's share of the days that are sent.
_QUOTAS = np.array([0.35, 0.2, 0.2, 0.15, 0.1])
_MOST_POCKETS = 32
# A day is near a shortage within this share of the demand at stake.
_NEAR = 0.03
# Storage is in doubt once a day asks for this share of its energy.
_DRAINED = 0.7


def kind_of(pocket: Pocket) -> bytes:
    """The same for pockets that weigh the buses nearly alike."""
    return np.rint(4 * pocket.weights.clip(-2, 2)).astype(np.int8).tobytes()


def commonest(pockets: Sequence[Pocket]) -> list[Pocket]:
    """One pocket of each of the kinds that are met most often."""
    of_kind = {kind_of(pocket): pocket for pocket in pockets}
    return [of_kind[kind] for kind, _ in Counter(map(kind_of, pockets)).most_common(_MOST_POCKETS)]


class Strata:
    """Sorts one weather year's days by the margin of the whole system, and of some pockets."""

    def __init__(self, system: System, pockets: Sequence[Pocket], steps: int) -> None:
        """`steps` is the length of one of the engine's days."""
        weights = np.array([np.ones(len(system.buses)), *(pocket.weights for pocket in pockets)])
        helps = pd.DataFrame(weights.clip(min=0.0), columns=system.buses.index)
        plants = system.sites["bus"].iloc[: len(system.plant_mw)]
        self._steps = steps
        self._system = system
        self._sizes = np.ascontiguousarray(helps[plants].to_numpy() * system.plant_mw)
        imports = np.array([0.0, *(pocket.import_mw for pocket in pockets)])
        supply = imports[:, None] + self._sizes @ system.per_size
        self._margin_mw = supply - weights @ system.load_mw
        self._near_mw = _NEAR * (helps.to_numpy() @ system.load_mw).max(axis=1, keepdims=True)
        sites = [
            (store.bus, store.out_mw.max(), store.mwh * store.efficiency_out)
            for store in system.each_store.values()
            if store.out_mw.max() > NO_MW
        ]
        stores = pd.DataFrame(sites, columns=["bus", "mw", "mwh"])
        stored = helps[stores["bus"]].to_numpy() @ stores[["mw", "mwh"]].to_numpy(dtype=float)
        self._stored_mw, self._stored_mwh = np.hsplit(stored, 2)

    def of(self, outages: Outages, short_mw: np.ndarray) -> np.ndarray:
        """Each day's stratum, given the shortage that the screen found."""
        margin = self._margin_mw - lost_mw(outages, self._system.per_size, self._sizes)
        by_day = (len(margin), -1, self._steps)
        least = margin.reshape(by_day).min(axis=2)
        gap_mwh = (
            (-margin.clip(max=0.0) * self._system.clock.step_hours).reshape(by_day).sum(axis=2)
        )
        beyond = (least + self._stored_mw < 0) | (gap_mwh > _DRAINED * self._stored_mwh)
        tests = {
            SHORT: short_mw.reshape(by_day[1:]).max(axis=1) > SMALLEST_MW,
            BEHIND_LINES: beyond.any(axis=0),
            ON_STORAGE: (least < 0).any(axis=0),
            NEAR: (least < self._near_mw).any(axis=0),
        }
        return np.select(list(tests.values()), list(tests), REST)


def chances(counts: np.ndarray, days: float) -> np.ndarray:
    """The chance that a day of each stratum is sent, for at most `days` in the mean sample.

    `counts` are the strata's mean sizes. What one leaves of its quota goes to the others, but for
    the days that show no sign of a shortage.
    """
    if days >= counts.sum() - 1e-9:
        return np.ones(len(counts))
    sent = np.minimum(counts, _QUOTAS * days)
    for stratum in (BEHIND_LINES, ON_STORAGE, SHORT, NEAR):
        sent[stratum] = min(counts[stratum], sent[stratum] + days - sent.sum())
    return np.divide(sent, counts, out=np.ones(len(counts)), where=counts > 0)
