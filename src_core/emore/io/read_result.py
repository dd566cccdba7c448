"""Reading reconstructed images from any known file, which is recognised by its content."""

from os import PathLike
from pathlib import Path

from emore.data.result import Result
from emore.io.formats import Format, identify
from emore.io.mat.contents import contents_of
from emore.io.mat.result import read_mat_result
from emore.io.readers import READERS, load
from emore.utils.errors import InputError, about


def read_result(path: str | PathLike[str], cine: int | str | None = None) -> Result:
    """Read reconstructed images: our own file, the authors' `x_em` and `x_cs`, NIfTI or DICOM.

    Args:
        path: A file, or a folder of DICOM files.
        cine: Which of a DICOM study's cines: its number in `list_cines`, or part of its name.
    """
    path = Path(path)
    with about(path):
        found = identify(path)
        reader = READERS[found]
        if found is Format.DICOM:
            return load(reader.opener)(path, cine)
        if cine is not None:
            raise InputError("only DICOM studies have cines to choose from. Leave the cine out.")
        if reader.holds == "result":
            return load(reader.opener)(path)
        if reader.holds == "mat":
            file = load(reader.opener)(path)
            if "result" in contents_of(file):
                return read_mat_result(file)
        raise InputError("this is a scan, not a result. Reconstruct it first (emore recon).")
