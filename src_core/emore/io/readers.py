"""The reader of each format, listed once. `formats.identify` says which format a file has.

A reader is imported when it is needed: some of their libraries are slow to load.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from emore.io.formats import Format


@dataclass(frozen=True)
class Reader:
    """How a format is read. Functions are named as "module:function" below `emore.io`.

    Attributes:
        holds: "mat" is a scan, a result or both, as its variables show.
        opener: Takes the path, and gives a `Scan`, a `Measurement`, a `Result` or a `MatFile`.
        noise: Takes the path, and gives the acquisitions that may hold a noise scan.
    """

    holds: Literal["scan", "result", "mat"]
    opener: str
    noise: str | None = None


READERS: Mapping[Format, Reader] = {
    Format.SCAN: Reader("scan", "scan_file:read_scan_file"),
    Format.ISMRMRD: Reader("scan", "mrd.read:parse_ismrmrd", noise="mrd.read:ismrmrd_noise"),
    Format.TWIX: Reader("scan", "twix.read:parse_twix", noise="twix.read:twix_noise"),
    Format.MAT_V5: Reader("mat", "mat.v5:MatV5"),
    Format.MAT_V73: Reader("mat", "mat.v73:MatV73"),
    Format.RESULT: Reader("result", "result_file:read_result_file"),
    Format.NIFTI: Reader("result", "images.nifti:read_nifti"),
    Format.DICOM: Reader("result", "images.dicom.read:read_dicom"),
}


def load(function: str) -> Callable[..., Any]:
    """Import one of a `Reader`'s functions."""
    return pkgutil.resolve_name(f"emore.io.{function}")
