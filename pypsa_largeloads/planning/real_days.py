"""Test a plan that was made on representative days on the real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.errors import InputError, NoPlanError
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.hard_days import hardest_days
from pypsa_largeloads.evaluation.year import Year, full_year
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.time.calendar import calendar_of
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning.own_rules import check_size_of_test
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW

SHORT = "The plan falls short on real days"
STOPPED = "The run was stopped before its plan was tested."
ON_ALL_DAYS = "--set days.source=all --set days.storage=long"


# The share of its cost by which a day's dispatch may miss the least.
_SLACK = 1e-5


def with_real_days(
    inputs: Inputs,
    plan: Plan,
    workers: int,
    days: list[int] | None = None,
    dispatch_usd: float | None = None,
) -> Plan:
    """The plan with its table `real_days`, and a warning if it falls short on them.

    By default those are all days. Given what the dispatch costs on the plan's own, it then gets its
    true cost too. On fewer days, limits on the whole year are lifted: they have no fair share.
    """
    count = inputs.study.days.tested
    every = list(range(len(calendar_of(inputs.network).weights)))
    chosen = days or (
        hardest_days(inputs, count, plan.tables["capacity_by_asset"]) if count else every
    )
    is_whole = chosen == every
    try:
        with notices.collect([], show=False):
            tested = full_year(inputs) if is_whole else real_days(inputs, chosen)
            if is_whole:
                check_size_of_test(inputs)
            year = Year(FixedPlan(inputs, plan), inputs.periods, tested)
            readings = year.dispatch(workers, limits=is_whole, slack=_SLACK)
    except KeyboardInterrupt:
        return warned(plan, STOPPED)
    except (InputError, NoPlanError) as error:
        return warned(plan, f"The plan could not be tested on real days. {error}")
    counted = year.names.buses["counted"].to_numpy(dtype=float)
    # A rule that ties days together makes one reading of a period's days.
    by_day = (len(inputs.periods) * len(chosen), -1)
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
    # A day that cannot be run within the study's rules has no price.
    if is_whole and dispatch_usd is not None and not any(day.forced for day in readings):
        real_usd = sum(
            d.objective_usd * f.discount for d, f in zip(readings, year.frames, strict=True)
        )
        figures = {
            **plan.summary["real_days"],
            "total_cost_usd": plan.total_cost_usd - dispatch_usd + real_usd,
        }
        plan = replace(plan, figures={**plan.figures, "real_days": figures})
    if not (years := short_years(plan)):
        return plan
    mwh = table.loc[table["year"].isin(years), "unserved_mwh"].sum()
    is_cycled = inputs.study.days.storage in ("carry", "long") and not year.joined
    cycled = " Storage cycles daily in this test." * is_cycled
    return warned(
        plan,
        f"{SHORT}: {'they' if is_whole else f'its {len(chosen)} hardest'} leave {mwh:,.0f} MWh "
        f"unserved in {assets.listed(years, 40)}.{cycled} "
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
