"""`check` reads back what it understood."""

from pypsa_largeloads.cli import main

FILES = {
    "study.yaml": "format_version: 1\nnetwork: grid\nyears: {first: 2030, last: 2031}\n"
    "costs: {discount_rate: 0, unserved: 100}\n"
    "peak: {credits: {oil: 0.25}}\n"
    "technologies: {gas: {forced_outage_rate: 0.1}}\n"
    "regions: {bus_column: zone}\n"
    "large_loads: {dc: {projects: list.csv, load_factor: 0.5}}",
    "grid/buses.csv": "name,zone\na,north",
    "grid/loads.csv": "name,bus,p_set\ntown,a,100",
    "grid/generators.csv": "name,bus,carrier,P Nom,build_year,lifetime,Price,Outage unit MW\n"
    "old,a,gas,200,2001,30,5,50\nnew,a,gas,700,2020,30,6,70\nspare,a,oil,8,2020,30,9,8",
    "grid/storage_units.csv": "name,bus,carrier,p_nom,max_hours,forced_outage_rate\n"
    "cell,a,battery,10,2,0.2",
    "grid/notes.txt": "Ours.",
    "list.csv": "Queue\nProject,POI bus,MW,COD,Owner\nA,a,300,2030,x\nB,a,100,Q3 31,y\nTotal,,400",
}


def test_check_shows_files_capacity_demand_and_credits(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert main(["check", "study.yaml"]) == 0
    out, err = capfd.readouterr()
    shown = " ".join(out.replace("\\", "/").split())
    for expected in (
        "study: no problems found",
        "grid/notes.txt: not read",
        "P Nom as p_nom, build_year, lifetime, Outage unit MW as outage_unit_mw ignored: Price",
        "used: name, zone as region grid/",
        "list.csv: 2 rows used: Project as name, POI bus as bus, MW as mw, COD as start_year "
        "ignored: Owner skipped: row 1 (above the header); row 5 (a total, 'Total')",
        "gas (Generator), MW 900 700",
        "Peak demand, MW 2030 2031 base 100 100 dc 300 400 total 400 500",
        "Mean demand, MW 2030 2031 base 100 100 dc 150 200 total 250 300",
        # The battery lasts half of four hours, and is out a fifth of the time.
        "Credit toward the peak, before any order 2030 2031 battery 40.0% 40.0% gas 90.0% 90.0% "
        "oil (stated) 25.0% 25.0%",
    ):
        assert expected in shown
    assert "'Price' is not used. If it is meant as 'marginal_cost'" in err and "Owner" not in err
