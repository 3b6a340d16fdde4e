"""Build a network's linopy model with the hooks, and read its matrices."""

import contextlib

import linopy
import pandas as pd
import pypsa

from pypsa_largeloads import pypsa_internals
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Hook, Inputs
from pypsa_largeloads.model.apply import define_model
from pypsa_largeloads.model.grid import voltage_law
from pypsa_largeloads.process_state import SharedContext
from pypsa_largeloads.solver.matrices import Built

# PyPSA pads each bus's balance to the longest among the buses with up to this many connections.
_BUS_SIZES = (3, 6, 12, 30, 100, 400)


_FLAT_SNAPSHOTS = SharedContext(
    lambda: pypsa.option_context("optimization.model_snapshot_index", "flat")
)


def build_study_model(inputs: Inputs, n: pypsa.Network, hook: Hook | None = None) -> Built:
    """`build_model`, for a study's network.

    Without a MultiIndex of snapshots that takes a quarter less time, but a user's rule may want it.
    """
    has_rules = inputs.extra_functionality or own_rules.constraints(inputs)
    with contextlib.nullcontext() if has_rules else _FLAT_SNAPSHOTS:
        return build_model(n, hook)


def build_model(n: pypsa.Network, extra_functionality: Hook | None = None) -> Built:
    """Build `n.model` as `n.optimize` would, and read its matrices."""
    large = voltage_law.is_too_large_for_pypsa(n)
    try:
        n.consistency_check(strict=["unknown_buses"])
        with (
            pypsa_internals.without_repeats(n),
            pypsa_internals.without_voltage_law(n) if large else contextlib.nullcontext(),
        ):
            m = n.optimize.create_model(
                multi_investment_periods=isinstance(n.snapshots, pd.MultiIndex),
                include_objective_constant=False,
                consistency_check=False,
                # The default's cycles follow Python's string hashes, which differ in every process.
                cycle_basis_method="paton",
                meshed_thresholds=_BUS_SIZES if large else None,
            )
    except ValueError as error:
        raise InputError(f"PyPSA cannot build a model of this network: {error}") from error
    define_model(n, once=False, own_voltage_law=large)
    if extra_functionality:
        extra_functionality(n, m.parameters["snapshots"].to_index())
    if m.objective.sense != "min":
        raise InputError("Your extra_functionality maximises. Minimise the negative instead.")
    _write_with_binaries(m)
    return Built.of(m)


def _write_with_binaries(m: linopy.Model) -> None:
    """Replace special ordered sets and semi-continuous variables, which few solvers take."""
    if len(m.variables.sos):
        m.apply_sos_reformulation()
    for name in list(m.variables.semi_continuous):
        x = m[name]
        on = m.add_variables(coords=x.labels.coords, binary=True, name=f"{name}:on")
        m.add_constraints(x >= on * x.lower, name=f"{name}:least")
        m.add_constraints(x <= on * x.upper, name=f"{name}:most")
        x.attrs["semi_continuous"] = False
        x.update(lower=0.0)
