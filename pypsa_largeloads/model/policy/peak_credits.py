"""What each asset counts for toward the peak."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd
import pypsa
from linopy import LinearExpression

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.model.core import algebra, assets, electricity, rows
from pypsa_largeloads.model.core.fleet import Fleet
from pypsa_largeloads.model.core.fuel import FuelSupply, reservoirs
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

    The plants that draw on a fuel or a tank count in the `flow` instead.
    """

    per_size: np.ndarray
    relief_mw: np.ndarray
    limit_mw: np.ndarray
    flow: FuelFlow
    is_weather: np.ndarray
    """By asset, whether its credit is worked out from its profile."""

    @classmethod
    def nameplate(cls, n: pypsa.Network, fleet: Fleet, stated: Mapping[str, float]) -> "Credits":
        """The stated credits, 1 for other power plants, and 0 for all else."""
        rating = electricity.ratings(n)
        share = fleet.table["technology"].map(stated).astype(float).fillna(1.0 * rating["plant"])
        credit = np.tile((share * rating["mw"]).to_numpy(), (1, len(fleet.active), 1))
        no_limit = np.full(fleet.active.shape, np.inf)
        no_flow = FuelFlow.none(len(fleet.active))
        return cls(
            credit, np.zeros(credit.shape[:2]), no_limit, no_flow, np.zeros(len(share), bool)
        )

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
        is_plant = electricity.ratings(n)["plant"]
        kept = _left_by_outages(n, table, is_plant).mask(is_stated, 1.0)
        tanks = _storage_credits(n)
        steady = _steady_credits(n, table, tanks)
        limits = peak_limits(n, horizon, table.index)
        first = np.where(is_stated, cls.nameplate(n, fleet, stated).per_size[0], steady)
        first = np.minimum(first, limits[0]) * kept.to_numpy()

        periods = hard_hours.of_periods(n, horizon)
        sets = np.arange(max(len(own.relief_mw) for own in periods))
        at = table.index.get_indexer(assets.keys("Generator", periods[0].per_size.columns))
        per_size = np.tile(first, (len(sets), 1, 1))
        relief_mw = np.zeros(per_size.shape[:2])
        for period, own in enumerate(periods):
            # A period with fewer sets repeats its first.
            chosen = np.where(sets < len(own.relief_mw), sets, 0)
            output = own.per_size.to_numpy()[chosen].clip(min=0.0)
            per_size[:, period, at] = output * kept.to_numpy()[at]
            relief_mw[:, period] = scale * own.relief_mw[chosen]
        per_size = np.where(is_stated, first, per_size)
        # A plant that is held below its size has one credit, whatever the hours.
        per_size = np.where(np.isfinite(limits[1]), per_size[0], per_size)

        credit = pd.DataFrame(per_size[0], columns=table.index, copy=True)
        # A discharger's stated credit allows for the size of its tank already.
        supply = FuelSupply.of(n, table.index[(credit.max() > 0) & (is_plant | ~is_stated)])
        flow = FuelFlow.of(n, supply, credit, limits, tanks, kept)
        per_size[:, :, flow.at[: flow.plants]] = 0.0
        is_weather = np.isin(np.arange(len(table)), at) & ~is_stated
        return cls(per_size, relief_mw, limits[1], flow, is_weather)

    @property
    def counts(self) -> np.ndarray:
        """Whether each asset adds to the firm MW in any period."""
        found = self.per_size.max(axis=(0, 1)) > 0
        found[self.flow.at] = True
        return found

    def by_asset(self, size: np.ndarray) -> np.ndarray:
        """min(credit x size, limit), by set, period and asset."""
        return np.minimum(self.per_size * np.where(self.per_size > 0, size, 0.0), self.limit_mw)

    def firm_mw(self, size: np.ndarray) -> np.ndarray:
        """By period, at sizes that are given by period and asset."""
        return self._by_set(size).min(axis=0) + self.flow.firm_mw(size)

    def most_mw(self, fleet: Fleet) -> np.ndarray:
        """By period, the firm MW of all that can be in service and is worth building for them."""
        size = np.where(self._futile, fleet.fixed_mw, fleet.most_mw)
        return self._by_set(size).min(axis=0) + self.flow.firm_mw(fleet.most_mw)

    def useful_mw(self, firm: LinearExpression, horizon: Horizon, fleet: Fleet) -> LinearExpression:
        """By set and period, what `most_mw` counts. `firm` is that of the first set."""
        worth = np.where(self._futile, 0.0, self.per_size)
        return firm - self._below_first_set(firm.model, horizon, fleet, worth)

    @property
    def _futile(self) -> np.ndarray:
        return self.is_weather & (self.per_size < _LEAST_USEFUL_CREDIT)

    def shares(self, n: pypsa.Network, size: np.ndarray) -> np.ndarray:
        """By period and asset, the credit of an electric MW in the hardest hours at these sizes.

        Where wind and sun have moved those hours to a lower load, they share the relief.
        """
        hardest = (self._by_set(size).round(6).argmin(axis=0), np.arange(len(size)))
        credit = self.per_size[hardest]
        lost = (self.per_size[0] - credit).clip(min=0.0)
        lost_mw = (lost * np.where(lost > 0, size, 0.0)).sum(axis=1).clip(min=1e-9)
        credit += lost * (self.relief_mw[hardest] / lost_mw)[:, None]
        credit[:, self.flow.at[: self.flow.plants]] = self.flow.credits(size)
        credit = np.minimum(credit, self.limit_mw / size.clip(1e-9, 1e12))
        rating = electricity.ratings(n)["mw"].to_numpy()
        return credit / np.where(rating > 0, rating, np.nan)

    def _by_set(self, size: np.ndarray) -> np.ndarray:
        return self.by_asset(size).sum(axis=2) + self.relief_mw

    def define(self, n: pypsa.Network, horizon: Horizon, fleet: Fleet) -> LinearExpression:
        """Add what the firm MW of the first set need to the model, and return them by period."""
        firm = self._define_first_set(n, horizon, fleet)
        return firm + self.flow.define(n, horizon, fleet) if self.flow.plants else firm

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

    def define_saturation(
        self, firm: LinearExpression, horizon: Horizon, fleet: Fleet
    ) -> LinearExpression:
        """The `firm` MW of the first set, less a variable lost[p] >= what any other set lacks."""
        if not (self.per_size[0] > self.per_size).any():
            return firm
        m = firm.model
        lost = m.add_variables(0, coords=[horizon.period_index], name="peak_saturation_mw")
        excess = self._below_first_set(m, horizon, fleet, self.per_size).isel(set=slice(1, None))
        algebra.add_rows("peak_saturation", excess - lost.to_linexpr(), "<=", 0.0)
        return firm - lost.to_linexpr()

    def _below_first_set(
        self, m: linopy.Model, horizon: Horizon, fleet: Fleet, worth: np.ndarray
    ) -> LinearExpression:
        """Sum of (credit[0, p, asset] - credit[k, p, asset]) x size - relief[k, p].

        What the plan adds has the credit `worth` in the set k.
        """
        fixed_mw = np.nan_to_num(fleet.fixed_mw, posinf=0.0)
        constant = ((self.per_size[0] - self.per_size) * fixed_mw).sum(axis=2) - self.relief_mw
        less = self.per_size[0] - worth
        # An expression needs at least one term.
        at = self.is_weather | (np.arange(len(self.is_weather)) == 0)
        like = rows.grid(pd.RangeIndex(len(less), name="set"), horizon.period_index)
        return rows.expression(m, like, less[..., at], fleet.labels[:, at], constant)


def _storage_credits(n: pypsa.Network) -> pd.Series:
    """By StorageUnit and Store, the MW that a unit of its size can give for four hours."""
    power = assets.extremes(n, "StorageUnit", "p_max_pu")["max"]
    full = assets.extremes(n, "Store", "e_max_pu")["max"]
    empty = assets.extremes(n, "Store", "e_min_pu")["min"]
    by_component = {
        "StorageUnit": power.clip(upper=n.storage_units["max_hours"] / FULL_CREDIT_HOURS),
        "Store": (full - empty) / FULL_CREDIT_HOURS,
    }
    by_asset = [mw.set_axis(assets.keys(kind, mw.index)) for kind, mw in by_component.items()]
    return pd.concat(by_asset).clip(lower=0.0)


def _steady_credits(n: pypsa.Network, table: pd.DataFrame, tanks: pd.Series) -> np.ndarray:
    """By asset, the MW that a unit of its size can give. `tanks` are the `_storage_credits`."""
    rating = electricity.ratings(n)
    dischargers = [tank.discharger.asset for tank in reservoirs(n)]
    mw = rating["mw"].where(rating["plant"] | table.index.isin(dischargers), 0.0)
    backward = [c.asset for c in electricity.conversions(n) if c.makes_power and c.direction < 0]
    backward += list(assets.keys("Generator", n.generators.index[n.generators["sign"] < 0]))
    for component in ("Generator", *electricity.CONVERTERS):
        static = assets.own(n, component)
        keys = assets.keys(component, static.index)
        series = n.components[component].dynamic
        # `peak_limits` and the hard hours have the plants with an hourly limit.
        most, least = (
            (sign * static[limit]).mask(static.index.isin(series[limit].columns), 1.0)
            for limit, sign in (("p_max_pu", 1.0), ("p_min_pu", -1.0))
        )
        mw[keys] *= np.where(keys.isin(backward), least, most).clip(min=0.0)
    is_store = (table["component"] == "Store") & table["bus"].isin(electricity.buses(n))
    on_grid = rating["mw"].mask(is_store, 1.0)
    return (on_grid * tanks.reindex(table.index)).fillna(mw).to_numpy()


def _left_by_outages(n: pypsa.Network, table: pd.DataFrame, is_plant: pd.Series) -> pd.Series:
    """By asset, one less its forced outage rate. Storage that states none has a typical one."""
    typical = forced_outages.typical_storage_rate(table["technology"]).mask(is_plant, 0.0)
    rate = forced_outages.stated_terms(n)[forced_outages.RATE]
    return 1.0 - rate.reindex(table.index).fillna(typical)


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
