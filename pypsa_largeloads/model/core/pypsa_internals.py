"""The private parts of PyPSA that have no public counterpart. No other module touches any.

`tests/model/test_pypsa_internals.py` fails when PyPSA changes them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import linopy
import pandas as pd
import pypsa
from pypsa.optimization.window import SnapshotWindow


def built_by_period(n: pypsa.Network) -> bool:
    """Whether `n.model` was built with `multi_investment_periods=True`."""
    return bool(n._multi_invest)


def attach_empty_model(n: pypsa.Network) -> linopy.Model:
    """Give a multi-period network a model as `create_model` starts it, with nothing in it."""
    window = SnapshotWindow.build(n, n.snapshots, pypsa.options.optimization.model_snapshot_index)
    m = linopy.Model(force_dim_names=True)
    m.parameters = m.parameters.assign(snapshots=window.model_index)
    n._model = m
    n._optimize_window = window
    n._multi_invest = 1
    return m


@contextmanager
def without_voltage_law(n: pypsa.Network) -> Iterator[None]:
    """Keep `create_model` from writing Kirchhoff's voltage law, by showing it no loops."""
    vars(n)["cycle_matrix"] = lambda **_: pd.DataFrame()
    try:
        yield
    finally:
        del vars(n)["cycle_matrix"]


@contextmanager
def without_angles(n: pypsa.Network) -> Iterator[None]:
    """Keep `post_processing` from inverting the bus matrices, by hiding the sub-networks."""
    if n.c.sub_networks.static.empty:
        n.determine_network_topology()
    static = n.c.sub_networks.static
    hidden = static.pop("obj") if "obj" in static else None
    try:
        yield
    finally:
        if hidden is not None:
            static["obj"] = hidden


def one_scenario(n: pypsa.Network, name: str) -> pypsa.Network:
    """A scenario as a network of its own. `get_scenario` leaves it the risk preference of all."""
    own = n.get_scenario(name)
    own._risk_preference = None
    return own
