"""A study's sites and CO2 factors beside planned, idle and non-electric assets."""

import pytest
from study_kit import GAS, built, quiet, two_buses

from pypsa_largeloads import Plan, make_multi_period, optimize
from pypsa_largeloads.model.core import assets


def sites_of(n):
    table = assets.table(n)
    return sorted(table["name"][table["site"] & table["active"]])


@quiet
@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"p_nom": 20, "build_year": 2040}, ["plant new"]),
        ({"p_nom": 20, "active": False}, ["east gas"]),
        ({"build_year": 2026}, ["east gas", "plant"]),
    ],
)
def test_a_listed_bus_has_an_open_site(attributes, expected):
    n = two_buses(days=2)
    n.add("Generator", "plant", bus="east", carrier="gas", **attributes)
    gas = {**GAS, "sites": ["east"]}
    assert sites_of(built(n, lead_times={"gas": 0}, technologies={"gas": gas})) == expected


@quiet
def test_a_well_is_no_site_and_a_copy_has_the_fuel_and_cost_of_its_original():
    n = two_buses(days=2)
    n.carriers.loc["gas", "co2_emissions"] = 0.2
    n.add("Bus", "pipeline", carrier="gas")
    n.add("Generator", "well", bus="pipeline", carrier="gas", p_nom=1000)
    curve = {0.0: 0.0, 0.5: 10.0, 1.0: 30.0}
    n.add("Generator", "old", bus="east", carrier="gas", p_nom=10, marginal_cost=curve)
    copy = {**GAS, "like": "old", "sites": ["east"]}
    technologies = {"gas": {**GAS, "sites": "all"}, "copy": copy}
    m = built(n, lead_times={"gas": 0, "copy": 0}, technologies=technologies)
    assert sites_of(m) == ["east copy", "gas", "old"]
    assert m.generators.marginal_cost["east copy"] == 20
    assert m.carriers.co2_emissions["copy"] == 0.2


@quiet
def test_storage_hvdc_runs_with_a_lead_time_on_everything(public_data):
    n = make_multi_period(
        public_data / "pypsa-examples" / "storage-hvdc.nc",
        [2030, 2031],
        discount_rate=0.05,
        lead_times=dict.fromkeys(["wind", "gas", "battery", "link", "line"], 1),
        costs={"unserved": 1e4},
    )
    plan = Plan.from_network(n, optimize(n, workers=1))
    first_year = plan.tables["capacity_by_asset"].query("year == 2030")
    assert first_year["mw"].tolist() == assets.table(n)["existing_mw"].tolist()
    assert set(plan.orders["service_year"]) == {2031}
    assert n.storage_units_t.state_of_charge.loc[2031, "Storage 3"].iloc[3] == pytest.approx(50)
