"""The names of the reconstruction methods."""

from collections.abc import Iterable, Mapping

from emore.errors import InputError
from emore.params import Params

METHOD_LABELS: Mapping[str, str] = {"emore": "EMORe", "cs": "CS", "emore-plus": "EMORe+"}
DEFAULT_METHODS = ("emore", "cs")


def checked_methods(methods: str | Iterable[str]) -> tuple[str, ...]:
    """Known method names, each once, in the order given."""
    given = [methods] if isinstance(methods, str) else methods
    names = tuple(dict.fromkeys(name.lower() for name in given))
    unknown = [name for name in names if name not in METHOD_LABELS]
    if unknown or not names:
        problem = f"There is no method {unknown[0]!r}" if unknown else "No method was chosen"
        raise InputError(f"{problem}. Choose from {', '.join(METHOD_LABELS)}.")
    return names


def methods_for(params: Params, methods: str | Iterable[str]) -> tuple[str, ...]:
    """The methods that run when these are asked for: with no bins to correct, a still is CS."""
    checked = checked_methods(methods)
    return ("cs",) if params.still else checked
