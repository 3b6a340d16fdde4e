"""Reproduce the Texas case study of Lee et al., and set the paper's figures beside ours.

    python scripts/reproduce_paper.py --data DIR --out paper

Each case is solved into OUT/cases/CASE, unless it is there already. OUT/tables.md and the figures
are then made from all the cases that are finished.
"""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pypsa_largeloads as ll
from pypsa_largeloads.report.colours import palette

CARRIERS = ["nuclear", "gas", "coal", "solar", "wind", "hydro", "line", "battery"]
GAS = {3: "published", 4: "gas-4", 5: "gas-5", 6: "gas-6"}
# One setting of the published run at a time, as the default study has it.
SETTINGS = {
    "discounting": {"costs.discounting": "all"},
    "storage-daily": {"days.storage": "daily"},
    "storage-carry": {"days.storage": "carry"},
    "parallel-circuits": {"grid.parallel_circuits": "parallel"},
    "bounded": {"costs.bounded": True},
    "tsam-days": {"days.source": "tsam"},
}
NO_LEAD_TIMES = {f"lead_times.{carrier}": 0 for carrier in CARRIERS}
# The paper keeps angles within ±pi. That is slack in its main case, and binds with distant wind.
ANGLES = {"grid.max_angle_spread_rad": 2 * np.pi}
# Each case's changes to the study `tx123bt-published`.
CASES = {
    "published": {},
    "no-lead-times": {**NO_LEAD_TIMES, **ANGLES},
    "no-lead-times-any-angle": NO_LEAD_TIMES,
    **{name: {"lead_times.gas": years, **ANGLES} for years, name in GAS.items() if years != 3},
    **SETTINGS,
}

# All that follows PAPER_ is as the paper prints it.
PAPER_YEARS = range(2025, 2032)
PAPER_ENERGY_TWH = {
    "base": [485.90, 538.94, 595.63, 685.31, 747.59, 808.97, 846.99],
    "data_centres": [0.00, 19.18, 52.51, 109.61, 141.87, 174.83, 190.75],
    "refining": [0.00, 8.56, 17.13, 25.69, 34.26, 42.82, 51.39],
    "total": [485.90, 566.69, 665.27, 820.62, 923.72, 1026.62, 1089.13],
}
PAPER_PEAK_GW = {
    "base": [85.76, 92.22, 97.63, 107.64, 110.86, 116.77, 120.33],
    "data_centres": [0.00, 2.43, 6.66, 13.90, 18.00, 22.18, 24.20],
    "refining": [0.00, 0.98, 1.96, 2.93, 3.91, 4.89, 5.87],
    "total": [85.76, 95.63, 106.25, 124.48, 132.76, 143.83, 150.39],
}
PAPER_CAPACITY_GW = {
    "nuclear": [5.14] * 7,
    "gas": [56.01, 56.01, 56.01, 78.19, 91.26, 111.35, 111.71],
    "coal": [14.76] * 7,
    "solar": [8.26, 28.88, 43.89, 43.89, 43.89, 43.89, 43.89],
    "wind": [24.48] * 7,
    "hydro": [0.50] * 7,
    "line": [319.00, 319.00, 319.00, 320.64, 320.92, 322.06, 322.14],
    "battery": [0.00, 19.02, 19.15, 19.15, 19.15, 19.15, 19.15],
}
PAPER_NO_LEAD_TIMES_GW = {"gas": 59.5, "wind": 21.66, "solar": 4.73, "line": 42.17}
PAPER_COST_BILLION, PAPER_UNSERVED_2025_TWH = 319.23, 1.66
PAPER_CAPITAL_BILLION = {"solar": 52.24, "battery": 32.77}
PAPER_CAPACITY_FACTOR_PERCENT = {"solar": 25.76, "wind": 30.32, "hydro": 41.0}

Plans = Mapping[str, ll.Plan]


def finished(cases: Path) -> dict[str, ll.Plan]:
    """The cases that have a plan within its gap."""
    found = (name for name in CASES if (cases / name / "summary.json").exists())
    plans = {name: ll.open_plan(cases / name) for name in found}
    return {name: plan for name, plan in plans.items() if plan.status == "optimal"}


def by_year(table: pd.DataFrame, rows: str, values: str) -> pd.DataFrame:
    return table.pivot(index=rows, columns="year", values=values)


def new_gw(plan: ll.Plan) -> pd.Series:
    return plan.orders.groupby("carrier")["mw"].sum().reindex(CARRIERS, fill_value=0.0) / 1e3


def free_twh(plan: ll.Plan) -> float:
    """The most that storage delivers in a year without having stored it."""
    return plan.tables["free_energy"]["mwh"].max() / 1e6 if "free_energy" in plan.tables else 0.0


def markdown(title: str, table: pd.DataFrame, note: str = "") -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{round(value, 2) + 0.0:,.2f}"

    labels, table = table.index.nlevels, table.reset_index()
    rule = ["---"] * labels + ["--:"] * (table.shape[1] - labels)
    rows = [table.columns, rule, *table.itertuples(index=False)]
    lines = "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)
    return "\n\n".join(filter(None, [f"## {title}", lines, note]))


def beside(title: str, paper: Mapping[str, Sequence[float]], ours: pd.DataFrame) -> str:
    """A table by year, with a row of the paper's and a row of ours for each name."""
    printed = pd.DataFrame(paper, index=PAPER_YEARS).T
    ours = ours.reindex_like(printed)
    both = pd.concat({"paper": printed, "ours": ours}, names=["From", ""]).swaplevel()
    apart = (ours - printed).abs().stack()
    note = "The largest difference is {:.3f}, for {} in {}.".format(apart.max(), *apart.idxmax())
    return markdown(title, both.loc[list(paper)], note)


def headline_table(plan: ll.Plan) -> pd.DataFrame:
    capital = plan.orders.groupby("carrier")["capital_usd"].sum() / 1e9
    factors = plan.energy.groupby("carrier")["capacity_factor"].last() * 100
    unserved = plan.summary["unserved_mwh"]["2025"] / 1e6
    rows = {
        "Total cost (billion USD)": (PAPER_COST_BILLION, plan.total_cost_usd / 1e9),
        "Proven lower bound (billion USD)": (np.nan, (plan.lower_bound_usd or np.nan) / 1e9),
        "Unserved in 2025 (TWh)": (PAPER_UNSERVED_2025_TWH, unserved),
        "Free energy from storage, highest year (TWh)": (np.nan, free_twh(plan)),
    }
    for name, usd in PAPER_CAPITAL_BILLION.items():
        rows[f"Capital cost of {name} (billion USD)"] = (usd, capital.get(name, 0.0))
    for name, share in PAPER_CAPACITY_FACTOR_PERCENT.items():
        rows[f"Capacity factor of {name} in the last year (%)"] = (share, factors[name])
    return pd.DataFrame(rows, index=["Paper", "Ours"]).T.rename_axis("")


def case_table(plans: Plans, cases: Mapping[str, str], label: str) -> pd.DataFrame:
    """A row for each finished case, under its label."""
    rows = {}
    for shown, name in cases.items():
        if (plan := plans.get(name)) is not None:
            base = plans["published"].total_cost_usd if "published" in plans else np.nan
            rows[shown] = {
                "Cost (billion USD)": plan.total_cost_usd / 1e9,
                "Change (%)": 100 * (plan.total_cost_usd / base - 1),
                "Gap": f"{plan.gap:.4%}",
                **new_gw(plan).add_prefix("New ").add_suffix(" (GW)"),
                "Angle spread (rad)": plan.angle_spread_rad,
                "Unserved (TWh)": plan.unserved["mwh"].sum() / 1e6,
                "Free energy, highest year (TWh)": free_twh(plan),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(label)


def tables(plans: Plans) -> Iterator[str]:
    yield "# The paper's figures beside ours"
    if missing := [name for name in CASES if name not in plans]:
        yield f"Cases that are not solved yet: {', '.join(missing)}."
    # No case changes the demand.
    demand = next(iter(plans.values())).tables["stated_demand"]
    yield "Our demand is that of the study, which reads it from the authors' scenario file."
    yield beside("Demand (TWh)", PAPER_ENERGY_TWH, by_year(demand, "source", "energy_mwh") / 1e6)
    yield beside("Peak load (GW)", PAPER_PEAK_GW, by_year(demand, "source", "peak_mw") / 1e3)
    if plan := plans.get("published"):
        ours = by_year(plan.capacity, "carrier", "mw") / 1e3
        yield beside("Capacity in service (GW)", PAPER_CAPACITY_GW, ours)
        yield markdown("Cost, shortage and use", headline_table(plan))
    if plan := plans.get("no-lead-times"):
        table = pd.DataFrame({"Paper": pd.Series(PAPER_NO_LEAD_TIMES_GW), "Ours": new_gw(plan)})
        if other := plans.get("no-lead-times-any-angle"):
            table["Ours, with no bound on angles"] = new_gw(other)
        note = (
            "The paper prints no figure for the blanks. Our plan costs "
            f"{plan.total_cost_usd / 1e9:,.2f} billion USD, with a gap of {plan.gap:.4%}."
        )
        table = table.loc[CARRIERS].rename_axis("")
        yield markdown("New capacity with no lead times (GW)", table, note)
    if any(name in plans for name in GAS.values() if name != "published"):
        table = case_table(plans, {str(years): name for years, name in GAS.items()}, "Years")
        yield markdown("Lead time of gas", table, "The paper gives these as a figure only.")
    if plans.keys() & SETTINGS.keys():
        labels = {
            f"`{key}: {str(value).lower()}`": name
            for name, keys in SETTINGS.items()
            for key, value in keys.items()
        }
        table = case_table(plans, {"as published": "published", **labels}, "Setting")
        yield markdown("One setting at a time", table, "Each row changes only its own setting.")


def lead_time_figure(cases: Mapping[str, ll.Plan], colours: Mapping[str, str]) -> Figure:
    """Each year's orders and line capacity: solid for the first case, hatched for the second."""
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for (name, plan), shift, hatch in zip(cases.items(), (-0.2, 0.2), ("", "///"), strict=True):
        style = {"width": 0.38, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        lines = by_year(plan.capacity, "carrier", "mw").loc["line"] / 1e3
        years = lines.index.to_numpy()
        ordered = plan.orders.groupby(["order_year", "carrier"])["mw"].sum().unstack() / 1e3
        ordered = ordered.reindex(index=years, columns=list(colours)).drop(columns="line").fillna(0)
        for carrier, top in ordered.cumsum(axis=1).items():
            gw, label = ordered[carrier], None if hatch else carrier
            left.bar(years + shift, gw, bottom=top - gw, fc=colours[carrier], label=label, **style)
        right.bar(years + shift, lines, fc=colours["line"], label=f"line, {name}", **style)
    left.set(xlabel="Year of the order", ylabel="Plants and storage ordered (GW)", xticks=years)
    right.set(xlabel="Year", ylabel="Lines in service (GW)", xticks=years)
    left.set_ylim(0, 1.05 * left.dataLim.y1 or 1)
    left.set_title("Solid: with lead times. Hatched: without.", loc="left", size=10)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def gas_figure(plans: Mapping[int, ll.Plan], colours: Mapping[str, str]) -> Figure:
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    ax = figure.subplots()
    for carrier, gw in pd.DataFrame({y: new_gw(plan) for y, plan in plans.items()}).iterrows():
        ax.plot(gw, marker="o", color=colours[carrier], label=carrier)
    ax.set(xlabel="Lead time of gas (years)", ylabel="New capacity (GW)", xticks=list(plans))
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def figures(plans: Plans) -> Iterator[tuple[str, Figure]]:
    colours = palette(CARRIERS, {})
    if plan := plans.get("published"):
        yield "grid", ll.figure(plan, "map", year=2025)
        yield "demand", ll.figure(plan, "demand")
        yield "capacity", ll.figure(plan, "capacity")
        yield "capacity-factor", ll.figure(plan, "energy")
        if "no-lead-times" in plans:
            cases = {"with lead times": plan, "without": plans["no-lead-times"]}
            yield "lead-times", lead_time_figure(cases, colours)
    if len(gas := {years: plans[name] for years, name in GAS.items() if name in plans}) > 1:
        yield "gas-lead-time", gas_figure(gas, colours)


def write(plans: Plans, out: Path) -> None:
    (out / "tables.md").write_text("\n\n".join(tables(plans)) + "\n", encoding="utf-8")
    print(out / "tables.md")
    for name, figure in figures(plans):
        figure.savefig(out / f"{name}.png", dpi=150)
        print(out / f"{name}.png")


def say(text: object, *_: object) -> None:
    print(text, file=sys.stderr, flush=True)


def show_progress(now: ll.Progress) -> None:
    if now.round % 10 == 0:
        say(f"  {now.seconds:5.0f} s, round {now.round}, gap {now.gap:.4%}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 if the cases that were asked for are all solved, 1 if not, and 2 for bad input."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="the Texas data; default: the fetched copy")
    add("--out", type=Path, metavar="DIR", required=True)
    add("--only", nargs="+", choices=CASES, default=CASES, metavar="CASE", help=", ".join(CASES))
    add("--no-solve", action="store_true", help="only write the tables and figures")
    add("--gap", type=float, default=1e-4)
    add("--workers", type=int, metavar="N")
    options = parser.parse_args(arguments)
    out, solved = options.out.expanduser(), True
    try:
        if not options.no_solve:
            table = ll.sweep(
                ll.load_study("tx123bt-published", data=options.data),
                out / "cases",
                cases={name: keys for name, keys in CASES.items() if name in options.only},
                gap=options.gap,
                workers=options.workers,
                progress=show_progress,
                on_case=lambda name, news: say(f"{name}: {news}"),
            )
            solved = bool((table["status"] == "optimal").all())
        if not (plans := finished(out / "cases")):
            raise ll.InputError(f"{out / 'cases'}: has no finished case to report on.")
        write(plans, out)
    except ll.LargeLoadsError as error:
        say(f"Error: {error}")
        return 2
    return 0 if solved else 1


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    warnings.simplefilter("once", ll.LargeLoadsWarning)
    warnings.showwarning = say
    sys.exit(main())
