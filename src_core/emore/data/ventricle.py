"""The left ventricle's cavity in every bin of one image, and the figures that follow from it."""

from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np
from scipy import ndimage

# A short-axis stack moves with the heart. Its slices share the long axis equally, and a few more
# lie beyond either end, so that the user can move those.
SLICES_ON_AXIS, SLICES_ABOVE, SLICES_BELOW = 12, 2, 1
SLICES = SLICES_ABOVE + SLICES_ON_AXIS + SLICES_BELOW
PIXELS = 96


class Doubt(IntFlag):
    """Why a frame is flagged. Result files hold these numbers."""

    UNSURE = 1
    CONTRAST = 2
    CUT_OFF = 4
    VALVE = 8
    SHAPE = 16
    CURVE = 32
    SIZE = 64
    MARKS_MOVED = 128
    COARSE = 256


_REASONS = {
    Doubt.MARKS_MOVED: "the marks were moved after measuring",
    Doubt.COARSE: "the voxels are too coarse",
    Doubt.UNSURE: "the border is uncertain",
    Doubt.CONTRAST: "the wall is hardly darker than the blood",
    Doubt.CUT_OFF: "the image does not hold the whole ventricle",
    Doubt.VALVE: "the valve seems to lie away from its mark",
    Doubt.SHAPE: "the cavity has an implausible shape",
    Doubt.CURVE: "the volume jumps between frames",
    Doubt.SIZE: "the volume or the fraction is implausible",
}


@dataclass(frozen=True)
class Function:
    """The left ventricle in one respiratory state. Volumes are NaN without a voxel size.

    Attributes:
        edv_ml, esv_ml: The largest and the smallest volume of the heartbeat.
        sv_ml: Their difference, the stroke volume.
        ef_percent: The ejection fraction.
        output_l_per_min: Cardiac output; NaN if the heart rate is unknown.
        flag: Why these figures may be wrong, in words; empty if no frame is doubtful.
    """

    edv_ml: float
    esv_ml: float
    sv_ml: float
    ef_percent: float
    output_l_per_min: float
    flag: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Ventricle:
    """Masks on short-axis slices that follow the valve plane. Positions are LPS mm.

    Attributes:
        masks: bool (respiratory, cardiac, slice, row, column), from the base to the apex.
        doubtful: bool (respiratory, cardiac): frames to look at before the figures are trusted.
        valves: (respiratory, cardiac, 3) the middle of the valve plane.
        lengths: (respiratory, cardiac) from there to the apex.
        axes: Internal: unit rows that point towards the apex, down and to the right.
        pixel: Internal: the side of a mask's pixel.
        has_millimetres: Whether the image has a voxel size.
        heartbeat: Seconds per beat, if known.
        edited: Whether the user has corrected or imported the masks.
        causes: Internal: (respiratory, cardiac) sums of the `Doubt`s behind `doubtful`, if known.
        marks: (2, 3) the apex and the valve that belong to these contours, if known.
    """

    masks: np.ndarray = field(repr=False)
    doubtful: np.ndarray = field(repr=False)
    valves: np.ndarray = field(repr=False)
    lengths: np.ndarray = field(repr=False)
    axes: np.ndarray = field(repr=False)
    pixel: float
    has_millimetres: bool
    heartbeat: float | None = None
    edited: bool = False
    causes: np.ndarray | None = field(default=None, repr=False)
    marks: np.ndarray | None = field(default=None, repr=False)

    def volumes(self) -> np.ndarray:
        """(respiratory, cardiac) in ml, or in an arbitrary unit unless `has_millimetres`."""
        areas = np.count_nonzero(self.masks, axis=(2, 3, 4)) * self.pixel**2
        return areas * self.lengths / SLICES_ON_AXIS / 1000

    def function(self) -> list[Function]:
        """The figures of each respiratory state, from end-expiration on."""
        unit = 1.0 if self.has_millimetres else np.nan
        figures = []
        for state, curve in enumerate(self.volumes()):
            full, empty = float(curve.max()), float(curve.min())
            stroke = full - empty
            figures.append(
                Function(
                    edv_ml=unit * full,
                    esv_ml=unit * empty,
                    sv_ml=unit * stroke,
                    ef_percent=100 * stroke / full if full else np.nan,
                    output_l_per_min=unit * stroke * 0.06 / (self.heartbeat or np.nan),
                    flag=self.reasons((state,)),
                )
            )
        return figures

    def reasons(self, at: tuple[int, ...] = ()) -> str:
        """Internal: why any bin is doubtful, or any of a (state,), or a (state, phase)."""
        if not self.doubtful[at].any():
            return ""
        causes = 0 if self.causes is None else int(np.bitwise_or.reduce(self.causes[at], axis=None))
        texts = [text for doubt, text in _REASONS.items() if causes & doubt]
        return "; ".join(texts) or _REASONS[Doubt.UNSURE]

    def ends(self) -> np.ndarray:
        """Internal: (2, 3) its `marks`, or else the apex and the valve of its longest frame."""
        if self.marks is not None:
            return self.marks
        at = (0, self.lengths[0].argmax())
        return np.array([self.valves[at] + self.lengths[at] * self.axes[0], self.valves[at]])

    def positions(self, at: tuple[int, int], indices: np.ndarray) -> np.ndarray:
        """Internal: where (..., 3) slices, rows and columns of the bin `at` lie."""
        return self.valves[at] + ((indices - _ORIGIN) * self._steps(at)) @ self.axes

    def share_inside(self, at: tuple[int, int], positions: np.ndarray) -> np.ndarray:
        """Internal: from 0 to 1, whether (..., 3) positions are in the cavity of the bin `at`."""
        indices = (positions - self.valves[at]) @ self.axes.T / self._steps(at) + _ORIGIN
        mask = self.masks[at].astype(np.float32)
        return ndimage.map_coordinates(mask, np.moveaxis(indices, -1, 0), order=1)

    def _steps(self, at: tuple[int, int]) -> np.ndarray:
        return np.array([self.lengths[at] / SLICES_ON_AXIS, self.pixel, self.pixel])


# The index of the middle of the valve plane.
_ORIGIN = np.array([SLICES_ABOVE - 0.5, PIXELS // 2, PIXELS // 2])
