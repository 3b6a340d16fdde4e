"""`check` reads back what it understood."""

from pypsa_largeloads.cli import main

FILES = {
    "study.yaml": "format_version: 1\nnetwork: grid\nyears: {first: 2030, last: 2031}\n"
    "costs: {discount_rate: 0, unserved: 100}\n"
    "regions: {bus_column: zone}\n"
    "large_loads: {dc: {projects: list.csv, load_factor: 0.5}}",
    "grid/buses.csv": "name,zone\na,north",
    "grid/loads.csv": "name,bus,p_set\ntown,a,100",
    "grid/generators.csv": "name,bus,carrier,P Nom,build_year,lifetime,Price,Outage unit MW\n"
    "old,a,gas,200,2001,30,5,50\nnew,a,gas,700,2020,30,6,70",
    "grid/notes.txt": "Ours.",
    "list.csv": "Queue\nProject,POI bus,MW,COD,Owner\nA,a,300,2030,x\nB,a,100,Q3 31,y\nTotal,,400",
}


def test_check_shows_files_capacity_and_demand(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert main(["check", "study.yaml"]) == 0
    out, err = capfd.readouterr()
    shown = " ".join(out.replace("\\", "/").split())
    for expected in (
        "grid/notes.txt: not read",
        "P Nom as p_nom, build_year, lifetime, Outage unit MW as outage_unit_mw ignored: Price",
        "used: name, zone as region grid/",
        "list.csv: 2 rows used: Project as name, POI bus as bus, MW as mw, COD as start_year "
        "ignored: Owner skipped: row 1 (above the header); row 5 (a total, 'Total')",
        "gas (Generator), MW 900 700",
        "Peak demand, MW 2030 2031 base 100 100 dc 300 400 total 400 500",
        "Mean demand, MW 2030 2031 base 100 100 dc 150 200 total 250 300",
    ):
        assert expected in shown
    assert "'Price' is not used. If it is meant as 'marginal_cost'" in err and "Owner" not in err
