"""Which days a figure rests on, in words."""

import pandas as pd

from pypsa_largeloads.report import units
from pypsa_largeloads.report.blocks import Text
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.dispatch import has_mean_days
from pypsa_largeloads.report.view import View


def days_covered(view: View) -> int:
    """How many real days the plan's data has, or 0 if that is not recorded."""
    days = view.plan.tables.get("days", pd.DataFrame({"days_of_year": []}))
    count = sum(len(str(listed).split()) for listed in days["days_of_year"])
    if count != 1:
        return count
    # Snapshots that are kept as they are make one long day in the table.
    hours = view.plan.network.snapshot_weightings["stores"].loc[view.years[0]]
    return max(round(hours.sum() / 24), 1) if hours.max() <= 24 else 1


def whole_year(view: View) -> str:
    """`every day of the year`, unless the study's data covers less."""
    count = days_covered(view)
    if 0 < count < 365:
        return f"the {units.counted(count, 'day')} that the data covers"
    return "every day of the year"


def on_all_days(view: View) -> bool:
    """Whether the plan was made on all the time that its data covers, with nothing averaged."""
    days = view.plan.tables.get("days")
    if days is None or days.empty:
        return True
    return bool(days["days_of_year"].astype(str).str.fullmatch(r"\d+").all())


def modelled(view: View) -> str:
    """`5 representative days a year`, `all 365 days of each year`."""
    count = len(view.plan.tables.get("days", ()))
    if not count:
        snapshots = len(view.plan.network.snapshots) // len(view.years)
        return f"the network's {units.counted(snapshots, 'snapshot')} a year"
    if not on_all_days(view):
        return f"{units.counted(count, 'representative day')} a year"
    return whole_year(view) if count < 365 else f"all {count:,} days of each year"


def note(view: View) -> Text:
    """The line that opens a section of tables."""
    return Text(_of_the_plan(view), quiet=True)


def of_table(view: View, table: pd.DataFrame) -> str:
    """The days that a table's column `days` names, and whether its column `secure` is set."""
    kinds = set(table["days"].dropna().astype(str)) if "days" in table else set()
    own = modelled(view)
    # Any other word stands for the whole year.
    words = {own if kind.startswith("representative") else whole_year(view) for kind in kinds}
    text = own if on_all_days(view) else units.listed(sorted(words)) or own
    if "secure" in table:
        text += (
            f", {'with' if table['secure'].dropna().astype(bool).all() else 'without'} line outages"
        )
    return text


def sampled(view: View) -> str:
    """`1,000 sampled years of every day`."""
    samples = view.plan.tables["adequacy"].get("samples", pd.Series(dtype=float)).dropna()
    if samples.empty:
        return f"samples of {whole_year(view)}"
    least = "at least " if samples.nunique() > 1 else ""
    return f"{least}{samples.min():,.0f} samples of {whole_year(view)}"


def of_figure(subject: View | Comparison, name: str) -> str:
    """The line under a figure."""
    if isinstance(subject, Comparison):
        kinds = {modelled(View(plan)) for plan in subject.plans.values()}
        own = "each plan's own days, which differ"
        return f"Based on {kinds.pop() if len(kinds) == 1 else own}."
    view = subject
    if name in ("stress", "stress_days"):
        return f"Based on {whole_year(view)}."
    if name.startswith("adequacy"):
        return f"Based on {sampled(view)}, with plants failing at random."
    if name in ("headroom", "queue", "connect"):
        return f"Based on {of_table(view, view.plan.tables[name])}."
    if name == "reliability":
        return "Based on the days that each round modelled."
    if name in ("scenarios", "judged"):
        return f"Based on {modelled(view)}."
    if name == "demand" and view.has("stated_demand"):
        return f"Based on {whole_year(view)}, as the study states it.{_expected(view)}"
    if name in ("dispatch", "orders"):
        merged = name == "dispatch" and has_mean_days(view)
        means = " Each day here is the mean of about a month." if merged else ""
        which = " This is the likeliest scenario." if view.hedged else ""
        return f"Based on {modelled(view)}.{means}{which}"
    return _of_the_plan(view)


def _of_the_plan(view: View) -> str:
    return f"Based on {modelled(view)}.{_expected(view)}"


def _expected(view: View) -> str:
    return " Amounts are expected values over the scenarios." if view.hedged else ""
