"""What to refuse, and what to warn of, when an attribute cannot keep its meaning."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pypsa

from pypsa_largeloads.inputs.time.treatments import Use, delays, is_near
from pypsa_largeloads.model.operation import stock_limits
from pypsa_largeloads.model.operation.days import daily_cycle_warning
from pypsa_largeloads.model.operation.levels import LONG_HOURS, spanning_days
from pypsa_largeloads.study.schema import Study

_KEEP_CHRONOLOGY = "Set days.source to all and leave out days.storage."


@dataclass(frozen=True)
class Finding:
    """Something to say of some assets. Their names take the place of `{}` in `text`."""

    text: str
    names: list[str]
    refused: bool = False


Review = Callable[[Use, Study], Iterator[Finding]]


def _on_mean_days(study: Study) -> bool:
    return study.days.source != "all"


def _cycles_daily(study: Study) -> bool:
    return study.days.storage_rule == "daily"


def _on_separate_real_days(study: Study) -> bool:
    return study.days.storage in ("daily", "long") and not _on_mean_days(study)


def _evenly_weighted(n: pypsa.Network) -> bool:
    """Whether each hour of the snapshots stands for as many hours of its year as any other."""
    per_hour = n.snapshot_weightings.generators / n.snapshot_weightings.stores
    first = per_hour.groupby(level=0).transform("first") if n.has_periods else per_hour.iloc[0]
    return is_near(per_hour, first)


def storage(use: Use, study: Study) -> Iterator[Finding]:
    """Storage that a daily cycle holds back, or that is chained through days of unequal weight."""
    if _cycles_daily(study):
        cure = (
            "days.storage=long follows its level through the real year, and days.source=all "
            "without days.storage keeps the network's own chronology."
        )
        yield Finding(daily_cycle_warning(["{}"], cure), list(spanning_days(use.n, use.component)))
    elif study.days.storage != "published" and (
        study.days.source == "published" or not _evenly_weighted(use.n)
    ):
        carrying = use.static.index[use.static["active"]]
        if study.days.storage == "long":
            carrying = spanning_days(use.n, use.component)
        yield Finding(
            "{}: storage carries energy between snapshots that stand for different shares of the "
            "year, so over the year it can deliver more than it takes. Weight the snapshots "
            "alike, or set days.storage to daily.",
            list(carrying),
        )


def new_storage(study: Study) -> Iterator[Finding]:
    """`storage`, for what the study itself makes."""
    made = {
        name: technology.storage_hours
        for name, technology in study.technologies.items()
        if technology.storage_hours is not None
    }
    long = [name for name, hours in made.items() if hours > LONG_HOURS]
    if _cycles_daily(study):
        cure = "Set days.storage to long, or days.source to all without days.storage."
        yield Finding(daily_cycle_warning(["{}"], cure), long)
    elif study.days.storage in ("long", "carry") and study.days.source == "published":
        yield Finding(
            "{}: storage carries energy between published days of different weight, so over the "
            "year it can deliver more than it takes. Set days.storage to daily.",
            long if study.days.storage == "long" else list(made),
        )


def stock_limit(use: Use, study: Study) -> Iterator[Finding]:
    """A limit that counts a stock, which a daily cycle leaves untouched."""
    if not _cycles_daily(study):
        return
    for name, limit in use.static.loc[use.names].iterrows():
        label = str(name).replace("{}", "{ }")
        yield Finding(
            f"The global constraint '{label}' limits the stock of {{}}, which cannot change while "
            f"each day ends at the level it started with. Set days.storage to carry. "
            f"Or: {_KEEP_CHRONOLOGY}",
            stock_limits.stocks(use.n, limit),
            refused=_on_separate_real_days(study),
        )


def delay(use: Use, study: Study) -> Iterator[Finding]:
    """A delay takes energy over midnight."""
    names = list(delays(use).index)
    weightings = use.n.snapshot_weightings.generators
    if _on_separate_real_days(study):
        text = "{}: a delay takes energy over midnight, so the days cannot stand alone."
        yield Finding(f"{text} Remove days.storage.", names, refused=True)
    elif _on_mean_days(study) and not np.allclose(weightings, weightings.iloc[0]):
        text = (
            "{}: PyPSA measures a delay by the generators weighting, which differs between days, "
            "so representative days cannot keep it."
        )
        yield Finding(f"{text} {_KEEP_CHRONOLOGY}", names, refused=True)
    elif _on_mean_days(study):
        text = (
            "{}: on representative days, what a delay takes over midnight arrives on a day like "
            "the one it left."
        )
        yield Finding(f"{text} To follow it to the real day: {_KEEP_CHRONOLOGY}", names)


def maintenance(use: Use, study: Study) -> Iterator[Finding]:
    """An event happens on particular days of the year."""
    if _on_mean_days(study) or _on_separate_real_days(study):
        yield Finding(
            "{}: maintenance (maintainable) is scheduled over the whole year, which days that "
            f"stand alone cannot do. {_KEEP_CHRONOLOGY} Or lower p_max_pu in its place.",
            list(use.having("maintainable")),
            refused=True,
        )


def least_time(use: Use, study: Study) -> Iterator[Finding]:
    """A day that follows itself has no room for a stay of a day or more."""
    if _on_mean_days(study) or _on_separate_real_days(study):
        steps = use.static[use.attribute][use.having("committable")]
        hours = steps * use.n.snapshot_weightings.stores.iloc[0]
        yield Finding(
            f"{{}}: {use.attribute} is a day or more, so on days that stand alone the unit is on "
            f"all day or off all day, and changes freely between days. {_KEEP_CHRONOLOGY}",
            list(hours.index[hours >= 24]),
            refused=_on_separate_real_days(study),
        )


def growth(use: Use, study: Study) -> Iterator[Finding]:
    """PyPSA ignores a limit on growth in a single year."""
    if not use.n.has_periods:
        yield Finding(
            "{}: the carrier's max_growth, which PyPSA ignores in a single year, now limits the "
            "whole size of the extendable assets that enter in each period. Remove it if that is "
            "not meant.",
            list(use.names),
        )


def dated_limit(use: Use, study: Study) -> Iterator[Finding]:
    """A limit for a period that is not planned has no effect."""
    if not use.n.has_periods:
        years = study.years
        planned = years.periods or range(years.first or 0, (years.last or 0) + 1, years.step or 1)
        period = use.static[use.attribute].dropna()
        yield Finding(
            "{}: the global constraint's investment_period is not a period of the study, so it "
            "does not bind that year. Change it, or leave it blank for every year.",
            list(period.index[~period.isin(planned)]),
        )
