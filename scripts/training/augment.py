"""Random views of an example: another angle, size, contrast, shading, blur, noise and streaks."""

import numpy as np
import torch
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from emore.analysis.function.networks import FINDER_VOXEL_MM, PIXEL_MM, SIDE

from .canvas import smooth_noise
from .example import BRIGHTEST, Example

_SLICES = 11
_CUBE = 32


def slices_view(example: Example, random: np.random.Generator) -> np.ndarray:
    """float32 (1 + label, slice, row, column): consecutive slices, and then their labels."""
    count, side = len(example.image), example.image.shape[-1]
    occupied = np.flatnonzero(example.labels[1].any(axis=(1, 2)))
    # The base decides the ejection fraction, so it is shown more often than the rest.
    middle = occupied[0] + 2 if random.random() < 0.4 else random.choice(occupied)
    first = np.clip(middle + random.integers(-3, 4) - _SLICES // 2, 0, max(count - _SLICES, 0))
    if not example.is_real and random.random() < 0.15:  # A stack that ends at the base.
        first = occupied[0] + random.integers(2)
    chosen = np.concatenate([example.image[None], example.labels])[:, first : first + _SLICES]

    angle, mirror = random.uniform(0, 2 * np.pi), random.choice([-1, 1])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * (1, mirror)
    size = np.exp(random.normal(0, 0.13 if example.is_real else 0.06) + random.normal(0, 0.04, 2))
    points = np.tensordot(turn * size, PIXEL_MM * (np.indices((SIDE, SIDE)) - SIDE / 2), 1)
    points += random.normal(0, 4 if random.random() < 0.7 else 11, (2, 1, 1))
    points += [random.uniform(0, 1.5) * smooth_noise((SIDE, SIDE), (5, 5), random) for _ in "xy"]
    grid = np.moveaxis(points / (example.spacing[1] * side / 2), 0, -1)
    view = _sampled(chosen.reshape(-1, side, side), grid, "border").reshape(4, -1, SIDE, SIDE)

    image = view[0] * BRIGHTEST
    if example.is_real and random.random() < 0.35:
        image = _coarser(image, random.uniform(1.9, 3.6), random)
    image *= np.exp(random.normal(0, random.uniform(0, 0.08), (len(image), 1, 1)))
    view[0] = _degraded(image, random)
    if random.random() < 0.06:  # The edge of the field of view.
        view[:, :, points[0] > random.uniform(35, 60)] = 0
    missing = _SLICES - view.shape[1]
    before = random.integers(missing + 1)
    return np.pad(view, ((0, 0), (before, missing - before), (0, 0), (0, 0)))


def chest_view(example: Example, random: np.random.Generator) -> np.ndarray:
    """float32 (1 + label, x, y, z): a cube at any angle, and then its labels."""
    turn = Rotation.random(rng=random).as_matrix() * (1, 1, random.choice([-1, 1]))
    offsets = FINDER_VOXEL_MM * np.exp(random.normal(0, 0.12)) * (np.indices((_CUBE,) * 3) - 16.0)
    points = np.tensordot(turn, offsets, 1) + random.normal(0, 22, (3, 1, 1, 1))
    halves = np.multiply(example.image.shape, example.spacing) / 2
    grid = (np.moveaxis(points, 0, -1) / halves)[..., ::-1]
    view = _sampled(np.concatenate([example.image[None], example.labels]), grid, "zeros")
    view[0] = _degraded(view[0] * BRIGHTEST, random) * np.exp(random.normal(0, 0.2))
    if not example.is_real and random.random() < 0.3:  # A slab, or the edge of the field of view.
        view[:, np.abs(points[0]) > random.uniform(50, 90)] = 0
    return view


def _sampled(channels: np.ndarray, grid: np.ndarray, padding: str) -> np.ndarray:
    """8-bit channels from 0 to 1, at points from -1 to 1."""
    source, points = (torch.tensor(np.float32(one))[None] for one in (channels, grid.copy()))
    found = torch.nn.functional.grid_sample(source, points, "bilinear", padding, False)
    return found[0].numpy() / 255


def _coarser(image: np.ndarray, pixel_mm: float, random: np.random.Generator) -> np.ndarray:
    """Slices as they would be with larger pixels, and with their noise."""
    measured = np.abs(fft.fftfreq(SIDE, PIXEL_MM)) < 0.5 / pixel_mm
    noisy = image + random.uniform(0, 0.08) * random.standard_normal(image.shape, np.float32)
    return np.abs(fft.ifft2(fft.fft2(noisy) * np.outer(measured, measured)))


def _degraded(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    shape = image.shape
    if random.random() < 0.5:  # Sharper or softer: the sampling above has blurred it already.
        image = image + random.uniform(-0.8, 1.2) * (
            image - ndimage.gaussian_filter(image, (0, 0.8, 0.8))
        )
    image = np.maximum(image, 0) ** np.exp(random.normal(0, 0.22))
    if random.random() < 0.3:  # Fat that is suppressed, or an image that is clipped.
        image = image - random.uniform(0.7, 1.3) * np.clip(image - random.uniform(1, 1.4), 0, 0.9)
    image = image * np.exp(random.uniform(0, 0.22) * smooth_noise(shape, (3, 3, 3), random))
    if random.random() < 0.2:  # Streaks of undersampled spokes.
        streaks = smooth_noise((shape[0], 128, 128), (shape[0], 3, 64), random)
        turned = ndimage.rotate(streaks, random.uniform(0, 180), (1, 2), False, order=0)
        image += random.uniform(0, 0.08) * turned[:, 32 : 32 + shape[1], 32 : 32 + shape[2]]
    if random.random() < 0.15:  # A ghost of motion.
        image += random.uniform(-0.12, 0.15) * np.roll(image, random.integers(3, 30), 1)
    noise = random.exponential(0.025) * random.standard_normal((2, *shape), np.float32)
    image = np.hypot(image + noise[0], noise[1]) * np.exp(random.normal(0, 0.17))
    return np.minimum(image, BRIGHTEST)
