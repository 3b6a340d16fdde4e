"""From the model that PyPSA and the hooks built to arrays, and from a solution back."""

import re
from dataclasses import dataclass, field
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
from linopy.constants import Result, Solution, Status, TerminationCondition
from scipy import sparse

from pypsa_largeloads.model.core import electricity, rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.model.investment import few_orders
from pypsa_largeloads.solver.days.outage_limits import OutageLimits, SecureSteps
from pypsa_largeloads.solver.lp import Lp

MASTER = -1
_FLOWS = "(Line|Transformer)-s"
_NETWORK_ROWS = "Bus-.*nodal_balance|Kirchhoff-Voltage-Law|voltage_law:.*"
_RATINGS = "(Line|Transformer)-(fix|ext)-s-(lower|upper)"
# linopy's own.
_LEAST_COEFFICIENT = 1e-10


@dataclass(frozen=True)
class Orders:
    """The columns that are orders, if few of them are wanted."""

    columns: np.ndarray = field(default_factory=lambda: np.arange(0))
    empty: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The value of each column at which nothing is ordered."""
    decided: np.ndarray = field(default_factory=lambda: np.arange(0))
    """The columns of all the decisions that an earlier plan took, if there is one."""
    earlier: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Their values in that plan."""


@dataclass(frozen=True)
class Times:
    """When each column falls. Both are `MASTER` for a column without a snapshot."""

    day: np.ndarray
    step: np.ndarray
    flows: np.ndarray
    """The columns that are flows of lines and transformers."""
    network_rows: np.ndarray
    """The rows that are bus balances or Kirchhoff's voltage law."""
    ratings: np.ndarray
    """The rows that keep the flows within their ratings."""
    shortage: np.ndarray
    """The columns that are unserved demand."""
    outages: OutageLimits
    """The limits on the flows that the model holds only in part, or not at all."""
    outages_follow_orders: bool = False
    """Whether those limits depend on which lines are built."""
    orders: Orders = field(default_factory=Orders)


@dataclass(frozen=True)
class Built:
    """A linopy model's arrays, with each row's and column's label in that model."""

    model: linopy.Model
    lp: Lp
    column_labels: np.ndarray
    row_labels: np.ndarray

    @classmethod
    def of(cls, m: linopy.Model) -> "Built":
        """Read the model's matrices once: linopy rebuilds them at each access."""
        _sanitise(m)
        read = m.matrices
        matrix = sparse.csr_array(read.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        low = np.where(read.sense == "<", -np.inf, read.b)
        high = np.where(read.sense == ">", np.inf, read.b)
        integers = np.flatnonzero(np.isin(read.vtypes, ("B", "I")))
        hessian = sparse.csr_array(read.Q) if m.is_quadratic else None
        lp = Lp(matrix, low, high, read.c, read.lb, read.ub, integers, hessian)
        return cls(m, lp, read.vlabels, read.clabels)

    def times(self, n: pypsa.Network) -> Times:
        """The day and the snapshot of each column."""
        snapshots = self.model.parameters["snapshots"].to_index()
        step_by_label = np.full(self.column_labels.max() + 1, MASTER)
        for _, variable in self.model.variables.items():
            if "snapshot" in variable.dims:
                labels = variable.labels.transpose("snapshot", ...)
                position = snapshots.get_indexer(labels.indexes["snapshot"])
                values = labels.to_numpy().reshape(len(position), -1)
                used = values >= 0
                step_by_label[values[used]] = np.broadcast_to(position[:, None], used.shape)[used]
        step = step_by_label[self.column_labels]
        multi_period = isinstance(n.snapshots, pd.MultiIndex)
        day_of = Horizon.of(n).day_of if multi_period else np.zeros(len(snapshots), dtype=int)
        flows = _named(self.model.variables, self.column_labels, _FLOWS)
        laws = _named(self.model.constraints, self.row_labels, _NETWORK_ROWS)
        ratings = _named(self.model.constraints, self.row_labels, _RATINGS)
        column_of = positions(self.column_labels)
        secure = [
            SecureSteps(period.outages, period.rating_factor, column_of[period.flow_labels])
            for period in security.secure_periods(n)
            if len(period.outages.failing)
        ]
        day = np.where(step == MASTER, MASTER, day_of[step])
        outages = (OutageLimits(secure), security.depends_on_orders(n))
        shed = rows.labels_of(self.model, "Generator-p", electricity.shedders(n, electric=False))
        shortage = column_of[shed[shed != rows.ABSENT]]
        return Times(day, step, flows, laws, ratings, shortage, *outages, self.orders(n))

    def orders(self, n: pypsa.Network) -> Orders:
        """The columns of the hooks' orders and of the extendable assets' sizes."""
        if "ordered_mw" not in self.model.expressions or not few_orders.is_preferred(n):
            return Orders()
        _, _, labels, const = rows.arrays(self.model.expressions["ordered_mw"])
        columns = positions(self.column_labels)[labels[..., 0]]
        return Orders(columns[columns >= 0], -const[columns >= 0])

    def rows_without_time(self, times: Times) -> np.ndarray:
        """The rows that limit dispatch but have no snapshot or day, such as a yearly cap."""
        timeless = [
            re.escape(name)
            for name, constraint in self.model.constraints.items()
            if {"snapshot", "day"}.isdisjoint(constraint.labels.dims)
        ]
        rows = _named(self.model.constraints, self.row_labels, "|".join(timeless))
        return rows[abs(self.lp.matrix[rows]) @ (times.day != MASTER) > 0]

    def constraint_names(self, chosen: np.ndarray) -> np.ndarray:
        """The name of the constraint that each row belongs to."""
        starts = pd.Series({name: c.range[0] for name, c in self.model.constraints.items()})
        starts = starts.sort_values(kind="stable")
        position = np.searchsorted(starts.to_numpy(), self.row_labels[chosen], side="right") - 1
        return starts.index.to_numpy()[position]

    def assign(self, x: np.ndarray, duals: np.ndarray | None, condition: str) -> None:
        """Give the model a solution, as if a solver of linopy's had found it. Duals are slow."""
        m = self.model
        primal = np.full(max(v.range[1] for _, v in m.variables.items()), np.nan)
        primal[self.column_labels] = x
        dual = np.zeros(0)
        if duals is not None:
            dual = np.full(max(c.range[1] for _, c in m.constraints.items()), np.nan)
            dual[self.row_labels] = duals
        status = Status.from_termination_condition(TerminationCondition(condition))
        usd = float(self.lp.column_costs(x).sum())
        m.assign_result(Result(status, Solution(primal, dual, usd)))


def _sanitise(m: linopy.Model) -> None:
    """Drop vanishing terms and rows without a limit, as linopy's own solve does.

    That solve keeps the row labels that it saw first. Few constraints have either, and looking is
    many times faster than rewriting them all.
    """
    for _, constraint in m.constraints.items():
        is_sparse = not isinstance(constraint, linopy.Constraint)
        if is_sparse or _has_vanishing_terms(constraint):
            constraint.sanitize_zeros()
        if is_sparse or np.isinf(constraint.rhs.to_numpy()).any():
            constraint.sanitize_infinities()


def _has_vanishing_terms(constraint: linopy.Constraint) -> bool:
    counts = abs(constraint.coeffs.variable) > _LEAST_COEFFICIENT
    return bool(((constraint.vars.variable != rows.ABSENT) & ~counts).any())


def _named(items: Any, labels: np.ndarray, pattern: str) -> np.ndarray:
    """The positions in `labels` of the variables or constraints whose names match a pattern."""
    found = np.zeros(len(labels), dtype=bool)
    for name, item in items.items():
        if re.fullmatch(pattern, name):
            found |= (labels >= item.range[0]) & (labels < item.range[1])
    return np.flatnonzero(found)


def positions(labels: np.ndarray) -> np.ndarray:
    """Each label's position. It is -1 for a label that is not there, and for `ABSENT`."""
    result = np.full(labels.max() + 2, -1)
    result[labels] = np.arange(len(labels))
    return result
