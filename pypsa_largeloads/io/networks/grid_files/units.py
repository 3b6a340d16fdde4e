"""The rows of a case's generator table as plants, storage, condensers and loads.

Both formats list pumps, batteries and ties to other grids among their generators. At each bus,
the `case_mw` of the plants and storage, less the loads, is what the case injects there.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.io.networks.grid_files.case import (
    BATTERY,
    CONDENSER,
    DISPATCHABLE_LOAD,
    NO_COST_COLUMN,
    NO_FUEL,
    OWN_USE_SHARE,
    PUMPED_STORAGE,
    STEADY_COLUMN,
    STORAGE,
    WAS_OFF_COLUMN,
    Case,
)

TIE = "tie"
# The technology of a unit that may be storage or a tie. A study must say which.
TWO_WAY = "two-way"
# The column of generators that holds the MW that each can take in.
_INTAKE_COLUMN = "intake_mw"
_INTAKE_SUFFIX = " intake"
_REACTIVE_COLUMNS = {"mvar": "case_mvar", "min_mvar": "q_min_mvar", "max_mvar": "q_max_mvar"}
# A generator table states neither the energy of storage nor its losses. These are typical.
_HOURS = {BATTERY: 4.0, STORAGE: 4.0, PUMPED_STORAGE: 8.0}
_ROUND_TRIP_EFFICIENCY = 0.85


def with_capacity(units: pd.DataFrame) -> pd.DataFrame:
    """Add `capacity_mw`, and `intake_mw` for what a unit can take in if the case limits that."""
    output, limit = units["mw"], units["max_mw"]
    size = np.maximum(units["mva"].replace(np.inf, 0.0), output)
    # A unit without a limit that takes power is a tie, whose size is no evidence of any supply.
    size = size.where((output >= 0) | units["fuel"].isin(_HOURS), 0.0)
    capacity = limit.where(limit > 0, output.clip(lower=0.0)).mask(np.isinf(limit), size)
    intake = (-units["min_mw"]).replace(np.inf, 0.0).clip(lower=0.0)
    return units.assign(capacity_mw=capacity, intake_mw=intake)


def add_loads(n: pypsa.Network, loads: pd.DataFrame) -> None:
    """Add loads. `mvar_per_mw` lets their reactive power follow their MW, where they have any."""
    mw, mvar = loads["mw"], loads["mvar"]
    ratio = mvar / mw.where(mw != 0)
    n.add("Load", loads.index, bus=loads["bus"], p_set=mw, q_set=mvar, mvar_per_mw=ratio)
    if loads["is_steady"].any() or STEADY_COLUMN in n.loads:
        before = n.loads.get(STEADY_COLUMN, 0.0) == 1
        is_steady = n.loads.index.isin(loads.index[loads["is_steady"]]) | before
        n.c.loads.static[STEADY_COLUMN] = 1.0 * is_steady


def add_units(n: pypsa.Network, case: Case, units: pd.DataFrame) -> None:
    """Add the units in service to a network that has the case's buses and loads."""
    at_slack = units["bus"].isin([bus.name for bus in case.buses if bus.is_slack])
    at_slack &= ~units["was_off"]
    # A case that was never solved leaves the balance to its slack units.
    balancing = at_slack & np.isinf(units["max_mw"]) & (units["mw"] >= 0)
    shortfall = (n.loads["p_set"].sum() - units["mw"].sum()) / max(balancing.sum(), 1)
    needed = np.maximum(units["capacity_mw"], units["mw"] + shortfall)
    units = units.assign(capacity_mw=units["capacity_mw"].mask(balancing, needed), slack=at_slack)
    units["mvar"] = units["mvar"].where(np.isfinite(units["mvar"]), 0.0)
    units["control"] = np.where(units["regulates"], "PV", "PQ")

    produces = units["capacity_mw"] > 0
    stores = produces & units["fuel"].isin(_HOURS)
    takes = (units["mw"] < 0) | (units["max_mw"] < 0) | (~produces & (units["min_mw"] < 0))
    takes &= ~stores & (units["mw"] <= 0)
    _note_limits(case, units[produces])
    # A unit that is also a plant keeps its reactive power there.
    _add_intakes(n, case, units.assign(mvar=units["mvar"].mask(produces, 0.0))[takes])
    _add_plants(n, case, units[~stores & (produces | ~takes)])
    _add_stated_storage(n, case, units[stores])


def convert_to_storage(n: pypsa.Network, hours: pd.Series) -> None:
    """Replace these generators, and the loads that hold what they take in the case, by storage."""
    plants = n.generators.loc[hours.index]
    loads = n.loads.index.intersection(hours.index + _INTAKE_SUFFIX)
    units = pd.DataFrame(
        {
            "bus": plants["bus"],
            "fuel": plants["carrier"].replace([NO_FUEL, TIE, TWO_WAY, ""], STORAGE),
            "capacity_mw": plants["p_nom"],
            "intake_mw": plants.get(_INTAKE_COLUMN, 0.0),
            "hours": hours,
            "charging_efficiency": np.nan,
            "discharging_efficiency": np.nan,
        }
    )
    n.remove("Load", loads)
    n.remove("Generator", hours.index)
    kept = plants.filter(["marginal_cost", "label", *_REACTIVE_COLUMNS.values()])
    _add_storage(n, units, control=plants["control"].replace("Slack", "PV"), **kept)


def _note(record: Callable[..., None], text: str, mw: pd.Series) -> None:
    """Put the units that have MW above 0 in the account, with their sum."""
    if (mw > 0).any():
        record(f"{text} ({mw[mw > 0].sum():,.1f} MW)", *mw.index[mw > 0])


def _note_limits(case: Case, units: pd.DataFrame) -> None:
    capacity, limit = units["capacity_mw"], units["max_mw"]
    text = "A generator without a limit can give its MBASE, or what the case needs of it if more"
    _note(case.assume, text, capacity[np.isinf(limit)])
    _note(case.assume, "A generator with a limit of 0 can give its output", capacity[limit <= 0])
    _note(case.leave_out, "Output in the case above a generator's limit", units["mw"] - capacity)
    _note(case.leave_out, "Least outputs, since a plant may be switched off", units["min_mw"])


def _add_intakes(n: pypsa.Network, case: Case, units: pd.DataFrame) -> None:
    """A dispatchable load is demand like any other. A pump or an export does not follow demand."""
    if units.empty:
        return
    mw = units["mw"].mask(units["mw"] == 0, units["max_mw"].clip(upper=0.0)).abs()
    bids = (units["max_mw"] <= 0) & (units["cost"].notna() | (units["fuel"] == DISPATCHABLE_LOAD))
    names = units.index + np.where(bids, " dispatchable", _INTAKE_SUFFIX)
    add_loads(n, units.assign(mw=mw, mvar=0.0 - units["mvar"], is_steady=~bids).set_axis(names))
    _note(case.assume, "A dispatchable load takes what it does in the case", mw[bids])
    text = "A generator that takes power, as a pump or an export does, is a steady load"
    _note(case.assume, text, mw[~bids])
    _note(case.leave_out, "What pumps, ties and loads could take besides", units["intake_mw"] - mw)


def _add_plants(n: pypsa.Network, case: Case, units: pd.DataFrame) -> None:
    capacity = units["capacity_mw"]
    with np.errstate(all="ignore"):
        slopes = [
            np.nan if curve is None else np.polyval(curve, mw)
            for curve, mw in zip(units["cost"], capacity, strict=True)
        ]
    cost = pd.Series(slopes, units.index, dtype=float)
    two_way = np.maximum(units["intake_mw"], -units["mw"]) > OWN_USE_SHARE * capacity
    # A case that prices a unit's output means it as a supply.
    kind = pd.Series(np.where(cost > 0, TIE, TWO_WAY), units.index).where(two_way, NO_FUEL)
    carrier = units["fuel"].fillna(kind.mask(capacity == 0, CONDENSER)).astype(str)
    unpriced = ~np.isfinite(cost) & (carrier != CONDENSER)
    for chosen, text in (
        (carrier == NO_FUEL, f"A generator without a fuel is a {NO_FUEL!r}"),
        (carrier == CONDENSER, f"A generator without a fuel or any MW is a {CONDENSER!r}"),
        (unpriced, "A generator without a cost needs one from the study"),
    ):
        if chosen.any():
            case.assume(text, *units.index[chosen])
    _note(
        case.assume,
        "A generator with a fuel or a price that can also take power can always supply. If it is "
        "storage, give it storage_hours in network_tables.plants",
        capacity[two_way & (carrier != TWO_WAY)],
    )
    _note(
        case.assume,
        f"A generator that can also take power is {TWO_WAY!r} until network_tables.plants gives it "
        f"storage_hours, or a technology such as {TIE!r}",
        capacity[carrier == TWO_WAY],
    )
    is_slack = units["slack"] & ~units.duplicated(["bus", "slack"])
    n.add("Carrier", pd.Index(carrier.unique()).difference(n.carriers.index))
    n.add(
        "Generator",
        units.index,
        bus=units["bus"],
        carrier=carrier,
        p_nom=capacity,
        marginal_cost=cost.where(np.isfinite(cost), 0.0),
        control=np.where(is_slack, "Slack", units["control"]),
        case_mw=units["mw"].clip(lower=0.0),
        label=units["label"],
        **_reactive(units),
        **{NO_COST_COLUMN: 1.0 * unpriced, _INTAKE_COLUMN: units["intake_mw"]},
    )
    if units["was_off"].any():
        n.c.generators.static[WAS_OFF_COLUMN] = 1.0 * units["was_off"]


def _add_stated_storage(n: pypsa.Network, case: Case, units: pd.DataFrame) -> None:
    for fuel, group in units[units["hours"].isna()].groupby("fuel"):
        text = (
            f"A unit of {fuel!r} holds {_HOURS[fuel]:g} hours and returns "
            f"{_ROUND_TRIP_EFFICIENCY:.0%}, unless the study gives that technology storage_hours "
            "and round_trip_efficiency"
        )
        _note(case.assume, text, group["capacity_mw"])
    if len(units):
        hours = units["hours"].fillna(units["fuel"].map(_HOURS))
        kept = units[["control", "label"]].assign(case_mw=units["mw"], **_reactive(units))
        _add_storage(n, units.assign(hours=hours), **kept)


def _reactive(units: pd.DataFrame) -> pd.DataFrame:
    return units[list(_REACTIVE_COLUMNS)].rename(columns=_REACTIVE_COLUMNS)


def _add_storage(n: pypsa.Network, units: pd.DataFrame, **attributes: pd.Series) -> None:
    """Storage without a stated intake charges as fast as it discharges."""
    one_way = _ROUND_TRIP_EFFICIENCY**0.5
    charging = units["intake_mw"] / units["capacity_mw"]
    n.add("Carrier", pd.Index(units["fuel"].unique()).difference(n.carriers.index))
    n.add(
        "StorageUnit",
        units.index,
        bus=units["bus"],
        carrier=units["fuel"],
        p_nom=units["capacity_mw"],
        p_min_pu=-charging.where(np.isfinite(charging) & (charging > 0), 1.0),
        max_hours=units["hours"],
        efficiency_store=units["charging_efficiency"].fillna(one_way),
        efficiency_dispatch=units["discharging_efficiency"].fillna(one_way),
        cyclic_state_of_charge=True,
        **attributes,
    )
