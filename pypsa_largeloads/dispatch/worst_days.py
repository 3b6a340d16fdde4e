"""Choose the few real days that best stand for a plan's shortages."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd


def worst_days(
    tables: Mapping[str, pd.DataFrame], years: Collection[int], known: Collection[int], count: int
) -> list[int]:
    """Up to `count` days, from 0, that are short in `years` and are not yet `known`.

    The first is the worst. Each further one is the day that stands out most beyond those chosen,
    by hour of the day and by bus: capacity that cures one summer evening cures a milder one too,
    but not a winter morning.
    """
    short = tables["stress_hours"]
    short = short[short["year"].isin(years) & ~(short["day"] - 1).isin(known)]
    if short.empty:
        return []
    views = [
        short.pivot_table("mw", "day", ["year", view], aggfunc="sum", fill_value=0.0)
        for view in ("hour", "bus")
    ]
    days, shape = views[0].index.to_numpy() - 1, np.hstack(views)
    covered, chosen = np.zeros(shape.shape[1]), list[int]()
    for _ in range(min(count, len(days))):
        # Among days that nothing sets apart, the worst is next.
        score = (shape - covered).clip(min=0.0).sum(axis=1) + 0.1 * shape.sum(axis=1)
        score[chosen] = -1.0
        chosen.append(int(score.argmax()))
        covered = np.maximum(covered, shape[chosen[-1]])
    return days[chosen].tolist()
