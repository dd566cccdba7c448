"""What a result can be exported as. Light to import, for the command line's sake."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from emore.utils.errors import InputError


class ExportFormat(StrEnum):
    """The values of `--format`."""

    NIFTI = "nifti"
    DICOM = "dicom"
    MP4 = "mp4"
    GIF = "gif"
    MAT = "mat"
    CFL = "cfl"
    FIGURE = "figure"


@dataclass(frozen=True)
class FormatInfo:
    """What the command line and the viewer know of a format.

    Attributes:
        description: For the viewer's list.
        suffixes: The usual one first; none for a folder.
        one_image: Whether a file holds only one method's image.
    """

    description: str
    suffixes: tuple[str, ...]
    one_image: bool = False


EXPORT_FORMATS: Mapping[ExportFormat, FormatInfo] = {
    ExportFormat.MP4: FormatInfo("Video of the current view (MP4)", (".mp4",)),
    ExportFormat.GIF: FormatInfo("Video of the current view (GIF)", (".gif",)),
    ExportFormat.FIGURE: FormatInfo(
        "Figure with profiles and breathing (PNG, PDF, SVG)", (".png", ".pdf", ".svg")
    ),
    ExportFormat.DICOM: FormatInfo("DICOM cine series (a new folder)", ()),
    ExportFormat.NIFTI: FormatInfo("NIfTI volume", (".nii.gz", ".nii"), one_image=True),
    ExportFormat.MAT: FormatInfo("MATLAB file", (".mat",)),
    ExportFormat.CFL: FormatInfo("BART file", (".cfl",), one_image=True),
}


def format_for(path: Path, asked: str | None = None) -> ExportFormat:
    """The format asked for, or else the one that the extension names."""
    name = path.name.lower()
    named = [kind for kind, info in EXPORT_FORMATS.items() if name.endswith(info.suffixes)]
    if asked is None:
        if not named:
            raise InputError(
                f"{path}: the extension names no format. Give --format, such as dicom."
            )
        return named[0]
    if asked not in EXPORT_FORMATS:
        raise InputError(f"There is no format {asked!r}. Choose from {', '.join(ExportFormat)}.")
    chosen = ExportFormat(asked)
    # These writers take the kind of file from its name.
    if chosen in (ExportFormat.NIFTI, ExportFormat.FIGURE) and chosen not in named:
        raise InputError(f"{path}: end the name in {' or '.join(EXPORT_FORMATS[chosen].suffixes)}.")
    return chosen
