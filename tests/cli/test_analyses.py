import pandas as pd
import pytest
import study_kit
from plan_cases import write_study
from pytest import approx

import pypsa_largeloads as ll
from pypsa_largeloads.cli import adequacy, main, results


@pytest.fixture(scope="module", autouse=True)
def without_reports():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "refresh_report", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    study = write_study(
        folder,
        years={"first": 2030, "last": 2031},
        days={"count": 1},
        large_loads={"servers": {"mw": {"east": 2}}},
        reliability={"unserved_share": 0},
    )
    assert main(["run", str(study), "--out", str(folder / "out")]) == 0
    return str(folder / "out")


def test_run_honours_the_reliability_target(result):
    """The peak of 2031 is 100 x 1.2 + 2 MW."""
    plan = ll.open_plan(result)
    assert plan.tables["reliability"]["status"].tolist() == ["too_soon", "met"]
    assert plan.orders["mw"].sum() == approx(22)


def test_stress(result, capsys):
    assert main(["stress", result, "--year", "2030", "--derate", "gas=0.05"]) == 0
    table = ll.open_plan(result).tables["stress"]
    assert table[["year", "unserved_mwh", "worst_mw"]].to_numpy().tolist() == [
        approx([2030, 7 * 1095, 7])
    ]
    assert "2030, day 1" in capsys.readouterr().out


def test_headroom(result, capsys):
    """The days are the two real ones, and the peak of 2031 takes all there is."""
    arguments = ["headroom", result, "--year", "2031", "--bus", "east", "--curtailment", "0, 0.2"]
    assert main(arguments) == 0
    firm, curtailed = ll.open_plan(result).tables["headroom"]["mw"]
    # (L - 0) + (L - 12) + (L - 24) = 0.2 x 8 L
    assert (firm, curtailed) == approx((0, 36 / 1.4), abs=1e-3)
    assert "do not add up" in capsys.readouterr().out


def test_who_pays(tmp_path, capsys):
    """Shortage is so dear that all of the peak is served, so 2 MW of load add 2 MW of gas."""
    study = write_study(
        tmp_path,
        years={"first": 2030, "last": 2031},
        days={"count": 2, "tested": 0},
        costs={"discount_rate": 0.05, "unserved": 1e4},
        large_loads={"servers": {"mw": {"east": 2}}},
    )
    result = str(tmp_path / "out")
    assert main(["run", str(study), "--out", result]) == 0
    assert main(["who-pays", result]) == 0
    added = ll.open_plan(result).tables["who_pays_capacity"].query("carrier == 'gas'")
    assert added["added_mw"].tolist() == approx([0, 2])
    assert "servers adds" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["stress", "--derate", "0.1"], "gas=0.1"),
        (["stress", "--derate", "gas=10%"], "no share from 0 to 1"),
        (["stress", "--year", "2040"], "Its years are 2030, 2031"),
        (["stress", "--weather", "absent.csv"], "absent.csv"),
        (["headroom", "--curtailment", "0;0.1"], "no share from 0 to 1"),
        (["who-pays", "--sector", "mill"], "It has: servers"),
    ],
)
def test_bad_input_ends_with_status_2(result, capsys, arguments, cure):
    assert main([*arguments, result]) == 2
    assert cure in capsys.readouterr().err


@pytest.mark.parametrize("credits", ["nameplate", {"oil": 0.5}])
def test_the_flags_for_the_credits_that_adequacy_found_fit_the_study(credits, capsys):
    found = {"year": [2030], "name": "gas", "kind": "technology", "mw": 10.0, "credit": 0.9}
    errors = {"firm_mw": 9.0, "firm_mw_se": 0.0, "credit_se": 0.0}
    adequacy._show_credits(pd.DataFrame(found | errors), credits)
    flags = capsys.readouterr().out.splitlines()[-1].split(" --set ")[1:]
    before = study_kit.study(peak={"credits": credits})
    after = before.with_overrides(dict(flag.split("=") for flag in flags))
    assert after.peak.stated_credits["gas"] == 0.9 and after.peak.method == before.peak.method
