import numpy as np
import pandas as pd
import pytest
from study_kit import annual_mwh, built, inputs_of, problems_of, two_buses

from pypsa_largeloads.inputs.demand import demand_table

YEARS = range(2025, 2032)
HALF_DAY = [1] * 12 + [0.5] * 12


@pytest.fixture(scope="module")
def flat():
    """100 MW in the west, and 200 MW in the east as two loads."""
    n = two_buses(step_hours=3)
    n.remove("Load", "east")
    n.add("Load", ["homes", "shops"], bus="east", p_set=[150, 50])
    n.add("Bus", "tank", carrier="hydrogen")
    n.add("Load", "trucks", bus="tank", p_set=7)
    return n


def by_bus(n, year):
    return n.get_switchable_as_dense("Load", "p_set").loc[year].mean().groupby(n.loads.bus).sum()


@pytest.mark.parametrize(
    ("demand", "west", "east"),
    [
        ({"annual_growth": 0.1}, 121, 242),
        ({"annual_growth": 0.1, "base_year": 2026}, 110, 220),
        ({"annual_growth": 0.1, "growth": "uniform"}, 131.5, 231.5),
        ({"energy_mwh": dict.fromkeys(YEARS, 600 * 8760)}, 200, 400),
        ({"energy_mwh": dict.fromkeys(YEARS, 600 * 8760), "growth": "uniform"}, 250, 350),
        (
            {
                "energy_mwh": {2019: 500 * 8760} | dict.fromkeys(YEARS, 600 * 8760),
                "growth": "uniform",
                "base_year": 2019,
            },
            150,
            250,
        ),
    ],
)
def test_growth_of_electric_loads_only(flat, demand, west, east):
    expected = {"west": west, "east": east, "tank": 7}
    assert by_bus(built(flat, demand=demand), 2027).to_dict() == pytest.approx(expected)


def test_a_uniform_fall_cannot_make_a_load_negative(flat):
    demand = {"annual_growth": -0.5, "growth": "uniform"}
    assert "load at bus 'west' negative" in problems_of(inputs_of, flat, demand=demand)[0]


@pytest.mark.parametrize(
    ("sector", "mean_mw", "peak_mw"),
    [
        ({"shares": {"east": 1}, "peak_mw": 100, "load_factor": 0.9}, 90, 100),
        ({"shares": {"east": 1}, "energy_mwh": 87600, "scale": 2}, 20, 20),
        ({"shares": {"east": 1}, "energy_mwh": 87600 * 3, "profile": HALF_DAY}, 30, 40),
        ({"mw": {"east": 40}, "profile": HALF_DAY}, 30, 40),
        ({"mw": {"east": 30, "west": 10}, "load_factor": 0.5}, 20, 40),
    ],
)
def test_sector_sizes_in_the_table_and_in_the_network(flat, sector, mean_mw, peak_mw):
    table = demand_table(inputs_of(flat, large_loads={"a": sector})).set_index(["source", "year"])
    assert table.loc["a", 2026].tolist() == pytest.approx([mean_mw * 8760, peak_mw])
    assert table.loc["total", 2026].tolist() == pytest.approx(
        [(300 + mean_mw) * 8760, 300 + peak_mw]
    )
    n = built(flat, large_loads={"a": sector})
    load = n.loads_t.p_set[n.loads.index[n.loads.sector == "a"]].sum(axis=1)
    assert annual_mwh(n, load)[2026] == pytest.approx(mean_mw * 8760)


def test_a_long_step_takes_the_mean_of_its_hours(flat):
    n = built(flat, large_loads={"a": {"mw": {"east": 1}, "profile": list(range(24))}})
    assert n.loads_t.p_set.loc[2025, "a: east"].tolist() == pytest.approx(range(1, 24, 3))


def test_the_papers_demand_table_from_its_equations(flat):
    """Lee et al., Table 2. The inputs are ERCOT's forecast and the paper's three parameters."""
    centres_peak = [0, 2433, 6660, 13903, 17995, 22175, 24195]
    base_twh = [485.90, 538.94, 595.63, 685.31, 747.59, 808.97, 846.99]
    base_gw = [85.76, 92.22, 97.63, 107.64, 110.86, 116.77, 120.33]
    printed = {
        ("data_centres", "energy_mwh"): [0, 19.18, 52.51, 109.61, 141.87, 174.83, 190.75],
        ("refining", "energy_mwh"): [0, 8.56, 17.13, 25.69, 34.26, 42.82, 51.39],
        ("total", "energy_mwh"): [485.90, 566.69, 665.27, 820.62, 923.72, 1026.62, 1089.13],
        ("refining", "peak_mw"): [0, 0.98, 1.96, 2.93, 3.91, 4.89, 5.87],
        ("total", "peak_mw"): [85.76, 95.63, 106.25, 124.48, 132.76, 143.83, 150.39],
    }

    def yearly(values, unit=1):
        return {year: value * unit for year, value in zip(YEARS, values, strict=True)}

    heat = {"heat_demand_mw": 18970, "electrified_share": yearly(range(7), 0.05)}
    inputs = inputs_of(
        flat,
        years={"last": 2031},
        demand={
            "growth": "uniform",
            "energy_mwh": yearly(base_twh, 1e6),
            "peak_mw": yearly(base_gw, 1e3),
        },
        large_loads={
            "data_centres": {
                "shares": {"west": 1},
                "peak_mw": yearly(centres_peak),
                "load_factor": 0.9,
            },
            "refining": {"shares": {"east": 1}, "heating_efficiency": 0.97, **heat},
        },
    )
    table = demand_table(inputs).set_index("source") / pd.Series(
        {"energy_mwh": 1e6, "peak_mw": 1e3}
    )
    for (source, column), figures in printed.items():
        ours = table.loc[source, column].to_numpy()
        assert (abs(ours - figures) <= np.maximum(0.001 * np.array(figures), 0.005)).all()
