"""Whether a MAT file holds a scan, a result or both."""

from typing import Literal

from emore.io.mat.model import MatFile
from emore.io.mat.result import IMAGE_VARIABLES
from emore.utils.errors import InputError

Kind = Literal["scan", "result"]


def contents_of(file: MatFile) -> list[Kind]:
    """What the file holds, a scan first. An `InputError` says if it is neither."""
    kinds: list[Kind] = ["scan"] if "kspc_ds" in file.variables else []
    if any(name in file.variables for name in IMAGE_VARIABLES.values()):
        kinds.append("result")
    if not kinds:
        raise InputError(
            "this MAT file holds neither a scan nor a result. Save kspc_ds, Lin, Par, sqzSize and "
            "param for a scan, or x_em or x_cs for a result."
        )
    return kinds
