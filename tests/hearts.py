"""A left heart of known volumes on any grid. It shares nothing with the training data."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import emore
from emore.data.result import Reconstruction, Result
from emore.view.cine import Cine

BEAT = (0.0, 0.6, 1.0, 0.4)
LENGTH_MM = 84.0


@dataclass(frozen=True)
class Heart:
    """Three quarters of an ellipsoid, with an atrium, a right ventricle and papillary muscles.

    Attributes:
        radii: Of the cavity at end-diastole and end-systole, in mm.
        wall: Its end-diastolic thickness, in mm.
        voxel_mm: Slices of 5 mm or more make a short-axis stack. Otherwise the heart is oblique.
        muscle: Its brightness, with the blood at 1.
        marked_base: Whether the base has its landmarks: a valve, and atria that lie in the lungs.
            Otherwise the right ventricle and dark tissue go on around the left atrium, which then
            looks like more of the ventricle.
    """

    radii: tuple[float, float] = (25.0, 17.0)
    wall: float = 9.0
    voxel_mm: tuple[float, float, float] = (3.0, 3.0, 3.0)
    muscle: float = 0.3
    noise: float = 0.03
    marked_base: bool = True

    @property
    def axes(self):
        """Unit rows: across, across, and towards the apex."""
        angles = (0, 0, 30) if self.voxel_mm[2] >= 5 else (35, -50, 20)
        return Rotation.from_euler("xyz", angles, degrees=True).as_matrix()

    @property
    def marks(self):
        """The positions of the apex and the valve."""
        return np.outer([1, -1], self.axes[2]) * LENGTH_MM / 2

    def size(self, squeeze):
        """The cavity's radius and length."""
        return np.interp(squeeze, (0, 1), self.radii), LENGTH_MM - 10 * squeeze

    def volume(self, squeeze):
        """In ml."""
        radius, length = self.size(squeeze)
        return np.pi * radius**2 * (2 * length / 3) * (2 / 3 + 1 / 2 - 1 / 24) / 1000

    @property
    def ef_percent(self):
        return 100 * (1 - self.volume(1) / self.volume(0))

    def picture(self, points, squeeze):
        """The brightness at (..., 3) positions."""
        x, y, z = np.moveaxis(points @ self.axes.T.astype(np.float32), -1, 0)
        radius, length = self.size(squeeze)
        z = z - (LENGTH_MM / 2 - length)  # From the valve, which descends towards the apex.
        outer = np.sqrt(radius**2 + (self.radii[0] + self.wall) ** 2 - self.radii[0] ** 2)

        def inside(centre, radii):
            return (
                sum(((v - c) / r) ** 2 for v, c, r in zip((x, y, z), centre, radii, strict=True))
                < 1
            )

        middle, depth = (0, 0, length / 3), 2 * length / 3
        cavity = inside(middle, (radius, radius, depth)) & (z > 0)
        muscles = [inside((-0.5 * radius, side * radius, 45), (4, 4, 16)) for side in (-0.5, 0.5)]
        valve = inside((0, 0, 0), (20, 20, 2)) & self.marked_base
        below = z > (0 if self.marked_base else -np.inf)
        layers = (
            (inside((10, 0, 20), (62, 52, 78)) & below, 0.18),
            (inside((22, 0, 15), (38 - 6 * squeeze, 32, 52)) & below, self.muscle),
            (inside((22, 0, 15), (35 - 6 * squeeze, 29, 49)) & below, 0.9),
            (inside((42, -10, -14), (17, 20, 20)) & ~below, 0.9),
            (inside((0, 0, -14), (26, 26, 24)), self.muscle),
            (inside(middle, (outer, outer, depth + 7)) & (z > 0), self.muscle),
            (inside((0, 0, -14), (24, 24, 22)) & (z <= 0), 1.0),
            (cavity, 1.0),
            (cavity & np.any(muscles, axis=0), self.muscle),
            (valve, 0.6),
        )
        return np.select(*zip(*layers[::-1], strict=True), 0.05).astype(np.float32)


@cache
def scanned(heart):
    """A result with one heartbeat of `BEAT`. Do not write to its arrays."""
    voxel = np.array(heart.voxel_mm)
    shape, parts = np.ceil((130, 130, 130) / voxel).astype(int), np.ceil(voxel / 1.7).astype(int)
    # A stack begins exactly at the valve's level, less two slices.
    first = -LENGTH_MM / 2 - 1.5 * voxel[2] if voxel[2] >= 5 else -voxel[2] * (shape[2] // 2)
    centre = (0, 0, first + voxel[2] * (shape[2] // 2))
    geometry = emore.Geometry(voxel_mm=heart.voxel_mm, directions=np.eye(3), centre_mm=centre)
    fine = (np.moveaxis(np.indices(shape * parts), 0, -1) + 0.5) / parts - 0.5
    points = ((fine - shape // 2) * voxel + centre).astype(np.float32)
    frames = []
    for squeeze in BEAT:
        picture = ndimage.gaussian_filter(heart.picture(points, squeeze), 0.5)
        frames.append(picture.reshape(np.column_stack([shape, parts]).ravel()).mean(axis=(1, 3, 5)))
    noisy = frames + np.random.default_rng(0).normal(0, heart.noise, np.shape(frames))
    made = Reconstruction(image=noisy[None].astype(np.complex64), outlier_weight=np.empty(0))
    return Result(reconstructions={"cs": made}, geometry=geometry, heartbeat=0.8)


def cine_of(heart):
    return Cine.of(scanned(heart), "cs")


@cache
def measured(heart):
    """That result with its contours, from marks at the true ends."""
    return emore.measure_function(scanned(heart), *cine_of(heart).index(heart.marks))


def with_image(result, image):
    """`result` with another image, and without contours."""
    return replace(
        result, reconstructions={"cs": replace(result["cs"], image=image)}, ventricles={}
    )
