"""Plan to a loss-of-load standard.

Each round's plan is judged on samples that no earlier round has seen. A year that fails gets rows
that ask for the firm capacity it lacks, and the study is solved again.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.errors import InfeasibleError, NoPlanError
from pypsa_largeloads.evaluation.adequacy import tally
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, Estimate, YearOfPlan
from pypsa_largeloads.evaluation.adequacy.needs import needs_of
from pypsa_largeloads.evaluation.adequacy.tables import TABLES as ADEQUACY_TABLES, adequacy_tables
from pypsa_largeloads.evaluation.adequacy.tangents import LEAST_CREDIT
from pypsa_largeloads.evaluation.decisions import in_this_year, sizes_of
from pypsa_largeloads.evaluation.tables import stack
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets, availability
from pypsa_largeloads.model.policy.firm_capacity import FirmCapacity, define_firm_capacity
from pypsa_largeloads.planning import targets
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.benders.memory import Memory
from pypsa_largeloads.solver.workers.threads import check_workers

Tables = dict[str, pd.DataFrame]

TABLES = (*ADEQUACY_TABLES, "adequacy_target", "adequacy_rounds")
# Round k has this seed plus k, so `adequacy` with any usual seed draws other samples.
_FIRST_SEED = 2**32
# A round aims this many standard errors inside the target, within these shares of it.
_ERRORS_INSIDE = 2.5
_AIM = (0.4, 0.95)
# A year that fails so many times over without the network is not yet tried with it.
# With the network, it gets only the samples that show this.
_FAR_OFF = 3.0
# Every year gets this many samples on the network before any gets all.
_FIRST_LOOK = 100
# A row asks for this share more, so that rounding cannot leave it just short.
_TO_SPARE = 1e-3
# A credit below this is rounding.
_NO_CREDIT = 1e-4
# A round that leaves at most this share of the risk does not count against `rounds`.
_PROGRESS = 0.7
_CAUTIONS = {
    "too_soon": "reliability.lole_days is missed in {}: no order can be in service by then.",
    "out_of_reach": (
        "reliability.lole_days is missed in {}: what lead times and limits allow in service by "
        "then cannot meet it."
    ),
    "missed": (
        "reliability.lole_days is still missed in {} at the end of the run. Raise "
        "reliability.rounds, or reliability.samples if the miss is within the standard error."
    ),
    "narrowly": (
        "reliability.lole_days is met in {} by less than two standard errors. Confirm that with "
        "`largeloads adequacy` and more --samples."
    ),
    "untested": "The run ended before the plan was tested against reliability.lole_days in {}.",
}


def _with_doubts(years: pd.DataFrame) -> pd.Series:
    """Each year's status, or `narrowly` if chance may be all that met its target."""
    doubtful = years["lole_days"] + 2 * years["lole_days_se"] > years["target_days"]
    return years["status"].mask(doubtful & (years["status"] == "met"), "narrowly")


class Standard:
    """The rounds of one study. `solve` takes days, and `optimize`'s options."""

    def __init__(
        self, inputs: Inputs, solve: Callable[..., Plan], options: Mapping[str, Any], tell: Tell
    ) -> None:
        self._inputs = inputs
        self._solve = solve
        self._options = {**options, "memory": options.get("memory") or Memory()}
        self._tell = tell
        self._start = time.monotonic()
        stated = inputs.study.reliability
        self._target = stated.lole_days or math.inf
        workers = check_workers(options.get("workers"))
        self._effort = Effort(stated.samples, workers, scheduler=options.get("scheduler"))
        self._rows: list[FirmCapacity] = []
        self._stays_open: dict[int, bool] = {}
        """For a year out of reach in which plants closed, whether they can all stay open."""
        self._costs: list[float] = []
        self._days_short: list[float] = []
        """By round, the sum over the years that fail."""
        self._sampled: dict[int, YearOfPlan] = {}
        self._tested: dict[int, Tables] = {}
        """The years in which the latest plan has been judged in full."""

    def run(self, days: Days | None) -> Plan:
        """The last plan, with the tables of its test."""
        texts = list[str]()
        with notices.collect(texts):
            self._days = days or choose_days(self._inputs)
        self._fleet = targets.fleet_table(self._inputs, self._days)
        self._verdicts = targets.years_set_aside(self._inputs, self._fleet)
        plan = self._solve(self._days, **self._options)
        self._costs.append(plan.total_cost_usd)
        # A checkpoint fits one model, and the rounds that follow each have another.
        self._options.pop("checkpoint", None)
        try:
            while plan.status in ("optimal", "stalled"):
                with notices.collect(texts):
                    if not (better := self._next_plan(plan)):
                        break
                plan = better
                self._tested = {}
                self._sampled = {}
                self._costs.append(plan.total_cost_usd)
        except KeyboardInterrupt:
            plan = replace(plan, status="interrupted")
        except NoPlanError as error:
            if error.status not in ("time_limit", "interrupted"):
                raise
            plan = replace(plan, status=error.status)
        return self._report(plan, texts)

    def _next_plan(self, plan: Plan) -> Plan | None:
        """A plan with more firm capacity, or None once this one is final and judged in full."""
        periods = self._inputs.periods
        if self._slow_rounds() < self._inputs.study.reliability.rounds:
            held = [year for year in periods if year not in self._verdicts]
            # A plan that will change anyway is not worth all the samples.
            found = {year: self._judge(plan, year, _FIRST_LOOK) for year in held}
            if all(own.mean(tally.DAYS) <= _FAR_OFF * self._target for own in found.values()):
                found = {year: self._judge(plan, year) for year in held}
            self._days_short.append(0.0)
            asked = {year: self._rows_for(plan, year, own) for year, own in found.items()}
            asked = {year: rows for year, rows in asked.items() if rows}
            kept = [row for row in self._rows if row.year not in self._verdicts]
            if (asked or kept != self._rows) and (better := self._solve_with(kept, asked)):
                return better
        for year, verdict in self._verdicts.items():
            untried = verdict == "out_of_reach" and year not in self._stays_open
            if untried and targets.closes_plants(plan, year):
                self._stays_open[year] = True
                if better := self._try(self._rows):
                    return better
                self._stays_open[year] = False
        for year in periods:
            if year not in self._tested:
                self._judge(plan, year, in_full=True)
        return None

    def _slow_rounds(self) -> int:
        """The rounds so far, without those that brought the risk well below any before them."""
        before = np.minimum.accumulate(self._days_short or [0.0])[:-1]
        quick = np.array(self._days_short[1:]) < _PROGRESS * before
        return len(self._days_short) - int(quick.sum())

    def _judge(
        self, plan: Plan, year: int, most: float = math.inf, *, in_full: bool = False
    ) -> Estimate:
        """At most so many samples go to the network."""
        targets.seconds_left(self._options, self._start)
        seed = _FIRST_SEED + len(self._costs)
        if year not in self._sampled:
            self._sampled[year] = YearOfPlan(self._inputs, plan, year)
        estimate = self._sampled[year].estimate(seed, replace(self._effort, network_days=0))
        far = _FAR_OFF * self._target
        if not estimate.has_network and (in_full or estimate.mean(tally.DAYS) <= far):
            samples = int(min(self._effort.samples, most))
            effort = replace(self._effort, samples=samples, give_up_days=far)
            estimate = self._sampled[year].estimate(seed, effort)
        if estimate.has_network and most == math.inf:
            self._tested[year] = adequacy_tables(estimate)
        where = "" if estimate.has_network else " without the network"
        self._tell(
            f"{year}: {estimate.mean(tally.DAYS):,.3f} days short in {len(estimate.figures):,} "
            f"samples{where}; the target is {self._target:g}"
        )
        return estimate

    def _rows_for(self, plan: Plan, year: int, estimate: Estimate) -> list[FirmCapacity]:
        """The rows that a year asks for: none if it passes, or if nothing can help it in time."""
        lole = estimate.mean(tally.DAYS)
        if lole <= self._target:
            return []
        self._days_short[-1] += lole
        # Shortages are rare events, whose variance falls with their number.
        days = estimate.figures[:, tally.DAYS]
        error = np.sqrt(days.var(ddof=1) / lole * self._target / self._effort.samples)
        aim = np.clip(1 - _ERRORS_INSIDE * error / self._target, *_AIM) * self._target
        size = sizes_of(plan, year)
        size = size[np.isfinite(size)]
        system = estimate.sampler.systems[0]
        # A plant with a set point gives the same whatever its size.
        plants = system.sites.index[: len(system.plant_mw)]
        held = plants.intersection(availability.with_set_point(self._inputs.network))
        size = size.drop(held, errors="ignore")
        names = in_this_year(size, system.asset_names)
        growing = (
            self._growing(size, year).groupby(names).agg({"technology": "first", "room": "sum"})
        )
        decided = plan.tables.get("connections", pd.DataFrame(columns=["year", "name", "mw"]))
        loads = decided[decided["year"] == year].set_index("name")["mw"]
        rows = []
        incurable = 0.0
        helps = False
        for need in needs_of(estimate, aim, growing, self._effort.samples):
            if need.mw > 0 and not (need.credits.reindex(growing.index) >= LEAST_CREDIT).any():
                incurable += need.days
                continue
            credit = names.map(need.credits)
            credit = credit[credit >= _NO_CREDIT]
            mw = float(credit @ size[credit.index]) + (1 + _TO_SPARE) * need.mw
            mw += sum(need.loads.get(name, 0.0) * own for name, own in loads.items())
            if len(credit):
                rows.append(FirmCapacity(year, credit.to_dict(), mw, need.loads))
            helps |= need.mw > 0
        if incurable > self._target or (incurable and not helps):
            self._verdicts[year] = "out_of_reach"
            return []
        return rows

    def _growing(self, size: pd.Series, year: int) -> pd.DataFrame:
        """The assets that could be larger in a year, with the most that could be added."""
        fleet = self._fleet.reindex(size.index)
        can_arrive = assets.can_grow(fleet) & (fleet["arrival_year"] <= year)
        stands = (fleet["build_year"] <= year) & (year < fleet["end_year"]) & fleet["active"]
        most = fleet["max_mw"].where(can_arrive, fleet["existing_mw"].where(stands, 0.0))
        return fleet.assign(room=most - size)[most > size + 1e-3]

    def _solve_with(
        self, kept: list[FirmCapacity], asked: Mapping[int, list[FirmCapacity]]
    ) -> Plan | None:
        """The plan with the new rows of each year that can keep them. The others are let go."""
        self._tell(f"Adequacy round {len(self._costs)}")
        if plan := self._try([*kept, *(row for rows in asked.values() for row in rows)]):
            return plan
        for year, rows in asked.items():
            if len(asked) > 1 and (found := self._try([*kept, *rows])):
                plan = found
                kept = self._rows
            else:
                self._verdicts[year] = "out_of_reach"
        kept = [row for row in kept if row.year not in self._verdicts]
        return plan if kept == self._rows else self._try(kept)

    def _try(self, rows: list[FirmCapacity]) -> Plan | None:
        def hook(n: pypsa.Network, _: Any) -> None:
            define_firm_capacity(n, rows)

        left = targets.seconds_left(self._options, self._start)
        options = {**self._options, "extra_functionality": hook, "time_limit": left}
        options = targets.keeping_open(options, [y for y, can in self._stays_open.items() if can])
        try:
            plan = self._solve(self._days, **options)
        except InfeasibleError:
            return None
        self._rows = rows
        return plan

    def _report(self, plan: Plan, texts: list[str]) -> Plan:
        periods = self._inputs.periods
        tested = [self._tested[year] for year in periods if year in self._tested]
        tables = stack(tested) if tested else {}
        columns = ["year", "lole_days", "lole_days_se"]
        found = tables.get("adequacy", pd.DataFrame(columns=columns, dtype=float))
        years = found[columns].set_index("year").reindex(periods)
        years.insert(0, "target_days", self._target)
        years["status"] = [self._status(year, lole) for year, lole in years["lole_days"].items()]
        rounds = pd.DataFrame({"total_cost_usd": self._costs}).rename_axis("round")
        rounds["added_cost_usd"] = rounds["total_cost_usd"] - self._costs[0]
        cautions = [
            _CAUTIONS[status].format(assets.listed(group.index, 40))
            for status, group in years.groupby(_with_doubts(years))
            if status in _CAUTIONS
        ]
        notices.announce(cautions)
        tables |= {"adequacy_target": normalise(years), "adequacy_rounds": normalise(rounds)}
        return replace(
            plan,
            tables={**plan.tables, **tables},
            warnings=tuple(dict.fromkeys([*plan.warnings, *texts, *cautions])),
            seconds=time.monotonic() - self._start,
        )

    def _status(self, year: int, lole_days: float) -> str:
        if math.isnan(lole_days):
            return "untested"
        return "met" if lole_days <= self._target else self._verdicts.get(year, "missed")
