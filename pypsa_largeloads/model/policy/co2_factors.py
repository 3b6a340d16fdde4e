"""Which technologies may emit CO2, though nobody has said how much.

PyPSA's factor is 0 by default, so a 0 alone does not say that a fuel is clean.
"""

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.model.core import assets, availability, electricity
from pypsa_largeloads.model.core.electricity import any_word, named

# A Carrier has a 1 in this column if its factor of 0 is meant, and a 0 if it is known to lack one.
STATED_COLUMN = "co2_stated"

_CLEAN = any_word(
    r"hydro(power|electric)?|water|reservoir|geothermal|wave|tidal|battery|storage|hydrogen|h2"
)
# A grid file's unit without a fuel is a "plant", and nothing more.
_VAGUE = any_word(r"other|unknown|imports?|tie|^plant$")


def unknown_sources(n: pypsa.Network) -> pd.DataFrame:
    """The rows of `assets.table` that bring in energy whose CO2 is unknown.

    A factor of 0 is believed if it is marked as stated, or if the technology is wind, sun, water
    or nuclear. It is also believed of any other that names no fossil fuel, as long as another
    fuel has a factor.
    """
    sources = electricity.primary_sources(n)
    technology = sources["technology"]
    factors = n.carriers["co2_emissions"].fillna(0.0)
    marks = technology.map(assets.column(n, "Carrier", STATED_COLUMN, np.nan)).astype(float)
    emits = technology.isin(factors.index[factors != 0])
    fuel = sources["bus"].map(n.buses["carrier"])
    # A Generator without a carrier has only its own name to go by.
    label = technology.mask(technology == "generator", sources["name"])
    fossil = named(label, availability.FOSSIL) | named(fuel, availability.FOSSIL)
    clean = (
        sources.index.isin(availability.weather_driven(n))
        | named(technology, availability.NUCLEAR)
        | (~fossil & (named(technology, _CLEAN) | (sources["component"] != "Generator")))
    )
    plausible = (marks != 0) & ~fossil & ~named(technology, _VAGUE)
    tanks = n.stores[n.stores["bus"].isin(electricity.co2_buses(n))]
    has_atmosphere = tanks["carrier"].isin(factors.index[factors != 0]).any()
    # Links that pipe their CO2 to such a Store count it there, and not at the fuel's source.
    piped = has_atmosphere & ~sources["bus"].isin(electricity.buses_and_regions(n))
    believed = (marks == 1) | clean | (plausible & (emits.any() or has_atmosphere))
    return sources[~(emits | piped | believed)]


def require_factors(n: pypsa.Network, policy: str) -> None:
    """Refuse a policy on CO2 that would treat an unknown factor as zero."""
    if missing := sorted(set(unknown_sources(n)["technology"])):
        raise InputError(
            f"{policy} needs a CO2 factor for {assets.listed(missing)}, which would otherwise "
            f"count as clean. Give technologies.{missing[0]}.co2_t_per_mwh or co2_kg_per_mmbtu, "
            f"even a 0. In a network, give the Carrier co2_emissions, or {STATED_COLUMN} = 1 if "
            "its 0 is meant."
        )
