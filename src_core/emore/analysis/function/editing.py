"""The user's corrections, and masks to and from other programs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from emore.analysis.function.segmentation import with_doubts
from emore.data.ventricle import Ventricle
from emore.export.nifti import write_nifti
from emore.io.read_result import read_result
from emore.utils.errors import InputError, about
from emore.view.cine import Cine

# How much of a correction reaches the frames one and two cardiac bins away.
_CARRIED = (2 / 3, 1 / 3)


def carried(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """`after`, with every slice that differs from `before` passing its change on in time.

    Both are masks like `Ventricle.masks`. A neighbour's own border moves by a part of the
    distance that the corrected one has moved there.
    """
    masks, phases = after.copy(), after.shape[1]
    changed = (before != after).any(axis=(3, 4))
    for state, phase, level in np.argwhere(changed):
        moved = _depth(after[state, phase, level]) - _depth(before[state, phase, level])
        for distance, share in enumerate(_CARRIED, start=1):
            for other in {(phase - distance) % phases, (phase + distance) % phases}:
                if not changed[state, other, level]:
                    masks[state, other, level] = (
                        _depth(masks[state, other, level]) + share * moved > 0
                    )
    return masks


def with_masks(ventricle: Ventricle, masks: np.ndarray) -> Ventricle:
    """The ventricle with corrected masks. A frame that the user has touched is no longer weak."""
    touched = (masks != ventricle.masks).any(axis=(2, 3, 4))
    return with_doubts(replace(ventricle, masks=masks, edited=True), ventricle.doubtful & ~touched)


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
