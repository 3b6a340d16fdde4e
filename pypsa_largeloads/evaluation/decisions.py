"""What a plan decides, read from its tables and written into a model's linking variables."""

from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.model.investment import retirement
from pypsa_largeloads.results.tables.connections import KEYS, connection_labels
from pypsa_largeloads.solver.matrices import Built

# Decisions that agree to this many decimals of a MW differ only by the solver's rounding.
_DECIMALS = 6


class Decisions(Protocol):
    """A plan as far as its evaluation needs it. A `Plan` is one, and so is a solver's trial."""

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """`capacity_by_asset`, and any of `connections`, `retirements` and `circuits`."""


def sizes_of(plan: Decisions, year: int) -> pd.Series:
    """The size of each asset in a year, by "Component:name"."""
    rows = plan.tables["capacity_by_asset"]
    rows = rows[rows["year"] == year]
    size = rows["mwh"].where(rows["component"] == "Store", rows["mw"])
    return size.groupby(rows["component"] + ":" + rows["name"]).sum()


def in_this_year(size: pd.Series, known: pd.Index) -> pd.Series:
    """Each asset's name in a network of one year, which has only the successors that it needs."""
    names = size.index.to_series()
    return names.where(names.isin(known), names.str.removesuffix(assets.SUCCESSOR_SUFFIX))


def sizes_in_network(plan: Decisions, year: int, known: pd.Index) -> pd.Series:
    """The size of each of a network's assets. A plant without a successor there takes its size."""
    planned = sizes_of(plan, year)
    size = planned.groupby(in_this_year(planned, known)).sum()
    if len(odd := known.symmetric_difference(size.index)):
        raise InputError(
            f"The plan and its network differ in {assets.listed(odd)}. Give the network that the "
            "plan was made from, or run the study again."
        )
    return size[known]


def closed_mw(plan: Decisions, year: int) -> pd.Series:
    """By asset, the existing capacity that the plan has closed by a year."""
    if (rows := plan.tables.get("retirements")) is None or rows.empty:
        return pd.Series(dtype=float)
    rows = rows[rows["year"] <= year]
    return rows["mw"].groupby(rows["component"] + ":" + rows["name"]).sum()


def decisions_in(plan: Decisions, year: int) -> Hashable:
    """A key that two plans share if all that they decide for a year is equal."""
    connected = _connections_mw(plan)
    connected = connected[connected.index.get_level_values("year") == year]
    new = circuits.in_plan(plan.tables.get("circuits"))
    counts = pd.Series({key: own.get(str(year), 0) for key, own in new.items()}, dtype=float)
    return tuple(map(as_key, (sizes_of(plan, year), closed_mw(plan, year), connected, counts)))


def as_key(amounts: pd.Series) -> Hashable:
    """The labelled amounts that are not zero, whatever their order and their rounding."""
    rounded = amounts.astype(float).round(_DECIMALS)
    return frozenset(rounded[rounded != 0].items())


def _connections_mw(plan: Decisions) -> pd.Series:
    return plan.tables.get("connections", pd.DataFrame(columns=[*KEYS, "mw"])).set_index(KEYS)["mw"]


class LinkingVariables:
    """Gives some columns of a built model their values under any plan, without keeping the model.

    A column that is neither a capacity nor a connection takes the allowed value nearest to zero.
    """

    def __init__(self, n: pypsa.Network, built: Built, columns: np.ndarray) -> None:
        capacity = n.model.expressions["capacity_mw"]
        low, high = built.lp.low[columns], built.lp.high[columns]
        self._labels = built.column_labels[columns]
        self._label_count = built.column_labels.max() + 2
        self._nearest_zero = np.clip(0.0, low, high)
        self._assets = capacity.indexes["asset"]
        self._may_shrink = self._assets.isin(retirement.closable(n).index)
        self._added = {y: capacity.vars.sel(year=y).to_numpy().ravel() for y in n.periods}
        self._standing = {y: capacity.const.sel(year=y).to_numpy() for y in n.periods}
        self._connections = connection_labels(n)
        decided = [*self._added.values(), self._connections["label"].to_numpy(dtype=int)]
        self.is_unknown = ~np.isin(self._labels, np.concatenate(decided)) & (low < high)
        """Which of the columns are free in the model, and yet have no value in a plan."""

    def by_label(self, plan: Decisions) -> np.ndarray:
        """The value of each of the columns at its label in the model."""
        values = np.zeros(self._label_count)
        values[self._labels] = self._nearest_zero
        for year, labels in self._added.items():
            added = sizes_in_network(plan, year, self._assets).to_numpy() - self._standing[year]
            # Rounding must not keep a site in the model where nothing was built.
            added[np.where(self._may_shrink, abs(added), added) < 10.0**-_DECIMALS] = 0.0
            values[labels[labels >= 0]] = added[labels >= 0]
        if len(wanted := self._connections):
            mw = _connections_mw(plan).reindex(pd.MultiIndex.from_frame(wanted[KEYS]))
            if mw.isna().any():
                year = mw.index[mw.isna()][0][0]
                raise InputError(
                    f"connections.csv: is missing, or lacks rows for {year}. Run the study again."
                )
            values[wanted["label"].to_numpy()] = mw.to_numpy(dtype=float)
        return values

    def values(self, plan: Decisions) -> np.ndarray:
        """The value of each of the columns, in their order."""
        return self.by_label(plan)[self._labels]
