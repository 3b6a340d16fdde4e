"""The study of a stored result, which keeps the settings that it was made with.

Such a study states every setting. One that it lacks had no key when it was written, and takes the
value that held then.
"""

import math
from collections.abc import Iterator
from typing import Any

from pypsa_largeloads.study.changes import apply_overrides

_UNWRITTEN = {"few_orders": False, "missing_data": "ideal"}
_PEAK = {"other_credits": "nameplate"}
_RESERVES = {"gives_way": False}
_SECURITY = {"emergency_ratings": False}
_BRANCH = {"reconductor_factor": math.inf}
_GRID = {"max_line_angle_deg": math.inf}
_SECTOR = {"split": "hourly"}
_PROJECT_RULES = {"ended": "count", "doubtful_rows": "count", "far": "nearest"}


def as_it_was_solved(values: dict[str, Any]) -> dict[str, Any]:
    """The plain values of a stored study, with the settings that its release left unwritten."""
    if "few_orders" in values:
        return values
    whole = _completed(_UNWRITTEN | {"peak": {}, "grid": {}} | values)
    if isinstance(whole.get("uncertainty"), dict):
        whole["uncertainty"] = _scenarios_completed(whole["uncertainty"], whole)
    return whole


def _completed(values: dict[str, Any]) -> dict[str, Any]:
    sectors = values.get("large_loads")
    technologies = values.get("technologies")
    found = {
        "security": _under(values.get("security"), _SECURITY),
        "technologies": isinstance(technologies, dict)
        and {
            name: _under(terms, _BRANCH if name in ("line", "transformer") else {})
            for name, terms in technologies.items()
        },
        "grid": _under(values.get("grid"), _GRID),
        "peak": _under(values.get("peak"), _PEAK),
        "reserves": _under(values.get("reserves"), _RESERVES),
        "large_loads": isinstance(sectors, dict) and {k: _sector(v) for k, v in sectors.items()},
    }
    return values | {name: section for name, section in found.items() if section}


def _under(section: Any, unwritten: dict[str, Any]) -> Any:
    return unwritten | section if isinstance(section, dict) else section


def _sector(sector: Any) -> Any:
    if isinstance(sector, dict) and "projects" in sector:
        sector = sector | {"project_rules": _under(sector.get("project_rules", {}), _PROJECT_RULES)}
    return _under(sector, _SECTOR)


def _scenarios_completed(branching: dict[str, Any], before: dict[str, Any]) -> dict[str, Any]:
    """A scenario may bring a section of its own, which needs the unwritten settings too."""
    scenarios = {}
    for name, scenario in branching.get("scenarios", {}).items():
        changes = scenario.get("set", {})
        changed = apply_overrides(before, changes)
        after = _completed(changed)
        scenarios[name] = scenario | {"set": changes | dict(_added(changed, after))}
        if "then" in scenario:
            scenarios[name]["then"] = _scenarios_completed(scenario["then"], after)
    return branching | {"scenarios": scenarios} if scenarios else branching


def _added(before: Any, after: dict[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted keys that only `after` has, with their values."""
    for name, value in after.items():
        if name not in before:
            yield f"{above}{name}", value
        elif isinstance(value, dict):
            yield from _added(before[name], value, f"{above}{name}.")
