"""Options that several commands share, generated from the declaration of the parameters."""

import functools
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer

from emore.cli.reading import replace_argument
from emore.data.method_table import METHODS
from emore.data.params import CORRECTIONS_OFF, DECLARED, PRESETS, Params
from emore.utils.errors import InputError
from emore.workflows.commands import flag

Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help=f"{', '.join(METHODS)}; repeat for several.  [default: emore and cs]",
    ),
]
Device = Annotated[str, typer.Option(metavar="NAME", help="auto, cpu, cuda or cuda:N.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]

_SOURCES = {
    "params_file": Annotated[
        Path | None,
        typer.Option("--params", metavar="FILE.toml", help="Parameters; other flags override it."),
    ],
    "preset": Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Parameters: {', '.join(PRESETS)}.")
    ],
    "no_corrections": Annotated[
        bool | None, typer.Option("--no-corrections", help="Turn every --correct-… off.")
    ],
}


def with_params(
    function: Callable[..., None] | None = None, *, without: Sequence[str] = ()
) -> Callable[..., Any]:
    """Replace a command's `params` argument by --params, --preset and a flag per parameter."""
    if function is None:
        return functools.partial(with_params, without=without)
    flags = {name: _flag_type(name) for name in DECLARED if name not in without}

    @functools.wraps(function)
    def command(params_file: Path | None, preset: str | None, **arguments: Any) -> None:
        given = {name: value for name in flags if (value := arguments.pop(name)) is not None}
        if arguments.pop("no_corrections"):
            given = {**CORRECTIONS_OFF, "correct_delays": False, "correct_outside": False, **given}
        if "exclude" in given:
            given["exclude"] = [_span(text) for text in given["exclude"]]
        function(params=_base(params_file, preset).updated(**given), **arguments)

    replace_argument(command, "params", {**_SOURCES, **flags})
    return command


def _flag_type(name: str) -> Any:
    declared, field = DECLARED[name], Params.model_fields[name]
    title = " ".join(filter(None, (declared.label, declared.symbol)))
    text = f"{title}{f', in {declared.unit}' if declared.unit else ''}. {declared.help}"
    if name == "exclude":
        return Annotated[list[str] | None, typer.Option(metavar="START:END", help=text)]
    if isinstance(field.default, bool):
        text += "  [default: on]" if field.default else ""
        switch = f"{flag(name)}/{flag(f'no_{name}')}"
        return Annotated[bool | None, typer.Option(switch, help=text)]
    if field.default is not None:
        values = field.default if isinstance(field.default, tuple) else (field.default,)
        text += f"  [default: {' '.join(map(str, values))}]"
    return Annotated[_plain(field.annotation) | None, typer.Option(flag(name), help=text)]


def _plain(annotation: Any) -> Any:
    """The type without `None`, limits and choices: `Params` checks those, with better messages."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, types.UnionType):
        return _plain(arguments[0])
    if origin is tuple:
        return types.GenericAlias(tuple, tuple(map(_plain, arguments)))
    return str if origin is Literal else annotation


def _span(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--exclude {text} is not a span. Write seconds as in 270:300.") from None
    return start, end


def _base(params_file: Path | None, preset: str | None) -> Params:
    if params_file is None:
        if (preset or "default") not in PRESETS:
            raise InputError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
        return PRESETS[preset or "default"]
    if preset is not None:
        raise InputError("--params and --preset both set every parameter. Give one of them.")
    from emore.io.params_file import read_params

    return read_params(params_file, lambda text: typer.echo(f"Warning: {text}", err=True))
