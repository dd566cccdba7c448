"""The reconstruction methods, each listed once. Light to import, for the command line's sake."""

import pkgutil
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from emore.data.params import Params
from emore.utils.errors import InputError


@dataclass(frozen=True)
class MethodInfo:
    """What the rest of the program knows of a method.

    Attributes:
        label: Its name for people.
        implementation: Its subclass of `recon.method.Method`, as "module:Class".
        reweights: Whether it has an E-step.
        mat_variable: Its image's name in MAT files.
        colour: In plots that compare methods.
        corrects: Whether it may fit its own, motion-corrected copy of the readouts.
    """

    label: str
    implementation: str
    reweights: bool
    mat_variable: str
    colour: str
    corrects: bool = False


METHOD_TABLE: Mapping[str, MethodInfo] = {
    "emore": MethodInfo(
        label="EMORe",
        implementation="emore.engine.method:Emore",
        reweights=True,
        mat_variable="x_em",
        colour="#e5383b",
    ),
    "cs": MethodInfo(
        label="CS",
        implementation="emore.engine.method:CompressedSensing",
        reweights=False,
        mat_variable="x_cs",
        colour="#3b8fe0",
    ),
    "emore-plus": MethodInfo(
        label="EMORe+",
        implementation="emore.methods.plus.method:EmorePlus",
        reweights=True,
        mat_variable="x_em_plus",
        colour="#f0a020",
        corrects=True,
    ),
}
METHODS = tuple(METHOD_TABLE)
# What another program's image is filed under, unless its name says which method made it.
IMPORTED = "imported"
METHOD_LABELS: Mapping[str, str] = {
    **{name: info.label for name, info in METHOD_TABLE.items()},
    IMPORTED: "Imported",
}
METHOD_COLOURS: Mapping[str, str] = {name: info.colour for name, info in METHOD_TABLE.items()}
METHOD_WORD = re.compile(
    r"[-_ .]*(?<![a-z])(x_?)?(?P<word>em(ore)?([-_]?plus|\+)?|cs|imported)(?![a-z])", re.IGNORECASE
)
DEFAULT_METHODS = ("emore", "cs")


def method_class(name: str) -> Any:
    """The class that implements a method, imported only now."""
    return pkgutil.resolve_name(METHOD_TABLE[name].implementation)


def reweights(name: str) -> bool:
    """Whether `name` is a method that has weights and outliers to show."""
    return name in METHOD_TABLE and METHOD_TABLE[name].reweights


def reweighting_first(methods: Iterable[str]) -> list[str]:
    """`methods` in their order, but with those that have no outliers to show at the end."""
    return sorted(methods, key=reweights, reverse=True)


def checked_methods(methods: str | Iterable[str], *, imported: bool = False) -> tuple[str, ...]:
    """Known method names, each once, in the order given. `imported` admits `IMPORTED` too."""
    known = tuple(METHOD_LABELS) if imported else METHODS
    given = [methods] if isinstance(methods, str) else methods
    names = tuple(dict.fromkeys(name.lower() for name in given))
    unknown = [name for name in names if name not in known]
    if unknown or not names:
        problem = f"There is no method {unknown[0]!r}" if unknown else "No method was chosen"
        raise InputError(f"{problem}. Choose from {', '.join(known)}.")
    return names


def methods_for(params: Params, methods: str | Iterable[str]) -> tuple[str, ...]:
    """The methods that run when these are asked for: with no bins to correct, a still is CS."""
    checked = checked_methods(methods)
    return ("cs",) if params.still else checked


def method_named_in(name: str) -> str:
    """The method in a file's name, such as p1_cs.nii; `IMPORTED` if it has none or several."""
    words = {match["word"].lower() for match in METHOD_WORD.finditer(name)}
    if len(words) != 1:
        return IMPORTED
    word = words.pop()
    if word in ("cs", IMPORTED):
        return word
    return "emore-plus" if word.endswith(("plus", "+")) else "emore"
