"""Opening HDF5 files that others made: read-only, self-contained, with errors in plain words."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from emore.errors import InputError
from emore.io.hdf5_heap import HeapGuard
from emore.io.limits import check_fits_memory
from emore.io.source import damaged, open_bytes, truncated

# What h5py and NumPy raise when a file is not laid out as its reader expects.
_DAMAGE = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
)


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open `path` for reading. Failures, also inside the block, become `InputError`."""
    # Read through a Python file, HDF5 takes no lock and shares no state with other openers.
    with open_bytes(path) as stream:
        try:
            with h5py.File(HeapGuard(stream), "r") as file:
                _refuse_other_files(file)
                yield file
        except InputError:
            raise
        except _DAMAGE as error:
            raise (truncated() if "truncated file" in str(error) else damaged(error)) from error


def format_of(file: h5py.File) -> str:
    """The root attribute `format`, which names our own files; empty if there is none."""
    return text_of(file.attrs.get("format", ""))


def check_format(file: h5py.File, name: str, version: int) -> int:
    """The file's version, once it is known to be a `name` file no newer than `version`."""
    if format_of(file) != name:
        raise InputError(f"this is not an {name} file. `emore info` says what it is.")
    found = int(file.attrs["format_version"])
    if found > version:
        raise InputError(
            f"this {name} file has format version {found}, and this program reads up to "
            f"{version}. Update emore-napari."
        )
    return found


def text_of(value: object) -> str:
    """An attribute or element as text, however it was stored."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_stored(dataset: h5py.Dataset) -> h5py.Dataset:
    """Refuse a dataset with parts never written, which HDF5 would silently read as zeros."""
    if dataset.chunks is None:
        whole = dataset.id.get_storage_size() >= dataset.nbytes
    else:
        counts = (
            -(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)
        )
        whole = dataset.id.get_num_chunks() >= math.prod(counts)
    if not whole:
        raise damaged(f"{dataset.name} claims more data than the file holds")
    return dataset


def read_array(dataset: h5py.Dataset) -> np.ndarray:
    """A whole dataset, once it is known to be in the file and to fit in memory."""
    check_fits_memory(check_stored(dataset).name, dataset.nbytes)
    return np.asarray(dataset[()])


def check_self_contained(item: h5py.HLObject) -> None:
    """Refuse a dataset whose values are kept in other files."""
    if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
        raise _points_elsewhere()


def _refuse_other_files(file: h5py.File) -> None:
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    if any(kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) for _, kind in links):
        raise _points_elsewhere()
    for name, kind in links:
        if kind == h5py.h5l.TYPE_HARD:
            check_self_contained(file[name])


def _points_elsewhere() -> InputError:
    return InputError(
        "this HDF5 file links to data in other files, and such links are never followed. "
        "Save everything in one file."
    )
