"""The first screen of a plan's page: what to order now, why, and what it costs."""

from collections.abc import Iterator

import pandas as pd

from pypsa_largeloads.report import basis, order_book, units
from pypsa_largeloads.report.blocks import Block, Finding
from pypsa_largeloads.report.operation import demand_by_sector
from pypsa_largeloads.report.order_limits import Limits
from pypsa_largeloads.report.privacy import without_folders
from pypsa_largeloads.report.verdict import NOT_READY, failures
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.plan import Plan

_GOODS = {"line": "line upgrades", "transformer": "transformer upgrades", "corridor": "new lines"}


def verdict(plan: Plan) -> str:
    """How the solve ended."""
    if plan.status == "optimal":
        return "optimal"
    return f"not proven optimal ({plan.status.replace('_', ' ')})"


def cautions(plan: Plan) -> list[str]:
    """The warnings, without the folders of the author's files: the page is for sending on."""
    return [without_folders(text, plan.checksums) for text in plan.warnings]


def footnote(view: View) -> str:
    """The solver's gap."""
    plan = view.plan
    text = f"The solver's gap is {units.percent(plan.gap)}"
    if plan.status != "optimal":
        text = f"The plan is {verdict(plan)}. {text}"
    if "risk_adjusted_cost_usd" in view.summary:
        return f"{text}, on the cost with its aversion to risk."
    if plan.lower_bound_usd is None:
        return f"{text}."
    least_usd: float | None = plan.lower_bound_usd
    plans, about = "plan", ""
    if view.has("adequacy_target"):
        # The solver's own bound holds only for the supply that the samples have asked for.
        least_usd, about = view.summary.get("least_cost_at_standard_usd"), "about "
        plans = "plan that meets the standard"
    if least_usd is None:
        return f"{text}, given the supply that the standard was found to need."
    plans += " with these circuits" * view.has("circuits")
    bound = f"{about}{view.money.amount(least_usd)} ({view.money.discounted})"
    return f"{text}: on the modelled days, no {plans} costs less than {bound}."


def _first_orders(view: View) -> pd.DataFrame:
    orders = view.firm_orders
    return orders[orders["order_year"] == orders["order_year"].min()]


def heading(view: View) -> Finding:
    """The decision, unless the plan fails a test."""
    decision = _decision(view)
    if not view.plan.failed_tests:
        return decision
    lead = f"This plan fails {failures(view.plan.failed_tests)}."
    orders = decision.lead.replace("Order", "It would order").replace(", order", ", it would order")
    return Finding(NOT_READY, lead, f"{orders} {decision.text}", "fails")


def _decision(view: View) -> Finding:
    """What to order in the first year, and for how much."""
    year = view.years[0]
    orders = _first_orders(view)
    topic = "The decision"
    if orders.empty:
        later = "Later orders depend on the scenario." if view.hedged and len(view.orders) else ""
        more = " more" * view.has("order_status")
        text = later or f"The plan orders nothing{more} in any year."
        return Finding(topic, f"Order nothing in {year}.", text, section="Orders")
    goods = units.listed(map(_goods, order_book.groups(orders)), 5)
    priced = orders["capital_usd"].notna()
    price = f"{view.money.amount(orders['capital_usd'].sum())}, not discounted"
    if priced.all():
        cost = f"The capital cost is {price}."
    elif priced.any():
        cost = f"The capital cost is {price}, apart from assets that are paid by the year."
    else:
        cost = "These assets are paid by the year, so the plan has no purchase price for them."
    if view.hedged:
        cost += " These orders are the same in every scenario."
    first = orders["order_year"].iloc[0]
    if first > year:
        text = f"The first orders are due in {first}: {goods}. {cost}"
        return Finding(topic, f"Order nothing in {year}.", text, section="Orders")
    return Finding(topic, f"In {first}, order {goods}.", cost, section="Orders")


def _goods(rows: pd.DataFrame) -> str:
    return f"{order_book.size_of(rows)} of {_name(rows)}"


def _name(rows: pd.DataFrame) -> str:
    carrier = rows["carrier"].iloc[0]
    return _GOODS.get(carrier) or units.spoken(carrier)


def drivers(limits: Limits) -> Iterator[Finding]:
    """How demand grows until the first orders serve, and the limits that they then relieve."""
    view = limits.view
    orders = _first_orders(view)
    if orders.empty:
        return
    arrival = order_book.service_years(view, orders).max()
    later = (year for year in view.years[1:] if year >= arrival)
    lead, shares = _growth(view, next(later, view.years[-1]))
    relieved: dict[str, list[str]] = {}
    for rows in order_book.groups(orders):
        for limit in limits.of(rows):
            relieved.setdefault(limit.kind, []).append(_name(rows))
    why = " ".join(
        f"The limit behind the {units.listed(names)} is {kind}." for kind, names in relieved.items()
    )
    if not why and view.has("adequacy_target"):
        why = "No limit behind these orders has a price. They may keep the standard of reliability."
    why = why or "The figures show no binding limit that these orders relieve."
    yield Finding("Why", lead, f"{shares} {why}".strip(), section="Orders")


def _growth(view: View, year: int) -> tuple[str, str]:
    first = view.years[0]
    mwh = view.wide(demand_by_sector(view), "sector", "mwh").fillna(0.0)
    before = mwh.loc[first].sum()
    growth = mwh.loc[year] - mwh.loc[first]
    if year == first or mwh.empty:
        return "", ""
    demand = "Expected demand" if view.hedged else "Demand"
    if growth.sum() <= 1e-6 * before:
        return f"{demand} does not grow from {first} to {year}.", ""
    size = units.percent(growth.sum() / before) if before else units.amount(growth.sum(), "MWh")
    rising = growth[growth > 0.005 * growth.sum()].sort_values(ascending=False)
    parts = [
        f"{units.amount(added, 'MWh')} for {'the base load' if s == 'base' else units.spoken(s)}"
        for s, added in rising.items()
    ]
    lead = f"{demand} grows by {size} from {first} to {year}."
    return lead, f"A year then needs another {units.listed(parts, 3)}."


def cost(view: View) -> Finding:
    """What the whole plan costs, and the days that it was made on."""
    plan = view.plan
    money = view.money
    kind = "is expected to cost" if view.hedged else "costs"
    lead = f"The whole plan {kind} {money.amount(plan.total_cost_usd)}, {money.discounted}."
    text = f"It was made on {basis.modelled(view)}."
    shortage = plan.costs.loc[plan.costs["kind"] == "unserved", "discounted_usd"].sum()
    if (real_usd := view.summary.get("real_days", {}).get("total_cost_usd")) is not None:
        amount = money.amount(real_usd)
        lead = f"On every real day, the whole plan {kind} {amount}, {money.discounted}."
        text += f" On those it {kind} {money.amount(plan.total_cost_usd)}."
    elif shortage > 0.001 * abs(plan.total_cost_usd):
        text = f"Of that, {money.amount(shortage)} is the price of unserved demand. {text}"
    if plan.status == "optimal":
        return Finding("Total cost", lead, text, section="Costs")
    return Finding("Total cost", lead, f"{text} It is {verdict(plan)}.", "partly", "Costs")


def details(limits: Limits) -> Iterator[Block]:
    """Where the first orders go."""
    view = limits.view
    orders = _first_orders(view)
    if len(orders):
        what = "What it would order" if view.plan.failed_tests else "What to order"
        title = f"{what} in {orders['order_year'].iloc[0]}, and where"
        yield from order_book.summary(limits, title, orders, sites=True)
