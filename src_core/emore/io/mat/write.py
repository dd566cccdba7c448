"""Writing MAT files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import scipy.io

from emore.data.scan import Scan
from emore.io import siemens
from emore.io.atomic import atomic_file
from emore.io.hdf5_output import new_hdf5
from emore.io.mat.scan import NOISE_VARIABLE, OVERSAMPLING_FIELD
from emore.utils.errors import InputError

Version = Literal["7", "7.3"]

# In bytes: MATLAB's limit for one variable in that version.
_LARGEST_V7_VARIABLE = 2**31 - 1
_V73_HEADER = b"MATLAB 7.3 MAT-file, Created by: emore-napari, HDF5 schema 1.00 ."
_CLASSES = {"float32": "single", "float64": "double", "bool": "logical"}
# Written at a time, so that a large array is never copied whole.
_PIECE_BYTES = 2**25


def write_mat(
    path: Path, variables: Mapping[str, Any], *, version: Version = "7.3", overwrite: bool = False
) -> None:
    """Write arrays (indexed as in MATLAB), numbers, text and dicts (as structs) atomically.

    Args:
        path: The file.
        variables: By name.
        version: "7", which holds at most 2 GB per variable, or "7.3".
        overwrite: Whether an existing file may be replaced.
    """
    too_large = any(getattr(v, "nbytes", 0) > _LARGEST_V7_VARIABLE for v in variables.values())
    if version == "7" and too_large:
        raise InputError(f"{path}: MAT v7 holds at most 2 GB per variable. Write v7.3.")
    with atomic_file(path, overwrite=overwrite, simulation="kspc_ds" in variables) as partial:
        if version == "7":
            with partial.open("wb") as stream:
                scipy.io.savemat(stream, dict(variables), do_compression=True)
            return
        with new_hdf5(partial, userblock_size=512) as file:
            for name, value in variables.items():
                _write_value(file, name, value)
        with partial.open("r+b") as stream:
            stream.write(_V73_HEADER.ljust(116) + bytes(8) + b"\x00\x02IM")


def write_mat_scan(
    path: Path, scan: Scan, *, version: Version = "7.3", overwrite: bool = False
) -> None:
    """Write `scan` in the authors' layout, which keeps one TR and no pauses."""
    write_mat(path, scan_variables(scan), version=version, overwrite=overwrite)


def scan_variables(scan: Scan) -> dict[str, Any]:
    """`scan` as the variables of the authors' layout."""
    if scan.is_radial:
        raise InputError("The authors' MAT layout holds no trajectory. Write .h5 or ISMRMRD.")
    measured = np.ones(scan.shape[0], bool) if scan.measured is None else scan.measured
    usable = np.ones(scan.count, bool) if scan.usable is None else scan.usable
    variables = {
        "kspc_ds": scan.readouts[0 : scan.count].T,
        "Lin": scan.ky + 1.0,
        "Par": scan.kz + 1.0,
        "sqzSize": np.array([measured.sum(), scan.coils, *scan.phase_matrix], float),
        "samp": measured[:, None, None] & usable,
        "param": _param(scan, int(measured.argmax())),
    }
    return variables if scan.noise is None else {**variables, NOISE_VARIABLE: scan.noise.T}


def _param(scan: Scan, padding: int) -> dict[str, Any]:
    geometry = scan.geometry
    param: dict[str, Any] = {
        "TR": round(scan.repetition_time * 1e6, 6),
        "cCol": scan.shape[0] // 2 - padding + 1.0,
        "cRow": scan.shape[1] // 2 + 1.0,
        OVERSAMPLING_FIELD: float(scan.oversampling),
    }
    if geometry.voxel_mm is not None:
        lengths = np.multiply(geometry.voxel_mm, scan.shape)
        param.update(FOV=lengths[:2], slThck=lengths[2])
    # No quaternion describes left-handed axes; their orientation is left out rather than mirrored.
    if geometry.directions is not None and np.linalg.det(geometry.directions) > 0:
        quaternion = siemens.quaternion_of(np.array(geometry.directions))
        param["slPos"] = np.concatenate([geometry.centre_mm, quaternion])[:, None]
    if geometry.patient_position:
        param["patPos"] = geometry.patient_position
    return param


def _write_value(group: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, Mapping):
        item, kind = group.create_group(name), "struct"
        for field, member in value.items():
            _write_value(item, field, member)
    elif isinstance(value, str):
        item = _write_array(group, name, np.frombuffer(value.encode("utf-16-le"), "<u2"))
        item.attrs["MATLAB_int_decode"], kind = np.int32(2), "char"
    else:
        array = np.asarray(value)
        item = _write_array(group, name, array.view(np.uint8) if array.dtype == bool else array)
        kind = _CLASSES.get(array.real.dtype.name, array.real.dtype.name)
        if array.dtype == bool:
            item.attrs["MATLAB_int_decode"] = np.int32(1)
    item.attrs["MATLAB_class"] = np.bytes_(kind)


def _write_array(group: h5py.Group, name: str, array: np.ndarray) -> h5py.Dataset:
    stored = np.atleast_2d(array).T
    if not stored.size:
        dataset = group.create_dataset(name, data=np.array(stored.shape[::-1], np.uint64))
        dataset.attrs["MATLAB_empty"] = np.uint8(1)
        return dataset
    part = stored.real.dtype
    dtype = np.dtype([("real", part), ("imag", part)]) if stored.dtype.kind == "c" else part
    dataset = group.create_dataset(name, stored.shape, dtype)
    step = max(1, _PIECE_BYTES * len(stored) // stored.nbytes)
    for start in range(0, len(stored), step):
        rows = slice(start, start + step)
        dataset[rows] = np.ascontiguousarray(stored[rows]).view(dtype)
    return dataset
