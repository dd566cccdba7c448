"""The frames in DICOM files, classic or enhanced, with their place and time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from emore.io.formats import is_dicom
from emore.io.source import open_bytes
from emore.utils.errors import InputError

_TIMES = ("TriggerTime", "NominalCardiacTriggerDelayTime")
_ORDERS = ("TemporalPositionIndex", "TemporalPositionIdentifier", "InstanceNumber")


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture of a series.

    Attributes:
        index: Within its file.
        series: Its series' UID; `number` and `description` are that series' too.
        directions: (2, 3) LPS unit vectors down the columns and along the rows.
        spacing: Between rows, between columns, and the slice's thickness, in mm.
        position: LPS mm of its first pixel.
        trigger_ms, beat_ms: Its time in the heartbeat and that beat's length; 0 if not recorded.
        order: What sorts frames that have no trigger time.
        rescale: Slope and intercept from stored to real values.
    """

    path: Path
    index: int
    series: str
    number: int
    description: str
    manufacturer: str
    shape: tuple[int, int]
    directions: np.ndarray
    spacing: tuple[float, float, float]
    position: np.ndarray
    trigger_ms: float
    beat_ms: float
    order: tuple[float, int]
    rescale: tuple[float, float]


def dicom_files(folder: Path, *, nested: bool = True) -> Iterator[Path]:
    """The DICOM files in a folder, whatever they are called."""
    for path in sorted(folder.rglob("*") if nested else folder.iterdir()):
        if path.is_file() and not path.name.startswith("."):
            with open_bytes(path) as file:
                start = file.read(132)
            if is_dicom(start):
                yield path


def frames_in(path: Path) -> list[Frame]:
    """The frames of one file; none if it holds no image that is placed in the patient."""
    with _dataset(path, stop_before_pixels=True) as dataset:
        shared = dataset.get("SharedFunctionalGroupsSequence", [])
        groups = [[own, *shared] for own in dataset.get("PerFrameFunctionalGroupsSequence", [])]
        found = [_frame(path, index, dataset, own) for index, own in enumerate(groups or [[]])]
    return [frame for frame in found if frame is not None]


def pixels_of(path: Path) -> np.ndarray:
    """(frame, row, column), as stored."""
    with _dataset(path) as dataset:
        return dataset.pixel_array.reshape(-1, dataset.Rows, dataset.Columns)


def _frame(path: Path, index: int, dataset: Any, groups: list[Any]) -> Frame | None:
    # Enhanced files keep a frame's attributes one level down, in its functional groups.
    places = [item for group in groups for part in group if part.VR == "SQ" for item in part.value]

    def value(*keywords: str, default: Any = 0) -> Any:
        found = (place.get(keyword) for keyword in keywords for place in (*places, dataset))
        return next((item for item in found if item is not None and item != ""), default)

    needed = ("Rows", "ImageOrientationPatient", "ImagePositionPatient", "PixelSpacing")
    if not all(value(keyword) for keyword in needed) or value("SamplesPerPixel", default=1) != 1:
        return None
    between_rows, between_columns = map(float, value("PixelSpacing"))
    return Frame(
        path=path,
        index=index,
        series=str(value("SeriesInstanceUID")),
        number=int(value("SeriesNumber")),
        description=str(value("SeriesDescription", default="")),
        manufacturer=str(value("Manufacturer")),
        shape=(int(dataset.Rows), int(dataset.Columns)),
        directions=np.array(value("ImageOrientationPatient"), float).reshape(2, 3)[::-1],
        spacing=(between_rows, between_columns, float(value("SliceThickness")) or 1.0),
        position=np.array(value("ImagePositionPatient"), float).reshape(3),
        trigger_ms=float(value(*_TIMES)),
        beat_ms=float(value("NominalInterval", "RRIntervalTimeNominal")),
        order=(float(value(*_ORDERS)), index),
        rescale=(float(value("RescaleSlope", default=1)), float(value("RescaleIntercept"))),
    )


@contextmanager
def _dataset(path: Path, **options: Any) -> Iterator[Any]:
    # pydicom's warnings and errors quote values, which may be identifiers.
    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield pydicom.dcmread(file, **options)
        except Exception as error:
            raise InputError(
                f"this DICOM file is damaged, or compressed in a way that cannot be read "
                f"({type(error).__name__}). Export it again, uncompressed."
            ) from None
