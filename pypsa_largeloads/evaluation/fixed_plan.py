"""The model of some years on some days, with the plan's decisions as given values."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import linopy
import numpy as np
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.decisions import Decisions, LinkingVariables
from pypsa_largeloads.evaluation.templates import Builder, Templates
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.inputs.time.treatments import carries_storage
from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.grid import circuits
from pypsa_largeloads.model.investment import corridors, units
from pypsa_largeloads.model.operation import unserved
from pypsa_largeloads.model.operation.unserved import allow_unserved
from pypsa_largeloads.results.tables.operation import sizes
from pypsa_largeloads.solver.building import build_study_model
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.study.schema import Peak

# Without a price of its own, unserved demand costs ten times the dearest plant, and at least this.
LEAST_UNSERVED_USD_PER_MWH = 10_000.0


@dataclass(frozen=True)
class FixedPlan:
    """A plan with the inputs to run it on. `derate` is the share on outage, by technology."""

    inputs: Inputs
    plan: Decisions
    derate: Mapping[str, float] = field(default_factory=dict)
    with_peak: bool = False
    """Whether its networks keep the peak requirement. That binds only orders, and is slow."""
    _all_years: dict[Hashable, Templates] = field(default_factory=dict, repr=False, compare=False)

    def for_plan(self, plan: Decisions) -> Self:
        """The same inputs under another plan. The two share what `all_years` has built."""
        return replace(self, plan=plan)

    def structure(self, years: Sequence[int]) -> Hashable:
        """All that the model of some years takes from the plan, but for its linking variables.

        That is which branches are out of service and which have new circuits. Both move flows.
        """
        rows = self.plan.tables["capacity_by_asset"]
        rows = rows[rows["year"].isin(years) & rows["component"].isin(assets.PASSIVE)]
        unbuilt = rows.loc[~(rows["mw"] > units.SMALLEST_MW / 2), ["year", "component", "name"]]
        new = circuits.in_plan(self.plan.tables.get("circuits"))
        added = [(y, key, own[str(y)]) for key, own in new.items() for y in years if str(y) in own]
        return frozenset([*unbuilt.itertuples(index=False, name=None), *added])

    def network(self, years: Sequence[int], days: Days) -> pypsa.Network:
        """The network of some years, without the rules that bind only orders."""
        # The plan has shown what there is to say about these inputs.
        with notices.collect([], show=False):
            n = build_network(self._operating_inputs(), days, years=years)
            _keep_operation_only(n, self.chains(days))
            _settle_branches(n, self.plan)
            _derate(n, self.derate)
        return n

    def chains(self, days: Days) -> bool:
        """Whether storage carries between these days. It does only through the whole year."""
        n = self.inputs.network
        study = self.inputs.study
        if days.kind == "all":
            return study.days.storage != "daily"
        in_order = tuple((day,) for day in range(len(n.snapshots) // days.steps_per_day))
        is_year = days.kind == "real" and days.members == in_order and study.days.source == "all"
        return is_year and (study.days.storage_rule == "carry" or carries_storage(n, study))

    def with_daily_storage(self) -> Self:
        """The same plan, with all storage cycling daily."""
        study = self.inputs.study
        days = study.days.model_copy(update={"storage": "daily"})
        inputs = replace(self.inputs, study=study.model_copy(update={"days": days}))
        return replace(self, inputs=inputs, _all_years={})

    def model(self, n: pypsa.Network) -> Built:
        """The model of such a network."""
        with notices.collect([], show=False):
            built = build_study_model(self.inputs, n, self._hook)
        notices.announce(_simplifications(built.model))
        return built

    def all_years(self, days: Days, *, joined: bool) -> Templates:
        """The split of one model of every period, which is kept until other days are asked for.

        A user's function may single out any period, so it must see those that it was planned with.
        """
        key = (days.kind, days.members, joined, self.structure(self.inputs.periods))
        if key not in self._all_years:
            self._all_years.clear()
            builder = Builder(partial(self.network, self.inputs.periods), self.model)
            self._all_years[key] = builder.in_full(days, joined=joined)
        return self._all_years[key]

    def linking_variables(self, part: Templates) -> LinkingVariables:
        """The master's columns of a model. Refuses one whose days need more than a plan keeps."""
        split = part.split
        linking = LinkingVariables(part.n, part.built, split.master_columns)
        needed = np.union1d(split.linked, split.limits.matrix.indices)
        needed = np.setdiff1d(needed, split.levels.columns)
        unknown = split.master_columns[needed[linking.is_unknown[needed]]]
        if len(unknown) and (self.inputs.extra_functionality or own_rules.constraints(self.inputs)):
            label = int(part.built.column_labels[unknown[0]])
            name = part.n.model.variables.get_name_by_label(label)
            raise InputError(
                f"With your own rules, the dispatch depends on the variable {name!r}, whose value "
                "a plan does not keep, so the plan cannot be tested on other days. Write the rules "
                "in terms of `capacity_mw` and of the dispatch within one year."
            )
        return linking

    def _hook(self, n: pypsa.Network, snapshots: Any) -> None:
        try:
            own_rules.hook_of(self.inputs)(n, snapshots)
        except Exception as error:
            cause = error.__cause__ or error
            raise InputError(
                f"Your extra_functionality fails on the days of this test, with {cause!r:.200}. "
                "Write it for any snapshots, or declare it as a Constraint."
            ) from error

    def _operating_inputs(self) -> Inputs:
        study = self.inputs.study
        policy = study.policy.model_copy(update={"build_limits": {}})
        changes = {"policy": policy, "peak": study.peak if self.with_peak else Peak()}
        return replace(self.inputs, study=study.model_copy(update=changes))


def check_years(periods: Sequence[int], years: object) -> list[int]:
    """One year or several as a sorted list; all of the plan's `periods` if none is given."""
    wanted = [] if years is None else list(np.atleast_1d(np.array(years, dtype=object)))
    if unknown := [year for year in wanted if year not in periods]:
        raise InputError(
            f"The plan has no year {assets.listed(map(repr, unknown))}. "
            f"Its years are {assets.listed(periods, 40)}."
        )
    return sorted({int(year) for year in wanted}) or list(periods)


def _simplifications(m: linopy.Model) -> Iterator[str]:
    if any("snapshot" in m[name].dims for name in (*m.binaries, *m.integers)):
        yield (
            "Unit commitment is relaxed in this dispatch: a plant may be partly on. Shortage and "
            "cost can be higher than shown, and headroom lower."
        )
    if m.is_quadratic:
        yield "Quadratic costs are left out of this dispatch, and of its operating cost."


def _keep_operation_only(n: pypsa.Network, chained: bool) -> None:
    settings.write(n, "fixed_plan", {"fixed": True})
    if days := settings.read(n, "days"):
        carried = "long" if days["storage"] == "long" else "carry"
        settings.write(n, "days", {"storage": carried if chained else "daily"})
    if not settings.read(n, unserved.ROLE):
        plants = electricity.power_plants(n).index
        dearest = Horizon.of(n, n.snapshots).series(n, "Generator", "marginal_cost", plants)
        allow_unserved(n, max(LEAST_UNSERVED_USD_PER_MWH, 10 * dearest.max(initial=0.0)))


def _settle_branches(n: pypsa.Network, plan: Decisions) -> None:
    """With just the branches that were built, the flows after an outage are those of the plan."""
    circuits.set_new(n, circuits.in_plan(plan.tables.get("circuits")))
    for component in assets.PASSIVE:
        names = assets.own(n, component).index
        mw = sizes(plan.tables["capacity_by_asset"], component, n.periods, names)
        corridors.settle(n, component, mw)


def _derate(n: pypsa.Network, shares: Mapping[str, float]) -> None:
    """A plant on outage gives neither its highest output, its lowest nor its set point."""
    for component in assets.SIZED if shares else ():
        c = n.components[component]
        kept = 1.0 - assets.technologies(n, component).map(shares).dropna().astype(float)
        limits = ("p_max_pu", "p_min_pu", "s_max_pu", "e_max_pu", "e_min_pu")
        set_points = ("p_set",) if component == "Generator" else ()
        for attribute in c.static.columns.intersection([*limits, *set_points]):
            c.static.loc[kept.index, attribute] *= kept
            frame = c.dynamic[attribute]
            c.dynamic[attribute] = frame * kept.reindex(frame.columns, fill_value=1.0)
