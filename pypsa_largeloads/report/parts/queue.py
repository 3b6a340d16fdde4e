"""The connection queue: how many MW each project gets, from when, and what holds it back."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from pypsa_largeloads.report import basis, canvas, units
from pypsa_largeloads.report.blocks import Block, Finding, Picture, Section, Text
from pypsa_largeloads.report.colours import ACCENT, FAINT
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import SMALLEST_MWH

_TITLE = "The queue"
_MOST_PROJECTS = 600
_MOST_UNFOLDED = 60
_MW = ["requested_mw", "firm_mw", "flexible_mw"]
_COLOURS = {"firm": ACCENT, "flexible": "#6fa8cf", "not served": FAINT}
# The columns of `queue_projects` that sum to its `added_cost_usd`.
COST_PARTS = {
    "orders_usd": "Payments for new orders",
    "other_capital_usd": "Orders avoided, and other capital",
    "fixed_om_usd": "Fixed upkeep",
    "operation_usd": "Fuel and other running costs",
}


def _by_year(view: View) -> pd.DataFrame:
    table = view.needs("queue", "Make it with `largeloads queue`.")
    mw = table.reindex(columns=_MW).where(_is_request(table), axis=0)
    return mw.groupby(table["year"]).sum()


def _is_request(table: pd.DataFrame) -> pd.Series:
    """Whether each row's project asks for power, which one that was withdrawn does not."""
    return ~table["project"].isin(_left_out(table).index)


def _beyond_horizon(view: View) -> pd.Series:
    """The projects that reach their full size only after the last year."""
    table = view.plan.tables["queue"]
    studied = table[_is_request(table)].groupby("project")["requested_mw"].max()
    projects = view.plan.tables.get("queue_projects", pd.DataFrame())
    projects = projects.reindex(columns=["project", "requested_mw"])
    return projects["project"][projects["requested_mw"] > projects["project"].map(studied) + 0.01]


def _waiting(table: pd.DataFrame) -> pd.DataFrame:
    """The rows in which a project has less than it asks for: firm power, unless it is cut first."""
    given = table["firm_mw"] + table.get("flexible_mw", 0.0) * table.get("cut_first", False)
    lacking = (table["requested_mw"] - given).where(_is_request(table))
    return table.assign(lacking_mw=lacking)[
        lacking > (1e-3 * table["requested_mw"]).clip(lower=0.01)
    ]


def findings(view: View) -> Iterator[Finding]:
    """How much of the queue is firm, and from when."""
    if not view.has("queue"):
        return
    table = view.plan.tables["queue"]
    sums = _by_year(view)
    last = sums.index[-1]
    requested, firm, flexible = (units.amount(mw, "MW") for mw in sums.loc[last])
    beyond = _beyond_horizon(view)
    judged = table[_is_request(table) & ~table["project"].isin(beyond)]
    count = judged.loc[judged["requested_mw"] > 0, "project"].nunique()
    waiting = _waiting(judged)
    lead = f"By {last}, {firm} of the {requested} requested is firm."
    if firm == requested and sums.at[last, "requested_mw"] > 0:
        lead = f"By {last}, all {requested} requested is firm."
    sentences = [f"Another {flexible} is flexible."] if sums.at[last, "flexible_mw"] >= 0.05 else []
    if "cut_first" in table:
        first = units.counted(table["project"][table["cut_first"]].nunique(), "project")
        sentences.append(f"Flexible power is all that is asked by {first}, to be cut first.")
    if waiting.empty and count:
        sentences.append(f"The plan serves {units.counted(count, 'project')} in full and on time.")
    elif count:
        never = waiting.loc[waiting["year"] == last, "project"].nunique()
        late = waiting["project"].nunique() - never
        sentences.append(
            f"Of {units.counted(count, 'project')}, the plan serves {count - late - never:,} in "
            f"full on time, {late:,} late, and {never:,} not in full by {last}."
        )
        kinds = waiting.get("limit_kind", pd.Series(dtype=str)).replace("", None).dropna()
        if len(kinds):
            kind = waiting["lacking_mw"].groupby(kinds).sum().idxmax()
            sentences.append(f"The limit that holds back the most is “{units.spoken(kind)}”.")
    if last - sums.index[0] >= len(sums):
        sentences.append("The years between the periods were not studied.")
    if len(beyond):
        names = units.listed(map(units.short, beyond), 2)
        sentences.append(f"The full size of {names} comes after {last}, and was not studied.")
    if len(left_out := _left_out(table)):
        verb = "is" if len(left_out) == 1 else "are"
        sentences.append(f"{units.listed(map(units.short, left_out.index), 2)} {verb} left out.")
    sentences.append(f"This rests on {basis.of_table(view, table)}.")
    if (added := _added_shortage(view)) >= SMALLEST_MWH:
        most = units.amount(added, "MWh")
        sentences.append(
            f"On the hardest real days, the queue adds up to {most} of shortage a year."
        )
    sure = basis.on_all_days(view) and waiting.empty and left_out.empty and beyond.empty
    yield Finding(_TITLE, lead, " ".join(sentences), "holds" if sure else "partly", _TITLE)


def _left_out(table: pd.DataFrame) -> pd.Series:
    """Why each project that could not be taken as a request gets nothing."""
    table = table.reindex(columns=["project", "requested_mw", "limit", "limit_kind"])
    rows = table[table["requested_mw"].isna() | table["limit_kind"].isin(["left out"])]
    return rows.drop_duplicates("project").set_index("project")["limit"]


def _added_shortage(view: View) -> float:
    years = view.plan.tables.get("queue_years", pd.DataFrame())
    mwh = years.reindex(columns=["real_days_unserved_mwh", "real_days_unserved_mwh_before"])
    return (mwh["real_days_unserved_mwh"] - mwh["real_days_unserved_mwh_before"]).max()


def sections(view: View) -> Iterator[Section]:
    """The queue by year and by project, and the orders that it needs."""
    if view.has("queue"):
        yield Section(_TITLE, [*_blocks(view)])


def _blocks(view: View) -> Iterator[Block]:
    yield Picture(
        "queue",
        "Firm power is served in every modelled hour. Flexible may be curtailed, and is cut first.",
    )
    headings = {
        "year": "Year",
        "requested_mw": "Requested (MW)",
        "firm_mw": "Firm (MW)",
        "flexible_mw": "Flexible (MW)",
        "lole_days": "Days short (LOLE)",
        "lole_days_before": "Days short without the queue",
        "real_days_unserved_mwh": "Unserved on the hardest real days (MWh)",
        "real_days_unserved_mwh_before": "The same without the queue (MWh)",
    }
    yield from view.listing("queue_years", "The queue by year", headings)
    projects = _projects(view)
    last = view.plan.tables["queue"]["year"].max()
    headings = {
        "project": "Project",
        "region": "Region",
        "requested_mw": "Requested (MW)",
        "firm_mw": f"Firm in {last} (MW)",
        "firm_from_year": "All that it asks is firm from [year]",
        "served_from_year": "With flexible MW, from [year]",
        "years_sooner": "Years sooner with its own supply",
        "added_cost_usd": "Its share of the added cost [discounted]",
        "capital_usd": "Overnight price of its orders [USD]",
        "limit": "Last held back by",
    }
    many = len(projects) > _MOST_UNFOLDED
    title = "Each project, largest first"
    yield from view.table(title, projects, headings, most=_MOST_UNFOLDED)
    if many:
        yield from view.table("All projects", projects, headings, most=_MOST_PROJECTS, folded=True)
    if "firm_from_year" in projects and projects["firm_from_year"].isna().any():
        yield Text(f"A project without a year is not firm in full by {last}.", quiet=True)
    headings = {"project": "Project", "carrier": "Technology", "name": "Site"}
    headings |= {
        "order_year": "Ordered",
        "service_year": "In service",
        "mw": "The whole order (MW)",
    }
    headings |= {"share": "Its share [%]", "capital_usd": "Of the overnight price [USD]"}
    headings["discounted_usd"] = "Paid in the study's years [discounted]"
    title = "The orders that unlock each project"
    yield from view.listing("queue_orders", title, headings, largest="mw")
    yield from _costs(view)
    headings = {"project": "Project", "year": "Year", "flexible_mw": "Flexible (MW)"}
    headings |= {"hours": "Hours", "events": "Events", "longest_hours": "Longest event (hours)"}
    headings["energy_share"] = "Energy lost [%]"
    title = "The cuts of flexible MW in a year, with plants failing at random"
    yield from view.listing("queue_curtailment", title, headings, folded=True)
    headings = {"project": "Project", "year": "Start in [year]", "years_sooner": "Years sooner"}
    headings |= {"cap_mw": "With a cap of (MW)", "own_supply_mw": "Or own supply of (MW)"}
    headings["own_supply_with_curtailment_mw"] = "Own supply with curtailment (MW)"
    yield from view.listing(
        "queue_sooner", "What would bring a date forward", headings, folded=True
    )


def _costs(view: View) -> Iterator[Block]:
    """The added cost in its parts, and why the orders' prices are no such part."""
    projects = view.plan.tables.get("queue_projects", pd.DataFrame())
    if "added_cost_usd" not in projects:
        return
    parts = COST_PARTS | {"added_cost_usd": "In all"}
    sums = pd.DataFrame({"part": parts, "usd": projects[list(parts)].sum()}).loc[list(parts)]
    headings = {"part": "Part", "usd": "Added cost [discounted]"}
    yield from view.table("What the queue adds to the total cost", sums, headings)
    yield Text(
        "The projects' shares sum to this. An overnight price is that of an asset's whole life, of "
        "which the added cost has only what the study's years pay.",
        quiet=True,
    )


def _projects(view: View) -> pd.DataFrame:
    table = view.plan.tables["queue"].sort_values("year", kind="stable")
    keys = [key for key in ("project", "sector") if key in table]
    projects = table.groupby(keys)[["requested_mw", "firm_mw"]].last()
    if "limit" in table:
        held = table.index.isin(_waiting(table).index) | table["project"].isin(
            _left_out(table).index
        )
        projects["limit"] = table[held].groupby(keys)["limit"].last()
    if view.has("queue_projects"):
        more = view.plan.tables["queue_projects"]
        if "requested_mw" in more:
            projects = projects.drop(columns="requested_mw")
        projects = projects.reset_index().merge(more, "left", [k for k in keys if k in more])
    projects = projects.reset_index()
    if "years_sooner" in projects and not projects["years_sooner"].max() > 0:
        projects = projects.drop(columns="years_sooner")
    if "served_from_year" in projects and not table["flexible_mw"].any():
        projects = projects.drop(columns="served_from_year")
    return projects.sort_values("requested_mw", ascending=False, kind="stable")


def service(view: View) -> Figure:
    """Each year's requests: firm, flexible and not served."""
    sums = _by_year(view)
    rest = (sums["requested_mw"] - sums["firm_mw"] - sums["flexible_mw"]).clip(lower=0)
    mw = pd.DataFrame(
        {"firm": sums["firm_mw"], "flexible": sums["flexible_mw"], "not served": rest}
    )
    if canvas.in_order(mw, _COLOURS).empty:
        return canvas.nothing("No project asks for power in the modelled years.")
    figure, (ax,) = canvas.canvas(height=3.0)
    drawn = canvas.yearly_bars(ax, mw, _COLOURS, "Requested power", "MW")
    canvas.legend(figure, canvas.swatches(drawn, _COLOURS))
    return figure
