"""A limit on the spread of voltage angles, which line upgrades would otherwise stretch."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, assets, rows, settings
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, circuits
from pypsa_largeloads.model.grid.topology import Topology, spanning


def limit_angles(n: pypsa.Network, max_spread_rad: float) -> None:
    """Keep the voltage angles of each AC grid within this many radians of each other.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    max_spread_rad : float
        The largest difference between two angles, in radians.

    Examples
    --------
    >>> ll.limit_angles(n, 1.0)
    """
    spread = settings.number(max_spread_rad, "The spread of voltage angles")
    settings.write(n, "angles", {"max_spread_rad": spread})


def define_angle_limit(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """|angle[s, bus]| <= spread / 2, with angle[bus0] - angle[bus1] = x flow + phase shift.

    The rows are needed only along a spanning tree, since the voltage law closes the cycles.
    """
    config = settings.read(n, "angles")
    branches = _ac_branches(n, horizon, fleet) if config else pd.DataFrame()
    if branches.empty:
        return
    m = n.model
    buses = pd.Index(pd.unique(branches[["bus0", "bus1"]].to_numpy().ravel()))
    # An angle is counted in MW across a typical branch, so that it is of the size of the flows.
    reactance = branches["x_pu_eff"].to_numpy()
    rad_per_mw = float(np.median(np.abs(reactance[reactance != 0]))) if reactance.any() else 1.0
    most = algebra.array(
        config["max_spread_rad"] / 2 / rad_per_mw, horizon.axis, buses.rename("bus")
    )
    angle = m.add_variables(-most, most, name="voltage_angle").to_linexpr()
    in_tree = np.array([_spanning(branches, branches[period]) for period in horizon.periods])
    for component, own in branches.groupby("component"):
        names = pd.Index(own["name"], name="branch")
        start = algebra.take(angle, "bus", buses.get_indexer(own["bus0"]), names)
        end = algebra.take(angle, "bus", buses.get_indexer(own["bus1"]), names)
        flow = algebra.dispatch(m, horizon, f"{component}-s", names, names)
        keys = assets.keys(str(component), names)
        x = own["x_pu_eff"].to_numpy(float) / circuits.multiples(n, horizon.periods, keys)
        per_mw = algebra.array(x[horizon.period_of] / rad_per_mw, horizon.axis, names)
        across = start - end - flow * per_mw
        slacks, slack_rad = candidates.slack(n, keys)
        like = rows.grid(horizon.axis, names)
        across -= rows.expression(m, like, slack_rad[:, None] / rad_per_mw, slacks[..., None])
        shift_rad = np.zeros(flow.const.shape)
        if component == "Transformer":
            degrees = algebra.dispatch(m, horizon, "Transformer-phase_shift", names, names)
            across -= degrees * (np.radians(1.0) / rad_per_mw)
            is_set = rows.labels_of(m, "Transformer-phase_shift", names) == rows.ABSENT
            shift_rad = is_set * np.radians(horizon.series(n, component, "phase_shift", names))
        side = np.where(in_tree[horizon.period_of][:, own.index], shift_rad / rad_per_mw, np.nan)
        name = f"voltage_angle_across_{str(component).lower()}"
        algebra.add_rows(name, across, "=", algebra.array(side, horizon.axis, names))


def _ac_branches(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> pd.DataFrame:
    """Lines and transformers, with a column for each period that says if they are in service."""
    topology = Topology.of(n, fleet)
    table = topology.table.copy()
    table[list(horizon.periods)] = topology.in_service.T
    on_ac = table["bus0"].map(n.buses["carrier"]) != "DC"
    return table[on_ac & topology.in_service.any(axis=0)].reset_index(drop=True)


def _spanning(branches: pd.DataFrame, active: pd.Series) -> np.ndarray:
    """Which branches make a spanning forest of those that are `active`."""
    ends = pd.factorize(branches.loc[active, ["bus0", "bus1"]].to_numpy().ravel())[0]
    return branches.index.isin(branches.index[active][spanning(ends.reshape(-1, 2))])
