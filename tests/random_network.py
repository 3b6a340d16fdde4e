"""Small networks drawn over PyPSA's attributes, for the differential tests.

A seed draws one island of four buses. Islands that share a `Time` can share a network, which costs
little more to build than one of them does; they then share their carriers and global constraints
too. Every bus can shed and dump power, so nearly all are feasible.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

LINEAR = frozenset({"stocks", "ramps", "delays", "set_points", "budgets", "cost_curves"})
DISCRETE = frozenset({"commitment", "maintenance", "curves", "modules"})
# The carrier of the sites that a study may order at.
ORDERED = "ordered"


@dataclass(frozen=True)
class Time:
    """Snapshots, as days that each copy the series of one kind of day."""

    weightings: pd.DataFrame
    kinds: np.ndarray

    @property
    def steps_per_day(self):
        return len(self.weightings) // len(self.kinds)


def any_steps(rng):
    """A few steps of any length, weighted in any of the ways that PyPSA allows."""
    count = rng.integers(3, 7)
    hours = rng.choice([1.0, 2, 3, 5], count if rng.random() < 0.5 else 1) * np.ones(count)
    shares = rng.integers(1, 5, count)
    weights = [hours, hours, 7 * hours, hours * shares, 8760 * shares / shares.sum()]
    objective = weights[rng.integers(5)]
    generators = hours if rng.random() < 0.2 else objective
    columns = {"objective": objective, "stores": hours, "generators": generators}
    return Time(_indexed(rng, pd.DataFrame(columns)), np.zeros(1, dtype=int))


def whole_days(rng, kinds):
    """Days of equal steps and equal weight."""
    steps = rng.choice([2, 3, 4])
    hours = np.full(steps * len(kinds), 24 / steps)
    weight = hours * rng.choice([1, 1, 2, 365 / len(kinds)])
    columns = {"objective": weight, "stores": hours, "generators": weight}
    return Time(_indexed(rng, pd.DataFrame(columns)), np.asarray(kinds))


def _indexed(rng, weightings):
    if rng.random() < 0.5:
        return weightings
    starts = pd.to_timedelta(weightings.stores.cumsum() - weightings.stores, unit="h")
    return weightings.set_axis(pd.DatetimeIndex(pd.Timestamp("2030-01-01") + starts))


def random_network(seeds, time, features):
    """One island for each seed. Limits and fixed costs are in proportion to the time covered."""
    tables = defaultdict(dict)
    for seed in seeds:
        # Curves and integers are slow to build and to solve, so only some islands have them.
        slow = DISCRETE | {"cost_curves", "daily_starts"} if seed - seeds[0] >= 6 else set()
        island = _Island(seed, time, features - slow, tables)
        island.draw()
        if seed != seeds[0]:
            # A line without capacity spares PyPSA a grid of its own for each island.
            tables["Line"][f"s{seed} tie"] = {
                "bus0": f"s{seeds[0]} a",
                "bus1": f"s{seed} a",
                "x": 1,
            }
    island.limits(len(seeds))
    n = pypsa.Network()
    n.set_snapshots(time.weightings.index)
    n.snapshot_weightings = time.weightings.set_axis(n.snapshots)
    for component in dict.fromkeys(["Carrier", "Bus", *tables]):
        _add(n, component, tables[component])
    return n


def _add(n, component, assets):
    """All assets in one call, but for those with a piecewise curve."""
    groups = defaultdict(dict)
    for name, values in assets.items():
        curved = any(isinstance(value, dict) for value in values.values())
        groups[name if curved else ""][name] = values
    for name, group in groups.items():
        if name:
            n.add(component, name, **group[name])
            continue
        defaults = n.c[component].defaults["default"].to_dict() | _PORT_DEFAULTS
        static, series = defaultdict(dict), defaultdict(dict)
        for asset, values in group.items():
            for key, value in values.items():
                (series if isinstance(value, np.ndarray) else static)[key][asset] = value
        columns = {
            key: [values.get(asset, defaults.get(key, 0.0)) for asset in group]
            for key, values in static.items()
        }
        n.add(component, list(group), **columns)
        for key, values in series.items():
            frame = pd.DataFrame(values, n.snapshots).rename_axis(columns="name")
            n.c[component].dynamic[key] = frame


_PORT_DEFAULTS = {"bus2": "", "efficiency2": 1.0, "delay2": 0, "cyclic_delay2": True}


class _Island:
    def __init__(self, seed, time, features, tables):
        self.rng = np.random.default_rng(seed)
        self.prefix = f"s{seed} "
        self.time = time
        self.features = features
        self.tables = tables
        self.paid_hours = time.weightings.objective.sum()
        self.hours = time.weightings.generators.sum()

    def add(self, component, name, **values):
        for key, value in values.items():
            if key.startswith("bus"):
                values[key] = self.prefix + value
        if "carrier" in values:
            self.tables["Carrier"].setdefault(values["carrier"], {})
        self.tables[component][self.prefix + name] = values

    def chance(self, probability, feature=None):
        return self.rng.random() < probability and (feature is None or feature in self.features)

    def maybe(self, probability, feature=None, **values):
        return values if self.chance(probability, feature) else {}

    def number(self, low, high):
        return float(self.rng.uniform(low, high))

    def whole(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def series(self, low, high):
        shape = (self.time.kinds.max() + 1, self.time.steps_per_day)
        return self.rng.uniform(low, high, shape)[self.time.kinds].ravel()

    def either(self, low, high):
        return self.series(low, high) if self.chance(0.4) else self.number(low, high)

    def bus(self):
        return "abc"[self.whole(0, 2)]

    def size(self, name, typical, usd_per_hour, *, linear=False):
        """A fixed size, or an extendable one with a cost in any of PyPSA's forms."""
        if self.chance(0.6):
            return {name: typical * self.number(0.5, 1.5)}
        usd = usd_per_hour * self.number(0.3, 1.5)
        values = {f"{name}_extendable": True, f"{name}_max": 3.0 * typical}
        values |= self.maybe(0.3, **{name: typical / 4, f"{name}_min": typical / 4})
        values |= self.maybe(0.2, "modules", **{f"{name}_mod": typical / 4})
        if not linear and self.chance(0.15, "cost_curves"):
            price = usd * self.paid_hours
            return values | {"capital_cost": {0: price, typical: price, 3 * typical: 2 * price}}
        values |= self.maybe(0.3, fom_cost=0.2 * usd * self.paid_hours)
        if self.chance(0.25):
            return values | {"overnight_cost": usd * 8760 / 0.07, "discount_rate": 0.07}
        return values | {"capital_cost": usd * self.paid_hours}

    def draw(self):
        for bus in "abch":
            self.add("Bus", bus, **({"carrier": "heat"} if bus == "h" else {}))
            self.add("Load", bus, bus=bus, p_set=self.series(5, 60))
            self.add("Generator", f"{bus} dear", bus=bus, p_nom=900, marginal_cost=200)
            dump = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": -20}
            self.add("Generator", f"{bus} dump", bus=bus, p_nom=900, **dump)
        self.add("Generator", "site", bus=self.bus(), carrier=ORDERED, marginal_cost=25)
        self.grid()
        self.plants()
        self.converters()
        self.storage()

    def grid(self):
        for bus0, bus1 in ("ab", "bc", "ca")[: self.whole(2, 3)]:
            ends = {"bus0": bus0, "bus1": bus1, "x": self.number(0.1, 1)}
            ends |= self.size("s_nom", 30, 3, linear=True)
            if "s_nom_extendable" in ends:
                # PyPSA lets a line that is not built tie two angles together, so all are built.
                ends.setdefault("s_nom_min", 1.0)
            ends |= self.maybe(0.2, s_max_pu=self.either(0.5, 1))
            if self.chance(0.2):
                self.add("Transformer", bus0 + bus1, **ends | {"s_nom": 10.0})
            else:
                self.add("Line", bus0 + bus1, carrier="wire", length=self.number(1, 9), **ends)

    def plants(self):
        wind = self.size("p_nom", 60, 15) | {"p_max_pu": self.series(0, 1)}
        self.add("Generator", "wind", bus=self.bus(), carrier="wind", **wind)
        for name in ("gas", "coal"):
            values = {"marginal_cost": self.either(10, 90), "efficiency": self.either(0.3, 0.6)}
            values |= self.operation()
            if "p_nom" in values and self.chance(0.3, "cost_curves"):
                values["marginal_cost"] = {0: 20, 0.5: 20, 1: self.number(30, 90)}
            elif "p_nom" not in values:
                values |= self.size("p_nom", 50, 10)
            if "committable" not in values:
                values |= self.maybe(0.2, e_sum_max=self.number(15, 30) * self.hours)
                values |= self.maybe(0.15, e_sum_min=self.number(1, 6) * self.hours)
            self.add("Generator", name, bus=self.bus(), carrier=name, **values)
            self.tables["Carrier"][name] = {"co2_emissions": self.number(0.2, 0.4)}
        if self.chance(0.2, "set_points"):
            mw = self.series(0, 10)
            self.add("Generator", "scheduled", bus=self.bus(), p_nom=10, p_set=mw, marginal_cost=5)
        if self.chance(0.1):
            self.add("Generator", "mothballed", bus=self.bus(), p_nom=99, active=False)

    def operation(self):
        """Ramps, commitment and maintenance. Those that need a fixed size come with one."""
        values = self.maybe(0.3, "ramps", ramp_limit_up=self.either(0.2, 0.6))
        values |= self.maybe(0.3, "ramps", ramp_limit_down=self.number(0.3, 0.6))
        values |= self.maybe(0.4, p_nom=self.number(30, 70))
        if "p_nom" not in values:
            return values
        values |= self.maybe(0.3, "ramps", p_init=self.number(0, 25))
        if self.chance(0.3, "maintenance"):
            duration = self.time.weightings.generators.min() * self.number(0.5, 1.8)
            values |= {"maintainable": True, "maintenance_duration": duration}
            values = {key: value for key, value in values.items() if "ramp" not in key}
            values |= self.maybe(0.5, maintenance_pu=0.5)
        if self.chance(0.8, "commitment") or self.chance(0.8, "daily_starts"):
            values |= {"committable": True, "p_min_pu": 0.3, "min_up_time": self.whole(0, 3)}
            values |= {"start_up_cost": self.either(0, 4000), "stand_by_cost": self.number(0, 99)}
            if "daily_starts" in self.features:
                # It is off at midnight, so its day is the same after any other.
                steps = self.time.steps_per_day
                available = np.arange(len(self.time.weightings)) % steps < steps - 1
                values = {key: value for key, value in values.items() if "ramp" not in key}
                return values | {"p_max_pu": 1.0 * available, "up_time_before": 0}
            values |= {"shut_down_cost": self.number(0, 900), "min_down_time": self.whole(0, 3)}
            values |= self.maybe(0.3, "ramps", ramp_limit_start_up=0.5)
            values["up_time_before"] = self.whole(0, 2)
            values |= self.maybe(0.4, up_time_before=0, down_time_before=self.whole(1, 2))
        return values

    def delay(self, suffix):
        day = self.hours / len(self.time.kinds)
        values = {f"delay{suffix}": max(1, int(day * self.number(0.1, 0.7)))}
        values |= self.maybe(0.4, "stocks", **{f"cyclic_delay{suffix}": False})
        return self.maybe(0.4, "delays", **values)

    def converters(self):
        if self.chance(0.8):
            values = {"bus0": self.bus(), "bus1": "h", "efficiency": self.either(0.5, 1)}
            values |= self.operation() | self.delay("")
            if "p_nom" not in values:
                values |= self.size("p_nom", 40, 5)
            elif self.chance(0.4, "curves"):
                values["efficiency"] = {0: 0.6, 0.5: 0.6, 1: 0.8}
            if self.chance(0.5):
                values |= {"bus2": self.bus(), "efficiency2": self.number(-0.2, 0.2)}
                values |= self.delay("2")
            self.add("Link", "boiler", carrier="boiler", marginal_cost=self.number(0, 5), **values)
        if self.chance(0.3):
            values = {"rate1": self.either(0.6, 1), **self.size("p_nom", 30, 5), **self.delay("1")}
            self.add("Process", "pump", bus0=self.bus(), bus1="h", carrier="pump", **values)
        if self.chance(0.3):
            values = self.size("p_nom", 20, 3, linear=True) | {"p_min_pu": -1, "length": 5.0}
            self.add("Link", "cable", bus0="a", bus1="c", carrier="wire", **values)

    def storage(self):
        def losses():
            values = self.maybe(0.4, standing_loss=self.either(0, 0.02))
            return values | self.maybe(0.3, marginal_cost_storage=self.either(0, 0.3))

        if self.chance(0.7):
            values = self.size("p_nom", 20, 4) | losses() | {"max_hours": self.number(2, 40)}
            values |= {"efficiency_store": self.either(0.7, 1), "efficiency_dispatch": 0.9}
            values |= self.maybe(0.4, inflow=self.series(0, 15), spill_cost=self.number(0, 3))
            if self.chance(0.5, "stocks"):
                values["state_of_charge_initial"] = self.number(0, 10) * values["max_hours"]
            else:
                values["cyclic_state_of_charge"] = True
            self.add("StorageUnit", "lake", bus=self.bus(), carrier="water", **values)
        if self.chance(0.6):
            values = self.size("e_nom", 300, 0.3) | losses()
            values |= self.maybe(0.3, marginal_cost=self.number(0, 9))
            values |= self.maybe(0.2, e_max_pu=self.series(0.6, 1))
            if self.chance(0.5, "stocks"):
                values["e_initial"] = self.number(0, 150)
            else:
                values["e_cyclic"] = True
            carrier = "gas" if self.chance(0.5) else "water"
            self.add("Store", "tank", bus="h", carrier=carrier, **values)

    def limits(self, islands):
        def limit(name, kind, carrier, constant, sense="<="):
            values = {"type": kind, "sense": sense, "constant": constant * islands}
            self.add("GlobalConstraint", name, carrier_attribute=carrier, **values)

        if self.chance(0.4):
            limit("quota", "operational_limit", "gas", self.number(12, 30) * self.hours)
        if self.chance(0.5, "stocks"):
            limit("draw", "operational_limit", "water", self.number(0, 50))
        if self.chance(0.4):
            limit("cap", "primary_energy", "co2_emissions", self.number(15, 35) * self.hours)
        if self.chance(0.3, "budgets"):
            usd = self.number(50, 120) * self.paid_hours
            limit("budget", "transmission_expansion_cost_limit", "wire", usd)
        if self.chance(0.2, "budgets"):
            limit("volume", "transmission_volume_expansion_limit", "wire", self.number(80, 200))
        if self.chance(0.2, "budgets"):
            limit("land", "tech_capacity_expansion_limit", "wind", self.number(15, 40))
