"""The model of some years on some days, with the plan's decisions as given values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads import notices
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.evaluation.templates import Builder, Templates
from pypsa_largeloads.inputs import own_rules
from pypsa_largeloads.inputs.data import Days, Inputs
from pypsa_largeloads.model.core import assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import corridors, retirement
from pypsa_largeloads.model.operation import unserved
from pypsa_largeloads.model.operation.unserved import allow_unserved
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.connections import KEYS, connection_labels
from pypsa_largeloads.results.tables.operation import sizes
from pypsa_largeloads.solver.matrices import Built
from pypsa_largeloads.solver.run import build_model

# Without a price of its own, unserved demand costs ten times the dearest plant, and at least this.
LEAST_UNSERVED_USD_PER_MWH = 10_000.0


@dataclass(frozen=True)
class FixedPlan:
    """A plan with the inputs to run it on. `derate` is the share on outage, by technology."""

    inputs: Inputs
    plan: Plan
    derate: Mapping[str, float] = field(default_factory=dict)
    _all_years: dict[object, Templates] = field(default_factory=dict, init=False, repr=False)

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
        """Whether storage ties these days together, so that they cannot be run one by one."""
        return days.kind == "all" and self.inputs.study.days.storage != "daily"

    def model(self, n: pypsa.Network) -> Built:
        """The model of such a network."""
        with notices.collect([], show=False):
            built = build_model(n, self._hook)
        notices.announce(_simplifications(built.model))
        return built

    def all_years(self, days: Days, *, joined: bool) -> Templates:
        """The split of one model of every period, which is kept until other days are asked for.

        A user's function may single out any period, so it must see those that it was planned with.
        """
        key = (days.kind, days.members, joined)
        if key not in self._all_years:
            self._all_years.clear()
            builder = Builder(partial(self.network, self.inputs.periods), self.model)
            self._all_years[key] = builder.in_full(days, joined=joined)
        return self._all_years[key]

    def decisions(self, n: pypsa.Network, built: Built, needed: np.ndarray) -> np.ndarray:
        """The plan's value of each column. Those that are not `needed` may count as zero."""
        by_label = np.full(built.column_labels.max() + 1, np.nan)
        for year in n.periods:
            _set_capacities(by_label, n, self.plan, year)
        _set_connections(by_label, n, self.plan)
        given = by_label[built.column_labels]
        unknown = needed[np.isnan(given[needed]) & (built.lp.low < built.lp.high)[needed]]
        if len(unknown) and (self.inputs.extra_functionality or own_rules.constraints(self.inputs)):
            name = n.model.variables.get_name_by_label(int(built.column_labels[unknown[0]]))
            raise InputError(
                f"With your own rules, the dispatch depends on the variable {name!r}, whose value "
                "a plan does not keep, so the plan cannot be tested on other days. Write the rules "
                "in terms of `capacity_mw` and of the dispatch within one year."
            )
        return np.where(np.isnan(given), np.clip(0.0, built.lp.low, built.lp.high), given)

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
        changes = {"policy": study.policy.model_copy(update={"build_limits": {}})}
        return replace(self.inputs, study=study.model_copy(update=changes))


def check_years(inputs: Inputs, years: object) -> list[int]:
    """One year or several as a sorted list; all of the plan's if none is given."""
    if years is None:
        return list(inputs.periods)
    wanted = list(np.atleast_1d(np.array(years, dtype=object)))
    if unknown := [year for year in wanted if year not in inputs.periods]:
        raise InputError(
            f"The plan has no year {assets.listed(map(repr, unknown))}. "
            f"Its years are {assets.listed(inputs.periods, 40)}."
        )
    return sorted({int(year) for year in wanted}) or list(inputs.periods)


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
    if settings.read(n, "days"):
        settings.write(n, "days", {"storage": "carry" if chained else "daily"})
    if not settings.read(n, unserved.ROLE):
        plants = electricity.power_plants(n).index
        dearest = Horizon.of(n, n.snapshots).series(n, "Generator", "marginal_cost", plants)
        allow_unserved(n, max(LEAST_UNSERVED_USD_PER_MWH, 10 * dearest.max(initial=0.0)))


def _settle_branches(n: pypsa.Network, plan: Plan) -> None:
    """With just the branches that were built, the flows after an outage are those of the plan."""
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


def _set_capacities(by_label: np.ndarray, n: pypsa.Network, plan: Plan, year: int) -> None:
    capacity = n.model.expressions["capacity_mw"]
    known = capacity.indexes["asset"]
    rows = plan.tables["capacity_by_asset"].query("year == @year")
    names = rows["component"] + ":" + rows["name"]
    # A plant that has not retired by this year has no successor here, and takes its capacity.
    names = names.where(names.isin(known), names.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    size = rows["mwh"].where(rows["component"] == "Store", rows["mw"]).groupby(names).sum()
    if len(odd := known.symmetric_difference(size.index)):
        raise InputError(
            f"The plan and its network differ in {assets.listed(odd)}. Give the network that the "
            "plan was made from, or run the study again."
        )
    labels = capacity.vars.sel(year=year).to_numpy().ravel()
    added = size[known].to_numpy() - capacity.const.sel(year=year).to_numpy()
    # Rounding must not keep a site in the model where nothing was built.
    added[np.where(known.isin(retirement.closable(n).index), abs(added), added) < 1e-6] = 0.0
    by_label[labels[labels >= 0]] = added[labels >= 0]


def _set_connections(by_label: np.ndarray, n: pypsa.Network, plan: Plan) -> None:
    wanted = connection_labels(n)
    if wanted.empty:
        return
    stated = plan.tables.get("connections", pd.DataFrame(columns=[*KEYS, "mw"]))
    mw = stated.set_index(KEYS)["mw"].reindex(pd.MultiIndex.from_frame(wanted[KEYS]))
    if mw.isna().any():
        year = mw.index[mw.isna()][0][0]
        raise InputError(
            f"connections.csv: is missing, or lacks rows for {year}. Run the study again."
        )
    by_label[wanted["label"].to_numpy()] = mw.to_numpy(dtype=float)
