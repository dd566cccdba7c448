"""MAT files of versions 5 to 7, as MathWorks' "MAT-File Format" describes them.

`scipy.io.loadmat` is not used. A single flipped bit can make it crash the process, as 5 of 300 did
with SciPy 1.17, and that would take the viewer's unsaved results with it. It also needs several
times an array's size to load it, and a scan is one array of gigabytes. This reader checks every
tag, and fills large arrays in place. The tests compare it with SciPy's files.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from emore.io.limits import MAX_HEADER_BYTES, check_count, check_fits_memory
from emore.io.mat.model import DEEPEST, MOST_ITEMS, Variable
from emore.io.source import damaged, open_bytes, truncated

_HEADER_BYTES = 128
# Read at a time, so that a large array is never held twice.
_PIECE_BYTES = 2**22
# The highest ratio that deflate can reach. A variable that claims more is damaged.
_BEST_COMPRESSION = 1032
# The format's codes for data types, array classes and flags.
_MATRIX, _COMPRESSED = 14, 15
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_STORAGE |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _OPAQUE = 1, 2, 4, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800


class _Stream:
    """The bytes of one variable, inflated on the way if need be."""

    def __init__(self, file: BinaryIO, order: str, size: int, compressed: bool) -> None:
        self.order, self.position = order, 0
        self._file, self._left = file, size
        self.capacity = size * _BEST_COMPRESSION if compressed else size
        self._inflater = zlib.decompressobj() if compressed else None

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            piece = self._piece(count - len(data))
            if piece is None:
                raise damaged("a variable ends early")
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise damaged("a value is longer than it claims")
        while self.position < position:
            self.read(min(_PIECE_BYTES, position - self.position))

    def verify(self) -> None:
        """Inflate the rest, which makes zlib compare its checksum."""
        while self._inflater and not self._inflater.eof:
            if self._piece(_PIECE_BYTES) is None:
                raise damaged("a variable ends early")

    def _piece(self, most: int) -> bytes | None:
        if self._inflater is None:
            return self._stored(most) or None
        stored = self._inflater.unconsumed_tail or self._stored(2**16)
        try:
            piece = self._inflater.decompress(stored, most)
        except zlib.error as error:
            raise damaged("a compressed variable cannot be unpacked") from error
        return piece if piece or stored else None

    def _stored(self, most: int) -> bytes:
        data = self._file.read(min(most, self._left))
        self._left -= len(data)
        return data


@dataclass(frozen=True)
class _Matrix:
    name: str
    kind: int
    is_complex: bool
    shape: tuple[int, ...]
    end: int


class MatV5:
    """A `MatFile` of version 5, 6 or 7."""

    version = "5/7"

    def __init__(self, path: Path) -> None:
        self._path = path
        self._starts: dict[str, int] = {}
        self.variables: dict[str, Variable] = {}
        with open_bytes(path) as file:
            self._order = "<" if file.read(_HEADER_BYTES)[126:] == b"IM" else ">"
            start, size = _HEADER_BYTES, file.seek(0, os.SEEK_END)
            while start < size:
                stream, end = self._stream(file, start)
                if end > size:
                    raise truncated()
                matrix = _matrix(stream)
                self._starts[matrix.name] = start
                self.variables[matrix.name] = Variable(
                    matrix.shape, matrix.kind in _NUMERIC, matrix.is_complex
                )
                start = end

    def value(self, name: str) -> Any:
        with self._opened(name) as (stream, matrix):
            return _value(stream, matrix, DEEPEST)

    def samples(self, name: str) -> np.ndarray:
        with self._opened(name) as (stream, matrix):
            return _array(stream, matrix, np.dtype(np.complex64))

    def readouts(self, name: str, shape: tuple[int, int, int]) -> np.ndarray:
        # Real and imaginary parts are compressed one after the other, so there is no random access.
        return self.samples(name).reshape(shape)

    @contextmanager
    def _opened(self, name: str) -> Iterator[tuple[_Stream, _Matrix]]:
        with open_bytes(self._path) as file:
            stream, _ = self._stream(file, self._starts[name])
            yield stream, _matrix(stream)
            stream.verify()

    def _stream(self, file: BinaryIO, start: int) -> tuple[_Stream, int]:
        file.seek(start)
        tag = file.read(8)
        if len(tag) < 8:
            raise truncated()
        kind, size = struct.unpack(f"{self._order}II", tag)
        if kind != _COMPRESSED:
            file.seek(start)
        stored = size if kind == _COMPRESSED else size + 8
        return _Stream(file, self._order, stored, kind == _COMPRESSED), start + 8 + size


def _matrix(stream: _Stream) -> _Matrix:
    kind, size = struct.unpack(f"{stream.order}II", stream.read(8))
    end = stream.position + size
    if kind != _MATRIX:
        raise damaged("a variable is not laid out as MATLAB writes it")
    if size == 0:
        return _Matrix("", 0, False, (0, 0), end)
    flags = int(_small(stream, "iu")[:1].sum())
    shape = () if flags & 0xFF == _OPAQUE else tuple(_small(stream, "iu").tolist())
    if len(shape) > 32 or min(shape, default=0) < 0:
        raise damaged("a variable has an impossible size")
    name = _small(stream, "iu").tobytes().decode("latin-1")
    return _Matrix(name, flags & 0xFF, bool(flags & _COMPLEX_FLAG), shape, end)


def _tag(stream: _Stream) -> tuple[np.dtype, int, int]:
    """Type and number of the values that follow, and the position after their padding."""
    (word,) = struct.unpack(f"{stream.order}I", stream.read(4))
    # Up to four bytes of data share a word with their tag.
    size = word >> 16 or struct.unpack(f"{stream.order}I", stream.read(4))[0]
    if word & 0xFFFF not in _STORAGE:
        raise damaged("a value has an unknown type")
    dtype = np.dtype(stream.order + _STORAGE[word & 0xFFFF])
    return dtype, size // dtype.itemsize, -(-(stream.position + size) // 8) * 8


def _small(stream: _Stream, kinds: str) -> np.ndarray:
    dtype, count, end = _tag(stream)
    if dtype.kind not in kinds or count > _PIECE_BYTES:
        raise damaged("a variable is not laid out as MATLAB writes it")
    values = np.frombuffer(stream.read(count * dtype.itemsize), dtype)
    stream.skip_to(end)
    return values


def _array(stream: _Stream, matrix: _Matrix, dtype: np.dtype | None = None) -> np.ndarray:
    """Numbers with MATLAB's axes reversed, as they are stored; of the stored type by default."""
    tag = _tag(stream)
    if tag[1] != math.prod(matrix.shape) or tag[2] > min(matrix.end, stream.capacity) + 7:
        raise damaged(f"{matrix.name or 'a value'} does not hold the numbers that it claims")
    dtype = dtype or (np.dtype(complex) if matrix.is_complex else tag[0].newbyteorder("="))
    check_fits_memory(matrix.name, tag[1] * dtype.itemsize, "Save the file with -v7.3.")
    values = np.zeros(tag[1], dtype)
    _fill(stream, tag, values.real)
    if matrix.is_complex:
        _fill(stream, _tag(stream), values.imag)
    return values.reshape(matrix.shape[::-1])


def _fill(stream: _Stream, tag: tuple[np.dtype, int, int], target: np.ndarray) -> None:
    dtype, count, end = tag
    if count != len(target):
        raise damaged("real and imaginary parts differ in length")
    step = _PIECE_BYTES // dtype.itemsize
    with np.errstate(all="ignore"):
        for start in range(0, count, step):
            part = target[start : start + step]
            part[:] = np.frombuffer(stream.read(len(part) * dtype.itemsize), dtype)
    stream.skip_to(end)


def _value(stream: _Stream, matrix: _Matrix, depth: int) -> Any:
    count = math.prod(matrix.shape)
    if matrix.kind in _NUMERIC:
        return _array(stream, matrix).T
    if matrix.kind == _CHAR:
        return "".join(chr(code) for code in _small(stream, "iu").tolist() if 0 < code < 0xD800)
    if matrix.kind == _CELL and depth:
        return [_member(stream, depth) for _ in range(min(count, MOST_ITEMS))]
    if matrix.kind == _STRUCT and depth and count:
        width = int(_small(stream, "iu").sum())
        check_count("letters per field name", width, 256)
        names = _small(stream, "iu").tobytes().decode("latin-1")
        starts = range(0, len(names), width)
        return {names[i : i + width].partition("\0")[0]: _member(stream, depth) for i in starts}
    return None


def _member(stream: _Stream, depth: int) -> Any:
    matrix = _matrix(stream)
    small = matrix.end - stream.position <= MAX_HEADER_BYTES
    value = _value(stream, matrix, depth - 1) if small else None
    stream.skip_to(matrix.end)
    return value
