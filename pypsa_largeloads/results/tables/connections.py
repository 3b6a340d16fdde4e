"""What the plan decides about large loads: where they connect, and how much of them waits."""

import pandas as pd
import pypsa

from pypsa_largeloads.model.core.algebra import solution_by_label

_DECISIONS = {"connected_mw": "connected", "deferred_mw": "deferred"}


def connection_labels(n: pypsa.Network) -> pd.DataFrame:
    """Columns year, sector, decision, name and label: a row for each such variable of the model."""
    found = []
    for title, variable in n.model.variables.items():
        kind, _, sector = title.partition(":")
        if kind in _DECISIONS:
            labels = variable.labels.to_series().items()
            found += [(year, sector, _DECISIONS[kind], name, at) for (year, name), at in labels]
    return pd.DataFrame(found, columns=["year", "sector", "decision", "name", "label"])


def connections(n: pypsa.Network) -> pd.DataFrame:
    """The table `connections` of a solved network."""
    table = connection_labels(n)
    labels = table.pop("label").to_numpy(dtype=int)
    return table.assign(mw=solution_by_label(n.model)[labels].clip(min=0.0) if len(labels) else 0.0)
