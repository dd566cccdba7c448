"""The left ventricle in every bin, from its apex and its valve."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.analysis.function.pool import trace_borders
from emore.analysis.function.rays import ANGLES
from emore.analysis.function.sampling import HeartRegion
from emore.analysis.function.tracking import breathing_shifts, valve_descent
from emore.data.ventricle import PIXELS, SLICES, SLICES_ABOVE, SLICES_ON_AXIS, Ventricle
from emore.utils.errors import InputError
from emore.utils.threads import available_threads, map_threads
from emore.view.cine import Cine
from emore.view.planes import cardiac_planes

_USUAL_LENGTH_MM = 90.0
_PLAUSIBLE_LENGTH_MM = (25.0, 180.0)
_PIXEL_MM = 1.1
_COARSE = 2
_REACH = 1.1
# A slice that is darker than this, against the mid-ventricle's blood, is beyond the cavity's tip.
_DIMMEST_POOL = 0.68
_FULL_SLICES = 8
_WEAK_SHARE = 0.3
_OUT_OF_STEP = 0.07


def segment_ventricle(cine: Cine, apex: ArrayLike, valve: ArrayLike) -> Ventricle:
    """The cavity, papillary muscles included, in every cardiac and respiratory bin.

    Args:
        cine: Bright-blood images.
        apex, valve: Positions at end-diastole and end-expiration.
    """
    blank, region = blank_ventricle(cine, apex, valve), _region(cine, apex, valve)
    states, phases = cine.magnitude.shape[:2]
    length, threads = float(blank.lengths[0, 0]), available_threads()
    first = _end_diastole(region, blank)
    at_valve, at_apex = (
        breathing_shifts(region, place, length, states)
        for place in (blank.valves[0, 0] + share * length * blank.axes[0] for share in (0.1, 0.8))
    )
    # Breathing may draw the heart out as well as move it.
    stretch = (at_apex - at_valve) @ blank.axes[0] / 0.7
    valves = blank.valves[0, 0] + at_valve - 0.1 * stretch[:, None] * blank.axes[0]

    def descent(state: int) -> np.ndarray:
        beat = range(first, first + phases)
        return np.roll(valve_descent(region, state, valves[state], blank.axes, length, beat), first)

    # The plane's path hardly depends on breathing, so the states' mean is the steadier estimate.
    descents = np.mean(map_threads(descent, range(states), threads), axis=0)
    placed = replace(
        blank,
        valves=valves[:, None] + descents[:, None] * blank.axes[0],
        lengths=length + stretch[:, None] - descents,
    )
    voxel_mm = float(np.cbrt(abs(np.linalg.det(cine.affine[:3, :3])))) * _PIXEL_MM / blank.pixel
    found = map_threads(
        lambda at: _traced(region, placed, at, voxel_mm), np.ndindex(states, phases), threads
    )
    masks = np.reshape([mask for mask, _ in found], blank.masks.shape)
    if not masks.any(axis=(2, 3, 4)).all():
        raise InputError(
            "There is no bright blood pool between the apex and the valve. Mark them again."
        )
    weak = np.reshape([share for _, share in found], (states, phases)) > _WEAK_SHARE
    return with_doubts(replace(placed, masks=masks), weak)


def blank_ventricle(cine: Cine, apex: ArrayLike, valve: ArrayLike) -> Ventricle:
    """Empty masks that lie between these positions in every bin; see `segment_ventricle`."""
    bins, has_millimetres = cine.magnitude.shape[:2], cine.geometry.voxel_mm is not None
    if bins[1] < 3 or cine.plane_stride > 1 or min(cine.magnitude.shape[2:]) < 3:
        raise InputError("Function needs a whole 3D cine: not a still, a 2D image or a preview.")
    for name, point in (("apex", apex), ("valve", valve)):
        if not np.linalg.norm(np.subtract(cine.inside(point), point)) <= cine.voxel:
            raise InputError(f"The {name} lies outside the image. Mark it again.")
    down, right, towards_base = cardiac_planes(apex, valve)["short-axis"].axes
    length = float(np.linalg.norm(np.subtract(apex, valve)))
    if has_millimetres and not _PLAUSIBLE_LENGTH_MM[0] < length < _PLAUSIBLE_LENGTH_MM[1]:
        raise InputError(
            f"The apex and the valve are {length:.0f} mm apart, which is no left ventricle. Mark "
            "them again, or check the voxel size."
        )
    return Ventricle(
        masks=np.zeros((*bins, SLICES, PIXELS, PIXELS), bool),
        doubtful=np.zeros(bins, bool),
        valves=np.broadcast_to(np.asarray(valve, float), (*bins, 3)),
        lengths=np.full(bins, length),
        axes=np.array([-towards_base, down, right]),
        pixel=_PIXEL_MM if has_millimetres else _PIXEL_MM * length / _USUAL_LENGTH_MM,
        has_millimetres=has_millimetres,
        heartbeat=cine.mean_rr,
    )


def with_doubts(ventricle: Ventricle, also: np.ndarray | bool = False) -> Ventricle:
    """Flag the frames whose volume is out of step with those before and after, and `also` these."""
    volumes = ventricle.volumes()
    usual = ndimage.median_filter(volumes, (1, 3), mode="wrap")
    jumps = np.abs(volumes - usual) > _OUT_OF_STEP * volumes.max(axis=1, keepdims=True)
    return replace(ventricle, doubtful=jumps | also)


def short_axis_images(cine: Cine, ventricle: Ventricle) -> np.ndarray:
    """float32 pictures of the same shape as the ventricle's masks."""
    images = np.empty(ventricle.masks.shape, np.float32)
    indices = np.moveaxis(np.indices(images.shape[2:]), 0, -1)

    def cut(at: tuple[int, int]) -> None:
        voxels = np.moveaxis(cine.index(ventricle.positions(at, indices)), -1, 0)
        ndimage.map_coordinates(cine.magnitude[at], voxels, images[at], order=1)

    map_threads(cut, np.ndindex(ventricle.lengths.shape), available_threads())
    return images


def _region(cine: Cine, apex: ArrayLike, valve: ArrayLike) -> HeartRegion:
    reach = _REACH * float(np.linalg.norm(np.subtract(apex, valve)))
    return HeartRegion(cine, np.add(apex, valve) / 2, reach)


def _end_diastole(region: HeartRegion, blank: Ventricle) -> int:
    """The cardiac bin with the most blood around the middle of the long axis."""
    offsets = np.arange(-24, 25, 4) + PIXELS // 2
    slices = SLICES_ABOVE + np.arange(3, 9)
    points = blank.positions((0, 0), np.stack(np.meshgrid(slices, offsets, offsets), axis=-1))
    phases = range(blank.masks.shape[1])
    return int(np.argmax([region.at((0, phase), points).mean() for phase in phases]))


def _traced(
    region: HeartRegion, placed: Ventricle, at: tuple[int, int], voxel_mm: float
) -> tuple[np.ndarray, float]:
    """One bin's masks, and the share of its mid-ventricular border that has no clear edge."""
    slices, coarse = SLICES_ABOVE + np.arange(SLICES_ON_AXIS), np.arange(0, PIXELS, _COARSE)
    grid = np.stack(np.meshgrid(slices, coarse, coarse, indexing="ij"), axis=-1)
    images = region.at(at, placed.positions(at, grid))

    def brightness(points: np.ndarray) -> np.ndarray:
        rows, columns = np.moveaxis(points / (_PIXEL_MM * _COARSE), -1, 0)
        which = np.broadcast_to(np.arange(len(points))[:, None, None], rows.shape)
        return ndimage.map_coordinates(images, [which, rows, columns], order=1, mode="nearest")

    # The clicks miss the axis by a few mm, which near the apex is outside the pool. So the axis
    # is found again from the middle slices.
    centres = np.full((SLICES_ON_AXIS, 2), _PIXEL_MM * (PIXELS // 2))
    borders, _ = trace_borders(brightness, centres, voxel_mm, passes=2)
    middle = np.arange(2, _FULL_SLICES + 1)
    line = np.polynomial.polynomial.polyfit(middle, borders[middle].mean(axis=1), 1)
    centres = np.polynomial.polynomial.polyval(np.arange(SLICES_ON_AXIS), line).T
    borders, weak = trace_borders(brightness, centres, voxel_mm, passes=1)
    radii = np.linalg.norm(borders - centres[:, None], axis=2)
    levels = brightness(centres[:, None, None])[:, 0, 0]
    radii = _regular(radii, levels / max(np.median(levels[middle]), 1e-30))

    masks = np.zeros(placed.masks.shape[2:], bool)
    pixels = np.moveaxis(np.indices((PIXELS, PIXELS)), 0, -1) * _PIXEL_MM
    for index, centre, own in zip(slices, centres, radii, strict=True):
        down, right = np.moveaxis(pixels - centre, -1, 0)
        border = np.interp(np.arctan2(right, down), ANGLES, own, period=2 * np.pi)
        masks[index] = np.hypot(down, right) < border
    return masks, float(weak[middle].mean())


def _regular(radii: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(slice, ray) radii of a cavity that narrows towards both ends.

    At the base there is no wall towards the outflow tract, and beyond the tip there is no pool.
    `levels` is the brightness at each slice's middle, against the mid-ventricle's.
    """
    radii = radii.copy()
    # In systole the papillary muscles join the wall, and dent a cavity that is convex.
    for _ in range(4):
        between = (radii[1 : _FULL_SLICES - 1] + radii[3 : _FULL_SLICES + 1]) / 2
        radii[2:_FULL_SLICES] = np.maximum(radii[2:_FULL_SLICES], between)
    for index in (2, 1, 0):
        radii[index] = np.minimum(radii[index], radii[index + 1])
    for index in range(_FULL_SLICES - 1, SLICES_ON_AXIS):
        radii[index] = np.minimum(radii[index], radii[index - 1])
        if levels[index] < _DIMMEST_POOL:
            radii[index] = 0
    return radii
