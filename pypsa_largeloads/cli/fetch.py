"""`largeloads fetch`"""

from typing import Annotated, Literal

import typer

from pypsa_largeloads.cli import options, terminal


def fetch(
    case: Annotated[Literal["tx123bt"], typer.Argument(help="The case whose data to download.")],
    data: options.Data = None,
) -> None:
    """Download a case's data, by default into the user's cache."""
    from pypsa_largeloads.cases.tx123bt import fetch as download

    terminal.show(str(download.fetch(data)))
