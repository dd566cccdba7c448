"""Entry point: finds the command, and turns every error into a message and an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import typer

from emore.cli.sections import SectionedCommand
from emore.utils.errors import InputError, StillOnlyError

# Each is a module of this package with a `command`: a function, or a Typer for a group.
# These modules import NumPy and the rest inside their functions, to keep `--help` quick.
_COMMANDS = (
    "simulate",
    "info",
    "recon",
    "export",
    "metrics",
    "function",
    "study",
    "cohort",
    "sweep",
    "doctor",
)
# The environment variable that lets an unforeseen error through with its traceback.
_TRACEBACK = "EMORE_TRACEBACK"


def _overview() -> None:
    """Motion-robust reconstruction of free-running 5D cardiac MRI. For research use only."""


def _build_app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        callback=_overview,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in names:
        command = import_module(f"emore.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=SectionedCommand)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    chosen = arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS
    for stream in (sys.stdout, sys.stderr):
        # A pipe on Windows may have no τ or σ.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _build_app(chosen)(arguments, prog_name="emore")
    except InputError as error:
        offer = " For one still image of it, add --still." if type(error) is StillOnlyError else ""
        typer.echo(f"Error: {error}{offer}", err=True)
        sys.exit(2)
    except MemoryError:
        typer.echo("Error: out of memory. Close other programs, or crop the scan.", err=True)
        sys.exit(1)
    except Exception as error:
        if os.environ.get(_TRACEBACK):
            raise
        from emore.io.failures import explanation

        doing = " ".join(["emore", *chosen[:1]]) if len(chosen) == 1 else "emore"
        typer.echo(f"Error: {explanation(error, doing)} {_TRACEBACK}=1 shows where.", err=True)
        sys.exit(1)
