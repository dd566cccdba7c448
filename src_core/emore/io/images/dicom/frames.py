"""The frames in DICOM files, classic or enhanced, with their place and time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from emore.io.images.dicom.files import opened
from emore.io.limits import check_count
from emore.io.source import Source, damaged

_TIMES = ("TriggerTime", "NominalCardiacTriggerDelayTime")
_ORDERS = ("TemporalPositionIndex", "TemporalPositionIdentifier", "InstanceNumber")
_IDENTIFIERS = ("PatientName", "PatientID", "PatientBirthDate", "AccessionNumber")
# How vendors mark the phase image of a flow scan in ImageType.
_PHASE_IMAGE = re.compile(r"P|PHASE|PHASE MAP|P_\w+|VELOCITY.*")
# Files round direction cosines, but to at least three decimals.
_COSINE_ROUNDING = 0.01
# Headers of a whole study, at about 2 kB each: a cine is opened right after the study is listed.
_CACHED_FILES = 20_000
# Far more than any cine has in one file.
_MOST_FRAMES = 100_000


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture of a series.

    Attributes:
        index: Within its file.
        instance: Its file's UID.
        study: Its study's UID, and `space` that of its patient coordinates.
        series: Its series' UID; `number` and `description` are that series' too. The description
            is without the patient's name and numbers.
        content: What tells images of one place and time apart: their type and their echo.
        directions: (2, 3) LPS unit vectors down the columns and along the rows.
        spacing: Between rows, between columns, and the slice's thickness, in mm.
        position: LPS mm of its first pixel.
        trigger_ms, beat_ms: Its time in the heartbeat and that beat's length; 0 if not recorded.
        phases: How many frames the header says that its slice has; 0 if not recorded.
        acquisition: Numbers that may be its breath-hold's own: the acquisition's and the stack's.
        clock_s: When it was acquired, in seconds since midnight; 0 if not recorded.
        order: What sorts frames that have no trigger time.
        stored_order: Its instance number and `index`.
        rescale: Slope and intercept from stored to real values.
    """

    path: Path
    index: int
    instance: str = field(repr=False)
    study: str = field(repr=False)
    space: str = field(repr=False)
    series: str = field(repr=False)
    number: int
    description: str
    manufacturer: str
    content: tuple[str, str]
    shape: tuple[int, int]
    directions: np.ndarray
    spacing: tuple[float, float, float]
    position: np.ndarray
    trigger_ms: float
    beat_ms: float
    phases: int
    acquisition: tuple[int, str]
    clock_s: float
    order: tuple[float, int]
    stored_order: tuple[int, int]
    rescale: tuple[float, float]

    @property
    def normal(self) -> np.ndarray:
        """(3,) the unit vector along which slices are counted."""
        normal = np.cross(*self.directions)
        return normal / np.linalg.norm(normal)

    @property
    def is_phase_image(self) -> bool:
        """Whether it shows phase or velocity, and not anatomy."""
        return _PHASE_IMAGE.fullmatch(self.content[0]) is not None


def frames_in(path: Path) -> tuple[Frame, ...]:
    """The frames of one file; none if it holds no grey image that is placed in the patient."""
    return _frames_in(Source.of(path))


@lru_cache(_CACHED_FILES)
def _frames_in(source: Source) -> tuple[Frame, ...]:
    with opened(source.path, stop_before_pixels=True) as dataset:
        shared = dataset.get("SharedFunctionalGroupsSequence", [])
        groups = [[own, *shared] for own in dataset.get("PerFrameFunctionalGroupsSequence", [])]
        if not groups:
            count = int(dataset.get("NumberOfFrames") or 1)
            check_count("frames", count, _MOST_FRAMES)
            groups = [[]] * count
        found = [_frame(source.path, index, dataset, own) for index, own in enumerate(groups)]
    return tuple(frame for frame in found if frame is not None)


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
    thickness = abs(float(value("SliceThickness", "SpacingBetweenSlices"))) or 1.0
    frame = Frame(
        path=path,
        index=index,
        instance=str(value("SOPInstanceUID")),
        study=str(value("StudyInstanceUID", default="")),
        space=str(value("FrameOfReferenceUID")),
        series=str(value("SeriesInstanceUID")),
        number=int(value("SeriesNumber")),
        description=_description(value),
        manufacturer=str(value("Manufacturer")),
        content=(_image_type(value), str(value("EchoNumbers", default=1))),
        shape=(int(dataset.Rows), int(dataset.Columns)),
        directions=np.array(value("ImageOrientationPatient"), float).reshape(2, 3)[::-1],
        spacing=(between_rows, between_columns, thickness),
        position=np.array(value("ImagePositionPatient"), float).reshape(3),
        trigger_ms=float(value(*_TIMES)) + (0 if groups else index * float(value("FrameTime"))),
        beat_ms=float(value("NominalInterval", "RRIntervalTimeNominal")),
        phases=int(value("CardiacNumberOfImages")),
        acquisition=(int(value("AcquisitionNumber")), str(value("StackID"))),
        clock_s=_clock_seconds(value),
        order=(float(value(*_ORDERS)), index),
        stored_order=(int(value("InstanceNumber")), index),
        rescale=(float(value("RescaleSlope", default=1)), float(value("RescaleIntercept"))),
    )
    numbers = [*frame.position, *frame.spacing, frame.trigger_ms, frame.beat_ms, *frame.rescale]
    square = np.abs(frame.directions @ frame.directions.T - np.eye(2)).max() < _COSINE_ROUNDING
    if not (np.isfinite(numbers).all() and min(frame.spacing) > 0 and square):
        raise damaged("its position, orientation, pixel size or time is impossible")
    return frame


def _description(value: Callable[..., Any]) -> str:
    """The series' name on one line. People type it, so it may hold the patient's name."""
    text = str(value("SeriesDescription", "ProtocolName", default=""))
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if value("Manufacturer") == "emore-napari":
        return text
    for keyword in _IDENTIFIERS:
        for word in re.findall(r"[^\W_]{2,}", str(value(keyword, default=""))):
            text = re.sub(rf"(?i)(?<![^\W_]){re.escape(word)}(?![^\W_])", "…", text)
    return text.strip()


def _image_type(value: Callable[..., Any]) -> str:
    """The vendor's word for magnitude, phase and so on: the third part of ImageType."""
    parts = value("ImageType", default="")
    third = parts[2] if not isinstance(parts, str) and len(parts) > 2 else ""
    return str(value("ComplexImageComponent", default=third)).upper()


def _clock_seconds(value: Callable[..., Any]) -> float:
    # The date's eight digits come before the time.
    text = str(value("FrameAcquisitionDateTime", default=""))[8:] or str(value("AcquisitionTime"))
    found = re.match(r"(\d\d):?(\d\d):?(\d\d(\.\d+)?)", text)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else 0.0
