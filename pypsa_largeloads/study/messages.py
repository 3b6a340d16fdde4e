"""Validation errors in a planner's words."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from pypsa_largeloads.study.values import PLACEHOLDER, TAGS, ConflictError

ANY_NAME = "NAME"
# A later step of a scenario tree has the keys of the first.
_LATER_SCENARIOS = f"scenarios.{ANY_NAME}.then."
_EXPECTED = {
    "dict_type": "`name: value` lines, indented below it",
    "model_type": "`key: value` lines, indented below it",
    "tuple_type": "a list, as in [a, b]",
    "string_type": "a name",
    "path_type": "the name of a file",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
}


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else the first few."""
    names = {str(item).casefold(): str(item) for item in known}
    close = difflib.get_close_matches(name.casefold(), names, n=1)
    close = close or [item for item in names if name and item.startswith(name.casefold())]
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    shown = ", ".join(list(names.values())[:20]) + (
        f" and {len(names) - 20} more" if len(names) > 20 else ""
    )
    return f"Choose from: {shown}." if names else "There is none."


def all_keys(
    model: type[BaseModel], prefix: str = "", around: tuple[type, ...] = ()
) -> dict[str, FieldInfo]:
    """Every dotted key of a model, with NAME where the user picks the name.

    A section within one of its own kind has the keys that are listed `around` it.
    """
    keys = {}
    for name, field in model.model_fields.items():
        keys[prefix + name] = field
        named = f"{ANY_NAME}." if get_origin(field.annotation) is dict else ""
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                within = (*around, model)
                if not any(issubclass(outer, inner) for outer in within):
                    keys |= all_keys(inner, f"{prefix}{name}.{named}", within)
    return keys


def explain(error: ValidationError, model: type[BaseModel]) -> Iterator[str]:
    """One line for each fault, starting with its dotted key."""
    for fault in error.errors():
        path = [str(part) for part in fault["loc"] if part not in (*TAGS, "[key]")]
        # A list also counts as short when its items are wrong, and those have their own lines.
        if fault["type"] == "too_short" and len(fault["input"]) >= fault["ctx"]["min_length"]:
            continue
        for text in _describe(fault, path, model):
            yield f"{'.'.join(path)}: {text}" if path else text


def _describe(fault: Any, path: Sequence[str], model: type[BaseModel]) -> list[str]:
    kind = fault["type"]
    value = fault["input"]
    is_blank = value is None or (isinstance(value, str) and not value)
    if is_blank and path and re.fullmatch(r"\d{3}", path[-1]):
        return ["is no key. Write numbers without thousands separators."]
    if kind == "extra_forbidden":
        return [f"unknown key. {_suggest_key(path, model)}"]
    if kind == "missing":
        keys = all_keys(model)
        return [f"is missing. {keys[_section_of(path, keys) + path[-1]].description}"]
    if isinstance(value, str) and value == PLACEHOLDER:
        return ["still has to be filled in."]
    if is_blank:
        return ["has no value. Give one, or remove the line."]
    if kind == "value_error":
        cause = fault["ctx"]["error"]
        return [
            f"{text}." for text in (cause.args if isinstance(cause, ConflictError) else [cause])
        ]
    expected = _EXPECTED.get(kind) or fault["msg"].removeprefix("Input should be ")
    if kind in ("too_short", "too_long"):
        count = fault["ctx"].get("min_length") or fault["ctx"]["max_length"]
        bound = "least" if kind == "too_short" else "most"
        return [f"needs at {bound} {count} values, and has {len(value)}."]
    if kind == "less_than_equal":
        expected = f"at most {fault['ctx']['le']:,.15g}"
    return [f"must be {expected}, not {str(value)[:60]!r}."]


def _section_of(path: Sequence[str], keys: dict[str, FieldInfo]) -> str:
    """The dotted section that holds a key, with NAME where the user picked the name."""
    section = ""
    for part in path[:-1]:
        section += f"{part}." if section + part in keys else f"{ANY_NAME}."
        section = section.replace(_LATER_SCENARIOS, "")
    return section


def _suggest_key(path: Sequence[str], model: type[BaseModel]) -> str:
    keys = all_keys(model)
    section = _section_of(path, keys)
    inside = [name.removeprefix(section) for name in keys if name.startswith(section)]
    siblings = [name for name in inside if "." not in name]
    # The right word at the wrong depth is the commonest slip in YAML.
    elsewhere = [name for name in keys if name.rsplit(".", 1)[-1] == path[-1]]
    if elsewhere and not difflib.get_close_matches(path[-1], siblings, cutoff=0.8):
        return f"Did you mean '{elsewhere[0]}'? Check the indentation."
    return suggest(path[-1], siblings)
