"""Which columns and rows of a built model are shortage, spill, flows and the buses' balances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import assets, electricity, rows
from pypsa_largeloads.model.grid.topology import outage_groups
from pypsa_largeloads.results.tables.operation import bus_sectors
from pypsa_largeloads.solver.days.split import PricedLimits
from pypsa_largeloads.solver.matrices import Built, positions

OTHER, SHORT, SPILL, FLOW, LOSS = range(5)
# Kinds that only some tests mark: what an outage of a site scales, an extra load as the rules on
# demand see it, and missing reserve.
SITE, EXTRA, NO_RESERVE = range(5, 8)
# This ends the name of a yearly limit that is a least amount.
FLOOR = " (at least)"
_FLOWS = {"Line": "s", "Transformer": "s", "Link": "p"}


@dataclass(frozen=True)
class Names:
    """What the positions in a day's arrays stand for. The same on all days of a year."""

    buses: pd.DataFrame
    """Columns bus and sector. `electric` marks the user's buses that carry electricity, and
    `counted` those and the regions of large load, whose shortage is the system's."""
    branches: pd.DataFrame
    """Columns component, name and the outage `group`."""
    limits: tuple[str, ...] = ()


@dataclass(frozen=True)
class ColumnRoles:
    """Each column's kind, its bus or branch, and the MW of one unit of it."""

    kind: np.ndarray
    place: np.ndarray
    mw: np.ndarray

    def of(self, columns: np.ndarray) -> "ColumnRoles":
        """The roles of some columns."""
        return ColumnRoles(self.kind[columns], self.place[columns], self.mw[columns])

    def followed_by(self, more: "ColumnRoles") -> "ColumnRoles":
        """The roles of a program with further columns."""
        pairs = ((self.kind, more.kind), (self.place, more.place), (self.mw, more.mw))
        return ColumnRoles(*map(np.concatenate, pairs))


def read_roles(n: pypsa.Network, built: Built) -> tuple[ColumnRoles, np.ndarray, Names]:
    """The roles, the balance rows by snapshot and bus, and the names."""
    buses = n.buses.index
    generators = n.generators
    m = n.model
    column_of = positions(built.column_labels)
    # The entry past the end takes what belongs to variables that the model leaves out.
    size = len(built.column_labels) + 1
    roles = ColumnRoles(np.full(size, OTHER, np.int8), np.zeros(size, np.int32), np.ones(size))

    def mark(variable: str, names: pd.Index, kind: int, place: np.ndarray, mw: object) -> None:
        at = column_of[rows.labels_of(m, variable, names)]
        roles.kind[at] = kind
        roles.place[at] = place
        roles.mw[at] = mw

    spilling = assets.with_role(n, "Generator", "spill").index
    for kind, names in ((SHORT, electricity.shedders(n, electric=False)), (SPILL, spilling)):
        chosen = generators.loc[names]
        place = buses.get_indexer(chosen["bus"])
        mark("Generator-p", names, kind, place, chosen["sign"].abs().to_numpy())
    branches: list[tuple[str, str, str]] = []
    for component, attribute in _FLOWS.items():
        names = assets.own(n, component).index
        place = len(branches) + np.arange(len(names))
        mark(f"{component}-{attribute}", names, FLOW, place, 1.0)
        if f"{component}-loss" in m.variables:
            mark(f"{component}-loss", names, LOSS, place, 1.0)
        group = outage_groups(n, component)
        branches += [(component, name, group[name]) for name in names]

    table = pd.DataFrame(
        {
            "bus": buses,
            "sector": bus_sectors(n).to_numpy(),
            "electric": buses.isin(electricity.buses(n)),
            "counted": buses.isin(electricity.buses_and_regions(n)),
        }
    )
    branch_table = pd.DataFrame(branches, columns=["component", "name", "group"])
    return roles, balance_rows(n, built), Names(table, branch_table)


def balance_rows(n: pypsa.Network, built: Built) -> np.ndarray:
    """The row of each bus's balance, by snapshot and bus; -1 where there is none."""
    buses = n.buses.index
    m = n.model
    balances = np.full((len(n.snapshots), len(buses)), -1)
    row_of = positions(built.row_labels)
    for name, constraint in m.constraints.items():
        if name.startswith("Bus-") and name.endswith("nodal_balance"):
            labels = constraint.labels.transpose("snapshot", ...)
            at = buses.get_indexer(labels.indexes[labels.dims[1]])
            balances[:, at] = row_of[labels.to_numpy()]
    return balances


def limit_names(built: Built, limits: PricedLimits) -> tuple[str, ...]:
    """The title of each yearly limit: its constraint, and its label there if it has one."""
    titles = []
    for row, name, sign in zip(
        limits.rows, built.constraint_names(limits.rows), limits.signs, strict=True
    ):
        labels = built.model.constraints[name].labels
        at = np.argwhere(labels.to_numpy() == built.row_labels[row])[0]
        keys = [
            str(labels.get_index(dim)[k])
            for dim, k in zip(labels.dims, at, strict=True)
            if dim not in ("year", "period")
        ]
        title = ":".join([name.removeprefix("GlobalConstraint-"), *keys])
        titles.append(title + FLOOR * int(sign < 0))
    return tuple(titles)
