"""How often each project's flexible MW are cut when plants fail at random."""

import logging

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.connections.baseline import by_scenario
from pypsa_largeloads.analysis.connections.requests import Requests
from pypsa_largeloads.errors import InputError, LargeLoadsError
from pypsa_largeloads.evaluation.adequacy.regional_cuts import RegionalCuts
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.inputs.sectors import with_sectors
from pypsa_largeloads.model.loads.places import flexible_name, hub_name
from pypsa_largeloads.planning.own_rules import check_for_adequacy
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.outcome import STOPPED

logger = logging.getLogger(__name__)


def curtailment_tables(
    allotted: Prepared, plan: Plan, requests: Requests, flexible: pd.DataFrame, job: Job
) -> dict[str, pd.DataFrame]:
    """`queue_curtailment` by project and `queue_curtailment_times` by region, or a warning.

    `allotted` is the study of the plan, and `flexible` has the MW by year and request. The plan has
    taken many solves, so nothing that happens here may cost it.
    """
    mw = flexible.stack().rename_axis(["year", "request"]).rename("flexible_mw").reset_index()
    mw = mw[mw["flexible_mw"] > SMALLEST_MW].join(
        requests.table[["project", "sector", "region"]], on="request"
    )
    if mw.empty or plan.status in STOPPED:
        return {}
    mw["hub"] = list(map(hub_name, map(flexible_name, mw["sector"]), mw["region"]))
    try:
        with notices.collect([], show=False):
            return _sampled(allotted, plan, mw, job)
    except KeyboardInterrupt:
        reason = "The run was interrupted."
    except LargeLoadsError as error:
        reason = error.problems[0] if isinstance(error, InputError) else str(error)
    except Exception as error:
        logger.debug("The sampling of curtailment failed.", exc_info=True)
        reason = f"The sampling fails with {error!r:.200}."
    notices.announce([f"How often the flexible MW are cut was not estimated. {reason}"])
    return {}


def _sampled(allotted: Prepared, plan: Plan, mw: pd.DataFrame, job: Job) -> dict[str, pd.DataFrame]:
    figures, times = [], []
    for scenario, own in allotted.leaves:
        check_outage_data(own.inputs)
        check_for_adequacy(own.inputs)
        inputs = _without_allowance(own.inputs, set(map(flexible_name, mw["sector"])))
        for year in sorted(set(mw["year"])):
            job.callback(f"Sampling the cuts of flexible MW in {year} {scenario.name}".strip())
            sampled = RegionalCuts(inputs, by_scenario(plan)[scenario.name], year)
            by_hub, by_time = sampled.tables(job.workers, job.scheduler)
            keys = {"year": year} | ({"scenario": scenario.name} if scenario.name else {})
            figures.append(by_hub.assign(**keys))
            times.append(by_time.assign(**keys))
    on = ["year", "hub"]
    projects = mw[["project", "sector", "region", *on, "flexible_mw"]].sort_values(
        ["project", "year"]
    )
    regions = mw[["sector", "region", *on]].drop_duplicates()
    return {
        "queue_curtailment": projects.merge(pd.concat(figures), on=on).drop(columns="hub"),
        "queue_curtailment_times": regions.merge(pd.concat(times), on=on).drop(columns="hub"),
    }


def _without_allowance(inputs: Inputs, names: set[str]) -> Inputs:
    """All that these sectors lose is then a cut, whether it is within their allowance or beyond."""
    sectors = {name: inputs.study.large_loads[name] for name in inputs.large_loads}
    plain = {name: sectors[name].model_copy(update={"flexibility": None}) for name in names}
    return with_sectors(inputs, sectors | plain)
