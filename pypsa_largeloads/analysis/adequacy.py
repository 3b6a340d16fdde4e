"""Judge a plan by how often it loses load when its units fail at random."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.by_scenario import in_each_scenario
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.credits import elcc_table
from pypsa_largeloads.evaluation.adequacy.estimate import (
    FEWEST_SHORT,
    NETWORK_DAYS,
    ONE_DAY_IN_TEN_YEARS,
    Effort,
    Estimate,
    YearOfPlan,
    is_precise,
)
from pypsa_largeloads.evaluation.adequacy.tables import adequacy_tables
from pypsa_largeloads.evaluation.fixed_plan import check_years
from pypsa_largeloads.evaluation.tables import stack
from pypsa_largeloads.inputs.outages import check_outage_data
from pypsa_largeloads.io import limits
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR, UNIT
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import rebuild
from pypsa_largeloads.planning.own_rules import check_for_adequacy
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.workers.threads import check_workers
from pypsa_largeloads.study.schema import within_limits

# With a precision and no number of samples, the sampling gives up after this many.
_SAMPLES_FOR_PRECISION = 100_000
_OUTAGE_KEY = re.compile(rf"technologies\.[^.]+\.({RATE}|{REPAIR}|{UNIT})")
_TEST_KEY = re.compile(r"reliability\.(outage_rates|max_event_hours|max_event_mw|exceedance)")


def adequacy(
    plan: Plan,
    *,
    years: int | Sequence[int] | None = None,
    samples: int | None = None,
    seed: int = 0,
    precision: float | None = None,
    network_days: float = NETWORK_DAYS,
    elcc: bool = False,
    overrides: Mapping[str, Any] | None = None,
    network: pypsa.Network | None = None,
    data: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Callback | None = None,
) -> dict[str, pd.DataFrame]:
    """Run the plan through sampled years with random outages. Returns the tables by name.

    See docs/adequacy.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    years : int or list of int, optional
        The periods to judge. By default they are all.
    samples : int, optional
        The sampled years for each period, up to a million. By default it is the study's
        `reliability.samples`, or at most 100,000 with a `precision`.
    seed : int
        The same seed gives the same result on any number of workers.
    precision : float, optional
        Stop once the standard error of `lole_days` is within this share of it.
    network_days : float
        About how many days of each sample are dispatched on the network. 0 leaves the network out,
        and 366 sends every day.
    elcc : bool
        Whether to add the table `elcc`, with the firm MW of each technology and flexible load.
    overrides : dict, optional
        Outage data in place of the study's, by dotted key, such as
        `technologies.gas.forced_outage_rate` or `reliability.outage_rates`.
    network : pypsa.Network, optional
        The network that the plan was made from, if that was in memory.
    data : str or pathlib.Path, optional
        The folder to which a case's data has moved.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run the samples on, in place of threads.
    progress : callable, optional
        It is given a line of text as the work goes on.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables by name. A column that ends in `_se` is a standard error. For a hedged plan,
        each table has a column `scenario`.

    Examples
    --------
    >>> ll.adequacy(plan, years=2031, samples=500)["adequacy"]["lole_days"]
    """
    threads = check_workers(workers)
    seed = settings.whole(seed, "seed", high=np.inf)
    days = settings.number(network_days, "network_days", high=limits.MAX_DAYS)
    if precision is not None:
        precision = settings.number(precision, "precision", low=1e-6, high=1)
    if samples is not None:
        samples = settings.whole(samples, "samples", 1, limits.MAX_SAMPLES)
    rebuild.check_plan(plan)
    if plan.scenarios:
        terms: dict[str, Any] = {"years": years, "samples": samples, "seed": seed, "elcc": elcc}
        terms |= {"precision": precision, "network_days": network_days, "network": network}
        terms |= {"data": data, "workers": workers, "scheduler": scheduler, "overrides": overrides}
        return in_each_scenario(plan, partial(adequacy, **terms), progress)
    of_test = {k: v for k, v in (overrides or {}).items() if _TEST_KEY.fullmatch(str(k))}
    if of_plants := {k: v for k, v in (overrides or {}).items() if k not in of_test}:
        plan = _with_outage_data(plan, of_plants)
    inputs = rebuild.rebuild_inputs(plan, data=data, network=network).inputs
    # These come last, as a file that they name is none of those that the plan was made from.
    inputs = replace(inputs, study=inputs.study.with_overrides(of_test)) if of_test else inputs
    check_for_adequacy(inputs)
    chosen = check_years(inputs.periods, years)
    check_outage_data(inputs, "To keep this plan, give the key to `adequacy`, with --set.")
    target = inputs.study.reliability
    most = samples or (_SAMPLES_FOR_PRECISION if precision else target.samples)
    effort = Effort(most, threads, precision, days, scheduler, progress or (lambda _: None))
    parts = []
    with notices.collect([]):
        for year in chosen:
            estimate = YearOfPlan(inputs, plan, year).estimate(seed, effort)
            parts.append(adequacy_tables(estimate, target))
            notices.announce(_warnings(estimate, precision))
            if elcc:
                effort.callback(f"{year}: finding the firm MW of each resource")
                standard = target.lole_days or ONE_DAY_IN_TEN_YEARS
                parts[-1]["elcc"] = elcc_table(estimate.sampler, len(estimate.figures), standard)
    tables = stack(parts)
    if overrides:
        tables["adequacy"]["conditions"] = ", ".join(f"{k}={v}" for k, v in overrides.items())
    return tables


def _with_outage_data(plan: Plan, overrides: Mapping[str, Any]) -> Plan:
    """Any other key would describe a study that the plan was not made for."""
    if others := [key for key in overrides if not _OUTAGE_KEY.fullmatch(str(key))]:
        raise InputError(
            f"{assets.listed(others)}: is no outage data. This test can change only "
            f"technologies.NAME.{RATE}, {REPAIR} and {UNIT}, and reliability.outage_rates and the "
            "limits on events. For other keys, make the plan again."
        )
    if plan.study is None:
        raise InputError("This plan has no study to change. Call set_forced_outages on `network`.")
    return replace(plan, study=within_limits(plan.study).with_overrides(overrides))


def _warnings(estimate: Estimate, precision: float | None) -> Iterator[str]:
    year = estimate.sampler.year
    count = len(estimate.figures)
    short = np.count_nonzero(estimate.figures[:, tally.DAYS])
    if short < min(FEWEST_SHORT, count):
        yield (
            f"In {year}, {short} of {count:,} samples had a shortage, which is too few to trust "
            "the standard errors. Draw more samples if a risk this small matters."
        )
    elif precision and not is_precise(estimate.figures[:, tally.DAYS], precision):
        yield f"In {year}, {count:,} samples did not reach the precision. Draw more samples."
