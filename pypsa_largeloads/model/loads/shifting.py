"""Large loads that do some of their work at another time of the same day."""

import pypsa

from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility, rescheduling
from pypsa_largeloads.model.loads.places import Places


def allow_shifting(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mwh: ByYear,
    share: float,
    spare_share: float | None = None,
) -> None:
    """Let each place shift up to `share` of any hour's demand within the day, at a price.

    To make the work up, it may take `spare_share` of its stated MW on top of its demand. That
    is `share` unless given.
    """
    rescheduling.allow(n, sector, "shift", usd_per_mwh, share, spare_share)


def define_shifting(n: pypsa.Network, places: Places) -> None:
    """Sum over a day of hours x (shifted out - shifted in) = 0, at each place."""
    shifted = rescheduling.define_limits(n, places, "shift")
    if shifted is not None:
        flexibility.add_daily(n, places, "shift_balance", shifted, "=")
