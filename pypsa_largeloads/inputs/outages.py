"""What a test with random outages needs of a study, and what it must refuse."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.model.core import assets, electricity, lifetimes
from pypsa_largeloads.model.core.fuel import reservoirs
from pypsa_largeloads.model.operation.forced_outages import RATE, REPAIR, TERMS, UNIT, stated_terms
from pypsa_largeloads.study.reliability import Reliability
from pypsa_largeloads.study.technologies import Technology


def check_outage_data(inputs: Inputs, cure: str = "") -> None:
    """Refuse a study whose plants, old or new, lack outage data or cannot be screened.

    `cure` follows the problems of missing data.
    """
    n = inputs.network
    table = assets.table(n)
    rating = electricity.ratings(n)
    planned = [name for name, t in inputs.study.technologies.items() if t.can_be_ordered]
    stands = (table["existing_mw"] > 0) & lifetimes.in_service(table, inputs.periods).any(axis=0)
    in_use = stands | assets.can_grow(table) | table["technology"].isin(planned)
    plants = table[rating["plant"] & table["active"] & in_use]
    new = [
        name
        for name in planned
        if name not in set(table["technology"]) and _is_plant(n, inputs.study.technologies[name])
    ]
    technology = pd.concat([plants["technology"], pd.Series(new, index=new, dtype=object)])
    problems = list(missing_terms(outage_terms(inputs, technology), technology))
    if problems and cure:
        problems[-1] += f" {cure}"
    problems += _unseen(n)
    target = inputs.study.reliability
    if (
        target.unserved_share is None
        and target.lole_days
        and target.max_usd_per_mwh != Reliability().max_usd_per_mwh
    ):
        problems.append(
            "reliability.max_usd_per_mwh: cannot limit the cost of reliability.lole_days, which "
            "counts days and not MWh. Remove it, and see the cost in the table adequacy_rounds."
        )
    if problems:
        raise InputError(*problems)


def _is_plant(n: pypsa.Network, technology: Technology) -> bool:
    return technology.kind == "generator" or technology.like in n.generators.index


def outage_terms(inputs: Inputs, technology: pd.Series) -> pd.DataFrame:
    """The rate, the repair time and the unit size of some assets, given their technologies.

    A technology's key comes before the network's column. A site that the study adds takes the
    columns of the asset that it is `like`, or else the mean of its technology's.
    """
    n = inputs.network
    known = assets.table(n)
    columns = stated_terms(n)
    names = technology.index
    names = names.where(names.isin(known.index), names.str.removesuffix(assets.SUCCESSOR_SUFFIX))
    terms = columns.reindex(names).set_axis(technology.index)
    for name in technology.unique():
        own = technology == name
        stated = inputs.study.technologies.get(name, Technology())
        like = known["name"] == stated.like if stated.like else known["technology"] == name
        terms.loc[own & ~names.isin(known.index)] = (
            columns.reindex(known.index[like]).mean().to_numpy()
        )
        for key in stated.given(*TERMS):
            terms.loc[own, key] = getattr(stated, key)
        if stated.unit_mw is not None:
            terms.loc[own, UNIT] = terms.loc[own, UNIT].fillna(stated.unit_mw)
    return terms


def missing_terms(terms: pd.DataFrame, technology: pd.Series) -> Iterator[str]:
    """A problem for each technology whose assets lack a rate, or a repair time that they need."""
    lacking = {RATE: terms[RATE].isna(), REPAIR: (terms[RATE] > 0) & terms[REPAIR].isna()}
    for key, absent in lacking.items():
        for name, own in technology[absent].groupby(technology[absent]):
            names = assets.listed(asset.partition(":")[2] or "new sites" for asset in own.index)
            zero = " It is never assumed, so give even a 0." * (key == RATE)
            yield (
                f"technologies.{name}.{key}: is missing, and the network has no {key} for "
                f"{names}. Give the key or the column.{zero}"
            )


def _unseen(n: pypsa.Network) -> Iterator[str]:
    """What a balance of electric supply and demand alone would get wrong."""
    every = electricity.conversions(n)
    supplies = electricity.suppliers(n)
    supplied = electricity.downstream(supplies["bus"][~electricity.sheds_load(supplies)], every)
    stored = [reservoir.discharger for reservoir in reservoirs(n)]
    loaded = set(n.loads["bus"][n.loads["active"]])
    generators = assets.own(n, "Generator")
    least = assets.extremes(n, "Generator", "p_min_pu")["max"][generators.index]
    most = assets.extremes(n, "Generator", "p_max_pu")["min"][generators.index]
    draws = np.where(generators["sign"] > 0, most < 0, least > 0)
    set_point = assets.extremes(n, "Generator", "p_set").loc[generators.index]
    draws = (draws | (set_point.mul(generators["sign"], axis=0) < 0).any(axis=1)) & generators[
        "active"
    ]
    kinds = {
        "makes power from a stock, or from a store that has other uses. Model it as a Generator "
        "or a StorageUnit": [
            c.asset for c in every if c.makes_power and c not in stored and not c.inputs & supplied
        ],
        "draws power for a demand of another kind. Model its draw as an electric Load": [
            c.asset
            for c in every
            if c.electric_mw < 0 and electricity.downstream(c.outputs, every) & loaded
        ],
        "is a Generator that must draw power. Model it as a Load": list(
            generators.index[draws & generators["bus"].isin(electricity.buses(n))]
        ),
    }
    for reason, names in kinds.items():
        if names:
            yield f"The test with random outages cannot follow {assets.listed(names)}: it {reason}."
