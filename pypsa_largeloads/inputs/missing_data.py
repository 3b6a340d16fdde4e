"""What would count as free, as always there or as perfect only because nothing is stated."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.network_tables import have_no_cost
from pypsa_largeloads.io.limits import refuse
from pypsa_largeloads.io.networks.grid_files.case import NO_COST_COLUMN, NO_FUEL, WAS_OFF_COLUMN
from pypsa_largeloads.io.networks.grid_files.reader import ACCOUNT
from pypsa_largeloads.io.networks.grid_files.units import TIE, TWO_WAY
from pypsa_largeloads.model.core import assets, availability, electricity, settings
from pypsa_largeloads.model.grid.topology import spanning
from pypsa_largeloads.study.schema import Study

_WIND_OR_SUN = electricity.any_word(r"(on|off)?wind(farm)?|solar|r?t?[ud]?pv|photovoltaics?")
# A PSS/E file's inverters are "renewable", and "renewable diesel" is a fuel.
WIND_OR_SUN = re.compile(rf"renewables?|{_WIND_OR_SUN.pattern}")
_HYDRO = electricity.any_word(r"hydro|ror|run of river")
_STORAGE = electricity.any_word(r"storage|battery|b?ess")
# Fewer snapshots in a year are a few chosen states of the grid, and need no profiles.
_MANY_SNAPSHOTS = 8
_SECTION = "missing_data"
_LIMITS = ("availability", "max_output")
_NOT_FIRM = (
    "were switched on, and would always be available though they may be wind, sun or storage"
)


def problems(n: pypsa.Network, study: Study) -> Iterator[str]:
    """What the study must state before it can be planned."""
    plants = _in_use(n, [name for name, own in study.technologies.items() if own.can_be_ordered])
    if ACCOUNT in n.meta and len(unclear := plants.index[plants["carrier"] == TWO_WAY]):
        yield (
            f"The generators {assets.listed(unclear)} can both take and give power, and the grid "
            "file does not say whether they can run out. In network_tables.plants, give storage "
            f"its storage_hours, and give any that can always supply the technology {TIE}."
        )
    if study.missing_data == "typical":
        yield from _without_cost(n, study, plants)
        yield from _without_profile(n, study, plants)
        yield from _without_reactance(n)
        limited = [k for k, own in study.technologies.items() if own.given(*_LIMITS)]
        unsure = _may_not_be_firm(n, plants) & ~plants["carrier"].isin(limited)
        if unsure.any():
            yield (
                f"The generators {assets.listed(plants.index[unsure])} {_NOT_FIRM}. Give them a "
                "profile, or in network_tables.plants a technology that burns fuel or "
                "storage_hours. For a steady output, give their technology's max_output."
            )


def mark_as_checked(n: pypsa.Network) -> None:
    """Note on a study's network that the study has answered for what its grid file lacked."""
    settings.write(n, _SECTION, {"checked": True})


def check_converted_network(n: pypsa.Network) -> None:
    """Refuse what a grid file left unknown, in a network that no study has checked."""
    if ACCOUNT not in n.meta or settings.read(n, _SECTION):
        return
    table = assets.table(n)
    plants = _in_use(n, list(table["technology"][table["site"]]))
    steady = _steady(n)[plants.index] & _has_many_steps(n)
    cures = {
        "can both take and give power, and the grid file does not say whether they can run out. "
        f"Make each a StorageUnit, or give it the carrier {TIE}": plants["carrier"] == TWO_WAY,
        "have no cost in the grid file. Set their marginal_cost, or for a cost of 0 set their "
        f"{NO_COST_COLUMN} to 0": _unpriced(n, plants),
        "have no profile, and could run in full in every hour. Give them a p_max_pu": (
            steady & electricity.named(plants["carrier"], WIND_OR_SUN)
        ),
        f"{_NOT_FIRM}. Give them a p_max_pu or a carrier, or set their {WAS_OFF_COLUMN} to 0": (
            _may_not_be_firm(n, plants)
        ),
    }
    refuse(
        [
            f"The generators {assets.listed(plants.index[chosen])} {text}."
            for text, chosen in cures.items()
            if chosen.any()
        ]
    )


def runs_for_free(technology: pd.Series) -> pd.Series:
    """Wind, sun and water burn nothing, and NREL's ATB 2024 gives them no variable O&M."""
    return electricity.named(technology, WIND_OR_SUN) | electricity.named(technology, _HYDRO)


def _in_use(n: pypsa.Network, ordered: list[str]) -> pd.DataFrame:
    """The power plants that have a size or can get one."""
    plants = electricity.power_plants(n)
    in_use = (plants["p_nom"] > 0) | plants["p_nom_extendable"] | plants["carrier"].isin(ordered)
    return plants[plants["active"] & in_use]


def _unpriced(n: pypsa.Network, plants: pd.DataFrame) -> pd.Series:
    curves = n.c.generators.piecewise.get("marginal_cost", pd.DataFrame())
    priced = [*n.generators_t["marginal_cost"], *curves.columns.get_level_values(0)]
    free = have_no_cost(n)[plants.index] & (plants["marginal_cost"] == 0)
    free &= ~plants.index.isin(priced) & (plants["carrier"] != TWO_WAY)
    return free & ~runs_for_free(plants["carrier"])


def _steady(n: pypsa.Network) -> pd.Series:
    """Whether each Generator can run in full in every hour."""
    limited = availability.with_series(n, "p_max_pu").union(availability.with_set_point(n))
    is_limited = assets.keys("Generator", n.generators.index).isin(limited)
    return (
        (n.generators["p_max_pu"] == 1) & ~is_limited & np.isinf(availability.yearly_limit_mwh(n))
    )


def _may_not_be_firm(n: pypsa.Network, plants: pd.DataFrame) -> pd.Series:
    """Plants that were switched on and have no limit, where no other check would name them.

    A case has wind and sun off because they give nothing in its hour, and often names no fuel.
    """
    carrier = plants["carrier"]
    unsure = (carrier == NO_FUEL) & (plants["marginal_cost"] <= 0)
    unsure |= electricity.named(carrier, availability.WEATHER) | electricity.named(
        carrier, _STORAGE
    )
    unsure = unsure.mask(electricity.named(carrier, WIND_OR_SUN), not _has_many_steps(n))
    was_off = assets.column(n, "Generator", WAS_OFF_COLUMN, 0.0) == 1
    return unsure & (was_off & _steady(n))[plants.index]


def _has_many_steps(n: pypsa.Network) -> bool:
    steps = len(n.snapshots) / max(len(n.periods), 1)
    return steps >= (2 if ACCOUNT in n.meta else _MANY_SNAPSHOTS)


def _without_cost(n: pypsa.Network, study: Study, plants: pd.DataFrame) -> Iterator[str]:
    priced = [name for name, own in study.technologies.items() if own.given("variable_usd_per_mwh")]
    free = _unpriced(n, plants) & ~plants["carrier"].isin(priced)
    for name, own in plants[free].groupby("carrier"):
        yield (
            f"technologies.{name}.variable_usd_per_mwh: is missing, and the network has no cost "
            f"for {assets.listed(own.index)}. Give it, even as 0, or give each one's usd_per_mwh "
            "in network_tables.plants."
        )


def _without_profile(n: pypsa.Network, study: Study, plants: pd.DataFrame) -> Iterator[str]:
    if not _has_many_steps(n):
        return
    steady = _steady(n)
    lacking = {
        name: list(own.index) for name, own in plants[steady[plants.index]].groupby("carrier")
    }
    # A new technology copies the network's plant, and not the `availability` of that one's kind.
    copies = {}
    for name, technology in study.technologies.items():
        is_new = technology.can_be_ordered and name not in set(n.generators["carrier"])
        if technology.given(*_LIMITS):
            lacking.pop(name, None)
        elif is_new and technology.like is None and technology.kind == "generator":
            lacking[name] = ["its new sites"]
        elif is_new and steady.get(technology.like, False):
            lacking[name] = ["its new sites"]
            copies[name] = n.generators["carrier"][technology.like]
    names = pd.Series(list(lacking), dtype=object)
    by_weather = electricity.named(names, WIND_OR_SUN)
    for name in names[
        by_weather | electricity.named(names.map(lambda name: copies.get(name, "")), WIND_OR_SUN)
    ]:
        yield (
            f"technologies.{name}: has no profile for {assets.listed(lacking[name])}, which could "
            "then run in full in every hour. Give network_tables.profiles, the technology's "
            "availability or the network's p_max_pu. For a steady output, give its max_output."
        )


def _without_reactance(n: pypsa.Network) -> Iterator[str]:
    """PyPSA's default reactance is zero, and a loop of such branches carries any flows at all."""
    on_ac = n.buses.index[n.buses["carrier"] != "DC"]
    branches = pd.concat(n.c[component].static for component in assets.PASSIVE)
    ties = branches[(branches["x"] == 0) & (branches["type"] == "") & branches["active"]]
    ties = ties[ties["bus0"].isin(on_ac)]
    ends = np.column_stack([n.buses.index.get_indexer(ties[end]) for end in ("bus0", "bus1")])
    if len(ties) and not spanning(ends).all():
        yield (
            f"network: {assets.listed(ties.index)} have no reactance and form a loop, so its flows "
            "would not be physical. Give `x` or a standard `type`, or use Links for flows that can "
            "be controlled."
        )
