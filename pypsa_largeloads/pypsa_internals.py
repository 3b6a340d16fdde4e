"""The private parts of PyPSA that have no public counterpart. No other module touches any.

`tests/model/test_pypsa_internals.py` fails when PyPSA changes them.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import linopy
import pandas as pd
import pypsa
import xarray as xr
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
    with _replaced(n, "cycle_matrix", lambda **_: pd.DataFrame()):
        yield


@contextmanager
def without_repeats(n: pypsa.Network) -> Iterator[None]:
    """Keep `create_model` from finding the same active assets and the same topology again.

    It asks for the first in most constraints, and for the second in every period.
    """
    determine = n.determine_network_topology
    last = None

    def topology(investment_period: int | None = None, **options: Any) -> pypsa.Network:
        nonlocal last
        branches = (n.c.lines, n.c.transformers)
        active = [c.get_active_assets(investment_period).tolist() for c in branches if not c.empty]
        if (active, options) != last:
            determine(investment_period, **options)
            last = active, options
        return n

    def array(read: Callable[[str], xr.DataArray], kept: Callable[..., Any], attr: str) -> Any:
        return kept(attr).copy() if attr == "active" else read(attr)

    with ExitStack() as stack:
        stack.enter_context(_replaced(n, "determine_network_topology", topology))
        for c in n.components:
            reader = partial(array, c._as_xarray, cache(c._as_xarray))
            stack.enter_context(_replaced(c, "_as_xarray", reader))
        yield


def import_netcdf(n: pypsa.Network, path: Path) -> None:
    """Fill an empty network from a file.

    PyPSA sets each column of a time series by `.loc`, which turns a MultiIndex of snapshots into
    tuples every time. That takes a minute for one year of Texas, so the columns are set at once.
    """
    by_column = n._import_series_from_df

    def at_once(series: pd.DataFrame, component: str, attribute: str) -> None:
        if not n.has_periods or n.has_scenarios:
            by_column(series, component, attribute)
            return
        by_column(series.iloc[:, :0], component, attribute)
        dynamic = n.components[component].dynamic
        defaults = dynamic[attribute]
        names = defaults.columns.append(series.columns).unique().astype(defaults.columns.dtype)
        parts = [defaults.drop(columns=series.columns, errors="ignore"), series]
        whole = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)[names]
        dynamic[attribute] = whole.set_axis(n.snapshots).set_axis(names.rename("name"), axis=1)

    with _replaced(n, "_import_series_from_df", at_once):
        n.import_from_netcdf(path)


@contextmanager
def _replaced(owner: object, method: str, function: Callable[..., Any]) -> Iterator[None]:
    vars(owner)[method] = function
    try:
        yield
    finally:
        del vars(owner)[method]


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
