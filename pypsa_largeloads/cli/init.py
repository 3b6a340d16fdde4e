"""`largeloads init`"""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from pypsa_largeloads.cli import terminal


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for the study.")],
    network: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The grid to plan: PyPSA, MATPOWER (.m) or PSS/E (.raw)."
        ),
    ] = None,
) -> None:
    """Write a commented study to edit, with a schema from which editors complete its keys."""
    terminal.begin("Reading the network" if network else "Writing the study")
    from pypsa_largeloads.inputs.template import write_template

    path = write_template(folder.expanduser(), network and network.expanduser(), terminal.show)
    _add_schema(path)
    terminal.show(str(path))
    terminal.say(f"Edit it, then run: largeloads check {terminal.quoted(path)}")


def _add_schema(study: Path) -> None:
    from pypsa_largeloads.study.json_schema import EDITOR_COMMENT, FILE_NAME, json_schema

    path = study.with_name(FILE_NAME)
    if os.path.lexists(path):
        terminal.say(f"Warning: {path} exists already, and is kept. It may be an older schema.")
    else:
        path.write_text(json.dumps(json_schema(), indent=1) + "\n", encoding="utf-8")
    study.write_text(EDITOR_COMMENT + study.read_text(encoding="utf-8"), encoding="utf-8")
