"""Say why a model is infeasible: find the least that would have to give."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsError
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.solver import choose, highs
from pypsa_largeloads.solver.days.split import day_range, split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.lp import OPTIMAL, Lp
from pypsa_largeloads.solver.matrices import MASTER, Built, Times
from pypsa_largeloads.solver.reading import columns_and_duals
from pypsa_largeloads.solver.run import solve_split

# Branch and bound gets this many nodes to find why whole units are infeasible.
_EXPLAINING_NODES = 1_000
# A row that gives way by less holds.
_NOTHING = 1e-5
_GENERAL = "No plan meets all the requirements."


def why_infeasible(n: pypsa.Network, built: Built, job: Job) -> str:
    """What would have to give in a model that has no solution."""
    quiet = replace(
        job,
        method="interior_point",
        gap=1e-3,
        progress=None,
        memory=None,
        checkpoint=None,
        few_orders=False,
    )

    def solve(lp: Lp, times: Times) -> np.ndarray | None:
        # After the method "whole", the model has the outage limits that it cannot keep.
        lazy = times.outages and not any(c.startswith(security.ROWS) for c in n.model.constraints)
        if lazy or (len(lp.cost) > 10 * choose.SMALL_COLUMNS and times.day.max() > 0):
            by = replace(quiet, method="benders") if times.outages else quiet
            return columns_and_duals(solve_split(split(lp, times), by), by)[0][: len(lp.cost)]
        solver = lp.to_highs()
        solver.run()
        if solver.getModelStatus() != OPTIMAL:
            return None
        if len(built.lp.integers) and solver.getObjectiveValue() < _NOTHING:
            # Fractions of units would do, so the fault lies with their being whole.
            whole = replace(lp, integers=built.lp.integers)
            found = highs.solve_integer(whole, job.deadline, mip_max_nodes=_EXPLAINING_NODES)
            return found.x if found.status == "optimal" else None
        return np.array(solver.getSolution().col_value)

    secure = " The grid must withstand its outages too: see `security`."
    return _explain(n, built, solve) + secure * bool(settings.read(n, security.SECTION))


def _explain(
    n: pypsa.Network, built: Built, solve: Callable[[Lp, Times], np.ndarray | None]
) -> str:
    """A message for the planner. `solve` gives a near-optimal solution of any program, or None."""
    lp = built.lp
    times = built.times(n)
    names = pd.Series(built.constraint_names(np.arange(len(lp.row_low))))
    first, last = day_range(lp.matrix, times.day)
    binding = np.isfinite(lp.row_low) | np.isfinite(lp.row_high)
    balance = names.isin([name for name in names.unique() if name.endswith("nodal_balance")])
    # Requirements are the rows that span days or have none, but for definitions and storage.
    required = binding & (first != last) & (names != "lead_time")
    required &= ~names.isin([name for name in names.unique() if name.endswith("energy_balance")])
    # Blame a requirement if lifting it is enough, and the supply of demand only otherwise.
    for relaxed in (required, required | balance):
        rows = np.flatnonzero(relaxed)
        if not len(rows):
            continue
        price = np.where(balance[rows], 1.0, 1.0 / abs(lp.matrix[rows]).sum(axis=1).clip(1.0))
        steps = np.where(first == last, day_range(lp.matrix, times.step)[1], MASTER)[rows]
        days = np.where(first == last, last, MASTER)[rows]
        more = replace(
            times, day=np.r_[times.day, days, days], step=np.r_[times.step, steps, steps]
        )
        try:
            x = solve(lp.elastic(rows, price), more)
        except LargeLoadsError:
            continue
        if x is not None:
            short, over = x[len(lp.cost) :].reshape(2, -1)
            violated = np.abs(short - over) * price > _NOTHING
            if violated.any():
                return _describe(n, built, rows[violated], (short - over)[violated])
    return f"{_GENERAL} Look for limits that contradict each other, such as p_min_pu > p_max_pu."


def _describe(n: pypsa.Network, built: Built, rows: np.ndarray, short: np.ndarray) -> str:
    labels = built.row_labels[rows]
    table = pd.DataFrame({"name": built.constraint_names(rows), "label": labels, "short": short})
    balance = table["name"].str.endswith("nodal_balance")
    table["kind"] = table["name"].mask(balance, np.where(short > 0, "demand", "surplus"))
    table["place"] = [built.model.constraints.get_label_position(int(k))[1] for k in labels]
    lines = []
    for kind, group in table.groupby("kind", sort=False):
        if kind in ("demand", "surplus"):
            lines.append(_describe_balance(n, kind, group))
            continue
        worst = group.loc[group["short"].abs().idxmax()]
        where = ", ".join(f"{key} {value}" for key, value in worst["place"].items())
        unit = " MW" if kind == "peak_capacity" else ""
        lines.append(
            f"The requirement {kind!r}{f' ({where})' if where else ''} is missed by "
            f"{abs(worst['short']):,.6g}{unit} at best. Loosen it, or allow more or earlier orders."
        )
    return " ".join([_GENERAL, *lines])


def _describe_balance(n: pypsa.Network, kind: str, group: pd.DataFrame) -> str:
    times = pd.Series([place["snapshot"] for place in group["place"]], index=group.index)
    years = times.map(lambda time: time[0] if isinstance(time, tuple) else "")
    group = group[years == years.min()]
    times = times[years == years.min()]
    mw = group["short"].abs().groupby(times.astype(str)).sum().max()
    buses = assets.listed(dict.fromkeys(repr(str(place["name"])) for place in group["place"]), 5)
    start = f"In {years.min()}, up" if years.min() else "Up"
    if kind == "surplus":
        return (
            f"{start} to {mw:,.1f} MW that must be generated has nowhere to go, at {buses}. "
            "Put a price on spill, or lower the minimum output."
        )
    lead_times = settings.read(n, "lead_times")
    least = min(lead_times.values(), default=0)
    lead = f" The shortest lead time is {least} year{'s' * (least != 1)}." if least else ""
    return (
        f"{start} to {mw:,.1f} MW of demand cannot be served, at {buses}, whatever is ordered."
        f"{lead} Put a price on unserved demand, allow more or quicker orders, or lower the demand."
    )
