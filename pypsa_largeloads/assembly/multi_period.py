"""The builder of studies, for a network that is already in Python."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import pypsa

from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.prepare import prepare_inputs
from pypsa_largeloads.inputs.source import own_copy
from pypsa_largeloads.inputs.weather_years import with_study_weather
from pypsa_largeloads.io import losses
from pypsa_largeloads.io.limits import MAX_PERIODS
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.study.changes import merge
from pypsa_largeloads.study.schema import FORMAT_VERSION, validate

_NOT_SECTIONS = {"network", "case", "start_from", "data"}


def make_multi_period(
    n: pypsa.Network | str | Path,
    years: Iterable[int],
    *,
    discount_rate: float,
    demand_growth: float | None = None,
    days: int | str | dict[str, Any] | None = None,
    **sections: Any,
) -> pypsa.Network:
    """A multi-period copy of a single-year network, which is left as it is.

    Parameters
    ----------
    n : pypsa.Network, str or pathlib.Path
        The network, or its netCDF file or CSV folder.
    years : list of int
        The investment periods.
    discount_rate : float
        0.06 is 6% a year.
    demand_growth : float, optional
        0.02 grows the electric loads by 2% a year from the first of `years`.
    days : int, "all" or dict, optional
        How many representative days to make, "all" to keep the network's own chronology, or the
        keys of a study's `days`. By default every day is kept, as in a study.
    **sections
        Sections of a study file, such as `lead_times`, `technologies`, `costs` and `large_loads`.

    Returns
    -------
    pypsa.Network
        The network with its hooks set. The setters can add to it.

    Examples
    --------
    >>> m = ll.make_multi_period(n, [2030, 2035], discount_rate=0.06, lead_times={"gas": 3})
    """
    if misplaced := sorted(_NOT_SECTIONS & sections.keys()):
        raise InputError(f"make_multi_period: {misplaced[0]} belongs in a study file. Remove it.")
    if not isinstance(years, Iterable):
        raise InputError(f"make_multi_period: years is {years!r}. List them, as in [2030, 2035].")
    periods = list(islice(years, MAX_PERIODS + 1))
    if len(periods) > MAX_PERIODS:
        raise InputError(f"make_multi_period: the limit is {MAX_PERIODS} years. List fewer.")
    with losses.refused(sections.get("missing_data") != "ideal"):
        network = own_copy(n if isinstance(n, pypsa.Network) else open_network(Path(n)))
    if network.has_periods:
        raise InputError(
            "The network has investment periods already. Use the hooks on it as it is."
        )
    if days is not None and not isinstance(days, dict):
        days = {"source": days} if isinstance(days, str) else {"source": "tsam", "count": days}
    values = {
        "format_version": FORMAT_VERSION,
        "name": network.name or "study",
        "years": {"periods": periods},
        "costs": {"discount_rate": discount_rate},
        "demand": {"annual_growth": demand_growth},
        "days": days or {},
    }
    study = validate(merge(values, sections), "make_multi_period")
    inputs = with_study_weather(prepare_inputs(study, network, require_lead_times=False))
    return build_network(inputs, choose_days(inputs), peak_may_follow=True)
