"""Which methods a result file holds, without reading its images."""

import json
from dataclasses import dataclass
from pathlib import Path

from emore.io.formats import Format, identify
from emore.io.hdf5 import check_format, open_hdf5, text_of
from emore.io.images.dicom import dicom_methods
from emore.io.images.nifti import nifti_method
from emore.io.mat.result import IMAGE_VARIABLES
from emore.io.mat.v5 import MatV5
from emore.io.mat.v73 import MatV73
from emore.io.result_file import FORMAT, VERSION
from emore.utils.errors import InputError, about


@dataclass(frozen=True)
class Contents:
    """`checksum` is that of the scan; empty if unknown."""

    path: Path
    methods: frozenset[str]
    checksum: str = ""


def contents_of(path: Path) -> Contents:
    """Raises `InputError` for anything but a result."""
    with about(path):
        found = identify(path)
        if found is Format.RESULT:
            with open_hdf5(path) as file:
                check_format(file, FORMAT, VERSION)
                methods = frozenset(json.loads(file.attrs["methods"]))
                return Contents(path, methods, text_of(file.attrs["scan_checksum"]))
        if found is Format.NIFTI:
            return Contents(path, frozenset([nifti_method(path)]))
        if found is Format.DICOM:
            return Contents(path, dicom_methods(path))
        if found in (Format.MAT_V5, Format.MAT_V73):
            held = (MatV5(path) if found is Format.MAT_V5 else MatV73(path)).variables
            if methods := frozenset(key for key, name in IMAGE_VARIABLES.items() if name in held):
                return Contents(path, methods)
        raise InputError("this is not a result. Reconstruct it first (emore recon).")
