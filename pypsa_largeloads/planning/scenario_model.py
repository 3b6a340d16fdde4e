"""One scenario's model: built once, split for the solver, and read back as a plan."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.days import add_real_days, mean_days
from pypsa_largeloads.evaluation.hard_days import hardest_days
from pypsa_largeloads.evaluation.templates import Derived
from pypsa_largeloads.inputs.data import Days, Hook, Inputs
from pypsa_largeloads.inputs.own_rules import hook_of
from pypsa_largeloads.model import solution as decided
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.model.grid.circuits import Bands, NewCircuits
from pypsa_largeloads.model.policy import unserved_limit
from pypsa_largeloads.planning import many_days
from pypsa_largeloads.planning.own_rules import check_size
from pypsa_largeloads.planning.prepared import Prepared
from pypsa_largeloads.planning.scenarios.decisions import decisions_of
from pypsa_largeloads.planning.scenarios.siting import siting_of
from pypsa_largeloads.planning.scenarios.tree import CERTAIN, Scenario
from pypsa_largeloads.planning.shortage import network_of
from pypsa_largeloads.planning.size import refuse_too_large
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.connections import connections
from pypsa_largeloads.results.tables.investment import investment_tables, priced_orders
from pypsa_largeloads.solver import choose, diagnose
from pypsa_largeloads.solver.benders.solution import Solution
from pypsa_largeloads.solver.building import build_model, build_study_model
from pypsa_largeloads.solver.days.fitting import with_like_days
from pypsa_largeloads.solver.days.split import Split
from pypsa_largeloads.solver.job import Job
from pypsa_largeloads.solver.joint import outline
from pypsa_largeloads.solver.matrices import Built, positions
from pypsa_largeloads.solver.reading import read_into
from pypsa_largeloads.study.schema import FORMAT_VERSION, Study

# Models with more columns than this together are dropped, and built again when they are read.
_MOST_HELD_COLUMNS = 1_500_000
# An infeasible year is explained on its mean day and this many of its hardest.
_EXPLAINING_DAYS = 4


@dataclass(frozen=True)
class Recipe:
    """All that a scenario's model is built from."""

    scenario: Scenario
    prepared: Prepared
    days: Days
    rules: Hook | None = None
    """It adds an analysis's own rows. The user's function is in `prepared`."""
    derived: Derived | None = None
    """Without the numbers of those rows that follow no single series, every day would be built."""
    unserved_mwh: Mapping[int, float] = field(default_factory=dict)
    """The limit on the unserved energy of some years."""
    copies: int = 1
    """How many such models are solved together."""
    as_modelled: Callable[[Inputs], Inputs] = lambda inputs: inputs
    """It gives the inputs that the model is built from, where they differ from the plan's."""

    @property
    def inputs(self) -> Inputs:
        """Those of the model."""
        return self.as_modelled(self.prepared.inputs)

    def with_circuits(self, new: NewCircuits) -> "Recipe":
        """The same with other impedances."""
        prepared = self.prepared.with_inputs(lambda inputs: replace(inputs, circuits=new))
        return replace(self, prepared=prepared)

    def hook(self, *, streamed: bool) -> Hook:
        """Days that are taken in turn hold the limit by a price, and need no excess to pay for."""
        inputs = self.prepared.inputs
        price = None if streamed else inputs.study.reliability.max_usd_per_mwh

        def define(n: pypsa.Network, snapshots: Any) -> None:
            unserved_limit.define_unserved_limit(n, self.unserved_mwh, price)
            if self.rules:
                self.rules(n, snapshots)

        return hook_of(inputs, define)

    def build(self, days: Days | None = None) -> tuple[pypsa.Network, Built]:
        """The network and its model on these days, by default its own, all at once."""
        n = network_of(self.inputs, days or self.days)
        return n, build_study_model(self.inputs, n, self.hook(streamed=False))


@dataclass(eq=False)
class ScenarioModel:
    """One scenario's model, split into a master and days. Solved whole, all of it is the master."""

    split: Split
    method: str
    _held: tuple[pypsa.Network, Built] | None
    recipe: Recipe
    warnings: list[str]
    _streamed: many_days.Streamed | None = None
    suits_barrier: bool = False
    """Whether `interior_point` is the faster method for this scenario alone, though not for all."""
    optional_limits: Mapping[int, float] = field(default_factory=dict)
    """By position among the split's priced limits, the price above which one is given up."""

    @classmethod
    def of(cls, recipe: Recipe, job: Job) -> "ScenarioModel":
        """Build and split a scenario, for the job's method or else the one that suits it."""
        texts = list[str]()
        with notices.collect(texts):
            return cls._in_turn(recipe, job, texts) or cls._at_once(recipe, job, texts)

    @classmethod
    def _in_turn(cls, recipe: Recipe, job: Job, texts: list[str]) -> "ScenarioModel | None":
        inputs = recipe.inputs
        limited = bool(recipe.unserved_mwh) and recipe.days.kind == "all"
        days = many_days.days_to_stream(inputs, recipe.days, job.method, has_limits=limited)
        if days is None:
            return None
        refuse_too_large(inputs, days, streamed=True)
        hook = recipe.hook(streamed=True)
        streamed = many_days.Streamed.of(inputs, days, hook, job.callback, recipe.derived)
        if streamed is None or streamed.model is None:
            return None
        n, built = held = streamed.model
        most_usd = inputs.study.reliability.max_usd_per_mwh
        prices = unserved_limit.highest_prices(n, built.row_labels, most_usd)
        rows = streamed.split.limits.rows.tolist()
        optional = {at: prices[row] for at, row in enumerate(rows) if row in prices}
        reader = replace(streamed, model=None)
        return cls(streamed.split, "benders", held, recipe, texts, reader, False, optional)

    @classmethod
    def _at_once(cls, recipe: Recipe, job: Job, texts: list[str]) -> "ScenarioModel":
        check_size(recipe.prepared.inputs, recipe.days)
        n, built = recipe.build()
        times = built.times(n)
        remote = job.scheduler is not None
        split, method = choose.split_for(built, times, job.method, remote, recipe.copies)
        suits = method == "benders" and not len(split.limits.most) and choose.fits_barrier(split)
        suits = suits and choose.is_narrow(split)
        suits = suits and choose.choose_method(built, times, "auto", True) == "interior_point"
        if method == "benders" and choose.are_many(len(split.days)):
            steps = times.step[[day.columns[0] for day in split.days]]
            split = with_like_days(split, Horizon.of(n).period_of[steps])
        return cls(split, method, (n, built), recipe, texts, None, suits)

    @classmethod
    def of_network(
        cls, n: pypsa.Network, hook: Hook | None, job: Job, new: NewCircuits
    ) -> "ScenarioModel":
        """The model of a network that has its own settings, and stands for a study with none."""
        circuits.set_new(n, new)
        built = build_model(n, hook)
        remote = job.scheduler is not None
        split, method = choose.split_for(built, built.times(n), job.method, remote)
        study = Study(format_version=FORMAT_VERSION)
        inputs = Inputs(study, n, list(n.periods), {}, extra_functionality=hook, circuits=new)
        snapshots = Days("all", len(n.snapshots), 1.0, np.ones(1), ((0,),), {})
        return cls(split, method, (n, built), Recipe(CERTAIN, Prepared(inputs), snapshots), [])

    def with_circuits(self, new: NewCircuits, job: Job) -> "ScenarioModel":
        """The same scenario with other impedances."""
        job = replace(job, method=self.method)
        if self._held and self._held[0] is self.inputs.network:
            return self.of_network(self.n, self.inputs.extra_functionality, job, new)
        model = self.of(self.recipe.with_circuits(new), job)
        model.warnings, model.suits_barrier = self.warnings, self.suits_barrier
        model.release()
        return model

    @property
    def circuits(self) -> NewCircuits:
        """The new circuits whose impedances it has."""
        return self.inputs.circuits

    @cached_property
    def bands(self) -> tuple[Bands, np.ndarray]:
        """The branches that may get circuits, and the master's columns that add to them."""
        n = self.n
        if "added_mw" not in n.model.variables:
            return Bands.none(), np.zeros((0, 0), dtype=int)
        bands = Bands.of(n, Horizon.of(n))
        return bands, self.master_positions(bands.labels(n))

    @property
    def scenario(self) -> Scenario:
        """Its place in the tree."""
        return self.recipe.scenario

    @property
    def name(self) -> str:
        """That of its scenario, which is empty in a study without any."""
        return self.recipe.scenario.name

    @property
    def inputs(self) -> Inputs:
        """The scenario's own inputs."""
        return self.recipe.prepared.inputs

    @property
    def takes_real_days(self) -> bool:
        """Whether the model has every real day, and takes them in turn."""
        return self._streamed is not None and self._streamed.days.kind == "real"

    @property
    def real_days(self) -> int:
        """How many real days it is split into, over all periods."""
        return len(self.split.days) if self.recipe.days.kind == "all" else 0

    @cached_property
    def fingerprint(self) -> str:
        """That of the split, without the rows that `read_new_rows` takes in."""
        return self.split.fingerprint()

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """The orders and closures that scenarios may have to share. See `decisions_of`."""
        return decisions_of(self.n, self.master_positions)

    @cached_property
    def siting(self) -> pd.DataFrame:
        """The decisions on large loads. See `siting_of`."""
        return siting_of(self.n, self.master_positions)

    def _model(self) -> tuple[pypsa.Network, Built]:
        if self._held is None:
            streamed = self._streamed
            with notices.collect([], show=False):
                self._held = (
                    streamed.builder.trial(streamed.days) if streamed else self.recipe.build()
                )
        return self._held

    @property
    def n(self) -> pypsa.Network:
        """The network. Where the days are taken in turn, it has only the trial days."""
        return self._model()[0]

    @property
    def built(self) -> Built:
        """The network's linopy model, and its matrices."""
        return self._model()[1]

    def master_positions(self, labels: np.ndarray) -> np.ndarray:
        """Where some of the model's variables lie among the master's columns."""
        columns = positions(self.built.column_labels)[labels]
        return np.searchsorted(self.split.master_columns, columns)

    def assign_master(self, plan: np.ndarray) -> None:
        """Give the linopy model the values of the master's columns, and zero for the days'."""
        built = self.built
        x = np.zeros(len(self.split.lp.cost))
        x[self.split.master_columns] = plan[: len(self.split.master_columns)]
        built.assign(x[: len(built.column_labels)], None, "optimal")

    def read_new_rows(self) -> None:
        """Take in the rows that were added to the linopy model of a split that has no days."""
        _ = self.fingerprint
        built = Built.of(self.n.model)
        self._held = self.n, built
        whole = Split.without_days(built.lp, self.split.orders)
        self.split = replace(whole, decisions=self.split.decisions)

    def release(self) -> None:
        """Free the linopy model, if those of all scenarios would take too much memory."""
        height, width = len(self.split.lp.row_low), len(self.split.lp.cost)
        copies = self.recipe.copies
        is_tested = self.inputs.study.reliability.has_target
        if self.split.days and copies > 1 and copies * width > _MOST_HELD_COLUMNS and not is_tested:
            # A joint solve needs these, which are read from the linopy model.
            _ = self.decisions, self.siting, self.bands
            self._held = None
            self.split = replace(self.split, lp=outline(width, height))

    def decided(self, plan: np.ndarray) -> dict[str, pd.DataFrame]:
        """The tables of what a solution's master decides, with no dispatch."""
        self.assign_master(plan)
        n = self.n
        orders = priced_orders(n, Horizon.of(n))
        tables = investment_tables(n, decided.capacity_in_service(n), orders)
        return tables | {"connections": connections(n)}

    def plan(self, solution: Solution, job: Job) -> Plan:
        """The plan that a solution of the model's own split stands for."""
        start = time.monotonic()
        n, built = self._model()
        if self._streamed:
            plan = self._streamed.plan(n, built, solution, job)
        else:
            plan = Plan.from_network(n, read_into(n, built, solution, job))
        self.release()
        recipe = self.recipe
        return recipe.prepared.described(plan, recipe.days, self.warnings, time.monotonic() - start)

    def why_infeasible(self, job: Job) -> str:
        """What would have to give."""
        if self._streamed is None:
            return diagnose.why_infeasible(self.n, self.built, job)
        inputs = self.inputs
        days = self._streamed.days
        if days.kind == "real":
            mean = mean_days(inputs, [tuple(range(len(days.weights)))])
            days = add_real_days(inputs, mean, hardest_days(inputs, _EXPLAINING_DAYS))
        with notices.collect([], show=False):
            return diagnose.why_infeasible(*self.recipe.build(days), job)
