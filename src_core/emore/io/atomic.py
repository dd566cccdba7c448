"""Outputs that appear whole or not at all, and never replace anything unasked."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emore.io.protected import refuse_protected
from emore.utils.errors import InputError


def check_destination(
    path: Path, *, overwrite: bool = False, simulation: bool = False, size: int = 0
) -> None:
    """Raise now, before any long work, if `path` could not be written later.

    Args:
        path: The file to be written.
        overwrite: Whether it may exist. Raw data, keys and scores are refused all the same.
        simulation: Whether the output is a simulated scan, which may replace another such.
        size: How many bytes it will take, if that is known.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give a file name.")
        _refuse_existing(path, overwrite, simulation)
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
        tempfile.TemporaryFile(dir=path.parent).close()
        free = shutil.disk_usage(path.parent).free
    except OSError as error:
        raise _not_writable(path, error) from error
    if free < size:
        raise InputError(
            f"{path}: this needs {size / 1e6:,.1f} MB, but the disk has {free / 1e6:,.1f} MB free. "
            "Free some space or choose elsewhere."
        )


@contextmanager
def atomic_file(path: Path, *, overwrite: bool = False, simulation: bool = False) -> Iterator[Path]:
    """Yield a temporary name with the same suffixes, renamed to `path` on success.

    Args:
        path: The final name.
        overwrite: Whether an existing file may be replaced.
        simulation: Whether a simulated scan is written, which may replace another.
    """
    check_destination(path, overwrite=overwrite, simulation=simulation)
    partial = _partial_name(path)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        _refuse_existing(path, overwrite, simulation)
        partial.replace(path)
    except OSError as error:
        raise _not_writable(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder, renamed to `path` on success. `path` must be absent or empty."""
    partial = _partial_name(path.absolute())
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path}: already exists. Choose a new or empty folder.")
        partial.mkdir()
        yield partial
        if path.exists():
            path.rmdir()
        partial.rename(path)
    except OSError as error:
        raise _not_writable(path, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _partial_name(path: Path) -> Path:
    return path.with_name(f".partial-{uuid.uuid4().hex[:8]}{''.join(path.suffixes[-2:])[-16:]}")


def _refuse_existing(path: Path, overwrite: bool, simulation: bool) -> None:
    if not path.exists():
        return
    refuse_protected(path, by_simulation=simulation)
    if not overwrite:
        raise InputError(f"{path}: already exists. Choose another name, or ask to overwrite it.")


def _not_writable(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"{path}: cannot be written ({cause}). Free some space or choose elsewhere.")
