"""Every figure, by name."""

import inspect
from collections.abc import Callable

from matplotlib.figure import Figure

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.report import analyses, basis, canvas, comparison, investment, operation
from pypsa_largeloads.report.comparison import Comparison
from pypsa_largeloads.report.dispatch import dispatch
from pypsa_largeloads.report.grid_map import grid_map
from pypsa_largeloads.report.parts import adequacy, connect, queue, scenarios
from pypsa_largeloads.report.subject import Results, open_subject
from pypsa_largeloads.report.view import View

OF_A_PLAN: dict[str, Callable[..., Figure]] = {
    "capacity": investment.capacity,
    "orders": investment.orders,
    "demand": operation.demand,
    "map": grid_map,
    "dispatch": dispatch,
    "energy": operation.energy,
    "emissions": operation.emissions,
    "costs": investment.costs,
    "prices": operation.prices,
    "congestion": operation.congestion,
    "stress": analyses.stress,
    "stress_days": analyses.stress_days,
    "reliability": analyses.reliability,
    "headroom": analyses.headroom,
    "who_pays": analyses.who_pays,
    "scenarios": scenarios.hedged_costs,
    "judged": scenarios.judged_costs,
    "queue": queue.service,
    "connect": connect.bus_map,
    "adequacy": adequacy.by_year,
    "adequacy_times": adequacy.by_time,
}
OF_SEVERAL: dict[str, Callable[..., Figure]] = {
    "costs": comparison.costs,
    "orders": comparison.orders,
    "unserved": comparison.unserved,
    "emissions": comparison.emissions,
}


def figure(
    results: Results, name: str, *, year: int | None = None, day: int | None = None
) -> Figure:
    """One of the report's figures, as a matplotlib Figure: `savefig` writes PNG or SVG.

    Parameters
    ----------
    results : Plan, str, pathlib.Path, list or dict
        A plan or its folder; or, to compare, a sweep's folder or a list or mapping of plans and
        folders.
    name : str
        The figure. docs/report.md lists the names.
    year : int, optional
        The year of a figure that shows one. By default it is the last.
    day : int, optional
        The one modelled day to which the dispatch is narrowed. It is an index, as in the `days`
        table: 0 is the day that the figure calls Day 1.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> ll.figure(plan, "capacity").savefig("capacity.svg")
    """
    return draw(open_subject(results), name, year=year, day=day)


def draw(subject: View | Comparison, name: str, **options: int | None) -> Figure:
    """The figure of this name."""
    one = isinstance(subject, View)
    known, what = (OF_A_PLAN, "a plan") if one else (OF_SEVERAL, "a comparison")
    if not isinstance(name, str) or name not in known:
        raise InputError(f"{name!r} is not a figure of {what}. Choose from {', '.join(known)}.")
    given = {key: value for key, value in options.items() if value is not None}
    if unused := given.keys() - inspect.signature(known[name]).parameters:
        raise InputError(f"The figure {name!r} of {what} takes no {min(unused)}. Leave it out.")
    if isinstance(subject, Comparison) and not subject.plans:
        raise InputError("No case of this sweep has a plan. Its sweep.csv says why.")
    with canvas.styled():
        chart = known[name](subject, **given)
        if chart.axes:
            canvas.footnote(chart, basis.of_figure(subject, name))
        return chart
