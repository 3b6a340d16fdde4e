"""What a hedged plan is held against: another plan's first orders, and foresight."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InfeasibleError, InputError, NoPlanError
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.sectors import without_sectors
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.scenarios.decisions import Taken
from pypsa_largeloads.planning.scenarios.solving import Case, Futures
from pypsa_largeloads.planning.scenarios.tree import Future
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.solver.benders.solution import Solution


@dataclass(frozen=True)
class Costs:
    """Each future's solution, if it has one, and a bound on their expected cost."""

    solutions: list[Solution | None]
    lower_usd: float

    @property
    def usd(self) -> np.ndarray:
        """Each future's cost. It is NaN where there is no plan."""
        return np.array([found.best.usd if found else np.nan for found in self.solutions])


def solved(futures: Futures, cases: Sequence[Case], **terms: Any) -> tuple[float, list[Solution]]:
    """A bound and the cases' solutions. A solve that was stopped is no measure of anything."""
    found, parts = futures.solve(cases, replace(futures.job, checkpoint=None), **terms)
    if found.status in ("time_limit", "interrupted"):
        raise NoPlanError("The solve was stopped.", found.status)
    return found.proof.lower_usd, parts


def has_failed(error: NoPlanError | KeyboardInterrupt) -> bool:
    """Whether a solve ended by itself, and not by Ctrl-C or the time limit."""
    return isinstance(error, NoPlanError) and error.status == "failed"


def cause_of(error: NoPlanError | KeyboardInterrupt) -> str:
    """Why a figure that needed this solve is left out."""
    return str(error) if has_failed(error) else "The run was stopped first."


def alone(futures: Futures, case: Case, **terms: Any) -> tuple[float, Solution]:
    """A bound and the plan of one future with foresight. Each case is solved so only once."""
    if case.foreseen is None:
        bound, (own,) = solved(futures, [case], **terms)
        case.foreseen = bound, own
    return case.foreseen


def following(futures: Futures, given: Taken, tell: Tell, *, cost_only: bool) -> Costs:
    """The cost of taking some first decisions, and adapting to each future from then on."""
    is_settled = all(case.is_settled(given, futures.known_in) for case in futures.cases)
    if not is_settled:
        # What is left to decide before the future is known must still be common to all.
        tell("Following the first orders into every scenario")
        with suppress(InfeasibleError):
            bound, parts = solved(futures, futures.cases, given=given, cost_only=cost_only)
            return Costs([*parts], bound)
    solutions = list[Solution | None]()
    lower = 0.0
    for cases in futures.branches():
        tell(f"Following the first orders into {cases[0].future.path[0]}")
        try:
            bound, parts = solved(futures, cases, given=given, cost_only=cost_only)
        except InfeasibleError:
            solutions += [None] * len(cases)
            lower = np.nan
            continue
        solutions += parts
        lower += bound * sum(case.future.probability for case in cases)
    if not is_settled and all(solutions):
        # Each branch can go on, but only with early decisions that no other could share.
        return Costs([None] * len(solutions), np.nan)
    return Costs(solutions, lower)


def foresight(futures: Futures, known: Costs, tell: Tell) -> Costs:
    """Each future planned on its own, starting from a plan that is `known` to serve it."""
    solutions = list[Solution | None]()
    lower = 0.0
    for case, first in zip(futures.cases, known.solutions, strict=True):
        tell(f"Planning {case.future.name} with foresight")
        try:
            start = [first.best.plan] if first else []
            bound, own = alone(futures, case, start=start, cost_only=True)
        except InfeasibleError:
            cause = case.problem.why_infeasible(futures.job)
            raise InfeasibleError(f"In the scenario {case.future.name!r}: {cause}") from None
        solutions.append(first if first and first.best.usd < own.best.usd else own)
        lower += case.future.probability * bound
    return Costs(solutions, lower)


def stranded(
    futures: Futures, prepared: Prepared, common: Taken, plan: Plan, tell: Tell
) -> pd.DataFrame:
    """For each sector, what the `common` decisions lose if it does not come at all.

    That is the cost of going on from them without the sector, less that of the best plan without
    it. So capital that others come to use is not stranded. If no scenario varies the sector, no
    hedge was bought for it, so what those decisions lose even with the sector is taken off.
    """
    inputs = prepared.inputs
    weights = plan.network.investment_period_weightings["objective"]

    def regret(case: Case) -> float:
        (kept,) = solved(futures, [case], given=common, cost_only=True)[1]
        return max(kept.best.usd - alone(futures, case, cost_only=True)[1].best.usd, 0.0)

    with_all = cache(lambda: regret(futures.base))
    found = []
    for name, sector in inputs.study.large_loads.items():
        demand = plan.demand[plan.demand["sector"] == name].set_index("year")
        if not demand["mwh"].sum() > 0:
            continue
        without = Prepared(without_sectors(inputs, name))
        future = Future((f"the future without {name}",), (futures.known_in,), 1.0, ())
        tell(f"Planning {future.name}")
        try:
            with notices.collect([], show=False):
                case = futures.case(future, without, futures.days_of(inputs))
        except InputError as error:
            # The hedged plan stands without this figure.
            raise NoPlanError(str(error), "failed") from error
        try:
            usd = regret(case)
            if _is_certain(futures, name, inputs.large_loads[name].mw):
                usd = max(usd - with_all(), 0.0)
        except InfeasibleError:
            usd = np.nan
        tariff = sector.tariff_usd_per_mwh or demand["usd_per_mwh"]
        contract = (demand["mwh"] * tariff * weights).sum()
        found.append((name, usd, contract, usd / contract if contract > 0 else np.nan))
    return pd.DataFrame(
        found, columns=["sector", "stranded_usd", "contract_usd", "minimum_take_share"]
    )


def _is_certain(futures: Futures, sector: str, mw: pd.DataFrame) -> bool:
    loads = (case.problem.prepared.inputs.large_loads.get(sector) for case in futures.cases)
    return all(load is not None and load.mw.equals(mw) for load in loads)


def scenario_table(
    futures: Futures, usd: np.ndarray, plans: Sequence[Plan | None], foreseen: Costs | None
) -> pd.DataFrame:
    """Each future's cost, shortage and regret, and what it assumes."""
    best = foreseen.usd if foreseen else np.nan
    table = pd.DataFrame(
        {
            "scenario": [case.future.name for case in futures.cases],
            "probability": futures.probabilities,
            "total_cost_usd": usd,
            "unserved_mwh": [p.electric("unserved")["mwh"].sum() if p else np.nan for p in plans],
            "foresight_cost_usd": best,
            "regret_usd": usd - best,
        }
    )
    tested = [p.tables.get("real_days") if p else None for p in plans]
    if any(own is not None for own in tested):
        short = [np.nan if own is None else own["unserved_mwh"].sum() for own in tested]
        table["real_days_unserved_mwh"] = short
    table["large_load_peak_mw"] = [_last_peak_mw(case) for case in futures.cases]
    table["changes"] = [case.future.description for case in futures.cases]
    return table


def _last_peak_mw(case: Case) -> float:
    loads = case.problem.prepared.inputs.large_loads.values()
    return float(sum(load.peak_mw.iloc[-1] for load in loads))
