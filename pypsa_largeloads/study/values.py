"""The kinds of value that a study's keys take."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
)
from pydantic_core import PydanticKnownError, core_schema

from pypsa_largeloads.io import limits

PLACEHOLDER = "FILL_IN"

# Pydantic puts the tag of a union's branch into an error's location, where it is no key.
ONE = "<one>"
TABLE = "<table>"
LIST = "<list>"
TAGS = (ONE, TABLE, LIST)

# What becomes of a count above its size limit. A saved plan may be older than the limit.
Excess = Literal["refuse", "keep", "lower"]


class Section(BaseModel):
    """A group of keys: frozen, and closed to keys that it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    def given(self, *names: str) -> list[str]:
        """Those of the keys that have a value."""
        return [name for name in names if getattr(self, name) is not None]


def key(description: str, default: Any = None, **options: Any) -> Any:
    """An optional key with its description."""
    return Field(default, description=description, **options)


@dataclass(frozen=True)
class SizeLimit:
    """The upper limit of a count, applied as the validation's context, an `Excess`, says."""

    limit: int

    def _apply(self, count: int, info: ValidationInfo) -> int:
        if count <= self.limit or info.context == "keep":
            return count
        if info.context == "lower":
            return self.limit
        raise PydanticKnownError("less_than_equal", {"le": self.limit})

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return core_schema.with_info_after_validator_function(self._apply, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {**handler(schema), "maximum": self.limit}


def _shape(value: Any) -> str:
    if isinstance(value, Mapping):
        return TABLE
    return LIST if isinstance(value, list | tuple) else ONE


def _by(*shapes: str) -> Discriminator:
    """Judge a value by the one branch that has its shape, so that it gets one message."""
    return Discriminator(lambda value: _shape(value) if _shape(value) in shapes else shapes[0])


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, found {value}")
    if isinstance(value, str) and value.strip().endswith("%"):
        raise ValueError(f"write {value} as a share: 0.05 stands for 5%")
    if isinstance(value, str) and re.fullmatch(r"[$\d.]+[, ][\d,. ]+|\$[\d.]+", value.strip()):
        raise ValueError(f"write {value} with digits and a decimal point only, as in 1500.5")
    # Scalars arrive as text, and Python does not know YAML's spelling of infinity.
    if isinstance(value, str) and re.fullmatch(r"[-+]?\.inf", value.strip(), re.IGNORECASE):
        return float(value.replace(".", ""))
    return value


def _absolute(path: Path) -> Path:
    return Path(os.path.expanduser(path)).resolve()  # noqa: PTH111 (Path's own raises on "~x")


def takes_a_file(annotation: Any) -> bool:
    """Whether a key of this type may name a file."""
    return annotation is Path or any(map(takes_a_file, get_args(annotation)))


def takes_files(annotation: Any) -> bool:
    """Whether a key of this type may be a list of files."""
    if get_origin(annotation) is tuple:
        return takes_a_file(annotation)
    return any(map(takes_files, get_args(annotation)))


def _filled_in(value: Any) -> Any:
    if isinstance(value, str) and value in ("", PLACEHOLDER):
        raise ValueError("still has to be filled in")
    return value


_NUMBER = BeforeValidator(_plain_number)

Text = Annotated[str, BeforeValidator(_filled_in)]
File = Annotated[Path, BeforeValidator(_filled_in), AfterValidator(_absolute)]
Year = Annotated[int, Field(ge=1900, le=2300), _NUMBER]
Duration = Annotated[int, Field(ge=0), SizeLimit(limits.MAX_YEARS), _NUMBER]
DayCount = Annotated[int, Field(ge=0), SizeLimit(limits.MAX_DAYS), _NUMBER]
Seed = Annotated[int, Field(ge=0, lt=2**32), _NUMBER]
# Each key of this kind adds its own upper limit.
Count = Annotated[int, Field(ge=0), _NUMBER]
Number = Annotated[float, _NUMBER]
Amount = Annotated[float, Field(ge=0), _NUMBER]
Positive = Annotated[float, Field(gt=0), _NUMBER]
Factor = Annotated[float, Field(ge=1, allow_inf_nan=True), _NUMBER]
Share = Annotated[float, Field(ge=0, le=1), _NUMBER]
Efficiency = Annotated[float, Field(gt=0, le=1), _NUMBER]
Names = Annotated[tuple[Text, ...], Field(min_length=1)]

ByYear = Annotated[
    Annotated[Amount, Tag(ONE)] | Annotated[dict[Year, Amount], Tag(TABLE)], _by(ONE, TABLE)
]
NumberByYear = Annotated[
    Annotated[Number, Tag(ONE)] | Annotated[dict[Year, Number], Tag(TABLE)], _by(ONE, TABLE)
]
PositiveByYear = Annotated[
    Annotated[Positive, Tag(ONE)] | Annotated[dict[Year, Positive], Tag(TABLE)], _by(ONE, TABLE)
]
ShareByYear = Annotated[
    Annotated[Share, Tag(ONE)] | Annotated[dict[Year, Share], Tag(TABLE)], _by(ONE, TABLE)
]
AmountByName = Annotated[
    Annotated[Amount, Tag(ONE)] | Annotated[dict[Text, Amount], Tag(TABLE)], _by(ONE, TABLE)
]
WordOrNames = Annotated[Annotated[Text, Tag(ONE)] | Annotated[Names, Tag(LIST)], _by(ONE, LIST)]
WordOrShares = Annotated[
    Annotated[Text, Tag(ONE)] | Annotated[dict[Text, Share], Tag(TABLE)], _by(ONE, TABLE)
]
Files = Annotated[
    Annotated[File, Tag(ONE)] | Annotated[tuple[File, ...], Field(min_length=1), Tag(LIST)],
    _by(ONE, LIST),
]
FileOrShares = Annotated[
    Annotated[File, Tag(ONE)] | Annotated[dict[Text, Share], Tag(TABLE)], _by(ONE, TABLE)
]
FileOrAmounts = Annotated[
    Annotated[File, Tag(ONE)] | Annotated[dict[Text, ByYear], Tag(TABLE)], _by(ONE, TABLE)
]
FileOrDay = Annotated[
    Annotated[File, Tag(ONE)]
    | Annotated[tuple[Amount, ...], Field(min_length=24, max_length=24), Tag(LIST)],
    _by(ONE, LIST),
]


class ConflictError(ValueError):
    """Several faults among the keys of one section."""


def refuse(faults: Mapping[str, bool]) -> None:
    """Raise the messages whose condition holds."""
    if found := [message for message, holds in faults.items() if holds]:
        raise ConflictError(*found)
