"""The user's corrections, and masks to and from other programs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from emore.analysis.function.doubts import known_causes, with_doubts
from emore.data.ventricle import SLICES_ON_AXIS, Doubt, Ventricle
from emore.export.nifti import write_nifti
from emore.io.read_result import read_result
from emore.utils.errors import InputError, about
from emore.view.cine import Cine

# How much of a correction reaches the frames one and two cardiac bins away.
_CARRIED = (2 / 3, 1 / 3)
# With fewer frames in a beat, neighbours are too unlike each other to share a correction.
_LEAST_PHASES_TO_CARRY = 8


def carried(before: np.ndarray, phase: int, drawn: np.ndarray) -> np.ndarray:
    """One slice through the beat, with a corrected frame that passes its change on in time.

    A neighbour's own border moves by a part of the distance that the corrected one has moved.

    Args:
        before: bool (cardiac, row, column).
        phase, drawn: The cardiac bin that is corrected, and its new (row, column) mask.
    """
    beat, phases = before.copy(), len(before)
    moved = _depth(drawn) - _depth(before[phase])
    for other in range(phases):
        distance = min((other - phase) % phases, (phase - other) % phases)
        if phases >= _LEAST_PHASES_TO_CARRY and 0 < distance <= len(_CARRIED):
            beat[other] = _depth(before[other]) + _CARRIED[distance - 1] * moved > 0
    beat[phase] = drawn
    return beat


def with_masks(ventricle: Ventricle, masks: np.ndarray, drawn_in: np.ndarray) -> Ventricle:
    """The ventricle with corrected masks, and with the doubts that remain.

    Args:
        ventricle: As it was.
        masks: Replace its own.
        drawn_in: bool (respiratory, cardiac): frames whose border is now the user's judgement.
    """
    causes = known_causes(ventricle)
    about_the_border = causes & (Doubt.UNSURE | Doubt.CONTRAST | Doubt.VALVE)
    # No brush restores what is not in the image. Doubts about the masks are raised anew.
    remaining = np.where(drawn_in, 0, about_the_border) | causes & (Doubt.CUT_OFF | Doubt.COARSE)
    return with_doubts(replace(ventricle, masks=masks, edited=True), remaining)


def write_masks(path: Path, ventricle: Ventricle, cine: Cine, *, overwrite: bool = False) -> None:
    """A NIfTI file on the grid of `cine`: 1 in the cavity and 0 elsewhere.

    Args:
        path: Ends in .nii or .nii.gz.
        ventricle: Measured in `cine`.
        cine: Gives the grid.
        overwrite: Whether an existing file may be replaced.
    """
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"{path}: end the name of the masks in .nii or .nii.gz.")
    masks = np.zeros(cine.magnitude.shape, np.uint8)
    positions = cine.position(np.moveaxis(np.indices(masks.shape[2:]), 0, -1))
    reach = ventricle.lengths.max() + ventricle.pixel * ventricle.masks.shape[-1]
    near = np.linalg.norm(positions - ventricle.valves[0, 0], axis=-1) < reach
    for state, phase in np.ndindex(masks.shape[:2]):
        masks[state, phase][near] = ventricle.share_inside((state, phase), positions[near]) >= 0.5
    write_nifti(path, replace(cine, magnitude=masks), method="mask", overwrite=overwrite)


def read_masks(path: Path, blank: Ventricle, cine: Cine) -> Ventricle:
    """Another segmenter's masks, on slices that reach from each one's base to its tip.

    Args:
        path: A NIfTI file of 0 and one other value, with the bins of `cine`, on any grid.
        blank: From `blank_ventricle`; gives the long axis.
        cine: The image that was segmented.
    """
    stored = read_result(path)
    given = Cine.of(stored, stored.methods[0])
    with about(path):
        _check_masks(given.magnitude, cine)
        if given.magnitude.shape == cine.magnitude.shape and given.geometry.directions is None:
            given = replace(cine, magnitude=given.magnitude)
        placed = replace(blank, valves=blank.valves.copy(), lengths=blank.lengths.copy())
        masks, indices = blank.masks.copy(), np.moveaxis(np.indices(blank.masks.shape[2:]), 0, -1)
        for state, phase in np.ndindex(blank.lengths.shape):
            at, inside = (state, phase), given.magnitude[state, phase] > 0
            positions = given.position(np.argwhere(inside))
            along = (positions - blank.valves[at]) @ blank.axes[0]
            placed.lengths[at] = np.ptp(along) + given.voxel
            top = along.min() - given.voxel / 2 - along.mean()
            placed.valves[at] = positions.mean(axis=0) + top * blank.axes[0]
            voxels = np.moveaxis(given.index(placed.positions(at, indices)), -1, 0)
            masks[at] = ndimage.map_coordinates(inside, voxels, order=0)
            # Twelve slices miss a few percent at an oblique base. The file's own volume is kept.
            volume = inside.sum() * abs(np.linalg.det(given.affine[:3, :3]))
            if masks[at].any():
                placed.lengths[at] = SLICES_ON_AXIS * volume / masks[at].sum() / blank.pixel**2
        if (
            np.linalg.norm(placed.valves[0] - blank.valves[0], axis=1).min()
            > blank.lengths[0, 0] / 2
        ):
            raise InputError(
                "these masks do not lie at the marked valve. Give those of this image."
            )
    return with_doubts(replace(placed, masks=masks, edited=True))


def _check_masks(masks: np.ndarray, cine: Cine) -> None:
    if masks.shape[:2] != cine.magnitude.shape[:2]:
        raise InputError(
            f"these masks have {masks.shape[1]} cardiac and {masks.shape[0]} respiratory bins, but "
            f"the image has {cine.magnitude.shape[1]} and {len(cine.magnitude)}. Give a mask for "
            "every bin, as (x, y, z, cardiac, respiratory)."
        )
    if ((masks > 0) & (masks != masks.max())).any():
        raise InputError(
            "this file holds several labels or an image. Keep only the cavity's label."
        )
    if not masks.any(axis=(2, 3, 4)).all():
        raise InputError("some of these masks are empty. Segment every bin.")


def _depth(mask: np.ndarray) -> np.ndarray:
    """Pixels inside the border of a 2D mask, and negative outside."""
    if not mask.any():
        rows, columns = np.indices(mask.shape) - np.array(mask.shape)[:, None, None] // 2
        return -0.5 - np.hypot(rows, columns)
    inside, outside = (ndimage.distance_transform_edt(part) for part in (mask, ~mask))
    return np.where(mask, inside - 0.5, 0.5 - outside)
