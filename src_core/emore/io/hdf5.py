"""Opening HDF5 files that others made: read-only, self-contained, with errors in plain words."""

import itertools
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import h5py
import numpy as np

from emore.io.hdf5_checks import check_file
from emore.io.hdf5_heap import HeapGuard
from emore.io.limits import check_fits_memory
from emore.io.source import Source, damaged, open_bytes, truncated
from emore.utils.errors import InputError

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
# A filtered chunk holds more than its Fletcher-32 checksum.
_CHECKSUM_BYTES = 4


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open `path` for reading. Failures, also inside the block, become `InputError`."""
    with _opened(path) as file:
        check_file(file)
        yield file


def reopen_hdf5(source: Source) -> AbstractContextManager[h5py.File]:
    """`open_hdf5` for a file that has passed it before, without going through every object."""
    return _opened(source.unchanged_path())


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    # Read through a Python file, HDF5 takes no lock and shares no state with other openers.
    with open_bytes(path) as stream:
        try:
            with h5py.File(HeapGuard(stream), "r") as file:
                yield file
        except InputError:
            raise
        except _DAMAGE as error:
            raise (truncated() if "truncated file" in str(error) else damaged(error)) from error


def format_of(file: h5py.File) -> str:
    """The root attribute `format`, which names our own files; empty if there is none."""
    return text_of(file.attrs.get("format", ""))


def check_format(file: h5py.File, name: str, version: int) -> int:
    """The file's version, once it is known to be a `name` file no newer than `version`.

    Args:
        file: Open for reading.
        name: Such as "emore-result".
        version: The newest that can be read.
    """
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
    if dataset.chunks is not None:
        stored_chunks(dataset)
    elif dataset.id.get_storage_size() < dataset.nbytes:
        raise _incomplete(dataset)
    return dataset


def stored_chunks(dataset: h5py.Dataset) -> list[h5py.h5d.StoreInfo]:
    """Every chunk in order. HDF5 reads a wrongly indexed chunk as zeros, or crashes on it."""
    chunks: list[h5py.h5d.StoreInfo] = []
    dataset.id.chunk_iter(chunks.append)
    chunks.sort(key=lambda chunk: chunk.chunk_offset)
    grid = [range(0, size, step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)]
    if len(chunks) != math.prod(map(len, grid)):
        raise _incomplete(dataset)
    filtered = dataset.id.get_create_plist().get_nfilters() > 0
    nominal = math.prod(dataset.chunks) * dataset.dtype.itemsize
    # Only a compression that gained nothing is ever skipped.
    may_skip = dataset.compression is not None
    for chunk, start in zip(chunks, itertools.product(*grid) if chunks else (), strict=True):
        sized = (
            _CHECKSUM_BYTES < chunk.size < 2 * nominal + 1024 if filtered else chunk.size >= nominal
        )
        if chunk.chunk_offset != start or not sized or (chunk.filter_mask and not may_skip):
            raise damaged(f"the index of {dataset.name} is wrong")
    return chunks


def read_array(dataset: h5py.Dataset) -> np.ndarray:
    """A whole dataset, once it is known to be in the file and to fit in memory."""
    check_fits_memory(check_stored(dataset).name, dataset.nbytes)
    return np.asarray(dataset[()])


def write_array(group: h5py.Group, name: str, values: np.ndarray) -> None:
    """Store `values` with a checksum, so that a damaged file is noticed."""
    group.create_dataset(name, data=values, fletcher32=values.size > 0)


def _incomplete(dataset: h5py.Dataset) -> InputError:
    return damaged(f"{dataset.name} claims more data than the file holds")
