"""Each test has a day of four steps, and so each step stands for 2,190 hours."""

import pandas as pd
import pytest
import yaml
from adequacy_kit import failing
from dispatch_kit import solve, town
from pytest import approx
from study_kit import problems_of, quiet

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.bills.charges import PARTS
from pypsa_largeloads.cli import main

pytestmark = quiet
LOAD = [60, 90, 90, 60]
BASE_MWH = 75 * 8760


def plant(usd_per_mw_year):
    return {"capital_usd_per_mw": 0, "fixed_om_usd_per_mw_year": usd_per_mw_year}


def one_bus(n):
    n.remove("Line", "tie")
    n.remove("Bus", "west")
    n.generators["bus"] = "east"
    return n


@pytest.fixture(scope="module")
def grown():
    """Servers of 20 MW make the high steps 110 MW. The line of 100 MW gains 10, at 43,800 USD a MW.

    The margin asks for 165 MW, or 135 without them, so 45 MW of peakers join the 120 MW of gas.
    Energy costs 20 USD/MWh. In the high steps it costs 2 more, as gas can hold only 10 MW of the
    reserve, and in the town 10 more again, which pays for the line.
    """
    n = town(LOAD, line_mw=100.0, plant_mw=120.0)
    n.lines["length"] = 1.0
    n.add("Generator", "peaker", bus="west", carrier="peaker", marginal_cost=500.0)
    line = {"capital_usd_per_mw_km": 43_800, "fixed_om_usd_per_mw_year": 0}
    plan = solve(
        n,
        reserves={"mw": 15, "providers": {"gas": 1}, "shortfall_usd_per_mwh": 2},
        lead_times={"peaker": 0, "line": 0},
        technologies={"peaker": plant(1e4), "line": line},
        peak={"reserve_margin": 0.5},
        large_loads={"servers": {"mw": {"east": 20}}},
    )
    return n, plan, ll.who_pays(plan, network=n, existing_network_usd=1.1e6)


def test_market_bills_count_energy_capacity_and_the_network_once(grown):
    """The line's rent is 110 x 43,800 USD, of which the new MW cost a tenth. The rest goes back."""
    bills = grown[2]["bills"].set_index(["basis", "sector"]).loc["market"]
    reserve = 10 * 2 * 4380
    network = 1.1e6 - 100 * 43_800
    base = [4380 * (60 * 20 + 90 * 32), reserve * 90 / 110, 135e4, network * 90 / 110]
    servers = [4380 * 20 * 52, reserve * 20 / 110, 30e4, network * 20 / 110]
    assert bills.loc["base", PARTS].tolist() == approx(base)
    assert bills.loc["servers", PARTS].tolist() == approx(servers)
    before = 20 * BASE_MWH + 135e4 + 1.1e6
    assert bills.loc["base", "usd_per_mwh"] == approx(sum(base) / BASE_MWH)
    assert bills.loc["base", "usd_per_mwh_without"] == approx(before / BASE_MWH)
    # All that is paid goes to the plants and the network.
    plants = 4380 * (80 * 20 + 110 * 22) + reserve + 165e4
    assert bills["usd"].sum() == approx(plants + 10 * 43_800 + 1.1e6)
    no_harm = (bills["usd"].sum() - before) / (20 * 8760)
    assert bills.loc["servers", "no_harm_usd_per_mwh"] == approx(no_harm)


def test_at_cost_of_service_the_bills_add_up_to_the_cost(grown):
    n, plan, tables = grown
    bills = tables["bills"].set_index(["basis", "sector"]).loc["cost_of_service"]
    network = 10 * 43_800 + 1.1e6
    base = [20 * BASE_MWH, 0, 45e4 * 90 / 110, network * 90 / 110]
    assert bills.loc["base", PARTS].tolist() == approx(base)
    assert bills.loc["base", "usd_per_mwh_without"] == approx(20 + (15e4 + 1.1e6) / BASE_MWH)
    assert bills[PARTS].sum(axis=1).tolist() == approx(bills["usd"].tolist())
    missing_reserve = 5 * 2 * 4380
    assert bills["usd"].sum() == approx(plan.total_cost_usd - missing_reserve + 1.1e6)
    added = tables["who_pays"]["usd_per_mwh"].item()
    assert bills.loc["servers", "no_harm_usd_per_mwh"] == approx(
        added - missing_reserve / (20 * 8760)
    )
    wrong = {"large_loads.servers.scale": 2}
    assert "no term of a tariff" in problems_of(ll.who_pays, plan, network=n, overrides=wrong)[0]


def test_the_standard_prices_whole_units_and_asks_nothing_of_load_that_is_cut_first():
    """The town and the mill need 100 MW firm: the 70 that stand and one unit of 50, at 10,000 USD.

    In fractions of units, the halls lose their 5 MW in the high steps, at 21 USD/MWh. There a MW of
    gas earns 1 USD/MWh, so capacity is paid only the rest of its cost.
    """
    n = one_bus(failing(town(LOAD, plant_mw=70.0), rate=0.0))
    n.add("Generator", "new", bus="east", carrier="new", marginal_cost=20.0, forced_outage_rate=0.0)
    halls = {"mw": {"east": 5}, "cut_first": True, "unserved_usd_per_mwh": 21}
    plan = solve(
        n,
        lead_times={"new": 0},
        technologies={"new": plant(1e4) | {"unit_mw": 50}},
        reliability={"lole_days": 0.1, "samples": 2},
        costs={"unserved": 21.5},
        large_loads={"mill": {"mw": {"east": 10}}, "halls": halls},
    )
    assert plan.tables["adequacy_cut_first"]["mwh"].item() == 0
    bills = ll.who_pays(plan, network=n, sectors="mill")["bills"].set_index(["basis", "sector"])
    capacity = 1e4 - 4380 * 1
    assert bills.loc["market", "capacity_usd"].to_dict() == approx(
        {"base": 90 * capacity, "halls": 0, "mill": 10 * capacity}, rel=2e-3
    )
    at_cost = bills.loc["cost_of_service"]
    assert at_cost["capacity_usd"].tolist() == approx([45e4, 0, 5e4])
    assert at_cost.loc["base", "usd_per_mwh_without"] == approx(20 + 50e4 / BASE_MWH)


def test_a_tariff_leaves_others_the_plant_of_a_load_that_does_not_come(tmp_path, capsys):
    """10 MW are ordered in 2025 for 10 million USD, and serve 2026 and 2027 if the servers come.

    At 80 USD/MWh they then repay 2 x 87,600 x 60. If not, one year's minimum take is 80% of
    87,600 MWh, of which the collateral secures 2 million USD.
    """
    one_bus(town([100] * 4)).export_to_netcdf(tmp_path / "grid.nc")
    servers = {"mw": {"east": {2025: 0, 2026: 10, 2027: 10}}, "tariff_usd_per_mwh": 80}
    servers |= {"tariff_term_years": 1, "tariff_collateral_usd_per_mw": 2e5}
    gone = {"probability": 0.25, "set": {"large_loads.servers.scale": 0}}
    scenarios = {"comes": {"probability": 0.75}, "gone": gone}
    study = {
        "format_version": 1,
        "network": "grid.nc",
        "years": {"first": 2025, "last": 2027},
        "costs": {"discount_rate": 0, "capital": "overnight", "unserved": 1000},
        "days": {"count": 1, "tested": 0},
        "outage_screens": False,
        "lead_times": {"gas": 1},
        "technologies": {"gas": {"capital_usd_per_mw": 1e6, "fixed_om_usd_per_mw_year": 0}},
        "large_loads": {"servers": servers},
        "uncertainty": {"known_in": 2026, "valuation": False, "scenarios": scenarios},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    result = tmp_path / "out"
    ll.solve(ll.load_study(tmp_path / "study.yaml")).save(result)
    take = "large_loads.servers.tariff_minimum_take=0.8"
    assert main(["who-pays", str(result), "--set", take]) == 0
    risk = pd.read_csv(result / "tariff_risk.csv", index_col="scenario")
    repaid = 2 * 87_600 * 60
    assert risk["loss_usd"].to_dict() == approx(
        {"comes": 1e7 - repaid, "gone": 1e7 - 0.8 * 87_600 * 80}
    )
    assert risk["loss_on_default_usd"].to_dict() == approx({"comes": 1e7 - repaid, "gone": 8e6})
    rates = pd.read_csv(result / "bills_levelised.csv", index_col=["basis", "sector"])
    no_harm = rates.loc[("cost_of_service", "servers"), "no_harm_usd_per_mwh"]
    assert no_harm == approx(20 + 1e7 / (0.75 * 2 * 87_600))
    shown = capsys.readouterr().out
    assert "At cost of service" in shown and "stand to lose" in shown
    page = (result / "report.html").read_text(encoding="utf-8")
    assert "Rate that harms no one else" in page and "Lost if it defaults" in page
