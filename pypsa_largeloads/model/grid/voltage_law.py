"""Kirchhoff's voltage law for grids on which PyPSA's own rows would be wrong or too large."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import candidates, circuits
from pypsa_largeloads.model.grid.topology import Topology, loops, tie_levels

# PyPSA multiplies out every branch by every loop and snapshot, at about 50 bytes each.
MOST_DENSE_TERMS = 40_000_000
# PyPSA's loops grow long in a meshed grid, which fills the factors of the interior-point methods.
MOST_LOOPS = 20
_PYPSAS_ROWS = "Kirchhoff-Voltage-Law"
# Below this many rad per MW, PyPSA's coefficients come near the tolerances of a solver.
_LEAST_IMPEDANCE = 1e-8


def is_too_large_for_pypsa(n: pypsa.Network) -> bool:
    """Whether `define_voltage_law` should take the place of PyPSA's rows."""
    if not isinstance(n.snapshots, pd.MultiIndex) or n.has_scenarios:
        return False
    ends = pd.concat(
        n.components[component].static[["bus0", "bus1"]] for component in assets.PASSIVE
    )
    branches = len(ends)
    steps = len(n.snapshots) / len(n.periods)
    count = max(branches - len(pd.unique(ends.to_numpy().ravel())), 1)
    return count > MOST_LOOPS or branches * count * steps > MOST_DENSE_TERMS


def define_voltage_law(n: pypsa.Network, horizon: Horizon, fleet: Fleet, *, always: bool) -> None:
    """Sum around a loop of direction x (impedance x flow[s] + phase shift[s] + slack[s]) = 0.

    These rows replace PyPSA's if a branch may not be there, which those would let tie two angles
    together, or if there are new circuits or bus ties. Each is divided by its largest impedance.
    Loops of like length share a constraint, since linopy pads every row to the longest.
    """
    m = n.model
    if not always and _PYPSAS_ROWS not in m.constraints:
        return
    topology = Topology.of(n, fleet)
    table = topology.table
    impedance = table["impedance"].to_numpy(float)
    slacks, slack_rad = candidates.slack(n, table.index)
    absent = fleet.active[:, fleet.table.index.get_indexer(table.index)] & ~topology.in_service
    is_tie = (tie_levels(impedance) > 0) | (np.abs(impedance) < _LEAST_IMPEDANCE)
    multiples = circuits.multiples(n, horizon.periods, table.index)
    if not (always or absent.any() or is_tie.any() or slack_rad.any() or (multiples > 1).any()):
        return
    if _PYPSAS_ROWS in m.constraints:
        m.remove_constraints(_PYPSAS_ROWS)
    flows = topology.flow_labels(n)
    shifts = np.full(flows.shape, rows.ABSENT)
    set_rad = np.zeros(flows.shape)
    at = np.flatnonzero(table["component"] == "Transformer")
    names = pd.Index(table["name"].iloc[at])
    shifts[:, at] = rows.labels_of(m, "Transformer-phase_shift", names)
    set_rad[:, at] = np.radians(horizon.series(n, "Transformer", "phase_shift", names))
    set_rad[shifts != rows.ABSENT] = 0.0
    parts = [(flows, impedance)]
    if (shifts != rows.ABSENT).any():
        parts.append((shifts, np.full(len(table), np.radians(1.0))))
    if slack_rad.any():
        parts.append((slacks, slack_rad))
    largest = np.maximum(np.abs(impedance), slack_rad)

    for period, year in enumerate(horizon.periods):
        steps = horizon.period_of == period
        parts[0] = (flows, impedance / multiples[period])
        serving = np.flatnonzero(topology.in_service[period])
        basis = loops(topology.ends[serving], largest[serving])
        size = np.ceil(np.log2(np.diff(basis.indptr))).astype(int)
        for length in np.unique(size):
            own = basis[size == length].tocoo()
            place = rows.members(own.row, own.shape[0])
            branch = rows.pick(serving[own.col], place)
            direction = np.where(place == rows.ABSENT, 0.0, own.data[place])
            scale = np.abs(direction * largest[branch]).max(axis=1, keepdims=True)
            direction /= np.where(scale > 0, scale, 1.0)
            axes = (horizon.axis[steps], pd.RangeIndex(len(place), name="loop"))
            axes[0].name = "snapshot"
            coeffs = np.hstack([direction * rad[branch] for _, rad in parts])
            labels = np.dstack([rows.pick(own_labels[steps], branch) for own_labels, _ in parts])
            around = rows.expression(m, rows.grid(*axes), coeffs, labels)
            side = -(set_rad[steps][:, branch] * direction).sum(axis=-1)
            name = f"voltage_law:{year}:up_to_{2**length}"
            algebra.add_rows(name, around, "=", algebra.array(side, *axes))
