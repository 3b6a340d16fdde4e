"""The CO2 that dispatch emits: written once, for the price, the cap and the results."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.model.core import assets, electricity, rows
from pypsa_largeloads.model.core.horizon import Horizon

_CYCLIC = {"StorageUnit": "cyclic_state_of_charge", "Store": "e_cyclic"}


@dataclass(frozen=True)
class Emissions:
    """A year's tonnes are the sum of `tonnes_per_mw` x the variable in `labels`."""

    carriers: np.ndarray
    """The carrier of each source."""
    tonnes_per_mw: np.ndarray
    """By snapshot and source, with the hours that the snapshot stands for."""
    labels: np.ndarray

    @classmethod
    def of(cls, n: pypsa.Network, horizon: Horizon, *, solved: bool = False) -> "Emissions":
        """tonnes = hours x co2_emissions[carrier] x fuel taken, as PyPSA counts them.

        A generator takes output / efficiency. Storage that is not cyclic is a stock of fuel, and
        takes what it gives up. An efficiency curve can be read only at a `solved` output.
        """
        _warn_of_uncounted_links(n)
        count = len(horizon.rows)
        carriers, rates = [np.empty(0, dtype=object)], [np.empty((count, 0))]
        labels = [np.empty((count, 0), dtype=int)]
        for variable, carrier, fuel in _fuel_taken(n, horizon, solved):
            carriers.append(carrier.to_numpy())
            rates.append(fuel * carrier.map(n.carriers["co2_emissions"]).to_numpy())
            labels.append(rows.labels_of(n.model, variable, carrier.index))
        hours = horizon.weights(n, "generators")[:, None]
        return cls(np.concatenate(carriers), hours * np.hstack(rates), np.hstack(labels))


def yearly_terms(n: pypsa.Network, horizon: Horizon, policy: str) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and labels of a year's tonnes, by period and term, for a policy on them."""
    sources = Emissions.of(n, horizon)
    if not len(sources.carriers):
        warnings.warn(
            f"{policy} has no effect, because nothing emits. State the carriers' CO2 emissions.",
            LargeLoadsWarning,
            stacklevel=2,
        )
    return rows.sum_by(horizon.period_of, sources.tonnes_per_mw, sources.labels)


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
