"""Let PyPSA build its part of a model once for all the tests that give it the same network.

That part takes most of the time of a small solve, and many solves differ only in what this package
adds afterwards. All of the package's own code still runs every time, on a copy of its own.
"""

import hashlib
import inspect
from copy import deepcopy

import linopy
import pypsa
from pypsa.optimization.optimize import OptimizationAccessor
from pypsa.optimization.window import SnapshotWindow

create_model = OptimizationAccessor.create_model
_SIGNATURE = inspect.signature(create_model)
# A larger model, in steps of one component, is not worth its memory.
_LARGEST = 20_000
_RECORDED = ("_linearized_uc", "_multi_invest", "_committable_big_m", "_objective_constant")
_KEPT = {}


def create_model_once(accessor, *arguments, **keywords):
    """`n.optimize.create_model`, with a copy of an earlier model where there is one."""
    n = accessor._n
    options = _SIGNATURE.bind(accessor, *arguments, **keywords).arguments
    del options["self"]
    snapshots = options.pop("snapshots", None)
    is_usual = snapshots is None and not options.get("consistency_check", True)
    size = len(n.snapshots) * (len(n.buses) + len(n.generators) + len(n.lines))
    if not is_usual or size > _LARGEST:
        return create_model(accessor, *arguments, **keywords)
    key = digest(n, options)
    if key not in _KEPT:
        model = create_model(accessor, *arguments, **keywords)
        _KEPT[key] = deepcopy((model, {name: vars(n)[name] for name in _RECORDED}))
        return model
    n._model, recorded = deepcopy(_KEPT[key])
    vars(n).update(recorded)
    index = pypsa.options.optimization.model_snapshot_index
    n._optimize_window = SnapshotWindow.build(n, n.snapshots, index)
    # PyPSA leaves impedances and sub-networks in the network when it writes the voltage law.
    n.calculate_dependent_values()
    method = {name: options[name] for name in options.keys() & {"cycle_basis_method"}}
    for period, _ in n._optimize_window.iter_periods():
        n.cycle_matrix(investment_period=period, **method)
    return n.model


def digest(n, options):
    """Of every table of the network, and of every setting that PyPSA's model depends on."""
    tables = [n.snapshot_weightings, n.investment_period_weightings, n.scenario_weightings]
    parts = [options, n.risk_preference, "cycle_matrix" in vars(n), linopy.options]
    parts.append(pypsa.options.optimization.model_snapshot_index)
    for c in n.components:
        if c.name != "SubNetwork":
            varying = [(k, v) for k, v in (*c.dynamic.items(), *c.piecewise.items()) if v.size]
            parts += [c.name, *(name for name, _ in varying)]
            tables += [c.static, *(table for _, table in varying)]
    for table in tables:
        parts += [table.index.tolist(), table.columns.tolist(), table.to_numpy(object).tolist()]
    return hashlib.sha256(repr(parts).encode()).digest()
