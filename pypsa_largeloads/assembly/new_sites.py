"""Add empty sites where a technology may be ordered and a bus has none."""

import pandas as pd
import pypsa

from pypsa_largeloads.assembly.real_year import PROFILE_COLUMN
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.model.core.attributes import set_series
from pypsa_largeloads.model.core.availability import FOSSIL, SWINGS_COLUMN
from pypsa_largeloads.model.investment import successors
from pypsa_largeloads.model.policy.co2_factors import STATED_COLUMN, unknown_sources
from pypsa_largeloads.model.policy.peak_output import PER_SIZE_COLUMN

# How a technology runs, as opposed to one plant's size, age, history or catchment.
_INHERITED = [
    *("sign", "p_min_pu", "p_max_pu", "e_min_pu", "e_max_pu", "max_hours", "standing_loss"),
    *("marginal_cost", "marginal_cost_storage", "ramp_limit_up", "ramp_limit_down"),
    *("efficiency", "efficiency_store", "efficiency_dispatch"),
    *("cyclic_state_of_charge", "cyclic_state_of_charge_per_period"),
    *("e_cyclic", "e_cyclic_per_period"),
    *(SWINGS_COLUMN, PER_SIZE_COLUMN, PROFILE_COLUMN),
]


def add_sites(n: pypsa.Network, name: str, sites: pd.DataFrame) -> None:
    """Add the new ones among a technology's sites, with no capacity."""
    new = sites[sites.new]
    if new.empty:
        return
    component = new.component.iloc[0]
    copies = new.like.iloc[0] != ""
    c = n.c[component]
    inherited = c.static.columns.intersection(_INHERITED) if copies else []
    static = {attribute: c.static[attribute][new.like].to_numpy() for attribute in inherited}
    if copies:
        static |= successors.without_curves(n, component, pd.Index(new.like))
        _inherit_co2(n, name, component, new.like.iloc[0])
    assets.add_carrier(n, name)
    n.add(component, new.index, bus=new.bus.to_numpy(), carrier=name, **static)
    for attribute in [attribute for attribute in inherited if attribute in c.dynamic]:
        like = new.like[new.like.isin(c.dynamic[attribute].columns)]
        if len(like):
            series = c.dynamic[attribute][like.to_numpy()].set_axis(like.index, axis=1)
            series = successors.without_gaps(n, component, attribute, series)
            set_series(n, component, attribute, series)


def _inherit_co2(n: pypsa.Network, name: str, component: str, like: str) -> None:
    """A new technology burns the fuel of the plant that it copies, unless it has its own factor."""
    if name in n.carriers.index:
        return
    factor = n.carriers["co2_emissions"].get(n.c[component].static.at[like, "carrier"], 0.0)
    n.add("Carrier", name, co2_emissions=factor)
    if not factor and not FOSSIL.fullmatch(name.casefold()):
        is_clean = f"{component}:{like}" not in unknown_sources(n).index
        n.carriers.loc[name, STATED_COLUMN] = float(is_clean)
