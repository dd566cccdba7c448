"""The evidence on which a frame is flagged.

The limits were set on drawn hearts and on the Sunnybrook patients that the network never saw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.analysis.function.cavity import Cavity
from emore.analysis.function.sampling import SliceGrid
from emore.data.ventricle import SLICES_ABOVE, SLICES_ON_AXIS, Doubt, Ventricle
from emore.view.cine import Cine

# A marked or followed valve may lie a thick slice from the network's before one must be wrong.
_VALVE_APART_MM = 12.0
# About the radius of the mitral orifice.
_NEAR_THE_AXIS_MM = 12.0
# The share of the end-diastolic volume on which two views of a frame may differ. No held-out
# patient reaches it, and drawn hearts that are 15% off lie well beyond it.
_MOST_DISAGREEMENT = 0.06
# The network has seen no larger voxels in a 3D image, and no thicker slices in a stack.
_LARGEST_VOXEL_MM, _THICKEST_SLICE_MM = 7.0, 12.0
# The wall's brightness, against the cavity's. The network was shown no fainter edge.
_BRIGHTEST_WALL = 0.8
# A stack whose last slice still has this share of the widest one's area has missed the apex.
_WIDEST_LAST_SLICE = 0.5
# How far a volume may lie from those before and after it, as a share of the largest.
_OUT_OF_STEP = 0.07
# With fewer frames, a strong beat is nothing but jumps.
_LEAST_PHASES_OF_A_CURVE = 8
# A cavity has one widest part. A waist that is narrower by this share of that is a leak or a gap.
_DEEPEST_WAIST = 0.25
# Beyond these lie few hearts, and many failures.
_PLAUSIBLE_EDV_ML, _PLAUSIBLE_EF = (25.0, 600.0), (0.05, 0.88)
_SAME_PLACE_MM = 0.01


def of_the_network(cavities: Sequence[Sequence[Cavity]], bases: np.ndarray) -> np.ndarray:
    """(respiratory, cardiac) `Doubt`s about these frames, from how the network saw them.

    Args:
        cavities: By respiratory and cardiac bin.
        bases: The levels to which the base was followed in them.
    """
    causes = np.zeros((len(cavities), len(cavities[0])), int)
    for state, beat in enumerate(cavities):
        full = max(beat, key=lambda one: one.volume)
        for phase, cavity in enumerate(beat):
            if cavity.disagreement > _MOST_DISAGREEMENT * full.volume:
                causes[state, phase] |= Doubt.UNSURE
            if abs(cavity.base - bases[state, phase]) > _VALVE_APART_MM * cavity.grid.mm:
                causes[state, phase] |= Doubt.UNSURE
            if _is_cut_off(cavity):
                causes[state, phase] |= Doubt.CUT_OFF
        if full.contrast > _BRIGHTEST_WALL:
            causes[state] |= Doubt.CONTRAST
    return causes


def contradicts(valve: np.ndarray, cavity: Cavity, *, binding: bool) -> bool:
    """Whether the position of a marked valve lies far above or below this cavity's base.

    Unless it is `binding`, a mark counts only near the axis. One that lies off the axis was
    clicked in a slice that does not show the valve.
    """
    grid = cavity.grid
    level, *across = grid.axes @ (valve - grid.origin)
    counts = binding or np.hypot(*across) < _NEAR_THE_AXIS_MM * grid.mm
    return bool(counts and abs(level - cavity.base) > _VALVE_APART_MM * grid.mm)


def is_coarse(cine: Cine, grid: SliceGrid) -> bool:
    """Whether the image is coarser than any that the network has learnt from."""
    largest = np.linalg.norm(cine.affine[:3, :3], axis=0).max() / grid.mm
    return bool(largest > (_THICKEST_SLICE_MM if grid.is_acquired else _LARGEST_VOXEL_MM))


def _is_cut_off(cavity: Cavity) -> bool:
    """Whether the cavity meets the edge of the image."""
    inside, in_image = cavity.shares > 0.5, cavity.coverage > 0
    if not cavity.grid.is_acquired:
        return bool((inside & ~ndimage.binary_erosion(in_image, border_value=1)).any())
    # A stack may well begin at the base and end at the apex, but not in mid-ventricle.
    acquired = in_image.any(axis=(1, 2))
    at_a_side = inside & ~ndimage.minimum_filter(in_image, (1, 3, 3))
    last = cavity.areas[np.flatnonzero(acquired)[-1]]
    return bool(at_a_side[acquired].any() or last > _WIDEST_LAST_SLICE * cavity.areas.max())


def with_doubts(ventricle: Ventricle, causes: np.ndarray | int = 0) -> Ventricle:
    """The ventricle with these (respiratory, cardiac) `Doubt`s, and those that its masks raise."""
    volumes = ventricle.volumes()
    full = volumes.max(axis=1, keepdims=True)
    usual = ndimage.median_filter(volumes, (1, 3), mode="wrap")
    # With few frames, end-systole is itself far from its neighbours.
    phases = volumes.shape[1]
    allowed = _OUT_OF_STEP * max(1, 16 / phases) if phases >= _LEAST_PHASES_OF_A_CURVE else np.inf
    causes = causes | np.where(np.abs(volumes - usual) > allowed * full, Doubt.CURVE, 0)
    causes |= np.where(_has_waist(ventricle), Doubt.SHAPE, 0)
    for state, curve in enumerate(volumes):
        if not _is_plausible(curve, ventricle.has_millimetres):
            causes[state, [curve.argmax(), curve.argmin()]] |= Doubt.SIZE
    return replace(ventricle, doubtful=causes > 0, causes=causes.astype(np.uint16))


def known_causes(ventricle: Ventricle) -> np.ndarray:
    """Its `causes`. Earlier releases stored only which frames are doubtful."""
    if ventricle.causes is None:
        return np.where(ventricle.doubtful, Doubt.UNSURE, 0)
    return ventricle.causes.astype(int)


def on_a_shared_axis(ventricle: Ventricle, source: Ventricle) -> Ventricle:
    """The ventricle that was measured between the ends of `source`, with any doubt about those."""
    if not (known_causes(source) & Doubt.VALVE).any():
        return ventricle
    causes = known_causes(ventricle)
    causes[:, ventricle.volumes()[0].argmax()] |= Doubt.VALVE
    return with_doubts(ventricle, causes)


def is_stale(ventricle: Ventricle, marks: ArrayLike | None) -> bool:
    """Whether the (2, 3) apex and valve have been moved since these contours were found."""
    if marks is None:
        return False
    if ventricle.marks is not None:
        return not np.allclose(ventricle.marks, marks, atol=_SAME_PLACE_MM)
    if ventricle.edited:
        return False  # Masks that an earlier release imported tell nothing of the marks.
    # Earlier releases stored no marks, but put one frame's slices exactly between them.
    valves = ventricle.valves[0]
    ends = np.stack([valves + ventricle.lengths[0, :, None] * ventricle.axes[0], valves], axis=1)
    return not np.isclose(ends, marks, atol=_SAME_PLACE_MM).all(axis=(1, 2)).any()


def with_marks_checked(
    ventricles: Mapping[str, Ventricle], marks: ArrayLike | None
) -> dict[str, Ventricle]:
    """The same, with every frame flagged of those whose `marks` have been moved."""
    checked = dict(ventricles)
    for method, ventricle in ventricles.items():
        if is_stale(ventricle, marks):
            checked[method] = with_doubts(ventricle, known_causes(ventricle) | Doubt.MARKS_MOVED)
    return checked


def _has_waist(ventricle: Ventricle) -> np.ndarray:
    on_axis = ventricle.masks[:, :, SLICES_ABOVE : SLICES_ABOVE + SLICES_ON_AXIS]
    areas = np.count_nonzero(on_axis, axis=(3, 4))
    from_base = np.maximum.accumulate(areas, axis=2)
    from_apex = np.maximum.accumulate(areas[..., ::-1], axis=2)[..., ::-1]
    waists = (np.minimum(from_base, from_apex) - areas).max(axis=2)
    return waists > _DEEPEST_WAIST * areas.max(axis=(1, 2))[:, None]


def _is_plausible(curve: np.ndarray, has_millimetres: bool) -> bool:
    full = curve.max()
    if has_millimetres and not _PLAUSIBLE_EDV_ML[0] < full < _PLAUSIBLE_EDV_ML[1]:
        return False
    return bool(_PLAUSIBLE_EF[0] * full < np.ptp(curve) < _PLAUSIBLE_EF[1] * full)
