"""The leaves of a scenario tree, and what each may change."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pypsa_largeloads import notices
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.inputs.data import Inputs
from pypsa_largeloads.inputs.source import HasScenarios
from pypsa_largeloads.study.schema import FORMAT_VERSION, Study, validate
from pypsa_largeloads.study.uncertainty import Branching, Uncertainty

# What is known from the start. A star stands for any name.
_KNOWN = (
    "name", "network", "case", "data", "years", "grid", "losses", "reliability", "uncertainty",
    "few_orders", "costs.discount_rate", "costs.base_year", "costs.discounting", "costs.capital",
    *(f"technologies.*.{key}" for key in ("sites", "kind", "like", "unit_mw", "may_retire")),
    *(f"technologies.*.{key}" for key in ("max_order_mw", "first_order_year")),
    *(f"corridors.*.{key}" for key in ("bus0", "bus1", "beside", "mw", "x", "r")),
)  # fmt: skip


@dataclass(frozen=True)
class Scenario:
    """One path through the tree."""

    path: tuple[str, ...]
    known_in: tuple[int, ...]
    """The year in which each step of the path is learnt."""
    probability: float
    changes: tuple[Mapping[str, Any], ...]

    @property
    def name(self) -> str:
        """Its steps' names, joined by slashes."""
        return "/".join(self.path)

    @property
    def description(self) -> str:
        """Its changes as `--set` takes them, but with a count for the projects that come."""
        texts = []
        for key, value in (item for changes in self.changes for item in changes.items()):
            drawn = re.fullmatch(r"large_loads\.(.+)\.project_rules\.only_rows", key)
            if drawn and isinstance(value, list):
                texts.append(f"{len(value)} of the projects of {drawn[1]}")
            else:
                texts.append(f"{key}={value}")
        return "; ".join(texts)

    def seen_in(self, year: int) -> tuple[str, ...]:
        """What has been learnt when the orders of a year are placed."""
        return self.path[: sum(known <= year for known in self.known_in)]

    def study(self, base: Study) -> Study:
        """The study with this scenario's changes."""
        for changes in self.changes:
            base = base.with_overrides(changes)
        return base


CERTAIN = Scenario((), (), 1.0, ())
"""The root of every tree, and the only scenario of a study without `uncertainty`."""


def leaves_of(uncertainty: Uncertainty, inputs: Inputs) -> list[Scenario]:
    """The tree's leaves, checked against the study."""
    if not uncertainty.scenarios:
        raise InputError("uncertainty: has no futures. Give `scenarios` or `draw`, or remove it.")
    scenarios = list(_leaves(uncertainty, CERTAIN))
    if len({scenario.name for scenario in scenarios}) < len(scenarios):
        raise InputError("uncertainty: two paths of the tree have one name. Avoid / in names.")
    first = inputs.periods[0]
    if (uncertainty.known_in or 0) <= first:
        notices.announce(
            [
                f"uncertainty.known_in: the future is known by {first}, when the first orders are "
                "placed, so no order is common to the scenarios. Give a later year."
            ]
        )
    return scenarios


def _leaves(branching: Branching, stem: Scenario) -> Iterator[Scenario]:
    total = sum(scenario.probability for scenario in branching.scenarios.values())
    for name, stated in branching.scenarios.items():
        scenario = Scenario(
            (*stem.path, name),
            (*stem.known_in, branching.known_in or 0),
            stem.probability * stated.probability / total,
            (*stem.changes, *filter(None, [stated.set])),
        )
        learnt = [key for changes in stem.changes for key in _dotted(changes)]
        for key in _dotted(stated.set):
            if any(f"{key}.".startswith(f"{k}.") or k.startswith(f"{key}.") for k in learnt):
                raise InputError(
                    f"The scenario {scenario.name!r} changes {key}, which is already known from "
                    f"{stem.name!r}. Set it at one step of the tree only."
                )
        yield from _leaves(stated.then, scenario) if stated.then else [scenario]


def _dotted(values: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        inner = _dotted(value) if isinstance(value, Mapping) and value else None
        yield from [key] if inner is None else (f"{key}.{name}" for name in inner)


def check_shape(scenario: Scenario, base: Study, own: Study) -> None:
    """Refuse a scenario that changes what is known before any order is placed."""
    before = base.to_dict()
    after = own.to_dict()
    changed = [key for pattern in _KNOWN for key in _differences(before, after, pattern.split("."))]
    if changed:
        raise InputError(
            f"The scenario {scenario.name!r} changes {', '.join(changed)}, which is already known "
            "when the first orders are placed. Scenarios may change loads, lead times, costs, "
            "weather and policy. To compare other grids, horizons or discounting, use `sweep`."
        )


def _differences(before: Any, after: Any, path: Sequence[str], above: str = "") -> Iterator[str]:
    if not path:
        yield from [above.removesuffix(".")] * (before != after)
        return
    before = before or {}
    after = after or {}
    for name in sorted({*before, *after}) if path[0] == "*" else path[:1]:
        yield from _differences(before.get(name), after.get(name), path[1:], f"{above}{name}.")


def with_network_scenarios(
    stated: Uncertainty | None, found: HasScenarios, periods: Sequence[int]
) -> Uncertainty:
    """The scenarios of a stochastic network. As in PyPSA, all orders are common by default."""
    values = stated.model_dump(exclude_none=True) if stated else {}
    if stated and (stated.scenarios or stated.draw):
        raise InputError(
            "uncertainty: the network has scenarios of its own. Remove the study's, or choose one "
            "of the network's with network_scenario, which each scenario may set anew."
        )
    scenarios = {
        name: {"probability": weight, "set": {"network_scenario": repr(name)}}
        for name, weight in found.weights.items()
    }
    after_the_end = 2 * periods[-1] - periods[0] + 1
    values = {"known_in": after_the_end, "risk_preference": found.risk, **values}
    study = {"format_version": FORMAT_VERSION, "uncertainty": {**values, "scenarios": scenarios}}
    checked = validate(study, "The network's scenarios").uncertainty
    assert checked is not None
    return checked
