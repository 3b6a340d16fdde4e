"""Offer new lines, each built whole or not at all.

A corridor is a Line of size zero and a technology of its own, whose one unit is the whole line.
`orders.py` then gives it its lead time and cost, and `grid/candidates.py` its voltage law.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.network.power_flow import apply_line_types

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets, electricity, lifetimes, settings
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.investment import sites, units

_NEEDED = ("bus0", "bus1", "mw", "x", "capital_usd", "lead_time_years")


def allow_corridor(
    n: pypsa.Network,
    name: str,
    *,
    capital_usd: ByYear,
    lead_time_years: int,
    bus0: str | None = None,
    bus1: str | None = None,
    beside: str | None = None,
    mw: float | None = None,
    x: float | None = None,
    r: float | None = None,
    lifetime_years: int | None = None,
) -> None:
    """Let the plan build a new line, whole or not at all. Once it serves, it changes the flows.

    It pays the fixed O&M that `set_costs` has given the technology "line" by then.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which gains a Line of size zero.
    name : str
        The new line's name.
    capital_usd : float or dict of int to float
        The overnight cost of the whole line in USD, by year of order.
    lead_time_years : int
        Whole years from the order to service.
    bus0 : str, optional
        The bus at one end.
    bus1 : str, optional
        The bus at the other end.
    beside : str, optional
        An existing line, in place of the buses. One of its circuits is the default for the rest.
    mw : float, optional
        The rating in MW.
    x : float, optional
        The reactance in ohms.
    r : float, optional
        The resistance in ohms, which losses need.
    lifetime_years : int, optional
        The years that it serves. By default they are those of the technology "line".

    Examples
    --------
    >>> ll.allow_corridor(n, "north 2", beside="north", capital_usd=2e8, lead_time_years=6)
    """
    terms: dict[str, Any] = {"bus0": bus0, "bus1": bus1, "beside": beside, "mw": mw, "x": x, "r": r}
    terms |= {"capital_usd": capital_usd, "lead_time_years": lead_time_years}
    line = describe(n, name, terms, f"The corridor {name!r}")
    price = settings.pack_by_year(capital_usd, f"capital_usd of {name!r}")
    settings.whole(lead_time_years, f"lead_time_years of {name!r}")
    costs = {k: v for k, v in settings.read(n, "costs").get("line", {}).items() if k != "capital"}
    if lifetime_years is not None:
        costs["lifetime"] = settings.whole(lifetime_years, f"lifetime_years of {name!r}", 1)
    mw = line.pop("mw")
    if (like := line.pop("beside")) is not None:
        line["s_max_pu"] = n.c.lines.dynamic["s_max_pu"].get(like, n.lines.at[like, "s_max_pu"])
    n.add("Line", name, s_nom=0.0, s_nom_max=mw, **line, **{assets.CORRIDOR_COLUMN: 1.0})
    technology = f"{assets.CORRIDOR} {name}"
    settings.write(n, "costs", {technology: {**costs, "capital": price}})
    sites.set_lead_times(n, {technology: lead_time_years})
    sites.allow_orders(n, technology, max_order_mw=mw, cost_factor={name: 1 / mw}, unit_mw=mw)


def describe(n: pypsa.Network, name: str, terms: dict[str, Any], where: str) -> dict[str, Any]:
    """The line that a corridor's `terms` state, checked. `where` starts each message."""
    if name in n.lines.index:
        raise InputError(f"{where}: the network has a line of this name. Choose another.")
    given = {key: value for key, value in terms.items() if value is not None}
    beside = given.get("beside")
    if beside is not None:
        if given.keys() & {"bus0", "bus1"}:
            raise InputError(f"{where}: give beside, or bus0 and bus1, not both.")
        existing = n.lines.index.difference(names(n))
        beside = NameMatcher(existing, "line").match(beside, f"{where}: beside")
        given = _one_circuit(n, beside) | given
    if missing := [key for key in _NEEDED if key not in given]:
        raise InputError(f"{where}: has no {', '.join(missing)}. That is never assumed: state it.")
    matcher = electricity.bus_matcher(n)
    ends = [matcher.match(given[end], f"{where}: {end}") for end in ("bus0", "bus1")]
    start, end = (n.buses.loc[bus] for bus in ends)
    line = {key: settings.number(given.get(key, 0.0), f"{where}: {key}") for key in ("x", "r")}
    on_dc = start["carrier"] == "DC"
    faults = {
        "both ends are one bus. Name two.": ends[0] == ends[1],
        "joins an AC and a DC bus. Add an extendable Link for that.": (
            on_dc != (end["carrier"] == "DC")
        ),
        f"joins buses of {start['v_nom']:g} and {end['v_nom']:g} kV. Name two of one voltage.": (
            beside is None and not np.isclose(start["v_nom"], end["v_nom"], rtol=0.1)
        ),
        f"needs an {'r' if on_dc else 'x'} above zero, which sets its share of the flow.": (
            not line["r" if on_dc else "x"]
        ),
    }
    refuse([f"{where}: {text}" for text, found in faults.items() if found])
    return line | {
        "bus0": ends[0],
        "bus1": ends[1],
        "beside": beside,
        "mw": units.check_size(given["mw"], f"{where}: mw"),
        "carrier": start["carrier"],
        "length": given.get("length", 0.0),
    }


def _one_circuit(n: pypsa.Network, name: str) -> dict[str, Any]:
    apply_line_types(n)
    line = n.lines.loc[name]
    circuits = max(line["num_parallel"], 1.0)
    like = {key: line[key] for key in ("bus0", "bus1", "length")}
    like |= {key: line[key] * circuits for key in ("x", "r")}
    rated = assets.technologies(n, "Line")[name] == "line" and 0 < line["s_nom"] < np.inf
    return like | ({"mw": line["s_nom"] / circuits} if rated else {})


def names(n: pypsa.Network) -> pd.Index:
    """The lines that the plan may build."""
    return n.lines.index[assets.column(n, "Line", assets.CORRIDOR_COLUMN, 0.0) == 1]


def settle(n: pypsa.Network, component: str, mw: pd.DataFrame) -> None:
    """Fix which new branches of a component serve, given a plan's MW by period and name.

    Corridors become ordinary lines. What is never built stays in the network, out of service, so
    that its name is still known.
    """
    static = n.components[component].static
    mw = mw[_unbuilt(n, component, mw.columns)]
    serving = mw > units.SMALLEST_MW / 2
    if len(again := mw.columns[(serving & ~serving.shift(fill_value=False)).sum() > 1]):
        raise InputError(
            f"The {component.lower()} {assets.listed(map(repr, again))} retires and is built "
            "again, so these years cannot be dispatched together. Take them one at a time."
        )
    serve_while_built(n, component, mw)
    if component == "Line" and len(new := names(n)):
        static.loc[new, [assets.CORRIDOR_COLUMN, assets.SITE_COLUMN]] = np.nan
        static.loc[new, "s_nom"] = static["s_nom_max"][new].where(static["active"][new], 0.0)


def _unbuilt(n: pypsa.Network, component: str, names: pd.Index) -> pd.Index:
    table = assets.table(n).loc[assets.keys(component, names)]
    return names[lifetimes.is_unbuilt(n, table).to_numpy()]


def serve_while_built(n: pypsa.Network, component: str, mw: pd.DataFrame) -> None:
    """Keep the new branches out of service until a plan builds them, and once they end.

    `mw` is by period and name. In service without capacity, they would hold two angles together.
    """
    static = n.components[component].static
    years = np.append(mw.index, np.inf)
    for name in _unbuilt(n, component, mw.columns):
        serving = np.flatnonzero(mw[name] > units.SMALLEST_MW / 2)
        static.loc[name, "active"] = bool(len(serving))
        if len(serving):
            start, end = years[[serving[0], serving[-1] + 1]]
            end = min(end, static.at[name, "build_year"] + static.at[name, "lifetime"])
            static.loc[name, "build_year"] = int(start)
            static.loc[name, "lifetime"] = end - start
