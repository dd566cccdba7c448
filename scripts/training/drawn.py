"""Drawn hearts as a scanner would show them: as stacks of thick slices, or as 3D images."""

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from .anatomy import Build, draw_chest
from .canvas import Canvas
from .example import Example

# Two of these slices make one of the short-axis network's.
_FINE_SHAPE, _FINE_MM = (60, 96, 96), (2.5, 1.5, 1.5)
# Two of these voxels make one of the finder's, along each axis.
_CHEST_SHAPE, _CHEST_MM = (80, 80, 80), (3.0, 3.0, 3.0)


def drawn_slices(seed: int) -> Example:
    """Short-axis slices from the atrium to beyond the apex, labelled as by `draw_chest`."""
    random = np.random.default_rng([0, seed])
    build = Build.drawn(random)
    is_stack = not build.plain and random.random() < 0.55
    # The first axis comes from clicks, which may be far off.
    tilt = random.normal(0, 18 if not is_stack and random.random() < 0.25 else 5, 2)
    turn = Rotation.from_rotvec([*tilt, 0], degrees=True)
    middle = build.length / 2 - random.uniform(5, 15)
    canvas = _canvas(_FINE_SHAPE, _FINE_MM, turn, middle, build, random)
    labels = draw_chest(canvas, build)
    if is_stack:
        merged = int(random.choice([2, 3, 4, 4]))
        image, labels = (_thickened(one, merged) for one in (canvas.image, labels))
        for index in range(len(image)):  # Each slice has its own breath-hold.
            shift = np.rint(random.normal(0, 0.6, 2)).astype(int)
            image[index] = np.roll(image[index], shift, (0, 1))
            labels[:, index] = np.roll(labels[:, index], shift, (1, 2))
    else:
        merged = 2
        voxel_mm = random.uniform(1.5, 6.8 if build.plain else 3.6)
        image = _scanned(canvas.image, _FINE_MM, voxel_mm, random)
        image, labels = (_thickened(one, merged) for one in (image, labels))
    return Example.of(image, labels, (merged * _FINE_MM[0], *_FINE_MM[1:]), is_real=False)


def drawn_chest(seed: int) -> Example:
    """A chest at any angle. The labels are the cavity and its basal half."""
    random = np.random.default_rng([1, seed])
    build = Build.drawn(random)
    canvas = _canvas(_CHEST_SHAPE, _CHEST_MM, Rotation.random(rng=random), 30, build, random)
    cavity = draw_chest(canvas, build)[1]
    basal = cavity * (canvas.points[2] < 0.4 * build.length)
    image = _scanned(canvas.image, _CHEST_MM, random.uniform(3, 7), random)
    return Example.of(image, np.array([cavity, basal]), _CHEST_MM, is_real=False)


def _canvas(
    shape: tuple[int, ...],
    spacing: tuple[float, ...],
    turn: Rotation,
    middle: float,
    build: Build,
    random: np.random.Generator,
) -> Canvas:
    """A grid around the point `middle` mm along the axis, bent so that no solid is regular."""
    z, x, y = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(shape, spacing, strict=True))
    z, x, y = np.meshgrid(z, x, y, indexing="ij")
    points = np.tensordot(turn.as_matrix(), [x, y, z], 1).astype(np.float32)
    points[2] += middle
    canvas = Canvas(points, spacing, random)
    bend_mm = random.uniform(0, 0.8) if build.plain else random.uniform(0.8, 2.4)
    for coordinate in points:
        coordinate += bend_mm * canvas.texture(45)
    return canvas


def _thickened(values: np.ndarray, merged: int) -> np.ndarray:
    """(..., slice, row, column) with every so many slices averaged."""
    return values.reshape(*values.shape[:-3], -1, merged, *values.shape[-2:]).mean(axis=-3)


def _scanned(
    image: np.ndarray, spacing: tuple[float, ...], voxel_mm: float, random: np.random.Generator
) -> np.ndarray:
    """With the noise, ringing and blur of a 3D scan whose voxels have about this size."""
    noisy = image + random.uniform(0, 0.1) * random.standard_normal(image.shape, np.float32)
    axes = (fft.fftfreq(n, step) for n, step in zip(image.shape, spacing, strict=True))
    frequencies = np.array(np.meshgrid(*axes, indexing="ij"), np.float32)
    # The scan's own axes lie at any angle to the heart's.
    frequencies = np.tensordot(np.float32(Rotation.random(rng=random).as_matrix()), frequencies, 1)
    limits = 0.5 / (voxel_mm * random.uniform(0.85, 1.15, (3, 1, 1, 1)))
    measured = (np.abs(frequencies) < limits).all(axis=0)
    limited = np.abs(fft.ifftn(fft.fftn(noisy) * measured))
    # Motion within a bin and regularisation blur further.
    blur_mm = max(0.0, random.uniform(-0.2, 0.4)) * voxel_mm
    return ndimage.gaussian_filter(limited, blur_mm / np.array(spacing))
