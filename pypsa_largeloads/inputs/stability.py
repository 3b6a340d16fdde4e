"""The stability limit of a long line, which a DC power flow does not know.

A line carries V^2 sin(angle) / x, so at most V^2 / x, whatever its conductors. Planners keep about
30% below that (St. Clair), which is an angle of some 45 degrees. The limit here is

    x flow / V^2 <= the widest angle.

Further circuits raise it in proportion, since they divide x. New conductors and a dynamic rating
do not.
"""

import numpy as np
import pandas as pd
import pypsa
from pypsa.network.power_flow import apply_line_types

from pypsa_largeloads import notices
from pypsa_largeloads.inputs.line_upgrades import derate
from pypsa_largeloads.io.networks.grid_files.case import UNRATED_COLUMN
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.grid import circuits, upgrades

# The share of a line's usable rating that its stability limit leaves.
STABLE_SHARE = "stable_share"
# Real lines are rated near this limit at most. One that loses more may have a wrong x.
_LEAST_USUAL_SHARE = 0.85


def keep_lines_stable(n: pypsa.Network, widest_deg: float) -> None:
    """Hold each rated line, and what can be added to it at the same reactance, to this angle."""
    if widest_deg == np.inf:
        return
    room = widest_deg / _angles_at_rating_deg(n)
    n.lines[circuits.MOST_FACTOR] = room.clip(lower=1.0)
    _limit_dynamic_ratings(n, n.lines[circuits.MOST_FACTOR])
    if (share := room[room < 1.0]).empty:
        return
    n.lines[STABLE_SHARE] = share
    derate(n, "Line", share)
    if len(far := share.index[share < _LEAST_USUAL_SHARE]):
        notices.warn(
            f"{assets.listed(far)}: held to as little as {share.min():.0%} of the rating, since "
            f"more would span over {widest_deg:g} degrees. Check x. For a line that stands for "
            "many in series, raise grid.max_line_angle_deg."
        )


def _angles_at_rating_deg(n: pypsa.Network) -> pd.Series:
    """Those of the AC lines that have a rating, a reactance and a voltage other than 1 kV."""
    apply_line_types(n)
    lines = n.lines.loc[upgrades.rated_lines(n)]
    buses = n.buses.loc[lines["bus0"]].set_axis(lines.index)
    usable = n.lines_t["s_max_pu"].max().reindex(lines.index).fillna(lines["s_max_pu"])
    angles = np.degrees(lines["x"].abs() * lines["s_nom"] * usable / buses["v_nom"] ** 2)
    is_rated = assets.column(n, "Line", UNRATED_COLUMN, 0.0)[lines.index] != 1
    is_real = (buses["carrier"] != "DC") & (buses["v_nom"] > 1.0)
    return angles[is_rated & is_real & angles.between(0, np.inf, inclusive="neither")]


def _limit_dynamic_ratings(n: pypsa.Network, most_factor: pd.Series) -> None:
    uplift = n.c.links.dynamic.get(upgrades.UPLIFT)
    if uplift is not None and len(uplift.columns):
        most = n.links.loc[uplift.columns, upgrades.RAISES].map(most_factor).fillna(np.inf) - 1.0
        n.c.links.dynamic[upgrades.UPLIFT] = uplift.clip(upper=most, axis=1)
