"""What each large load adds to the plan, what each pays, and what its flexibility saves."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.analysis.bills.charges import Existing, charges
from pypsa_largeloads.analysis.bills.tables import Bills
from pypsa_largeloads.analysis.bills.tariffs import tariff_risk
from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.evaluation.tables import stack
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.inputs.sectors import with_sectors, without_sectors
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.planning import pipeline, rebuild
from pypsa_largeloads.planning.checks.target import Target
from pypsa_largeloads.planning.days import days_by_scenario, on_common_days
from pypsa_largeloads.planning.plans import read_plan
from pypsa_largeloads.planning.prepared import Prepared, for_cost_alone
from pypsa_largeloads.planning.problem import Problem
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.results.tables.operation import BASE
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.study.schema import Study

TABLES = (
    "who_pays", "who_pays_years", "who_pays_capacity",
    "flexibility_value", "flexibility_value_capacity", "bills", "bills_levelised", "tariff_risk",
)  # fmt: skip
_TARIFF_KEY = re.compile(r"large_loads\..+\.tariff_\w+")


def who_pays(
    plan: Plan,
    *,
    sectors: str | Sequence[str] | None = None,
    existing_plants_usd: float = 0.0,
    existing_network_usd: float = 0.0,
    overrides: Mapping[str, Any] | None = None,
    network: pypsa.Network | None = None,
    data: str | Path | None = None,
    on_case: Callable[[str], None] | None = None,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Solve again with all sectors, without each and with each firm, and draw up the bills.

    See docs/who-pays.md.

    Parameters
    ----------
    plan : Plan
        What `solve` or `open_plan` returns.
    sectors : str or list of str, optional
        The large loads to judge. By default they are all.
    existing_plants_usd : float
        What customers pay a year for the plants that are built already, beyond the study's fixed
        O&M. It counts only at cost of service.
    existing_network_usd : float
        The same for the network. It counts on both bases.
    overrides : dict, optional
        Terms of tariffs in place of the study's, by dotted key, such as
        `large_loads.data_centres.tariff_minimum_take`.
    network : pypsa.Network, optional
        The network that the plan was made from, if that was in memory.
    data : str or pathlib.Path, optional
        The folder to which a case's data has moved.
    on_case : callable, optional
        It is given the title of each solve as that starts.
    **options
        The options of `solve`.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables by name. Each column's name has its unit.

    Examples
    --------
    >>> tables = ll.who_pays(plan, gap=1e-3)
    >>> tables["bills"]
    """
    function = options.pop("extra_functionality", None)
    job = pipeline.job_of("who_pays", {"memory": Memory(), **options}).for_difference()
    existing = Existing(
        settings.number(existing_plants_usd, "existing_plants_usd"),
        settings.number(existing_network_usd, "existing_network_usd"),
    )
    prepared = rebuild.rebuild_inputs(
        plan, data=data, network=network, extra_functionality=function, may_be_hedged=True
    )
    prepared = on_common_days(replace(prepared, warnings=())).with_inputs(for_cost_alone)
    study = prepared.inputs.study
    chosen = _check_sectors(prepared, sectors)
    tariffs = _with_tariffs(study, overrides or {}).large_loads
    with notices.collect([], show=False):
        # A sector's profile has a say in the clustering, and both plans must have the same days.
        days = days_by_scenario(prepared)
    if study.peak.applies and study.peak.mw is not None:
        notices.announce([_STATED_PEAK])
    known: list[Sequence[Target]] = []
    billed: dict[str, pd.DataFrame] = {}

    def solve(title: str, change: Callable[[Inputs], Inputs], *, bills: bool = True) -> Plan:
        """Each later plan starts from the cuts of the first, and so meets the standard alike."""
        if on_case:
            on_case(title)
        changed = prepared.with_inputs(change)
        with notices.collect([], show=False):
            problem = Problem.pose(changed, job.from_now(), days, known=known[0] if known else None)
            trial = pipeline.least_cost(changed, problem)
            other = read_plan(changed, problem, trial, tested=False)
        known[:] = known or [problem.targets]
        if other.status == "interrupted":
            raise NoPlanError(f"The solve {title} was interrupted.", other.status)
        new = [text for text in other.warnings if text not in plan.warnings]
        notices.announce(f"In the plan {title}: {text}" for text in new)
        if bills:
            billed[title] = charges(problem, trial, existing)
        return other

    # The plan's own cost may be that of another problem: one scenario of a hedge, for example.
    whole = solve("with all sectors", lambda inputs: inputs)
    loads = []
    savings = []
    for name in chosen:
        sector = study.large_loads[name]
        loads.append(_added(name, whole, solve(f"without {name}", partial(_without, name=name))))
        if sector.flexibility and sector.flexibility.model_dump(exclude_none=True):
            firm = partial(_with_firm, name=name)
            try:
                savings.append(_saved(name, whole, solve(f"with {name} firm", firm, bills=False)))
            except InfeasibleError:
                savings.append(_saved(name, whole, None))
    without = {name: billed[f"without {name}"] for name in chosen}
    every = dict.fromkeys(k for _, own in prepared.leaves for k in own.inputs.large_loads)
    if len(every) > 1:
        solve("without any large load", lambda inputs: reduce(_without, every, inputs))
    shares = pd.Series({scenario.name: scenario.probability for scenario, _ in prepared.leaves})
    periods = whole.network.investment_period_weightings.rename_axis("year")
    *_, without_any = billed.values()
    bills = Bills(
        billed["with all sectors"],
        without_any,
        without,
        shares / shares.sum(),
        periods["objective"],
    )
    stated = demand_table(prepared.inputs).set_index(["source", "year"])
    risks = [
        _named(k, TABLES[-1:], [tariff_risk(bills, k, tariffs[k], stated.loc[k], periods["years"])])
        for k in chosen
        if tariffs[k].has_tariff
    ]
    notices.announce(_cautions(whole))
    tables = stack(loads) | bills.tables()
    for optional in filter(None, (savings, risks)):
        tables |= stack(optional)
    return {name: normalise(table) for name, table in tables.items()}


_STATED_PEAK = (
    "peak.mw states the peak, so it stays the same without a sector, and the capacity that it "
    "calls for is not counted to any. Remove peak.mw to let the peak follow the sectors."
)


def _cautions(plan: Plan) -> Iterator[str]:
    """What the bills of a plan cannot be taken for."""
    if len(others := plan.demand["sector"][~plan.demand["electric"]].unique()):
        yield (
            f"Only electric loads get a bill, so at cost of service they also pay for "
            f"{assets.listed(others)}."
        )
    if "peak" in plan.tables and len(short := plan.tables["peak"].query("shortfall_mw > 0")):
        yield (
            f"The peak requirement is out of reach in {assets.listed(short['year'].unique())}. "
            "Its price is then that of the last MW that could be had, or 0 if there was none."
        )


def _with_tariffs(study: Study, overrides: Mapping[str, Any]) -> Study:
    """Any other key would describe a study that the plan was not made for."""
    if others := [key for key in overrides if not _TARIFF_KEY.fullmatch(str(key))]:
        raise InputError(
            f"{assets.listed(others)}: is no term of a tariff. Only large_loads.NAME.tariff_... "
            "can be changed here. For other keys, make the plan again."
        )
    names = [key.removeprefix("large_loads.").rpartition(".")[0] for key in overrides]
    assets.check_known(names, study.large_loads, "large load")
    return study.with_overrides(overrides) if overrides else study


def _check_sectors(prepared: Prepared, sectors: str | Sequence[str] | None) -> list[str]:
    known = [name for name, load in prepared.inputs.large_loads.items() if len(load.mw.columns)]
    if not known:
        raise InputError("The plan's study has no large_loads, so there is nothing to compare.")
    wanted = [] if sectors is None else [str(name) for name in np.atleast_1d(sectors)]
    assets.check_known(wanted, known, "large load")
    return list(dict.fromkeys(wanted)) or known


def _with_firm(inputs: Inputs, name: str) -> Inputs:
    sectors = inputs.study.large_loads
    if name not in sectors:
        return inputs
    firm = sectors[name].model_copy(update={"flexibility": None})
    return with_sectors(inputs, {**sectors, name: firm})


def _without(inputs: Inputs, name: str) -> Inputs:
    """A sector with its own price of unserved energy stays, at 0 MW.

    The price of missing reserve may follow that price, and must be the same in both plans.
    """
    sector = inputs.study.large_loads.get(name)
    if sector is None or sector.unserved_usd_per_mwh is None:
        return without_sectors(inputs, name)
    load = inputs.large_loads[name]
    idle = replace(load, mw=0.0 * load.mw, peak_mw=0.0 * load.peak_mw)
    return replace(_with_firm(inputs, name), large_loads={**inputs.large_loads, name: idle})


def _difference(dearer: Plan, cheaper: Plan) -> np.ndarray:
    """The difference in cost, and the least and most that it can be between the two optima."""
    floors = [np.nan if p.lower_bound_usd is None else p.lower_bound_usd for p in (dearer, cheaper)]
    first = np.array([dearer.total_cost_usd, floors[0], dearer.total_cost_usd])
    return first - [cheaper.total_cost_usd, cheaper.total_cost_usd, floors[1]]


def _capacity(more: Plan, less: Plan, word: str) -> pd.DataFrame:
    def sizes(plan: Plan) -> pd.DataFrame:
        return plan.tables["capacity_by_asset"].groupby(["year", "carrier"])[["mw", "mwh"]].sum()

    return sizes(more).sub(sizes(less), fill_value=0.0).add_prefix(f"{word}_").reset_index()


def _added(sector: str, plan: Plan, without: Plan) -> dict[str, pd.DataFrame]:
    def of(one: Plan, name: str, column: str) -> pd.Series:
        return one.demand[one.demand["sector"] == name].set_index("year")[column]

    def rise(tables: Iterable[pd.DataFrame], column: str) -> pd.Series:
        """A year with no row has none, and one with an unknown figure stays unknown."""
        more, less = (rows.groupby("year")[column].sum(skipna=False) for rows in tables)
        years = more.index.union(less.index)
        return more.reindex(years, fill_value=0.0) - less.reindex(years, fill_value=0.0)

    years = of(plan, sector, "mwh").to_frame()
    years["added_tonnes"] = rise((plan.emissions, without.emissions), "tonnes")
    years["added_unserved_mwh"] = rise((p.electric("unserved") for p in (plan, without)), "mwh")
    price = of(plan, BASE, "usd_per_mwh")
    years["base_usd_per_mwh"] = price
    years["added_base_usd_per_mwh"] = price - of(without, BASE, "usd_per_mwh")
    # Discounted cost over discounted energy is the one price that would repay it.
    mwh = years["mwh"] @ plan.network.investment_period_weightings["objective"][years.index]
    usd = _difference(plan, without)
    columns = ["added_cost_usd", "low_usd", "high_usd"]
    columns += ["usd_per_mwh", "low_usd_per_mwh", "high_usd_per_mwh"]
    total = pd.DataFrame([[*usd, *(usd / (mwh or np.nan))]], columns=columns)
    tables = total.assign(status=without.status), years.reset_index()
    return _named(sector, TABLES[:3], [*tables, _capacity(plan, without, "added")])


def _saved(sector: str, plan: Plan, firm: Plan | None) -> dict[str, pd.DataFrame]:
    """`firm` is None if the sector cannot be served at all without its flexibility."""
    usd = np.full(3, np.nan) if firm is None else _difference(firm, plan)
    total = pd.DataFrame([usd], columns=["saved_usd", "low_usd", "high_usd"])
    total["status"] = "infeasible" if firm is None else firm.status
    capacity = _capacity(firm or plan, plan, "saved")
    return _named(sector, TABLES[3:5], [total, capacity if firm else capacity.iloc[:0]])


def _named(
    sector: str, names: Sequence[str], tables: Sequence[pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    labelled = (table.assign(sector=sector)[["sector", *table]] for table in tables)
    return dict(zip(names, labelled, strict=True))
