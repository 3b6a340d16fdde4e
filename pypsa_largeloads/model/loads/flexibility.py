"""What all kinds of flexibility share.

Each is a Generator with the role "flexibility" on a region's bus, so PyPSA's own balance counts
it. Its `p_nom` is zero, and its hook sets the limit. Feeders carry power only toward the region,
so nothing done there can feed the grid.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import algebra, assets, rows, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads.places import Places, hub_of_place
from pypsa_largeloads.model.operation import unserved

ROLE = "flexibility"

# The measures of a place, and whether each takes load off the grid or adds to it.
SIGNS = {
    "curtailment": 1.0,
    "shift_out": 1.0,
    "shift_in": -1.0,
    "move_out": 1.0,
    "move_in": -1.0,
    "backup": 1.0,
}
# Those that stop a MW of the place's own work. Backup does not: it only changes the supply.
_STOPPING = ("curtailment", "shift_out", "move_out")


def check_sector(n: pypsa.Network, sector: str) -> None:
    """Refuse a sector that `add_large_load` has not added."""
    assets.check_known([sector], settings.read(n, "large_loads"), "large load")


def add_measure(
    n: pypsa.Network,
    sector: str,
    measure: str,
    usd_per_mwh: ByYear = 0.0,
    hubs: pd.Series | None = None,
) -> None:
    """Give each place of a sector the Generator of a measure, in place of any that it had."""
    what = f"The price of {measure.removesuffix('_out')} of {sector!r}"
    packed = settings.pack_by_year(usd_per_mwh, what)
    hubs = hub_of_place(n, sector) if hubs is None else hubs
    names = hubs.index + f" {measure}"
    price: Any = packed
    if isinstance(packed, dict):
        horizon = Horizon.of(n, n.snapshots)
        by_step = settings.every_year(packed, horizon.periods, what)[horizon.period_of]
        price = pd.DataFrame(np.tile(by_step[:, None], len(names)), n.snapshots, names)
    assets.replace_generators(
        n,
        names,
        role=ROLE,
        carrier=f"{sector} {measure}",
        bus=hubs.to_numpy(),
        sign=SIGNS.get(measure, 1.0),
        marginal_cost=price,
        sector=sector,
    )


def add_daily(n: pypsa.Network, places: Places, name: str, mw: LinearExpression, sign: str) -> None:
    """Sum over a day of hours x mw <= 0 or = 0, at each place."""
    if not settings.read(n, "days"):
        raise InputError(
            f"The flexibility of {places.sector!r} has a daily rule ({name}), but the network has "
            "no days. Call set_days, with storage='carry' to leave storage as PyPSA has it."
        )
    mwh = algebra.sum_days(places.horizon, mw, places.horizon.weights(n, "stores"))
    algebra.add_rows(f"{name}:{places.sector}", mwh, sign, 0.0)


def add_yearly(n: pypsa.Network, places: Places, name: str, mw: LinearExpression) -> None:
    """Sum over a year and the sector's places of hours x mw <= 0."""
    hours = places.horizon.weights(n, "generators")
    mwh = algebra.sum_periods(places.horizon, mw.sum("place"), hours)
    algebra.add_rows(f"{name}:{places.sector}", mwh, "<=", 0.0, "USD/MWh")


def measures_in_use(n: pypsa.Network, sector: str) -> list[str]:
    """Those of `SIGNS` that a sector has."""
    carriers = set(assets.with_role(n, "Generator", ROLE)["carrier"])
    return [measure for measure in SIGNS if f"{sector} {measure}" in carriers]


def lift_sizes(n: pypsa.Network) -> None:
    """Remove the rows that hold the measures' Generators at their `p_nom` of zero."""
    rows.lift_upper_limit(n.model, assets.with_role(n, "Generator", ROLE).index)


def define_no_negative_load(n: pypsa.Network, regions: Places, places: Places) -> None:
    """curtailed + shifted out + moved out + unserved <= demand connected: a MW stops only once."""
    sector = places.sector
    measures = [measure for measure in measures_in_use(n, sector) if measure in _STOPPING]
    if not measures:
        return
    stopped = sum(places.dispatch(measure) for measure in measures)
    if places is not regions:
        algebra.add_rows(f"bus_load_stopped:{sector}", stopped, "<=", places.demand_mw)
    region_of = regions.names.get_indexer(places.hubs)
    by_region = algebra.sum_groups(stopped, "place", region_of, regions.names)
    shedders = unserved.generator_names(regions.names)
    lost = algebra.dispatch(n.model, regions.horizon, "Generator-p", shedders, regions.names)
    algebra.add_rows(f"load_stopped:{sector}", by_region + lost, "<=", regions.demand_mw)
