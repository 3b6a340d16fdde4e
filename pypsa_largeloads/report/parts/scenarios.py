"""How the plan fares in the scenarios that it was made for, or that it was judged under."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from pypsa_largeloads.report import basis, canvas, units
from pypsa_largeloads.report.blocks import Block, Finding, Picture, Section, Text
from pypsa_largeloads.report.colours import ACCENT
from pypsa_largeloads.report.privacy import without_folders
from pypsa_largeloads.report.view import View, sized
from pypsa_largeloads.results.verdict import short_scenarios

_TITLES = {"scenarios": "Scenarios", "judged": "Other scenarios"}
_MOST_SCENARIOS = 30
_MOST_COLUMNS = 9
_CAPTION = "Regret is what the plan costs beyond one that is made with foresight of the scenario."
_HEADINGS = {
    "probability": "Probability [%]",
    "total_cost_usd": "Total cost [discounted]",
    "regret_usd": "Regret [discounted]",
    "unserved_mwh": "Unserved on the modelled days [MWh]",
    "real_days_unserved_mwh": "Unserved on the hardest real days [MWh]",
}


def findings(view: View) -> Iterator[Finding]:
    """The range of costs, and the scenarios in which demand goes unserved."""
    if not any(map(view.has, _TITLES)):
        text = "The plan is made for one forecast of load, costs and lead times."
        yield Finding("Scenarios", "Not tested.", text, "untested")
    for name, title in _TITLES.items():
        if view.has(name):
            yield _finding(view, name, title)


def _finding(view: View, name: str, title: str) -> Finding:
    table = view.plan.tables[name].set_index("scenario")
    money = view.money
    count = units.counted(len(table), "scenario")
    count += "" if name == "scenarios" else " that it was not made for"
    costs = table["total_cost_usd"].dropna()
    failed = table.index.difference(costs.index)
    short = short_scenarios(view.plan, name).set_index("scenario")["unserved_mwh"].drop(failed)
    sentences = []
    if len(failed):
        sentences.append(f"No plan can follow its orders in {units.listed(failed, 3)}.")
    if len(short):
        most = units.amount(short.max(), "MWh")
        sentences.append(
            f"The worst is {short.idxmax()}, with {most} unserved over the modelled years."
        )
    if len(costs):
        ends = dict.fromkeys(map(money.amount, (costs.min(), costs.max())))
        span = " to ".join(ends).replace(f" {money.unit} to", " to")
        where = "Otherwise" if len(failed) else "Over the scenarios"
        sentences.append(f"{where}, the plan costs {span} ({money.discounted}).")
    if name == "scenarios":
        sentences += _hedging(view, "in expectation")
        sentences.append("The plan's other figures are expected values.")
    text = " ".join(sentences)
    if len(short) or len(failed):
        lead = (
            f"On the modelled days, the plan falls short in {len(short) + len(failed)} of {count}."
        )
        return Finding(title, lead, text, "fails", title)
    whole = basis.on_all_days(view)
    held = "each of " if len(table) > 1 else ""
    lead = f"On the modelled days, the plan holds in {held}{count}."
    return Finding(title, lead, text, "holds" if whole else "partly", title)


def _hedging(view: View, how: str) -> list[str]:
    """A plan that is averse to risk may cost more on average than one for a single forecast."""
    saved = view.summary.get("value_of_hedging_usd")
    if saved is None:
        return []
    verb = "saves" if saved >= 0 else "against the dearest scenarios adds"
    return [f"Hedging {verb} {view.money.amount(abs(saved))} {how}."]


def sections(view: View) -> Iterator[Section]:
    """Each scenario's cost, regret and orders, and the capital that may be stranded."""
    if view.has("scenarios"):
        yield Section(_TITLES["scenarios"], [*_hedged(view)])
    if view.has("judged"):
        intro = Text("The plan was judged under these scenarios, which it was not made for.")
        table = view.listing("judged", "Each scenario, over the modelled years", _HEADINGS)
        blocks = [intro, *_assumed(view, "judged"), _picture(view, "judged"), *table]
        yield Section(_TITLES["judged"], blocks)


def _assumed(view: View, name: str) -> Iterator[Block]:
    if "changes" in view.plan.tables[name]:
        headings = {"probability": _HEADINGS["probability"]}
        headings["large_load_peak_mw"] = "Large loads in the last year [MW]"
        headings["changes"] = "What differs from the study"
        table = view.plan.tables[name]
        changes = [without_folders(text, view.plan.checksums) for text in table["changes"]]
        headings = {"scenario": "Scenario", **headings}
        yield from view.table("What each scenario assumes", table.assign(changes=changes), headings)


def _picture(view: View, name: str) -> Picture:
    has_regret = view.plan.tables[name].get("regret_usd", pd.Series()).notna().any()
    return Picture(name, _CAPTION if has_regret else "The plan's cost in each scenario.")


def _hedged(view: View) -> Iterator[Block]:
    money = view.money
    known_in = view.summary.get("known_in")
    before = "the scenario is known" if known_in is None else known_in
    sentences = [f"Orders placed before {before} are the same in every scenario. Later ones adapt."]
    sentences += _hedging(view, f"({money.discounted}) against a plan for one forecast")
    for key, text in (
        ("value_of_information_usd", "Knowing the future today would save another {}."),
        ("risk_adjusted_cost_usd", "With its aversion to risk, the plan is valued at {}."),
    ):
        if (usd := view.summary.get(key)) is not None:
            sentences.append(text.format(f"{money.amount(usd)} ({money.discounted})"))
    sentences.append(
        "Outside this section, amounts are means by probability, and a highest value is that of "
        "any scenario. Each scenario has its own result in the folder “scenarios”."
    )
    yield Text(" ".join(sentences))
    yield from _assumed(view, "scenarios")
    yield _picture(view, "scenarios")
    yield from view.listing("scenarios", "Each scenario, over the modelled years", _HEADINGS)
    yield from _later_orders(view)
    headings = {
        "sector": "Sector",
        "stranded_usd": "Stranded capital [discounted]",
        "contract_usd": "Its contract [discounted]",
        "minimum_take_share": "Minimum take that covers it [%]",
    }
    yield from view.listing("stranded", "If a sector does not come", headings)


def _later_orders(view: View) -> Iterator[Block]:
    orders = sized(view.plan.orders)
    orders = orders[~orders["order_year"].isin(view.firm_orders["order_year"])]
    if not view.hedged or orders.empty:
        return
    chances = view.plan.tables["scenarios"].set_index("scenario")["probability"]
    names = chances.nlargest(_MOST_COLUMNS).index
    keys = ["carrier", "order_year", "unit"]
    sizes = orders.groupby([*keys, "scenario"])["size"].sum().unstack().reindex(columns=names)
    # A scenario may be called `unit`, so the columns go by number.
    sizes = sizes.fillna(0.0).round().set_axis([str(i) for i in range(len(names))], axis=1)
    headings = {"carrier": "Technology", "order_year": "Year", "unit": "Unit"}
    headings |= {str(i): str(name).replace(" [", " (") for i, name in enumerate(names)}
    which = "scenario" if len(names) == len(chances) else f"each of the {len(names)} likeliest"
    table = sizes.reset_index().sort_values("order_year", kind="stable")
    yield from view.table(f"Later orders, by {which}", table, headings, colours=view.colours)


def hedged_costs(view: View) -> Figure:
    """The hedged plan's cost in each of its scenarios."""
    return _costs(view, view.needs("scenarios", "Give the study `uncertainty`."))


def judged_costs(view: View) -> Figure:
    """The plan's cost in each scenario that it was judged under."""
    return _costs(view, view.needs("judged", "Run `largeloads judge` on its folder."))


def _costs(view: View, table: pd.DataFrame) -> Figure:
    known = table.dropna(subset="total_cost_usd")
    rows = known.nlargest(_MOST_SCENARIOS, "total_cost_usd")
    if not rows["total_cost_usd"].abs().max() > 0:
        return canvas.nothing("No scenario has a cost to show.")
    money = view.money
    total = rows["total_cost_usd"] / money.divisor
    regret = rows.get("regret_usd", 0 * total).astype(float).fillna(0.0).clip(lower=0)
    regret /= money.divisor
    rest = "cost with foresight" if regret.max() > 0 else "total cost"
    colours = {rest: ACCENT, "regret": "#e07b39"}
    parts = canvas.in_order(pd.DataFrame({rest: total - regret, "regret": regret}), colours)
    figure, (ax,) = canvas.canvas(height=max(1.8, 0.8 + 0.28 * len(rows)))
    canvas.bars(ax, parts, colours, along="x")
    for row, value in enumerate(total):
        canvas.note(ax, units.number(value, 2), value, row)
    ax.margins(x=0.12)
    chances = map(units.percent, rows["probability"])
    names = (f"{name} ({chance})" for name, chance in zip(rows["scenario"], chances, strict=True))
    canvas.name_axis(ax, names, "Scenario")
    canvas.value_axis(ax, f"Cost ({money.unit}, {money.discounted})", "x")
    if len(known) > len(rows):
        ax.set_title(f"The {len(rows)} dearest of {len(known):,} scenarios")
    canvas.legend(figure, canvas.swatches(parts, colours)[::-1])
    return figure
