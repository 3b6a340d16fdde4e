"""A JSON schema of study files, from which editors complete and check keys."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from pypsa_largeloads.study.load import built_in_studies
from pypsa_largeloads.study.schema import Study

FILE_NAME = "study.schema.json"
EDITOR_COMMENT = f"# yaml-language-server: $schema={FILE_NAME}\n"

# Pydantic leaves a bound under its own name where it follows a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def json_schema() -> dict[str, Any]:
    """The schema of a file as people write it, which is looser than that of a loaded study.

    A file that starts from another may give any part of a section and remove a key with `null`.
    So this judges names, types and ranges, and leaves it to `check` to find what is missing.
    """
    schema = Study.model_json_schema(schema_generator=_AsWritten)
    schema["properties"]["start_from"]["examples"] = list(built_in_studies())
    extremes = schema["$defs"]["DaySettings"]["properties"]["extremes"]["anyOf"]
    extremes.append(extremes[0]["items"])
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **_with_standard_bounds(schema),
        "description": "A study for pypsa_largeloads.",
        "required": ["format_version"],
    }


class _AsWritten(GenerateJsonSchema):
    def field_is_required(self, field: Any, total: bool) -> bool:
        return False

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_field_schema(self, schema: Any) -> dict[str, Any]:
        found = super().model_field_schema(schema)
        default = found.pop("default", None)
        shown = {} if default is None or isinstance(default, dict) else {"default": default}
        return _or_null(found) | shown

    def str_schema(self, schema: Any) -> dict[str, Any]:
        # A bus may be named 17, which an editor takes for a number.
        return {"type": ["string", "number"]}

    def dict_schema(self, schema: Any) -> dict[str, Any]:
        values = self.generate_inner(schema["values_schema"]) if "values_schema" in schema else {}
        table: dict[str, Any] = {"type": "object", "additionalProperties": _or_null(values)}
        keys = self.generate_inner(schema["keys_schema"]) if "keys_schema" in schema else {}
        if keys.get("type") == "integer":
            is_year = keys.get("minimum", 0) >= 1000
            table["propertyNames"] = {"pattern": r"^\d{4}$" if is_year else r"^\d+$"}
        return table

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    choices = schema.get("anyOf", [schema])
    null = {"type": "null"}
    return {"anyOf": choices if null in choices else [*choices, null]}


def _with_standard_bounds(part: Any) -> Any:
    if isinstance(part, list):
        return [_with_standard_bounds(item) for item in part]
    if not isinstance(part, dict):
        return part
    plain = {name: _with_standard_bounds(v) for name, v in part.items() if name not in _BOUNDS}
    return plain | {_BOUNDS[name]: value for name, value in part.items() if name in _BOUNDS}
