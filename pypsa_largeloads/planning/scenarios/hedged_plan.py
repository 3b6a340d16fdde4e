"""One plan from those of a study's scenarios."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.real_days import ON_ALL_DAYS, SHORT, short_years
from pypsa_largeloads.planning.scenario_model import ScenarioModel
from pypsa_largeloads.planning.trial import Trial
from pypsa_largeloads.results.expected import expected_tables
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.reading import outcome_of

_VALUES = [
    f"value_of_{v}_{unit}" for v in ("hedging", "information") for unit in ("usd", "range_usd")
]


def hedged_plan(prepared: Prepared, trial: Trial, plans: Sequence[Plan]) -> Plan:
    """Its tables are the scenarios' means. What hedging is worth is not known yet."""
    solution = trial.solution
    models = [part.model for part in trial.parts]
    probabilities = np.array([model.scenario.probability for model in models])
    named = {
        model.name: replace(plan, name=f"{plan.name}: {model.name}")
        for model, plan in zip(models, plans, strict=True)
    }
    cost = float(probabilities @ [plan.total_cost_usd for plan in plans])
    objective = solution.best.usd if prepared.risk else cost
    ended = (trial.status, objective, solution.proof.lower_usd, solution.rounds, 0.0)
    outcome = outcome_of(trial.job, trial.job.method, *ended)
    figures: dict[str, Any] = {"known_in": prepared.known_in}
    if prepared.risk:
        figures["risk_adjusted_cost_usd"] = objective
    if solution.continuous_usd is not None:
        figures["continuous_cost_usd"] = solution.continuous_usd
        figures["rounding_cost_usd"] = max(objective - solution.continuous_usd, 0.0)
    if tested := [plan.summary["real_days"] for plan in plans if "real_days" in plan.tables]:
        short = {
            year: float(probabilities @ [days["unserved_mwh"][year] for days in tested])
            for year in (tested[0]["unserved_mwh"] if len(tested) == len(plans) else ())
        }
        figures["real_days"] = {"days_tested": tested[0]["days_tested"], "unserved_mwh": short}
        real_usd = [days["total_cost_usd"] for days in tested if "total_cost_usd" in days]
        if len(real_usd) == len(plans):
            figures["real_days"]["total_cost_usd"] = float(probabilities @ real_usd)
    tables = expected_tables(named, probabilities, prepared.known_in)
    usd = np.array([part.solution.best.usd for part in trial.parts])
    tables["scenarios"] = scenario_table(models, usd, plans)
    texts = [*prepared.warnings, *_warnings(named)]
    shown = {*prepared.warnings, *(text for model in models for text in model.warnings)}
    notices.announce(text for text in texts if text not in shown)
    inputs = prepared.inputs
    is_bounded = not prepared.risk and np.isfinite(outcome.lower_bound_usd)
    return replace(
        plans[int(probabilities.argmax())],
        name=inputs.study.name,
        study=inputs.study,
        checksums=dict(inputs.checksums),
        total_cost_usd=cost,
        lower_bound_usd=outcome.lower_bound_usd if is_bounded else None,
        gap=outcome.gap if np.isfinite(outcome.gap) else None,
        max_violation=max(plan.max_violation or 0.0 for plan in plans),
        tables=tables,
        figures=figures | dict.fromkeys(_VALUES),
        warnings=tuple(dict.fromkeys(texts)),
        _hourly={},
        _scenarios=named,
    ).with_extra_functionality(inputs.extra_functionality)


def scenario_table(
    models: Sequence[ScenarioModel], usd: np.ndarray, plans: Sequence[Plan | None]
) -> pd.DataFrame:
    """Each scenario's cost and shortage, and what it assumes. Its regret is not known yet."""
    table = pd.DataFrame(
        {
            "scenario": [model.name for model in models],
            "probability": [model.scenario.probability for model in models],
            "total_cost_usd": usd,
            "unserved_mwh": [p.electric("unserved")["mwh"].sum() if p else np.nan for p in plans],
            "foresight_cost_usd": np.nan,
            "regret_usd": np.nan,
        }
    )
    for name, source, column, summary in (
        ("real_days_unserved_mwh", "real_days", "unserved_mwh", "sum"),
        ("worst_lole_days", "adequacy_target", "lole_days", "max"),
    ):
        tested = [plan.tables.get(source) if plan else None for plan in plans]
        if any(rows is not None for rows in tested):
            table[name] = [np.nan if rows is None else rows[column].agg(summary) for rows in tested]
    loads = [model.inputs.large_loads.values() for model in models]
    table["large_load_peak_mw"] = [float(sum(x.peak_mw.iloc[-1] for x in own)) for own in loads]
    table["changes"] = [model.scenario.description for model in models]
    return normalise(table)


def _warnings(plans: Mapping[str, Plan]) -> Iterator[str]:
    yield from merged_warnings({name: plan.warnings for name, plan in plans.items()})
    if short := [name for name, plan in plans.items() if short_years(plan)]:
        yield (
            f"{SHORT} in {assets.listed(short)}. To "
            f"plan on every day, run the study with {ON_ALL_DAYS}"
        )


def merged_warnings(warnings: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """The scenarios' warnings, with those that differ only in a decimal figure given once."""
    alike = dict[str, dict[str, str]]()
    for name, texts in warnings.items():
        for text in (text for text in texts if not text.startswith(SHORT)):
            kind = re.sub(r"\d+\.\d+", "", text)
            # Two such warnings of one scenario are about different things.
            alike.setdefault(text if name in alike.get(kind, ()) else kind, {})[name] = text
    for where in alike.values():
        first, text = next(iter(where.items()))
        if len(set(where.values())) > 1:
            yield f"In {assets.listed(list(where))}, with the figures of {first}: {text}"
        elif len(where) < len(warnings):
            yield f"In {assets.listed(list(where))}: {text}"
        else:
            yield text
