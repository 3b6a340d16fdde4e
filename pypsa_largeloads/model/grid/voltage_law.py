"""Kirchhoff's voltage law for grids on which PyPSA's own rows would not fit in memory."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid.topology import Topology, loops

# PyPSA multiplies out every branch by every loop and snapshot, at about 50 bytes each.
MOST_DENSE_TERMS = 40_000_000
# PyPSA's scale, which makes the coefficients about as large as those of a bus's balance.
_SCALE = 1e5


def is_too_large_for_pypsa(n: pypsa.Network) -> bool:
    """Whether `define_voltage_law` should take the place of PyPSA's rows."""
    if not isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        return False
    branches = sum(len(n.components[component].static) for component in assets.PASSIVE)
    steps = len(n.snapshots) / len(n.periods)
    return branches * max(branches - len(n.buses), 1) * steps > MOST_DENSE_TERMS


def define_voltage_law(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """Sum around a loop of direction x (impedance x flow[s] + phase shift[s]) = 0.

    Loops of like length share a constraint, since linopy pads every row to the longest.
    """
    m = n.model
    topology = Topology.of(n, fleet)
    table = topology.table
    flows = topology.flow_labels(n)
    shifts = np.full(flows.shape, rows.ABSENT)
    set_rad = np.zeros(flows.shape)
    at = np.flatnonzero(table["component"] == "Transformer")
    names = pd.Index(table["name"].iloc[at])
    shifts[:, at] = rows.labels_of(m, "Transformer-phase_shift", names)
    set_rad[:, at] = np.radians(horizon.series(n, "Transformer", "phase_shift", names))
    set_rad[shifts != rows.ABSENT] = 0.0
    parts = [(flows, table["impedance"].to_numpy())]
    if (shifts != rows.ABSENT).any():
        parts.append((shifts, np.full(len(table), np.radians(1.0))))

    for period, year in enumerate(horizon.periods):
        steps = horizon.period_of == period
        serving = np.flatnonzero(topology.in_service[period])
        basis = loops(topology.ends[serving])
        size = np.ceil(np.log2(np.diff(basis.indptr))).astype(int)
        for length in np.unique(size):
            own = basis[size == length].tocoo()
            place = rows.members(own.row, own.shape[0])
            branch = rows.pick(serving[own.col], place)
            direction = _SCALE * np.where(place == rows.ABSENT, 0.0, own.data[place])
            axes = (horizon.axis[steps], pd.RangeIndex(len(place), name="loop"))
            axes[0].name = "snapshot"
            coeffs = np.hstack([direction * rad[branch] for _, rad in parts])
            labels = np.dstack([rows.pick(own_labels[steps], branch) for own_labels, _ in parts])
            around = rows.expression(m, rows.grid(*axes), coeffs, labels)
            side = -(set_rad[steps][:, branch] * direction).sum(axis=-1)
            name = f"voltage_law:{year}:up_to_{2**length}"
            algebra.add_rows(name, around, "=", algebra.array(side, *axes))
