"""The Sunnybrook Cardiac Data (Radau et al. 2009; public domain), contoured by its cardiologists.

Only contoured slices are at hand. The slices beyond the base and the apex, and the more strongly
contracted hearts, are warped from those, and their labels are model-labelled.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.morphology import convex_hull_image

from .canvas import smooth_noise
from .example import Example

# The files record no sizes. These are the data set's usual ones.
SPACING_MM = (8.0, 1.35, 1.35)
_FILES = ("labelled_short_axis.npz", "labelled_short_axis_more.npz")
_PHASES = 20
_SIDE = 112
# The masks were filled with their outline, and lie a little down and to the right of the edges.
_OUTLINE_PIXELS, _SHIFT_PIXELS = 0.5, 0.35
# These contours run 1.4 pixels outside even a sharp edge, and further in systole, whereas a
# phantom's cavity ends at its edge. So they are moved this share of the way to the blood.
_TOWARDS_BLOOD = 1 / 3


@dataclass(frozen=True)
class Stack:
    """One patient's contoured slices at one phase, from the base to the apex.

    Attributes:
        first: The number of the most basal slice.
        images: (slice, row, column).
        masks: The cardiologists' cavities.
    """

    first: int
    images: np.ndarray
    masks: np.ndarray


def patients(data: Path, *, held_out: bool) -> Iterator[tuple[str, Stack, Stack]]:
    """Names with their end-diastolic and end-systolic stacks. Every sixth patient is held out."""
    found = {}
    for name in _FILES:
        with np.load(data / "anatomy" / name) as file:
            stored = dict(file)
        slices, phases = np.divmod(stored["image_number"] - 1, _PHASES)
        for patient in np.unique(stored["patient"]):
            own, stacks = stored["patient"] == patient, []
            for phase in np.unique(phases[own]):
                rows = np.flatnonzero(own & (phases == phase))
                rows = rows[np.argsort(slices[rows])]
                stacks.append(Stack(slices[rows[0]], stored["images"][rows], stored["masks"][rows]))
            found[str(patient)] = sorted(stacks, key=lambda stack: -stack.masks.sum())
    for count, patient in enumerate(sorted(found)):
        if (count % 6 == 1) == held_out:
            yield patient, *found[patient]


def depths(stack: Stack) -> np.ndarray:
    """(slice, row, column) pixels inside the border that is learnt, and negative outside."""
    result = []
    for image, mask in zip(stack.images, stack.masks, strict=True):
        drawn = ndimage.shift(_depth(mask), -_SHIFT_PIXELS, order=1, mode="nearest")
        muscle, blood = np.median(image[np.abs(drawn + 1) < 1]), np.quantile(image[mask], 0.95)
        bright = mask & (image >= min(blood, 0.6 * muscle + 0.4 * blood))
        drawn -= _OUTLINE_PIXELS
        hull = np.minimum(_depth(convex_hull_image(bright)), drawn)
        result.append(drawn + _TOWARDS_BLOOD * (hull - drawn))
    return ndimage.gaussian_filter(np.array(result, np.float32), (0, 0.8, 0.8))


def real_slices(stack: Stack, depth: np.ndarray, random: np.random.Generator) -> Example:
    """One variation of a stack, labelled as by `anatomy.draw_chest`; `depth` is its `depths`."""
    slices = list(
        zip(stack.images / np.quantile(stack.images[stack.masks], 0.8), depth, strict=True)
    )
    atria = [_as_atrium(*slices[0], random) for _ in range(random.choice([0, 1, 1, 2]))]
    if random.random() < 0.35:
        lost = random.uniform(0, 0.75) * np.linspace(random.uniform(0.3, 1), 1, len(slices))
        # Only blood can leave: not the papillary muscles.
        lost *= [
            (image[inside > 0] > 0.75).sum() / max((inside > 0).sum(), 1)
            for image, inside in slices
        ]
        slices = [_contracted(*one, share) for one, share in zip(slices, lost, strict=True)]
    if random.random() < 0.5 and (slices[-1][1] > 0).sum() < 300:
        slices.append(_contracted(*slices[-1], random.uniform(1.1, 2)))
    images, depth = (np.array(part) for part in zip(*atria, *slices, strict=True))
    in_ventricle = np.arange(len(images)) >= len(atria)
    spacing = SPACING_MM
    if random.random() < 0.25:  # As though another program had interpolated the stack.
        places = np.arange(random.uniform(-0.4, 0.2), len(images) - 0.5, 5 / spacing[0])
        weights = np.array([np.interp(places, range(len(row)), row) for row in np.eye(len(images))])
        images, depth = (np.tensordot(weights, one, (0, 0)) for one in (images, depth))
        in_ventricle, spacing = in_ventricle @ weights, (5.0, *spacing[1:])
    pool = np.clip(0.5 + depth, 0, 1)
    labels = np.array([pool, pool * in_ventricle[:, None, None], 0 * pool])
    corner = np.rint(ndimage.center_of_mass(pool.sum(axis=0))).astype(int) - _SIDE // 2
    rows, columns = (slice(at, at + _SIDE) for at in corner.clip(0, images.shape[-1] - _SIDE))
    return Example.of(images[:, rows, columns], labels[..., rows, columns], spacing, is_real=True)


def real_chest(stack: Stack) -> Example:
    """A whole stack, labelled as by `drawn.drawn_chest`."""
    basal = stack.masks & (np.arange(len(stack.masks)) < 0.4 * len(stack.masks))[:, None, None]
    images = stack.images / np.quantile(stack.images[stack.masks], 0.8)
    halved = [
        ndimage.uniform_filter(np.float32(one), (1, 2, 2))[:, ::2, ::2]
        for one in (images, stack.masks, basal)
    ]
    spacing = np.multiply(SPACING_MM, (1, 2, 2))
    return Example.of(halved[0], np.array(halved[1:]), tuple(spacing), is_real=True)


def _depth(mask: np.ndarray) -> np.ndarray:
    inside, outside = (ndimage.distance_transform_edt(part) for part in (mask, ~mask))
    return inside - outside + np.where(mask, -0.5, 0.5)


def _polar(depth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cavity's centre, and each pixel's direction and distance from it."""
    centre = np.reshape(ndimage.center_of_mass(depth >= min(0, depth.max())), (2, 1, 1))
    offsets = np.indices(depth.shape) - centre
    distance = np.hypot(*offsets) + 1e-6
    return centre, offsets / distance, distance


def _contracted(image: np.ndarray, depth: np.ndarray, lost: float) -> tuple[np.ndarray, np.ndarray]:
    """The slice after this share of the cavity has left from its middle. The wall thickens."""
    centre, outwards, distance = _polar(depth)
    source = centre + outwards * np.sqrt(distance**2 + lost * (depth > 0).sum() / np.pi)
    image, depth = (ndimage.map_coordinates(one, source, mode="nearest") for one in (image, depth))
    return image, depth


def _as_atrium(
    image: np.ndarray, depth: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A basal slice without its thick wall, out of round, and mostly with an aorta beside it."""
    centre, outwards, distance = _polar(depth)
    blood, radius = np.median(image[depth > 0]), np.sqrt((depth > 0).sum() / np.pi)
    # The wall ends where its darkness does, or else where it usually would.
    rings = [np.quantile(image[np.abs(depth + step) < 0.5], 0.7) for step in range(3, 14)]
    brighter = np.flatnonzero(np.array(rings) > min(rings[:3]) + 0.15 * blood)
    wall = (3 + brighter[0] if len(brighter) else 8) + random.uniform(0, 3)
    skipped = wall * np.clip(-depth / random.uniform(1, 2.5), 0, 1)
    image = ndimage.map_coordinates(image, centre + outwards * (distance + skipped), mode="nearest")
    if random.random() < 0.7:
        angle, girth = random.uniform(0, 2 * np.pi), random.uniform(8, 12)
        side = np.reshape([np.cos(angle), np.sin(angle)], (2, 1, 1))
        root = girth - np.hypot(*(outwards * distance - side * (radius + 0.6 * girth)))
        texture = 1 + 0.06 * smooth_noise(image.shape, (40, 40), random)
        for solid, brightness in ((root + random.uniform(0.5, 2), 0.35), (root, 1.0)):
            image += np.clip(0.5 + solid / 1.5, 0, 1) * (brightness * blood * texture - image)
        depth = np.minimum(depth, -root - 1)
    bends = [random.uniform(1, 3) * smooth_noise(image.shape, (8, 8), random) for _ in range(2)]
    source = np.indices(image.shape) + bends
    image, depth = (ndimage.map_coordinates(one, source, mode="nearest") for one in (image, depth))
    return image, depth
