"""What a result can be exported as. Light to import, for the command line's sake."""

from enum import StrEnum
from pathlib import Path

from emore.errors import InputError


class ExportFormat(StrEnum):
    """The values of `--format`."""

    NIFTI = "nifti"
    DICOM = "dicom"
    MP4 = "mp4"
    GIF = "gif"
    MAT = "mat"
    CFL = "cfl"
    FIGURE = "figure"


SUFFIXES = {
    ExportFormat.NIFTI: (".nii.gz", ".nii"),
    ExportFormat.MP4: (".mp4",),
    ExportFormat.GIF: (".gif",),
    ExportFormat.MAT: (".mat",),
    ExportFormat.CFL: (".cfl",),
    ExportFormat.FIGURE: (".png", ".pdf", ".svg"),
}


def format_for(path: Path, asked: ExportFormat | None = None) -> ExportFormat:
    """The format asked for, or else the one that the extension names."""
    named = next(
        (kind for kind, ends in SUFFIXES.items() if path.name.lower().endswith(ends)), None
    )
    if asked in (ExportFormat.NIFTI, ExportFormat.FIGURE) and named is not asked:
        raise InputError(f"{path}: end the name in {' or '.join(SUFFIXES[asked])}.")
    if chosen := asked or named:
        return chosen
    raise InputError(f"{path}: the extension names no format. Give --format, such as dicom.")
