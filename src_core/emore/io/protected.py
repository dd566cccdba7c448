"""Files that no output may replace, because they cannot be made again."""

import re
from pathlib import Path

import h5py

from emore.io.formats import Format, identify, is_hdf5, ismrmrd_groups
from emore.io.hdf5 import format_of, open_hdf5
from emore.io.mat.v5 import MatV5
from emore.io.mat.v73 import MatV73
from emore.io.siemens_logs import is_siemens_log
from emore.io.source import open_bytes
from emore.utils.errors import InputError

OWN_VENDOR = "emore-napari"
# A field of `param` that only our MAT writer adds.
OWN_MAT_FIELD = "readoutOversampling"

_RAW_DATA = "raw data"
_SIMULATED = "a scan"
_BY_START = (
    (rb'"format":\s*"emore-study-key"', "a study's key"),
    (rb'"format":\s*"blinded-reading-scores"', "a reader's scores"),
    (rb'(?s)^PK.*"format":\s*"blinded-reading"', "a reader's package"),
    (rb"\[VERSION\]\s+major", "a Pulseq sequence"),
)


def refuse_protected(path: Path, *, by_simulation: bool = False) -> None:
    """Raise if the existing file `path` must stay. A new simulation may replace an earlier one."""
    kind = _protected_kind(path)
    if kind is not None and not (by_simulation and kind == _SIMULATED):
        raise InputError(
            f"{path}: already exists and is {kind}, which is never replaced. Choose another name."
        )


def _protected_kind(path: Path) -> str | None:
    if not path.is_file():
        return None
    with open_bytes(path) as file:
        start = file.read(8192)
    for pattern, kind in _BY_START:
        if re.search(pattern, start):
            return kind
    if is_siemens_log(path):
        return "a physiology log"
    try:
        if is_hdf5(start) and not start.startswith(b"MATLAB"):
            with open_hdf5(path) as file:
                return _hdf5_kind(file)
        found = identify(path)
        if found in (Format.MAT_V5, Format.MAT_V73):
            return _mat_kind(MatV5(path) if found is Format.MAT_V5 else MatV73(path))
        return _RAW_DATA if found is Format.TWIX else None
    except InputError:
        # A scan that is still being copied looks like this.
        return "damaged and may be raw data" if is_hdf5(start) or b"MATLAB" in start[:6] else None


def _hdf5_kind(file: h5py.File) -> str | None:
    if format_of(file) == "emore-scan":
        return _SIMULATED
    groups = ismrmrd_groups(file)
    if groups:
        own = all(OWN_VENDOR.encode() in _xml(file[name]) for name in groups)
        return _SIMULATED if own else _RAW_DATA
    return _RAW_DATA if {"kspace", "kspc_ds"} & set(file) else None


def _xml(group: h5py.Group) -> bytes:
    stored = group["xml"][0] if "xml" in group and group["xml"].shape == (1,) else b""
    return bytes(stored)


def _mat_kind(file: MatV5 | MatV73) -> str | None:
    if "kspc_ds" not in file.variables:
        return None
    param = file.value("param") if "param" in file.variables else None
    return _SIMULATED if isinstance(param, dict) and OWN_MAT_FIELD in param else _RAW_DATA
