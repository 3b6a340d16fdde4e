"""The large loads as the plan connects them, and what their contracts let the grid ask."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy.chronology import Contracts
from pypsa_largeloads.evaluation.adequacy.operating import Clock
from pypsa_largeloads.evaluation.decisions import Decisions
from pypsa_largeloads.inputs.data import HOURS_PER_YEAR
from pypsa_largeloads.model.core import electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon


@dataclass(frozen=True)
class Contract:
    """One measure of one sector. Moving is none, as it changes nothing without the network."""

    measure: str
    sector: int
    most_mw: np.ndarray
    spare_mw: float = 0.0
    day_mwh: np.ndarray | float = np.inf
    year_mwh: float = np.inf

    def times(self, share: float) -> "Contract":
        """A part of it."""
        sized = ("most_mw", "spare_mw", "day_mwh", "year_mwh")
        return replace(self, **{name: share * getattr(self, name) for name in sized})


class Demand:
    """One year's load by bus and step, as the study states it, and its contracts' terms."""

    def __init__(self, n: pypsa.Network, horizon: Horizon, buses: pd.Index) -> None:
        self._buses = buses
        self._year = year = horizon.periods[0]
        self._load_mw = electricity.load_by_bus(n, horizon, buses).T.copy()
        self._stated_mw = np.zeros(len(buses))
        for sector in settings.read(n, "large_loads").values():
            for hub in buses.intersection(list(sector["mw"])):
                self._stated_mw[buses.get_loc(hub)] = settings.by_year(sector["mw"][hub], [year])[0]
        self._terms = {k: settings.read(n, k) for k in ("delay", "shift", "curtailment", "backup")}

    def connected(self, plan: Decisions) -> tuple[np.ndarray, np.ndarray]:
        """The load by bus and step, and each region's stated MW, both without what has to wait."""
        load, stated = self._load_mw, self._stated_mw
        if not self._terms["delay"]:
            return load, stated
        if "connections" not in plan.tables:
            raise InputError("connections.csv: is missing. Run the study again.")
        rows = plan.tables["connections"]
        rows = rows[(rows["year"] == self._year) & (rows["decision"] == "deferred")]
        waiting = rows.set_index("name")["mw"].reindex(self._buses, fill_value=0.0).to_numpy()
        return load * (1 - waiting / np.where(stated > 0, stated, 1.0))[:, None], stated - waiting

    def contracts(
        self,
        clock: Clock,
        sectors: pd.Index,
        sector_of: np.ndarray,
        load_mw: np.ndarray,
        connected_mw: np.ndarray,
    ) -> Iterator[Contract]:
        """The contracts, with the limits that `model/loads` puts on them. The arrays are by bus."""
        for position, name in enumerate(sectors):
            demand = load_mw[sector_of == position].sum(axis=0)
            size = connected_mw[sector_of == position].sum()
            if terms := self._terms["shift"].get(name):
                spare = terms["spare_share"] * size
                yield Contract("shifting", position, terms["share"] * demand, spare)
            if terms := self._terms["curtailment"].get(name):
                mean = np.bincount(clock.day_of, demand) / np.bincount(clock.day_of)
                daily = np.inf if terms["hours_per_day"] is None else terms["hours_per_day"] * mean
                yearly = terms["energy_share"] * demand @ clock.weight_hours
                yield Contract("curtailment", position, terms["depth"] * demand, 0.0, daily, yearly)
            if terms := self._terms["backup"].get(name):
                mw = np.full(len(demand), terms["share"] * size)
                hours = terms["hours_per_year"]
                yearly = (
                    np.inf if hours is None else hours / HOURS_PER_YEAR * mw @ clock.weight_hours
                )
                yield Contract("backup", position, mw, year_mwh=yearly)


def packed(contracts: Sequence[Contract], clock: Clock) -> Contracts:
    """The contracts as arrays."""

    def table(name: str, width: int) -> np.ndarray:
        rows = [np.broadcast_to(getattr(contract, name), width) for contract in contracts]
        return np.array(rows, dtype=float).reshape(len(rows), width)

    return Contracts(
        sector=np.array([contract.sector for contract in contracts], dtype=int),
        shifts=np.array([contract.measure == "shifting" for contract in contracts], dtype=bool),
        most_mw=table("most_mw", len(clock.step_hours)),
        spare_mw=table("spare_mw", len(clock.step_hours)),
        day_mwh=table("day_mwh", len(clock.day_weights)),
        year_mwh=table("year_mwh", 1).ravel(),
    )
