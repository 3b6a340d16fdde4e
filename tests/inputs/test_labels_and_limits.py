"""What a grid file and a table of plants say, beside the rest of a study."""

import pandas as pd
import pytest
from pytest import approx
from queue_kit import cost
from study_kit import built, inputs_of, quiet, two_buses

from pypsa_largeloads.inputs.weather import with_weather
from pypsa_largeloads.model.core import placed, settings

pytestmark = quiet


def labelled():
    n = two_buses(days=1, step_hours=12)
    n.buses["label"] = ["Abel", "Baker"]
    n.generators["label"] = ["101_CT_1", "101_WIND_1"]
    return n


def written(path, *lines):
    path.write_text("\n".join(lines))
    return path


def test_every_key_and_table_takes_a_label_for_a_name(tmp_path):
    rows = [f"2024,2025,{site},10" for site in ("gas,101_CT_1", "gas,Baker gas", "gas,east gas")]
    rows.append("2024,2025,peaker,Baker peaker,10")
    head = "order_year,service_year,carrier,name,mw"
    projects = written(tmp_path / "list.csv", "name,bus,mw,start", "Mill,Baker,20,2025")
    corridor = {"bus0": "Abel", "bus1": "Baker", "mw": 9, "x": 1, "capital_usd": 1}
    n = built(
        labelled(),
        placed_orders=written(tmp_path / "placed.csv", head, *rows),
        lead_times={"gas": 1, "peaker": 1},
        technologies={"gas": cost(1), "peaker": cost(1, like="101_CT_1", sites=["Baker"])},
        corridors={"new": corridor | {"lead_time_years": 1}},
        large_loads={
            "mills": {"projects": projects, "bus_limit_mw": {"Baker": 25}},
            "farms": {"mw": {"Abel": 5}},
            "pumps": {"mw": {"all": 5}, "regions": {"buses": {"all": ["Baker"]}}},
        },
    )
    orders = [order["asset"] for order in settings.read(n, placed.SECTION)["orders"]]
    assert orders == [f"Generator:{k}" for k in ("gas", "east gas", "east gas", "east peaker")]
    assert n.generators.loc["east peaker", ["bus", "marginal_cost"]].tolist() == ["east", 10]
    assert n.lines.loc["new", ["bus0", "bus1"]].tolist() == ["west", "east"]
    feeders = n.links.set_index("carrier")
    assert feeders["bus0"].to_dict() == {"mills": "east", "farms": "west", "pumps": "east"}


@pytest.mark.parametrize(
    ("terms", "least"),
    [({"max_output": 0.4}, [0.4, 0.4]), ({"availability": [0.2] * 12 + [1] * 12}, [0.2, 0.6])],
)
def test_a_plants_least_output_gives_way_to_its_technologys_limits(tmp_path, terms, least):
    plants = written(tmp_path / "plants.csv", "name,min_output", "gas,0.6")
    n = built(labelled(), network_tables={"plants": plants}, technologies={"gas": terms})
    assert n.get_switchable_as_dense("Generator", "p_min_pu")["gas"].tolist() == approx(least * 3)


@pytest.mark.parametrize(("share", "least"), [(0.3, [0.1, 0.3]), (1, [0.1, 0.9])])
def test_a_least_output_follows_another_weather(tmp_path, share, least):
    n = labelled()
    n.generators_t.p_max_pu["wind"] = [0.5, 0.6]
    plants = written(tmp_path / "plants.csv", "name,min_output", f"wind,{share}")
    pd.DataFrame({"wind": [0.1, 0.9]}, n.snapshots.rename("time")).to_csv(tmp_path / "calm.csv")
    inputs = with_weather(inputs_of(n, network_tables={"plants": plants}), tmp_path / "calm.csv")
    assert inputs.series["Generator", "p_min_pu"]["wind"].tolist() == approx(least)
