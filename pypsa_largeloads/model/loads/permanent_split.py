"""Large loads that stay put: MW that are placed at a bus never move to another."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.model.core import algebra, settings
from pypsa_largeloads.model.investment import units
from pypsa_largeloads.model.loads.places import Places, feeders

# A further campus opens once this share of one is connected beyond those that could be full.
_OPENING_SHARE = 1e-3


def define_permanent_split(n: pypsa.Network, regions: Places) -> None:
    """connected[p, bus] >= connected[p - 1, bus], or <= where the region's stated MW fall."""
    sector = regions.sector
    config = settings.read(n, "large_loads")[sector]
    name = f"connected_mw:{sector}"
    if config["split"] != "permanent" or name not in n.model.variables or settings.plan_is_fixed(n):
        return
    connected = n.model[name].to_linexpr()
    years = regions.horizon.period_index
    names = connected.indexes["feeder"]
    region_of = regions.names.get_indexer(feeders(n, sector)["bus1"][names])
    falls = np.diff(regions.stated_mw, axis=0, prepend=0.0) < 0
    direction = algebra.array(np.where(falls, -1.0, 1.0)[:, region_of], years, names)
    before = algebra.take(connected, "year", np.arange(len(years)) - 1, years)
    algebra.add_rows(f"large_load_stays:{sector}", (connected - before) * direction, ">=", 0.0)
    if "campus_mw" in config:
        _define_campuses(n, regions, names, region_of, config["campus_mw"])


def _define_campuses(
    n: pypsa.Network, regions: Places, names: pd.Index, region_of: np.ndarray, campus_mw: float
) -> None:
    """connected[p, bus] <= campus x count[p, bus], with no more campuses than the region needs.

    A campus may be partly full. A region that shrinks keeps those that it has needed, and load
    that waits needs none.
    """
    m = n.model
    sector = regions.sector
    years = regions.horizon.period_index
    count = m.add_variables(0, coords=[years, names], name=f"campuses:{sector}", integer=True)
    room = count * campus_mw - m[f"connected_mw:{sector}"]
    algebra.add_rows(f"campus_size:{sector}", room, ">=", 0.0)
    highest_mw = np.maximum.accumulate(regions.stated_mw)
    needed = units.needed(highest_mw, campus_mw)
    total = algebra.sum_groups(count.to_linexpr(), "feeder", region_of, regions.names)
    most = algebra.array(needed, years, regions.names)
    algebra.add_rows(f"campus_count:{sector}", total, "<=", most)
    if sector in settings.read(n, "delay"):
        opening_mw = np.minimum(_OPENING_SHARE * campus_mw, highest_mw - (needed - 1) * campus_mw)
        unused_mw = highest_mw - regions.stated_mw + campus_mw - opening_mw
        most = algebra.array(unused_mw, years, regions.names)
        algebra.add_rows(f"campus_use:{sector}", total * campus_mw - regions.size_mw, "<=", most)
