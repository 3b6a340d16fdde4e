"""The script that reproduces the paper, on one small solve that stands in for its cases."""

import runpy
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from plan_cases import save_networks_quickly

import pypsa_largeloads as ll

SCRIPT = Path(__file__).parents[2] / "scripts" / "reproduce_paper.py"
script = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_the_settings_together_turn_the_published_run_into_the_papers_model():
    study = ll.load_study("tx123bt-published")
    assert len({repr(study.with_overrides(keys)) for keys in script.CASES.values()}) == 12
    for name, keys in script.SETTINGS.items():
        study = study if name == "storage-carry" else study.with_overrides(keys)
    paper = ll.load_study("tx123bt-paper")
    assert (study.costs, study.grid) == (paper.costs, paper.grid)
    assert (study.days.source, study.days.storage or "daily") == ("tsam", "daily")


def test_a_table_sets_ours_beside_the_papers():
    ours = pd.DataFrame(script.PAPER_CAPACITY_GW, index=script.PAPER_YEARS).T
    ours.loc["gas", 2029] -= 0.25
    text = script.beside("Capacity", script.PAPER_CAPACITY_GW, ours[::-1])
    assert "| gas | paper | 56.01 | 56.01 | 56.01 | 78.19 | 91.26 | 111.35 | 111.71 |\n" in text
    assert "| gas | ours | 56.01 | 56.01 | 56.01 | 78.19 | 91.01 | 111.35 | 111.71 |\n" in text
    assert text.endswith("The largest difference is 0.250, for gas in 2029.")


def test_tables_and_figures_come_from_the_finished_cases(tmp_path, capsys, monkeypatch):
    save_networks_quickly(monkeypatch)
    arguments, cases = ["--out", str(tmp_path), "--no-solve"], tmp_path / "cases"
    assert script.main(arguments) == 2 and "no finished case" in capsys.readouterr().err
    small = {"years.last": 2028, "days.count": 1, "days.tested": 0, "outage_screens": False}
    plan = ll.solve(ll.load_study("demo", overrides=small))
    plan.save(cases / "published")
    shutil.copytree(cases / "published", cases / "no-lead-times")
    shutil.copytree(cases / "published", cases / "gas-4")
    replace(plan, total_cost_usd=1.1 * plan.total_cost_usd).save(cases / "bounded")
    replace(plan, status="interrupted").save(cases / "gas-5")
    assert script.main(arguments) == 0

    text = (tmp_path / "tables.md").read_text()
    rows = {line.split(" | ")[0][2:]: line.split(" | ")[1:] for line in text.splitlines()}
    assert "any-angle, gas-5, gas-6, discounting" in text and "4" in rows and "5" not in rows
    assert rows["Total cost (billion USD)"] == ["319.23", f"{plan.total_cost_usd / 1e9:.2f} |"]
    assert rows["`costs.bounded: true`"][1] == "10.00"
    gas = plan.capacity.query("carrier == 'gas'")["mw"].to_numpy() / 1e3
    assert gas[-1] > gas[0] and float(rows["4"][4]) == pytest.approx(gas[-1] - gas[0], abs=0.005)
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "grid", "demand", "capacity", "capacity-factor", "lead-times", "gas-lead-time",
    }  # fmt: skip
