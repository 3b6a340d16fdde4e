"""The sections of a page that compares plans."""

from collections.abc import Iterator, Mapping

import pandas as pd

from pypsa_largeloads.report import basis, blocks, privacy, units
from pypsa_largeloads.report.answer import cautions, verdict
from pypsa_largeloads.report.blocks import Block, Headline, Notice, Page, Picture, Section, Text
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.parts import changes as what_changed
from pypsa_largeloads.report.verdict import NOT_READY, failures
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.changes import compare, study_values
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan

# Plans that differ in these count their costs in different ways.
_ACCOUNTING = ("years.", "costs.discount", "costs.base_year", "costs.capital")


def comparison_page(subject: Comparison) -> Page:
    """The plans' costs first, and then how they differ."""
    plans = subject.plans
    sweep = subject.sweep
    changes = _differences(plans)
    sections = [Section("The answer", [*_answer(subject, changes)])]
    is_pair = len(plans) == 2 and sweep is None
    if is_pair:
        found = what_changed.changes(compare(*plans.values()), subject.money)
        before, after = plans
        sections.append(Section(what_changed.TITLE, [Text(f"From {before} to {after}."), *found]))
    if plans:
        ordered = subject.sums(expected_orders, "carrier", "mw")
        numbers = blocks.numbers("Capacity ordered (MW)", ordered, "Technology", subject.colours)
        sections += [
            Section("Costs", [Picture("costs", "Each bar is a plan's total cost.")]),
            Section("Orders", [Picture("orders", "All orders over the horizon."), numbers]),
            Section("Shortage", [Picture("unserved", "")]),
            Section("Emissions", [Picture("emissions", "")]),
        ]
    if len(changes) and not is_pair:
        rows = list(changes.itertuples())
        table = blocks.Table("", ["Study key", *plans], rows, [False] * (len(plans) + 1))
        sections.append(Section("How the studies differ", [table]))
    names = {plan.name for plan in plans.values()}
    title = names.pop() if len(names) == 1 else ""
    what = "Comparison of" if sweep is None else "Sweep of"
    count = (
        units.counted(len(plans), "plan") if sweep is None else units.counted(len(sweep), "case")
    )
    headlines = _headlines(subject)
    return Page(title or "Plans", f"{what} {count}", headlines, sections, footnote=_gaps(plans))


def _headlines(subject: Comparison) -> list[Headline]:
    costs = {name: plan.total_cost_usd for name, plan in subject.plans.items()}
    if len(costs) < 2:
        return []
    ranked = sorted(costs, key=costs.__getitem__)
    shown = {"Lowest cost": ranked[0], "Highest cost": ranked[-1]}
    passing = [name for name in ranked if not subject.plans[name].failed_tests]
    if passing and passing[0] != ranked[0]:
        shown = {"Lowest cost with no failed test": passing[0], **shown}
    money = subject.money
    return [
        Headline(
            f"{label}, {money.discounted}",
            money.amount(costs[name]),
            name if name in passing else f"{name}. {NOT_READY}.",
        )
        for label, name in shown.items()
    ]


def _tests(plan: Plan) -> str:
    return NOT_READY if plan.failed_tests else "None failed"


def _gaps(plans: Mapping[str, Plan]) -> str:
    gaps = [plan.gap for plan in plans.values()]
    known = [gap for gap in gaps if gap is not None]
    if not plans:
        return ""
    widest = units.percent(max(known) if known == gaps else None)
    return f"The solver's widest gap is {widest}. Costs that are closer than this may be the same."


def _answer(subject: Comparison, changes: pd.DataFrame) -> Iterator[Block]:
    plans = subject.plans
    sweep = subject.sweep
    if plans:
        first = next(iter(plans.values()))
        rows = pd.DataFrame(
            {
                "Case": name,
                "Tests": _tests(plan),
                "Solve": verdict(plan),
                "Made on": basis.modelled(View(plan)),
                "Total cost [discounted]": plan.total_cost_usd,
                "Against the first [discounted]": plan.total_cost_usd - first.total_cost_usd,
                "Unserved [MWh]": plan.electric("unserved")["mwh"].sum(),
                "CO2 [t]": plan.emissions["tonnes"].sum(skipna=False),
            }
            for name, plan in plans.items()
        )
        yield blocks.table("", rows, money=subject.money)
    if failing := {name: plan.failed_tests for name, plan in plans.items() if plan.failed_tests}:
        yield Notice(NOT_READY, [f"{name} fails {failures(own)}." for name, own in failing.items()])
    horizons = {tuple(plan.summary["unserved_mwh"]) for plan in plans.values()}
    if len(horizons) > 1 or any(key.startswith(_ACCOUNTING) for key in changes.index):
        yield Text(
            "These plans differ in their years, their discounting or how they charge capital, so "
            "their total costs do not measure the same thing."
        )
    if sweep is not None:
        failed = sweep[sweep["folder"] == ""]
        if (unseen := len(sweep) - len(failed) - len(plans)) > 0:
            yield Text(f"This page leaves out the last {unseen:,} plans. sweep.csv has them all.")
        if len(failed):
            headings = {"case": "Case", "status": "Status", "message": "Why"}
            inputs = {name for plan in plans.values() for name in plan.checksums}
            failed = failed.assign(
                status=failed["status"].str.replace("_", " "),
                message=[privacy.without_folders(text, inputs) for text in failed["message"]],
            )
            yield blocks.table("Cases without a plan", failed, headings)
    cases: dict[str, list[str]] = {}
    for name, plan in plans.items():
        for text in cautions(plan):
            cases.setdefault(text, []).append(name)
    if cases:
        items = [
            f"{'Every case' if len(names) == len(plans) else '; '.join(names)}: {text}"
            for text, names in cases.items()
        ]
        yield Notice(units.counted(len(items), "warning"), items)


def _differences(plans: Mapping[str, Plan]) -> pd.DataFrame:
    """The study keys (rows) in which the plans (columns) differ, if all come from studies."""
    values = {name: _study_values(plan) for name, plan in plans.items()}
    if len(values) < 2 or not all(values.values()):
        return pd.DataFrame()
    table = pd.DataFrame(values).fillna(units.DASH)
    return table[table.nunique(axis=1) > 1].map(lambda value: units.short(value, 60))


def _study_values(plan: Plan) -> dict[str, str]:
    values = study_values(plan)
    return {key: privacy.without_folders(value, plan.checksums) for key, value in values.items()}
