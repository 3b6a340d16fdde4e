"""The tables of the AC test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pypsa_largeloads.analysis.power_flow.hours import HardHour
from pypsa_largeloads.analysis.power_flow.support import SMALLEST_MVAR
from pypsa_largeloads.analysis.power_flow.year import OUTAGE_COLUMNS, Hour
from pypsa_largeloads.io.networks.grid_files.operating_point import BASE_MVA, OperatingPoint
from pypsa_largeloads.results.plan import Plan

TABLES = ("ac", "ac_hours", "ac_outages", "ac_support", "ac_margins")
_HOUR_COLUMNS = [
    "year", "hour", "kind", "solved", "load_mw", "losses_mw", "uncovered_losses_mw",
    "unaided_voltage_pu", "lowest_voltage_pu", "bus", "highest_voltage_pu", "highest_loading",
    "branch", "overloads", "planned_angle_deg", "angle_branch",
]  # fmt: skip
_MARGIN_COLUMNS = ["name", "component", "margin", "loading"]
# A margin aims this far under the rating, since the next plan's flows will differ a little.
_AIM = 0.99
_WIDEST_MARGIN = 0.5
_ROUNDING = 1e-4


def support(intact: pd.DataFrame, secure: pd.DataFrame, usd_per_mvar: float) -> pd.DataFrame:
    """By bus, the shunts that the hours need, and those that their outages need besides."""
    intact = intact.groupby(level=0).max()
    secure = secure.groupby(level=0).max()
    intact = intact.reindex(secure.index, fill_value=0.0)
    table = intact.add_suffix("_mvar").assign(for_outages_mvar=(secure - intact).sum(axis=1))
    total = table.sum(axis=1)
    return table.assign(usd=total * usd_per_mvar)[total > SMALLEST_MVAR].reset_index(names="bus")


def of_year(
    plan: Plan,
    year: int,
    hardest: Sequence[HardHour],
    solved: Sequence[Hour],
    outages: Sequence[pd.DataFrame],
    shunts: pd.DataFrame,
) -> dict[str, pd.DataFrame]:
    """One year's rows of each table. `ac_outages` has only those with something to say."""
    rows = [
        {"hour": str(hour.time), "kind": ", ".join(hour.kinds), "solved": own.point is not None}
        | {"load_mw": hour.point.loads["mw"].sum(), "unaided_voltage_pu": own.unaided_pu}
        | (_figures(own.point) if own.point else {})
        | _widest_angle(hour.point)
        for hour, own in zip(hardest, solved, strict=True)
    ]
    hours = pd.DataFrame(rows, columns=_HOUR_COLUMNS).assign(year=year)
    tripped = pd.concat([pd.DataFrame(columns=["hour", *OUTAGE_COLUMNS]), *outages])
    tripped = tripped.astype({"lowest_voltage_pu": float, "highest_loading": float})
    status = tripped["status"]
    summary = {
        "year": year,
        "hours_tested": len(hours),
        "hours_solved": hours["solved"].sum(),
        "lowest_voltage_pu": hours["lowest_voltage_pu"].min(),
        "highest_loading": hours["highest_loading"].max(),
        "mvar_added": shunts[["capacitors_mvar", "reactors_mvar"]].sum(axis=None),
        "mvar_for_outages": shunts["for_outages_mvar"].sum(),
        "support_usd": shunts["usd"].sum(),
        "highest_voltage_pu": hours["highest_voltage_pu"].max(),
        "losses_mw": hours["losses_mw"].max(),
        "uncovered_losses_mw": hours["uncovered_losses_mw"].max(),
        "outages_tested": (status != "islands").sum(),
        "outages_failed": status.isin(["voltage", "unsolved"]).sum(),
        "outage_lowest_voltage_pu": tripped["lowest_voltage_pu"].min(),
        "outage_highest_loading": tripped["highest_loading"].max(),
    }
    overloads = tripped["highest_loading"] > 1 + _ROUNDING
    margins = [_margins(own.point) for own in solved if own.point]
    rule = plan.study.security if plan.study else None
    if rule and year >= (rule.first_year or year):
        margins.append(_margins_after_outages(tripped[overloads], hardest[0].point))
    tables = (
        pd.DataFrame([summary]),
        hours,
        tripped[(status != "holds") | overloads].assign(year=year)[["year", *tripped]],
        shunts.assign(year=year)[["year", *shunts]],
        pd.concat([pd.DataFrame(columns=_MARGIN_COLUMNS), *margins]),
    )
    return dict(zip(TABLES, tables, strict=True))


def _loading(branches: pd.DataFrame) -> pd.Series:
    ends = (np.hypot(branches[f"mw{end}"], branches[f"mvar{end}"]) for end in "01")
    return np.maximum(*ends) / branches["rating_mva"]


def _figures(point: OperatingPoint) -> dict[str, object]:
    branches, v_pu = point.branches, point.buses["v_pu"]
    loading = _loading(branches)
    return {
        "losses_mw": (branches["mw0"] + branches["mw1"]).sum(),
        "uncovered_losses_mw": (point.units["mw"] - point.units["max_mw"]).clip(lower=0.0).sum(),
        "lowest_voltage_pu": v_pu.min(),
        "bus": v_pu.idxmin(),
        "highest_voltage_pu": v_pu.max(),
        "highest_loading": loading.max() if len(loading) else 0.0,
        "branch": branches["name"][loading.idxmax()] if len(loading) else "",
        "overloads": branches["name"][loading > 1 + _ROUNDING].nunique(),
    }


def _margins(point: OperatingPoint) -> pd.DataFrame:
    """margin = 1 - planned MW / MVA, for each overload. Any other branch keeps its margin."""
    branches = point.branches
    loading = _loading(branches)
    needed = 1.0 - _AIM * branches["planned_mw"] / branches["rating_mva"] / loading
    needed = needed.clip(upper=_WIDEST_MARGIN).where(loading > 1 + _ROUNDING)
    margin = np.fmax(branches["margin"], needed)
    name = branches["beside"].mask(branches["beside"] == "", branches["name"])
    return branches.assign(name=name, margin=margin, loading=loading)[_MARGIN_COLUMNS][margin > 0]


def _widest_angle(point: OperatingPoint) -> dict[str, object]:
    branches = point.branches
    if branches.empty:
        return {}
    angles = np.degrees(branches["x"] * branches["planned_mw"] / BASE_MVA).abs()
    name = branches["name"].iloc[angles.argmax()]
    return {"planned_angle_deg": angles.max(), "angle_branch": name}


def _margins_after_outages(overloads: pd.DataFrame, point: OperatingPoint) -> pd.DataFrame:
    """A secure plan has taken these branches to be within their ratings after the outage."""
    table = overloads.rename(columns={"branch": "name", "highest_loading": "loading"})
    held = point.branches.groupby(["name", "component"])["margin"].max()
    before = table.join(held, on=["name", "component"])["margin"].fillna(0.0)
    needed = 1.0 - _AIM * (1.0 - before) / table["loading"]
    return table.assign(margin=needed.clip(upper=_WIDEST_MARGIN))[_MARGIN_COLUMNS]


def widest_margins(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each branch, which `grid.margins` reads."""
    rows = rows.astype({"margin": float, "loading": float})
    table = rows.groupby(["name", "component"], as_index=False).max()
    return table.assign(margin=table["margin"].round(4))
