import pytest
from study_kit import GAS, built, inputs_of, problems_of, study, two_buses

from pypsa_largeloads.assembly.days import choose_days
from pypsa_largeloads.assembly.multi_period import make_multi_period
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.study.load import load_study


@pytest.fixture(scope="module")
def year():
    return two_buses(step_hours=12)


def test_nothing_that_is_missing_is_taken_as_zero(year):
    found = problems_of(
        inputs_of,
        year,
        costs={"discount_rate": None},
        lead_times={"wind": 2, "gass": 3, "battery": 1},
        demand={"energy_mwh": {2025: 1e6}},
        technologies={
            "gas": {"capital_usd_per_mw": 1, "fuel_usd_per_mmbtu": {2025: 3, 2026: 3}},
            "battery": {"kind": "storage", "sites": ["eest"], **GAS},
            "solar": GAS,
        },
        large_loads={"a": {"shares": {"east": 1}}, "b": {}, "c": {"mw": {"north": 5}}},
    )
    assert sorted(problem.split(": ")[0] for problem in found) == [
        "costs.discount_rate",
        "demand.energy_mwh",
        "large_loads.a",
        "large_loads.b",
        "large_loads.c.mw.north",
        "lead_times.gas",
        "lead_times.gass",
        "technologies.battery.round_trip_efficiency",
        "technologies.battery.sites",
        "technologies.battery.storage_hours",
        "technologies.gas.fixed_om_usd_per_mw_year",
        "technologies.gas.fuel_usd_per_mmbtu",
        "technologies.gas.heat_rate_mmbtu_per_mwh",
        "technologies.gas.variable_usd_per_mwh",
        "technologies.solar",
        "technologies.wind.capital_usd_per_mw",
    ]
    assert "lead_times.gass: there is no such carrier. Did you mean 'gas'?" in found


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"days": {"source": "published"}}, "has no published days"),
        ({"grid": {"parallel_circuits": "average"}}, "applies only to a case"),
        ({"years": {"last": None}}, "give years.first and years.last"),
        ({"peak": {"credits": {"wnd": 0.1}}}, "Did you mean 'wind'"),
        ({"technologies": {"gas": {"storage_hours": 4}}}, "applies only to a StorageUnit"),
        ({"technologies": {"gas": {"max_order_mw": 4}}}, "capital_usd_per_mw: is missing"),
        ({"large_loads": {"total": {"mw": {"east": 1}}}}, "Choose another"),
        ({"regions": {"buses": {"all": ["west", "eats"]}}}, "Did you mean 'east'"),
        (
            {"large_loads": {"a": {"mw": {"east": 1}, "unserved_usd_per_mwh": 9}}},
            "costs.unserved: is missing",
        ),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(year, sections, message):
    (problem,) = problems_of(inputs_of, year, **sections)
    assert message in problem


def test_extendable_assets_need_a_lead_time_and_keep_their_cost(year):
    n = year.copy()
    n.generators.loc["gas", "p_nom_extendable"] = True
    assert problems_of(inputs_of, n)[0].startswith("lead_times.gas: is missing")
    (problem,) = problems_of(inputs_of, n, lead_times={"gas": 0}, technologies={"gas": GAS})
    assert "all of it is extendable" in problem


def test_an_annuity_needs_no_lifetime(year):
    line = {"bus0": "west", "bus1": "east", "mw": 9, "x": 1, "capital_usd": 5, "lead_time_years": 1}
    sections = {"technologies": {"gas": GAS}, "lead_times": {"gas": 1}, "corridors": {"new": line}}
    assert inputs_of(year, costs={"capital": "annualised"}, **sections).study.corridors


def test_a_cost_by_length_needs_lengths(year):
    n = year.copy()
    n.lines["length"] = 0.0
    line = {"capital_usd_per_mw_km": 1, "fixed_om_usd_per_mw_year": 0}
    (problem,) = problems_of(inputs_of, n, lead_times={"line": 1}, technologies={"line": line})
    assert "there is none for tie" in problem


def test_stochastic_networks_are_refused(year):
    n = year.copy()
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    assert "scenarios" in problems_of(inputs_of, n)[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [("none.nc", "no such network"), ("text.nc", "cannot open"), ("", "has no buses.csv")],
)
def test_a_file_that_is_no_network(tmp_path, name, message):
    (tmp_path / "text.nc").write_text("name,bus\n")
    assert message in problems_of(read_inputs, study(network=tmp_path / name))[0]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"costs": {"discounting": "line_capital"}}, "summed undiscounted"),
        ({"costs": {"bounded": False}}, "exceed a bus's demand"),
        ({"days": {"storage": "published"}}, "free energy"),
        ({"data": "tables"}, "tables is not used"),
        (
            {
                "lead_times": {"gas": 1},
                "technologies": {"gas": GAS | {"capital_usd_per_mw": {2025: 1}}},
            },
            "no capital cost for 2026, so",
        ),
    ],
)
def test_the_planner_is_warned(year, sections, message):
    with pytest.warns(LargeLoadsWarning, match=message):
        inputs_of(year, **sections)


def test_a_cost_table_fills_what_the_study_leaves_out(year, tmp_path):
    table = tmp_path / "costs.csv"
    table.write_text(
        "Carrier;Year;Variable USD per MWh\ngas;2025;1,5\ngas;2026;2,5\ngas;2027;3,5\n"
    )
    sections = {
        "costs": {"table": table},
        "technologies": {"gas": {"variable_usd_per_mwh": {2027: 9}}},
    }
    n = built(year, **sections)
    assert n.generators_t.marginal_cost.gas.groupby(level=0).mean().tolist() == [1.5, 2.5, 9]
    before = inputs_of(year, **sections).checksums[str(table)]
    table.write_text(table.read_text().replace("1,5", "1,6"))
    assert inputs_of(year, **sections).checksums[str(table)] != before
    table.write_text(table.read_text() + "gas;2025;7\n")
    assert "row 5: gas in 2025 is given twice" in problems_of(inputs_of, year, **sections)[0]


def test_seasonal_storage_on_representative_days_gets_a_warning(year):
    n = year.copy()
    n.add("StorageUnit", ["battery", "lake"], bus="west", p_nom=1, max_hours=[4, 900])
    with pytest.warns(LargeLoadsWarning, match="so lake cannot carry energy"):
        inputs_of(n)


def test_faults_of_the_network_are_listed_with_those_of_the_study(year):
    n = year.copy()
    n.loads.loc["west", "bus"] = "wets"
    # These may leave a bus blank.
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=1)
    n.add("Link", ["two", "three"], bus0="west", bus1="east", bus2=["", "west"])
    n.loads_t.p_set.iloc[3, 0] = n.generators_t.p_max_pu.iloc[0, 0] = float("nan")
    found = problems_of(inputs_of, n, days={"source": "all", "count": None}, lead_times={"x": 1})
    assert len(found) == 4
    assert "Load 'west' is 'wets', and there is no such bus. Did you mean 'west'?" in found[0]
    assert any("p_set of Load east has gaps, the first at 2019-01-02 12:00" in p for p in found)
    assert any("p_max_pu of Generator wind has gaps" in p for p in found)


def test_a_line_without_reactance_matters_only_in_a_loop(year):
    n = year.copy()
    n.lines["x"] = 0.0
    inputs_of(n)
    n.add("Line", "second", bus0="east", bus1="west", s_nom=10)
    assert "tie, second have no reactance and form a loop" in problems_of(inputs_of, n)[0]
    n.lines.loc["second", "x"] = 1.0
    with pytest.warns(LargeLoadsWarning, match="^tie: no reactance"):
        inputs_of(n)


@pytest.mark.parametrize("stores", [1.0, 24.0])
def test_days_are_not_cut_by_a_step_length_that_the_dates_contradict(year, stores):
    n = year.copy()
    n.snapshot_weightings["stores"] = stores
    (problem,) = problems_of(choose_days, inputs_of(n))
    assert "12 h apart" in problem


def test_a_wrong_map_does_not_hide_a_wrong_project_list(year, tmp_path):
    found = problems_of(
        inputs_of,
        year,
        regions={"map": tmp_path / "map.gpkg"},
        large_loads={"a": {"projects": tmp_path / "queue.xlsx"}},
    )
    assert ["map.gpkg" in found[0], "queue.xlsx" in found[1], len(found)] == [True, True, 2]


def test_a_network_is_no_study_and_a_year_no_list(year):
    assert "largeloads init" in problems_of(load_study, "grid.nc")[0]
    assert "not a Network" in problems_of(load_study, year)[0]
    assert "List them" in problems_of(make_multi_period, year, 2030, discount_rate=0)[0]
