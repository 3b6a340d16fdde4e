"""The power-flow case of one snapshot of a plan's network, with the dispatch that the plan has."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pypsa

from pypsa_largeloads.inputs.line_upgrades import MARGIN
from pypsa_largeloads.inputs.reactive import MVAR_PER_MW
from pypsa_largeloads.inputs.stability import STABLE_SHARE
from pypsa_largeloads.io.networks.grid_files.case import UNRATED_COLUMN
from pypsa_largeloads.io.networks.grid_files.operating_point import BASE_MVA, OperatingPoint
from pypsa_largeloads.model.core import assets, availability, electricity, lifetimes
from pypsa_largeloads.model.grid import security
from pypsa_largeloads.model.grid.topology import outage_groups
from pypsa_largeloads.results.plan import Plan
from pypsa_largeloads.study.power_flow import PowerFlow
from pypsa_largeloads.study.sectors import Sector

_USUAL_VOLTAGES_PU = (0.95, 1.05)
# A power flow divides by the impedance, so a bus tie gets this reactance.
_LEAST_X_PU = 1e-5
# What grid files write for a reactive limit that there is not.
_NO_LIMIT_MVAR = 9999.0
_NOISE_MW = 1e-4
_PER_UNIT = ("p_max_pu", "p_min_pu")
_LARGE_LOAD_POWER_FACTOR = Sector.model_fields["power_factor"].default


def mvar_per_mw(power_factor: float) -> float:
    """tan(arccos(power factor))."""
    return float(np.tan(np.arccos(power_factor)))


class Hours:
    """Some hours of a plan, as a plain network holds them."""

    def __init__(self, n: pypsa.Network, plan: Plan, terms: PowerFlow) -> None:
        n.calculate_dependent_values()
        self.n = n
        self._plan = plan
        self._terms = terms
        grid = n.buses.loc[electricity.buses(n)]
        self._buses = grid[grid["carrier"] != "DC"]
        generators = n.generators[n.generators["bus"].isin(self._buses.index)]
        technologies = {"", *plan.tables["capacity_by_asset"]["carrier"]}
        is_plant = generators["carrier"].isin(technologies)
        is_plant |= (generators["carrier"] + " (not a plant)").isin(technologies)
        is_plant &= ~generators.index.isin(electricity.shedders(n))
        self._plants = generators.index[is_plant]
        self._helpers = generators[~is_plant]
        """The generators that stand for unserved, flexible and spilled power."""
        fleet = plan.tables["capacity_by_asset"]
        first = fleet[(fleet["year"] == fleet["year"].min()) & (fleet["mw"].fillna(1.0) > 0)]
        self._standing = set(first["component"] + ":" + first["name"])

    def hardness(self) -> pd.DataFrame:
        """By snapshot, a score for each kind of hard hour. The highest is the hardest."""
        n = self.n
        loads = n.loads[n.loads["active"] & n.loads["bus"].isin(self._buses.index)]
        load_mw = n.get_switchable_as_dense("Load", "p_set")[loads.index] @ -loads["sign"]
        driven = availability.weather_driven(n).str.removeprefix("Generator:")
        output_mw = n.generators_t.p.reindex(columns=driven).sum(axis=1)
        congestion = pd.Series(0.0, n.snapshots)
        for component in assets.PASSIVE:
            c = n.components[component]
            rating_mw = n.get_switchable_as_dense(component, "s_max_pu") * c.static["s_nom"]
            # A high power counts the branches at their limit, and breaks ties by those near it.
            loading = c.dynamic["p0"].abs() / rating_mw.where(rating_mw > 0)
            congestion += (loading.clip(upper=1.0) ** 16).sum(axis=1)
        scores = {"highest load": load_mw, "lowest load": -load_mw}
        return pd.DataFrame(
            scores | {"most wind and sun": output_mw, "most congestion": congestion}
        )

    def at(self, snapshot: tuple[int, Hashable]) -> OperatingPoint:
        """The case of one snapshot, with the voltages at their set points and no flows yet."""
        units = pd.concat([*self._units(snapshot), *self._link_ends(snapshot)], ignore_index=True)
        loads = self._loads(snapshot)
        spill_mw = self._take_helpers_from(loads, snapshot)
        _reduce(units, units["is_plant"], spill_mw)
        loads["mvar"] = loads["mvar"].fillna(loads["mw"] * loads.pop("ratio"))
        title = f"{self._plan.name}, {snapshot[0]}, {snapshot[1]}"
        buses = self._bus_table(snapshot, units.query("max_mvar > min_mvar")["bus"])
        return OperatingPoint(title, buses, self._branches(snapshot), units, loads, self._shunts())

    def _value(self, component: str, attribute: str, snapshot: Hashable) -> pd.Series:
        """An input or a result by name."""
        c = self.n.components[component]
        constant = c.static.get(attribute, pd.Series(0.0, c.static.index)).astype(float)
        hourly = c.dynamic.get(attribute, pd.DataFrame())
        if hourly.empty:
            return constant
        return hourly.loc[snapshot].astype(float).reindex(constant.index).fillna(constant)

    def _serving(self, component: str, year: int, bus: str = "bus") -> pd.DataFrame:
        c = self.n.components[component]
        if c.static.empty:
            return c.static
        return c.static[c.get_active_assets(year) & c.static[bus].isin(self._buses.index)]

    def _is_new(self, component: str, names: pd.Index) -> np.ndarray:
        """Whether each is the plan's: a vintage or a circuit, or an asset that had no size."""
        keys = assets.keys(component, names)
        closes = keys.str.contains(r" until \d+\+*$")
        return np.asarray(~keys.isin(self._standing) & ~closes, dtype=bool)

    def _bus_table(self, snapshot: Hashable, regulated: pd.Series) -> pd.DataFrame:
        buses = self._buses
        v_pu = self._value("Bus", "v_mag_pu_set", snapshot)[buses.index]
        held = v_pu.where(buses.index.isin(regulated), 1.0)
        own_low, own_high = buses["v_mag_pu_min"], buses["v_mag_pu_max"]
        low = own_low.where(own_low > 0, held.clip(upper=_USUAL_VOLTAGES_PU[0]))
        high = own_high.where(own_high.between(1, 2), held.clip(lower=_USUAL_VOLTAGES_PU[1]))
        texts = {
            k: assets.column(self.n, "Bus", k, "")[buses.index] for k in ("label", "area", "zone")
        }
        return pd.DataFrame(texts).assign(
            kv=buses["v_nom"],
            v_min_pu=self._terms.min_voltage_pu or low,
            v_max_pu=self._terms.max_voltage_pu or high,
            v_pu=v_pu,
            angle_deg=0.0,
            is_slack=buses.index.isin(self.n.generators.query("control == 'Slack'")["bus"]),
        )

    def _branches(self, snapshot: tuple[int, Hashable]) -> pd.DataFrame:
        n = self.n
        rule = self._plan.study.security if self._plan.study else None
        factors = security.rating_factors(n, rule.rating_factor if rule else 1.0)
        parts = []
        for component in assets.PASSIVE:
            static = self._serving(component, snapshot[0], "bus0")
            usable = self._value(component, "s_max_pu", snapshot)
            static = static[static["s_nom"] * usable[static.index] > lifetimes.NO_SIZE_MW]
            names = static.index
            margin = assets.column(n, component, MARGIN, 0.0)[names]
            unrated = assets.column(n, component, UNRATED_COLUMN, 0.0)[names] == 1
            share = (1.0 - margin) * assets.column(n, component, STABLE_SHARE, 1.0)[names]
            rating = (static["s_nom"] * usable[names] / share).mask(unrated, np.inf)
            count = static["num_parallel"].fillna(1.0).round().clip(lower=1).astype(int)
            part = static[["bus0", "bus1"]].assign(
                name=names,
                component=component,
                is_new=self._is_new(component, names),
                r=static["r_pu"] * BASE_MVA * count,
                x=static["x_pu"] * BASE_MVA * count,
                b=static["b_pu"] / BASE_MVA / count,
                tap=static.get("tap_ratio", 1.0),
                shift_deg=self._shift_deg(component, snapshot)[names],
                rating_mva=rating / count,
                emergency_mva=rating / count * factors[assets.keys(component, names)].to_numpy(),
                planned_mw=self._value(component, "p0", snapshot)[names].abs() / count,
                margin=margin,
                beside=assets.column(n, component, "beside", "")[names],
                group=outage_groups(n, component)[names],
            )
            turned = static.get("tap_side", pd.Series(0, names)) == 1
            part.loc[turned, ["bus0", "bus1"]] = part.loc[turned, ["bus1", "bus0"]].to_numpy()
            part["shift_deg"] *= 1 - 2 * turned
            parts.append(part.loc[names.repeat(count)])
        table = pd.concat(parts, ignore_index=True)
        table["x"] = table["x"].mask(np.hypot(table["r"], table["x"]) < _LEAST_X_PU, _LEAST_X_PU)
        return table

    def _shift_deg(self, component: str, snapshot: Hashable) -> pd.Series:
        stated = self._value(component, "phase_shift", snapshot)
        static = self.n.components[component].static
        span = static.reindex(columns=["phase_shift_min", "phase_shift_max"])
        is_chosen = span["phase_shift_min"] < span["phase_shift_max"]
        return stated.mask(is_chosen, self._value(component, "phase_shift_opt", snapshot))

    def _units(self, snapshot: tuple[int, Hashable]) -> list[pd.DataFrame]:
        """A plant holds its voltage even while idle, unless the weather gives it nothing."""
        n = self.n
        parts = []
        for component in ("Generator", "StorageUnit", "Store"):
            static = self._serving(component, snapshot[0])
            if component == "Generator":
                static = static[static.index.isin(self._plants)]
            names = static.index
            mw = self._value(component, "p", snapshot)[names] * static["sign"]
            size = (static.get("p_nom", mw) * static["sign"]).abs()
            size = size.where(np.isfinite(size), mw.abs())
            most, least = (size * self._value(component, k, snapshot)[names] for k in _PER_UNIT)
            usual = size * mvar_per_mw(self._terms.plant_power_factor)
            low, high = (assets.column(n, component, k, np.nan)[names] for k in assets.MVAR_LIMITS)
            is_stated = high.notna()
            # A unit of a case that regulates nothing holds the reactive power that it had.
            held = assets.column(n, component, "case_mvar", np.nan)[names]
            holds = held.notna() & (static.get("control", "PV") == "PQ")
            is_dark = (size > 0) & (most <= 0) & (mw.abs() < _NOISE_MW)
            part = static[["bus", "carrier"]].assign(
                name=names,
                is_new=self._is_new(component, names) & ~is_stated,
                is_plant=component == "Generator",
                mw=mw,
                min_mw=np.minimum(least, mw).clip(upper=0.0),
                max_mw=np.maximum(most, mw),
                min_mvar=low.fillna(-usual).mask(holds, held).clip(lower=-_NO_LIMIT_MVAR),
                max_mvar=high.fillna(usual).mask(holds, held).clip(upper=_NO_LIMIT_MVAR),
            )
            parts.append(part[((size > _NOISE_MW) | is_stated) & ~is_dark])
        return parts

    def _link_ends(self, snapshot: tuple[int, Hashable]) -> list[pd.DataFrame]:
        """Each end of a Link or Process is a unit that keeps its MW."""
        parts = []
        for component in electricity.CONVERTERS:
            c = self.n.components[component]
            for port in c.ports if len(c.static) else ():
                static = self._serving(component, snapshot[0], f"bus{port}")
                names = static.index
                mw = -self._value(component, f"p{port}", snapshot)[names]
                held = assets.column(self.n, component, f"case_mvar{port}", np.nan)[names]
                usual = mw.abs() * mvar_per_mw(self._terms.plant_power_factor)
                part = static[["carrier"]].assign(
                    bus=static[f"bus{port}"],
                    name=names + f" end {port}",
                    is_new=self._is_new(component, names),
                    is_plant=False,
                    mw=mw,
                    min_mw=mw.clip(upper=0.0),
                    max_mw=mw,
                    min_mvar=held.fillna(-usual),
                    max_mvar=held.fillna(usual),
                )
                parts.append(part[(mw.abs() > _NOISE_MW) | held.notna()])
        return parts

    def _loads(self, snapshot: tuple[int, Hashable]) -> pd.DataFrame:
        """`mvar` is NaN where it is `ratio` times the MW."""
        n = self.n
        static = n.loads[n.loads["active"] & n.loads["bus"].isin(self._buses.index)]
        names = static.index
        sector = assets.column(n, "Load", "sector", "")[names]
        sectors = self._plan.study.large_loads if self._plan.study else {}
        factors = [
            sectors[name].power_factor if name in sectors else _LARGE_LOAD_POWER_FACTOR
            for name in sector
        ]
        ratio = assets.column(n, "Load", MVAR_PER_MW, np.nan)[names]
        ratio = ratio.mask(sector != "", pd.Series(map(mvar_per_mw, factors), names, dtype=float))
        mvar = self._value("Load", "q_set", snapshot)[names] * -static["sign"]
        if not mvar.any():
            ratio = ratio.fillna(mvar_per_mw(self._terms.load_power_factor))
        table = static[["bus"]].assign(
            name=names,
            is_new=sector != "",
            mw=self._value("Load", "p_set", snapshot)[names] * -static["sign"],
            mvar=mvar.where(ratio.isna()),
            ratio=ratio,
        )
        return table[~table["is_new"] | (table["mw"].abs() > _NOISE_MW)].reset_index(drop=True)

    def _take_helpers_from(self, loads: pd.DataFrame, snapshot: Hashable) -> pd.Series:
        """Take what is unserved or flexible from the loads. Returns the spill by bus."""
        helpers = self._helpers
        mw = self._value("Generator", "p", snapshot)[helpers.index] * helpers["sign"]
        is_spill = helpers["carrier"] == "spill"
        # Those of a region were spread over its buses, and are named after them.
        names = helpers.index.to_series()
        of_region = names.str.rpartition(" at ").get(2, names) == helpers["bus"]
        of_region &= names != helpers["bus"]
        for is_new in (True, False):
            own = ~is_spill & (of_region == is_new)
            _reduce(loads, loads["is_new"] == is_new, mw[own].groupby(helpers["bus"]).sum())
        return -mw[is_spill].groupby(helpers["bus"]).sum()

    def _shunts(self) -> pd.DataFrame:
        static = self.n.shunt_impedances
        static = static[static["active"] & static["bus"].isin(self._buses.index)]
        table = static[["bus"]].assign(name=static.index, is_new=False, mvar=static["b_pu"])
        table["branch"] = assets.column(self.n, "ShuntImpedance", "branch", "")[static.index]
        return table.reset_index(drop=True)


def _reduce(table: pd.DataFrame, chosen: pd.Series, by_bus_mw: pd.Series) -> None:
    """Take some MW at each bus from the `chosen` rows there, in proportion to their own."""
    mw = table["mw"].clip(lower=0.0) * chosen
    total = mw.groupby(table["bus"]).transform("sum")
    table["mw"] -= (mw / total.where(total > 0) * table["bus"].map(by_bus_mw)).fillna(0.0)
