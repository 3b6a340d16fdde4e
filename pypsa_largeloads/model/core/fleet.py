"""Capacity by period and asset: the part that is given and the variable that adds to it."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.model.core import assets, lifetimes, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.placed import Placed, closed_sites


@dataclass
class Fleet:
    """The user's assets. The hooks for orders and for extendable assets fill in the variables.

    Capacity in service is `fixed_mw` plus the variable in `labels`, by period and asset. Capacity
    ordered is `order_const` plus the variable in `order_labels`, by calendar year and asset. It
    leaves out the orders that are `placed` already.
    """

    table: pd.DataFrame
    """`assets.table`, with `lead_time_years` (NaN where none is set), `arrival_year`, and whether
    a site is `closed` to all but its placed orders."""
    active: np.ndarray
    waiting: np.ndarray
    """Whether an asset that can grow is in service, but cannot have grown yet."""
    fixed_mw: np.ndarray
    labels: np.ndarray
    most_mw: np.ndarray
    """The most that can be in service."""
    order_const: np.ndarray
    order_labels: np.ndarray
    placed: Placed

    @classmethod
    def of(cls, n: pypsa.Network, horizon: Horizon) -> "Fleet":
        """The fleet as it stands, with nothing to decide."""
        table = assets.table(n)
        lead_times = settings.read(n, "lead_times")
        table["lead_time_years"] = [float(lead_times.get(t, np.nan)) for t in table["technology"]]
        table["arrival_year"] = lifetimes.arrival_year(n, table, horizon.periods)
        table["closed"] = table.index.isin(closed_sites(n)) & table["site"]
        placed = Placed.of(n, table, horizon.periods)
        if len(placed.orders) or table["closed"].any():
            _follow_placed_orders(table, placed, horizon.periods)
        active = lifetimes.in_service(table, horizon.periods)
        early = horizon.periods[:, None] < table["arrival_year"].to_numpy()
        early &= (placed.in_service_mw() == 0) | table["extendable"].to_numpy()
        fixed = np.where(active, table["existing_mw"], 0.0)
        by_year = (len(horizon.years), len(table))
        return cls(
            table=table,
            active=active,
            waiting=active & early & assets.can_grow(table).to_numpy(),
            fixed_mw=fixed,
            labels=np.full(fixed.shape, rows.ABSENT),
            most_mw=fixed.copy(),
            order_const=np.zeros(by_year),
            order_labels=np.full(by_year, rows.ABSENT),
            placed=placed,
        )

    def where(self, **columns: object) -> np.ndarray:
        """The positions of the assets whose columns have these values."""
        matches = [self.table[name] == value for name, value in columns.items()]
        return np.flatnonzero(np.logical_and.reduce(matches))

    def capacity_mw(self, m: linopy.Model, horizon: Horizon) -> LinearExpression:
        """The capacity in service, by year and asset."""
        like = rows.grid(horizon.period_index, self.table.index)
        return rows.expression(m, like, 1.0, self.labels[..., None], self.fixed_mw)

    def ordered_mw(self, m: linopy.Model, horizon: Horizon) -> LinearExpression:
        """The capacity ordered, by order year and asset."""
        like = rows.grid(pd.Index(horizon.years, name="order_year"), self.table.index)
        return rows.expression(m, like, 1.0, self.order_labels[..., None], self.order_const)

    def publish(self, m: linopy.Model, horizon: Horizon) -> None:
        """Name both quantities in `m.expressions`, for the results and for users' own hooks."""
        m.add_expressions(self.capacity_mw(m, horizon), name="capacity_mw")
        m.add_expressions(self.ordered_mw(m, horizon), name="ordered_mw")


def _follow_placed_orders(table: pd.DataFrame, placed: Placed, periods: np.ndarray) -> None:
    """A closed site grows by its placed orders alone, and only once the first of them is due.

    An extendable asset has one new size, which holds them all. So it waits for the last.
    """
    placed_mw = placed.in_service_mw()
    years = periods[:, None] + np.where(placed_mw > 0, 0.0, np.inf)
    closed = table["closed"]
    table["max_mw"] = table["max_mw"].mask(closed, table["existing_mw"] + placed_mw.max(axis=0))
    first = years.min(axis=0).clip(max=periods[-1] + 1)
    due = placed.orders[placed.orders["service_year"] <= periods[-1]]
    last = due.groupby("asset")["service_year"].max().reindex(table.index)
    table["arrival_year"] = np.fmax(
        table["arrival_year"].mask(closed, first), last.where(table["extendable"])
    )
