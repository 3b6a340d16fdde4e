"""What changed since an earlier result, and what became of the orders that were placed."""

from collections.abc import Iterator, Mapping

import pandas as pd

from pypsa_largeloads.report import blocks, privacy, units
from pypsa_largeloads.report.blocks import Block, Finding, Section, Text
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.changes import SMALLEST_MW
from pypsa_largeloads.results.tables.placed_orders import STATUS

TITLE = "What changed"
_PLACED = "Placed orders"
_MOST_ROWS = 200
_INPUTS = {"kind": "Input", "name": "Name", "key": "Key", "before": "Before", "after": "After"}
_ORDERS = {
    "scenario": "Scenario",
    "change": "Change",
    "carrier": "Technology",
    "mw": "Size (MW)",
    "before": "The order before",
    "after": "The order now",
}
_PROJECTS = {
    "project": "Project",
    "year": "Year",
    "firm_mw_before": "Firm before (MW)",
    "firm_mw_after": "Firm now (MW)",
    "firm_mw_change": "Change (MW)",
}
_COSTS = {
    "kind": "Kind",
    "before_usd": "Before [discounted]",
    "after_usd": "Now [discounted]",
    "change_usd": "Change [discounted]",
}
_STATUS = {
    "scenario": "Scenario",
    "carrier": "Technology",
    "name": "Site",
    "mw": "Size (MW)",
    "order_year": "Ordered",
    "service_year": "In service",
    "status": "Status",
    "delay_years": "Years late",
    "cancel_year": "To be decided in [year]",
    "fee_paid_usd": "Fee [USD]",
}


def findings(view: View) -> Iterator[Finding]:
    """Which placed orders to cancel, and how much differs from the earlier plan."""
    if view.has(STATUS):
        yield Finding(_PLACED, *placed_in_words(view), section=_PLACED)
    if view.has("changed_costs"):
        lead, *rest = in_words(view.plan.tables, view.money)
        yield Finding(TITLE, lead, " ".join(rest), section=TITLE)


def sections(view: View) -> Iterator[Section]:
    """The tables behind both findings."""
    if view.has(STATUS):
        yield Section(
            _PLACED, [*view.table("", view.plan.tables[STATUS], _STATUS, most=_MOST_ROWS)]
        )
    if view.has("changed_costs"):
        yield Section(TITLE, [*changes(view.plan.tables, view.money)])


def placed_in_words(view: View) -> tuple[str, str]:
    """What to cancel, if anything, and what is late."""
    table = view.plan.tables[STATUS]
    scenarios = table["scenario"].nunique() if "scenario" in table else 1

    def named(status: str) -> str:
        counts = table[table["status"] == status].groupby(["name", "order_year"])
        found = []
        for (name, year), own in counts:
            is_common = scenarios == 1 or own["scenario"].nunique() == scenarios
            where = "" if is_common else f" in {units.listed(own['scenario'].unique(), 3)}"
            found.append(f"the order of {year} at {name}{where}")
        return units.listed(found, 3)

    cancelled, delayed = named("cancelled"), named("delayed")
    lead = f"Cancel {cancelled}: the fee costs less." if cancelled else "Every placed order stands."
    return lead, f"The plan allows for the delay of {delayed}." if delayed else ""


def in_words(tables: Mapping[str, pd.DataFrame], money: units.Money) -> list[str]:
    """A sentence each on the orders, the inputs, the firm MW and the cost."""
    orders = tables["changed_orders"]
    kinds = orders.drop(columns=["scenario", "mw", "mw_before", "mw_after"], errors="ignore")
    counts = kinds.drop_duplicates()["change"].value_counts(sort=False)
    changed = units.listed(f"{count:,} {change}" for change, count in counts.items())
    sentences = [f"Orders: {changed}." if changed else "The orders are the same."]
    inputs = tables["changed_inputs"]
    own = inputs[inputs["name"] != ""].groupby("kind")["name"].nunique()
    differing = [units.counted(count, str(kind)) for kind, count in own.items()]
    if others := int((inputs["name"] == "").sum()):
        differing.append(units.counted(others, "setting"))
    sentences.append(
        f"The inputs differ in {units.listed(differing)}." if differing else "No input differs."
    )
    if (projects := tables.get("changed_projects")) is not None:
        for words, sign in (("rise", 1), ("fall", -1)):
            if len(names := projects["project"][sign * projects["firm_mw_change"] >= SMALLEST_MW]):
                sentences.append(f"Firm MW {words} for {units.listed(names.unique(), 3)}.")
    usd = tables["changed_costs"]["change_usd"].iloc[-1]
    way = "rises" if usd >= 0 else "falls"
    return [*sentences, f"The cost {way} by {money.amount(abs(usd))}, {money.discounted}."]


def changes(tables: Mapping[str, pd.DataFrame], money: units.Money) -> Iterator[Block]:
    """The tables of `compare`: the inputs, the orders, each project's firm MW and the cost."""
    yield Text(" ".join(in_words(tables, money)))
    inputs = tables["changed_inputs"].map(lambda t: units.short(privacy.without_folders(t), 60))
    orders = tables["changed_orders"]
    sides = {
        "before": _order(orders, "_before", "mw_before"),
        "after": _order(orders, "", "mw_after"),
    }
    projects = tables.get("changed_projects", pd.DataFrame(columns=list(_PROJECTS)))
    largest = projects.groupby("project")["firm_mw_change"].transform(lambda mw: mw.abs().max())
    changed = largest[largest >= SMALLEST_MW].sort_values(ascending=False, kind="stable")
    projects = projects.loc[changed.index]
    costs = tables["changed_costs"]
    for title, rows, headings in (
        ("The inputs that differ", inputs, _INPUTS),
        ("Orders that are added, dropped or moved", orders.assign(**sides), _ORDERS),
        ("Firm MW, the largest changes first", projects, _PROJECTS),
        ("Cost", costs.assign(kind=costs["kind"].str.replace("_om", " O&M")), _COSTS),
    ):
        if len(rows):
            yield blocks.table(title, rows, headings, money=money, most=_MOST_ROWS)


def _order(orders: pd.DataFrame, suffix: str, size: str) -> list[str]:
    columns = [f"{name}{suffix}" for name in ("name", "order_year", "service_year")]
    return [
        f"{units.amount(mw, 'MW')} at {name}, in {ordered:.0f} for {due:.0f}" if name else ""
        for name, ordered, due, mw in orders[[*columns, size]].itertuples(index=False)
    ]
