"""Studies with corridors, retirement, reserves and losses, on each path to a plan."""

import pypsa
from dispatch_kit import mesh, solve, town
from pytest import approx
from study_kit import inputs_of, problems_of, quiet

import pypsa_largeloads as ll

pytestmark = quiet
YEARS = {"first": 2025, "last": 2026}
ALL_DAYS = {"source": "all", "storage": "daily"}
HEADER = "name,bus0,bus1,beside,mw,x,capital_usd,lead_time_years\n"


def test_corridors_come_from_a_table_and_stress_runs_the_grid_that_was_built(tmp_path):
    table = tmp_path / "corridors.csv"
    table.write_text(HEADER + "second,,,tie,,,1000000,1\nweak,West,east,,5,0.1,9,0\n")
    n = town(line_mw=70.0, plant_mw=200.0)
    keys = {"corridor_table": table, "corridors": {"weak": {"capital_usd": 0}}}
    plan = solve(n, years=YEARS, days=ALL_DAYS, **keys)
    order = plan.orders[["name", "carrier", "service_year", "mw", "capital_usd"]]
    assert order.to_numpy().tolist() == [["second", "corridor", 2026, approx(70), approx(1e6)]]
    short = (10 + 40 + 40 + 50) * 8760 / 16
    assert plan.summary["unserved_mwh"] == approx({"2025": short, "2026": 0})
    plan.save(tmp_path / "results")
    saved = pypsa.Network(tmp_path / "results" / "network.nc")
    assert saved.lines["build_year"].to_dict() == {"tie": 0, "second": 2026}
    assert saved.lines_t.p0["second"].max() == approx(60)

    plan = ll.open_plan(tmp_path / "results")
    stress = ll.stress(plan, network=n)["stress"]
    assert stress["unserved_mwh"].tolist() == approx([short, 0])
    # After the loss of one circuit, the other carries 70 MW.
    stress = ll.stress(plan, network=n, years=2026, outages="lines")["stress"]
    assert stress["unserved_mwh"].tolist() == approx([short])


def test_a_faulty_corridor_is_named_by_its_row_or_key(tmp_path):
    table = tmp_path / "corridors.csv"
    table.write_text(HEADER + "a,west,eest,,5,1,9,0\nb,west,east,,5,,9,0\nb,,,tie,,,9,0\n")
    problems = problems_of(inputs_of, town(), corridor_table=table)
    causes = ["row 2: bus1: there is no electric bus 'eest'", "row 3: has no x", "row 4: 'b' is"]
    assert all(cause in text for cause, text in zip(causes, problems, strict=True))
    new = {"bus0": "west", "bus1": "east", "mw": 1, "x": 1, "capital_usd": 1}
    keys = {"corridors": {"new": new}, "losses": {"segments": 2}, "costs": {"capital": "salvage"}}
    causes = ["new: has no lead_time_years", "new.r: is missing", "new.lifetime_years: is missing"]
    problems = problems_of(inputs_of, town(), **keys)
    assert all(cause in text for cause, text in zip(causes, problems, strict=True))
