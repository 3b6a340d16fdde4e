"""A study and its results work wherever they are taken together."""

import hashlib
import json
import shutil

import pytest
from plan_cases import write_study
from study_kit import quiet

import pypsa_largeloads as ll
from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.moves import after_moves
from pypsa_largeloads.io.networks.reader import open_network
from pypsa_largeloads.planning import pipeline, rebuild
from pypsa_largeloads.report.answer import cautions
from pypsa_largeloads.results.checkpoint import checkpoint_path

pytestmark = quiet
VARY = {"costs.unserved": [900]}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    home = tmp_path_factory.mktemp("first") / "study"
    home.mkdir()
    write_study(home, years={"first": 2030, "last": 2031}, days={"count": 1, "tested": 0})
    n = open_network(home / "grid.nc")
    n.export_to_csv_folder(home / "grid")
    (home / "list.csv").write_text(f"name,bus,mw,start\nA,{n.buses.index[0]},5,2031\nB,,,")
    changes = "large_loads: {dc: {projects: list.csv}}\n"
    text = (home / "study.yaml").read_text().replace("grid.nc", "grid")
    (home / "study.yaml").write_text(text + changes)
    ll.sweep(ll.load_study(home / "study.yaml"), home / "out", vary=VARY, workers=1)
    ll.open_plan(home / "out" / "costs.unserved=900").save(home / "results")
    return home


@pytest.fixture
def moved(made, tmp_path):
    yield made.rename(tmp_path / "elsewhere")
    (tmp_path / "elsewhere").rename(made)


def network_of(results):
    return rebuild.rebuild_inputs(ll.open_plan(results)).inputs.study.network


def test_a_moved_result_finds_its_inputs(moved):
    (moved / "grid" / ".DS_Store").write_text("left by a file manager")
    plan = ll.open_plan(moved / "results")
    assert network_of(moved / "results") == moved / "grid"
    assert ll.load_study(moved / "results/resolved_study.yaml") == plan.study
    assert any(text.startswith("list.csv: ") for text in cautions(plan))
    (moved / "grid" / ".DS_Store").unlink()


def test_a_moved_sweep_is_not_solved_again(moved):
    news = []
    study = ll.load_study(moved / "study.yaml")
    ll.sweep(study, moved / "out", vary=VARY, on_case=lambda _, text: news.append(text))
    assert news == ["already solved"]


def test_a_copy_uses_its_own_files_and_has_the_same_checkpoint(made, tmp_path):
    copy = shutil.copytree(made, tmp_path / "copy")
    assert network_of(copy / "results") == copy / "grid"
    inputs = [pipeline.prepare(ll.load_study(home / "study.yaml")).inputs for home in (made, copy)]
    assert checkpoint_path(made, inputs[0]) == checkpoint_path(made, inputs[1])
    (copy / "grid/loads.csv").write_text("name,bus")
    with pytest.warns(LargeLoadsWarning, match="is not what the plan was made from"):
        assert network_of(copy / "results") == made / "grid"


def test_results_may_move_alone(made, tmp_path):
    assert network_of(shutil.copytree(made / "results", tmp_path / "alone")) == made / "grid"


def test_lost_and_changed_inputs_are_named(moved, tmp_path):
    copy = shutil.copytree(moved, tmp_path / "copy")
    (copy / "list.csv").write_text((copy / "list.csv").read_text().replace(",5,", ",6,"))
    with pytest.raises(InputError, match="has changed.*list.csv"):
        network_of(copy / "results")
    (copy / "list.csv").unlink()
    with pytest.raises(InputError, match="list.csv.*together with the results"):
        network_of(copy / "results")


@pytest.mark.parametrize("old", ["/studies/example/", "C:\\Users\\Ann\\"])
def test_a_result_that_does_not_say_where_it_was_saved(made, tmp_path, old):
    copy = shutil.copytree(made, tmp_path / "copy")
    summary = json.loads((copy / "results/summary.json").read_text())
    del summary["saved_in"]
    summary["checksums"] = {k.replace(f"{made}/", old): v for k, v in summary["checksums"].items()}
    (copy / "results/summary.json").write_text(json.dumps(summary))
    study = copy / "results/resolved_study.yaml"
    study.write_text(study.read_text().replace(f"{made}/", old))
    (copy / "results/list.csv").write_text("another file of that name")
    assert network_of(copy / "results") == copy / "grid"


@pytest.mark.parametrize("is_moved", [False, True])
def test_an_early_checksum_that_counts_hidden_files_still_fits(made, tmp_path, is_moved):
    home = shutil.copytree(made, tmp_path / "copy")
    ll.open_plan(home / "results").save(home / "early")
    (home / "grid/.DS_Store").write_text("left by a file manager")
    sums = [hashlib.sha256(p.read_bytes()).hexdigest() for p in sorted((home / "grid").iterdir())]
    summary = json.loads((home / "early/summary.json").read_text())
    summary["checksums"][str(home / "grid")] = hashlib.sha256("".join(sums).encode()).hexdigest()
    del summary["saved_in"]
    (home / "early/summary.json").write_text(json.dumps(summary))
    home = home.rename(tmp_path / "moved") if is_moved else home
    assert network_of(home / "early") == home / "grid"
    (home / "grid/loads.csv").write_text((home / "grid/loads.csv").read_text() + "\n")
    with pytest.raises(InputError, match="has changed|cannot be found"):
        network_of(home / "early")


def test_a_data_folder_follows_its_files(tmp_path):
    moves = {"/old/data/Project/a.csv": str(tmp_path / "Project/a.csv")}
    assert after_moves({"case": "tx123bt", "data": "/old/data"}, moves)["data"] == str(tmp_path)


def test_a_study_from_windows_names_its_files_with_backslashes(made, tmp_path):
    shutil.copytree(made / "grid", tmp_path / "data/grid")
    (tmp_path / "study.yaml").write_text("format_version: 1\nnetwork: data\\grid")
    assert ll.load_study(tmp_path / "study.yaml").network == tmp_path / "data/grid"


def test_a_plan_made_with_a_hook_is_not_taken_for_one_without(made, tmp_path):
    study, news = ll.load_study(made / "study.yaml"), []
    for hook in (lambda n, snapshots: None, None):
        options = {"extra_functionality": hook, "on_case": lambda _, text: news.append(text)}
        ll.sweep(study, tmp_path, vary=VARY, **options)
    assert news == ["solving", "optimal"] * 2


def test_a_sweep_takes_a_network_and_refuses_a_misspelt_option(made, tmp_path):
    study, n = ll.load_study(made / "study.yaml"), open_network(made / "grid")
    with pytest.raises(InputError, match="'time_limt'.*time_limit"):
        ll.sweep(study, tmp_path, vary=VARY, time_limt=5)
    costs = [ll.open_plan(made / "results").total_cost_usd]
    for factor in (1, 2):
        n.c.generators.static["marginal_cost"] *= factor
        costs.append(ll.sweep(study, tmp_path, vary=VARY, network=n)["total_cost_usd"].item())
    assert costs[1] == pytest.approx(costs[0]) and costs[2] > 1.1 * costs[0]
