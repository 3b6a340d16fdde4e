"""The page: what it says, where it is written, and how a browser takes it."""

import re
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from browser import DESKTOP, PAPER, PHONE, Browser
from first_screen import PLANNERS_WORDS, first_screen
from plan_cases import save_networks_quickly, write_study
from report_cases import SCRIPT, Parsed, analysed, awkward_plan, hedged, served, towns_plan

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main
from pypsa_largeloads.planning import pipeline
from pypsa_largeloads.report import figures, page
from pypsa_largeloads.report.blocks import Picture
from pypsa_largeloads.report.view import View
from pypsa_largeloads.results.saved import add_to_result

SAVED = Path(__file__).parents[1] / "results" / "format_1" / "results"
SMALL = {"years": {"first": 2030, "last": 2032}}


@pytest.fixture(scope="module")
def awkward_page(tmp_path_factory):
    return ll.write_report(
        hedged(analysed(awkward_plan())), tmp_path_factory.mktemp("page") / "a.html"
    )


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes nearly all of a report's time."""
    monkeypatch.setattr(page, "_svg", lambda *_: "")


@pytest.fixture
def no_solves(monkeypatch):
    def solve(prepared, **_):
        inputs = prepared.inputs
        return replace(served(), study=inputs.study, checksums=inputs.checksums, seconds=1.0)

    monkeypatch.setattr(pipeline, "solve_prepared", solve)
    save_networks_quickly(monkeypatch)


def test_the_page_opens_with_the_decision_and_ends_with_the_gap(tmp_path, no_pictures):
    plan = replace(served(), status="time_limit", gap=0.012)
    source = str(tmp_path / "sites.csv")
    plan = replace(plan, warnings=(f"{source}: has a gap.",), checksums={source: "0a1b"})
    text = Parsed(ll.write_report(plan, tmp_path / "new" / "page.html")).text
    top = text[text.index("The decision") : text.index("Orders by year and technology")]
    # 10 MW of gas at 1,000 USD and 40 MW of line at 100 USD.
    assert "In 2030, order 40.0 MW of line upgrades and 10.0 MW of gas." in top
    assert "The capital cost is 14.00 thousand USD, not discounted." in top
    # 2030 costs 142,000 USD, 2031 costs 77,000 and 2032 costs 56,000, discounted at 25%.
    assert "The whole plan costs 239.44 thousand USD, discounted." in top
    assert "It is not proven optimal (time limit)." in top
    assert "gas | 10.0 MW | 10.00 | 1 Jan 2030 | 2031 | 01001 (10.0 MW)" in top
    assert "The run gave 1 warning." in top and "sites.csv" not in top
    assert "1 warning | sites.csv: has a gap." in text and str(tmp_path) not in text
    assert "1.2%" not in top and "The solver's gap is 1.2%" in text[-400:]
    assert "Stress test" not in text and "Headroom" not in text


WHY = "grid/plants.csv has no outage data. Set technologies.gas.forced_outage_rate."
SCREEN = {"year": [2031], "days": 2, "outages_left_out": 0, "reason": "", "shed_mwh": 9.0}
SCREEN |= {"outage": "north", "branch": "south", "worst_loading": 1.3}
RISK = {"year": [2031], "samples": 300, "lole_days_se": 0.01, "reason": ""}
UNTESTED = {"year": [2031], "status": "untested", "reason": WHY}


@pytest.mark.parametrize(
    ("lines", "plants", "verdict", "hints"),
    [
        (None, None, "Does it hold? | That is not known.", ["largeloads stress", "largeloads ac”"]),
        (UNTESTED, UNTESTED, "That is not known.", ["technologies.gas.forced_outage_rate"]),
        (
            SCREEN | {"status": "holds"},
            RISK | {"lole_days": 0.01},
            "Yes, as far as it was tested. | Passed with a proviso: line outages and plant "
            "outages. Not tested: real days, AC power flow and scenarios.",
            ["--outages all", "largeloads adequacy"],
        ),
        (
            SCREEN | {"status": "fails"},
            RISK | {"lole_days": 2.0},
            "This plan fails 2 tests",
            ["security.outages", "reliability.lole_days"],
        ),
    ],
)
def test_the_first_screen_is_for_a_board(tmp_path, no_pictures, lines, plants, verdict, hints):
    tables = {"line_screen": lines, "plant_screen": plants} if lines else {}
    plan = replace(served(**tables), warnings=("a/list.csv: raise queue.curtailment or --gap.",))
    text = Parsed(ll.write_report(plan, tmp_path / "page.html")).text
    top, notes = first_screen(text), text[text.rindex("Notes for the planner") :]
    assert top.index("order 40.0 MW of line") < top.index("and where") < top.index("Total cost")
    assert verdict in top[: top.index("and where")]
    assert PLANNERS_WORDS.findall(top) == []
    for words in (*hints, "list.csv", "queue.curtailment", "--gap"):
        assert words in notes and PLANNERS_WORDS.search(words)


def test_no_analysis_puts_a_file_key_or_flag_on_the_first_screen(awkward_page):
    top = first_screen(Parsed(awkward_page).text)
    assert "The queue" in top and "Other scenarios" in top and PLANNERS_WORDS.findall(top) == []


def test_every_figure_and_analysis_is_on_the_page(awkward_page):
    parsed = Parsed(awkward_page)
    assert {a["id"] for tag, a in parsed.tags if tag == "figure"} == set(figures.OF_A_PLAN)
    assert "could not be drawn" not in parsed.text
    parts = {"Who pays", "Value of flexibility", "Early retirements", "The operating reserve"}
    parts |= {"If a sector does not come", "Later orders, by scenario", "out of reach", "no limit"}
    assert parts <= set(parsed.texts)
    assert "carrier" not in parsed.text.lower()


def test_every_cost_has_one_unit_and_every_chart_its_days(awkward_page):
    parsed = Parsed(awkward_page)
    assert set(re.findall(r"(\w+) USD(?![/ ]of|/)", parsed.text)) == {"thousand"}
    costs = [text for text in parsed.texts if "thousand USD" in text]
    assert len(costs) > 20 and [text for text in costs if "discounted" not in text] == []
    charts = re.findall(r"<svg.*?</svg>", awkward_page.read_text("utf-8"), re.DOTALL)
    assert len(charts) > 20 and all("Based on " in chart for chart in charts)


def test_users_text_stays_text_and_nothing_lies_outside_the_page(awkward_page):
    parsed = Parsed(awkward_page)
    assert not {"script", "img", "iframe"} & {tag for tag, _ in parsed.tags}
    assert {SCRIPT, "$x$", "_name", '"><img src=x>', "</svg>{{ 1 }}"} <= set(parsed.texts)
    ids = [attributes["id"] for _, attributes in parsed.tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    links = [v for _, a in parsed.tags for k, v in a.items() if k.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", awkward_page.read_text(encoding="utf-8"))
    assert {link[1:] for link in links if not link.startswith("data:")} <= set(ids)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("chromium"))) as opened:
        yield opened


def test_a_browser_shows_the_page_with_no_error_and_no_request(awkward_page, browser, tmp_path):
    assert browser.open(awkward_page) == ([], set())
    # The same check must notice a page that has both faults. It asks for a file that is not there.
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="absent.png"><script>missing()</script>')
    messages, asked = browser.open(faulty)
    assert "missing" in str(messages) and asked == {(tmp_path / "absent.png").as_uri()}


@pytest.mark.parametrize("size", [PHONE, DESKTOP, PAPER], ids=["phone", "desktop", "paper"])
def test_the_page_fits_and_its_first_screen_has_the_heading(awkward_page, browser, size):
    browser.resize(size)
    browser.open(awkward_page)
    width, height = size
    assert browser.value("document.documentElement.scrollWidth") <= width
    first = "document.querySelector('.findings > div')"
    assert "In 2030, it would order" in browser.value(f"{first}.innerText")
    assert 0 < browser.value(f"{first}.getBoundingClientRect().bottom") < height / 2
    verdict = "document.querySelector('.opening > :nth-child(2)')"
    assert browser.value(f"{verdict}.getBoundingClientRect().bottom") < height
    if size == PAPER:
        # Paper does not scroll.
        boxes = "[...document.querySelectorAll('.scroll')]"
        assert browser.value(f"{boxes}.filter(b => b.scrollWidth > b.clientWidth + 1).length") == 0
        for part in (".findings", ".own-page"):
            assert browser.value(f"document.querySelector('{part}').offsetHeight") < height
        assert browser.pdf().startswith(b"%PDF")


def test_a_stress_test_is_shown_with_its_conditions(tmp_path, no_pictures):
    analysed(towns_plan()).save(tmp_path)
    add_to_result(tmp_path, summary={"stress": {"weather": "/a/1999.csv", "derate": {"gas": 0.1}}})
    label = " in 2031 and 2032 with gas derated by 10%, the weather of 1999.csv"
    assert label in Parsed(ll.write_report(tmp_path)).text


def test_a_long_horizon_keeps_its_first_and_last_year():
    shown = Picture("map", "", range(2025, 2061)).shown
    assert (shown[0], shown[-1], len(set(shown))) == (2025, 2060, 12)


def test_a_large_grid_gets_fewer_maps():
    n = towns_plan().network.copy()
    n.add("Bus", [f"bus {i}" for i in range(6000)])
    sections = page.plan_page(View(replace(towns_plan(), _network=n))).sections
    (maps,) = next(section.blocks for section in sections if section.title == "Map")
    assert maps.shown == [2030, 2032]


def test_a_figure_that_fails_leaves_the_rest_of_the_page(tmp_path, monkeypatch):
    monkeypatch.setitem(figures.OF_SEVERAL, "orders", lambda _: 1 / 0)
    with pytest.warns(ll.LargeLoadsWarning, match="'orders' could not be drawn"):
        text = Parsed(ll.write_report([towns_plan()] * 2, tmp_path / "page.html")).text
    assert "ZeroDivisionError" in text and "Cost (thousand USD, discounted)" in text
    assert "tiny (1)" in text and "tiny (2)" in text


@pytest.mark.usefixtures("no_pictures", "no_solves")
def test_a_run_keeps_its_results_if_the_report_fails(tmp_path, monkeypatch, capfd):
    run = ["run", str(write_study(tmp_path, **SMALL)), "--out", str(tmp_path / "out")]
    assert main(run) == 0
    assert (tmp_path / "out" / "report.html").exists()
    monkeypatch.setattr(page, "plan_page", lambda _: 1 / 0)
    assert main([*run, "--set", "lead_times.gas=2"]) == 0
    assert "the results are saved, but the report" in capfd.readouterr().err
    assert ll.open_plan(tmp_path / "out").study.lead_times == {"gas": 2}
    assert not (tmp_path / "out" / "report.html").exists()


def test_a_sweep_gets_a_page_that_names_its_failures(tmp_path, monkeypatch, no_pictures, no_solves):
    monkeypatch.chdir(tmp_path)
    sweep = ["sweep", str(write_study(tmp_path, **SMALL)), "--vary", "lead_times.gas=1,2,-1"]
    assert main(sweep) == 2
    text = Parsed("results/report.html").text
    assert "Sweep of 3 cases" in text and "Lowest cost" in text
    assert "lead_times.gas=-1 | bad input" in text and "lead_times.gas | 1 | 2" in text
    assert "do not measure the same thing" not in text
    assert len(list(Path("results").glob("*/report.html"))) == 2
    assert main(sweep) == 2 and main(["report", "results"]) == 0
    assert Parsed("results/report.html").text == text


def test_the_command_rebuilds_compares_and_saves_figures(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAVED, "old/results")
    towns_plan().save("new/results")
    assert main(["report", "old/results"]) == 0
    assert "Grid expansion plan, 2030" in Parsed("old/results/report.html").text
    assert ll.open_plan("old/results").summary == ll.open_plan(SAVED).summary
    assert main(["report", "old/results", "new/results", "--figures=pictures", "--format=svg"]) == 0
    assert {"results (1)", "results (2)"} <= set(Parsed("comparison.html").texts)
    assert "do not measure the same thing" in Parsed("comparison.html").text
    assert {path.stem for path in Path("pictures").glob("*.svg")} == set(figures.OF_SEVERAL)
    assert main(["report", "new/results", "--out", "comparison.html"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nothing", "is not a folder"),
        ("results --out mine.html", "is not a report"),
        ("results --out results/summary.json", "ends in .html"),
        ("results --out mine.html/page.html", "is not a folder"),
        ("results --format gif", "--format"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(tmp_path, monkeypatch, capfd, arguments, message):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAVED, "results")
    Path("mine.html").write_text("<html>mine</html>")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert main(["report", *arguments.split()]) == 2
    assert message in capfd.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
