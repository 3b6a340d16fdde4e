"""Put the dispatch of some days into their network, without building its constraints.

The result tables and PyPSA's own `assign_solution` read a linopy model. This gives them one that
has only variables. A test compares the outcome with a network that was solved in the usual way.
"""

from collections.abc import Sequence

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy.constants import Result, Solution, Status, TerminationCondition

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.evaluation.labels import balance_rows
from pypsa_largeloads.evaluation.templates import Templates
from pypsa_largeloads.model.core import algebra, rows
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, solved_flows
from pypsa_largeloads.model.operation import reserves, transit
from pypsa_largeloads.model.policy import co2_price
from pypsa_largeloads.solver.matrices import positions

# The expressions that the results read, which do not depend on the days.
_BY_YEAR = {"capacity_mw", "ordered_mw", candidates.MOST_FLOW}


class Filler:
    """Knows where each number of a day's dispatch belongs, from the trial model."""

    def __init__(self, templates: Templates) -> None:
        """The trial model must hold the plan as its solution."""
        self._n = templates.n
        self._built = templates.built
        self._plan = algebra.solution_by_label(self._built.model)
        self._days = [own[0] for own in templates.by_period]
        step = self._built.times(self._n).step
        self._steps = [np.unique(step[day.columns]) for day in self._days]
        self._column_of = positions(self._built.column_labels)
        self._balances = balance_rows(self._n, self._built)

    def fill(
        self, n: pypsa.Network, x: Sequence[np.ndarray], duals: Sequence[np.ndarray], usd: float
    ) -> None:
        """`x` and `duals` have an array for each period, by day. `usd` is what those days cost."""
        m = pypsa_internals.attach_empty_model(n)
        snapshots = Horizon.of(n).axis
        with rows.either_snapshot_index():
            values = [self._copy(m, name, snapshots, x) for name in self._built.model.variables]
            m.add_objective(rows.expression(m, rows.grid(), np.ones(1), np.zeros(1, dtype=int)))
            for name in _BY_YEAR.intersection(self._built.model.expressions):
                mw = algebra.evaluate(self._built.model.expressions[name], self._plan)
                m.add_expressions(algebra.constant(m, mw), name=name)
            co2_price.define_co2_price(n, Horizon.of(n))
            if reserves.SHORTFALL in m.variables:
                reserves.define_shortfall_cost(n, Horizon.of(n))
                self._keep_duals(m, reserves.REQUIREMENT, snapshots, duals)
        status = Status.from_termination_condition(TerminationCondition.optimal)
        m.assign_result(Result(status, Solution(np.concatenate(values), np.zeros(0), usd)))
        n.calculate_dependent_values()
        n.determine_network_topology(investment_period=n.periods[-1], skip_isolated_buses=True)
        n.optimize.assign_solution()
        transit.delay_outputs(n)
        own_rows = [self._balances[steps] for steps in self._steps]
        prices = _gather(duals, [day.rows for day in self._days], own_rows)
        n.c.buses.dynamic["marginal_price"] = pd.DataFrame(prices, n.snapshots, n.buses.index)
        n.c.global_constraints.static["mu"] = self._n.c.global_constraints.static["mu"]
        solved_flows.post_process(n)

    def _keep_duals(
        self, m: linopy.Model, name: str, snapshots: pd.Index, duals: Sequence[np.ndarray]
    ) -> None:
        """Keep the duals of a constraint by snapshot, as an expression of the same name."""
        labels = self._built.model.constraints[name].labels.to_numpy()
        own_rows = [positions(self._built.row_labels)[labels[steps]] for steps in self._steps]
        values = _gather(duals, [day.rows for day in self._days], own_rows)
        m.add_expressions(algebra.constant(m, algebra.array(values, snapshots)), name=name)

    def _copy(
        self, m: linopy.Model, name: str, snapshots: pd.Index, x: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Add a variable of the trial model, and return its values in the order of its labels."""
        labels = self._built.model[name].labels
        if "snapshot" not in labels.dims:
            m.add_variables(xr.zeros_like(labels, float), name=name, mask=labels >= 0)
            return self._plan[labels.to_numpy()].ravel()
        labels = labels.transpose("snapshot", ...)
        columns = [self._column_of[labels.to_numpy()[steps]] for steps in self._steps]
        values = _gather(x, [day.columns for day in self._days], columns)
        coords = [snapshots, *(labels.get_index(dim) for dim in labels.dims[1:])]
        mask = rows.grid(*coords).copy(data=~np.isnan(values))
        m.add_variables(coords=coords, name=name, mask=mask)
        return values.ravel()


def _gather(
    values: Sequence[np.ndarray], held: Sequence[np.ndarray], wanted: Sequence[np.ndarray]
) -> np.ndarray:
    """By snapshot, the values of the rows or columns `wanted` among those `held`; else NaN."""
    parts = []
    for by_day, own, like in zip(values, held, wanted, strict=True):
        at = np.searchsorted(own, like).clip(max=len(own) - 1)
        parts.append(np.where(own[at] == like, by_day[:, at], np.nan).reshape(-1, *like.shape[1:]))
    return np.concatenate(parts)
