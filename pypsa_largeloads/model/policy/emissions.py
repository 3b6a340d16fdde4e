"""The CO2 that dispatch emits: written once, for the price, the cap and the results."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import algebra, assets, electricity, settings
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.policy import co2_factors

_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


def by_carrier(n: pypsa.Network, horizon: Horizon, *, solved: bool = False) -> LinearExpression:
    """tonnes an hour[s, carrier] = co2_emissions[carrier] x fuel taken, as PyPSA counts them.

    A generator takes output / efficiency. Storage that is not cyclic is a stock of fuel, and
    takes what it gives up. An efficiency curve can be read only at a `solved` output.
    """
    _warn_of_uncounted_links(n)
    sources = list(_fuel_taken(n, horizon, solved))
    names = sorted({name for _, carrier, _ in sources for name in carrier})
    carriers = pd.Index(names, dtype=str, name="carrier")
    tonnes = algebra.constant(n.model, algebra.array(0.0, horizon.axis, carriers))
    for variable, carrier, fuel in sources:
        mw = algebra.dispatch(n.model, horizon, variable, carrier.index)
        factor = fuel * carrier.map(n.carriers["co2_emissions"]).to_numpy()
        emitted = mw * algebra.array(factor, horizon.axis, mw.indexes["name"])
        tonnes += algebra.sum_groups(emitted, "name", carriers.get_indexer(carrier), carriers)
    return tonnes


def tonnes_per_hour(n: pypsa.Network, horizon: Horizon, policy: str) -> LinearExpression:
    """All emissions by snapshot, for a policy on them."""
    if not settings.plan_is_fixed(n):
        co2_factors.require_factors(n, policy)
    tonnes = by_carrier(n, horizon)
    if not tonnes.sizes["carrier"]:
        warnings.warn(
            f"{policy} has no effect, because nothing emits.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return algebra.total([tonnes])


def unknown_mw(n: pypsa.Network, horizon: Horizon) -> LinearExpression:
    """The energy that enters with an unknown CO2 factor, by snapshot and carrier."""
    sources = co2_factors.unknown_sources(n)
    carriers = pd.Index(sorted(set(sources["technology"])), dtype=str, name="carrier")
    mw = algebra.constant(n.model, algebra.array(0.0, horizon.axis, carriers))
    for component, group in sources.groupby("component"):
        variable = "StorageUnit-p_dispatch" if component == "StorageUnit" else f"{component}-p"
        given = algebra.dispatch(n.model, horizon, variable, group["name"])
        mw += algebra.sum_groups(given, "name", carriers.get_indexer(group["technology"]), carriers)
    return mw


def _warn_of_uncounted_links(n: pypsa.Network) -> None:
    """PyPSA counts a fuel where it enters the network, and ignores a Link's own carrier."""
    emitting = n.carriers.index[n.carriers["co2_emissions"].fillna(0.0) != 0]
    conversions = electricity.conversions(n)
    burners = [c for c in conversions if c.technology in emitting and c.makes_power]
    if not burners:
        return
    sources = electricity.primary_sources(n)
    counted = sources.loc[sources["technology"].isin(emitting), "bus"]
    fuels = electricity.downstream(counted, conversions)
    ports = electricity.ports(n)
    piped = set(ports.loc[ports["bus"].isin(electricity.co2_buses(n)), "asset"])
    if missed := [c.asset for c in burners if not c.inputs & fuels and c.asset not in piped]:
        warnings.warn(
            f"The CO2 of {assets.listed(missed)} is not counted, because co2_emissions applies to "
            "the Generator or Store that supplies a fuel. Give that one's carrier the factor.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _fuel_taken(
    n: pypsa.Network, horizon: Horizon, solved: bool
) -> Iterator[tuple[str, pd.Series, np.ndarray]]:
    """Each variable that emits, its assets' carriers, and the fuel per MW by snapshot."""
    plants = _emitters(n, "Generator")
    if len(plants):
        curves = n.components["Generator"].piecewise.get("efficiency", pd.DataFrame())
        curved = plants.index.intersection(curves.columns.unique(0))
        if len(curved) and not solved:
            raise InputError(
                f"Emissions cannot be counted with a piecewise efficiency: {assets.listed(curved)}."
                " Give each one efficiency."
            )
        efficiency = horizon.series(n, "Generator", "efficiency", plants.index).copy()
        for name in curved:
            efficiency[:, plants.index.get_loc(name)] = _efficiency_as_run(n, name, curves[name])
        if not (efficiency > 0).all():
            raise InputError(
                f"{assets.listed(plants.index[~(efficiency > 0).all(axis=0)])} must have an "
                "efficiency above 0, because emissions are co2_emissions / efficiency."
            )
        yield "Generator-p", plants, 1.0 / efficiency
    units = _emitters(n, "StorageUnit")
    if len(units):
        out = horizon.series(n, "StorageUnit", "efficiency_dispatch", units.index)
        yield "StorageUnit-p_dispatch", units, 1.0 / out
        into = horizon.series(n, "StorageUnit", "efficiency_store", units.index)
        yield "StorageUnit-p_store", units, -into
    stores = _emitters(n, "Store")
    if len(stores):
        yield "Store-p", stores, np.ones((len(horizon.rows), len(stores)))


def _efficiency_as_run(n: pypsa.Network, name: str, curve: pd.DataFrame) -> np.ndarray:
    """The fuel is linear between a curve's points, and the efficiency is not."""
    mw = n.model["Generator-p"].solution.sel(name=name).fillna(0.0).to_numpy()
    points = curve.dropna()
    output = points["p_pu"] * n.generators.at[name, "p_nom"]
    fuel = np.interp(mw, output, (output / points["efficiency"]).fillna(0.0))
    return np.divide(mw, fuel, out=np.ones(len(mw)), where=(fuel > 0) & (mw > 0))


def _emitters(n: pypsa.Network, component: str) -> pd.Series:
    static = n.components[component].static
    factor = n.carriers["co2_emissions"].fillna(0.0)
    emits = static["carrier"].isin(factor.index[factor != 0]) & static["active"]
    if component in _CYCLIC:
        emits &= ~static[_CYCLIC[component]]
    return static.loc[emits, "carrier"]
