import numpy as np
import pytest
from dispatch_kit import GAS, HOURS, TOWN, solve, town
from pytest import approx
from study_kit import inputs_of, problems_of, quiet

import pypsa_largeloads as ll

pytestmark = quiet
# Ten MW more in every step: short by 20 on day 3, and by 20 and 30 on day 4.
HOT = [mw + 10 for mw in TOWN]


@pytest.fixture
def hot(tmp_path):
    path = tmp_path / "hot.nc"
    town(HOT).export_to_netcdf(path)
    return path


def test_weather_replaces_the_series_that_are_planned_on(hot):
    n = ll.make_multi_period(town(), [2025], discount_rate=0, days="all", weather=hot)
    assert n.loads_t.p_set["town"].tolist() == HOT


def test_a_plan_on_all_days_and_its_stress_weigh_the_weather_years(hot):
    """A MW costs what 0.6 steps of shortage do. The 11th to 20th MW save 1 x 0.75 + 3 x 0.25
    steps, and the 21st only 0.25."""
    gas = GAS | {"capital_usd_per_mw": 0.6 * HOURS * 980}
    plan = solve(
        town(),
        weather_years={"mild": {"weight": 3}, "hot": {"file": hot}},
        days={"source": "all", "storage": "daily"},
        technologies={"gas": gas},
        lead_times={"gas": 0},
    )
    assert plan.orders["mw"].sum() == approx(20)
    assert plan.summary["unserved_mwh"]["2025"] == approx(0.25 * 10 * HOURS)
    tables = ll.stress(plan, network=town())
    assert tables["stress"]["unserved_mwh"].item() == approx(0.25 * 10 * HOURS)
    assert tables["stress_weather"]["unserved_mwh"].tolist() == approx([0, 10 * HOURS])
    short = tables["stress_hours"]
    assert short[["day", "weather_year", "day_of_year"]].to_numpy().tolist() == [[8, "hot", 4]]
    alone = ll.stress(plan, network=town(), weather=town([125] * 16))
    assert alone["stress"]["unserved_mwh"].item() == approx(5 * 8760)


def test_a_series_that_one_year_lacks_has_the_static_value_there(tmp_path):
    calm = town()
    calm.generators_t.p_max_pu["plant"] = np.full(16, 0.5)
    calm.export_to_netcdf(tmp_path / "calm.nc")
    inputs = inputs_of(town(), weather_years={"own": {}, "calm": {"file": tmp_path / "calm.nc"}})
    assert inputs.series["Generator", "p_max_pu"]["plant"].tolist() == [1] * 16 + [0.5] * 16
    assert inputs.network.snapshot_weightings["generators"].sum() == approx(8760)


def test_what_cannot_be_weighted_is_refused(hot):
    n = town()
    n.generators[["committable", "start_up_cost"]] = [True, 5.0]
    n.add("StorageUnit", "battery", bus="east", p_nom=1)
    years = {"mild": {"weight": 3}, "hot": {"file": hot}}
    storage, starts = problems_of(inputs_of, n, weather_years=years, days={"source": "all"})
    assert "Set days.storage to daily" in storage
    assert "start-up costs, maintenance or delays of plant" in starts
