"""The page: what it says, where it is written, and how a browser takes it."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest
from plan_cases import write_study
from report_cases import SCRIPT, analysed, awkward_plan, towns_plan

import pypsa_largeloads as ll
from pypsa_largeloads.cli import main
from pypsa_largeloads.report import figures, page
from pypsa_largeloads.report.blocks import Picture
from pypsa_largeloads.results.saved import add_to_result

SAVED = Path(__file__).parents[1] / "results" / "format_1" / "results"


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " | ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip())


@pytest.fixture(scope="module")
def awkward_page(tmp_path_factory):
    return ll.write_report(analysed(awkward_plan()), tmp_path_factory.mktemp("page") / "a.html")


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes nearly all of a report's time."""
    monkeypatch.setattr(page, "_svg", lambda *_: "")


def test_the_page_opens_with_the_answer(tmp_path, no_pictures):
    plan = replace(towns_plan(), status="time_limit", gap=0.012)
    source = str(tmp_path / "sites.csv")
    plan = replace(plan, warnings=(f"{source}: has a gap.",), checksums={source: "0a1b"})
    text = Parsed(ll.write_report(plan, tmp_path / "new" / "page.html")).text
    answer = text[text.index("The answer") : text.index("Storage counts by")]
    # 2030 costs 142,000 USD, 2031 costs 77,000 and 2032 costs 56,000, discounted at 25%.
    assert "Total cost | 239.44 thousand USD" in answer
    assert "1.2% | Not proven optimal (time limit)" in answer
    assert "Order in 2030 | 10.0 MW | of plants and storage, and 40.0 MW of lines" in answer
    assert "gas | 10.0 MW | 2031 | 10.0 thousand USD | 01001 (10.0 MW)" in answer
    assert "200 MWh | Summed over 3 years. The worst is 2030, at 12% of demand." in answer
    assert "1 warning | sites.csv: has a gap." in answer and str(tmp_path) not in text
    assert "Stress test" not in text and "Headroom" not in text


def test_every_figure_and_analysis_is_on_the_page(awkward_page):
    parsed = Parsed(awkward_page)
    assert {a["id"] for tag, a in parsed.tags if tag == "figure"} == set(figures.OF_A_PLAN)
    assert "could not be drawn" not in parsed.text
    assert "Unserved, full year | 3.10 GWh" in parsed.text
    assert {"Who pays", "Value of flexibility", "out of reach", "no limit"} <= set(parsed.texts)


def test_users_text_stays_text_and_nothing_lies_outside_the_page(awkward_page):
    parsed = Parsed(awkward_page)
    assert not {"script", "img", "iframe"} & {tag for tag, _ in parsed.tags}
    assert {SCRIPT, "$x$", "_name", '"><img src=x>', "</svg>{{ 1 }}"} <= set(parsed.texts)
    ids = [attributes["id"] for _, attributes in parsed.tags if "id" in attributes]
    assert len(ids) == len(set(ids))
    links = [v for _, a in parsed.tags for k, v in a.items() if k.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", awkward_page.read_text(encoding="utf-8"))
    assert {link[1:] for link in links if not link.startswith("data:")} <= set(ids)


def open_in_chromium(path, scratch):
    """The console's messages and the addresses that the page asked for."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("chromium is not on PATH")
    scratch.mkdir()
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", "--enable-logging=stderr", "--dump-dom"]
    flags += [f"--disable-{feature}" for feature in off]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={scratch}"]
    flags += [f"--log-net-log={scratch / 'net.json'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    run = subprocess.run([browser, *flags, path.as_uri()], capture_output=True, timeout=300)
    assert run.returncode == 0 and b"</html>" in run.stdout
    events = [e.get("params", {}) for e in json.loads((scratch / "net.json").read_text())["events"]]
    # The browser's own requests have no initiator.
    asked = {e["url"] for e in events if e.get("initiator", "not an origin") != "not an origin"}
    return re.findall(r".*CONSOLE.*", run.stderr.decode(errors="replace")), asked


def test_a_browser_shows_the_page_with_no_error_and_no_request(awkward_page, tmp_path):
    assert open_in_chromium(awkward_page, tmp_path / "report") == ([], set())
    # The same check must notice a page that has both faults. Its request goes nowhere.
    faulty = tmp_path / "faulty.html"
    faulty.write_text('<img src="http://report.invalid/a.png"><script>missing()</script>')
    messages, asked = open_in_chromium(faulty, tmp_path / "faulty")
    assert "missing" in "".join(messages) and asked == {"http://report.invalid/a.png"}


def test_a_stress_test_is_shown_with_its_conditions(tmp_path, no_pictures):
    analysed(towns_plan()).save(tmp_path)
    add_to_result(tmp_path, summary={"stress": {"weather": "/a/1999.csv", "derate": {"gas": 0.1}}})
    label = "Unserved, full year with gas derated by 10%, the weather of 1999.csv"
    assert label in Parsed(ll.write_report(tmp_path)).texts


def test_a_long_horizon_keeps_its_first_and_last_year():
    shown = Picture("map", "", range(2025, 2061)).shown
    assert (shown[0], shown[-1], len(set(shown))) == (2025, 2060, 12)


def test_a_figure_that_fails_leaves_the_rest_of_the_page(tmp_path, monkeypatch):
    monkeypatch.setitem(figures.OF_SEVERAL, "orders", lambda _: 1 / 0)
    with pytest.warns(ll.LargeLoadsWarning, match="'orders' could not be drawn"):
        text = Parsed(ll.write_report([towns_plan()] * 2, tmp_path / "page.html")).text
    assert "ZeroDivisionError" in text and "Discounted cost (thousand USD)" in text
    assert "tiny (1)" in text and "tiny (2)" in text


@pytest.mark.slow
def test_a_run_keeps_its_results_if_the_report_fails(tmp_path, monkeypatch, capfd, no_pictures):
    run = ["run", str(write_study(tmp_path)), "--out", str(tmp_path / "out")]
    assert main(run) == 0
    assert "each of 2 days" in Parsed(tmp_path / "out" / "report.html").text
    monkeypatch.setattr(page, "plan_page", lambda _: 1 / 0)
    assert main([*run, "--set", "lead_times.gas=2"]) == 0
    assert "the results are saved, but the report" in capfd.readouterr().err
    assert ll.open_plan(tmp_path / "out").study.lead_times == {"gas": 2}
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.slow
def test_a_sweep_gets_a_page_that_names_its_failures(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    sweep = ["sweep", str(write_study(tmp_path)), "--vary", "lead_times.gas=1,2,-1"]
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
    assert {"old/results", "new/results"} <= set(Parsed("comparison.html").texts)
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
