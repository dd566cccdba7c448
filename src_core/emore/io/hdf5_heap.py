"""HDF5's global heap, which holds strings and other values of variable length.

The library trusts the heap. It steps from object to object by their stored sizes, so a zeroed
block, as an interrupted copy leaves, sends HDF5 2.0 into an endless loop that holds the GIL: no
timeout or signal gets the window back. h5py has no option that checks the heap, hence `HeapGuard`.
It changes nothing in an intact file, and nothing on disk. `tests/io/test_damage.py` shows the
fault, and says when the guard can go.

The layout is that of the HDF5 file format specification, "Global Heap".
"""

import io
import struct
from typing import Any, BinaryIO

import numpy as np

# How a dataset refers to a value in the heap.
HEAP_REFERENCE = np.dtype([("length", "<u4"), ("collection", "<u8"), ("index", "<u4")])

_SIGNATURE = b"GCOL\x01"
_COLLECTION = struct.Struct("<5s3xQ")
_OBJECT = struct.Struct("<H6xQ")
_FREE_SPACE = 0


def heap_objects(file: BinaryIO, start: int) -> dict[int, tuple[int, int]]:
    """File offset and size of each object, by index, in the collection at `start`."""
    signature, size = _unpack(file, start, _COLLECTION)
    if signature != _SIGNATURE:
        raise ValueError(f"no data at byte {start:,}")
    objects = {}
    position, end = start + _COLLECTION.size, start + size
    while position + _OBJECT.size <= end:
        index, size = _unpack(file, position, _OBJECT)
        step = size if index == _FREE_SPACE else _OBJECT.size + -(-size // 8) * 8
        if step < _OBJECT.size or position + step > end:
            raise ValueError(f"unreadable data at byte {position:,}")
        if index != _FREE_SPACE:
            objects[index] = (position + _OBJECT.size, size)
        position += step
    return objects


class HeapGuard(io.RawIOBase):
    """A file for h5py to read through, which hides broken heap collections from it."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._file.tell()
        count = self._file.readinto(view)
        if view[: len(_SIGNATURE)] == _SIGNATURE:
            try:
                heap_objects(self._file, start)
            except ValueError:
                # Without its signature, HDF5 reports the collection and unwinds cleanly.
                view[0] = 0
            self._file.seek(start + count)
        return count


def _unpack(file: BinaryIO, position: int, layout: struct.Struct) -> tuple[Any, ...]:
    try:
        file.seek(position)
    except (OSError, OverflowError) as error:
        raise ValueError("an address lies outside the file") from error
    data = file.read(layout.size)
    if len(data) < layout.size:
        raise ValueError(f"no data at byte {position:,}")
    return layout.unpack(data)
