"""When each sector of large load is served."""

from collections.abc import Iterator

import pandas as pd

from pypsa_largeloads.report import basis, units
from pypsa_largeloads.report.blocks import Finding, Section, Tone
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import SMALLEST_MWH, allowed_share

_TITLE = "Large loads"
_MOST_SECTORS = 4


def _service(view: View) -> pd.DataFrame:
    """By sector and year with demand: mwh, peak_mw, unserved_mwh, waiting_mw and curtailed_mwh."""
    tables = view.plan.tables
    keys = ["sector", "year"]
    demand = view.plan.demand[view.plan.demand["sector"].isin(view.plan.large_load["sector"])]
    if view.has("queue"):
        # The queue tells these by project, against their requests.
        demand = demand[~demand["sector"].isin(tables["queue"].get("sector", ()))]
    table = demand.set_index(keys)[["mwh", "peak_mw"]].sort_index()
    table["unserved_mwh"] = view.plan.unserved.groupby(keys)["mwh"].sum()
    for column, name, chosen, values in (
        ("waiting_mw", "connections", "decision == 'deferred'", "mw"),
        ("curtailed_mwh", "flexibility", "measure == 'curtailment'", "mwh"),
    ):
        # Load that waits in any scenario counts, at its highest.
        plans = view.scenario_views.values() if name == "connections" else [view]
        sums = [
            own.plan.tables[name].query(chosen).groupby(keys)[values].sum()
            for own in plans
            if own.has(name)
        ]
        table[column] = pd.concat(sums).groupby(keys).max() if sums else 0.0
    return table[table["mwh"] >= SMALLEST_MWH].fillna(0.0).reset_index()


def findings(view: View) -> Iterator[Finding]:
    """A sentence for each sector, the largest first."""
    sectors = [rows for _, rows in _service(view).groupby("sector")]
    if not sectors:
        return
    sectors.sort(key=lambda rows: -rows["mwh"].sum())
    late = sum(bool(_lacking(view, rows).any()) for rows in sectors)
    sentences = [_sentence(view, rows) for rows in sectors[:_MOST_SECTORS]]
    if more := len(sectors[_MOST_SECTORS:]):
        sentences.append(f"The section has {units.counted(more, 'more sector')}.")
    lead = "All are served on time" if not late else "Not all are served in full and on time"
    lead += ", on the modelled days."
    # This is no test: a load may wait by agreement, and a shortage is judged on all demand.
    tone: Tone = "partly" if late else "holds" if basis.on_all_days(view) else "plain"
    yield Finding(_TITLE, lead, " ".join(sentences), tone, _TITLE)


def _short(view: View, rows: pd.DataFrame) -> pd.Series:
    return rows["unserved_mwh"] > (allowed_share(view.plan) * rows["mwh"]).clip(lower=SMALLEST_MWH)


def _lacking(view: View, rows: pd.DataFrame) -> pd.Series:
    return _short(view, rows) | (rows["waiting_mw"] >= 0.05)


def _sentence(view: View, rows: pd.DataFrame) -> str:
    name = units.spoken(rows["sector"].iloc[0])
    name = name[0].upper() + name[1:]
    first = rows["year"].min()
    lacking = rows.loc[_lacking(view, rows), "year"]
    agreed = (
        ", apart from agreed curtailment" if rows["curtailed_mwh"].max() >= SMALLEST_MWH else ""
    )
    if lacking.empty:
        return f"{name}: served from {first}{agreed}."
    faults = []
    if len(short := rows[_short(view, rows)]):
        faults.append(f"short in {units.years(short['year'])}")
    if len(waits := rows[rows["waiting_mw"] >= 0.05]):
        most = units.amount(waits["waiting_mw"].max(), "MW")
        faults.append(f"up to {most} waits in {units.years(waits['year'])}")
    after = rows.loc[rows["year"] > lacking.max(), "year"]
    end = f"served in full from {after.min()}{agreed}" if len(after) else "not in full by the end"
    return f"{name}: due from {first}, {', '.join(faults)}, and {end}."


def sections(view: View) -> Iterator[Section]:
    """Each sector's demand by year, and what it goes without."""
    table = _service(view)
    headings = {
        "sector": "Sector",
        "year": "Year",
        "peak_mw": "Highest load [MW]",
        "mwh": "Demand [MWh]",
    }
    headings["unserved_mwh"] = "Unserved [MWh]"
    optional = {"waiting_mw": "Waiting [MW]", "curtailed_mwh": "Curtailed as agreed [MWh]"}
    headings |= {key: name for key, name in optional.items() if table[key].max() >= SMALLEST_MWH}
    if len(table):
        rows = view.table("", table, headings, colours=view.colours)
        yield Section(_TITLE, [basis.note(view), *rows])
