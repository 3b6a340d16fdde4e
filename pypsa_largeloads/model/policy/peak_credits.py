"""What each asset counts for toward the peak."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import algebra, assets, electricity, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.fuel import reservoirs
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.operation import forced_outages
from pypsa_largeloads.model.policy import hard_hours
from pypsa_largeloads.model.policy.peak_fuel import FuelFlow
from pypsa_largeloads.model.policy.peak_output import peak_limits

# Storage counts in full if it lasts this long, as resource-adequacy rules commonly ask.
FULL_CREDIT_HOURS = 4.0
# Wind or sun with a lower credit is no way to reach the peak: it would take ten times the MW.
_LEAST_USEFUL_CREDIT = 0.1


@dataclass(frozen=True)
class Credits:
    """Firm MW[p] = the least, over the sets k of hard hours, of

    relief[k, p] + the sum of min(per_size[k, p, asset] x size[p, asset], limit[p, asset])

    The plants that draw on a fuel or a tank count in the `flows` instead.
    """

    per_size: np.ndarray
    relief_mw: np.ndarray
    limit_mw: np.ndarray
    flows: Mapping[str, FuelFlow]
    is_weather: np.ndarray
    """By asset, whether its credit is worked out from its profile."""

    @classmethod
    def nameplate(cls, n: pypsa.Network, fleet: Fleet, stated: Mapping[str, float]) -> "Credits":
        """The stated credits, 1 for other power plants, and 0 for all else."""
        rating = electricity.ratings(n)
        share = fleet.table["technology"].map(stated).astype(float).fillna(1.0 * rating["plant"])
        credit = np.tile((share * rating["mw"]).to_numpy(), (1, len(fleet.active), 1))
        no_limit = np.full(fleet.active.shape, np.inf)
        return cls(credit, np.zeros(credit.shape[:2]), no_limit, {}, np.zeros(len(share), bool))

    @classmethod
    def computed(
        cls,
        n: pypsa.Network,
        horizon: Horizon,
        fleet: Fleet,
        stated: Mapping[str, float],
        scale: float,
    ) -> "Credits":
        """The stated credits, and for all else what it gives in the hard hours.

        `scale` is one plus the reserve margin, which a lower load needs too.
        """
        table = fleet.table
        is_stated = table["technology"].isin(list(stated)).to_numpy()
        steady, kept = _steady_credits(n, table)
        limits = peak_limits(n, horizon, table.index)
        first = np.where(is_stated, cls.nameplate(n, fleet, stated).per_size[0], steady)
        first = np.minimum(first, limits[0]) * np.where(is_stated, 1.0, kept)

        periods = hard_hours.of_periods(n, horizon)
        sets = np.arange(max(len(own.relief_mw) for own in periods))
        at = table.index.get_indexer(assets.keys("Generator", periods[0].per_size.columns))
        per_size = np.tile(first, (len(sets), 1, 1))
        relief_mw = np.zeros(per_size.shape[:2])
        for period, own in enumerate(periods):
            # A period with fewer sets repeats its first.
            chosen = np.where(sets < len(own.relief_mw), sets, 0)
            per_size[:, period, at] = own.per_size.to_numpy()[chosen].clip(min=0.0) * kept[at]
            relief_mw[:, period] = scale * own.relief_mw[chosen]
        per_size = np.where(is_stated, first, per_size)
        # A plant that is held below its size has one credit, whatever the hours.
        per_size = np.where(np.isfinite(limits[1]), per_size[0], per_size)

        credit = per_size[0].copy()
        flows = {
            "peak_fuel": FuelFlow.of(n, fleet, credit, limits),
            "peak_tank": FuelFlow.from_tanks(
                n, fleet, credit, FULL_CREDIT_HOURS, table.index[is_stated]
            ),
        }
        flows = {name: flow for name, flow in flows.items() if flow.plants}
        for flow in flows.values():
            per_size[:, :, flow.at[: flow.plants]] = 0.0
        is_weather = np.isin(np.arange(len(table)), at) & ~is_stated
        return cls(per_size, relief_mw, limits[1], flows, is_weather)

    @property
    def counts(self) -> np.ndarray:
        """Whether each asset adds to the firm MW in any period."""
        found = self.per_size.max(axis=(0, 1)) > 0
        for flow in self.flows.values():
            found[flow.at] = True
        return found

    def by_asset(self, size: np.ndarray) -> np.ndarray:
        """min(credit x size, limit), by set, period and asset."""
        return np.minimum(self.per_size * np.where(self.per_size > 0, size, 0.0), self.limit_mw)

    def firm_mw(self, size: np.ndarray) -> np.ndarray:
        """By period, at sizes that are given by period and asset."""
        return self._by_set(size).min(axis=0) + self._through_flows(size)

    def most_mw(self, fleet: Fleet) -> np.ndarray:
        """By period, the firm MW of all that can be in service and is worth building for them."""
        futile = self.is_weather & (self.per_size < _LEAST_USEFUL_CREDIT)
        size = np.where(futile, fleet.fixed_mw, fleet.most_mw)
        return self._by_set(size).min(axis=0) + self._through_flows(fleet.most_mw)

    def shares(self, n: pypsa.Network, size: np.ndarray) -> np.ndarray:
        """By period and asset, the credit of an electric MW in the hardest hours at these sizes.

        Where wind and sun have moved those hours to a lower load, they share the relief.
        """
        hardest = (self._by_set(size).round(6).argmin(axis=0), np.arange(len(size)))
        credit = self.per_size[hardest]
        lost = (self.per_size[0] - credit).clip(min=0.0)
        lost_mw = (lost * np.where(lost > 0, size, 0.0)).sum(axis=1).clip(min=1e-9)
        credit += lost * (self.relief_mw[hardest] / lost_mw)[:, None]
        for flow in self.flows.values():
            at = flow.at[: flow.plants]
            credit[:, at] = flow.per_size[:, : flow.plants] * flow.share_supplied(size)[:, None]
        credit = np.minimum(credit, self.limit_mw / size.clip(1e-9, 1e12))
        rating = electricity.ratings(n)["mw"].to_numpy()
        return credit / np.where(rating > 0, rating, np.nan)

    def _by_set(self, size: np.ndarray) -> np.ndarray:
        return self.by_asset(size).sum(axis=2) + self.relief_mw

    def _through_flows(self, size: np.ndarray) -> np.ndarray:
        return sum((flow.firm_mw(size) for flow in self.flows.values()), np.zeros(len(size)))

    def define(self, n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> LinearExpression:
        """Add what the firm MW need to the model, and return them by period."""
        firm = self._define_first_set(n, horizon, fleet)
        for name, flow in self.flows.items():
            firm += flow.define(n, horizon, fleet, name)
        if (self.per_size[0] > self.per_size).any():
            firm -= self._define_saturation(n, horizon, fleet)
        return firm

    def _define_first_set(
        self, n: pypsa.Network, horizon: Horizon, fleet: Fleet
    ) -> LinearExpression:
        """Where an asset's limit may bind, a variable stays below both it and credit x size."""
        years = horizon.period_index
        names = fleet.table.index
        credit = self.per_size[0]
        decided = np.isfinite(self.limit_mw) & (credit > 0) & (fleet.labels != rows.ABSENT)
        constant = np.minimum(
            credit * np.where(credit > 0, fleet.fixed_mw, 0.0),
            np.where(decided, np.inf, self.limit_mw),
        )
        constant[np.isinf(constant)] = 0.0
        like = rows.grid(years, names)
        firm = rows.expression(n.model, like, credit[..., None], fleet.labels[..., None], constant)
        if decided.any():
            mask = algebra.array(decided, years, names) > 0
            most = algebra.array(np.where(decided, self.limit_mw, 0.0), years, names)
            capped = n.model.add_variables(0, most, name="peak_firm_mw", mask=mask)
            capped_mw = rows.expression(n.model, like, 1.0, capped.labels.to_numpy()[..., None])
            algebra.add_rows("peak_firm_size", capped_mw - firm, "<=", like.where(mask))
            firm = firm * algebra.array(~decided, years, names) + capped_mw
        return firm.sum("asset")

    def _define_saturation(
        self, n: pypsa.Network, horizon: Horizon, fleet: Fleet
    ) -> LinearExpression:
        """lost[p] >= sum of (credit[0, p, asset] - credit[k, p, asset]) x size - relief[k, p]."""
        years = horizon.period_index
        lost = n.model.add_variables(0, coords=[years], name="peak_saturation_mw").to_linexpr()
        at = self.is_weather
        less = (self.per_size[0] - self.per_size[1:])[..., at]
        fixed = np.nan_to_num(fleet.fixed_mw[:, at], posinf=0.0)
        like = rows.grid(pd.RangeIndex(len(less), name="hard_hours"), years)
        constant = (less * fixed).sum(axis=2) - self.relief_mw[1:]
        excess = rows.expression(n.model, like, less, fleet.labels[:, at], constant)
        algebra.add_rows("peak_saturation", excess - lost, "<=", 0.0)
        return lost


def _steady_credits(n: pypsa.Network, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By asset, the MW that a unit of its size can give, and the share left by forced outages.

    Storage gives min(1, its hours / 4) of its power. A Store on the grid has no limit on its
    power, and gives a quarter of its energy.
    """
    rating = electricity.ratings(n)
    mw = rating["mw"].where(rating["plant"], 0.0)
    for component in ("Generator", "StorageUnit", *electricity.CONVERTERS):
        static = assets.own(n, component)
        keys = assets.keys(component, static.index)
        # `peak_limits` has the plants with an hourly limit.
        hourly = static.index.isin(n.components[component].dynamic["p_max_pu"].columns)
        usable = static["p_max_pu"].where(~hourly & (static["p_max_pu"] > 0), 1.0)
        if component == "StorageUnit":
            usable = assets.extremes(n, component, "p_max_pu")["max"][static.index].clip(lower=0)
            lasts = (static["max_hours"] / FULL_CREDIT_HOURS).clip(upper=1.0)
            mw[keys] = rating["mw"][keys] * lasts.to_numpy()
        mw[keys] *= usable.to_numpy()
    dischargers = [tank.discharger.asset for tank in reservoirs(n)]
    mw[dischargers] = rating["mw"][dischargers]
    on_grid = (table["component"] == "Store") & table["bus"].isin(electricity.buses(n))
    mw[on_grid] = 1 / FULL_CREDIT_HOURS
    typical = forced_outages.typical_storage_rate(table["technology"]).mask(rating["plant"], 0.0)
    rate = forced_outages.stated_terms(n)[forced_outages.RATE].reindex(table.index).fillna(typical)
    return mw.to_numpy(), 1.0 - rate.to_numpy()


def warn_of_idle_credits(n: pypsa.Network, fleet: Fleet, stated: Mapping[str, float]) -> None:
    """Name the technologies whose stated credit cannot count."""
    technology = fleet.table["technology"]
    in_use = fleet.table["active"] & (fleet.most_mw > 0).any(axis=0)
    credited = in_use & (technology.map(stated).astype(float) > 0)
    if idle := set(technology[credited]) - set(technology[electricity.ratings(n)["mw"] > 0]):
        warnings.warn(
            f"The capacity credit of {assets.listed(sorted(idle))} has no effect, because no such "
            "asset has a rating in MW toward an electric bus. Give the credit to the plant or the "
            "discharger that does.",
            LargeLoadsWarning,
            stacklevel=2,
        )
