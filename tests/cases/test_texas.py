import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from study_kit import annual_mwh, problems_of, quiet

from pypsa_largeloads import solve
from pypsa_largeloads.assembly.days import add_real_days, choose_days
from pypsa_largeloads.assembly.network import build_network
from pypsa_largeloads.cases.inputs import read_inputs
from pypsa_largeloads.cases.tx123bt import hourly
from pypsa_largeloads.inputs.demand import demand_table
from pypsa_largeloads.model import solution
from pypsa_largeloads.model.core import assets, settings
from pypsa_largeloads.planning.optimize import optimize
from pypsa_largeloads.study.load import load_study

pytestmark = quiet

CLUSTERS = Path("TimeSeries") / "Results Load+CF Clusters"


@pytest.fixture(scope="module")
def project(public_data):
    return public_data / "tx123bt" / "Project"


@pytest.fixture
def copy(project, tmp_path):
    skip = shutil.ignore_patterns("* generation 2019")
    folder = shutil.copytree(
        project, tmp_path / "Project", ignore=skip, copy_function=shutil.copyfile
    )
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o700)
    return folder


def read(name, data, **overrides):
    """The inputs, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        inputs = read_inputs(load_study(name, data=data, overrides=overrides))
    return inputs, "\n".join(str(warning.message) for warning in caught)


@pytest.fixture(scope="module")
def default(project):
    return read("tx123bt", project.parent, **{"days.count": 1})


@pytest.fixture(scope="module")
def published(project):
    return read("tx123bt-published", project)


def test_without_the_data_it_says_how_to_get_it(tmp_path):
    for data in (None, tmp_path):
        assert "largeloads fetch tx123bt" in problems_of(read, "tx123bt", data)[0]


def test_the_grid_and_the_year(default):
    n = default[0].network
    assert list(n.buses.index) == [str(bus) for bus in range(1, 124)]
    assert (len(n.generators), len(n.lines), round(n.lines.s_nom.sum(), -1)) == (151, 173, 319000)
    load = n.loads_t.p_set.sum(axis=1)
    assert (round(load.sum() / 1e6, 3), round(load.max())) == (383.845, 74666)


def test_parallel_circuits(project, default, published):
    circuits = pd.read_csv(project / "TEXAS 123-BT params (line).csv")
    ends = np.sort(circuits[["From Bus Number", "To Bus Number"]])
    ohms = (circuits["X, pu"] * 345**2 / 100).groupby([f"{a}-{b}" for a, b in ends])
    assert ohms.size().max() > 1
    parallel = ohms.agg(lambda x: 1 / sum(1 / x))
    assert default[0].network.lines.x.to_dict() == pytest.approx(parallel.to_dict())
    assert published[0].network.lines.x.to_dict() == pytest.approx(ohms.mean().to_dict())


def test_the_built_network_has_the_stated_demand_peak_and_sites(project, default):
    inputs = default[0]
    stated = pd.read_csv(project / "Load_Scenario (2019-2031).csv", index_col=0).loc[2025:]
    n = build_network(inputs, choose_days(inputs))
    energy = annual_mwh(n, n.loads_t.p_set.sum(axis=1))
    assert energy.tolist() == pytest.approx(stated["E_Total(MWh)"].tolist(), rel=1e-6)
    assert list(settings.read(n, "peak")["mw"].values()) == stated["P_Peak_Total(MW)"].tolist()
    sites = assets.table(n).query("site")
    counts = sites.component.value_counts().to_dict()
    assert counts == {"Line": 173, "Generator": 151, "StorageUnit": 123}
    assert set(sites.technology) == set(inputs.study.lead_times)


def test_the_faults_are_found_in_the_data_that_is_used(default, published):
    assert not default[1] and "wind at bus 38, 42, 76" in published[1]
    for fault in ("wind at bus 94 (1,623 MW)", "solar at bus 100", "35 profiles", "free energy"):
        assert fault in published[1] and fault not in default[1]


def test_mended_labels_raise_no_alarm(copy):
    path = copy / CLUSTERS / "cluster_centers_per_bus.csv"
    rows = pd.read_csv(path)
    solar = rows.parameter == "CF_solar"
    rows.loc[solar, "bus"] = rows[solar].groupby("cluster").bus.shift(1, fill_value=94)
    rows.loc[solar & (rows.bus == 94), "parameter"] = "CF_wind"
    rows.to_csv(path, index=False)
    found = read("tx123bt-published", copy)[1]
    assert "mislabelled" not in found and "at night" not in found and "bus 94" not in found


def test_the_published_days(published):
    inputs = published[0]
    days = choose_days(inputs)
    assert days.weights.tolist() == [50, 146, 41, 51, 77]
    assert round(days.series["Load", "p_set"].sum(axis=1).max()) == 69830
    assert days.series["Generator", "p_max_pu"]["94 wind"].max() == 0
    more = add_real_days(inputs, days, [223])
    assert (more.weights.sum(), more.weights[-1]) == pytest.approx((365, 1))
    last = more.series["Load", "p_set"][-24:].to_numpy()
    assert np.array_equal(last, inputs.network.loads_t.p_set[223 * 24 : 224 * 24])


@pytest.mark.slow
def test_the_cache_follows_the_files_and_survives_damage(copy, tmp_path, monkeypatch):
    monkeypatch.setenv("LARGELOADS_CACHE", str(tmp_path / "cache"))
    parses, parse = [], hourly._parse
    monkeypatch.setattr(hourly, "_parse", lambda *args: parses.append(1) or parse(*args))

    def first_load():
        return read("tx123bt", copy)[0].network.loads_t.p_set.iloc[0, 0], len(parses)

    load = first_load()[0]
    assert first_load() == (load, 1)
    (stored,) = (tmp_path / "cache").iterdir()
    stored.write_bytes(stored.read_bytes()[:5000])
    assert first_load() == (load, 2)
    day = copy / "TimeSeries" / "Bus Load" / "Load_annual_2019" / "load_annual_D1.txt"
    day.write_text("1" + day.read_text())
    assert first_load() == (pytest.approx(load + 100), 3)
    day.unlink()
    assert "lacks TimeSeries/Bus Load/Load_annual_2019/load_annual_D1" in problems_of(first_load)[0]


def test_a_project_list_replaces_the_shares_and_a_dropped_sector_leaves_the_peak(
    public_data, project
):
    files = {
        "large_loads.data_centres.projects": public_data / "data-centres" / "texas-planned.csv",
        "regions.map": public_data / "texas-counties" / "texas-counties.geojson",
        "large_loads.refining": None,
    }
    example = Path(__file__).parents[2] / "networks" / "texas-projects.yaml"
    inputs, found = read(example, project, **files)
    projects = inputs.notes["projects"]
    unsized = projects.name[projects.stated_mw.isna()]
    assert (len(projects), len(unsized)) == (59, 11)
    assert all(name in found for name in unsized)
    mw = inputs.large_loads["data_centres"].mw
    assert mw.loc[2031].sum() == pytest.approx(0.9 * 46807, abs=0.5)
    peak_mw = demand_table(inputs).set_index(["year", "source"]).peak_mw
    assert peak_mw[2031, "total"] == pytest.approx(150388 - 5866 - 24195 + 46807, abs=1)


@pytest.mark.parametrize(
    ("name", "method", "billion_usd", "gw"),
    [
        pytest.param(
            "tx123bt-paper", "whole", 82.2633, [70.65, 11.58, 4.95, 320.39], marks=pytest.mark.slow
        ),
        pytest.param(
            "tx123bt-paper",
            "benders",
            82.2633,
            [70.65, 11.58, 4.95, 320.39],
            marks=pytest.mark.slow,
        ),
        ("tx123bt-published", "interior_point", 96.6373, [71.25, 10.19, 4.54, 323.00]),
    ],
)
def test_the_small_case_meets_an_independent_lp(copy, name, method, billion_usd, gw):
    """2025 to 2028 on the published cluster 1 alone."""
    path = copy / CLUSTERS / "cluster_centers_per_bus.csv"
    pd.read_csv(path).query("cluster == 1").to_csv(path, index=False)
    (copy / CLUSTERS / "cluster_weights.csv").write_text("cluster,weight,days\n1,1.0,365\n")
    inputs, _ = read(name, copy, **{"years.last": 2028, "days.source": "published"})
    n = build_network(inputs, choose_days(inputs))
    outcome = optimize(n, method=method)
    assert (outcome.status, outcome.method) == ("optimal", method)
    assert outcome.total_cost_usd / 1e9 == pytest.approx(billion_usd, rel=1e-4)
    capacity = (
        solution.capacity_in_service(n).query("year == 2028").groupby("technology").mw.sum() / 1000
    )
    assert capacity[["gas", "solar", "battery", "line"]].tolist() == pytest.approx(gw, abs=0.5)


@pytest.mark.filterwarnings("ignore::pypsa_largeloads.errors.LargeLoadsWarning")
@pytest.mark.slow
def test_the_published_settings_give_the_papers_cost(public_data):
    study = load_study(
        "tx123bt-published", data=public_data / "tx123bt", overrides={"days.tested": 0}
    )
    plan = solve(study, gap=1e-4)
    assert plan.status == "optimal"
    assert plan.lower_bound_usd / 1e9 <= 319.235 and plan.total_cost_usd / 1e9 >= 319.225
    gw = plan.capacity.query("year == 2031").set_index("carrier")["mw"] / 1000
    assert gw[["gas", "solar", "battery"]].tolist() == pytest.approx(
        [111.71, 43.89, 19.15], abs=0.2
    )
