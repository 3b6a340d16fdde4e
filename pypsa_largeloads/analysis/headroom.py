"""Where the next large load can connect: the most that each bus can take under a fixed plan."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.extra_load import Limit, PlanWithExtraLoad, roles_with_extra_load
from pypsa_largeloads.analysis.hosting_capacity import HostingCapacity
from pypsa_largeloads.analysis.outages import Outages, warn_of_left_out, with_outages
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.fixed_plan import check_years
from pypsa_largeloads.evaluation.reading import Reading
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.pockets import Pockets, capacity_by_period, cut_off_by
from pypsa_largeloads.model.policy.peak import spare_peak_mw
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning import rebuild
from pypsa_largeloads.planning.days import days_of_plan
from pypsa_largeloads.planning.own_rules import check_for_new_load, check_size_of_test
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import SMALLEST_MW
from pypsa_largeloads.solver.workers.threads import check_workers

CURTAILMENT = (0.0, 0.0025, 0.005, 0.01)
# Less than this share of the peak is what the plan's own rounding left over.
_RESOLUTION = 1e-5
# Runs of this many buses are judged side by side, each bus from the bases of the one before it.
_RUN = 16
_PEAK = "peak requirement"


def headroom(
    plan: Plan,
    *,
    years: int | Sequence[int] | None = None,
    buses: str | Sequence[str] | None = None,
    curtailment: float | Sequence[float] = CURTAILMENT,
    full_year: bool = False,
    outages: Outages = None,
    rating_factor: float | None = None,
    network: pypsa.Network | None = None,
    data: str | Path | None = None,
    workers: int | None = None,
    progress: Callback | None = None,
) -> pd.DataFrame:
    """The largest extra flat load at each bus that leaves no more demand or reserve missing.

    Buses are judged one at a time, so their figures do not add up. See docs/headroom.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    years : int or list of int, optional
        The periods to run. By default they are all.
    buses : str or list of str, optional
        The buses to judge. By default they are all that carry electricity.
    curtailment : float or list of float
        The shares of its annual energy that the load may lose; 0 is firm.
    full_year : bool
        Whether to judge on every day of the year, and not on the plan's own days.
    outages : {"lines", "all"} or list of str, optional
        The branches whose loss the dispatch must withstand, one at a time and in every year. By
        default the study's `security` holds.
    rating_factor : float, optional
        The rating after an outage, over the normal one. By default it is the study's, or 1.
    network : pypsa.Network, optional
        The network that the plan was made from, if that was in memory.
    data : str or pathlib.Path, optional
        The folder to which a case's data has moved.
    workers : int, optional
        The number of threads. By default it is that of the cores.
    progress : callable, optional
        It is given a line of text as the work goes on.

    Returns
    -------
    pandas.DataFrame
        The MW by year, bus and curtailment, with what limits them. Where they are zero, `reason`
        says why, and `connect` finds what must be built for a new load.

    Examples
    --------
    >>> table = ll.headroom(plan, years=2031, curtailment=[0, 0.01])
    """
    threads = check_workers(workers)
    allowances = _check_allowances(curtailment)
    planned = rebuild.rebuild_inputs(plan, data=data, network=network).inputs
    inputs = with_outages(planned, outages, rating_factor)
    chosen = check_years(inputs.periods, years)
    wanted = _check_buses(electricity.buses(inputs.network), buses)
    fixed = PlanWithExtraLoad(inputs, plan)
    whole = full_year or inputs.study.days.source == "all"
    if whole:
        check_size_of_test(inputs)
    days = None if whole else days_of_plan(inputs, plan)
    check_for_new_load(inputs, days)
    basis = "full year" if whole else "representative"
    callback = progress or (lambda _: None)
    rows = []
    for number in chosen:
        callback(f"{number}: building the model of {'every day' if whole else 'the modelled days'}")
        year = Year(fixed, number, days, roles=roles_with_extra_load)
        if year.names.limits and not full_year and not year.joined and year.fits_one_program:
            year = Year(fixed, number, days, joined=True, roles=roles_with_extra_load)
        if inputs is not planned:
            warn_of_left_out(year.left_out)
        dispatch = year.dispatch(threads, callback if whole else None)
        is_short = any(day.short_mwh.max() > SMALLEST_MW for day in dispatch)
        peak_mw = plan.electric("demand").query("year == @number")["peak_mw"].sum()
        least_mw = max(SMALLEST_MW, _RESOLUTION * peak_mw)
        together, by_bus = _limits(year, dispatch, wanted, allowances, least_mw, threads, callback)
        for bus, limits in zip(wanted, by_bus, strict=True):
            for allowance, limit, system in zip(allowances, limits, together, strict=True):
                cause = _cause(limit, system)
                reason = _why_zero(*cause, system, is_short) if limit.mw < SMALLEST_MW else ""
                rows.append((number, bus, allowance, limit.mw, *cause, system.mw, basis, reason))
    columns = ["year", "bus", "curtailment", "mw", "limit", "limit_name", "system_mw", "days"]
    table = pd.DataFrame(rows, columns=[*columns, "reason"])
    # Digits below a kilowatt are the solver's rounding.
    return normalise(table.round({"mw": 3, "system_mw": 3}))


def _limits(
    year: Year,
    dispatch: Sequence[Reading],
    buses: Sequence[str],
    allowances: list[float],
    least_mw: float,
    threads: int,
    callback: Callback,
) -> tuple[list[Limit], list[list[Limit]]]:
    """By allowance, the limit of all buses together, and then that of each bus."""
    number = year.years[0]
    pockets, peak_limit = _limits_beside_dispatch(year)
    callback(f"{number}: finding what the whole system has to spare")
    electric = np.flatnonzero(year.names.buses["electric"])
    at = pd.Index(year.names.buses["bus"]).get_indexer(buses)
    with year.evaluator(threads) as evaluator:
        hosting = HostingCapacity(year, evaluator, dispatch, np.union1d(electric, at), pockets)
        together = _within_peak(hosting.of([electric], allowances)[0], allowances, peak_limit)
        # No bus can take more than all together, and a least-cost plan often leaves them nothing.
        none = [replace(limit, mw=0.0) for limit in together if limit.mw < least_mw]
        together[: len(none)] = none
        if not (rest := allowances[len(none) :]):
            return together, [none] * len(at)
        by_bus: dict[int, list[Limit]] = {}
        callback(f"{number}: 0 of {len(buses)} buses")
        for first in range(min(_RUN, len(at))):
            batch = at[first::_RUN]
            for bus, limits in zip(batch, hosting.of(list(batch[:, None]), rest), strict=True):
                by_bus[bus] = _within_peak(none + limits, allowances, peak_limit)
            callback(f"{number}: {len(by_bus)} of {len(buses)} buses")
    return together, [by_bus[bus] for bus in at]


def _limits_beside_dispatch(year: Year) -> tuple[Pockets | None, Limit]:
    """The year's pockets, and the firm MW that the peak requirement leaves."""
    inputs = year.fixed.inputs
    tables = year.fixed.plan.tables
    on_network = any(settings.read(inputs.network, name) for name in ("peak", "security"))
    if not (inputs.study.peak.applies or inputs.study.security or on_network):
        return None, Limit(np.inf, _PEAK)
    n = replace(year.fixed, with_peak=True).network(year.years, year.days)
    capacity = tables["capacity_by_asset"]
    capacity_mw = capacity_by_period(capacity, Horizon.of(n, n.snapshots), assets.table(n).index)
    deferred_mw = pd.DataFrame()
    if "connections" in tables:
        waiting = tables["connections"].query("decision == 'deferred'")
        deferred_mw = waiting.pivot_table("mw", "year", "sector", "sum")
    with notices.collect([], show=False):
        spare_mw = spare_peak_mw(n, capacity_mw, deferred_mw).item()
    return Pockets.of(n, capacity), Limit(max(spare_mw, 0.0), _PEAK)


def _within_peak(limits: list[Limit], allowances: list[float], peak: Limit) -> list[Limit]:
    """A firm load adds to the peak requirement, and one that may be curtailed does not."""
    pairs = zip(limits, allowances, strict=True)
    return [peak if peak.mw < limit.mw and not share else limit for limit, share in pairs]


def _cause(limit: Limit, system: Limit) -> tuple[str, str]:
    """A bus that can take all that the system has left is limited by no line to it."""
    if limit.name.startswith(cut_off_by("")):
        return limit.kind, limit.name
    if limit.kind in ("line", "outage") and limit.mw >= system.mw - SMALLEST_MW:
        return "supply", ""
    return limit.kind, limit.name


def _why_zero(kind: str, name: str, system: Limit, is_short: bool) -> str:
    """A sentence for a bus that can take nothing. `is_short` is whether the year lacks energy."""
    if kind == _PEAK:
        return "The plan has no capacity beyond what the peak requirement asks for."
    if kind == "yearly limit":
        return f"The plan uses all that the yearly limit {name} allows."
    if name.startswith(cut_off_by("")):
        return f"In the tightest hour the bus has no spare {name}."
    if kind in ("line", "outage"):
        return f"In the tightest hour there is no room left on the branch {name}."
    if system.mw > 0:
        return "In the tightest hour no plant with capacity to spare can reach the bus."
    if is_short:
        return "Demand already goes unserved in some hours, and more load would add to that."
    return "In the tightest hour all supply is in use, since the plan builds nothing to spare."


def _check_allowances(curtailment: float | Sequence[float]) -> list[float]:
    shares = list(np.atleast_1d(np.array(curtailment, dtype=object)))
    checked = {settings.number(share, "The curtailment allowance", high=0.99) for share in shares}
    if not checked:
        raise InputError("Give at least one curtailment allowance; 0 is a firm load.")
    return sorted(checked)


def _check_buses(known: pd.Index, buses: str | Sequence[str] | None) -> list[str]:
    names = [] if buses is None else [str(bus) for bus in np.atleast_1d(buses)]
    return NameMatcher(known, "electric bus").match_all(names, "headroom") or list(known)
