"""The top of a plan's page: cost, gap, the first orders, shortage and warnings."""

from pathlib import PurePath

import pandas as pd

from pypsa_largeloads.report import blocks, units
from pypsa_largeloads.report.blocks import Block, Headline, Notice, Text
from pypsa_largeloads.report.view import BRANCHES, View
from pypsa_largeloads.results.plan import Plan

# A year's shortage is marked in red above this share of its demand, a common standard.
_ALERT_SHARE = 2e-5
_MOST_SITES = 3


def verdict(plan: Plan) -> str:
    """How the solve ended."""
    if plan.status == "optimal":
        return "optimal"
    return f"not proven optimal ({plan.status.replace('_', ' ')})"


def cautions(plan: Plan) -> list[str]:
    """The warnings, without the folders of the author's files: the page is for sending on."""
    texts = list(plan.warnings)
    for path in (PurePath(name) for name in plan.checksums):
        if path.is_absolute():
            texts = [text.replace(str(path), path.name) for text in texts]
    return texts


def headlines(view: View) -> list[Headline]:
    """The figures that a reader takes away."""
    plan = view.plan
    first = view.years[0]
    bound = units.amount(plan.lower_bound_usd, "USD", 2)
    proof = "" if plan.lower_bound_usd is None else f" No plan costs less than {bound}."
    now = view.orders[view.orders["order_year"] == first]
    network = now["component"].isin(BRANCHES)
    parts = {
        "of plants and storage": now.loc[~network & (now["unit"] == "MW")],
        "of lines and links": now.loc[network],
        "of stores": now.loc[now["unit"] == "MWh"],
    }
    sizes = [
        (units.amount(rows["size"].sum(), rows["unit"].iloc[0]), what)
        for what, rows in parts.items()
        if len(rows)
    ]
    (size, what), *rest = sizes or [("Nothing", "is ordered in the first year")]
    found = [
        Headline("Total cost", units.amount(plan.total_cost_usd, "USD", 2), "All modelled years."),
        Headline(
            "Gap to the least cost",
            units.percent(plan.gap),
            f"{verdict(plan).capitalize()}.{proof}",
            alert=plan.status != "optimal",
        ),
        Headline(f"Order in {first}", size, ", and ".join([what, *map(" ".join, rest)]) + "."),
        _shortage(
            view, "Unserved, modelled days", plan.electric("unserved").groupby("year")["mwh"].sum()
        ),
    ]
    if "stress" in plan.tables:
        tested = plan.tables["stress"].set_index("year")
        conditions = filter(None, set(tested.get("conditions", ())))
        label = " with ".join(["Unserved, full year", *conditions])
        found.append(_shortage(view, label, tested["unserved_mwh"]))
    return found


def _shortage(view: View, label: str, mwh: pd.Series) -> Headline:
    years = f"In {mwh.index[0]}." if len(mwh) == 1 else f"Summed over {len(mwh)} years."
    if not mwh.sum() >= 0.005:
        return Headline(label, "None", years)
    share = (mwh / view.plan.electric("demand").groupby("year")["mwh"].sum()).dropna()
    note = years
    if len(share):
        note += f" The worst is {share.idxmax()}, at {units.percent(share.max())} of demand."
    return Headline(label, units.amount(mwh.sum(), "MWh"), note, share.max() > _ALERT_SHARE)


def answer(view: View) -> list[Block]:
    """What to order now, where demand goes unserved, and what the run warned of."""
    plan = view.plan
    found: list[Block] = [_first_orders(view)]
    short = plan.unserved[plan.unserved["mwh"] >= 0.005]
    if len(short):
        demand = plan.electric("demand").groupby("year")["mwh"].sum()
        unserved = plan.electric("unserved").groupby("year")["mwh"].sum()
        # The headline leaves out a shortage of heat or fuel, so it must not be folded away here.
        others = ~short.index.isin(plan.electric("unserved").index)
        serious = (unserved / demand).max() > _ALERT_SHARE or others.any()
        headings = {
            "year": "Year",
            "sector": "Sector",
            "mwh": "Unserved (MWh)",
            "hours_short": "Hours short",
            "worst_mw": "Worst hour (MW)",
        }
        title = "Shortage on the modelled days"
        found.append(blocks.table(title, short, headings, folded=not serious))
    if "stress" not in plan.tables and 0 < len(plan.tables.get("days", ())) < 365:
        days = plan.tables["days"]
        if (days["days_of_year"].str.count(" ") > 0).any() or (days["days_of_year"] == "").any():
            found.append(
                Text(
                    f"The plan was made on {units.counted(len(days), 'representative day')} a "
                    "year, which can hide shortage. It has not been tested on every hour: "
                    "“largeloads stress” does that."
                )
            )
    if plan.warnings:
        found.append(Notice(units.counted(len(plan.warnings), "warning"), cautions(plan)))
    return found


def _first_orders(view: View) -> Block:
    if view.orders.empty:
        return Text("The plan orders nothing.")
    year = view.orders["order_year"].min()
    rows = []
    orders = view.orders[view.orders["order_year"] == year].sort_values("size", ascending=False)
    for (carrier, unit), group in orders.groupby(["carrier", "unit"], sort=False):
        sites = group["name"].where(group["component"].isin(BRANCHES), group["bus"])
        sizes = group["size"].groupby(sites).sum().sort_values(ascending=False)
        named = [f"{site} ({units.amount(size, unit)})" for site, size in sizes.items()]
        more = len(named) - _MOST_SITES
        rows.append(
            [
                carrier,
                units.amount(group["size"].sum(), unit),
                ", ".join(map(str, sorted(group["service_year"].unique()))),
                units.amount(group["capital_usd"].sum(min_count=1), "USD").replace(
                    "unknown", "paid by the year"
                ),
                ", ".join(named[:_MOST_SITES]) + (f" and {more} more" if more > 0 else ""),
            ]
        )
    head = ["Carrier", "Size", "In service", "Capital cost", "Where (bus or branch)"]
    title = f"What to order in {year}" + (
        "" if year == view.years[0] else ", the first to order in"
    )
    return blocks.Table(title, head, rows, [False, True, True, True, False], colours=view.colours)
