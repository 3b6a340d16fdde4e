"""The manual stays short, its examples work, and its links lead somewhere.

Every command is parsed by the real program, and every study key is validated. Commands and Python
examples are also run, unless they name the Texas case, follow a comment `<!-- Not run: ... -->`
or stand on a page in `ONLY_PARSED`.
"""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer.main
import yaml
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
MOST_WORDS = 22_000
# The guides work on the result of this command, which is the tutorial's.
FIRST_RUN = ["largeloads", "run", "networks/valley/study.yaml", "--out", "results"]
ONLY_PARSED = {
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


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    """Run examples as one reader would: in one folder, and each command once.

    The tutorial's grid is planned on one day of its first and last year, and is not tested. Only
    the examples that ask for a report write one, and only those in Python draw its figures.
    """
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "networks", folder / "networks")
    study = folder / FIRST_RUN[2]
    values = yaml.safe_load(study.read_text())
    values["years"]["step"] = values["years"]["last"] - values["years"]["first"]
    values |= {"days": {"count": 1, "tested": 0}, "outage_screens": False}
    study.write_text(yaml.safe_dump(values))
    done = []

    def follow(page):
        names = {}
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr(results, "refresh_report", lambda *_: None)
            for example in [FIRST_RUN, *to_run(page)]:
                if isinstance(example, str):
                    exec(compile(example, str(page), "exec"), names)
                elif example not in done:
                    assert example[0] == "largeloads"
                    with patch.context() as quick:
                        quick.setattr(DRAW, lambda *_, **__: canvas.nothing("Not drawn."))
                        assert cli.main(example[1:]) == 0, example
                    done.append(example)

    return follow


@pytest.mark.filterwarnings("ignore")
@having(to_run)
def test_the_examples_run(page, follow):
    follow(page)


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
    assert "| `--gap G` | Stop within this share of the least cost. Default: 0.005 on" in flags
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
