"""Write a study again on fewer buses, to measure how time grows with the grid.

    python scripts/coarsen.py STUDY BUSES FOLDER

Buses merge across the branches of least reactance. The plants and the demand stay the same.
"""

import sys
from pathlib import Path

import networkx as nx
import pandas as pd
import pypsa
import yaml


def merged_buses(n: pypsa.Network, count: int) -> pd.Series:
    """For each bus, the one of the highest voltage among those that it merges with."""
    n.calculate_dependent_values()
    branches = pd.concat([n.lines, n.transformers]).sort_values("x_pu", kind="stable")
    sets = nx.utils.UnionFind(n.buses.index)
    left = len(n.buses)
    for start, end in zip(branches["bus0"], branches["bus1"], strict=True):
        if left > count and sets[start] != sets[end]:
            sets.union(start, end)
            left -= 1
    roots = pd.Series([sets[bus] for bus in n.buses.index], n.buses.index)
    return roots.map(n.buses["v_nom"].groupby(roots).idxmax())


def coarse_network(n: pypsa.Network, home: pd.Series) -> pypsa.Network:
    loads = n.get_switchable_as_dense("Load", "p_set").T.groupby(n.loads["bus"].map(home)).sum().T
    n.remove("Load", n.loads.index)
    n.add("Load", loads.columns, bus=loads.columns, p_set=loads)
    n.generators["bus"] = n.generators["bus"].map(home)
    n.lines["x"] = n.lines["x_pu"] * n.lines["bus0"].map(home).map(n.buses["v_nom"]) ** 2
    for component in ("Line", "Transformer"):
        static = n.components[component].static
        for end in ("bus0", "bus1"):
            static[end] = static[end].map(home)
        n.remove(component, static.index[static["bus0"] == static["bus1"]])
    n.remove("Bus", n.buses.index.difference(home))
    return n


def main() -> None:
    path, count, folder = Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    study = yaml.safe_load(path.read_text("utf-8"))
    n = pypsa.Network(path.parent / study["network"])
    home = merged_buses(n, count)
    for technology in study["technologies"].values():
        if isinstance(technology.get("sites"), list):
            technology["sites"] = home[technology["sites"]].unique().tolist()
    for sector in study["large_loads"].values():
        regions = sector["regions"]["buses"]
        regions |= {name: home[buses].unique().tolist() for name, buses in regions.items()}
    folder.mkdir(parents=True, exist_ok=True)
    coarse_network(n, home).export_to_netcdf(folder / "grid.nc")
    (folder / "study.yaml").write_text(yaml.safe_dump(study | {"network": "grid.nc"}), "utf-8")


if __name__ == "__main__":
    main()
