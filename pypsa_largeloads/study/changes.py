"""Changing a study's plain values: by a file that starts from it, or by dotted keys."""

import copy
from collections.abc import Collection, Mapping
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.yaml_text import parse_yaml
from pypsa_largeloads.study.messages import suggest
from pypsa_largeloads.study.sectors import HEAT_KEYS, SIZE_KEYS
from pypsa_largeloads.study.technologies import CAPITAL_KEYS

# A new key takes away the inherited keys that say the same thing in another way.
_PROJECT_KEYS = ("projects", "project_rules")
_REPLACES: dict[str, dict[str, tuple[str, ...]]] = {
    "": {"network": ("case",), "case": ("network",)},
    "days": {"count": ("source",)},
    "uncertainty": {"draw": ("scenarios",), "scenarios": ("draw",)},
    "demand": {"annual_growth": ("energy_mwh", "peak_mw"), "energy_mwh": ("annual_growth",)},
    "regions": {
        "buses": ("bus_column", "map", "name_column", "layer", "crs"),
        "bus_column": ("buses",),
        "map": ("buses",),
    },
    "technologies": {
        **dict.fromkeys(CAPITAL_KEYS, CAPITAL_KEYS),
        "co2_t_per_mwh": ("co2_kg_per_mmbtu",),
    },
    "large_loads": {
        "projects": ("shares", "mw", "load_factor", *SIZE_KEYS),
        "mw": ("shares", "load_factor", *_PROJECT_KEYS, *SIZE_KEYS),
        "shares": ("mw", *_PROJECT_KEYS),
        "energy_mwh": ("load_factor", *HEAT_KEYS),
        "load_factor": ("energy_mwh", *HEAT_KEYS),
        "heat_demand_mw": ("energy_mwh", "peak_mw", "load_factor"),
    },
}
# These tables are one whole: new shares do not join the old ones.
_WHOLE = ("shares", "mw", "buses")
# Sections whose entries the user names.
_NAMED = ("technologies", "large_loads", "lead_times", "corridors", "weather_years")
_SECTIONS = (*_NAMED, "years", "demand", "costs", "peak", "days", "grid", "regions", "policy")


def merge(
    base: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()
) -> dict[str, Any]:
    """`base` with `changes` laid over it. None removes a key."""
    new = [name for name, value in changes.items() if value is not None and base.get(name) is None]
    displaced = {other for name in new for other in _rules(path).get(name, ())} - changes.keys()
    result = {name: value for name, value in base.items() if name not in displaced}
    for name, value in changes.items():
        is_section = isinstance(base.get(name), Mapping) or (not path and name in _SECTIONS)
        if isinstance(value, str) and not value and is_section:
            continue  # A heading whose keys are all commented out changes nothing.
        if value is None:
            # With nothing to remove, the schema judges whether the key may be empty.
            if name in base or is_section:
                result.pop(name, None)
            else:
                result[name] = None
        elif name == "set" and path[:1] == ("uncertainty",):
            result[name] = value  # These are changes themselves, in which None removes a key.
        elif isinstance(value, Mapping):
            old = result.get(name)
            whole = name in _WHOLE and path[:1] in (("large_loads",), ("regions",))
            whole |= (*path, name) == ("uncertainty", "scenarios") and _restates(value)
            inherited = old if isinstance(old, Mapping) and not whole else {}
            result[name] = merge(inherited, {str(k): v for k, v in value.items()}, (*path, name))
        else:
            result[name] = value
    return result


def _restates(scenarios: Mapping[str, Any]) -> bool:
    """Whether these scenarios are all that there are, as their probabilities show."""
    stated = [own.get("probability") for own in scenarios.values() if isinstance(own, Mapping)]
    return sum(share for share in stated if isinstance(share, int | float)) > 1.0 - 1e-5


def apply_overrides(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with dotted keys set. Text is read as YAML."""
    result = copy.deepcopy(dict(values))
    problems: list[str] = []
    for dotted, value in overrides.items():
        try:
            if isinstance(value, str):
                if not value.strip():
                    raise InputError(f"{dotted}: has no value. Write null to remove the key.")
                value = parse_yaml(value, f"the value of {dotted}")
            _set(result, dotted, value, overrides.keys())
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return result


def _rules(path: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """What displaces what, in the section at `path`."""
    if path[:1] and path[0] in _NAMED:
        # Skip the entry's own name, which may be anything.
        section = path[0] if len(path) == 2 else ".".join(path[2:]) or "entries"
    else:
        section = ".".join(path)
    return _REPLACES.get(section, {})


def _set(values: dict[str, Any], dotted: str, value: Any, all_set: Collection[str]) -> None:
    *parents, name = (part.strip() for part in dotted.split("."))
    if name == "start_from" and not parents:
        raise InputError("start_from: can be given only in a study file.")
    section = values
    for depth, parent in enumerate(parents):
        if section.get(parent) is None:
            section[parent] = {}
        section = section[parent]
        if not isinstance(section, dict):
            above = ".".join(parents[: depth + 1])
            raise InputError(f"{dotted}: {above} is a single value. Set the whole of it.")
    if value is None and name not in section and len(parents) == 1 and parents[0] in _NAMED:
        raise InputError(f"{dotted}: there is no such entry to remove. {suggest(name, section)}")
    # Keys that are set together do not displace each other, whatever their order.
    beside = {k: v for k, v in section.items() if ".".join([*parents, k]) in all_set}
    changed = merge(section, beside | {name: value}, tuple(parents))
    section.clear()
    section.update(changed)
