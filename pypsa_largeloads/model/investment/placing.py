"""Say which orders are placed already."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_YEARS, quoted, refuse
from pypsa_largeloads.io.names import NameMatcher
from pypsa_largeloads.model.core import assets, lifetimes, placed, settings
from pypsa_largeloads.model.grid import upgrades
from pypsa_largeloads.model.investment import corridors, sites

_NEEDED = ["order_year", "service_year", "carrier", "name", "mw"]
_YEARS = ["order_year", "service_year", "delay_years", "cancel_year"]
_AMOUNTS = ["mw", "mwh", "contract_usd", "capital_usd", "cancel_fee_usd"]
# Two sizes that differ by less than this share are one size, typed with fewer digits.
_SAME_SIZE = 1e-3
# What a network has only if it is offered, and the study's key for that.
_STATED_UNDER = {
    assets.CORRIDOR: "corridors",
    **{name: f"technologies.{name}" for name in upgrades.TECHNOLOGIES},
}


def place_orders(n: pypsa.Network, orders: pd.DataFrame) -> None:
    """State the orders that are placed already. A second call replaces those of the first.

    They keep their own years and sizes, whatever the lead times, units and limits, and they use up
    those limits. Their assets need not take new orders. See docs/planning-again.md.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    orders : pandas.DataFrame
        Rows like those of `Plan.orders`, with `order_year`, `service_year`, `carrier`, `name` and
        `mw`. They may have `delay_years`, `contract_usd`, `cancel_fee_usd` and `cancel_year`.

    Examples
    --------
    >>> ll.place_orders(n, earlier.orders.query("order_year == 2026"))
    """
    store(n, at_assets(n, checked(orders)))


def checked(orders: pd.DataFrame) -> pd.DataFrame:
    """The orders with every column, a row each, and with `where` to start a message on them."""
    if not isinstance(orders, pd.DataFrame) or not set(_NEEDED) <= set(orders):
        raise InputError(f"Placed orders must be a DataFrame with {', '.join(_NEEDED)}.")
    source = orders.attrs.get("source", "The placed orders")
    texts = ["carrier", "name", "component", "scenario"]
    table = orders.reindex(columns=[*texts, *_YEARS, *_AMOUNTS]).reset_index(drop=True)
    table["where"] = [f"{source}, row {row}" for row in orders.index]
    table[texts] = table[texts].astype(object).fillna("").astype(str)
    for name in (*_YEARS, *_AMOUNTS):
        check = settings.whole if name in _YEARS else settings.number
        needed = name in _NEEDED[:2]
        values = [
            check(value, f"{where}: {name}") if needed or pd.notna(value) else np.nan
            for value, where in zip(table[name].tolist(), table["where"], strict=True)
        ]
        table[name] = np.array(values, dtype=float)
    table["delay_years"] = table["delay_years"].fillna(0)
    refuse([*_faults(table), *_differing_scenarios(table)])
    # A hedged plan lists a common order once for each scenario.
    keys = ["order_year", "carrier", "name"]
    return table[table["scenario"] == table.groupby(keys)["scenario"].transform("first")]


def _faults(table: pd.DataFrame) -> Iterator[str]:
    due = table["service_year"] + table["delay_years"]
    faults = {
        "has no mw. Fill it in.": table["mw"].isna() & table["mwh"].isna(),
        "enters service before it is ordered. Correct its years.": (
            table["service_year"] < table["order_year"]
        ),
        "is delayed by too much. Give delay_years as a number of years, not as a year.": (
            (table["delay_years"] > 100) | (due > MAX_YEARS)
        ),
        "has a cancel_year and no cancel_fee_usd. Give a fee, even one of 0.": (
            table["cancel_year"].notna() & table["cancel_fee_usd"].isna()
        ),
        "cannot be cancelled after it enters service. Give an earlier cancel_year.": (
            table["cancel_year"] > due
        ),
    }
    for text, found in faults.items():
        yield from table["where"][found] + f": {text}"


def _differing_scenarios(table: pd.DataFrame) -> Iterator[str]:
    for (year, _, name), own in table.groupby(["order_year", "carrier", "name"]):
        if own["scenario"].nunique() == 1:
            continue
        size = own["mw"].fillna(own["mwh"]).groupby([own["service_year"], own["scenario"]]).sum()
        size = size.unstack(fill_value=0.0)
        if (size.min(axis=1) < (1 - _SAME_SIZE) * size.max(axis=1)).any():
            yield (
                f"{own['where'].iloc[0]}: the order of {year:.0f} at {quoted(name)} differs in "
                f"size or service year between the scenarios {assets.listed(size.columns)}. Keep "
                "the one row that was placed, or take the rows of common_orders.csv."
            )


def at_assets(n: pypsa.Network, orders: pd.DataFrame) -> pd.DataFrame:
    """`checked` orders, each with the `asset` that it names, and its size in that one's unit."""
    table = assets.table(n)
    is_corridor = table.index.isin(assets.keys("Line", corridors.names(n)))
    table["carrier"] = table["technology"].mask(is_corridor, assets.CORRIDOR)
    carriers = NameMatcher(table["carrier"].unique(), "technology")
    spellings = _other_spellings(n, table)
    found = {}
    problems = []
    for typed, own in orders.groupby("carrier"):
        if (carrier := carriers.find(typed)) is None:
            where = own["where"].iloc[0]
            key = _STATED_UNDER.get(typed)
            text = f"{where}: a placed {typed} needs its terms. State them under {key}."
            problems.append(text if key else carriers.problem(typed, where))
            continue
        known = table[table["carrier"] == carrier]
        aliases = spellings[spellings.isin(known["name"])].items()
        names = NameMatcher(known["name"], f"{carrier} site", aliases)
        for row, name, component, where in own[["name", "component", "where"]].itertuples():
            fitting = known[known["name"] == names.find(name)]
            if len(fitting) > 1:
                fitting = fitting[fitting["component"] == component]
            if len(fitting) == 1:
                found[row] = fitting.index[0]
            elif names.find(name) is None:
                problems.append(names.problem(name, where))
            else:
                problems.append(f"{where}: several components have this name. Give `component`.")
    refuse(problems)
    orders = orders.assign(asset=pd.Series(found, dtype=object))
    site = table.loc[orders["asset"]].set_axis(orders.index)
    mw = orders["mw"].fillna(orders["mwh"].where(site["component"] == "Store"))
    is_line = site["carrier"] == assets.CORRIDOR
    is_whole = np.isclose(mw, site["max_mw"], rtol=_SAME_SIZE) & ~orders["asset"].duplicated()
    unit_mw = orders["asset"].map(upgrades.whole_mw(n)).astype(float)
    is_dynamic = unit_mw.notna() & (site["carrier"] == upgrades.DYNAMIC_RATING)
    whole_mw = unit_mw * (mw / unit_mw).round().mask(is_dynamic, 1.0)
    is_part = unit_mw.notna() & (mw > 0) & ~np.isclose(mw, whole_mw, rtol=_SAME_SIZE)
    is_new_branch = site["component"].isin(assets.PASSIVE) & lifetimes.is_unbuilt(n, site)
    faults = {
        "has no mw. Only a Store is sized in mwh.": mw.isna(),
        "is not active in the network. Make it so, or remove the row.": ~site["active"],
        "is built once and whole. Give it one row, with the mw of its rating.": is_line & ~is_whole,
        "is no whole number of circuits like those that stand. List the rest as an order of line, "
        "or offer a corridor.": is_part & ~is_dynamic,
        "is fitted whole and once. Give it one row, with the mw of the line's present rating.": (
            is_dynamic & (is_part | _overlaps(n, orders, upgrades.DYNAMIC_RATING))
        ),
        "is extendable and paid by the year, so it has no contract_usd or cancel_fee_usd. Remove "
        "these, or let it take orders.": (
            site["extendable"] & orders[["contract_usd", "cancel_fee_usd"]].notna().any(axis=1)
        ),
        "is an extendable branch that is not built yet. Offer it as a corridor instead.": (
            site["extendable"] & is_new_branch
        ),
    }
    where = orders["where"] + ": " + orders["name"].map(quoted).astype(str)
    refuse([f"{start} {text}" for text, found in faults.items() for start in where[found]])
    return orders.assign(mw=whole_mw.fillna(mw).mask(is_line, site["max_mw"]))[mw > 0]


def _other_spellings(n: pypsa.Network, table: pd.DataFrame) -> pd.Series:
    """The names of assets, by what else an order may call them."""
    # Whether a site has a successor depends on the years of the study.
    pairs = [(name + assets.SUCCESSOR_SUFFIX, name) for name in table["name"]]
    pairs += assets.labels(n, *assets.SIZED)
    label_of = {bus: label for label, bus in assets.labels(n, "Bus")}
    pairs += [
        (label_of[bus] + name.removeprefix(bus), name)
        for name, bus in zip(table["name"], table["bus"], strict=True)
        if bus in label_of and name.startswith(f"{bus} ")
    ]
    pairs += [(line, name) for name, line in upgrades.of(n).get(upgrades.RAISES, {}).items()]
    return pd.Series([name for _, name in pairs], [other for other, _ in pairs], dtype=object)


def lifetime_years(n: pypsa.Network, technology: str) -> float:
    """How long an order serves."""
    return settings.read(n, "costs").get(technology, {}).get("lifetime", np.inf)


def _overlaps(n: pypsa.Network, orders: pd.DataFrame, technology: str) -> pd.Series:
    """Whether each order is due while another of its asset serves."""
    due = (orders["service_year"] + orders["delay_years"]).sort_values()
    since = due.groupby(orders["asset"]).diff().reindex(orders.index)
    return since < lifetime_years(n, technology)


def store(n: pypsa.Network, orders: pd.DataFrame) -> None:
    """Put the orders of `at_assets` on the network, and make sites of the assets that are none."""
    before = assets.table(n)
    wanted = before[before.index.isin(orders["asset"]) & ~assets.can_grow(before)]
    wanted = wanted[~(wanted.index + assets.SUCCESSOR_SUFFIX).isin(before.index[before["site"]])]
    closed = set(placed.closed_sites(n))
    if len(wanted):
        sites.mark_sites(n, wanted.assign(cost_factor=1.0))
    table = assets.table(n)
    closed |= set(table.index[table["site"]]) - set(before.index[before["site"]])
    placed.set_closed_sites(n, closed)

    site = table.loc[orders["asset"]].set_axis(orders.index)
    due = orders["service_year"] + orders["delay_years"]
    heir = orders["asset"].astype(str) + assets.SUCCESSOR_SUFFIX
    # A branch takes orders itself for as long as it stands.
    has_passed = ~site["component"].isin(assets.PASSIVE) | (due >= site["end_year"])
    asset = orders["asset"].mask(has_passed & heir.isin(table.index[table["successor"]]), heir)
    stored = orders.assign(asset=asset, service_year=due)[list(placed.COLUMNS)]
    stored = stored.astype(placed.COLUMNS).astype(object)
    records = stored.where(stored.notna(), None).to_dict("records")
    settings.write(n, placed.SECTION, {"orders": records})
