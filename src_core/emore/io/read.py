"""Reading any known file, recognised by its content."""

from os import PathLike
from pathlib import Path
from typing import Literal

from emore.errors import InputError
from emore.io.hdf5 import format_of, open_hdf5
from emore.result import Result
from emore.scan import Scan


def kind_of(path: str | PathLike[str]) -> Literal["scan", "result"] | None:
    """Which reader a file is meant for, judged from its header alone."""
    try:
        with open_hdf5(Path(path)) as file:
            name = format_of(file)
    except InputError:
        return None
    return "scan" if name == "emore-scan" else "result" if name == "emore-result" else None


def read_scan(
    path: str | PathLike[str],
    *,
    group: str | None = None,
    noise: str | PathLike[str] | None = None,
) -> Scan:
    """Open raw data."""
    from emore.io.scan_file import read_scan_file

    return read_scan_file(Path(path))


def read_result(path: str | PathLike[str]) -> Result:
    """Read reconstructed images."""
    from emore.io.result_file import read_result_file

    return read_result_file(Path(path))
