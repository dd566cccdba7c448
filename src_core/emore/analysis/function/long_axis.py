"""The ventricle's long axis: from rough marks, or from none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from emore.analysis.function.cavity import Cavity, blood_level
from emore.analysis.function.networks import FINDER_VOXEL_MM, TWO_VIEWS, find_cavity
from emore.analysis.function.sampling import SliceGrid, Slicer
from emore.utils.errors import InputError
from emore.view.cine import Cine

# Without a voxel size, a marked ventricle is taken to be this long, and a whole image as wide as
# one of these.
USUAL_LENGTH_MM = 85.0
_USUAL_WIDTHS_MM = (200.0, 280.0, 380.0)
SMALLEST_CAVITY_ML = 8.0
# Rough marks may miss by this much, so the first search has wider slices, and more of them.
_SEARCH_MARGIN_MM, _SEARCH_SIDE = 20.0, 80
_MOST_ROUNDS, _SETTLED_MM = 5, 1.5
# The axis is fitted between these shares of the length: below the outflow tract, above the tip.
_FITTED_PART = (0.15, 0.9)
# Views of a real ventricle differ on less than this share of it. On other things they differ more.
_CONVINCING = 0.2
_MOST_CANDIDATES = 3
# The finder expects the blood near this quantile of the whole image.
_BRIGHT_QUANTILE = 0.99


@dataclass(frozen=True, eq=False)
class LongAxis:
    """Where a ventricle lies at end-diastole and end-expiration.

    Attributes:
        apex, valve: The positions of the cavity's tip, and of the middle of its base.
        mm: The length of a millimetre: 1, or a guess where the voxel size is unknown.
        uncertainty: The share of the cavity on which the network's views differ.
    """

    apex: np.ndarray
    valve: np.ndarray
    mm: float
    uncertainty: float = np.inf

    @classmethod
    def marked(cls, cine: Cine, apex: np.ndarray, valve: np.ndarray) -> "LongAxis":
        """Between these positions as they are."""
        length = float(np.linalg.norm(apex - valve))
        return cls(apex, valve, 1.0 if cine.geometry.voxel_mm else length / USUAL_LENGTH_MM)

    @property
    def middle(self) -> np.ndarray:
        """Halfway between its ends."""
        return (self.apex + self.valve) / 2

    def grid(self, cine: Cine, margin_mm: float) -> SliceGrid:
        """Slices that reach `margin_mm` beyond both ends."""
        return SliceGrid.between(cine, self.apex, self.valve, mm=self.mm, margin_mm=margin_mm)


def refined(cine: Cine, rough: LongAxis) -> LongAxis:
    """The axis of the cavity that lies around a rough one, which is returned if there is none.

    Each round segments slices across the last axis, and fits a line through their centres.
    """
    at, axis = (0, cine.end_phases(rough.middle)[0]), rough
    for count in range(_MOST_ROUNDS):
        grid = axis.grid(cine, _SEARCH_MARGIN_MM)
        if count == 0:
            grid = replace(grid, side=_SEARCH_SIDE)
        slicer = Slicer(cine, grid)
        slices = slicer.cut(at)
        cavity = Cavity.found(slices / blood_level(slices, grid), slicer, TWO_VIEWS)
        if cavity.volume < 1000 * SMALLEST_CAVITY_ML * axis.mm**3:
            return rough
        last, axis = axis, axis_of(cavity, cavity.base, cavity.tip)
        moved = np.linalg.norm([axis.apex - last.apex, axis.valve - last.valve], axis=1)
        if moved.max() < _SETTLED_MM * axis.mm:
            break
    return axis


def axis_of(cavity: Cavity, base: float, tip: float) -> LongAxis:
    """The line through the centres of a cavity's slices, between these two levels."""
    grid = cavity.grid
    along = (grid.levels - base) / (tip - base)
    fitted = (along > _FITTED_PART[0]) & (along < _FITTED_PART[1])
    # The others count a very little, so that a cavity of one slice has a line too.
    weights = np.sqrt(cavity.areas * fitted + 1e-6)
    offset, slope = np.polynomial.polynomial.polyfit(along, cavity.centres, 1, w=weights)
    apex, valve = grid.position(tip, offset + slope), grid.position(base, offset)
    return LongAxis(apex, valve, grid.mm, cavity.disagreement / cavity.volume)


def proposed(cine: Cine) -> LongAxis:
    """The axis of the most convincing left ventricle anywhere in the image.

    Raises:
        InputError: Nothing looks like one.
    """
    if cine.geometry.voxel_mm:
        scales = [1.0]
    else:
        width = max(cine.magnitude.shape[2:]) * cine.voxel
        scales = [width / usual for usual in _USUAL_WIDTHS_MM]
    candidates = [one for mm in scales for one in _candidates(cine, mm)]
    candidates.sort(key=lambda one: -one[0])
    for _, rough in candidates[:_MOST_CANDIDATES]:
        axis = refined(cine, rough)
        if axis.uncertainty < _CONVINCING:
            return axis
    raise InputError(
        "No whole left ventricle was recognised. Mark its apex and its valve in the viewer, or "
        "give --apex and --valve."
    )


def _candidates(cine: Cine, mm: float) -> Iterator[tuple[float, LongAxis]]:
    """Whatever the finder takes for a ventricle, each after its weight of evidence."""
    step = FINDER_VOXEL_MM * mm / np.linalg.norm(cine.affine[:3, :3], axis=0)
    volume = np.nan_to_num(cine.magnitude[0, cine.end_phases(cine.heart())[0]], posinf=0)
    # As the finder's own voxels were: each the mean of a box of about half their size.
    smooth = ndimage.gaussian_filter(volume, np.sqrt(np.maximum((0.3 * step) ** 2 - 0.1, 0)))
    shape = np.ceil(volume.shape / step).astype(int)
    coarse = ndimage.affine_transform(smooth, step, output_shape=tuple(shape), order=1)
    coarse /= np.quantile(coarse, _BRIGHT_QUANTILE) or 1
    mirrored = find_cavity(coarse[::-1, ::-1, ::-1])[:, ::-1, ::-1, ::-1]
    cavity, basal = (find_cavity(coarse) + mirrored) / 2
    parts, count = ndimage.label(cavity > 0.3 * cavity.max())
    for number in range(1, count + 1):
        part = parts == number
        halves = (np.minimum(basal, cavity) * part, np.maximum(cavity - basal, 0) * part)
        if min(half.sum() for half in halves) < 1:
            continue
        upper, lower = (cine.position(step * ndimage.center_of_mass(half)) for half in halves)
        direction = (lower - upper) / max(np.linalg.norm(lower - upper), 1e-6)
        middle, reach = (upper + lower) / 2, direction * mm * USUAL_LENGTH_MM / 2
        if reach.any():
            yield float((cavity[part] ** 2).sum()), LongAxis(middle + reach, middle - reach, mm)
