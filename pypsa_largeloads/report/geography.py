"""Where to draw each bus."""

from dataclasses import dataclass
from typing import Literal

import networkx as nx
import numpy as np
import pandas as pd

# Above this many buses, the better layout takes seconds.
_MOST_FOR_STRESS_LAYOUT = 200


@dataclass(frozen=True)
class Places:
    """The columns x and y by bus. A bus that has no place is not among them."""

    xy: pd.DataFrame
    kind: Literal["degrees", "plane", "schematic"]


def place_buses(buses: pd.DataFrame, branches: pd.DataFrame) -> Places:
    """The buses' own coordinates, or else a layout made from the branches between them."""
    xy = buses[["x", "y"]].astype(float)
    xy = xy[np.isfinite(xy).all(axis=1)]
    # (0, 0) is PyPSA's default. It is a place only for one bus, and only among the others.
    blank = xy.eq(0).all(axis=1)
    given = xy[~blank]
    reach = (given.max() - given.min()).max()
    if not (blank.sum() == 1 and given.abs().max(axis=1).min() <= reach):
        xy = given
    graph = nx.Graph()
    graph.add_nodes_from(buses.index)
    graph.add_edges_from(zip(branches["bus0"], branches["bus1"], strict=True))
    if len(xy.drop_duplicates()) < max(1, min(2, len(buses))):
        return Places(_schematic(graph), "schematic")
    degrees = xy["x"].abs().max() <= 360 and xy["y"].abs().max() < 90
    # A bus without coordinates, such as a plant's fuel bus, stands with its neighbours.
    spots = dict(zip(xy.index, xy.to_numpy(), strict=True))
    for layer in list(nx.bfs_layers(graph, list(spots)))[1:]:
        spots |= {
            bus: np.mean([spots[other] for other in graph[bus] if other in spots], axis=0)
            for bus in layer
        }
    return Places(_frame(spots), "degrees" if degrees else "plane")


def _schematic(graph: nx.Graph) -> pd.DataFrame:
    # Islands are tied together for the layout alone, or they would drift out of sight.
    islands = [min(island) for island in nx.connected_components(graph)]
    nx.add_path(graph, islands)
    if len(graph) <= _MOST_FOR_STRESS_LAYOUT:
        xy = _frame(nx.kamada_kawai_layout(graph))
    else:
        xy = _frame(nx.spring_layout(graph, iterations=25, seed=0))
    # The longest extent goes across the page.
    centred = xy - xy.mean()
    _, directions = np.linalg.eigh(centred.T @ centred)
    return (centred @ directions[:, ::-1]).set_axis(["x", "y"], axis=1)


def _frame(spots: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(list(spots.values()), index=list(spots), columns=["x", "y"])
