"""Our own scan file: plain HDF5, laid out as docs/files.md describes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from emore.data.geometry import Geometry, triple
from emore.data.scan import Scan
from emore.data.truth import Truth
from emore.io.atomic import atomic_file
from emore.io.formats import Format, identify
from emore.io.hdf5 import (
    check_format,
    check_stored,
    open_hdf5,
    read_array,
    reopen_hdf5,
    write_array,
)
from emore.io.hdf5_output import new_hdf5
from emore.io.limits import MAX_MATRIX, check_count, check_image_size, check_scan_size
from emore.io.source import Source
from emore.utils.errors import about

# Version 2 added radial scans. A Cartesian one is still written as 1, for earlier releases.
FORMAT, VERSION = "emore-scan", 2

_SCAN_ARRAYS = (
    "ky",
    "kz",
    "trajectory",
    "times",
    "measured",
    "usable",
    "noise",
    "navigators",
    "calibration",
    "ecg_triggers",
)
_SCAN_NUMBERS = ("tr", "start_clock")
_TRUTH_ARRAYS = (
    "image",
    "heart_mask",
    "respiratory_bin",
    "cardiac_bin",
    "cardiac_phase",
    "breathing",
    "corrupt",
    "beats",
    "motion_intervals",
)
_LANDMARKS = ("apex", "mitral", "blood_pool")
# Of the HDF5 dataset. Readouts are read in order, and a chunk is read whole.
_READOUTS_PER_CHUNK = 64


@dataclass(frozen=True)
class _StoredReadouts:
    source: Source
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> np.ndarray:
        with reopen_hdf5(self.source) as file:
            return np.asarray(file["readouts"][rows], np.complex64)


def write_scan(
    path: str | PathLike[str], scan: Scan, truth: Truth | None = None, *, overwrite: bool = False
) -> None:
    """Write `scan` atomically as our own scan file, without identifiers or external gating.

    Args:
        path: Where to write; `read_scan` and the viewer open it.
        scan: What to write.
        truth: A phantom's, to keep beside it.
        overwrite: Replace an existing file, unless that is a scanner's raw data.
    """
    path = Path(path)
    with (
        atomic_file(path, overwrite=overwrite, simulation=True) as partial,
        new_hdf5(partial) as file,
    ):
        file.attrs.update(
            format=FORMAT,
            format_version=VERSION if scan.is_radial else 1,
            phase_matrix=scan.phase_matrix,
            oversampling=scan.oversampling,
            geometry=json.dumps(asdict(scan.geometry)),
        )
        file.attrs.update({n: getattr(scan, n) for n in _SCAN_NUMBERS if getattr(scan, n)})
        if scan.is_radial:
            file.attrs["matrix"] = scan.shape
        shape = scan.readouts.shape
        chunk = (min(_READOUTS_PER_CHUNK, scan.count), *shape[1:])
        stored = file.create_dataset("readouts", shape, np.complex64, chunks=chunk, fletcher32=True)
        for rows, block in scan.blocks():
            stored[rows] = block
        for name in _SCAN_ARRAYS:
            if (values := getattr(scan, name)) is not None:
                write_array(file, name, values)
        if truth is not None:
            _write_truth(file.create_group("truth"), truth)


def read_scan_file(path: Path) -> Scan:
    """Open a scan file. Its samples are read on demand, and its truth never."""
    source = Source.of(path)
    with open_hdf5(path) as file:
        check_format(file, FORMAT, VERSION)
        ny, nz = map(int, file.attrs["phase_matrix"])
        check_scan_size(file["readouts"].shape, (ny, nz))
        arrays: dict[str, Any] = {n: read_array(file[n]) for n in _SCAN_ARRAYS if n in file}
        arrays |= {name: float(file.attrs[name]) for name in _SCAN_NUMBERS if name in file.attrs}
        if "matrix" in file.attrs:
            arrays["matrix"] = file.attrs["matrix"]
            check_count("voxels along a side", int(np.max(arrays["matrix"])), MAX_MATRIX)
        return Scan(
            readouts=_StoredReadouts(source, check_stored(file["readouts"]).shape),
            phase_matrix=(ny, nz),
            oversampling=float(file.attrs["oversampling"]),
            geometry=Geometry.from_json(file.attrs["geometry"]),
            path=path,
            file_format=Format.SCAN.value,
            **arrays,
        )


def read_truth(path: str | PathLike[str]) -> Truth | None:
    """A simulated scan's truth; `None` for any other scan."""
    with about(Path(path)), _truth_group(Path(path)) as group:
        if group is None:
            return None
        check_image_size(group["image"].shape)
        attributes = group.attrs
        values: dict[str, Any] = {name: read_array(group[name]) for name in _TRUTH_ARRAYS}
        values |= {name: triple(attributes[name]) for name in _LANDMARKS if name in attributes}
        if "ventricle_ml" in group:
            values["ventricle_ml"] = read_array(group["ventricle_ml"])
        return Truth(
            geometry=Geometry.from_json(attributes["geometry"]),
            sigma=float(attributes["sigma"]),
            exact_states=bool(attributes["exact_states"]),
            **values,
        )


def read_motion_intervals(path: Path) -> np.ndarray:
    """(n, 2) seconds of a simulated scan's bulk motion, for display; empty for any other scan."""
    with _truth_group(path) as group:
        return np.empty((0, 2)) if group is None else read_array(group["motion_intervals"])


@contextmanager
def _truth_group(path: Path) -> Iterator[h5py.Group | None]:
    if identify(path) is not Format.SCAN:
        yield None
        return
    with open_hdf5(path) as file:
        check_format(file, FORMAT, VERSION)
        yield file.get("truth")


def _write_truth(group: h5py.Group, truth: Truth) -> None:
    group.attrs.update(
        geometry=json.dumps(asdict(truth.geometry)),
        sigma=truth.sigma,
        exact_states=truth.exact_states,
        **{name: point for name in _LANDMARKS if (point := getattr(truth, name)) is not None},
    )
    for name in _TRUTH_ARRAYS:
        write_array(group, name, getattr(truth, name))
    if truth.ventricle_ml is not None:
        write_array(group, "ventricle_ml", truth.ventricle_ml)
