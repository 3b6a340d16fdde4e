"""Promises, shares of the added cost, cuts of flexible MW, and the letters that state them."""

import html
import json
import re
from dataclasses import replace

import pytest
import yaml
from dispatch_kit import add_town, town
from pytest import approx
from queue_kit import DAY, HEAD, ONE_YEAR, by_year, cost, listed, near
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.analysis.connections.curtailment import _without_allowance
from pypsa_largeloads.analysis.queue import prepare
from pypsa_largeloads.cli import main, results
from pypsa_largeloads.evaluation.adequacy.regional_cuts import RegionalCuts
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.planning.rebuild import rebuild_inputs
from pypsa_largeloads.report.letters import letter_files
from pypsa_largeloads.report.parts import promises, queue as queue_report
from pypsa_largeloads.report.view import View

pytestmark = quiet
COLUMNS = f"{HEAD},priority,signed MW,signed from,own technology,own MW,own lead time"
PARTS = ["orders_usd", "other_capital_usd", "fixed_om_usd", "operation_usd"]


def text_of(path):
    page = path.read_text(encoding="utf-8").partition("</style>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """The town has 20 MW to spare until gas comes in 2026, and the vale 20 for good.

    The vale's promises are 40 MW. From 2026 `Birch` has 20 MW of oil, and both can be kept.
    """
    folder = tmp_path_factory.mktemp("signed")
    rows = [
        "Aspen,east,30,2025,1,,,,,",
        "<i>Elm/..,east,20,2025,2,15,,,,",
        "Later,east,10,2025,2,10,2026,,,",
        "Birch,vale east,30,2025,2,30,,oil,20,1",
        "Cedar,vale east,50,2025,2,10,,,,",
        "Hazel,vale east,5,2025,1,,,,,",
    ]
    n = add_town(town(DAY), "vale", DAY, carrier="coal")
    n.export_to_netcdf(folder / "grid.nc")
    oil = cost(3e5, kind="generator", sites="none", variable_usd_per_mwh=20)
    stated = listed(
        folder,
        rows,
        COLUMNS,
        name=f"{folder}/after Aspen",
        network=folder / "grid.nc",
        years={"first": 2025, "last": 2026},
        technologies={"gas": cost(3e6, fixed_om_usd_per_mw_year=1000), "oil": oil},
        lead_times={"gas": 1},
        queue={"sharing": "priority", "curtailment": 0},
    )
    (folder / "study.yaml").write_text(yaml.safe_dump(stated.to_dict()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "refresh_report", lambda *_: None)
        assert main(["queue", str(folder / "study.yaml"), "--out", str(folder / "out")]) == 0
    return folder / "out"


def test_signed_mw_come_before_any_priority_and_share_by_their_own_size(signed):
    firm = {"Aspen": [5, 30], "<i>Elm/..": [15, 20], "Later": [0, 10]}
    firm |= {"Birch": [15, 30], "Cedar": [5, 10], "Hazel": [0, 0]}
    assert by_year(ll.open_plan(signed), "firm_mw") == near(firm)


def test_a_broken_promise_is_named_with_its_year_and_reason(signed, capfd):
    plan = ll.open_plan(signed)
    table = plan.tables["queue_promises"]
    broken = table[table["short_mw"] > 0].set_index(["project", "year"])
    short = {("Birch", 2025): 15, ("Cedar", 2025): 5}
    assert broken["short_mw"].to_dict() == approx(short, abs=1e-3)
    assert set(broken["limit_kind"]) == {"supply"}
    assert table["year"][table["project"] == "Later"].tolist() == [2026]
    assert json.loads((signed / "summary.json").read_text())["failed_tests"] == ["promises"]
    results.show_tests(plan)
    said = " ".join(capfd.readouterr().out.split())
    assert "Birch lacks up to 15.0 MW in 2025. The limit in 2025 is supply" in said
    (section,) = promises.sections(View(plan))
    assert section.blocks[0].rows[0][:2] == ("Birch", "2025")


def test_the_shares_sum_to_the_added_cost(signed):
    """2026 pays a thirtieth of 40 MW of gas, for the town's 60 MW, and of Birch's 20 MW of oil."""
    plan = ll.open_plan(signed)
    projects = plan.tables["queue_projects"].set_index("project")
    upkeep = 40 * 1000 / (120e6 + 6e6)
    aspen = [60e6 / 30, 0, 60e6 * upkeep, 35 * 8760 * 20]
    birch = [6e6 / 30, 0, 6e6 * upkeep, 45 * 8760 * 20]
    assert projects.loc["Aspen", PARTS].tolist() == approx(aspen, rel=1e-4, abs=20)
    assert projects.loc["Birch", PARTS].tolist() == approx(birch, rel=1e-4, abs=20)
    assert projects[PARTS].sum(axis=1).tolist() == approx(projects["added_cost_usd"].tolist())
    assert projects["added_cost_usd"].sum() == approx(plan.figures["added_cost_usd"], rel=1e-12)
    paid = plan.tables["queue_orders"].groupby("project")["discounted_usd"].sum()
    assert paid.to_dict() == approx(projects["orders_usd"][paid.index].to_dict())


def test_a_letter_has_its_own_answer_and_nothing_of_the_others(signed):
    files = ll.write_letters(signed)
    texts = {name: text_of(path) for name, path in files.items()}
    for name, text in texts.items():
        assert [other for other in texts if other in text] == [name]
        assert signed.parent.name not in text and ("oil" in text) == (name == "Birch")
        assert ("cannot all be kept" in text) == (name in ("Birch", "Cedar"))
    assert "<i>" not in files["<i>Elm/.."].read_text(encoding="utf-8")
    for words in (
        "Your request for 30 MW is firm in full from 2026.",
        "2025 30 5 0 supply (lead time: no new gas before 2026)",
        "gas plant 2025 2026 yes 60.0 million USD 2.00 million USD",
        "You could start in 2025, 1 year sooner. That takes 25 MW more of firm supply of your own, "
        "or a cap of 5 MW",
        "In all 8.15 million USD",
    ):
        assert words in texts["Aspen"]
    assert "By 2026, 10 of your 50 MW are firm." in texts["Cedar"]
    assert "at least 2 years sooner" in texts["Cedar"]


def test_letters_go_with_their_result_and_leave_a_users_files(signed, tmp_path, capfd):
    plan = ll.open_plan(signed)
    assert len(list((signed / "letters").iterdir())) == 6
    plan.save(tmp_path)
    ll.write_letters(tmp_path)
    (tmp_path / "letters" / "notes.html").write_text("mine")
    plan.save(tmp_path)
    assert [path.name for path in (tmp_path / "letters").iterdir()] == ["notes.html"]
    (tmp_path / "letters" / "Aspen.html").write_text("mine")
    with pytest.raises(ll.InputError, match="Aspen.html exists already"):
        ll.write_letters(tmp_path)
    assert main(["queue", str(signed.parent / "study.yaml"), "--out", str(tmp_path)]) == 2
    assert "Planning" not in "".join(capfd.readouterr())
    assert (tmp_path / "letters" / "Aspen.html").read_text() == "mine"
    stopped = ll.write_letters(replace(plan, status="time_limit"), tmp_path / "apart")["Aspen"]
    assert stopped == tmp_path / "apart" / "Aspen.html" and "Do not send" in text_of(stopped)


def test_file_names_are_safe_and_distinct():
    files = letter_files(["../a", "A", "NUL", "con.x", "", "é" * 300, "b:\\c"]).values()
    assert len({file.casefold() for file in files}) == 7
    assert all(
        re.fullmatch(r"letters/(?!(?i:nul|con)\.)\w[\w.]{0,60}\.html", file) for file in files
    )


def test_a_plan_counts_signed_mw_whatever_the_likelihood(tmp_path):
    """So `connect` and `headroom` cannot give them away."""
    head = f"{HEAD},ramp years,likelihood,signed MW"
    inputs = pipeline.prepare(listed(tmp_path, ["a,east,90,2025,3,0.1,40"], head), town()).inputs
    assert inputs.large_loads["servers"].mw.iloc[:, 0].tolist() == approx([30, 40, 40])
    row = inputs.notes["projects"].iloc[0]
    assert row[["planned_mw", "unlikely_mw", "later_mw"]].tolist() == approx([40, 50, 0])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,east,5,2025,6,,", "row 2: 'a' has more `signed MW` than `MW`"),
        ("a,east,5,2025,,2026,", "row 2: 'a' has `signed from` but no"),
        ("a,east,5,2025,-1,,", "row 2.*-1"),
        ("a,east,5,2025,,,maybe", "row 2: `cut first` is 'maybe'"),
    ],
)
def test_bad_promises_and_classes_are_named(tmp_path, row, message):
    with pytest.raises(ll.InputError, match=message):
        prepare(listed(tmp_path, [row], f"{HEAD},signed MW,signed from,cut first"), town())


def two_pockets():
    """Behind a line of 90 MW, the town has 10 MW to spare at its peak, and 40 or more otherwise.

    The vale is also behind a line, of 60 MW, and has a plant of 40 MW that is out a tenth of the
    time. Its 20 flexible MW, beside 50 of other load, then lose half.
    """
    n = town(DAY, line_mw=90, plant_mw=1000)
    n.add("Bus", ["vale", "mill"], v_nom=380.0)
    line = {"x": 1, "r": 0.1, "carrier": "AC"}
    n.add(
        "Line",
        ["to vale", "to mill"],
        bus0=["west", "east"],
        bus1=["vale", "mill"],
        s_nom=[60, 99],
        **line,
    )
    n.add("Load", "vale", bus="vale", p_set=50.0)
    n.add("Generator", "hydro", bus="vale", carrier="hydro", p_nom=40)
    n.generators["forced_outage_rate"] = [0.0, 0.1]
    n.generators["mean_repair_hours"] = 12.0
    return n


@pytest.fixture(scope="module")
def cut(tmp_path_factory):
    rows = [
        "mine,east,25,2025,",
        "mill,mill,25,2025,no",
        "first,vale,20,2025,Yes",
        "free,west,5,2025,y",
    ]
    scenarios = {"without mine": {"probability": 1}}
    stated = listed(
        tmp_path_factory.mktemp("cut"),
        rows,
        f"{HEAD},cut first",
        technologies={},
        lead_times={},
        queue={"curtailment": 0.5},
        uncertainty={"known_in": 2025, "valuation": False, "scenarios": scenarios},
        **ONE_YEAR,
    )
    return ll.queue(stated, network=two_pockets())


def test_a_project_that_is_cut_first_asks_for_flexible_mw_alone(cut):
    assert by_year(cut, "firm_mw") == near({"mine": [5], "mill": [5], "first": [0], "free": [0]})
    flexible = {"mine": [20], "mill": [20], "first": [20], "free": [5]}
    assert by_year(cut, "flexible_mw") == near(flexible)
    assert by_year(cut, "limit", "first") == {"first": [""]} and not cut.failed_tests
    shares = cut.tables["queue_projects"]["added_cost_usd"]
    assert shares.sum() == approx(cut.figures["added_cost_usd"], rel=1e-12) and shares.min() > 0
    (finding,) = queue_report.findings(View(cut))
    assert "the plan serves 2 in full on time" in finding.text


def test_cuts_follow_the_lines_and_the_plants_behind_them(cut):
    """The town's 40 flexible MW lose 40 MW at the peak and 10 in the steps on either side."""
    table = cut.tables["queue_curtailment"].set_index("project")
    figures = ["hours", "events", "longest_hours", "longest_sampled_hours", "energy_share"]
    for name in ("mine", "mill"):
        assert table.loc[name, figures].tolist() == approx([8760 * 0.75, 365, 18, 18, 60 / 160])
    assert not table.loc["free", figures].any()
    vale = table.loc["first"]
    assert abs(vale["hours"] - 876) < 3 * vale["hours_se"] < 400
    assert vale["energy_share"] == approx(0.5 * vale["hours"] / 8760)
    times = cut.tables["queue_curtailment_times"].query("region == 'east'")
    assert times[["month", "hour", "hours"]].to_numpy().tolist() == [
        [1, h, 2190] for h in (6, 12, 18)
    ]


def test_a_blackout_hides_no_cut_that_a_line_causes_on_the_same_day(cut):
    """With the main plant out a tenth of the time, the town is also cut in its one free step."""
    (plan,) = cut.scenarios.values()
    outages = {"technologies.gas.forced_outage_rate": 0.1}
    plan = replace(plan, study=plan.study.with_overrides(outages))
    inputs = rebuild_inputs(plan, network=two_pockets()).inputs
    inputs = _without_allowance(inputs, {"servers (flexible)"})
    _, times = RegionalCuts(inputs, plan, 2025).tables(workers=1)
    night, *rest = times["hours"][times["hub"].str.endswith("east")]
    assert rest == approx([2190] * 3) and night == approx(219, rel=0.5)


def test_the_letter_says_how_often_and_when_flexible_mw_are_cut(cut, tmp_path):
    texts = {name: text_of(path) for name, path in ll.write_letters(cut, tmp_path).items()}
    for words in (
        "cut for 6,570 hours in 2025, in 365 events.",
        "December to February 0 2,190 2,190 2,190 March",
        "If you accept curtailment, you have all that you ask for from 2025, at least 1 year",
        "They are not planned against plants that fail at random.",
    ):
        assert words in texts["mine"]
    assert "20 MW is served in full from 2025. You asked to be cut first" in texts["first"]
    assert "300 without [name withheld]" in texts["first"] and "mine" not in texts["first"]
    assert "not cut in any of 300 sampled years" in texts["free"]


def test_load_that_is_cut_first_is_served_beyond_the_standard(tmp_path):
    """The peak leaves 20 MW of the sure plant. The other has 15 MW, and is out a fifth of the time.

    So it can serve only load that is cut first, which is then cut at the peak: 2,190 x 0.2 hours.
    """
    n = town(DAY)
    n.add("Generator", "old", bus="west", carrier="coal", p_nom=15)
    n.generators[["forced_outage_rate", "mean_repair_hours"]] = [[0, 6], [0.2, 12]]
    stated = listed(
        tmp_path,
        ["a,east,40,2025,20"],
        f"{HEAD},signed MW",
        large_loads={"servers": {"projects": tmp_path / "list.csv", "cut_first": True}},
        technologies={},
        lead_times={},
        reliability={"lole_days": 0.1, "samples": 20},
        **ONE_YEAR,
    )
    plan = ll.queue(stated, network=n)
    row = plan.tables["queue"].iloc[0]
    assert [row["firm_mw"], row["flexible_mw"]] == approx([20, 15], abs=1e-3)
    assert row["limit"] == "supply" and not plan.failed_tests
    cuts = plan.tables["queue_curtailment"].iloc[0]
    assert abs(cuts["hours"] - 438) < 3 * cuts["hours_se"] < 200
    assert [cuts["hours"] / cuts["events"], cuts["longest_sampled_hours"]] == approx([6, 6])
    assert "at most 0.1 days a year" in text_of(ll.write_letters(plan, tmp_path / "out")["a"])


def test_a_new_circuit_is_paid_by_the_project_behind_its_line(tmp_path):
    stated = listed(
        tmp_path,
        ["far,east,50,2025", "near,west,50,2025"],
        years={"first": 2025, "last": 2026},
        technologies={"circuit": cost(3e5)},
        lead_times={"circuit": 1},
    )
    plan = ll.queue(stated, network=town(DAY, line_mw=100, plant_mw=1000))
    assert by_year(plan, "limit")["far"][0] == "line: tie (lead time: no new circuit before 2026)"
    paid = plan.tables["queue_projects"].set_index("project")["orders_usd"]
    assert paid.to_dict() == approx({"far": 100 * 3e5 / 30, "near": 0})
