"""Test a hedged plan in each of its scenarios."""

from collections.abc import Callable

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.evaluation.year import Tell
from pypsa_largeloads.planning.scenarios.hedged_plan import merged_warnings
from pypsa_largeloads.results.plan import Plan

Tables = dict[str, pd.DataFrame]


def in_each_scenario(plan: Plan, test: Callable[..., Tables], progress: Tell | None) -> Tables:
    """The tables of `test` on each scenario's plan, with a column `scenario`."""
    found = dict[str, Tables]()
    texts = {name: list[str]() for name in plan.scenarios}
    for name, own in plan.scenarios.items():
        with notices.collect(texts[name], show=False):
            found[name] = test(own, progress=progress and _naming(name, progress))
    notices.announce(merged_warnings(texts))
    return {
        title: pd.concat(
            [own[title].assign(scenario=name) for name, own in found.items() if title in own],
            ignore_index=True,
        )
        for title in dict.fromkeys(title for own in found.values() for title in own)
    }


def _naming(scenario: str, progress: Tell) -> Tell:
    return lambda text: progress(f"{scenario}, {text}")
