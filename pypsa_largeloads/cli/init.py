"""`largeloads init`"""

import shlex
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
    """Write a commented study to edit."""
    from pypsa_largeloads.inputs.template import write_template

    path = write_template(folder.expanduser(), network and network.expanduser(), terminal.show)
    terminal.show(str(path))
    terminal.say(f"Edit it, then run: largeloads check {shlex.quote(str(path))}")
