"""The columns that say how a network's plants fail. Only the adequacy test reads them."""

import pypsa

from pypsa_largeloads.model.core import assets, settings

RATE = "forced_outage_rate"
REPAIR = "mean_repair_hours"
UNIT = "outage_unit_mw"
# The sizes of the real units that an existing plant merges, as numbers with spaces between.
REAL_UNITS = "unit_sizes_mw"
COMPONENTS = ("Generator", "StorageUnit", "Link", "Process")


def set_forced_outages(
    n: pypsa.Network,
    technology: str,
    *,
    forced_outage_rate: float,
    mean_repair_hours: float | None = None,
    outage_unit_mw: float | None = None,
) -> None:
    """Say how a technology's units fail, in the columns of the same names.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    technology : str
        A carrier of plants or storage.
    forced_outage_rate : float
        The share of the time that a unit is out of service by chance.
    mean_repair_hours : float, optional
        The mean length of an outage. Any rate above 0 needs it.
    outage_unit_mw : float, optional
        The size of the units into which each plant is split.

    Examples
    --------
    >>> ll.set_forced_outages(n, "gas", forced_outage_rate=0.05, mean_repair_hours=40)
    """
    names = {component: assets.technologies(n, component) for component in COMPONENTS}
    assets.check_known([technology], (name for own in names.values() for name in own), "technology")
    stated = {RATE: forced_outage_rate, REPAIR: mean_repair_hours, UNIT: outage_unit_mw}
    for column, value in stated.items():
        if value is not None or column == RATE:
            highest = 1.0 if column == RATE else float("inf")
            checked = settings.number(value, f"{column} of {technology!r}", high=highest)
            for component, own in names.items():
                if (own == technology).any():
                    n.c[component].static.loc[own.index[own == technology], column] = checked
