"""The cases of a sweep: a product of values, or a file of named cases."""

import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.limits import MAX_SWEEP_CASES
from pypsa_largeloads.io.yaml_text import read_yaml

# Each case's name, and the dotted keys that it changes.
Cases = dict[str, dict[str, Any]]


def combine(
    cases: Mapping[str, Mapping[str, Any]] | None, vary: Mapping[str, Sequence[Any]] | None
) -> Cases:
    """Every named case with every combination of the varied values. The last key moves fastest."""
    if not cases and not vary:
        raise InputError("A sweep needs keys to vary (--vary KEY=V1,V2) or named cases (--cases).")
    vary = vary or {}
    named = cases or {"": {}}
    count = len(named) * math.prod(len(v) for v in vary.values() if _is_list(v))
    if count > MAX_SWEEP_CASES:
        raise InputError(f"The sweep has {count:,} cases, and the limit is {MAX_SWEEP_CASES:,}.")
    problems = []
    for key, values in vary.items():
        if not _is_list(values):
            problems.append(f"{key}: give a list of the values to try.")
        elif len({label(value) for value in values}) < len(values):
            problems.append(f"{key}: a value is listed twice. Keep one.")
        if any(key in changes for changes in named.values()):
            problems.append(f"{key}: is both varied and set by a named case. Keep one.")
    if problems:
        raise InputError(*problems)
    result = {}
    for (name, changes), *values in itertools.product(named.items(), *vary.values()):
        varied = dict(zip(vary, values, strict=True))
        parts = [str(name), *(f"{key}={label(value)}" for key, value in varied.items())]
        result[", ".join(filter(None, parts))] = {**changes, **varied}
    return result


def label(value: Any) -> str:
    """A value as a study file would give it."""
    return "null" if value is None else str(value)


def read_cases(path: Path) -> Cases:
    """A YAML file that maps each case's name to the study keys that it changes."""
    content = read_yaml(path)
    shape = "Write each case as `name: {lead_times.gas: 4}`, or `name:` for the study as it is."
    if not isinstance(content, dict) or not content:
        raise InputError(f"{path}: has no cases. {shape}")
    if bad := [name for name, keys in content.items() if keys and not isinstance(keys, dict)]:
        raise InputError(*(f"{path}: '{name}' is not a case. {shape}" for name in bad))
    return {
        name: {key: _beside(path, key, value) for key, value in (keys or {}).items()}
        for name, keys in content.items()
    }


def _is_list(values: object) -> bool:
    """Whether these are one value or more to try."""
    return isinstance(values, Sized) and not isinstance(values, str) and len(values) > 0


def _beside(path: Path, key: str, value: Any) -> Any:
    """As in a study file, a file's name is relative to the file that gives it."""
    if isinstance(value, dict):
        return {name: _beside(path, name, item) for name, item in value.items()}
    if not value or not isinstance(value, str) or key == "name" or len(value) > 250:
        return value
    near = path.parent / value
    return near.resolve() if key in ("network", "data") or near.is_file() else value
