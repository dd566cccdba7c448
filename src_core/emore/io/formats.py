"""Telling files apart by their content."""

import itertools
import re
import struct
import zlib
from contextlib import suppress
from enum import Enum
from pathlib import Path

import h5py

from emore.io.hdf5 import format_of, open_hdf5
from emore.io.source import open_bytes, truncated
from emore.io.suitability import NEEDED
from emore.utils.errors import InputError

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_USER_BLOCKS = (0, 512, 1024, 2048, 4096)
_PROBED_FILES = 20
_KNOWN = (
    "Readable are ISMRMRD, Siemens twix, MAT files in the authors' layout, NIfTI and DICOM cines, "
    "and emore's own."
)
# Offset, signature, and what to say.
_FOREIGN = (
    (0, b"\x1f\x8b", "this is a gzip archive. Unpack it, and open the scan inside."),
    (0, b"PK\x03\x04", "this is a zip archive. Unpack it, and open the scan inside."),
    (0, b"version https://git-lfs", "this is a Git LFS pointer. Fetch the data: git lfs pull."),
    (0, b"# Created by Octave", "this is an Octave text file. Save it again with -v7."),
)


class Format(Enum):
    """The formats that are read."""

    SCAN = "emore scan"
    RESULT = "emore result"
    ISMRMRD = "ISMRMRD"
    TWIX = "Siemens twix"
    MAT_V5 = "MAT v5/7"
    MAT_V73 = "MAT v7.3"
    NIFTI = "NIfTI"
    DICOM = "DICOM"


def identify(path: Path) -> Format:
    """The file's format. For any other file, an `InputError` says what it seems to be."""
    if path.is_dir() and _holds_dicom(path):
        return Format.DICOM
    with open_bytes(path) as file:
        start = file.read(_USER_BLOCKS[-1] + len(_HDF5_SIGNATURE))
        if start[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            return Format.MAT_V5
        if is_hdf5(start):
            return Format.MAT_V73 if start.startswith(b"MATLAB") else _identify_hdf5(path)
        if is_dicom(start):
            return Format.DICOM
        if _is_nifti(start):
            return Format.NIFTI
        if is_twix_vb(start) or _is_twix_vd(start):
            return Format.TWIX
        raise _unknown(start)


def is_hdf5(start: bytes) -> bool:
    """HDF5's signature stands at the start, or after a block of the writer's own."""
    return any(start.startswith(_HDF5_SIGNATURE, offset) for offset in _USER_BLOCKS)


def is_dicom(start: bytes) -> bool:
    """DICOM's signature follows a preamble of 128 bytes."""
    return start.startswith(b"DICM", 128)


def is_twix_vb(start: bytes) -> bool:
    """VB files open with a header length, a count of text buffers, and the first one's name."""
    return re.match(rb"(?s).{4}[\x01-\x40]\0{3}[A-Z][A-Za-z]{3,15}\0", start) is not None


def ismrmrd_groups(file: h5py.File) -> list[str]:
    """The groups that hold acquisitions, at any depth."""
    return [
        name.rpartition("/")[0] or "/"
        for name, dataset in _datasets(file).items()
        if name.rpartition("/")[2] == "data"
        and {"head", "data"} <= set(dataset.dtype.names or ())
        and dataset.ndim == 1
        and dataset.size
    ]


def _is_nifti(start: bytes) -> bool:
    if start.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            start = zlib.decompressobj(zlib.MAX_WBITS + 16).decompress(start, 400)
    return start.startswith(b"n+1\0", 344) or start.startswith(b"n+2\0", 4)


def _holds_dicom(folder: Path) -> bool:
    """Whether a DICOM file is among the first files in or just below `folder`."""
    nearby = itertools.chain(folder.glob("*"), folder.glob("*/*"))
    for path in itertools.islice(filter(Path.is_file, nearby), _PROBED_FILES):
        with suppress(InputError), open_bytes(path) as file:
            if is_dicom(file.read(132)):
                return True
    return False


def _is_twix_vd(start: bytes) -> bool:
    """Later files open with a directory of up to 64 measurements."""
    if len(start) < 24:
        return False
    first, count, offset = struct.unpack_from("<II8xQ", start)
    return first < 10_000 and 1 <= count <= 64 and 9736 <= offset <= 2**20


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}


def _identify_hdf5(path: Path) -> Format:
    with open_hdf5(path) as file:
        name = format_of(file)
        if name in ("emore-scan", "emore-result"):
            return Format.SCAN if name == "emore-scan" else Format.RESULT
        if ismrmrd_groups(file):
            return Format.ISMRMRD
        if {"kspc_ds", "x_em", "x_cs"} & set(file):
            return Format.MAT_V73
        raise InputError(_other_hdf5(file, name))


def _other_hdf5(file: h5py.File, name: str) -> str:
    if re.fullmatch(r"emore-[a-z-]{1,30}", name):
        return f"this is an {name} file, not a scan or a result. Choose one of those."
    if "kspace" in file and ("ismrmrd_header" in file or "acquisition" in file.attrs):
        return f"this is a fastMRI file: sorted 2D k-space, without the time of each line. {NEEDED}"
    leaves = {name.rpartition("/")[2] for name in _datasets(file)}
    if {"header", "data", "attributes"} <= leaves:
        return f"this ISMRMRD file holds only images, and no raw data. {NEEDED}"
    if "xml" in leaves:
        return f"this ISMRMRD file holds a header, and no raw data. {NEEDED}"
    return f"this HDF5 file holds neither a scan nor a result. {_KNOWN}"


def _unknown(start: bytes) -> InputError:
    if not start:
        return InputError("this file is empty. Copy it again.")
    if start.startswith(b"MATLAB") and len(start) < 520:
        return truncated()
    if start.startswith(b"PK") and b'"blinded-reading"' in start:
        return InputError("this is a reader's package. Open it in emore-view, or emore study read.")
    for offset, signature, message in _FOREIGN:
        if start.startswith(signature, offset):
            return InputError(message)
    return InputError(f"this file is of no known format, or its start is damaged. {_KNOWN}")
