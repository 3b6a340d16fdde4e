"""What to tell the planner about a solution before it is trusted."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.grid import circuits, security
from pypsa_largeloads.model.grid.solved_flows import voltage_angles
from pypsa_largeloads.results.tables.operation import Dispatch, long_table


def uses_free_hour(run: Dispatch) -> bool:
    """Whether each day's first step is left out of the storage balance."""
    return settings.read(run.n, "days").get("storage") == "published"


def free_energy(run: Dispatch) -> pd.DataFrame:
    """What storage delivers in the steps that its energy balance leaves out."""
    free = run.horizon.day_start
    free[0] = False
    delivered = [
        run.output(component, attribute, assets.own(run.n, component).index).clip(lower=0)
        for component, attribute in (("StorageUnit", "p_dispatch"), ("Store", "p"))
    ]
    mw = sum(frame.sum(axis=1).to_numpy() for frame in delivered) * free
    mwh = run.yearly(pd.DataFrame({"storage": mw}, run.years))
    return long_table("source", mwh=mwh).drop(columns="source")


def angle_spread(run: Dispatch) -> float:
    """The widest difference of voltage angles within one AC grid, in radians."""
    buses = run.n.buses.loc[electricity.buses(run.n)]
    buses = buses[buses["carrier"] != "DC"]
    if buses.empty:
        return 0.0
    angles = pd.DataFrame(voltage_angles(run.n).T, run.n.buses.index)
    by_grid = angles.loc[buses.index].groupby(buses["sub_network"].to_numpy())
    return float((by_grid.max() - by_grid.min()).to_numpy().max())


def of_decisions(n: pypsa.Network) -> Iterator[str]:
    """The warnings that the decisions for whole years call for."""
    m = n.model
    if any("snapshot" not in m[name].dims for name in m.integers) and solution.has_prices(m):
        yield (
            "Some decisions come in whole units, so the prices are those with the orders fixed. "
            "They leave out what more capacity would cost, and need not repay what is built."
        )
    if capped := circuits.held_back(n):
        yield (
            f"{assets.listed(capped)} got the highest rating that new conductors can reach. To "
            "plan further circuits too, solve with ll.optimize."
        )
    if security.depends_on_orders(n):
        yield from security.cautions(security.secure_periods(n))


def of_solution(
    tables: Mapping[str, pd.DataFrame], status: str, gap: float | None, spread: float
) -> Iterator[str]:
    """The warnings that a solution calls for."""
    if status != "optimal":
        cause = {
            "time_limit": "The time limit was reached",
            "interrupted": "The run was stopped",
            "stalled": "Rounding errors kept the gap from closing",
        }
        proof = "its gap is unknown" if gap is None else f"the best may cost {gap:.3%} less"
        yield (
            f"{cause.get(status, f'The solver ended with the status {status!r}')}. "
            f"The plan is feasible but not proven optimal: {proof}."
        )
    if "free_energy" in tables:
        worst = tables["free_energy"].loc[tables["free_energy"]["mwh"].idxmax()]
        yield (
            "Storage has a free first hour each day, as in the published run. It delivers up to "
            f"{worst['mwh']:,.0f} MWh a year (in {worst['year']:.0f}) that was never stored. "
            "Set days.storage to daily or carry for a plan that can be operated."
        )
    lost = tables.get("losses")
    if lost is not None and lost["excess_mwh"].sum() > max(0.01 * lost["mwh"].sum(), 1.0):
        yield (
            f"{lost['excess_mwh'].sum() / lost['mwh'].sum():.0%} of the losses exceed what the "
            "flows would cause, because the approximation lets a branch waste power where its "
            "price is zero or less. The table losses has that part as excess_mwh."
        )
    if spread > 2 * np.pi + 1e-3:
        yield (
            f"Voltage angles spread over {spread:.3g} rad, which is more than 2 pi, so the DC "
            "power flow is not physical. Check the lines' reactance x, the buses' v_nom and the "
            "reconductor factor, or set grid.max_angle_spread_rad."
        )
