"""Fit the network of `emore.analysis.function.wall` to cardiologists' contours and to drawn hearts.

    python scripts/train_wall.py FOLDER

FOLDER holds the public data that docs/phantom.md lists. Every other patient is used, so that
`benchmarks/function.py` can report on the rest.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from emore.analysis.function.rays import (
    RADII,
    STEP_MM,
    outer_envelope,
    ray_points,
    relative_to_blood,
    steepest_fall,
)
from emore.analysis.function.wall import WEIGHTS_FILE, features

USUAL_PIXEL_MM = 1.4
VARIANTS = 16
NEAR_THE_BORDER_MM = 6.0


def examples(
    image: np.ndarray, mask: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points' features and whether each is inside, at a random size, contrast, blur and centre."""
    pixel_mm = USUAL_PIXEL_MM * random.uniform(0.8, 1.2)
    varied = ndimage.gaussian_filter(image ** random.uniform(0.75, 1.3), random.uniform(0, 1.1))
    off_centre = np.sqrt(mask.sum() / np.pi) * random.choice([0.08, 0.25])
    centre = ndimage.center_of_mass(mask) + random.normal(0, off_centre, 2)
    pixels = np.moveaxis(ray_points(pixel_mm * centre[None]) / pixel_mm, -1, 0)
    rays = relative_to_blood(ndimage.map_coordinates(varied, pixels, order=1, mode="nearest"))
    inside = ndimage.map_coordinates(mask, pixels, float, order=1) > 0.5
    from_border = np.abs(RADII - STEP_MM * inside.sum(axis=2, keepdims=True))
    kept = random.random(inside.shape) < np.where(from_border < NEAR_THE_BORDER_MM, 0.2, 0.05)
    edge, _ = steepest_fall(rays)
    return features(rays, edge, outer_envelope(edge))[kept], inside[kept]


def drawn_heart(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An image and its cavity, with a smooth wall: there the border must stay on the edge."""
    rows, columns = np.indices((96, 96)) - 48.0
    distance = np.hypot(rows * random.uniform(0.88, 1.12), columns)
    cavity, wall = random.uniform(5, 24), random.uniform(4, 11)
    around = ndimage.gaussian_filter(random.normal(size=rows.shape), 9)
    image = np.where(around > 0, *random.uniform((0.6, 0.02), (1.1, 0.5)))
    muscle = random.uniform(0.15, 0.55)
    image[distance < cavity + wall] = muscle
    image[distance < cavity] = 1
    for angle in random.uniform(0, 2 * np.pi, random.integers(4)):
        row, column = random.uniform(0.6, 0.9) * cavity * np.array([np.cos(angle), np.sin(angle)])
        image[np.hypot(rows - row, columns - column) < random.uniform(0.1, 0.3) * cavity] = muscle
    shading = np.exp(random.normal(0, 0.012) * rows + random.normal(0, 0.012) * columns)
    image = ndimage.gaussian_filter(image * shading, random.uniform(0.5, 1.4))
    return np.abs(image + random.normal(0, random.uniform(0, 0.04), rows.shape)), distance < cavity


def main() -> None:
    stored = np.load(Path(sys.argv[1], "anatomy", "labelled_short_axis.npz"))
    used = np.isin(stored["patient"], np.unique(stored["patient"])[::2])
    random = np.random.default_rng(0)
    made = [
        examples(image.astype(float), mask > 0, random)
        for image, mask in zip(stored["images"][used], stored["masks"][used], strict=True)
        for _ in range(VARIANTS)
    ]
    made += [examples(*drawn_heart(random), random) for _ in range(len(made) // 3)]
    network = MLPClassifier(
        (48, 16), alpha=0.05, batch_size=1024, learning_rate_init=3e-3, max_iter=12, random_state=0
    )
    # Twelve passes are meant: there are only fifteen patients to learn by heart.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(*map(np.concatenate, zip(*made, strict=True)))
    np.savez(WEIGHTS_FILE, *map(np.vstack, zip(network.coefs_, network.intercepts_, strict=True)))


if __name__ == "__main__":
    main()
