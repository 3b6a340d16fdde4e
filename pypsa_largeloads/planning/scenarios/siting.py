"""Where large loads connect and how much of them waits, before the scenario is known.

Scenarios may give a region different MW even then, so these decisions cannot simply be equal. They
may depend on the region's stated MW and on nothing else. Between two scenarios that cannot yet be
told apart, for the MW connected at each bus and for the MW that wait:

    0 <= decision[larger] - decision[smaller] <= stated[larger] - stated[smaller]

So the MW that come in both stand at the same buses, and equal regions get equal decisions.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.planning.scenarios.tree import Scenario
from pypsa_largeloads.results.tables.connections import KEYS, connection_labels
from pypsa_largeloads.solver.joint import Joint
from pypsa_largeloads.solver.lp import Lp

# Regions whose stated MW differ by less are of one size.
_SAME_MW = 1e-6
_REGION = ["year", "sector", "region"]


def siting_of(
    n: pypsa.Network, master_positions: Callable[[np.ndarray], np.ndarray]
) -> pd.DataFrame:
    """The decisions by `KEYS`, with their `region`, its `stated_mw` and the master's `column`."""
    table = connection_labels(n)
    columns = master_positions(table.pop("label").to_numpy(dtype=int))
    return table.assign(column=columns)


def nest(joint: Joint, scenarios: Sequence[Scenario], tables: Sequence[pd.DataFrame]) -> None:
    """Add the module's inequality for each scenario and the next larger one that looks like it."""
    parts = [
        table.assign(
            seen=["/".join(scenario.seen_in(year)) for year in table["year"]],
            column=table["column"] + first,
        )
        for scenario, table, first in zip(scenarios, tables, joint.first_column, strict=False)
    ]
    larger = pd.concat(parts, ignore_index=True).sort_values("stated_mw", kind="stable")
    smaller = larger.groupby(["seen", *KEYS])[["column", "stated_mw"]].shift().dropna()
    if smaller.empty:
        return
    larger = larger.loc[smaller.index]
    joint.limit_difference(
        smaller["column"].to_numpy(dtype=int),
        larger["column"].to_numpy(dtype=int),
        _growth_mw(smaller["stated_mw"], larger["stated_mw"]),
    )


def following(master: Lp, table: pd.DataFrame, taken: pd.DataFrame) -> Lp:
    """The master with the same inequality against the decisions that another plan has `taken`."""
    both = _paired(table, taken)
    columns = both["column"].to_numpy(dtype=int)
    growth_mw = _growth_mw(both["taken_stated_mw"], both["stated_mw"])
    mw = both["mw"].to_numpy(dtype=float)
    low, high = master.low.copy(), master.high.copy()
    bounds = (master.low[columns], master.high[columns])
    low[columns] = np.clip(mw + growth_mw.clip(max=0.0), *bounds)
    high[columns] = np.clip(mw + growth_mw.clip(min=0.0), *bounds)
    return replace(master, low=low, high=high)


def is_settled(table: pd.DataFrame, taken: pd.DataFrame, known_in: int) -> bool:
    """Whether `taken` leaves a scenario no choice before `known_in`."""
    both = _paired(table, taken)
    is_same_size = not _growth_mw(both["taken_stated_mw"], both["stated_mw"]).any()
    return is_same_size and len(both) == (table["year"] < known_in).sum()


def _paired(table: pd.DataFrame, taken: pd.DataFrame) -> pd.DataFrame:
    """A scenario's decisions that were taken, with their `mw` and `taken_stated_mw`."""
    taken = taken.reindex(columns=[*KEYS, "mw", "stated_mw"]).astype(table[KEYS].dtypes.to_dict())
    both = table.merge(taken.rename(columns={"stated_mw": "taken_stated_mw"}), on=KEYS)
    mw = both["mw"].astype(float)
    is_connected = both["decision"] == "connected"

    def of_region(values: pd.Series) -> pd.Series:
        return values.groupby([both[key] for key in _REGION]).transform("sum")

    connected_mw, waiting_mw = of_region(mw * is_connected), of_region(mw * ~is_connected)
    # The table of format 1 may lack the stated MW.
    summed_mw = (connected_mw + waiting_mw).where(of_region(is_connected) > 0, both["stated_mw"])
    stated_mw = both["taken_stated_mw"].astype(float).fillna(summed_mw)
    # A region's buses must add up to it exactly, whatever the solver or a file has rounded.
    exact_mw = mw * ((stated_mw - waiting_mw) / connected_mw).where(connected_mw > _SAME_MW, 0.0)
    return both.assign(mw=exact_mw.where(is_connected, mw), taken_stated_mw=stated_mw)


def _growth_mw(before: pd.Series, after: pd.Series) -> np.ndarray:
    growth_mw = (after - before).to_numpy(dtype=float)
    return np.where(np.abs(growth_mw) > _SAME_MW, growth_mw, 0.0)
