"""The manual stays short, its examples work, and its links lead somewhere.

Every command is parsed by the real program, and every study key is validated. Commands and Python
examples are also run, unless they name the Texas case, follow a comment `<!-- Not run: ... -->`
or stand on a page in `ONLY_PARSED`. The tutorial's commands must also print what it quotes.
"""

import json
import re
import runpy
import shlex
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from io import StringIO
from pathlib import Path

import pytest
import typer.main
import yaml
from first_screen import PLANNERS_WORDS, first_screen
from report_cases import Parsed
from schema_kit import faults_of

import pypsa_largeloads as ll
from pypsa_largeloads import cli
from pypsa_largeloads.cli import results
from pypsa_largeloads.cli.options import open_study
from pypsa_largeloads.report import canvas
from pypsa_largeloads.study.load import built_in_studies
from pypsa_largeloads.study.messages import all_keys

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MOST_WORDS = 19_900
# The guides work on the result of this command, which is the tutorial's.
FIRST_RUN = ["largeloads", "run", "networks/valley/study.yaml", "--out", "results"]
STANDARD = "networks/valley/standard.yaml"
TUTORIAL = ROOT / "docs" / "tutorial.md"
# How the tutorial's lines begin that need all its years, days and standards.
ONLY_UNCUT = (
    "Buses: 5. Days",
    "Valley (made-up data): Not ready",
    "Plant outages: The plan meets",
    "Hours tested",
    "solved",
    "Not tested: AC",
)
ONLY_PARSED = {
    "ac.md": "The tutorial runs both commands.",
    "planning-again.md": "The tutorial plans again, and so does test_planning_again.py.",
    "texas-large-loads.md": "Its commands work on a plan of Texas.",
}
DRAW = "pypsa_largeloads.report.page.draw"
SHELL = ("sh", "console", "")
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)? *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)

with_reference = runpy.run_path(ROOT / "scripts/manual_reference.py")["with_reference"]


def blocks(page, *languages):
    """The comment and the code of each block."""
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(comment, code) for comment, language, code in found if language in languages]


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def to_run(page):
    """The page's examples, in order: each is a command's words, or Python code."""
    if page.name in ONLY_PARSED:
        return []
    examples = []
    for comment, language, code in BLOCK.findall(page.read_text("utf-8")):
        if not comment.startswith("Not run") and "tx123bt" not in code:
            examples += [code] if language == "python" else []
            examples += commands(code) if language in SHELL else []
    return examples


def having(find):
    return pytest.mark.parametrize("page", [p for p in PAGES if find(p)], ids=lambda p: p.name)


def typed(words):
    """What a command prints, in one line."""
    assert words[0] == "largeloads"
    with (
        redirect_stdout(StringIO()) as shown,
        redirect_stderr(shown),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(DRAW, lambda *_, **__: canvas.nothing("Not drawn."))
        status = cli.main([*words[1:]])
    assert status == 0, (words, shown.getvalue())
    return " ".join(shown.getvalue().split())


def cut(study, **keys):
    """Plan on one day of the first and last year, with no tests."""
    values = yaml.safe_load(study.read_text()) | keys
    values["years"]["step"] = values["years"]["last"] - values["years"]["first"]
    values |= {"days": {"count": 1, "tested": 0}, "outage_screens": False}
    study.write_text(yaml.safe_dump({k: v for k, v in values.items() if v is not None}))


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """One reader's folder with the studies cut short, and a way to run a command once."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "networks", folder / "networks")
    cut(folder / FIRST_RUN[2])
    one = {"known_in": 2027, "scenarios": {"base": {"probability": 1}}}
    # Further circuits would have each model built twice.
    technologies = yaml.safe_load((folder / STANDARD).read_text())["technologies"]
    technologies["line"]["reconductor_factor"] = 5
    cut(folder / STANDARD, reliability=None, uncertainty=one, technologies=technologies)
    return folder, cache(typed)


@pytest.fixture
def run(reader, monkeypatch):
    """Only the examples that ask for a report write one, and only those in Python draw figures."""
    folder, once = reader
    monkeypatch.chdir(folder)
    monkeypatch.setattr(results, "refresh_report", lambda *_: None)
    return lambda words: once(tuple(words))


@pytest.mark.filterwarnings("ignore")
@having(lambda page: page != TUTORIAL and to_run(page))
def test_the_examples_run(page, run):
    names = {}
    for example in [FIRST_RUN, *to_run(page)]:
        if isinstance(example, str):
            exec(compile(example, str(page), "exec"), names)
        else:
            run(example)


def untrue_lines(run):
    """Follow the tutorial, and list the lines that it quotes and the reader would not see.

    A block of text quotes the commands before it, or else the page that its comment names.
    """
    untrue, shown = [], ""
    for comment, language, code in BLOCK.findall(TUTORIAL.read_text("utf-8")):
        if language in SHELL:
            shown = " ".join(map(run, commands(code)))
        elif language == "text":
            if comment:
                shown = text_of(Path(comment))
            lines = (" ".join(line.split()) for line in code.splitlines())
            untrue += [line for line in lines if f" {line} " not in f" {shown} "]
    return untrue


def text_of(path):
    if not path.exists():
        typed(["largeloads", "report", str(path.parent)])
    text = Parsed(path).text
    if path.name == "report.html":
        assert PLANNERS_WORDS.findall(first_screen(text)) == []
    return " ".join(text.replace(" | ", " ").split())


@pytest.mark.filterwarnings("ignore")
def test_the_tutorial_cut_short_prints_what_it_says(run):
    assert [line for line in untrue_lines(run) if not line.startswith(ONLY_UNCUT)] == []
    assert "Town" in Path("peak_2030.raw").read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_whole_tutorial_prints_what_it_says(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "networks", tmp_path / "networks")
    monkeypatch.chdir(tmp_path)
    assert untrue_lines(typed) == []


def test_the_tutorials_studies_differ_only_as_it_says():
    plain, strict = (yaml.safe_load((ROOT / name).read_text()) for name in (FIRST_RUN[2], STANDARD))
    differing = {key for key in plain | strict if plain.get(key) != strict.get(key)}
    assert differing == {"name", "years", "days", "security", "reliability", "uncertainty"}


@having(lambda page: blocks(page, *SHELL))
def test_the_commands_parse_and_their_study_keys_are_valid(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    program = typer.main.get_command(cli._app())
    for words in (words for _, code in blocks(page, *SHELL) for words in commands(code)):
        if words[0] == "python":
            script = Path(words[1]).read_text("utf-8")
            assert all(f'"{word}"' in script for word in words[2:] if word.startswith("--")), words
        elif words[0] == "largeloads":
            given = program.commands[words[1]].make_context(words[1], words[2:]).params
            if name := given.get("study"):
                # A file that stands for the reader's own is judged as a change to the demo.
                name = name if name in built_in_studies() or Path(name).exists() else "demo"
                varied = [text.partition(",")[0] for text in given.get("vary") or ()]
                open_study(name, None, [*(given.get("settings") or ()), *varied])


@having(lambda page: blocks(page, "yaml"))
def test_the_pieces_of_studies_fit_the_schema(page):
    for comment, code in blocks(page, "yaml"):
        # An indented piece continues the one before it.
        if not comment.startswith("Not a study") and not code.startswith(" "):
            assert faults_of(f"format_version: 1\n{code}") == []


def test_the_manual_is_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES) <= MOST_WORDS


def test_links_lead_to_files_and_headings():
    broken = []
    for page in PAGES:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
        for target, anchor in links:
            path = page.parent / target if target else page
            if not path.exists():
                broken.append((page.name, target))
            elif anchor:
                text = with_reference(path.read_text("utf-8"))
                headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
                broken += [] if anchor in slugs else [(page.name, f"{target}#{anchor}")]
    assert broken == []


def test_the_pages_that_the_code_cites_exist():
    code = "".join(path.read_text("utf-8") for path in ROOT.glob("pypsa_largeloads/**/*.py"))
    cited = set(re.findall(r"docs/[\w-]+\.md", code))
    assert cited and [name for name in cited if not (ROOT / name).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_reference_has_every_key_flag_and_name():
    study, flags, api = (
        with_reference((ROOT / "docs" / name).read_text("utf-8"))
        for name in ("study.md", "commands.md", "python.md")
    )
    for key in all_keys(ll.Study):
        assert f"| `{key.split('.', 1)[-1]}` |" in study or f"\n## {key}\n" in study
    assert "| `seed` | The seed of the k-means clustering. Default: `0`. |" in study
    assert "| `--gap G` | Stop within this share of the least cost. By default 0.0001," in flags
    assert sorted(re.findall(r"^::: .*\.(\w+)$", api, re.MULTILINE)) == sorted(ll.__all__)
    assert all(getattr(ll, name).__doc__ for name in ll.__all__)


@pytest.mark.filterwarnings("ignore")
def test_the_notebook_runs_and_stores_no_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(DRAW, lambda *_, **__: canvas.nothing("Not drawn."))
    (path,) = ROOT.glob("docs/*.ipynb")
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert not any(cell["outputs"] for cell in cells)
    names = {}
    for cell in cells:
        exec("".join(cell["source"]), names)
    # The notebook's text states these figures, which can be worked out by hand.
    assert names["plan"].tables["common_orders"]["mw"].tolist() == pytest.approx([90], abs=0.01)
    assert set(names["plan"].tables["line_screen"]["scenario"]) == {"all come", "few come"}
    firm = names["queue"].tables["queue"].set_index(["year", "project"])["firm_mw"]
    assert firm[2027].to_dict() == pytest.approx(
        {"Quarry campus": 40, "Old airfield": 20}, abs=0.01
    )
    assert firm[2028].sum() == pytest.approx(150, abs=0.01)
