"""Faults in the user's own network, which PyPSA would only log or would let into the model."""

import warnings
from collections.abc import Iterator

import networkx as nx
import pandas as pd
import pypsa

from pypsa_largeloads.errors import LargeLoadsWarning
from pypsa_largeloads.inputs.source import time_series
from pypsa_largeloads.model.core import assets
from pypsa_largeloads.study.messages import suggest


def network_problems(n: pypsa.Network) -> list[str]:
    """All that must be mended in the network itself."""
    return [*_unknown_buses(n), *_gaps(n)]


def warn_of_zero_reactance(n: pypsa.Network) -> None:
    """Name the branches in a loop that have PyPSA's default reactance, which is zero."""
    on_ac = n.buses.index[n.buses["carrier"] != "DC"]
    branches = pd.concat(n.c[component].static for component in assets.PASSIVE)
    ties = branches[(branches["x"] == 0) & (branches["type"] == "") & branches["bus0"].isin(on_ac)]
    if ties.empty:
        return
    graph = nx.MultiGraph(list(zip(branches["bus0"], branches["bus1"], strict=True)))
    radial = set(map(frozenset, nx.bridges(graph)))
    ends = ties[["bus0", "bus1"]].itertuples()
    if names := [name for name, *buses in ends if frozenset(buses) not in radial]:
        warnings.warn(
            f"{assets.listed(names)}: no reactance, as for a bus tie, which draws the flows of its "
            "loop. If that is not meant, give `x` or a standard `type`.",
            LargeLoadsWarning,
            stacklevel=2,
        )


def _unknown_buses(n: pypsa.Network) -> Iterator[str]:
    known = n.c.buses.static.index
    for component in n.components:
        for port, buses in component.static.filter(regex=r"^bus\d*$").items():
            optional = port not in ("bus", "bus0", "bus1") or component.name == "GlobalConstraint"
            unused = (buses.fillna("") == "") & optional
            if len(lost := buses[~buses.isin(known) & ~unused]):
                others = f" Check {assets.listed(lost.index[1:])} too." if len(lost) > 1 else ""
                yield (
                    f"network: the {port} of {component.name} '{lost.index[0]}' is "
                    f"'{lost.iloc[0]}', and there is no such bus. "
                    f"{suggest(str(lost.iloc[0]), known)}{others}"
                )


def _gaps(n: pypsa.Network) -> Iterator[str]:
    for (component, attribute), frame in time_series(n).items():
        # A blank means "no limit" where it is the default. With periods, an asset may also have
        # no values before it is built or after it retires.
        optional = pd.isna(n.c[component].defaults["default"].get(attribute))
        if optional or (n.has_periods and component != "Load"):
            continue
        if len(names := frame.columns[frame.isna().any()]):
            first = frame.index[frame[names[0]].isna()][0]
            yield (
                f"network: {attribute} of {component} {assets.listed(names)} has gaps, the first "
                f"at {first}. Give a value for every snapshot."
            )
