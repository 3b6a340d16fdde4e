"""The planning model written a second time, with voltage angles and no PyPSA.

It shares no code with the package. Every order is a variable of its own, and every row is
spelled out in a loop.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import dok_array


def random_case(seed):
    """Four buses in a ring with a chord; three years of two days of three steps."""
    rng = np.random.default_rng(seed)
    case = SimpleNamespace(years=[2025, 2026, 2027], steps=3, hours=2.0, day_weights=[100, 265])
    case.rate, case.base_year, case.unserved, case.spill = 0.08, 2022, 900.0, 40.0
    case.load = rng.uniform(10, 40, (3, 6, 4)) * np.array([1, 1.2, 1.4])[:, None, None]
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    case.lines = [
        (a, b, rng.uniform(0.5, 2), rng.uniform(5, 20), rng.uniform(1, 3)) for a, b in ends
    ]
    wind = rng.uniform(0, 1, (2, 6)) ** 2
    case.plants = [
        # technology, bus, MW, lowest and highest output by step, ramp, USD/MWh by year
        ("gas", 0, 70.0, np.full(6, 0.2), np.full(6, 0.9), 0.15, rng.uniform(20, 40, 3)),
        ("gas", 2, 0.0, np.full(6, 0.2), np.full(6, 0.9), 0.15, rng.uniform(20, 40, 3)),
        ("wind", 1, 150.0, wind[0], wind[0], np.nan, np.zeros(3)),
        ("wind", 3, 0.0, wind[1], wind[1], np.nan, np.zeros(3)),
    ]
    case.storage_hours, case.efficiency = 3.0, 0.9
    case.lead = {"gas": 2, "wind": int(rng.integers(0, 2)), "battery": 0, "line": 1}
    typical = {"gas": 2e5, "wind": 1e5, "battery": 1e5, "line": 2e4}
    case.capital = {k: usd * rng.uniform(0.7, 1.3, 3) for k, usd in typical.items()}
    case.fixed_om = {k: usd * rng.uniform(0.01, 0.03, 3) for k, usd in typical.items()}
    case.largest_order = 60.0
    case.regions = [([1, 2], rng.uniform(10, 40, 3)), ([2, 3], rng.uniform(10, 40, 3))]
    case.peak, case.wind_credit = [200.0, 220.0, 380.0], 0.2
    return case


class Program:
    """A linear program whose expressions are lists of (coefficient, column)."""

    def __init__(self):
        self.bounds, self.cost, self.rows = [], [], {"=": [], "<=": []}
        self.one = self.new(low=1, high=1)

    def new(self, cost=0.0, low=0, high=None):
        self.bounds.append((low, high))
        self.cost.append(cost)
        return len(self.cost) - 1

    def pay(self, price, terms):
        for coefficient, column in terms:
            self.cost[column] += price * coefficient

    def require(self, terms, sense, value=0.0):
        self.rows[sense].append((terms, value))

    def within(self, terms, low, high, capacity):
        self.require(terms + times(-high, capacity), "<=")
        self.require(times(-1, terms) + times(low, capacity), "<=")

    def minimum(self):
        arrays = []
        for rows in (self.rows["<="], self.rows["="]):
            matrix = dok_array((len(rows), len(self.cost)))
            for row, (terms, _) in enumerate(rows):
                for coefficient, column in terms:
                    matrix[row, column] += coefficient
            arrays += [matrix, [value for _, value in rows]]
        result = linprog(self.cost, *arrays, bounds=self.bounds)
        assert result.success, result.message
        return result.fun


def times(factor, terms):
    return [(factor * coefficient, column) for coefficient, column in terms]


def reference_cost(case, *, paper):
    """With the defaults and storage that cycles daily, or as the paper's code has it."""
    lp = Program()
    discount = [(1 + case.rate) ** (case.base_year - year) for year in case.years]
    worth = [1.0] * 3 if paper else discount

    def capacity(technology, existing, miles=1.0):
        """Capacity in service by year."""
        factor = discount if technology == "line" else worth
        prices = miles * case.capital[technology]
        if not paper:
            lead = case.lead[technology]
            annuity = case.rate * (1 + case.rate) ** (lead - 1) / (1 - (1 + case.rate) ** -30)
            factor = [annuity * sum(discount[t + lead :]) for t in range(3)]
        orders = [lp.new(factor[t] * prices[t], high=case.largest_order) for t in range(3)]
        by_year = []
        for y in range(3):
            arrived = [(1, orders[t]) for t in range(3) if t + case.lead[technology] <= y]
            by_year.append([(existing, lp.one), *arrived])
            lp.pay(worth[y] * case.fixed_om[technology][y], by_year[y])
        return by_year

    plants = [capacity(plant[0], plant[2]) for plant in case.plants]
    lines = [capacity("line", mw, miles) for *_, mw, miles in case.lines]
    batteries = [capacity("battery", 0.0) for _ in range(4)]
    credits = [0.9 if plant[0] == "gas" else case.wind_credit for plant in case.plants]
    credits = [1] * 4 + [0] * 4 if paper else credits + [0.98 * case.storage_hours / 4] * 4
    for y in range(3):
        firm = zip(credits, plants + batteries, strict=True)
        lp.require([term for c, mw in firm for term in times(-c, mw[y])], "<=", -case.peak[y])

    def shares(buses, mw):
        parts = {bus: lp.new() for bus in buses}
        lp.require([(1, part) for part in parts.values()], "=", mw)
        return parts

    connected = [[shares(buses, size) for size in mw] for buses, mw in case.regions]
    for (buses, mw), parts in zip(case.regions, connected, strict=True):
        for y, bus in product((1, 2), buses):
            loss = [(1, parts[y - 1][bus]), (-1, parts[y][bus])]
            lp.require(times(np.sign(mw[y] - mw[y - 1]), loss), "<=")

    moments = list(product(range(3), range(6)))
    level = {(y, s, bus): lp.new() for (y, s), bus in product(moments, range(4))}
    output = {}
    for index, (y, s) in enumerate(moments):
        weight = worth[y] * case.day_weights[s // case.steps] * case.hours
        midnight = s % case.steps == 0
        supply, generated, large = ([[] for _ in range(4)] for _ in range(3))
        for g, (_, bus, _, low, high, ramp, price) in enumerate(case.plants):
            output[y, s, g] = lp.new(weight * price[y])
            generated[bus].append((1, output[y, s, g]))
            lp.within([(1, output[y, s, g])], low[s], high[s], plants[g][y])
            if ramp > 0 and s > 0 and (paper or not midnight):
                change = [(1, output[y, s, g]), (-1, output[y, s - 1, g])]
                lp.within(change, -ramp, ramp, plants[g][y])
        angle = [lp.new(low=None) for _ in range(4)]
        for (a, b, x, *_), rating in zip(case.lines, lines, strict=True):
            flow = [(1 / x, angle[a]), (-1 / x, angle[b])]
            lp.within(flow, -1, 1, rating[y])
            supply[a] += times(-1, flow)
            supply[b] += flow
        for (buses, mw), parts in zip(case.regions, connected, strict=True):
            for bus, part in (shares(buses, mw[y]) if paper else parts[y]).items():
                large[bus].append((1, part))
        for bus in range(4):
            charge, discharge, now = lp.new(), lp.new(), level[y, s, bus]
            for column, most in ((charge, 1), (discharge, 1), (now, case.storage_hours)):
                lp.within([(1, column)], 0, most, batteries[bus][y])
            if midnight and not paper:
                before = [(1, level[y, s + case.steps - 1, bus])]
            else:
                before = [(1, level[(*moments[index - 1], bus)])] if index else []
            gain = times(case.hours, [(case.efficiency, charge), (-1 / case.efficiency, discharge)])
            free = paper and midnight and index > 0
            lp.require([(-1, now), *before, *([] if free else gain)], "=")

            unserved = lp.new(weight * case.unserved)
            spill = lp.new(weight * case.spill, high=None if generated[bus] else 0)
            if not paper:
                lp.require([(1, unserved), *times(-1, large[bus])], "<=", case.load[y, s, bus])
                lp.require([(1, spill), *times(-1, generated[bus])], "<=")
            own = [(1, discharge), (-1, charge), (1, unserved), (-1, spill)]
            balance = supply[bus] + generated[bus] + own + times(-1, large[bus])
            lp.require(balance, "=", case.load[y, s, bus])
    return lp.minimum()
