"""The delay of a Link or a Process, on snapshots whose weightings are not elapsed time.

PyPSA counts a delay in whole units of the `generators` weighting, which stretching and
representative days change. The delay then moves to a column `transit`, and is applied here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import rows, settings
from pypsa_largeloads.model.core.horizon import Horizon, days_stand_alone

COLUMN = "transit"
_RATES = {"Link": "efficiency", "Process": "rate"}


@dataclass(frozen=True)
class _Port:
    """One asset's delayed port."""

    component: str
    name: str
    suffix: str
    sent: np.ndarray
    """For each snapshot, the position of the one whose flow arrives then, or `ABSENT`."""

    @property
    def number(self) -> str:
        return self.suffix or "1"

    def rate(self, n: pypsa.Network, horizon: Horizon) -> np.ndarray:
        attribute = _RATES[self.component] + self.suffix
        return horizon.series(n, self.component, attribute, [self.name])[:, 0]

    def flow(self, n: pypsa.Network, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and labels of what the port gives its bus, without the delay."""
        curve = f"{self.component}-p{self.number}_piecewise"
        labels = rows.labels_of(n.model, curve, [self.name])[:, 0]
        if (labels != rows.ABSENT).any():
            return np.ones(len(labels)), labels
        labels = rows.labels_of(n.model, f"{self.component}-p", [self.name])[:, 0]
        return self.rate(n, horizon), labels


def define_transit(n: pypsa.Network, horizon: Horizon) -> None:
    """A bus receives rate[s] x flow[s - delay]. A day that stands alone follows itself."""
    m = n.model
    ports = list(_ports(n, horizon))
    for name in [name for name in m.constraints if ports and name.endswith("nodal_balance")]:
        balance = rows.Rows(m, name)
        for port in ports:
            bus = n.components[port.component].static.at[port.name, f"bus{port.number}"]
            if bus not in balance.names:
                continue
            at = balance.names.get_loc(bus)
            coeffs, labels = port.flow(n, horizon)
            term = balance.labels[:, at] == labels[:, None]
            term &= np.isclose(balance.coeffs[:, at], coeffs[:, None])
            steps = np.flatnonzero(term.any(axis=1) & (labels != rows.ABSENT))
            balance.labels[steps, at, term[steps].argmax(axis=1)] = rows.pick(labels, port.sent)[
                steps
            ]
        balance.save()


def delay_outputs(n: pypsa.Network) -> None:
    """Delay the ports' flows in the results. Call it after PyPSA's `assign_solution`."""
    if not settings.read(n, "repetition"):
        return
    horizon = Horizon.of(n)
    for port in _ports(n, horizon):
        coeffs, labels = port.flow(n, horizon)
        curve = f"{port.component}-p{port.number}_piecewise"
        curved = curve in n.model.variables and port.name in n.model[curve].indexes["name"]
        if (labels != rows.ABSENT).any():
            variable = n.model[curve if curved else f"{port.component}-p"]
            mw = np.append(variable.solution.sel(name=port.name).fillna(0.0), 0.0)
            output = n.components[port.component].dynamic[f"p{port.number}"]
            output.iloc[horizon.rows, output.columns.get_loc(port.name)] = -coeffs * mw[port.sent]


def _ports(n: pypsa.Network, horizon: Horizon) -> Iterator[_Port]:
    alone = days_stand_alone(n)
    run_of = horizon.day_of if alone else horizon.period_of
    lengths = horizon.weights(n, settings.read(n, "repetition").get("clock", "generators"))
    for component in _RATES:
        static = n.components[component].static
        for column, delays in static.filter(regex=rf"^{COLUMN}\d*$").items():
            suffix = str(column).removeprefix(COLUMN)
            for name, delay in delays[delays > 0].items():
                cyclic = alone or static.at[name, f"cyclic_delay{suffix}"]
                yield _Port(component, str(name), suffix, _sent(lengths, run_of, delay, cyclic))


def _sent(lengths: np.ndarray, run_of: np.ndarray, delay: float, cyclic: bool) -> np.ndarray:
    """As in PyPSA, a flow left in the step that was under way `delay` before it arrives."""
    sent = np.empty(len(lengths), dtype=int)
    for steps in pd.Series(run_of).groupby(run_of).indices.values():
        ends = lengths[steps].cumsum()
        # The margin keeps rounding from moving a start into the step before.
        left = ends - lengths[steps] - delay + 1e-9 * ends[-1]
        position = np.searchsorted(ends, left % ends[-1], side="right")
        sent[steps] = np.where(cyclic | (left >= 0), steps[0] + position, rows.ABSENT)
    return sent
