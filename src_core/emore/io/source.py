"""Input files as bytes: opened read-only, and never kept open."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path

from emore.utils.errors import InputError, about


@contextmanager
def open_bytes(path: Path) -> Iterator[BufferedReader]:
    """Open `path` for reading. Errors inside the block name the file."""
    with about(path):
        try:
            if path.exists() and not path.is_file():
                kind = "a folder" if path.is_dir() else "a pipe or device"
                raise InputError(f"this is {kind}. Choose a file.")
            with path.open("rb") as file:
                yield file
        except MemoryError as error:
            raise InputError(
                "there is not enough memory to read this file, or it is damaged. "
                "Close other programs, or copy it again."
            ) from error
        except FileNotFoundError as error:
            raise InputError("there is no such file. Check its name and folder.") from error
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot be read ({cause}). Check the disk and rights.") from error


def damaged(cause: object) -> InputError:
    """The error for a file that breaks the rules of its own format."""
    return InputError(f"this file is damaged ({cause}). Copy or export it again.")


def truncated(detail: str = "its end is missing") -> InputError:
    """The error for a file that was cut short."""
    return InputError(f"this file is truncated: {detail}. Copy it again.")


@dataclass(frozen=True)
class Source:
    """A file as it was when its header was read, for readers that come back for more."""

    path: Path
    fingerprint: tuple[int, int]

    @classmethod
    def of(cls, path: Path) -> "Source":
        """`path` as it is now."""
        with open_bytes(path) as file:
            status = os.fstat(file.fileno())
        return cls(path.absolute(), (status.st_size, status.st_mtime_ns))

    def unchanged_path(self) -> Path:
        """The path, unless the file has been written to since."""
        if Source.of(self.path) != self:
            raise InputError("this file has changed since it was opened. Open it again.")
        return self.path
