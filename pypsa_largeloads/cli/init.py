"""`largeloads init`"""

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
    switch_on: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT",
            help="Keep equipment that the case has out of service: all, a kind such as "
            "generators, a fuel or a name. May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a commented study to edit, with a schema from which editors complete its keys."""
    terminal.begin("Reading the network" if network else "Writing the study")
    from pypsa_largeloads.inputs.template import write_template

    network = network and network.expanduser()
    path = write_template(folder.expanduser(), network, terminal.show, switch_on or ())
    terminal.show(str(path))
    terminal.say(f"Edit it, then run: largeloads check {terminal.quoted(path)}")
