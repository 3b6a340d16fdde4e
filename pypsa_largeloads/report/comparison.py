"""Several plans side by side, and their figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from matplotlib.figure import Figure

from pypsa_largeloads.report import canvas, units
from pypsa_largeloads.report.investment import COST_COLOURS, named_costs
from pypsa_largeloads.report.view import colours_of, money_of
from pypsa_largeloads.results.expected import expected_orders
from pypsa_largeloads.results.plan import Plan


@dataclass(frozen=True)
class Comparison:
    """Plans by name and, if they come from a sweep, its table of all cases."""

    plans: Mapping[str, Plan]
    sweep: pd.DataFrame | None = None

    @cached_property
    def colours(self) -> dict[str, str]:
        """The colour of each carrier and sector of any of the plans."""
        return colours_of(list(self.plans.values()))

    @cached_property
    def money(self) -> units.Money:
        """The unit of every cost."""
        return money_of(list(self.plans.values()))

    def sums(self, rows: Callable[[Plan], pd.DataFrame], by: str, values: str) -> pd.DataFrame:
        """A row for each plan, with the sums of one of its tables."""
        sums = [rows(plan).groupby(by)[values].sum() for plan in self.plans.values()]
        return pd.concat(sums, axis=1, keys=list(self.plans)).T.astype(float).fillna(0.0)


def costs(plans: Comparison) -> Figure:
    """Each plan's total cost, by kind."""
    table = plans.sums(lambda plan: named_costs(plan.costs), "kind", "discounted_usd")
    return _by_plan(table, COST_COLOURS, "Cost", plans.money)


def orders(plans: Comparison) -> Figure:
    """All that each plan orders, by carrier."""
    table = plans.sums(expected_orders, "carrier", "mw")
    return _by_plan(table, plans.colours, "Capacity ordered", "MW")


def unserved(plans: Comparison) -> Figure:
    """Each plan's unserved energy, by sector."""
    table = plans.sums(lambda plan: plan.electric("unserved"), "sector", "mwh")
    return _by_plan(table, plans.colours, "Unserved energy in the modelled years", "MWh")


def emissions(plans: Comparison) -> Figure:
    """Each plan's CO2, by carrier."""
    if unknown := [name for name, p in plans.plans.items() if p.emissions["tonnes"].isna().any()]:
        return canvas.nothing(
            f"CO2 is unknown for {units.listed(unknown, 4)}: a fuel has no factor."
        )
    table = plans.sums(lambda plan: plan.emissions, "carrier", "tonnes")
    return _by_plan(table, plans.colours, "CO2 in the modelled years", "t")


def _by_plan(
    table: pd.DataFrame, colours: Mapping[str, str], what: str, unit: str | units.Money
) -> Figure:
    table = canvas.in_order(table, colours)
    if table.empty:
        return canvas.nothing(f"{what}: none in any plan.")
    figure, (ax,) = canvas.canvas(height=max(1.8, 0.8 + 0.32 * len(table)))
    ends = table.clip(lower=0).sum(axis=1)
    if isinstance(unit, units.Money):
        divisor = unit.divisor
        name = f"{unit.unit}, {unit.discounted}"
    else:
        divisor, name = units.scale(ends, unit)
    canvas.bars(ax, table / divisor, colours, along="x")
    for row, (end, total) in enumerate(zip(ends, table.sum(axis=1), strict=True)):
        canvas.note(ax, units.number(total / divisor, 2), end / divisor, row)
    ax.margins(x=0.12)
    canvas.name_axis(ax, table.index, "Case")
    canvas.value_axis(ax, f"{what} ({name})", "x")
    canvas.legend(figure, canvas.swatches(table, colours)[::-1])
    return figure
