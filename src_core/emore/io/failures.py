"""Errors that no reader foresaw, in words that say what was being done and what to do next."""

import functools
import os
import traceback
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from emore.utils.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class ReadingError(RuntimeError):
    """Reading failed unexpectedly. It is no `InputError`, since the file may be intact."""


def explanation(error: Exception, doing: str) -> str:
    """A message for an `error` that came up while `doing` something, such as "emore recon"."""
    if isinstance(error, ReadingError):
        return str(error)
    if isinstance(error, OSError) and error.errno:
        place = f" for {error.filename}" if error.filename else ""
        return (
            f'{doing} failed, because the system reported "{os.strerror(error.errno)}"{place}. '
            "Check the disk and your rights, and try again."
        )
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    package = frames[-1].f_globals.get("__name__", "emore").partition(".")[0] if frames else "emore"
    detail = " ".join(str(error).split())
    return (
        f"{doing} failed unexpectedly in {package} ({type(error).__name__}: {detail}). An input "
        "may be damaged or of a kind that is not known. If the inputs are intact, please report "
        "this as a fault in emore."
    )


def explaining_failures(read: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """`read`, with any unforeseen error raised as a `ReadingError`."""

    @functools.wraps(read)
    def explaining(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        try:
            return read(*arguments, **keywords)
        except (InputError, ReadingError, MemoryError):
            raise
        except Exception as error:
            raise ReadingError(explanation(error, "Reading the file")) from error

    return explaining
