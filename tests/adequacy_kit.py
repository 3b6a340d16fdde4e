"""Plans to judge with random outages, and exact answers for them."""

import itertools

import numpy as np
from dispatch_kit import solve

from pypsa_largeloads.analysis.adequacy import adequacy


def failing(n, rate=0.1, hours=12.0):
    n.generators[["forced_outage_rate", "mean_repair_hours"]] = [rate, hours]
    return n


def judged(n, plan=None, **options):
    """The tables, with the year's own as one row."""
    tables = adequacy(plan or solve(n), network=n, **options)
    return tables["adequacy"].iloc[0], tables


def states(sizes, rates):
    """Each state of some units: its chance, and the MW in service."""
    up = np.array(list(itertools.product([0, 1], repeat=len(sizes))))
    return np.where(up, 1 - np.array(rates), rates).prod(axis=1), up @ np.array(sizes)


def exact_lole_days(sizes, rate, repair_steps, load_by_day):
    """The chance of a short step in each day, by following the units' joint Markov chain."""
    repaired = 1 / repair_steps
    fails = repaired * rate / (1 - rate)
    move = np.ones((1, 1))
    for _ in sizes:
        move = np.kron(move, [[1 - repaired, repaired], [fails, 1 - fails]])
    chance, mw = states(sizes, [rate] * len(sizes))
    short = []
    for loads in load_by_day:
        never_short = chance
        for load in loads:
            never_short = (never_short * (mw >= load)) @ move
        short.append(1 - never_short.sum())
    return 365 * np.mean(short)


def assert_near(row, **exact):
    """Within four standard errors, which are themselves small."""
    for name, value in exact.items():
        assert abs(row[name] - value) <= 4 * row[f"{name}_se"] + 1e-6 * value, name
        assert row[f"{name}_se"] <= 0.1 * value, name
