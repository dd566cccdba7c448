"""The names of the reconstruction methods."""

import re
from collections.abc import Iterable, Mapping

from emore.errors import InputError
from emore.params import Params

METHODS = ("emore", "cs", "emore-plus")
# What another program's image is filed under, unless its name says which method made it.
IMPORTED = "imported"
METHOD_LABELS: Mapping[str, str] = {
    "emore": "EMORe",
    "cs": "CS",
    "emore-plus": "EMORe+",
    IMPORTED: "Imported",
}
METHOD_WORD = re.compile(
    r"[-_ .]*(?<![a-z])(x_?)?(?P<word>em(ore)?([-_]?plus|\+)?|cs|imported)(?![a-z])", re.IGNORECASE
)
DEFAULT_METHODS = ("emore", "cs")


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
