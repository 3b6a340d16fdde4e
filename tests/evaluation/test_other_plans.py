"""A year that is built for one plan judges any other as if it had been built for that."""

from types import SimpleNamespace

import numpy as np
import pytest
from adequacy_kit import failing
from dispatch_kit import GAS, HOURS, solve, town
from pytest import approx
from study_kit import quiet

from pypsa_largeloads.evaluation.adequacy import network_days, tally
from pypsa_largeloads.evaluation.adequacy.estimate import Effort, YearOfPlan
from pypsa_largeloads.evaluation.fixed_plan import FixedPlan
from pypsa_largeloads.evaluation.tables import stress_tables
from pypsa_largeloads.evaluation.year import Year
from pypsa_largeloads.planning import rebuild

pytestmark = quiet
EVERY_DAY = Effort(samples=2, workers=1, network_days=366)


@pytest.fixture(scope="module")
def study():
    """A town of 90 MW, 10 MW of data centres that may wait, and a dam that is set to 5 MW. The
    plant has 100 MW behind a line of 60, and a corridor would double that. Nothing fails."""
    n = town([90] * 16, line_mw=60.0)
    n.add("Generator", "dam", bus="east", carrier="hydro", p_nom=20, p_set=5.0)
    delay = {"delay": {"usd_per_mw_year": 1, "share": 1}}
    sector = {"peak_mw": 10, "load_factor": 1, "shares": {"east": 1}, "flexibility": delay}
    plan = solve(
        failing(n, rate=0.0),
        technologies={"gas": GAS, "hydro": GAS},
        lead_times={"gas": 0, "hydro": 0},
        corridors={"second": {"beside": "tie", "capital_usd": 1, "lead_time_years": 0}},
        large_loads={"data": sector},
        days={"count": 1, "tested": 0},
        outage_screens=False,
    )
    return rebuild.rebuild_inputs(plan, network=n).inputs, plan.tables


def trial(tables, waiting=10.0, **mw):
    """A plan of tables alone."""
    sizes = {"plant": 100.0, "dam": 20.0, "tie": 60.0, "second": 0.0} | mw
    capacity = tables["capacity_by_asset"]
    connections = tables["connections"]
    is_deferred = connections["decision"] == "deferred"
    changed = {
        "capacity_by_asset": capacity.assign(mw=capacity["name"].map(sizes).fillna(0.0)),
        "connections": connections.assign(mw=np.where(is_deferred, waiting, 10 - waiting)),
    }
    return SimpleNamespace(tables=changed)


@pytest.fixture
def builds(monkeypatch):
    """The networks that have been built."""
    calls = []
    network = FixedPlan.network
    monkeypatch.setattr(FixedPlan, "network", lambda *given: calls.append(1) or network(*given))
    return calls


def test_a_year_is_dispatched_under_other_plans_and_built_again_only_for_a_corridor(study, builds):
    def short_mw(year):
        row = stress_tables(year, year.dispatch(1))["stress"]
        return row["unserved_mwh"].item() / (16 * HOURS)

    inputs, tables = study
    first = Year(FixedPlan(inputs, trial(tables)), 2025)
    connected = first.for_plan(trial(tables, waiting=4.0))
    assert (short_mw(connected), short_mw(first), len(builds)) == approx((31, 25, 1))
    doubled = first.for_plan(trial(tables, second=60.0, waiting=0.0))
    larger = doubled.for_plan(trial(tables, second=60.0, plant=110.0))
    back = larger.for_plan(trial(tables, waiting=0.0))
    assert [*map(short_mw, (doubled, larger, back)), len(builds)] == approx([0, 0, 35, 2])


def test_samples_follow_the_plan_and_equal_decisions_share_them(study, builds, monkeypatch):
    def short_mw(year):
        estimate = year.estimate(0, EVERY_DAY)
        return [estimate.mean(figure) / (16 * HOURS) for figure in (tally.MWH, tally.NETWORK_MWH)]

    inputs, tables = study
    first = YearOfPlan(inputs, trial(tables), 2025)
    assert short_mw(first) == approx([25, 25])
    count = len(builds)
    connected = first.for_plan(trial(tables, waiting=4.0, plant=120.0))
    assert (*short_mw(connected), len(builds)) == approx((31, 31, count))
    assert connected.for_plan(trial(tables, plant=100.0 + 1e-9)) is first
    # The set point is a share of the dam's size, which would give 10 MW if nothing were built anew.
    assert short_mw(first.for_plan(trial(tables, dam=40.0))) == approx([25, 25])

    # The line makes every day short without any outage, so no pilot need look for it.
    monkeypatch.delattr(network_days.NetworkDays, "_pilot_pockets")
    far_off = first.estimate(1, Effort(20, 1, network_days=1, give_up_days=0.3))
    assert far_off.mean(tally.DAYS) == approx(365)
    assert far_off.sampler.network.pockets[0].import_mw == approx(60, rel=0.01)
