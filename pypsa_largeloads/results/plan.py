"""The plan: what a solve found, as tables and as a PyPSA network."""

import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pypsa
import yaml

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.io.writing import Writer, write_network
from pypsa_largeloads.model import own_rules, solution
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.results import cautions, folder, table_files, verdict
from pypsa_largeloads.results.network.plain_network import plain_network
from pypsa_largeloads.results.tables.catalogue import (
    ALWAYS,
    SOMETIMES,
    operation_tables,
    with_decisions,
)
from pypsa_largeloads.results.tables.investment import priced_orders
from pypsa_largeloads.results.tables.operation import Dispatch
from pypsa_largeloads.solver.outcome import Outcome
from pypsa_largeloads.study.schema import Study

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

NETWORK = "network.nc"
STUDY = "resolved_study.yaml"
SHAPES = "regions.geojson"
WORKBOOK = "tables.xlsx"
# The figure that names the user's function, which a saved plan cannot hold.
EXTRA_FUNCTIONALITY = "extra_functionality"
HEDGED_TABLES = ("scenarios", "common_orders", "stranded")
# The fields that summary.json holds as they are.
FACTS = (
    "name", "status", "total_cost_usd", "lower_bound_usd", "gap", "seconds", "method", "rounds",
    "max_violation", "angle_spread_rad", "warnings", "checksums", "versions",
)  # fmt: skip
# Earlier sweeps marked in this way a plan that was made with a function or a network in memory.
_BEYOND_STUDY = "depends_on_python_objects"
# The keys that summary.json gains after the solve: that mark, and the conditions of the tests.
NOTES = (_BEYOND_STUDY, "stress", "adequacy", "ac")
_LIBRARIES = ("pypsa-largeloads", "pypsa", "linopy", "highspy", "tsam", "pandas", "numpy")
_STATUS = {"user_interrupt": "interrupted"}


def _table(name: str, description: str) -> Any:
    return property(lambda plan: plan.tables[name], doc=description)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan:
    """What to order, where and when, and how the grid then runs. See docs/results.md."""

    name: str
    status: str
    """"optimal" (within the gap), "time_limit", "interrupted" or "stalled"."""
    total_cost_usd: float
    lower_bound_usd: float | None
    """No plan costs less. Like the other figures of the solve, it is None if unknown."""
    gap: float | None
    seconds: float | None = None
    method: str = "whole"
    rounds: int | None = None
    max_violation: float | None = None
    angle_spread_rad: float | None = None
    warnings: tuple[str, ...] = ()
    tables: Mapping[str, pd.DataFrame]
    """Every table, under the name of its CSV file."""
    study: Study | None = None
    """The study as resolved; None for a plan made from a network."""
    checksums: Mapping[str, str] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    figures: Mapping[str, Any] = field(default_factory=dict)
    """The further figures of `summary`, such as the value of hedging or the cost of rounding."""
    extra_functionality: Callable[..., None] | None = None
    """The user's function that the plan was made with. Every analysis of the plan keeps it."""
    _notes: Mapping[str, Any] = field(default_factory=dict)
    # A saved plan reads these two only if they are asked for.
    _network: pypsa.Network | Callable[[], pypsa.Network]
    _shapes: "GeoDataFrame | Callable[[], GeoDataFrame] | None" = None
    _hourly: Mapping[str, Callable[[], Path]] = field(default_factory=dict)

    _scenarios: "Mapping[str, Plan | Callable[[], Plan]]" = field(default_factory=dict)
    _without_projects: "Plan | Callable[[], Plan] | None" = None

    capacity = _table("capacity", "MW in service by year and technology.")
    orders = _table("orders", "Each order, with its year, its year of service and its price.")
    costs = _table("costs", "Costs by year and kind; `discounted_usd` sums to the total.")
    energy = _table("energy", "Energy delivered and consumed by year and technology.")
    emissions = _table("emissions", "Tonnes of CO2 by year and technology.")
    demand = _table("demand", "Demand and its load-weighted price by year and sector.")
    unserved = _table("unserved", "Unserved demand by year and sector.")
    large_load = _table("large_load", "Large load served by year, sector, region and bus.")
    prices = _table("prices", "Marginal prices by year and bus.")
    congestion = _table("congestion", "Flows, hours at the limit and rents by year and branch.")

    @classmethod
    def from_network(cls, n: pypsa.Network, outcome: Outcome | None = None) -> "Plan":
        """The plan in a network that was just solved with the hooks, which stays unchanged.

        Parameters
        ----------
        n : pypsa.Network
            The solved network, with its `model`.
        outcome : Outcome, optional
            What `optimize` returned. It is not needed after PyPSA's `n.optimize`.

        Returns
        -------
        Plan
            The plan, with all its tables.

        Examples
        --------
        >>> plan = ll.Plan.from_network(n, ll.optimize(n))
        """
        _check_solved(n)
        run = Dispatch(n, Horizon.of(n))
        texts = list[str]()
        with notices.collect(texts):
            in_service = solution.capacity_in_service(n)
            orders = priced_orders(n, run.horizon)
            tables = with_decisions(operation_tables(run, in_service), n, in_service, orders)
        facts = _facts(n) if outcome is None else facts_of(outcome)
        plan = make_plan(run, in_service, orders, tables, facts, cautions.angle_spread(run))
        plan = replace(plan, warnings=(*texts, *plan.warnings))
        if outcome is not None:
            return plan.with_extra_functionality(outcome.extra_functionality)
        if own_rules.has_rows_after_hooks(n.model):
            return replace(plan, figures={EXTRA_FUNCTIONALITY: "passed to n.optimize"})
        return plan

    def with_extra_functionality(self, function: Callable[..., None] | None) -> "Plan":
        """The plan with the function that it was made with, which a saved plan cannot hold.

        Parameters
        ----------
        function : callable or None
            The `extra_functionality` of its solve. With None, the plan is tested without one.

        Returns
        -------
        Plan
            A copy of the plan, whose analyses keep that function.

        Examples
        --------
        >>> plan = ll.open_plan("results").with_extra_functionality(my_rule)
        """
        figures = {k: v for k, v in self.figures.items() if k != EXTRA_FUNCTIONALITY}
        if function is not None:
            figures[EXTRA_FUNCTIONALITY] = getattr(function, "__name__", type(function).__name__)
        scenarios = {k: p.with_extra_functionality(function) for k, p in self.scenarios.items()}
        return replace(self, extra_functionality=function, figures=figures, _scenarios=scenarios)

    @cached_property
    def network(self) -> pypsa.Network:
        """The plan as an ordinary PyPSA network, with a component for each vintage."""
        return self._network if isinstance(self._network, pypsa.Network) else self._network()

    @cached_property
    def scenarios(self) -> "dict[str, Plan]":
        """Each scenario's own plan, if this one is hedged. Its tables are then their means."""
        return {k: own if isinstance(own, Plan) else own() for k, own in self._scenarios.items()}

    @cached_property
    def without_projects(self) -> "Plan | None":
        """For the plan of a queue, the one without its projects."""
        own = self._without_projects
        return own() if callable(own) else own

    def hourly(self) -> Iterator[pypsa.Network]:
        """Every modelled hour, as ordinary PyPSA networks on consecutive runs of days.

        This is `network` alone, unless the year is too large for one. `network` then has only mean
        days.

        Returns
        -------
        iterator of pypsa.Network
            One network for each run of days, read when it is reached.

        Examples
        --------
        >>> highest_mw = max(part.generators_t.p.sum(axis=1).max() for part in plan.hourly())
        """
        if not self._hourly:
            yield self.network
        for path in self._hourly.values():
            yield open_network(path())

    @cached_property
    def shapes(self) -> "GeoDataFrame | None":
        """The map of the study's regions, if it has one."""
        return self._shapes() if callable(self._shapes) else self._shapes

    def electric(self, name: str) -> pd.DataFrame:
        """The table "demand" or "unserved" without its sectors of heat, hydrogen or fuel.

        Parameters
        ----------
        name : {"demand", "unserved"}
            The table.

        Returns
        -------
        pandas.DataFrame
            Its rows for electricity.
        """
        table = self.tables[name]
        return table[table["electric"].astype(bool)]

    @property
    def follows_from_study(self) -> bool:
        """Whether the study and its files are all that the plan was made from."""
        names_grid = self.study is not None and bool(self.study.given("network", "case"))
        has_function = EXTRA_FUNCTIONALITY in self.figures or _BEYOND_STUDY in self._notes
        return names_grid and not has_function

    @cached_property
    def failed_tests(self) -> tuple[str, ...]:
        """The tests that the plan has had and fails, as in docs/screens.md: "line_outages"."""
        return verdict.failed_tests(self)

    @property
    def summary(self) -> dict[str, Any]:
        """The headline figures, as summary.json holds them."""
        years = self.capacity["year"].unique() if len(self.capacity) else self.demand["year"]

        def by_year(values: pd.DataFrame, column: str) -> dict[str, float | None]:
            sums = values.groupby("year")[column].sum(skipna=False).reindex(years, fill_value=0.0)
            return {str(year): _known(value) for year, value in sums.items()}

        yearly = {
            "unserved_mwh": by_year(self.electric("unserved"), "mwh"),
            "emissions_tonnes": by_year(self.emissions, "tonnes"),
        }
        facts = {name: getattr(self, name) for name in FACTS}
        facts["failed_tests"] = list(self.failed_tests)
        if (tested := self.tables.get("real_days")) is not None:
            short = by_year(tested, "unserved_mwh")
            facts["real_days"] = {"days_tested": tested["day"].nunique(), "unserved_mwh": short}
        return {"format_version": folder.FORMAT_VERSION, **facts, **self.figures, **yearly}

    def save(self, directory: str | Path, *, excel: bool = False) -> None:
        """Write the result files, replacing an earlier result whole or not at all.

        A plan that is not proven optimal does not replace a better one of the same study.

        Parameters
        ----------
        directory : str or pathlib.Path
            The result folder, which is made if need be.
        excel : bool
            Whether to add a workbook of the tables.

        Examples
        --------
        >>> plan.save("results", excel=True)
        """
        # That module opens plans, and so imports this one.
        from pypsa_largeloads.results.better_plan import better_plan_in

        path = Path(directory).expanduser()
        with folder.hold(path):
            folder.check_replaceable(path, folder.kind_of(self.tables), self.checksums)
            if better_plan_in(path, self):
                notices.announce([f"{path}: keeps its plan of this study, which is better."])
                return
            parts = self._parts()
            folder.replace(path, {place: plan._contents(excel) for place, plan in parts.items()})

    def _parts(self) -> "dict[str, Plan]":
        """This plan and those within it, by folder."""
        places = folder.scenario_folders(list(self._scenarios))
        parts = {"": self} | {places[name]: plan for name, plan in self.scenarios.items()}
        inner = self.without_projects._parts() if self.without_projects else {}
        return parts | {f"{folder.WITHOUT_PROJECTS}/{k}".rstrip("/"): p for k, p in inner.items()}

    def _contents(self, excel: bool) -> folder.Contents:
        writers = table_writers(self.tables)
        writers[NETWORK] = partial(write_network, self.network)
        writers |= {name: partial(_copy, source) for name, source in self._hourly.items()}
        if self.study is not None:
            writers[STUDY] = partial(_write_study, self.study)
        if self.shapes is not None:
            writers[SHAPES] = partial(_write_shapes, self.shapes)
        if excel:
            writers[WORKBOOK] = partial(table_files.write_workbook, self._sheets())
        content = {**self.summary, **self._notes, "tables": table_kinds(self.tables)}
        content |= {"figures": list(self.figures)} if self.figures else {}
        content |= {"scenarios": list(self._scenarios)} if self._scenarios else {}
        content |= {folder.WITHOUT_PROJECTS: True} if self._without_projects else {}
        return folder.Contents(content, writers)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        rows = [(k, v) for k, v in self.summary.items() if isinstance(v, str | int | float)]
        rows += [("failed test", name) for name in self.failed_tests]
        rows += [("warning", text) for text in self.warnings]
        return {"summary": pd.DataFrame(rows, columns=["item", "value"]), **self.tables}

    def __repr__(self) -> str:
        return (
            f"<Plan {self.name!r}: {self.status}, {self.total_cost_usd:,.0f} USD; "
            f"tables: {', '.join(self.tables)}>"
        )


def make_plan(
    run: Dispatch,
    in_service: pd.DataFrame,
    orders: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    facts: Mapping[str, Any],
    angle_spread_rad: float,
) -> Plan:
    """The plan with these tables and the network of `run`, and the warnings that they call for."""
    texts = list(cautions.of_solution(tables, facts["status"], facts["gap"], angle_spread_rad))
    notices.announce(texts)
    return Plan(
        name=run.n.name,
        **facts,
        angle_spread_rad=angle_spread_rad,
        warnings=tuple(texts),
        tables={name: table_files.normalise(table) for name, table in tables.items()},
        versions={library: metadata.version(library) for library in _LIBRARIES},
        _network=plain_network(run.n, run.horizon, in_service, orders),
    )


def result_files() -> list[str]:
    """The names that `Plan.save` may need in a folder."""
    return [NETWORK, STUDY, *(f"{name}.csv" for name in (*ALWAYS, *SOMETIMES))]


def table_writers(tables: Mapping[str, pd.DataFrame]) -> dict[str, Writer]:
    """For each table, the name of its file and the function that writes it."""
    return {f"{name}.csv": partial(table_files.write_csv, table) for name, table in tables.items()}


def table_kinds(tables: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, str]]:
    """What each table's columns hold, which CSV files do not say."""
    return {name: table_files.column_kinds(table_files.normalise(t)) for name, t in tables.items()}


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _check_solved(n: pypsa.Network) -> None:
    m = n.model if n.is_solved else None
    if m is None or m.objective.value is None or not math.isfinite(m.objective.value):
        raise InputError(
            "The network holds no solved model. Solve it first; a network read from a file must "
            "be solved again, and a saved result opens with open_plan."
        )
    if "capacity_mw" not in m.expressions:
        raise InputError(
            "The network was solved without the hooks. Give it investment periods, and pass "
            "multi_investment_periods=True and extra_functionality to n.optimize."
        )


def facts_of(outcome: Outcome) -> dict[str, Any]:
    """A solve's figures, as a plan holds them."""
    figures = ("total_cost_usd", "lower_bound_usd", "gap", "seconds", "max_violation")
    known: dict[str, Any] = {name: _known(getattr(outcome, name)) for name in figures}
    if (continuous := outcome.continuous_cost_usd) is not None:
        rounding = max(outcome.total_cost_usd - continuous, 0.0)
        known["figures"] = {"continuous_cost_usd": continuous, "rounding_cost_usd": rounding}
    return {**known, "status": outcome.status, "method": outcome.method, "rounds": outcome.rounds}


def _facts(n: pypsa.Network) -> dict[str, Any]:
    cost = solution.total_cost(n.model)
    ending = str(n.model.termination_condition)
    # An optimal LP proves its own cost; a mixed-integer solve keeps its bound to itself.
    proven = ending == "optimal" and not n.model.type.startswith("MI")
    return {
        "status": _STATUS.get(ending, ending),
        "total_cost_usd": cost,
        "lower_bound_usd": cost if proven else None,
        "gap": 0.0 if proven else None,
    }


def _copy(source: Callable[[], Path], path: Path) -> None:
    shutil.copyfile(source(), path)


def _write_study(study: Study, path: Path) -> None:
    text = yaml.safe_dump(study.to_dict(), sort_keys=False, allow_unicode=True)
    path.write_text(text, encoding="utf-8")


def _write_shapes(shapes: "GeoDataFrame", path: Path) -> None:
    named = shapes[[shapes.geometry.name]].rename_axis("region").reset_index()
    path.write_text(named.to_json(drop_id=True), encoding="utf-8")
