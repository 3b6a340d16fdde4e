"""What would count as free, as always there or as perfect only because nothing is stated."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.network_tables import have_no_cost
from pypsa_largeloads.io.networks.grid_files.reader import ACCOUNT
from pypsa_largeloads.io.networks.grid_files.units import TIE, TWO_WAY
from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.grid.topology import spanning
from pypsa_largeloads.study.schema import Study

WIND_OR_SUN = electricity.any_word(
    r"(on|off)?wind(farm)?|solar|r?t?[ud]?pv|photovoltaics?|renewable"
)
_HYDRO = electricity.any_word(r"hydro|ror|run of river")
# Fewer snapshots in a year are a few chosen states of the grid, and need no profiles.
_MANY_SNAPSHOTS = 8


def problems(n: pypsa.Network, study: Study) -> Iterator[str]:
    """What the study must state before it can be planned."""
    plants = electricity.power_plants(n)
    ordered = [name for name, own in study.technologies.items() if own.can_be_ordered]
    in_use = (plants["p_nom"] > 0) | plants["p_nom_extendable"] | plants["carrier"].isin(ordered)
    plants = plants[plants["active"] & in_use]
    if ACCOUNT in n.meta and len(unclear := plants.index[plants["carrier"] == TWO_WAY]):
        yield (
            f"The generators {assets.listed(unclear)} can both take and give power, and the grid "
            "file does not say whether they can run out. In network_tables.plants, give storage "
            f"its storage_hours, and give any that can always supply the technology {TIE}."
        )
    if study.missing_data == "typical":
        yield from _without_cost(n, study, plants[plants["carrier"] != TWO_WAY])
        yield from _without_profile(n, study, plants)
        yield from _without_reactance(n)


def runs_for_free(technology: pd.Series) -> pd.Series:
    """Wind, sun and water burn nothing, and NREL's ATB 2024 gives them no variable O&M."""
    return electricity.named(technology, WIND_OR_SUN) | electricity.named(technology, _HYDRO)


def _without_cost(n: pypsa.Network, study: Study, plants: pd.DataFrame) -> Iterator[str]:
    priced = [name for name, own in study.technologies.items() if own.given("variable_usd_per_mwh")]
    free = have_no_cost(n)[plants.index] & (plants["marginal_cost"] == 0)
    free &= ~plants["carrier"].isin(priced) & ~plants.index.isin(
        n.generators_t.marginal_cost.columns
    )
    free &= ~runs_for_free(plants["carrier"])
    for name, own in plants[free].groupby("carrier"):
        yield (
            f"technologies.{name}.variable_usd_per_mwh: is missing, and the grid file has no cost "
            f"for {assets.listed(own.index)}. Give it, even as 0, or give each one's usd_per_mwh "
            "in network_tables.plants."
        )


def _without_profile(n: pypsa.Network, study: Study, plants: pd.DataFrame) -> Iterator[str]:
    steps = len(n.snapshots) / max(len(n.periods), 1)
    if steps < (2 if ACCOUNT in n.meta else _MANY_SNAPSHOTS):
        return
    limited = availability.with_series(n, "p_max_pu").union(availability.with_set_point(n))
    steady = (plants["p_max_pu"] == 1) & ~assets.keys("Generator", plants.index).isin(limited)
    steady &= np.isinf(availability.yearly_limit_mwh(n)[plants.index])
    lacking = {name: list(own.index) for name, own in plants[steady].groupby("carrier")}
    for name, technology in study.technologies.items():
        is_new = technology.kind == "generator" and name not in set(n.generators["carrier"])
        if technology.given("availability", "max_output"):
            lacking.pop(name, None)
        elif is_new and technology.can_be_ordered and technology.like is None:
            lacking[name] = ["its new sites"]
    names = pd.Series(list(lacking), dtype=object)
    for name in names[electricity.named(names, WIND_OR_SUN)]:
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
