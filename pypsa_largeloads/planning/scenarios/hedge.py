"""Plan for several futures at once, and say what that is worth."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.real_days import ON_ALL_DAYS, SHORT, STOPPED, short_years
from pypsa_largeloads.planning.scenarios import values
from pypsa_largeloads.planning.scenarios.solving import Futures
from pypsa_largeloads.planning.scenarios.values import Costs
from pypsa_largeloads.planning.screens import with_tests
from pypsa_largeloads.results.expected import expected_tables
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver import run
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.solver.run import Job


def plan_hedged(prepared: Prepared, job: Job, tell: Tell) -> Plan:
    """The hedged plan. The figures that compare it are left out if the run is stopped."""
    return _Hedge(prepared, job, tell).plan()


class _Hedge:
    """The solves of one study. The joint one comes first, so that a stopped run has its plan."""

    def __init__(self, prepared: Prepared, job: Job, tell: Tell) -> None:
        assert prepared.uncertainty is not None
        self._prepared = prepared
        self._tell = tell
        stated = prepared.uncertainty.risk_preference
        self._valuation = prepared.uncertainty.valuation
        self._risk = Risk(stated.alpha, stated.omega) if stated and stated.omega else None
        self._futures = Futures(prepared, job, tell)
        self._job = self._futures.job
        self._texts = list[str]()
        self._stopped = self._interrupted = False

    def plan(self) -> Plan:
        futures = self._futures
        unhedged = foreseen = None
        found, parts = self._hedged()
        self._stopped = found.status in ("time_limit", "interrupted")
        self._interrupted = found.status == "interrupted"
        plans = [self._read(number, part) for number, part in enumerate(parts)]
        hedged = Costs([*parts], found.proof.lower_usd)
        if self._valuation:
            with self._optional("The value of hedging"):
                unhedged = self._unhedged()
            with self._optional("The value of information"):
                foreseen = values.foresight(futures, hedged, self._say)
        plan = self._together(found, plans, foreseen)
        tables = {"scenarios": values.scenario_table(futures, hedged.usd, plans, foreseen)}
        if self._valuation:
            with self._optional("The stranded capital"):
                common = futures.cases[0].taken_before(futures.known_in, parts[0].best.plan)
                lost = values.stranded(futures, self._prepared, common, plan, self._say)
                tables |= {"stranded": lost} if len(lost) else {}
        texts = [*self._warnings(plans), *self._texts]
        shown = {text for case in futures.cases for text in case.problem.warnings}
        notices.announce(t for t in texts if t not in shown and t not in self._prepared.warnings)
        return replace(
            plan,
            tables={**plan.tables, **{name: normalise(t) for name, t in tables.items()}},
            figures={**plan.figures, **self._values(plan, unhedged, foreseen)},
            warnings=tuple(dict.fromkeys(texts)),
            seconds=self._prepared.seconds + time.monotonic() - self._job.start,
        )

    @contextmanager
    def _optional(self, what: str) -> Iterator[None]:
        """Leave a figure out if its solves are stopped."""
        try:
            yield
        except (NoPlanError, KeyboardInterrupt) as error:
            self._stopped |= not values.has_failed(error)
            self._texts.append(f"{what} is not known. {values.cause_of(error)}")

    def _say(self, text: str) -> None:
        late = self._job.deadline is not None and time.monotonic() > self._job.deadline
        if self._stopped or self._interrupted or late:
            raise NoPlanError("The run was stopped.", "interrupted")
        self._tell(text)

    def _unhedged(self) -> Costs | None:
        """Follow the plan for the study without its scenarios."""
        futures = self._futures
        self._say("Planning the study without its scenarios")
        try:
            base = futures.base
            own = values.alone(futures, base)[1]
        except InfeasibleError:
            self._texts.append(
                "The value of hedging is not known: the study has no plan without its scenarios."
            )
            return None
        given = base.taken_before(futures.known_in, own.best.plan)
        followed = values.following(futures, given, self._say, cost_only=True)
        names = [
            c.future.name for c, s in zip(futures.cases, followed.solutions, strict=True) if not s
        ]
        if names:
            self._texts.append(
                "The value of hedging has no limit: after the first orders of the plan without "
                f"scenarios, no plan meets the requirements of {assets.listed(names)}."
            )
        return None if names else followed

    def _hedged(self) -> tuple[Solution, list[Solution]]:
        futures = self._futures
        self._tell(f"Planning the {len(futures.cases)} scenarios together")
        try:
            return futures.solve(futures.cases, self._job, risk=self._risk, thin=True)
        except InfeasibleError:
            values.foresight(futures, Costs([None] * len(futures.cases), 0.0), self._tell)
            raise InfeasibleError(
                f"Each scenario has a plan, but no orders before {futures.known_in} suit them all. "
                "Put a price on unserved demand and on spill, or give an earlier known_in."
            ) from None

    def _read(self, number: int, part: Solution) -> Plan:
        case = self._futures.cases[number]
        self._tell(f"Reading the plan of {case.future.name}")
        inputs = case.problem.prepared.inputs
        with notices.collect([], show=False):
            plan = case.problem.plan(part)
            if not self._interrupted:
                plan = with_tests(inputs, plan, self._job.workers, lambda _: None)
                self._interrupted = STOPPED in plan.warnings
        return replace(plan, name=f"{plan.name}: {case.future.name}")

    def _together(self, found: Solution, plans: list[Plan], foreseen: Costs | None) -> Plan:
        futures = self._futures
        probabilities = futures.probabilities
        named = {case.future.name: plan for case, plan in zip(futures.cases, plans, strict=True)}
        cost = float(probabilities @ [plan.total_cost_usd for plan in plans])
        objective = found.best.usd if self._risk else cost
        ended = (found.status, objective, found.proof.lower_usd, found.rounds, 0.0)
        outcome = run.outcome_of(self._job, self._job.method, *ended)
        lower: float | None = outcome.lower_bound_usd
        figures: dict[str, Any] = {"known_in": futures.known_in}
        if self._risk:
            figures["risk_adjusted_cost_usd"] = objective
            lower = min(foreseen.lower_usd, cost) if foreseen else None
        if found.continuous_usd is not None:
            figures["continuous_cost_usd"] = found.continuous_usd
            figures["rounding_cost_usd"] = max(objective - found.continuous_usd, 0.0)
        if tested := [own.summary["real_days"] for own in plans if "real_days" in own.tables]:
            short = {
                year: float(probabilities @ [own["unserved_mwh"][year] for own in tested])
                for year in (tested[0]["unserved_mwh"] if len(tested) == len(plans) else ())
            }
            figures["real_days"] = {"days_tested": tested[0]["days_tested"], "unserved_mwh": short}
        inputs = self._prepared.inputs
        return replace(
            plans[int(probabilities.argmax())],
            name=inputs.study.name,
            study=inputs.study,
            checksums=dict(inputs.checksums),
            total_cost_usd=cost,
            lower_bound_usd=lower if lower is not None and np.isfinite(lower) else None,
            gap=outcome.gap if np.isfinite(outcome.gap) else None,
            max_violation=max(plan.max_violation or 0.0 for plan in plans),
            tables=expected_tables(named, probabilities, futures.known_in),
            figures=figures,
            _hourly={},
            _scenarios=named,
        ).with_extra_functionality(inputs.extra_functionality)

    def _values(self, plan: Plan, unhedged: Costs | None, foreseen: Costs | None) -> dict[str, Any]:
        """Each value, with the least and the most that the gaps leave for it."""

        def mean(costs: Costs) -> float:
            return float(self._futures.probabilities @ costs.usd)

        cost = plan.total_cost_usd
        least = cost if self._risk or plan.lower_bound_usd is None else plan.lower_bound_usd
        # Only an aversion to risk can make the hedged plan dearer on average.
        floor = -np.inf if self._risk else 0.0
        hedging = information = None
        if unhedged:
            hedging = [mean(unhedged) - cost, unhedged.lower_usd - cost, mean(unhedged) - least]
        if foreseen:
            information = [cost - mean(foreseen), least - mean(foreseen), cost - foreseen.lower_usd]
        figures: dict[str, Any] = {}
        for name, usd, low in (("hedging", hedging, floor), ("information", information, 0.0)):
            known = [max(float(value), low) for value in usd] if usd else None
            figures[f"value_of_{name}_usd"] = known[0] if known else None
            figures[f"value_of_{name}_range_usd"] = (
                known[1:] if known and np.isfinite(known).all() else None
            )
        return figures

    def _warnings(self, plans: list[Plan]) -> Iterator[str]:
        names = [case.future.name for case in self._futures.cases]
        yield from self._prepared.warnings
        yield from merged_warnings({k: plan.warnings for k, plan in zip(names, plans, strict=True)})
        if short := [name for name, plan in zip(names, plans, strict=True) if short_years(plan)]:
            yield (
                f"{SHORT} in {assets.listed(short)}, so its true cost is higher than shown. To "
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
