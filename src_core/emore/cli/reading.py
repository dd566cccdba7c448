"""The flags that say how to read a scan, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from emore.data.overrides import Overrides

# The type and placeholder of each override's flag.
_FORMS: dict[str, tuple[Any, str]] = {
    "tr_ms": (float, "MS"),
    "matrix": (tuple[int, int, int], "X Y Z"),
    "segments": (int, "N"),
    "discard": (tuple[int, int], "START END"),
    "set": (str, "N"),
    "echo": (int, "N"),
    "slice": (int, "N"),
    "reverse": (str, "odd|even"),
}
_FLAGS: dict[str, Any] = {
    "group": Annotated[str | None, typer.Option(help="The ISMRMRD group, if several.")],
    "noise": Annotated[
        Path | None, typer.Option(metavar="FILE", help="A noise scan kept in its own file.")
    ],
    "sequence": Annotated[
        Path | None,
        typer.Option(metavar="FILE.seq", help="The Pulseq sequence that the scan ran."),
    ],
    "trajectory": Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A radial scan's spokes, as .npy, .mat or .cfl: a row per readout of the echo.",
        ),
    ],
    **{
        name: Annotated[
            kind | None,
            typer.Option(metavar=placeholder, help=Overrides.model_fields[name].description),
        ]
        for name, (kind, placeholder) in _FORMS.items()
    },
}


def with_reading(function: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading` argument, the keywords of `read_scan`, by a flag for each."""

    @functools.wraps(function)
    def command(*positional: Any, **arguments: Any) -> None:
        given = {name: value for name in _FLAGS if (value := arguments.pop(name, None)) is not None}
        function(*positional, reading=given, **arguments)

    replace_argument(command, "reading", _FLAGS)
    return command


def replace_argument(command: Callable[..., None], name: str, flags: dict[str, Any]) -> None:
    """Show Typer the annotated `flags`, all optional, in place of the argument `name`."""
    own = [item for item in inspect.signature(command).parameters.values() if item.name != name]
    added = [
        inspect.Parameter(flag, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for flag, annotation in flags.items()
    ]
    command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    command.__annotations__ = {item.name: item.annotation for item in [*own, *added]}
