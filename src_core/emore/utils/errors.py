"""The error that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """A file, parameter or destination cannot be used; the message gives cause and remedy."""


class StillOnlyError(InputError):
    """A scan cannot be gated or is not 3D, but can be reconstructed as a still image."""


@contextmanager
def about(path: Path | None) -> Iterator[None]:
    """Put the file's name in front of any `InputError` that does not have it yet."""
    try:
        yield
    except InputError as error:
        if path is None or str(error).startswith(f"{path}: "):
            raise
        raise type(error)(f"{path}: {error}") from error
