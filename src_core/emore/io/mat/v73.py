"""MAT files of version 7.3: HDF5 with axes reversed, and complex numbers as real and imag."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emore.io.hdf5 import check_stored, open_hdf5, read_array, reopen_hdf5, text_of
from emore.io.hdf5_checks import check_object
from emore.io.limits import MAX_HEADER_BYTES
from emore.io.mat.model import DEEPEST, MOST_ITEMS, Variable
from emore.io.source import Source

# Read at a time, so that a large array is never held twice.
_PIECE_BYTES = 2**25


class MatV73:
    """A `MatFile` of version 7.3."""

    version = "7.3"

    def __init__(self, path: Path) -> None:
        self._source = Source.of(path)
        with open_hdf5(path) as file:
            self.variables = {name: _describe(file[name]) for name in file if name[:1] != "#"}

    def value(self, name: str) -> Any:
        with reopen_hdf5(self._source) as file:
            return _value(file[name], DEEPEST)

    def samples(self, name: str) -> np.ndarray:
        with reopen_hdf5(self._source) as file:
            dataset = check_stored(file[name])
            values = np.empty(dataset.shape, np.complex64)
            step = max(1, _PIECE_BYTES * len(values) // dataset.nbytes)
            for start in range(0, len(values), step):
                values[start : start + step] = _complex(dataset[start : start + step])
        return values

    def readouts(self, name: str, shape: tuple[int, int, int]) -> "_Readouts":
        with reopen_hdf5(self._source) as file:
            check_stored(file[name])
        return _Readouts(self._source, name, shape)


class _Readouts:
    def __init__(self, source: Source, name: str, shape: tuple[int, ...]) -> None:
        self._source, self._name, self.shape = source, name, shape

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        with reopen_hdf5(self._source) as file:
            dataset = file[self._name]
            trailing_ones = (0,) * max(0, dataset.ndim - 3)
            return _complex(dataset[(*trailing_ones, rows)]).reshape(-1, *self.shape[1:])


def _describe(item: h5py.HLObject) -> Variable:
    if not isinstance(item, h5py.Dataset):
        return Variable((1, 1), False, False)
    is_complex = item.dtype.kind == "c" or item.dtype.names == ("real", "imag")
    is_numeric = (is_complex or item.dtype.kind in "biuf") and _class_of(item) != "char"
    shape = (0, 0) if "MATLAB_empty" in item.attrs else tuple(item.shape[::-1])
    return Variable(shape, is_numeric, is_complex)


def _class_of(item: h5py.HLObject) -> str:
    return text_of(item.attrs.get("MATLAB_class", ""))


def _complex(stored: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        if stored.dtype.names is None:
            return stored.astype(np.complex64, copy=False)
        return stored.astype([("real", "f4"), ("imag", "f4")], copy=False).view(np.complex64)


def _value(item: h5py.HLObject, depth: int) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _member(item[name], depth) for name in item} if depth else None
    if "MATLAB_empty" in item.attrs:
        return "" if _class_of(item) == "char" else np.empty((0, 0))
    if h5py.check_ref_dtype(item.dtype):
        references = read_array(item).ravel()[:MOST_ITEMS]
        return [_member(item.file[target], depth) for target in references] if depth else None
    if _class_of(item) == "char":
        return "".join(chr(code) for code in read_array(item).ravel() if 0 < code < 0xD800)
    variable = _describe(item)
    if not variable.is_numeric:
        return None
    return (_complex(read_array(item)) if variable.is_complex else read_array(item)).T


def _member(item: h5py.HLObject, depth: int) -> Any:
    # A cell can refer to a dataset that no link leads to, and so has not been checked.
    check_object(item)
    if isinstance(item, h5py.Dataset) and item.nbytes > MAX_HEADER_BYTES:
        return None
    return _value(item, depth - 1)
