"""Large loads that run on their own generators."""

import pypsa

from pypsa_largeloads.model.core import algebra, settings
from pypsa_largeloads.model.core.settings import ByYear
from pypsa_largeloads.model.loads import flexibility
from pypsa_largeloads.model.loads.places import Places

NAME = "backup"
_HOURS_PER_YEAR = 8760


def allow_backup(
    n: pypsa.Network,
    sector: str,
    *,
    usd_per_mwh: ByYear,
    share: float,
    co2_t_per_mwh: float,
    hours_per_year: float | None = None,
    peak_credit: float = 0.0,
) -> None:
    """Give each place generators of `share` of its stated MW, which serve only its own load.

    Their CO2 counts under the carrier "<sector> backup".

    Parameters
    ----------
    n : pypsa.Network
        A multi-period network, which is changed in place.
    sector : str
        A sector that `add_large_load` has added.
    usd_per_mwh : float or dict of int to float
        The generators' fuel and running cost, in USD/MWh.
    share : float
        Their size over the stated MW, from 0 to 1.
    co2_t_per_mwh : float
        Their emissions in tonnes per MWh of electricity.
    hours_per_year : float, optional
        The sector's most full-load hours in a year, as a permit sets them.
    peak_credit : float
        The share of their size that comes off the peak requirement.

    Examples
    --------
    >>> ll.allow_backup(n, "data centres", usd_per_mwh=300, share=0.5, co2_t_per_mwh=0.7)
    """
    flexibility.check_sector(n, sector)
    what = f"{NAME} of {sector!r}"
    stated = settings.shares(what, share=share, peak_credit=peak_credit)
    co2 = settings.number(co2_t_per_mwh, f"co2_t_per_mwh of {what}")
    if hours_per_year is not None:
        hours_per_year = settings.number(
            hours_per_year, f"hours_per_year of {what}", high=_HOURS_PER_YEAR
        )
    flexibility.add_measure(n, sector, NAME, usd_per_mwh)
    n.carriers.loc[f"{sector} {NAME}", "co2_emissions"] = co2
    peak_share = stated["peak_credit"] * stated["share"] * (hours_per_year != 0)
    values = {"share": stated["share"], "hours_per_year": hours_per_year, "peak_share": peak_share}
    settings.write(n, NAME, {sector: values})


def define_backup(n: pypsa.Network, places: Places) -> None:
    """backup <= share x size by hour, and <= hours / 8760 x share x size on the year's mean."""
    config = settings.read(n, NAME).get(places.sector)
    if config is None:
        return
    output = places.dispatch(NAME)
    size = config["share"] * places.connected_mw
    algebra.add_rows(f"backup_size:{places.sector}", output, "<=", size)
    if config["hours_per_year"] is not None:
        mean = config["hours_per_year"] / _HOURS_PER_YEAR * size
        flexibility.add_yearly(n, places, "backup_hours", output - mean)
