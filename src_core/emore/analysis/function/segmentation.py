"""The left ventricle in every bin."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from emore.analysis.function import doubts
from emore.analysis.function.cavity import Cavity, blood_level
from emore.analysis.function.long_axis import (
    SMALLEST_CAVITY_ML,
    LongAxis,
    axis_of,
    proposed,
    refined,
)
from emore.analysis.function.networks import ALL_VIEWS, PIXEL_MM, SLICE_MM, TWO_VIEWS
from emore.analysis.function.sampling import SliceGrid, Slicer
from emore.analysis.function.valve_plane import base_levels
from emore.data.ventricle import PIXELS, SLICES, SLICES_ABOVE, SLICES_ON_AXIS, Doubt, Ventricle
from emore.utils.errors import InputError
from emore.utils.threads import available_threads, map_threads
from emore.view.cine import Cine

# From the valve to the apex. Marks that are closer or further apart are taken for a slip.
_PLAUSIBLE_LENGTH_MM = (25.0, 180.0)
# Stored masks are finer than the network's slices, so that their contours are smooth.
_MASK_PIXEL_MM = 1.1
# The network needs to see some atrium above the base, and some wall beyond the tip.
_MARGIN_MM = 12.0
# A parabola through five frames smooths a beat without flattening end-systole, if it has this many.
_SMOOTHED_FRAMES, _LEAST_PHASES_TO_SMOOTH = 5, 16


def segment_ventricle(cine: Cine, marks: ArrayLike | None, *, exact: bool = False) -> Ventricle:
    """The cavity, papillary muscles included, in every cardiac and respiratory bin.

    Args:
        cine: Bright-blood images.
        marks: (2, 3) positions of the apex and the valve at end-diastole and end-expiration.
            Without them the ventricle is searched for.
        exact: Whether they are the axis and the base. Otherwise they only say where to look, and
            in a stack of thick slices which of those is the most basal.
    """
    _check_cine(cine)
    marked = None if marks is None else _checked_marks(cine, marks)
    if marked is None:
        axis = proposed(cine)
    elif exact:
        axis = marked
    else:
        axis = refined(cine, marked)
    grid = axis.grid(cine, _MARGIN_MM)
    cavities = _cavities(cine, grid, cine.end_phases(axis.middle)[0])
    volumes = np.array([[one.volume for one in beat] for beat in cavities])
    if volumes.max(axis=1).min() < 1000 * SMALLEST_CAVITY_ML * grid.mm**3:
        raise InputError(
            "There is no bright blood pool between the apex and the valve. Mark them again."
        )

    full = int(volumes[0].argmax())
    fullest, shift = cavities[0][full], 0.0
    sets_the_base = marked is not None and (exact or grid.is_acquired)
    if marked is not None and sets_the_base:
        shift = _marked_base(marked, grid) - fullest.base
    bases, tips = _ends(cavities, shift)
    causes = doubts.of_the_network(cavities, bases - shift)
    if sets_the_base:
        bases += fullest.base + shift - bases[0, full]  # Smoothing must not move it off its mark.
    bases = np.minimum(bases, tips - grid.thickness)
    ends = marked if marked and exact else axis_of(fullest, bases[0, full], tips[0, full])
    ventricle = replace(
        _blank(cine, ends, grid),
        masks=_masks(cavities, bases, tips),
        valves=np.array([beat[0].grid.position(bases[n]) for n, beat in enumerate(cavities)]),
        lengths=tips - bases,
    )
    if doubts.is_coarse(cine, grid):
        causes |= int(Doubt.COARSE)
    if marked is not None and doubts.contradicts(marked.valve, fullest, binding=sets_the_base):
        causes[:, full] |= int(Doubt.VALVE)
    return doubts.with_doubts(ventricle, causes)


def blank_ventricle(cine: Cine, marks: ArrayLike | None) -> Ventricle:
    """Empty masks that lie between the marks in every bin; see `segment_ventricle`."""
    _check_cine(cine)
    axis = proposed(cine) if marks is None else _checked_marks(cine, marks)
    return _blank(cine, axis, axis.grid(cine, 0))


def short_axis_images(cine: Cine, ventricle: Ventricle, at: tuple[int, int]) -> np.ndarray:
    """float32 (slice, row, column) pictures under the masks of a (respiratory, cardiac) bin."""
    indices = np.moveaxis(np.indices(ventricle.masks.shape[2:]), 0, -1)
    voxels = np.moveaxis(cine.index(ventricle.positions(at, indices)), -1, 0)
    return ndimage.map_coordinates(cine.magnitude[at], voxels, order=1, mode="grid-constant")


def _check_cine(cine: Cine) -> None:
    if cine.magnitude.shape[1] < 3 or cine.plane_stride > 1 or min(cine.magnitude.shape[2:]) < 3:
        raise InputError("Function needs a whole 3D cine: not a still, a 2D image or a preview.")


def _checked_marks(cine: Cine, marks: ArrayLike) -> LongAxis:
    apex, valve = np.asarray(marks, float)
    sizes = np.array(cine.magnitude.shape[2:])
    # The face of an end slice is in the image, and a refined mark may lie a little beyond it.
    beyond = np.maximum(1, SLICE_MM / np.array(cine.geometry.spacing))
    for name, point in (("apex", apex), ("valve", valve)):
        if not (np.abs(cine.index(point) - (sizes - 1) / 2) <= (sizes - 1) / 2 + beyond).all():
            raise InputError(f"The {name} lies outside the image. Mark it again.")
    length = float(np.linalg.norm(apex - valve))
    if length < 1:
        raise InputError("The apex and the mitral valve are at the same place. Mark them again.")
    if cine.geometry.voxel_mm and not _PLAUSIBLE_LENGTH_MM[0] < length < _PLAUSIBLE_LENGTH_MM[1]:
        raise InputError(
            f"The apex and the valve are {length:.0f} mm apart, which is no left ventricle. Mark "
            "them again, or check the voxel size."
        )
    return LongAxis.marked(cine, apex, valve)


def _blank(cine: Cine, axis: LongAxis, grid: SliceGrid) -> Ventricle:
    bins = cine.magnitude.shape[:2]
    return Ventricle(
        masks=np.zeros((*bins, SLICES, PIXELS, PIXELS), bool),
        doubtful=np.zeros(bins, bool),
        valves=np.broadcast_to(axis.valve, (*bins, 3)),
        lengths=np.full(bins, np.linalg.norm(axis.apex - axis.valve)),
        axes=grid.axes,
        pixel=_MASK_PIXEL_MM * grid.mm,
        has_millimetres=cine.geometry.voxel_mm is not None,
        heartbeat=cine.mean_rr,
        marks=np.array([axis.apex, axis.valve]),
    )


def _cavities(cine: Cine, grid: SliceGrid, full: int) -> list[list[Cavity]]:
    """The cavity by respiratory and cardiac bin.

    Each respiratory state has its own copy of `grid`, which follows the heart as it is in the
    cardiac bin `full`.
    """
    states, phases = cine.magnitude.shape[:2]
    # A stack has few slices, so there is time for every view.
    views = ALL_VIEWS if grid.is_acquired else TWO_VIEWS
    slicer = Slicer(cine, grid)
    blood = blood_level(slicer.cut((0, full)), grid)

    def segment(at: tuple[int, int]) -> Cavity:
        return Cavity.found(slicer.cut(at) / blood, slicer, views)

    cavities: list[list[Cavity]] = []
    for state in range(states):
        if state > 0:
            here, before = segment((state, full)), cavities[-1][full]
            if here.volume > before.volume / 2:
                grid = grid.moved(here.middle - before.middle)
                slicer = Slicer(cine, grid)
        bins = [(state, phase) for phase in range(phases)]
        cavities.append(map_threads(segment, bins, available_threads()))
    return cavities


def _ends(cavities: Sequence[Sequence[Cavity]], shift: float) -> tuple[np.ndarray, np.ndarray]:
    """(respiratory, cardiac) levels of the base and of the tip; see `base_levels`."""
    bases = np.array(map_threads(partial(base_levels, shift=shift), cavities, available_threads()))
    tips = np.array([[one.tip for one in beat] for beat in cavities])
    return _smoothed(bases.T).T, _smoothed(tips.T).T


def _marked_base(marked: LongAxis, grid: SliceGrid) -> float:
    """The level of the marked valve. A thick slice that is marked counts whole."""
    level = float((marked.valve - grid.origin) @ grid.axes[0])
    if not grid.is_acquired:
        return level
    # A mark on the face between two slices, rounding aside, means the one towards the apex.
    slices = np.floor((level - grid.faces[0]) / grid.thickness + 0.01)
    return float(grid.faces[0] + slices * grid.thickness)


def _smoothed(beat: np.ndarray) -> np.ndarray:
    """Values whose first axis is the cardiac bin, without their jitter from frame to frame."""
    if len(beat) < _LEAST_PHASES_TO_SMOOTH:
        return beat
    return signal.savgol_filter(beat, _SMOOTHED_FRAMES, 2, axis=0, mode="wrap")


def _masks(cavities: Sequence[Sequence[Cavity]], bases: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """`Ventricle.masks`: each frame's pool between its base and its tip."""
    masks = np.zeros((*bases.shape, SLICES, PIXELS, PIXELS), bool)
    on_axis = slice(SLICES_ABOVE, SLICES_ABOVE + SLICES_ON_AXIS)
    for state, beat in enumerate(cavities):
        grid = beat[0].grid
        for phase, pool in enumerate(_smoothed(np.array([one.pool for one in beat]))):
            faces = np.linspace(bases[state, phase], tips[state, phase], SLICES_ON_AXIS + 1)
            masks[state, phase, on_axis] = [_mask(one) for one in _resliced(pool, grid, faces)]
    return masks


def _resliced(shares: np.ndarray, grid: SliceGrid, faces: np.ndarray) -> np.ndarray:
    """The mean shares between each two of these evenly spaced levels."""
    # The last slice also takes what little lies beyond it.
    starts, stops = faces[:-1, None], np.append(faces[1:-1], np.inf)[:, None]
    overlaps = np.minimum(stops, grid.faces[1:]) - np.maximum(starts, grid.faces[:-1])
    return np.tensordot(np.maximum(overlaps, 0) / (faces[1] - faces[0]), shares, 1)


def _mask(shares: np.ndarray) -> np.ndarray:
    """The likeliest pixels of a finer grid: as many as have the area of these 2D shares."""
    zoom = _MASK_PIXEL_MM / PIXEL_MM
    corner = len(shares) // 2 - zoom * (PIXELS // 2)
    # Blurred, so that where the shares are even the middle goes first.
    smooth = ndimage.gaussian_filter(shares, 0.8)
    fine = ndimage.affine_transform(smooth, (zoom, zoom), corner, (PIXELS, PIXELS), order=1)
    count = min(round(shares.sum() / zoom**2), fine.size - 1)
    if count < 1:
        return np.zeros(fine.shape, bool)
    return fine > np.partition(fine, -count - 1, axis=None)[-count - 1]
