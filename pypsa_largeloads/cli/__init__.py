"""The `largeloads` command.

Each command has a module that parses its arguments and prints. They import the rest of the
package only when they run, so that `--help` answers at once.
"""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from pypsa_largeloads.cli import (
    ac,
    adequacy,
    check,
    connections,
    fetch,
    headroom,
    init,
    report,
    run,
    scenarios,
    stress,
    sweep,
    terminal,
    who_pays,
)
from pypsa_largeloads.errors import LargeLoadsError
from pypsa_largeloads.results.status import status_of

__all__ = ["main"]

_COMMANDS = (
    run.run,
    sweep.sweep,
    stress.stress,
    adequacy.adequacy,
    ac.ac,
    ac.export,
    scenarios.judge,
    connections.queue,
    connections.connect,
    headroom.headroom,
    who_pays.who_pays,
    report.report,
    check.check,
    init.init,
    fetch.fetch,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        with terminal.plain_messages():
            _app()(args=arguments, prog_name="largeloads")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return terminal.EXIT_STATUS["interrupted"]
    except LargeLoadsError as error:
        terminal.say(f"Error: {error}")
        return terminal.EXIT_STATUS[status_of(error)]
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        terminal.say(f"Error: {where}{error.strerror or error}.")
        return terminal.EXIT_STATUS["bad_input"]
    except MemoryError:
        terminal.say("Error: out of memory. Use fewer days, years or workers.")
        return terminal.EXIT_STATUS["failed"]
    return 0


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        sys.stdout.write(f"largeloads {metadata.version('pypsa-largeloads')}\n")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan a power grid for large loads: what to order, where and when.

    To try it: largeloads run demo
    """


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_program,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for command in _COMMANDS:
        app.command()(command)
    return app
