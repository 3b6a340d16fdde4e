"""Whether a queue keeps the MW that are signed, and if not: whose, in which year, and why."""

from collections.abc import Iterator

from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Finding, Section
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.verdict import broken_promises

_TITLE = "Promises"
_MOST_NAMED = 3


def findings(view: View) -> Iterator[Finding]:
    """The broken promises, the largest first, each with the limit of its worst year."""
    if not view.has("queue_promises"):
        return
    broken = broken_promises(view.plan).sort_values("short_mw", ascending=False, kind="stable")
    if broken.empty:
        count = units.counted(view.plan.tables["queue_promises"]["project"].nunique(), "project")
        yield Finding(_TITLE, f"The signed MW of {count} are firm.", "", "holds", _TITLE)
        return
    worst = broken.drop_duplicates("project")
    sentences = [
        f"{units.short(row.project)} lacks up to {units.amount(row.short_mw, 'MW')} in "
        f"{units.years(broken['year'][broken['project'] == row.project])}. "
        f"The limit in {row.year} is {row.limit}."
        for row in worst.head(_MOST_NAMED).itertuples()
    ]
    sentences += ["The section has the rest."] * (len(worst) > _MOST_NAMED)
    lead = f"The signed MW of {units.counted(len(worst), 'project')} cannot all be kept."
    yield Finding(_TITLE, lead, " ".join(sentences), "fails", _TITLE)


def sections(view: View) -> Iterator[Section]:
    """Each promise by year, the broken ones first."""
    if view.has("queue_promises"):
        rows = view.plan.tables["queue_promises"]
        rows = rows.sort_values("short_mw", ascending=False, kind="stable")
        headings = {"project": "Project", "year": "Year", "signed_mw": "Signed (MW)"}
        headings |= {"firm_mw": "Firm (MW)", "short_mw": "Not kept (MW)", "limit": "Why"}
        yield Section(_TITLE, [*view.table("Signed MW by year", rows, headings)])
