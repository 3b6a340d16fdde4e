"""What changed from one result to another. It reads the two results, and none of their inputs."""

from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.loads.places import flexible_name
from pypsa_largeloads.results import folder
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan, table_writers
from pypsa_largeloads.results.saved import open_plan
from pypsa_largeloads.results.table_files import normalise

TABLES = ("changed_inputs", "changed_orders", "changed_projects", "changed_costs")
# The columns of a queue's lists that `input_projects` lacks, by sector and row.
REQUESTS = "input_requests"
# A smaller difference is the solver's rounding, and nothing that a planner would act on.
SMALLEST_MW = 0.05

_MANIFEST = ".largeloads-changes.json"
_ORDER = ["name", "order_year", "service_year"]
# What follows from a project's other columns, or from its place in the list.
_DERIVED = [
    "row", "outcome", "planned_mw", "unlikely_mw", "later_mw", "left_out_mw", "distance_km", "note",
]  # fmt: skip


def compare(before: Plan | str | Path, after: Plan | str | Path) -> dict[str, pd.DataFrame]:
    """What differs between two results: their inputs, their orders, their firm MW and their cost.

    The input files need no longer be as they were. See docs/planning-again.md.

    Parameters
    ----------
    before : Plan, str or pathlib.Path
        The earlier plan, or its folder.
    after : Plan, str or pathlib.Path
        The later one.

    Returns
    -------
    dict of str to pandas.DataFrame
        The tables `changed_inputs`, `changed_orders` and `changed_costs`, and `changed_projects`
        if both are results of `queue`.

    Examples
    --------
    >>> orders = ll.compare("spring", "summer")["changed_orders"]
    """
    before, after = plan_of(before), plan_of(after)
    tables = {"changed_inputs": _inputs(before, after), "changed_orders": _orders(before, after)}
    if "queue" in before.tables and "queue" in after.tables:
        tables["changed_projects"] = _firm_mw(before, after)
    tables["changed_costs"] = _costs(before, after)
    return {name: normalise(table) for name, table in tables.items()}


def save_changes(before: Path, after: Path, directory: Path) -> list[Path]:
    """Write the tables of `compare`, replacing only those that were saved there in this way."""
    writers = table_writers(compare(before, after))
    folder.replace(directory, {"": folder.Contents({}, writers)}, _MANIFEST)
    return [directory / name for name in writers]


def plan_of(result: Plan | str | Path) -> Plan:
    """A plan, or the one in a folder."""
    if not isinstance(result, Plan | str | Path):
        raise InputError(f"{result!r:.60} is neither a plan nor a folder of results.")
    return result if isinstance(result, Plan) else open_plan(result)


def study_values(plan: Plan) -> dict[str, str]:
    """By dotted key. A file is given by its name and the start of its checksum.

    The study of a queue's plan states the MW that were allotted, which are no input, and has a
    technology for each project's own supply, which follows from the project's row.
    """
    if plan.study is None:
        return {}
    queue = plan.tables.get("queue", pd.DataFrame(columns=["sector", "project"]))
    sectors = queue["sector"].unique()
    owned = {f" of {project}." for project in queue["project"]}
    parts = (part for s in sectors for part in (f"{s}.mw", f"{s}.regions", flexible_name(s)))
    allotted = tuple(f"large_loads.{part}." for part in parts)
    files = _files(plan)
    return {
        key: files.get(value, value)
        for key, value in _flat(plan.study.to_dict())
        if key not in ("name", "data") and not key.startswith(allotted)
        if " of " not in key or not any(name in f"{key}." for name in owned)
    }


def _flat(content: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", str(value)


def _files(plan: Plan) -> dict[str, str]:
    return {path: f"{PureWindowsPath(path).name} ({s[:6]})" for path, s in plan.checksums.items()}


def _inputs(before: Plan, after: Plan) -> pd.DataFrame:
    """Columns kind, name, key, before and after."""
    rows: list[tuple[str, ...]] = []
    for kind, read in (("project", _projects), ("placed order", _placed_orders)):
        rows += [(kind, *row) for row in _changed_rows(read(before), read(after))]
    if before.study is not None and after.study is not None:
        for kind, values in (("study", study_values), ("file", _unnamed_files)):
            old, new = values(before), values(after)
            pairs = [(key, old.get(key, ""), new.get(key, "")) for key in {**old, **new}]
            rows += [(kind, "", *pair) for pair in pairs if pair[1] != pair[2]]
    return pd.DataFrame(rows, columns=["kind", "name", "key", "before", "after"], dtype=str)


def _unnamed_files(plan: Plan) -> dict[str, str]:
    """The files that no key names, such as those of a case."""
    named = set(study_values(plan).values())
    texts = (text for text in _files(plan).values() if text not in named)
    return {text.rpartition(" (")[0]: text for text in texts}


def _projects(plan: Plan) -> pd.DataFrame:
    """What the lists said of each project, by its name."""
    if (table := plan.tables.get("input_projects")) is None:
        return pd.DataFrame()
    if (more := plan.tables.get(REQUESTS)) is not None:
        table = table.merge(more, how="left", on=["sector", "row"])
    return _named(table.drop(columns=[*_DERIVED, "name"], errors="ignore"), table["name"])


def _placed_orders(plan: Plan) -> pd.DataFrame:
    if (table := plan.tables.get("input_placed_orders")) is None:
        return pd.DataFrame()
    if "scenario" in table:
        table = table.drop_duplicates([*_ORDER, "carrier"])
    terms = ["service_year", "mw", "delay_years", "contract_usd", "cancel_fee_usd", "cancel_year"]
    names = table["name"] + " of " + table["order_year"].astype(str)
    return _named(table.reindex(columns=terms), names)


def _named(table: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    """The cells as text. Rows that share a name are numbered."""
    number = names.groupby(names).cumcount()
    names = names.mask(number > 0, names + " (" + (number + 1).astype(str) + ")")
    return table.astype(object).map(_text).set_axis(names)


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _changed_rows(old: pd.DataFrame, new: pd.DataFrame) -> Iterator[tuple[str, str, str, str]]:
    """The name, the key and both values. A row that comes or goes has the key `listed`."""
    keys = old.columns.intersection(new.columns)
    for name in old.index.union(new.index, sort=False):
        if name not in old.index or name not in new.index:
            was, stays = ("yes" if name in own.index else "no" for own in (old, new))
            yield name, "listed", was, stays
            continue
        then, now = old.loc[name], new.loc[name]
        yield from ((name, key, then[key], now[key]) for key in keys if then[key] != now[key])


def _orders(before: Plan, after: Plan) -> pd.DataFrame:
    """A scenario's orders are compared with those of its namesake, or else with the expected."""
    hedged = next((plan for plan in (after, before) if "scenario" in plan.orders), None)
    names = [""] if hedged is None else hedged.tables["scenarios"]["scenario"]
    rows = [
        (name, *row)
        for name in names
        for row in _changed_orders(_sizes(before, name), _sizes(after, name))
    ]
    earlier = [f"{key}_before" for key in _ORDER]
    columns = ["scenario", "change", "carrier", "mw", *earlier, "mw_before", *_ORDER, "mw_after"]
    table = pd.DataFrame(rows, columns=columns)
    table = table.astype({name: float for name in columns if "mw" in name or "year" in name})
    return table.drop(columns="scenario") if hedged is None else table


def _sizes(plan: Plan, scenario: str) -> pd.Series:
    """MW, or a Store's MWh, by component, carrier and `_ORDER`."""
    is_own = "scenario" in plan.orders and scenario in set(plan.tables["scenarios"]["scenario"])
    orders = plan.orders[plan.orders["scenario"] == scenario] if is_own else expected_orders(plan)
    orders = orders.assign(mw=orders["mw"].fillna(orders["mwh"]))
    return orders.groupby(["component", "carrier", *_ORDER])["mw"].sum()


def _changed_orders(old: pd.Series, new: pd.Series) -> Iterator[tuple]:
    """What one order loses and another gains has moved; the rest is dropped or added.

    It moves in time at one site, or else from site to site in one year of service. A branch is no
    stand-in for another.
    """
    gain = new.sub(old, fill_value=0.0).sort_values(key=abs, ascending=False, kind="stable")
    lost, gained = (-gain[gain < 0]).to_dict(), gain[gain > 0].to_dict()

    def side(key: tuple, sizes: pd.Series) -> tuple:
        size = sizes.get(key, 0.0)
        return (*key[2:], size) if size >= SMALLEST_MW else ("", np.nan, np.nan, 0.0)

    def row(change: str, source: tuple, target: tuple, mw: float) -> tuple:
        return change, source[1], mw, *side(source, old), *side(target, new)

    def same_site(key: tuple) -> tuple:
        return key[:3]

    def same_year(key: tuple) -> tuple:
        is_branch = key[0] in assets.PASSIVE or key[1] in upgrades.TECHNOLOGIES
        return key[:3] if is_branch else (*key[:2], key[-1])

    moves = []
    for group_of in (same_site, same_year):
        targets: dict[tuple, list[tuple]] = {}
        for key in gained:
            targets.setdefault(group_of(key), []).append(key)
        for source in lost:
            for target in targets.get(group_of(source), ()):
                if (mw := min(lost[source], gained[target])) >= SMALLEST_MW:
                    lost[source] -= mw
                    gained[target] -= mw
                    moves.append(row("moved", source, target, mw))
    yield from (row("added", key, key, mw) for key, mw in gained.items() if mw >= SMALLEST_MW)
    yield from (row("dropped", key, key, mw) for key, mw in lost.items() if mw >= SMALLEST_MW)
    yield from moves


def _firm_mw(before: Plan, after: Plan) -> pd.DataFrame:
    """Each project's MW by year. They are blank where a result lacks the project or the year."""
    keys = ["project", "year"]
    columns = ["requested_mw", "firm_mw", "flexible_mw"]
    old, new = (plan.tables["queue"][[*keys, *columns]] for plan in (before, after))
    table = old.merge(new, how="outer", on=keys, suffixes=("_before", "_after"))
    change = table["firm_mw_after"].fillna(0.0) - table["firm_mw_before"].fillna(0.0)
    is_studied = table["year"].isin(old["year"]) & table["year"].isin(new["year"])
    sides = [f"{name}_{side}" for name in columns for side in ("before", "after")]
    return table[[*keys, *sides]].assign(firm_mw_change=change.where(is_studied))


def _costs(before: Plan, after: Plan) -> pd.DataFrame:
    """The discounted cost by kind, and last in total."""
    sums = {}
    for name, plan in (("before_usd", before), ("after_usd", after)):
        sums[name] = plan.costs.groupby("kind")["discounted_usd"].sum()
    table = pd.DataFrame(sums).fillna(0.0)
    table.loc["total"] = before.total_cost_usd, after.total_cost_usd
    return table.assign(change_usd=table["after_usd"] - table["before_usd"]).rename_axis("kind")
