"""A study with its files read: its own inputs, and those of each scenario."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.inputs.source import HasScenarios
from pypsa_largeloads.planning.scenarios import draw, tree
from pypsa_largeloads.planning.scenarios.tree import Scenario
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.solver.risk import Risk
from pypsa_largeloads.study.schema import Study
from pypsa_largeloads.study.uncertainty import Uncertainty


@dataclass(frozen=True)
class Prepared:
    """A study's inputs, with the warnings and the time that reading them gave."""

    inputs: Inputs
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0
    uncertainty: Uncertainty | None = None
    """With the scenarios that were drawn, or that the network has."""
    scenarios: tuple[tuple[Scenario, "Prepared"], ...] = ()
    earlier_result: Plan | None = None
    """The result from which the study is planned again."""
    earlier: Plan | None = None
    """The one scenario of that result whose orders these inputs keep if they can."""

    @property
    def leaves(self) -> tuple[tuple[Scenario, "Prepared"], ...]:
        """The scenarios. A study without any is a tree of one."""
        return self.scenarios or ((tree.CERTAIN, self),)

    @property
    def known_in(self) -> int:
        """The first year whose orders may differ by scenario."""
        return (self.uncertainty and self.uncertainty.known_in) or 0

    @property
    def risk(self) -> Risk | None:
        """The aversion to dear scenarios, if there is any."""
        stated = self.uncertainty and self.uncertainty.risk_preference
        return Risk(stated.alpha, stated.omega) if stated and stated.omega else None

    def with_inputs(self, change: Callable[[Inputs], Inputs]) -> "Prepared":
        """The study and each of its scenarios, changed alike."""
        scenarios = tuple((scenario, own.with_inputs(change)) for scenario, own in self.scenarios)
        return replace(self, inputs=change(self.inputs), scenarios=scenarios)

    def described(self, plan: Plan, days: Days, texts: list[str], seconds: float) -> Plan:
        """A plan with the account of the inputs that it was made from."""
        inputs = self.inputs
        tables = {
            "days": days.table(),
            "aggregation_error": days.error,
            "stated_demand": demand_table(inputs),
            **{f"input_{name}": table for name, table in inputs.notes.items()},
        }
        filled: dict[str, pd.DataFrame] = {k: normalise(t) for k, t in tables.items() if len(t)}
        return replace(
            plan,
            name=inputs.study.name,
            study=inputs.study,
            checksums=dict(inputs.checksums),
            tables={**plan.tables, **filled},
            warnings=tuple(dict.fromkeys([*self.warnings, *texts, *plan.warnings])),
            seconds=self.seconds + seconds,
            _shapes=inputs.shapes,
        ).with_extra_functionality(inputs.extra_functionality)


def prepare(study: Study, network: pypsa.Network | None = None) -> Prepared:
    """Read and check all that a study names."""
    if not isinstance(study, Study):
        raise InputError(f"{study!r:.60} is not a study. Make one with load_study.")
    start = time.monotonic()
    uncertainty = study.uncertainty
    certain = study.model_copy(update={"uncertainty": None})
    try:
        base = _read(certain, network, [])
    except HasScenarios as found:
        # The likeliest stands for the study without its scenarios.
        likeliest = max(found.weights, key=found.weights.__getitem__)
        certain = certain.model_copy(update={"network_scenario": likeliest})
        base = _read(certain, network, [])
        uncertainty = tree.with_network_scenarios(uncertainty, found, base.inputs.periods)
    if uncertainty is None:
        return replace(base, seconds=time.monotonic() - start)
    if uncertainty.draw:
        uncertainty = draw.with_drawn_scenarios(uncertainty, base.inputs)
    scenarios = []
    checksums = dict(base.inputs.checksums)
    for scenario in tree.leaves_of(uncertainty, base.inputs):
        with _naming(scenario):
            own = scenario.study(certain)
        tree.check_shape(scenario, certain, own)
        with _naming(scenario):
            prepared = _read(own, network, list(base.warnings)) if scenario.changes else base
        scenarios.append((scenario, prepared))
        checksums |= prepared.inputs.checksums
    stated: dict[str, Any] = {"uncertainty": study.uncertainty}
    stated["network_scenario"] = study.network_scenario
    inputs = replace(base.inputs, study=base.inputs.study.model_copy(update=stated))
    base = replace(base, inputs=replace(inputs, checksums=checksums))
    return replace(
        base, seconds=time.monotonic() - start, uncertainty=uncertainty, scenarios=tuple(scenarios)
    )


def for_cost_alone(inputs: Inputs) -> Inputs:
    """The inputs of a plan that is made for a difference in cost, and so is the cheapest.

    It is neither thinned to few orders nor tested.
    """
    untested = inputs.study.days.model_copy(update={"tested": 0})
    changes = {"days": untested, "few_orders": False, "outage_screens": False}
    return replace(inputs, study=inputs.study.model_copy(update=changes))


@contextmanager
def _naming(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        where = f"The scenario {scenario.name!r}"
        raise InputError(*(f"{where}: {text}" for text in error.problems)) from None


def _read(study: Study, network: pypsa.Network | None, shown: list[str]) -> Prepared:
    texts = list[str]()
    try:
        with notices.collect(texts, show=False):
            inputs = read_inputs(study, network)
    finally:
        notices.announce([text for text in texts if text not in shown])
    return Prepared(inputs, tuple(texts))
