"""What the plan decides about large loads: where they connect, and how much of them waits."""

import pandas as pd
import pypsa

from pypsa_largeloads.model.core.algebra import solution_by_label
from pypsa_largeloads.model.core.horizon import Horizon
from pypsa_largeloads.model.loads.places import Places, feeders

KEYS = ["year", "sector", "decision", "name"]
_DECISIONS = {"connected_mw": "connected", "deferred_mw": "deferred"}


def connection_labels(n: pypsa.Network) -> pd.DataFrame:
    """A row for each such variable: `KEYS`, its `region`, that one's `stated_mw`, and `label`."""
    found = []
    for title, variable in n.model.variables.items():
        kind, _, sector = title.partition(":")
        if kind not in _DECISIONS:
            continue
        regions = Places.regions(n, Horizon.of(n), sector)
        stated = pd.DataFrame(regions.stated_mw, regions.horizon.periods, regions.names)
        region_of = feeders(n, sector)["bus1"].to_dict()
        for (year, name), label in variable.labels.to_series().items():
            region = region_of.get(name, name)
            found += [
                (year, sector, _DECISIONS[kind], name, region, stated.at[year, region], label)
            ]
    table = pd.DataFrame(found, columns=[*KEYS, "region", "stated_mw", "label"])
    return table.astype({"year": int, "stated_mw": float})


def connections(n: pypsa.Network) -> pd.DataFrame:
    """The table `connections` of a solved network."""
    table = connection_labels(n)
    labels = table["label"].to_numpy(dtype=int)
    mw = solution_by_label(n.model)[labels].clip(min=0.0) if len(labels) else 0.0
    return table.assign(mw=mw)[[*KEYS, "mw", "stated_mw"]]
