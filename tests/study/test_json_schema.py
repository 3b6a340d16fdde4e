"""The schema for editors takes the study files that people write, and marks their slips."""

import json
from pathlib import Path

import jsonschema
import pytest
from schema_kit import faults_of

from pypsa_largeloads import load_study
from pypsa_largeloads.cli import main
from pypsa_largeloads.study.json_schema import json_schema
from pypsa_largeloads.study.load import built_in_studies

ROOT = Path(__file__).parents[2]
FILES = [
    *built_in_studies().values(),
    *ROOT.glob("networks/**/*.yaml"),
    *ROOT.glob("tests/results/format_1/**/*.yaml"),
]
HEAD = "format_version: 1\nstart_from: demo\n"


def test_the_schema_is_valid_and_describes_its_keys():
    schema = json_schema()
    jsonschema.Draft7Validator.check_schema(schema)
    sections = [schema, *schema["$defs"].values()]
    assert all(key["description"] for part in sections for key in part["properties"].values())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_real_files_fit(path):
    assert faults_of(path.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "text",
    [
        "large_loads: {refining: null}\nlead_times: {coal: null}",
        "costs:\npeak:",
        "technologies: {gas: {capital_usd_per_mw: {2026: 1.2e6, 2027: 1e6}}}",
        "technologies: {battery: {sites: [17, Mesa]}}",
        "days: {extremes: peak_load}",
        "uncertainty: {known_in: 2027, draw: {delays: {gas: {0: 0.5, 2: 0.5}}}}",
    ],
)
def test_what_loads_fits(text, tmp_path):
    (tmp_path / "study.yaml").write_text(HEAD + text)
    load_study(tmp_path / "study.yaml")
    assert faults_of(HEAD + text) == []


@pytest.mark.parametrize(
    "text",
    [
        "lead_time: {gas: 3}",
        "lead_times: {gas: 2.5}",
        "costs: {discount_rate: 5}",
        "costs: {capital: yearly}",
        "days: {count: 0}",
        "peak: {mw: {next year: 5}}",
        "peak: {mw: {30: 5}}",
        "large_loads: {dc: {flexibility: {shifting: {shares: 0.1}}}}",
    ],
)
def test_slips_are_marked(text):
    assert len(faults_of(HEAD + text)) == 1


def test_init_points_to_the_schema_and_replaces_no_file(tmp_path, capfd):
    assert main(["init", str(tmp_path)]) == 0
    study = tmp_path / "study.yaml"
    text = study.read_text("utf-8")
    schema = tmp_path / text.splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert json.loads(schema.read_text("utf-8")) == json_schema()
    assert faults_of(text) == []
    assert load_study(study).case == "demo"

    study.unlink()
    schema.write_text("mine")
    assert main(["init", str(tmp_path)]) == 0
    assert schema.read_text() == "mine"
    assert "exists already" in capfd.readouterr().err
