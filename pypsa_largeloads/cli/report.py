"""`largeloads report`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from pypsa_largeloads.cli import terminal
from pypsa_largeloads.errors import InputError


def report(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="RESULT_DIR...", help="A result, a sweep, or results to compare."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The page. Default: report.html in the folder, or comparison.html for several.",
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save each figure in this folder.")
    ] = None,
    suffix: Annotated[
        Literal["png", "svg"], typer.Option("--format", help="The format of those figures.")
    ] = "png",
    tables: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For two results, also save what changed as CSV files."),
    ] = None,
) -> None:
    """Write a result's report again, or compare several results."""
    from pypsa_largeloads.report.page import save_figures, write_report

    if tables is not None:
        from pypsa_largeloads.results.changes import save_changes

        if len(results) != 2:
            raise InputError("--tables: compares two results. Name the earlier, then the later.")
        for path in save_changes(results[0], results[1], tables.expanduser()):
            terminal.show(str(path))
    if len(results) == 1:
        terminal.show(str(write_report(results[0], out)))
    else:
        terminal.show(str(write_report(results, out or "comparison.html")))
    if figures is not None:
        for path in save_figures(results, figures.expanduser(), suffix):
            terminal.show(str(path))
