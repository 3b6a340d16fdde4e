"""The scenario model of one bus, written out as one LP with nothing from the package."""

import numpy as np
from scipy.optimize import linprog

YEARS = (2025, 2026, 2027, 2028)
HOURS = 8760 / 8
UNSERVED = 500.0
EXISTING_MW = 100.0
RUNNING = {"gas": 20.0, "oil": 90.0}
RATE = 0.05


def optimum(town, futures, seen, alpha=0.5, omega=0.0, given=None):
    """The objective, and each future's cost.

    A future is its probability, its large load by year, and lead times and prices by technology.
    `seen(future, year)` is what is known of it then: futures that look alike share one variable.
    """
    names = {}

    def column(*key):
        return names.setdefault(key, len(names))

    costs, less, equal = [], [], []
    for s, (_, load, lead, price) in enumerate(futures):
        cost = {}
        for k, year in enumerate(YEARS):
            weight = (1 + RATE) ** -k
            for plant in RUNNING:
                cost[column("order", plant, year, seen(s, year))] = weight * price[plant]
            for step, base in enumerate(town):
                short = column("short", s, year, step)
                cost[short] = weight * HOURS * UNSERVED
                balance = {short: 1.0}
                for plant, usd in RUNNING.items():
                    output = column("output", s, year, step, plant)
                    cost[output] = weight * HOURS * usd
                    balance[output] = 1.0
                    arrived = [t for t in YEARS if t + lead[plant] <= year]
                    orders = {column("order", plant, t, seen(s, t)): -1.0 for t in arrived}
                    less.append(({output: 1.0, **orders}, EXISTING_MW * (plant == "gas")))
                equal.append((balance, base + load[k]))
        costs.append({at: usd / 1e6 for at, usd in cost.items()})
    for s, cost in enumerate(costs):
        less.append(({**cost, column("var"): -1.0, column("tail", s): -1.0}, 0.0))
    for (plant, year), mw in (given or {}).items():
        equal.append(({column("order", plant, year, seen(0, year)): 1.0}, mw))

    def dense(rows):
        matrix = np.zeros((len(rows), len(names)))
        for line, row in zip(matrix, rows, strict=True):
            line[list(row)] = list(row.values())
        return matrix

    chances = np.array([future[0] for future in futures])
    objective = (1 - omega) * chances @ dense(costs)
    objective[column("var")] = omega
    for s, chance in enumerate(chances):
        objective[column("tail", s)] = omega * chance / (1 - alpha)
    sides = [(dense([r for r, _ in rows]), [b for _, b in rows]) for rows in (less, equal)]
    found = linprog(objective, *sides[0], *sides[1])
    assert found.success
    return found.fun * 1e6, dense(costs) @ found.x * 1e6
