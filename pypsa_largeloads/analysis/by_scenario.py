"""Test a hedged plan in each of its scenarios."""

from collections.abc import Callable

import pandas as pd

from pypsa_largeloads import notices
from pypsa_largeloads.notices import Callback
from pypsa_largeloads.planning.scenarios.hedged_plan import merged_warnings
from pypsa_largeloads.results.plan import Plan

Tables = dict[str, pd.DataFrame]


def in_each_scenario(plan: Plan, test: Callable[..., Tables], progress: Callback | None) -> Tables:
    """The tables of `test` on each scenario's plan, with a column `scenario`."""
    by_scenario = dict[str, Tables]()
    texts = {name: list[str]() for name in plan.scenarios}
    for name, its_plan in plan.scenarios.items():
        with notices.collect(texts[name], show=False):
            by_scenario[name] = test(its_plan, progress=progress and _naming(name, progress))
    notices.announce(merged_warnings(texts))
    return {
        title: pd.concat(
            [
                tables[title].assign(scenario=name)
                for name, tables in by_scenario.items()
                if title in tables
            ],
            ignore_index=True,
        )
        for title in dict.fromkeys(title for tables in by_scenario.values() for title in tables)
    }


def _naming(scenario: str, progress: Callback) -> Callback:
    return lambda text: progress(f"{scenario}, {text}")
