"""The tables of an adequacy test."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_largeloads.evaluation.adequacy import extremes, tally
from pypsa_largeloads.evaluation.adequacy.estimate import Estimate, standard_error
from pypsa_largeloads.results.table_files import normalise
from pypsa_largeloads.study.reliability import Reliability

TABLES = ("adequacy", "adequacy_months", "adequacy_hours", "adequacy_sectors", "adequacy_cut_first")
_SUMS = {
    "lole_days": tally.DAYS,
    "lolh_hours": tally.HOURS,
    "eue_mwh": tally.MWH,
    "events": tally.EVENTS,
}
_RATIOS = {
    "mean_event_hours": (tally.HOURS, tally.EVENTS),
    "mean_event_mw": (tally.MWH, tally.HOURS),
}
_CUTS = {"hours": tally.SECTOR_HOURS, "events": tally.SECTOR_EVENTS, "mwh": tally.SECTOR_MWH}
# By measure, the columns of its size at the `exceedance`, its limit, and the chance beyond that.
EVENT_COLUMNS = (
    ("longest_event_hours", "max_event_hours", "too_long_probability"),
    ("deepest_event_mw", "max_event_mw", "too_deep_probability"),
)
_NETWORK = {"network_lole_days": tally.NETWORK_DAYS, "network_eue_mwh": tally.NETWORK_MWH}


def adequacy_tables(
    estimate: Estimate, terms: Reliability | None = None
) -> dict[str, pd.DataFrame]:
    """The tables of one year, by name. The last is there only if some load is cut first."""
    figures = estimate.figures
    year = {name: figures[:, [at]] for name, at in _SUMS.items()}
    year |= {name: _ratio(figures[:, [a]], figures[:, [b]]) for name, (a, b) in _RATIOS.items()}
    known = 1.0 if estimate.has_network else np.nan
    year |= {name: known * figures[:, [at]] for name, at in _NETWORK.items()}
    system = estimate.sampler.systems[0]
    sectors, first = system.sectors.index, system.cut_first
    cuts = {name: figures[:, at][:, first] for name, at in _CUTS.items()}
    by_month = {"lolh_hours": figures[:, tally.MONTH_HOURS], "eue_mwh": figures[:, tally.MONTH_MWH]}
    by_hour = {"lolh_hours": figures[:, tally.CLOCK_HOURS], "eue_mwh": figures[:, tally.CLOCK_MWH]}
    tables: tuple[dict[str, Any], ...] = (
        _means(year) | {"samples": len(figures)} | _events(estimate, terms or Reliability()),
        {"month": np.arange(1, 13)} | _means(by_month),
        {"hour": np.arange(24)} | _means(by_hour),
        {"sector": sectors[~first]} | _means({"eue_mwh": figures[:, tally.SECTOR_MWH][:, ~first]}),
        {"sector": sectors[first]} | _means(cuts),
    )
    return {
        name: normalise(pd.DataFrame({"year": estimate.sampler.year, **columns}))
        for name, columns in zip(TABLES, tables, strict=True)
        if first.any() or name != TABLES[-1]
    }


def _events(estimate: Estimate, terms: Reliability) -> dict[str, Any]:
    columns: dict[str, Any] = {"exceedance": terms.exceedance}
    for measure, (size, *_) in enumerate(EVENT_COLUMNS):
        columns[size] = extremes.quantile(estimate.extremes, measure, terms.exceedance)
    for limit in extremes.event_limits(terms):
        _, most, chance = EVENT_COLUMNS[limit.measure]
        columns |= {most: limit.most} | _means({chance: estimate.risks(limit)[:, None]})
        columns[chance] = columns[chance].clip(0.0, 1.0)
    return columns


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Values whose mean is the ratio of the means, and whose spread is its own to first order."""
    if not below.mean() > 0:
        return np.full(above.shape, np.nan)
    ratio = above.mean() / below.mean()
    return ratio + (above - ratio * below) / below.mean()


def _means(by_sample: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in by_sample.items():
        columns[name] = values.mean(axis=0)
        columns[f"{name}_se"] = standard_error(values)
    return columns
