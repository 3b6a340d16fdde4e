"""The arguments that several commands share."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pypsa_largeloads.errors import InputError

if TYPE_CHECKING:
    from pypsa_largeloads.study.schema import Study


def _share(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter("give a share between 0 and 1: 0.001 is 0.1%.")
    return value


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number above 0.")
    return value


def _expanded(path: Path | None) -> Path | None:
    """A shell leaves the ~ of `--out=~/plan` as it is."""
    return path and path.expanduser()


StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A YAML file, or the name of a built-in study.")
]
Result = Annotated[
    Path,
    typer.Argument(metavar="RESULT_DIR", callback=_expanded, help="The folder of a finished run."),
]
Years = Annotated[
    list[int] | None,
    typer.Option("--year", metavar="Y", help="A year of the plan. May be repeated. Default: all."),
]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", callback=_expanded, help="The folder of a built-in case's data."),
]
Out = Annotated[
    Path, typer.Option(metavar="DIR", callback=_expanded, help="The folder for the results.")
]
Earlier = Annotated[
    Path | None,
    typer.Option(
        "--from",
        metavar="RESULT_DIR",
        callback=_expanded,
        help="Start from this result, keep its orders within the gap, and say what changed.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a study key. May be repeated."),
]
Gap = Annotated[
    float | None,
    typer.Option(
        metavar="G",
        callback=_share,
        help="Stop within this share of the least cost. By default 0.0001, or 0.005 for a plan "
        "on over 200 real days, unless it is one of two whose costs are subtracted.",
    ),
]
Method = Annotated[
    Literal["auto", "whole", "benders", "interior_point"],
    typer.Option(help="Solve the whole LP at once, or by day: with cuts, or by interior point."),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", callback=_positive, help="Threads to use. Default: all cores."),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", callback=_positive, help="Stop solving then, and keep the best plan."
    ),
]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="The solver of the whole LP: any that linopy finds.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve on the Dask cluster at this address.")
]
Outages = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WHICH", help="Withstand the loss of: lines, all, or a branch. May be repeated."
    ),
]
RatingFactor = Annotated[
    float | None,
    typer.Option(metavar="F", help="The rating after an outage, over the normal one."),
]
Excel = Annotated[bool, typer.Option("--excel", help="Also write the tables as a workbook.")]


def key_values(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    """The KEY=VALUE arguments of a flag."""
    values = {}
    problems = []
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            problems.append(f"{flag} {text}: write it as in {flag} {example}.")
        elif key in values:
            problems.append(f"{flag} {key}: is given twice. Keep one.")
        values[key] = value
    if problems:
        raise InputError(*problems)
    return values


def open_study(name: str, data: Path | None, settings: Iterable[str] | None) -> "Study":
    """The study that STUDY, --data and --set describe."""
    overrides = key_values("--set", settings, "lead_times.gas=4")
    from pypsa_largeloads.study.load import load_study

    return load_study(name, data=data, overrides=overrides)


def share(flag: str, text: str) -> float:
    """A share from 0 to 1, as typed after a flag."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise InputError(f"{flag}: {text.strip()!r} is no share from 0 to 1. Write 0.005 for 0.5%.")
    return value


def one_or_several(values: list[str] | None) -> str | list[str] | None:
    """A flag that is given once may hold a word, such as `lines`, in place of a name."""
    return values[0] if values and len(values) == 1 else values or None
