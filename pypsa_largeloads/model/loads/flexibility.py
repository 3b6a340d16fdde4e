"""What all kinds of flexibility share.

Each is a Generator with the role "flexibility" on a region's bus, so PyPSA's own balance counts
it. Its `p_nom` is zero, and its hook sets the limit. Feeders carry power only toward the region,
so nothing done there can feed the grid.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, rows, settings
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


def dispatch(n: pypsa.Network, places: Places, *measures: str) -> np.ndarray:
    """The labels of measures by snapshot, place and measure; `ABSENT` for those that are off."""
    names = [places.names + f" {measure}" for measure in measures]
    return np.dstack([rows.labels_of(n.model, "Generator-p", each) for each in names])


def add_hourly(n: pypsa.Network, places: Places, name: str, terms: rows.Terms) -> None:
    """Add a row for each snapshot and place."""
    like = rows.snapshot_grid(n.model, "Generator-p", pd.Index(places.names, name="place"))
    terms.add(n.model, f"{name}:{places.sector}", like)


def add_daily(
    n: pypsa.Network, horizon: Horizon, places: Places, name: str, terms: rows.Terms, sense: str
) -> None:
    """Add a row for each day and place: the sum over the day's hours."""
    if not settings.read(n, "days"):
        raise InputError(
            f"The flexibility of {places.sector!r} has a daily rule ({name}), but the network has "
            "no days. Call set_days, with storage='carry' to leave storage as PyPSA has it."
        )
    by_day = terms.total(horizon.day_of, horizon.weights(n, "stores"))
    days = pd.RangeIndex(len(by_day.rhs), name="day")
    like = rows.grid(days, pd.Index(places.names, name="place"))
    by_day.add(n.model, f"{name}:{places.sector}", like, sense)


def add_yearly(
    n: pypsa.Network, horizon: Horizon, places: Places, name: str, terms: rows.Terms
) -> None:
    """Add a row for each period: the sum over the year's hours and the sector's places."""
    by_year = terms.merged().total(horizon.period_of, horizon.weights(n, "generators"))
    by_year.add(n.model, f"{name}:{places.sector}", rows.grid(horizon.period_index))


def lift_sizes(n: pypsa.Network) -> None:
    """Remove the rows that hold the measures' Generators at their `p_nom` of zero."""
    rows.lift_upper_limit(n.model, assets.with_role(n, "Generator", ROLE).index)


def define_no_negative_load(
    n: pypsa.Network, horizon: Horizon, regions: Places, places: Places
) -> None:
    """curtailed + shifted out + moved out + unserved <= demand connected: a MW stops only once."""
    stopped = dispatch(n, places, *_STOPPING)
    if (stopped == rows.ABSENT).all():
        return
    if places is not regions:
        add_hourly(n, places, "bus_load_stopped", places.at_most(horizon, stopped, places.shape))
    within = rows.members(regions.names.get_indexer(places.hubs), len(regions.names))
    by_region = [rows.pick(stopped[..., k], within) for k in range(len(_STOPPING))]
    lost = rows.labels_of(n.model, "Generator-p", unserved.generator_names(regions.names))
    terms = regions.at_most(horizon, np.dstack([*by_region, lost]), regions.shape)
    add_hourly(n, regions, "load_stopped", terms)
