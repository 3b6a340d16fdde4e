"""Economic retirement: existing capacity may close early, for good, and stops paying fixed O&M."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.model.core import (
    algebra,
    assets,
    electricity,
    lifetimes,
    rows,
    settings,
    support,
)
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.investment import units

SECTION = "retirement"
RETIRED = "retired_mw"


def allow_retirement(n: pypsa.Network, technology: str, *, unit_mw: float | None = None) -> None:
    """Let a technology's existing capacity close at the start of any period, for good.

    What closes pays no fixed O&M, gives no output and has no credit toward the peak.

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    technology : str
        The carrier. It needs a fixed O&M from `set_costs`.
    unit_mw : float, optional
        Each plant is split into the fewest equal units of at most this many MW, which close whole.
        By default any amount may close.

    Examples
    --------
    >>> ll.allow_retirement(n, "coal", unit_mw=600)
    """
    assets.check_technologies(n, [technology])
    refuse(list(problems(assets.table(n), technology, f"The retirement of {technology!r}")))
    if unit_mw is not None:
        unit_mw = units.check_size(unit_mw, f"unit_mw of {technology!r}")
    settings.write(n, SECTION, {technology: {"unit_mw": unit_mw}})


def problems(table: pd.DataFrame, technology: str, where: str) -> Iterator[str]:
    """Why a technology of `assets.table` cannot retire, if it cannot."""
    own = table[table["technology"] == technology]
    if own["component"].isin(assets.PASSIVE).any():
        yield (
            f"{where}: a {technology} cannot retire early, since that would change the voltage "
            "law. Give it a build_year and a lifetime in the network."
        )
    elif not _stands(own).any():
        yield (
            f"{where}: there is no existing capacity to close, other than extendable assets, "
            "which PyPSA may shrink as it is. Remove this setting."
        )


def _stands(table: pd.DataFrame) -> pd.Series:
    size = table["existing_mw"]
    return ~table["extendable"] & (size > lifetimes.NO_SIZE_MW) & np.isfinite(size)


def closable(n: pypsa.Network) -> pd.DataFrame:
    """The rows of `assets.table` that may close."""
    table = assets.table(n)
    if not (technologies := list(settings.read(n, SECTION))):
        return table.iloc[:0]
    table = table.drop(electricity.namesakes(n))
    return table[table["technology"].isin(technologies) & _stands(table)]


def define_retirement(n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> None:
    """capacity[p] = existing + added[p] - retired[p]; retired[p - 1] <= retired[p] <= existing.

    The fleet's variable becomes added - retired, so every limit and cost follows the capacity.
    """
    config = settings.read(n, SECTION)
    if not config:
        return
    table = closable(n)
    refuse([*_without_fixed_om(n), *support.asset_problems(n, table, "may retire")])
    m = n.model
    years = horizon.period_index
    names = table.index
    at = fleet.table.index.get_indexer(names)
    existing = algebra.array(fleet.fixed_mw[:, at], years, names)
    most = algebra.array(fleet.most_mw[:, at], years, names)
    retired = m.add_variables(0, existing, name=RETIRED)
    change = m.add_variables(-existing, most - existing, name="net_added_mw")
    added = rows.expression(m, existing, 1.0, fleet.labels[:, at, None])
    algebra.add_rows("net_capacity", added - retired, "=", change.to_linexpr())
    fleet.labels[:, at] = change.labels.to_numpy()

    before = algebra.take(retired.to_linexpr(), "year", np.arange(len(years)) - 1, years)
    algebra.add_rows("stays_retired", retired - before, ">=", (0 * existing).where(existing > 0))
    size = table["existing_mw"].to_numpy()
    stated = np.array([config[name]["unit_mw"] for name in table["technology"]], dtype=float)
    units.define_units(n, retired, size / units.needed(size, stated), "retired_units")
    _free_ramps(n, horizon, table)


def _without_fixed_om(n: pypsa.Network) -> Iterator[str]:
    for technology in settings.read(n, SECTION):
        if "fixed_om" not in settings.read(n, "costs").get(technology, {}):
            yield f"{technology!r} may retire but has no fixed O&M to save. Use set_costs."


def _free_ramps(n: pypsa.Network, horizon: Horizon, table: pd.DataFrame) -> None:
    """A plant that closes need not ramp down from its output at the end of the period before."""
    for component, own in table.groupby("component"):
        if (name := f"{component}-p-ramp_limit_down") in n.model.constraints:
            ramps = rows.Rows(n.model, name)
            ramps.keep[np.ix_(horizon.period_start[1:], ramps.names.isin(own["name"]))] = False
            ramps.save()


def closures(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, component, name, bus and mw: what closes at the start of each period."""
    columns = ["year", "component", "name", "bus", "mw"]
    if RETIRED not in n.model.variables:
        return pd.DataFrame(columns=columns)
    retired = n.model[RETIRED].solution.to_pandas()
    step = (retired - retired.shift(fill_value=0.0)).stack()
    found = step[step > lifetimes.NO_SIZE_MW].rename("mw").reset_index()
    return found.join(assets.table(n), on="asset")[columns]
