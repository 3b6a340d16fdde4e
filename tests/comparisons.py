"""Pairs of costs that must agree on random networks: ours, and one that is reached another way.

Each comparison takes the seeds of some islands, and one more for what they share: the snapshots,
the years and the kind of model.
"""

import logging
import warnings

import numpy as np
import pandas as pd
from random_network import DISCRETE, LINEAR, ORDERED, Time, any_steps, random_network, whole_days

import pypsa_largeloads as ll
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.schema import validate

_FIRST_YEAR = 2030


class NoReference(Exception):
    """The network has no optimum to compare with."""


def zero_lead_times(seeds, shared):
    """One year with orders that serve at once costs what PyPSA's extendable generators do."""
    rng = np.random.default_rng([shared, 1])
    n = random_network(seeds, any_steps(rng), _any_features(rng))
    usd_per_mw = rng.uniform(1e5, 6e5)
    costs = {"capital_usd_per_mw": 0.8 * usd_per_mw, "fixed_om_usd_per_mw_year": 0.2 * usd_per_mw}
    ours = ll.make_multi_period(
        n,
        [_FIRST_YEAR],
        discount_rate=0.05,
        days="all",
        lead_times=dict.fromkeys([*_extendable(n), ORDERED], 0),
        technologies={ORDERED: costs},
        costs={"capital": "overnight"},
    )
    sites = n.generators.carrier == ORDERED
    n.generators.loc[sites, "p_nom_extendable"] = True
    n.generators.loc[sites, "capital_cost"] = usd_per_mw * n.nyears
    theirs = _plain_cost(n) / n.nyears
    return _cost(ours), theirs


def equal_years(seeds, shared):
    """Several periods of one year each cost what PyPSA's one year does, discounted."""
    rng = np.random.default_rng([shared, 2])
    n = random_network(seeds, any_steps(rng), _any_features(rng))
    years, rate, weight = _any_years(rng)
    ours = ll.make_multi_period(n, years, discount_rate=rate, days="all")
    theirs = weight * _plain_cost(n) / n.nyears
    return _cost(ours), theirs


def identical_days(seeds, shared):
    """Days that are all alike cost what PyPSA's one day does, however they are grouped."""
    rng = np.random.default_rng([shared, 3])
    time = whole_days(rng, [0] * rng.integers(2, 6))
    features = LINEAR - {"stocks"} | [set(), {"daily_starts", "curves"}][rng.integers(2)]
    days = [{"count": 1}, {"count": 9}, {"count": 1, "extremes": "peak_load"}][rng.integers(3)]
    if rng.random() < 0.25:
        days = {"source": "all", "storage": "daily"}
        features = features - {"delays", "daily_starts"}
    n = random_network(seeds, time, features)
    day = random_network(
        seeds, Time(time.weightings[: time.steps_per_day], time.kinds[:1]), features
    )
    for network in (n, day):
        # A day that stands alone has no state before it.
        for component in ("Generator", "Link"):
            network.c[component].static["p_init"] = np.nan
    years, rate, weight = _any_years(rng)
    ours = ll.make_multi_period(n, years, discount_rate=rate, days=days)
    theirs = weight * _plain_cost(day) / day.nyears
    return _cost(ours), theirs


def carried_storage(seeds, shared):
    """Storage carried over representative days is PyPSA's, with like days run alike."""
    rng = np.random.default_rng([shared, 4])
    kinds = pd.factorize(rng.integers(3, size=rng.integers(4, 8)))[0]
    time = whole_days(rng, kinds)
    n = random_network(seeds, time, LINEAR - {"ramps", "delays"})
    days = {"count": int(kinds.max()) + 1, "storage": "carry"}
    # Periods of uneven length each run as the one year does.
    years, weight = [([2030], 1), ([2030, 2031, 2033], 5)][rng.integers(2)]
    ours = ll.make_multi_period(n, years, discount_rate=0, days=days)
    steps = np.arange(len(n.snapshots)).reshape(len(kinds), -1)
    first_alike = steps[np.unique(kinds, return_index=True)[1][kinds]].ravel()
    later = np.flatnonzero(first_alike != steps.ravel())

    def run_alike(n, snapshots):
        for name in (
            "StorageUnit-p_dispatch",
            "StorageUnit-p_store",
            "StorageUnit-spill",
            "Store-p",
        ):
            if name in n.model.variables:
                flow = n.model[name].isel(snapshot=later)
                model = n.model[name].isel(snapshot=first_alike[later])
                model = model.assign_coords(snapshot=flow.indexes["snapshot"])
                n.model.add_constraints(flow - model == 0, name=f"alike {name.replace('-', ' ')}")

    theirs = weight * _plain_cost(n, extra_functionality=run_alike) / n.nyears
    return _cost(ours), theirs


def own_periods(seeds, shared):
    """A multi-period network with build years and lifetimes costs what it does in PyPSA."""
    rng = np.random.default_rng([shared, 5])
    features = _any_features(rng) - {"stocks", "cost_curves", "curves", "maintenance"}
    n = random_network(seeds, any_steps(rng), features)
    n.investment_periods = [2030, 2032, 2037]
    n.investment_period_weightings["objective"] = rng.uniform(0.5, 3, 3)
    n.investment_period_weightings["years"] = rng.integers(1, 4, 3).astype(float)
    n.c.generators.static["e_sum_min"] = -np.inf
    n.c.global_constraints.static["constant"] *= 9
    for component in ("Generator", "StorageUnit", "Store", "Link", "Process"):
        static = n.c[component].static
        for name in static.index[static.carrier != ""]:
            own = np.random.default_rng(list(name.encode()))
            if own.random() < 0.4 and not static.get("committable", {}).get(name, False):
                static.loc[name, "build_year"] = own.choice([2020, 2030, 2031, 2037])
                static.loc[name, "lifetime"] = own.choice([4, 13, 40])
    values = {"format_version": 1, "lead_times": dict.fromkeys(_extendable(n), 0)}
    study = validate(values, "test")
    theirs = _plain_cost(n.copy())
    return ll.solve(study, network=n, method="whole", gap=1e-7, workers=1).total_cost_usd, theirs


def decomposed(seeds, shared):
    """The decomposition finds the cost of the whole model, with lead times and growth."""
    rng = np.random.default_rng([shared, 6])
    time = whole_days(rng, range(rng.integers(2, 5)))
    source, storage = [("tsam", "daily"), ("tsam", "carry"), ("all", "daily")][rng.integers(3)]
    features = LINEAR - {"cost_curves"} - ({"delays", "stocks"} if source == "all" else set())
    n = random_network(seeds, time, features)
    years, rate, _ = _any_years(rng)
    lead_times = {name: int(rng.integers(3)) for name in [*_extendable(n), ORDERED]}
    costs = {"capital_usd_per_mw": rng.uniform(2e5, 2e6), "fixed_om_usd_per_mw_year": 2e4}
    # An asset that waits for its lead time cannot give a least energy.
    n.c.generators.static["e_sum_min"] = -np.inf

    def build():
        return ll.make_multi_period(
            n,
            years,
            discount_rate=rate,
            demand_growth=0.05,
            days={"source": source, "count": 2, "storage": storage},
            lead_times=lead_times,
            technologies={ORDERED: costs},
        )

    try:
        whole = _cost(build())
    except ll.InfeasibleError as error:
        raise NoReference(str(error)) from error
    return ll.optimize(build(), method="benders", gap=1e-6, workers=1).total_cost_usd, whole


COMPARISONS = {
    function.__name__: function
    for function in (
        zero_lead_times,
        equal_years,
        identical_days,
        carried_storage,
        own_periods,
        decomposed,
    )
}


def compare(name, seeds, shared):
    """Our cost and the other, without the warnings that odd networks rightly give."""
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return COMPARISONS[name](seeds, shared)
    finally:
        logging.disable(logging.NOTSET)


def agree(ours, theirs):
    """To the gap that the decomposition is asked for."""
    return abs(ours - theirs) <= 2e-6 * abs(theirs)


def _any_features(rng):
    return LINEAR | [set(), set(), DISCRETE, DISCRETE][rng.integers(4)]


def _any_years(rng):
    """Periods, a discount rate, and the discounted number of years that they stand for."""
    gaps = rng.choice([1, 1, 2, 5], rng.integers(1, 3))
    years = (_FIRST_YEAR + np.cumsum([0, *gaps])).tolist()
    rate = float(rng.choice([0, 0.07]))
    return years, rate, ((1 + rate) ** -np.arange(gaps.sum() + gaps[-1])).sum()


def _extendable(n):
    table = assets.table(n)
    return sorted(set(table.technology[table.extendable]))


def _cost(n):
    return ll.optimize(n, method="whole", gap=1e-7, workers=1).total_cost_usd


def _plain_cost(n, extra_functionality=None):
    n.optimize.create_model(
        include_objective_constant=False,
        consistency_check=False,
        multi_investment_periods=n.has_periods,
    )
    if extra_functionality:
        extra_functionality(n, n.snapshots)
    _, condition = n.model.solve(io_api="direct", output_flag=False, mip_rel_gap=1e-9)
    if condition != "optimal":
        raise NoReference(condition)
    return n.model.objective.value
