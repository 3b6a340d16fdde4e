"""`largeloads judge`, and what `run` prints of a hedged plan."""

import math
from typing import TYPE_CHECKING

from pypsa_largeloads.cli import options, results, terminal
from pypsa_largeloads.cli.terminal import figure, money, show, show_table

if TYPE_CHECKING:
    import pandas as pd

    from pypsa_largeloads.results.plan import Plan


def judge(
    result: options.Result,
    study: options.StudyName,
    data: options.Data = None,
    settings: options.Settings = None,
    gap: options.Gap = None,
    method: options.Method = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = None,
) -> None:
    """Follow a plan's first orders into the scenarios of a study."""
    loaded = options.open_study(study, data, settings)

    from pypsa_largeloads.analysis.judge import judge as follow

    with results.analysing(result, ["judged"]) as plan:
        table = follow(
            plan,
            loaded,
            on_step=terminal.say,
            gap=gap,
            method=method,
            workers=workers,
            scheduler=scheduler,
            time_limit=time_limit,
            progress=terminal.ProgressLine(),
        )
        results.add_tables(result, {"judged": table})
    _show_scenarios(table)
    cost, regret = table["probability"] @ table[["total_cost_usd", "regret_usd"]].to_numpy()
    part = f", of which {money(regret)} is regret" * math.isfinite(regret)
    show(f"Expected cost {money(cost)}{part}.")


def show_hedged(plan: "Plan") -> None:
    """The common orders, each scenario's cost, and what hedging is worth."""
    figures = plan.figures
    show()
    show("The figures above are means over the scenarios, by probability.")
    show()
    _show_common(plan.tables["common_orders"], figures["known_in"])
    show()
    _show_scenarios(plan.tables["scenarios"])
    show()
    for name in ("hedging", "information"):
        low, high = map(money, figures.get(f"value_of_{name}_range_usd") or (None, None))
        span = f" (given the gaps, from {low} to {high})" if low != high else ""
        show(f"Value of {name}: {money(figures[f'value_of_{name}_usd'])}{span}")
    for row in plan.tables["stranded"].itertuples() if "stranded" in plan.tables else ():
        share = row.minimum_take_share
        cover = f" A minimum take of {share:.1%} of its contract covers that."
        cover = (
            " That is more than its whole contract." if share > 1 else cover * math.isfinite(share)
        )
        show(f"If {row.sector} does not come, {money(row.stranded_usd)} is stranded.{cover}")


def _show_common(orders: "pd.DataFrame", known_in: int) -> None:
    from pypsa_largeloads.results.tables.placed_orders import is_placed

    orders = orders[~is_placed(orders)]
    if orders.empty:
        show(f"Nothing need be ordered before {known_in}.")
        return
    size = orders["mw"].fillna(orders["mwh"])
    names = orders["carrier"].where(orders["mw"].notna(), orders["carrier"] + ", MWh")
    wide = size.groupby([names, orders["order_year"]]).sum().unstack(fill_value=0.0)
    rows = [[f"  {name}", *map(figure, sizes)] for name, sizes in wide.iterrows()]
    show_table([["Order in every scenario, MW", *map(str, wide.columns)], *rows])


def _show_scenarios(table: "pd.DataFrame") -> None:
    rows = [["Scenario", "Probability", "Cost", "Regret", "Unserved MWh"]]
    for row in table.itertuples():
        usd = (money(row.total_cost_usd), money(row.regret_usd))
        rows.append([row.scenario, f"{row.probability:.1%}", *usd, figure(row.unserved_mwh)])
    show_table(rows)
