"""Parameters as TOML, which people also type by hand."""

import re
import textwrap
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import tomli_w

from emore.data.params import DECLARED, Params
from emore.io.atomic import atomic_file
from emore.io.text import read_lines
from emore.utils.errors import InputError, about

FORMAT, VERSION = "emore-params", 1

_STRAIGHT_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_DECIMAL_COMMA = re.compile(r"^(\s*[\w-]+\s*=\s*[+-]?\d+),(\d+(?:[eE][+-]?\d+)?\s*(?:#.*)?)$")
_BOOLEAN = re.compile(r"(?<==)\s*(true|false)\b", re.IGNORECASE)
_SYMBOLS = {item.symbol.lower(): name for name, item in DECLARED.items() if item.symbol}


def write_params(path: Path, params: Params, *, overwrite: bool = False) -> None:
    """Write every parameter with its explanation; those that are unset, as comments."""
    lines = [f'format = "{FORMAT}"', f"format_version = {VERSION}"]
    for name, value in params.model_dump(mode="json").items():
        declared = DECLARED[name]
        unit = f", in {declared.unit}" if declared.unit else ""
        comment = textwrap.wrap(f"{declared.label}{unit}. {declared.help}", 96)
        entry = f"# {name} is not set" if value is None else tomli_w.dumps({name: value})
        lines += ["", *(f"# {line}" for line in comment), re.sub(r"\n\s*", " ", entry.strip())]
    with atomic_file(path, overwrite=overwrite) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_params(path: Path, warn: Callable[[str], object] | None = None) -> Params:
    """Parameters from a file; what it leaves out keeps its default. `warn` hears if that is all."""
    with about(path):
        lines = [_mended(line) for line in read_lines(path)]
        try:
            values = _flattened(tomllib.loads("\n".join(lines)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"this is not valid TOML ({error}). Write lines such as: tau = 3.5"
            ) from error
        if values.pop("format", FORMAT) != FORMAT:
            raise InputError(
                "this is not a parameter file. Save one from the viewer to start from."
            )
        version = values.pop("format_version", VERSION)
        if str(version) != str(VERSION):
            raise InputError(
                f"this parameter file has format version {version}, and this program reads "
                f"{VERSION}. Update emore-napari."
            )
        if not values and warn is not None:
            warn(f"{path}: this file sets no parameter, so all keep their defaults.")
        return Params(**values)


def _mended(line: str) -> str:
    """Slips that have only one possible meaning."""
    line = _DECIMAL_COMMA.sub(r"\1.\2", line.translate(_STRAIGHT_QUOTES))
    return _BOOLEAN.sub(lambda match: match[0].lower(), line)


def _flattened(table: dict[str, Any]) -> dict[str, Any]:
    """Names in any case or as symbols, under any [headings]."""
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = re.sub(r"[-\s]+", "_", key.strip().lower())
        plain = value.strip().lower() if isinstance(value, str) else value
        entries = (
            _flattened(value) if isinstance(value, dict) else {_SYMBOLS.get(name, name): plain}
        )
        for repeated in entries.keys() & values.keys():
            raise InputError(f"{repeated} is given twice. Remove one.")
        values.update(entries)
    return values
