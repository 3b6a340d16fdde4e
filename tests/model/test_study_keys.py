"""Policies and flexibility from a study file."""

from model.tiny import near, shadow_prices, solved
from study_kit import GAS, built, inputs_of, problems_of, quiet, study, two_buses

from pypsa_largeloads.assembly.days import real_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import settings
from pypsa_largeloads.solver.building import build_model

pytestmark = quiet

SHIFTING = {"shifting": {"usd_per_mwh": 1, "share": 0.1}}


def flat_grid(days=2):
    """300 MW of load. Gas costs 10 and emits 1 t a MWh; wind costs 30."""
    n = two_buses(days=days, step_hours=12)
    n.loads_t.p_set["east"] = 200.0
    n.generators_t.p_max_pu["wind"] = 1.0
    n.generators.loc["wind", ["p_nom", "marginal_cost"]] = 500.0, 30.0
    n.carriers.loc["gas", "co2_emissions"] = 1.0
    return n


def data_centre(flexibility):
    return {"data": {"mw": {"east": 100}, "flexibility": flexibility}}


def test_every_key_reaches_its_hook():
    flexibility = {
        "curtailment": {"usd_per_mwh": 0, "energy_share": 0.1, "hours_per_day": 12},
        "moving": {"usd_per_mwh": 1, "share": 0.1},
        "backup": {"usd_per_mwh": 0, "share": 0.2, "co2_t_per_mwh": 0, "hours_per_year": 4380},
        "delay": {"usd_per_mw_year": 1e9, "share": 0.5, "max_years": 1},
        **SHIFTING,
    }
    policy = {
        "co2_price_usd_per_t": 5,
        "co2_cap_t": {2026: 8760 * 100, 2040: 0},
        "clean_share": {2027: 0.5},
        "clean_technologies": ["wind"],
        "build_limits": {"gas": {"mw_per_year": 10, "mw_per_site": {"west": 20}}},
    }
    n = built(
        flat_grid(),
        large_loads=data_centre(flexibility),
        policy=policy,
        technologies={"gas": GAS},
        lead_times={"gas": 1},
    )
    # Of 400 MW, 10 are curtailed and 10 backed up on average. Gas costs 15 with its CO2, and
    # serves all of the rest, then 100 MW, then with backup half of the 390 MW served.
    gas = 380 + 100 + 185
    assert solved(n) == near(8760 * (gas * 15 + (3 * 380 - gas) * 30))
    assert shadow_prices(n, "co2_cap") == near({2026: 15})
    assert shadow_prices(n, "build_limit_per_site", "gas at west") == near({2025: 0})
    assert set(solution.flexibility_used(n)["measure"]) == set(flexibility)


def test_a_cap_shrinks_with_the_part_of_the_year_that_is_built():
    inputs = inputs_of(flat_grid(days=4), policy={"co2_cap_t": {2025: 1000, 2026: 800}})
    n = build_network(inputs, real_days(inputs, [2]), years=[2026])
    build_model(n)
    assert n.model.constraints["co2_cap"].rhs.to_series().to_dict() == near({2026: 200})


def test_a_daily_rule_finds_the_days_of_a_network_that_keeps_all_snapshots():
    sections = {"large_loads": data_centre(SHIFTING), "days": {"source": "all"}}
    n = built(flat_grid(), **sections)
    assert settings.read(n, "days") == {"steps_per_day": 2, "storage": "carry"}
    n = flat_grid()
    n.set_snapshots(n.snapshots[:3])
    (problem,) = problems_of(built, n, **sections)
    assert problem.startswith("large_loads.data.flexibility.shifting: has a daily rule")


def test_faults_are_named_by_their_keys():
    problems = problems_of(
        inputs_of,
        flat_grid(),
        years={"step": 2},
        large_loads=data_centre({"delay": {"usd_per_mw_year": {2025: 1}, "share": 1}}),
        policy={
            "co2_price_usd_per_t": {2027: 5},
            "co2_cap_t": {2026: 1},
            "clean_share": 0.5,
            "clean_technologies": ["wnd"],
            "build_limits": {"coal": {"mw_per_year": 1}},
        },
    )
    assert sorted(text.split(":")[0] for text in problems) == [
        "large_loads.data.flexibility.delay.usd_per_mw_year",
        "policy.build_limits.coal",
        "policy.clean_technologies.wnd",
        "policy.co2_cap_t",
        "policy.co2_price_usd_per_t",
    ]
    incomplete = {"large_loads": data_centre({"shifting": {"share": 0.1}})}
    said = " ".join(problems_of(study, policy={"clean_share": 0.5}, **incomplete))
    assert "clean_share needs clean_technologies" in said
    assert "large_loads.data.flexibility.shifting.usd_per_mwh" in said
