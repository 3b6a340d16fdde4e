"""The CO2 that dispatch emits: written once, for the price, the cap and the results."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.hooks import assets, rows
from pypsa_largeloads.hooks.horizon import Horizon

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
    def of(cls, n: pypsa.Network, horizon: Horizon) -> "Emissions":
        """tonnes = hours x co2_emissions[carrier] x fuel taken, as PyPSA counts them.

        A generator takes output / efficiency. Storage that is not cyclic is a stock of fuel, and
        takes what it gives up.
        """
        count = len(horizon.rows)
        carriers, rates = [np.empty(0, dtype=object)], [np.empty((count, 0))]
        labels = [np.empty((count, 0), dtype=int)]
        for variable, carrier, fuel in _fuel_taken(n, horizon):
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


def _fuel_taken(n: pypsa.Network, horizon: Horizon) -> Iterator[tuple[str, pd.Series, np.ndarray]]:
    """Each variable that emits, its assets' carriers, and the fuel per MW by snapshot."""
    plants = _emitters(n, "Generator")
    if len(plants):
        curves = n.components["Generator"].piecewise.get("efficiency", pd.DataFrame())
        curved = plants.index.intersection(curves.columns.unique(0))
        if len(curved):
            raise InputError(
                f"Emissions cannot be counted with a piecewise efficiency: {assets.listed(curved)}."
                " Give each one efficiency."
            )
        efficiency = horizon.series(n, "Generator", "efficiency", plants.index)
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


def _emitters(n: pypsa.Network, component: str) -> pd.Series:
    static = n.components[component].static
    factor = n.carriers["co2_emissions"].fillna(0.0)
    emits = static["carrier"].isin(factor.index[factor != 0]) & static["active"]
    if component in _CYCLIC:
        emits &= ~static[_CYCLIC[component]]
    return static.loc[emits, "carrier"]
