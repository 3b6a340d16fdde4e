"""The orders, summed by year and technology, and what is closed."""

from collections.abc import Iterator

import pandas as pd

from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Block, Finding, Picture, Text
from pypsa_largeloads.report.order_limits import Limits
from pypsa_largeloads.report.view import BRANCHES, View, sized

_MOST_SITES = 4
_MOST_ROWS = 200
# A share of the total cost that is not worth a sentence.
_NO_COST = 1e-5
_SITES = {
    "scenario": "Scenario",
    "carrier": "Technology",
    "name": "Site",
    "order_year": "Ordered",
    "service_year": "In service",
    "mw": "Power (MW)",
    "mwh": "Energy (MWh)",
    "capital_usd": "Capital cost [USD]",
}


def groups(orders: pd.DataFrame) -> list[pd.DataFrame]:
    """The orders of each year and technology: by year, and within it the largest first."""
    found = [rows for _, rows in orders.groupby(["order_year", "carrier", "unit"])]
    return sorted(found, key=lambda rows: (rows["order_year"].iloc[0], -rows["size"].sum()))


def size_of(rows: pd.DataFrame) -> str:
    """`20.0 GW`."""
    return units.amount(rows["size"].sum(), rows["unit"].iloc[0])


def service_years(view: View, rows: pd.DataFrame) -> pd.Series:
    """When these orders enter service. Under scenarios, that is in any of them."""
    if view.hedged:
        same = view.plan.orders.merge(rows[["order_year", "component", "name"]])
        return (same if len(same) else rows)["service_year"]
    return rows["service_year"]


def latest_year(view: View, rows: pd.DataFrame) -> int:
    """The last year at whose start these orders can be placed and still serve on time."""
    study = view.plan.study
    placed = rows["order_year"]
    # Without one known lead time, the plan's own year is the only one that is sure to do.
    if study is None or view.hedged or rows["carrier"].iloc[0] not in study.lead_times:
        return int(placed.min())
    latest = rows["service_year"] - study.lead_times[rows["carrier"].iloc[0]]
    return int(latest.clip(lower=placed).min())


def summary(limits: Limits, title: str, orders: pd.DataFrame, *, sites: bool) -> Iterator[Block]:
    """A row for each year and technology, with its sites or else the limit that it relieves."""
    view = limits.view
    table = pd.DataFrame(
        {
            "carrier": rows["carrier"].iloc[0],
            "order_year": rows["order_year"].iloc[0],
            "size": size_of(rows),
            "capital_usd": rows["capital_usd"].sum(min_count=1),
            "latest": f"1 Jan {latest_year(view, rows)}",
            "service": _service(view, rows),
            "where" if sites else "limit": _where(rows) if sites else limits.in_words(rows),
        }
        for rows in groups(orders)
    )
    headings = {
        "carrier": "Technology",
        **({} if sites else {"order_year": "Year"}),
        "size": "Size",
        "capital_usd": "Capital cost [USD]",
        "latest": "Order by",
        "service": "In service",
        "where": "Where (bus or branch)",
        "limit": "The limit that it relieves",
    }
    yield from view.table(title, table, headings, colours=view.colours, most=_MOST_ROWS)


def _service(view: View, rows: pd.DataFrame) -> str:
    years = units.years(service_years(view, rows))
    return years.replace(" and ", " or ") if view.hedged else years


def _where(rows: pd.DataFrame) -> str:
    sites = rows["name"].where(rows["component"].isin(BRANCHES), rows["bus"])
    sizes = rows["size"].groupby(sites).sum().sort_values(ascending=False)
    unit = rows["unit"].iloc[0]
    named = (f"{site} ({units.amount(size, unit)})" for site, size in sizes.items())
    return units.unbroken(units.listed(named, _MOST_SITES))


def section(limits: Limits) -> Iterator[Block]:
    """All orders, new corridors, retirements and the cost of whole units."""
    view = limits.view
    title = "Orders common to all scenarios" if view.hedged else "Orders by year and technology"
    yield from summary(limits, title, view.firm_orders, sites=False)
    if len(view.firm_orders):
        which = " The limits are those of the likeliest scenario." if view.hedged else ""
        yield Text(
            "The date is the start of the year of service, less the lead time. A limit is named if "
            "the order eases it, and the plan's figures show that it binds. Its price is not "
            f"discounted. This rests on {basis.modelled(view)}.{which}",
            quiet=True,
        )
    yield Picture(
        "orders", "A row is one year's orders of a technology. Its length is the lead time."
    )
    every = sized(view.plan.orders).sort_values("size", ascending=False)
    corridors = every[every["carrier"] == "corridor"].sort_values("order_year", kind="stable")
    headings = {key: name for key, name in _SITES.items() if key != "carrier"}
    yield from view.table("New corridors", corridors, headings | {"name": "Corridor"})
    yield from _retirements(view)
    if text := _rounding(view):
        yield Text(text)
    title = "Orders by site, largest first"
    yield from view.table(title, every, _SITES, folded=True, colours=view.colours)


def _retired(view: View) -> pd.DataFrame:
    rows = view.plan.tables.get("retirements", pd.DataFrame(columns=["year", "carrier", "mw"]))
    return rows[rows["mw"] >= 0.05]


def _retirements(view: View) -> Iterator[Block]:
    rows = _retired(view)
    keys = [key for key in ("scenario", "year", "carrier") if key in rows]
    headings = {"scenario": "Scenario", "carrier": "Technology", "year": "Year", "name": "Plant"}
    headings |= {"bus": "Bus", "mw": "Closed (MW)"}
    sums = rows.groupby(keys, as_index=False)["mw"].sum()
    yield from view.table("Early retirements", sums, headings, colours=view.colours)
    largest = rows.sort_values("mw", ascending=False)
    yield from view.table("Early retirements by plant", largest, headings, folded=True)


def _rounding(view: View) -> str:
    added = view.summary.get("rounding_cost_usd")
    if added is None or added < _NO_COST * view.plan.total_cost_usd:
        return ""
    money = view.money
    loose = view.summary.get("continuous_cost_usd")
    against = "" if loose is None else f" to the {money.amount(loose)} of a plan in any sizes"
    return f"Ordering whole units adds {money.amount(added)}{against} ({money.discounted})."


def findings(view: View) -> Iterator[Finding]:
    """What is closed early, which corridors are built, and what whole units cost."""
    sentences = []
    retired = _retired(view)
    if "scenario" in retired and len(retired):
        sentences.append("Some plants close early, depending on the scenario.")
    elif len(retired):
        mw = retired.groupby("carrier")["mw"].sum().sort_values(ascending=False)
        sizes = (f"{units.amount(size, 'MW')} of {units.spoken(name)}" for name, size in mw.items())
        verb = "is expected to close" if view.hedged else "closes"
        first = retired["year"].min()
        sentences.append(f"The plan {verb} {units.listed(sizes, 3)} early, from {first}.")
    corridors = view.orders[view.orders["carrier"] == "corridor"]
    study = view.plan.study
    if len(corridors):
        first = corridors.groupby("name")["service_year"].min().sort_values()
        names = units.listed((f"{name} ({year})" for name, year in first.items()), 3)
        some = " in at least one scenario" if view.hedged else ""
        sentences.append(
            f"The plan builds {units.counted(len(first), 'new corridor')}{some}: {names}."
        )
    elif study is not None and (study.corridors or study.corridor_table):
        sentences.append("None of the offered corridors is built.")
    if text := " ".join(filter(None, [*sentences, _rounding(view)])):
        yield Finding("Also", "", text, section="Orders")
