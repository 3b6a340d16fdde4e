"""Test a plan that was made on representative days on the hardest real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.hard_days import hardest_days
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

SHORT = "The plan falls short on real days"
STOPPED = "The run was stopped before its plan was tested."
ON_ALL_DAYS = "--set days.source=all --set days.storage=daily --gap 0.005"


def with_real_days(inputs: Inputs, plan: Plan, workers: int, days: list[int] | None = None) -> Plan:
    """The plan with its table `real_days`, and a warning if it falls short on them.

    Limits on the whole year are lifted, since a few hard days have no fair share of them.
    """
    chosen = days or hardest_days(
        inputs, inputs.study.days.tested, plan.tables["capacity_by_asset"]
    )
    try:
        with notices.collect([], show=False):
            tested = real_days(inputs, chosen)
            year = Year(FixedPlan(inputs, plan), inputs.periods, tested)
            readings = year.dispatch(workers, limits=False)
    except KeyboardInterrupt:
        return warned(plan, STOPPED)
    except (InputError, NoPlanError) as error:
        return warned(plan, f"The plan could not be tested on real days. {error}")
    counted = year.names.buses["counted"].to_numpy(dtype=float)
    # A rule that ties days together makes one reading of a period's days.
    by_day = (-1, tested.steps_per_day)
    mw = np.concatenate([day.short_mw @ counted for day in readings]).reshape(by_day)
    hours = np.concatenate([day.hours for day in readings]).reshape(by_day)
    table = pd.DataFrame(
        {
            "year": np.repeat(inputs.periods, len(chosen)),
            "day": np.tile(chosen, len(inputs.periods)) + 1,
            "unserved_mwh": (mw * hours).sum(axis=1),
            "hours_short": ((mw > SMALLEST_MW) * hours).sum(axis=1),
            "worst_mw": mw.max(axis=1),
        }
    )
    plan = replace(plan, tables={**plan.tables, "real_days": normalise(table)})
    if not (years := short_years(plan)):
        return plan
    mwh = table.loc[table["year"].isin(years), "unserved_mwh"].sum()
    cycled = " Storage cycles daily in this test." * (
        inputs.study.days.storage in ("carry", "long")
    )
    return warned(
        plan,
        f"{SHORT}: its {len(chosen)} hardest leave {mwh:,.0f} MWh "
        f"unserved in {assets.listed(years, 40)}, so its true cost is higher than shown.{cycled} "
        f"To plan on every day, run the study with {ON_ALL_DAYS}",
    )


def short_years(plan: Plan) -> list[int]:
    """The years in which the tested days are shorter than the plan takes days like them to be.

    That is: they lack more energy than the plan allows for the whole year, or more power than in
    its worst hour.
    """
    table = plan.tables.get("real_days")
    if table is None:
        return []
    real = table.groupby("year").agg({"unserved_mwh": "sum", "worst_mw": "max"})
    own = plan.electric("unserved").groupby("year")[["mwh", "worst_mw"]].sum()
    own = own.reindex(real.index, fill_value=0.0) * 1.01
    peak = plan.electric("demand").groupby("year")["peak_mw"].sum().reindex(real.index)
    noise = (peak * max(plan.gap or 0.0, 1e-5)).clip(lower=SMALLEST_MW)
    worse = (real["unserved_mwh"] > own["mwh"]) | (real["worst_mw"] > own["worst_mw"] + noise)
    return real.index[worse & (real["worst_mw"] > noise.clip(upper=1.0))].tolist()


def warned(plan: Plan, text: str) -> Plan:
    """The plan with one more warning, which is shown now."""
    notices.announce([text])
    return replace(plan, warnings=(*plan.warnings, text))
