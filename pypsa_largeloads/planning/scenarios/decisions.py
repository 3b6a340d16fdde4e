"""The decisions that must be taken before the future is known, by keys that scenarios share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model import own_rules
from pypsa_largeloads.model.core import assets, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.placed import order_names
from pypsa_largeloads.model.investment import placed_orders
from pypsa_largeloads.model.investment.orders import offers
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.results.tables.placed_orders import STATUS, is_placed

# A decision is an order or a retirement of an asset in a year, an extendable asset's size, the
# cancelling of a placed order, or a variable of a user's rule that has no snapshot. Those on large
# loads are in `siting.py`.
KEYS = ["kind", "asset", "year"]
_SIZE = "size"
_VARIABLES = {"order": "order_mw", "retired": "retired_mw"}
_OF_RULE = "rule"
_CANCELLED = "cancelled"
_YEAR_DIMENSIONS = ("order_year", "year", "period")


@dataclass(frozen=True)
class Taken:
    """What a plan decides before the scenario is known."""

    values: pd.Series
    """By `KEYS`."""
    siting: pd.DataFrame
    """Rows of its table `connections`."""


def decisions_of(
    n: pypsa.Network, master_positions: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    """By key: the master's `column`, the year it is `taken`, if it is `offered` and `arrives`.

    A closure or a cancellation is `felt` from a year on. `placed_mw` is placed already, beside an
    order of the same asset and year.
    """
    m = n.model
    found: list[tuple[object, ...]] = [
        (kind, asset, year, label, year, True)
        for kind, name in _VARIABLES.items()
        if name in m.variables
        for (year, asset), label in m[name].labels.transpose(..., "asset").to_series().items()
    ]
    horizon = Horizon.of(n)
    found += _of_rules(m, int(horizon.periods[0]))
    fleet = Fleet.of(n, horizon)
    table = fleet.table
    for component, own in table[table["extendable"]].groupby("component"):
        labels = rows.labels_of(m, f"{component}-{assets.SIZED[component][0]}", own["name"])
        taken = own["arrival_year"] - own["lead_time_years"].fillna(0)
        arrives = own["arrival_year"] <= horizon.periods[-1]
        found += [
            (_SIZE, asset, 0, *rest)
            for asset, *rest in zip(own.index, labels, taken, arrives, strict=True)
        ]
    placed = _placed(n, horizon, fleet)
    found += [
        (_CANCELLED, name, 0, label, np.nan_to_num(year, nan=horizon.periods[0]), True)
        for name, label, year in placed[["label", "cancel_year"]].itertuples()
    ]
    decisions = pd.DataFrame(found, columns=[*KEYS, "label", "taken", "arrives"]).set_index(KEYS)
    decisions = decisions[decisions["label"] != rows.ABSENT].sort_index()
    terms = offers(n, horizon, fleet)
    technology = table["technology"].to_dict()
    decisions["offered"] = [
        kind != "order" or terms[technology[asset]].most_mw[year - horizon.years[0]] > 0
        for kind, asset, year in decisions.index
    ]
    names, years = (decisions.index.get_level_values(key) for key in KEYS[1:])
    cancelled_from = placed["service_year"].where(placed["cancel_year"].notna(), np.inf)
    decisions["felt"] = np.where(names.isin(placed.index), cancelled_from.reindex(names), years)
    placed_mw = placed.groupby(["asset", "order_year"])["mw"].sum().to_dict()
    decisions["placed_mw"] = [placed_mw.get(key, 0.0) for key in zip(names, years, strict=True)]
    labels = decisions.pop("label").to_numpy(dtype=int)
    return decisions.assign(column=master_positions(labels))


def _placed(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> pd.DataFrame:
    """The placed orders, each with the `label` of what is cancelled of it."""
    orders = placed_orders.terms_of(n, horizon, fleet)
    m = n.model
    name = placed_orders.CANCELLED
    return orders.assign(label=m[name].labels.to_numpy() if name in m.variables else rows.ABSENT)


def _of_rules(m: linopy.Model, first_year: int) -> Iterator[tuple[object, ...]]:
    """The users' own decisions. One that has no year is taken at the start."""
    for name in own_rules.variables(m):
        labels = m[name].labels
        if "snapshot" in labels.dims:
            continue
        for position in np.ndindex(labels.shape):
            at = {
                dim: labels.get_index(dim)[k] for dim, k in zip(labels.dims, position, strict=True)
            }
            year = next((int(at.pop(dim)) for dim in _YEAR_DIMENSIONS if dim in at), first_year)
            title = ":".join([name, *map(str, at.values())])
            yield _OF_RULE, title, year, int(labels.to_numpy()[position]), year, True


def check_alike(
    first: str, known: pd.DataFrame, name: str, table: pd.DataFrame, known_in: int
) -> None:
    """Refuse a scenario that does not offer the decisions that the `first` does."""
    if len(odd := table.index.symmetric_difference(known.index)):
        raise InputError(
            f"The scenarios {first!r} and {name!r} differ in what can be built or closed: "
            f"{assets.listed(odd.unique('asset'))}. That is known from the start, so give "
            "them the same sites."
        )
    if (odd := (table["offered"] != known["offered"]) & (table["taken"] < known_in)).any():
        _, asset, year = table.index[odd][0]
        raise InputError(
            f"{asset} has a capital cost for {year} in only one of {first!r} and {name!r}, "
            "but what can be ordered then is already known. Give both a cost for that year."
        )
    if (late := table["arrives"] != known["arrives"]).any():
        raise InputError(
            f"{assets.listed(table.index[late].unique('asset'))}: is extendable, and arrives "
            f"within the horizon in only one of {first!r} and {name!r}. PyPSA charges it "
            "only while it serves, so a late order would be free. Make it take orders, with "
            "a capital cost under `technologies`, or make the horizon longer."
        )


def taken_in(plan: Plan, wanted: pd.DataFrame, known_in: int) -> Taken:
    """A saved plan's value for each of the `wanted` decisions, but for those of users' rules."""
    if (own := plan.summary.get("known_in")) is not None and own < known_in:
        raise InputError(
            f"The plan's orders are common only before {own}, and these scenarios are known in "
            f"{known_in}. Judge one of its scenarios' plans, or lower uncertainty.known_in."
        )
    plan = next(iter(plan.scenarios.values()), plan)
    early = plan.orders[plan.orders["order_year"] < known_in]
    known = wanted.index.unique("asset")
    # What the study lists as placed is no decision of its own, whatever its year.
    early = early[~(is_placed(early) & _order_names(early, first=True).isin(known))]
    orders = _by_asset(early, "order_year")
    if len(lost := orders.index.unique("asset").difference(known)):
        raise InputError(
            f"The plan orders {assets.listed(lost)}, which the study cannot build. Judge it under "
            "a study of the same grid and sites."
        )
    sized = {asset for kind, asset, _ in wanted.index if kind == _SIZE}
    keys = [("order", *key) for key in orders.index if key[0] not in sized]
    if lost := [key for key in keys if key not in wanted.index]:
        raise InputError(
            f"The plan orders in {lost[0][2]}, which is not among the study's years. Judge "
            "it under a study of the same years."
        )
    siting = plan.tables.get("connections", pd.DataFrame(columns=["year"]))
    values = values_in(plan, wanted.query("taken < @known_in"))
    return Taken(values, siting[siting["year"] < known_in])


def values_in(plan: Plan, wanted: pd.DataFrame) -> pd.Series:
    """One scenario's value for each of the `wanted` decisions, but for those of users' rules.

    What the plan orders and the study has as placed is not ordered again.
    """
    orders = _by_asset(plan.orders, "order_year").to_dict()
    sizes = _by_asset(plan.tables["capacity_by_asset"], "year").groupby("asset").max()
    closed = plan.tables.get("retirements")
    closed_mw = {} if closed is None else dict(list(_by_asset(closed, "year").groupby("asset")))
    cancelled: dict[str, float] = {}
    if (status := plan.tables.get(STATUS)) is not None:
        status = status.set_axis(_order_names(status)).query("status == 'cancelled'")
        status = status[status.index.isin(wanted.index.unique("asset"))]
        cancelled = status["mw"].to_dict()
        # They are still among the study's placed orders, though not among the plan's.
        for key, mw in _by_asset(status, "order_year").items():
            orders[key] = orders.get(key, 0.0) + mw

    def value(kind: str, asset: str, year: int, placed_mw: float) -> float:
        if kind == "retired":
            return (
                closed_mw[asset].droplevel("asset").loc[:year].sum() if asset in closed_mw else 0.0
            )
        if kind == "order":
            return max(orders.get((asset, year), 0.0) - placed_mw, 0.0)
        return sizes.get(asset, 0.0) if kind == _SIZE else cancelled.get(asset, 0.0)

    placed_mw = wanted.query("kind != @_OF_RULE")["placed_mw"]
    values = [value(kind, asset, year, mw) for (kind, asset, year), mw in placed_mw.items()]
    return pd.Series(values, placed_mw.index, float)


def _order_names(orders: pd.DataFrame, *, first: bool = False) -> pd.Series:
    """What `Placed` calls these rows, or else the `first` order of their asset and year."""
    keys = orders["component"] + ":" + orders["name"]
    return order_names(keys, orders["order_year"], first=first)


def _by_asset(table: pd.DataFrame, year: str) -> pd.Series:
    size = table["mw"]
    if "mwh" in table:
        size = size.mask(table["component"] == "Store", table["mwh"])
    asset = (table["component"] + ":" + table["name"]).rename("asset")
    return size.groupby([asset, table[year].rename("year")]).sum().astype(np.float64)
