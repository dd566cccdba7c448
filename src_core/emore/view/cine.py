"""A 5D magnitude image placed in the patient, and slices through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.data.geometry import Geometry, Triple, orthonormal, triple
from emore.data.result import Result
from emore.view.planes import STANDARD_PLANES, Plane

# Without a recorded orientation: the usual sagittal slab with a head-to-foot readout.
_ASSUMED_DIRECTIONS = ((0.0, 0.0, -1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0))
USUAL_RR = 0.9
# Blue, black and orange, as red, green and blue from 0 to 255.
DIFFERENCE_COLOURS = ((59, 143, 224), (0, 0, 0), (240, 160, 32))
_MOST_PIXELS = 256
_MOST_SLAB_SAMPLES = 24
_COARSE_VOXELS = 48
_VENTRICLE_MM = 30.0


@dataclass(frozen=True)
class Section:
    """A rectangle of pixels in the patient.

    Attributes:
        corner: Position of pixel (0, 0).
        pixel: Size of a pixel in mm.
        slab: Thickness in mm over which the maximum is taken; 0 for a thin slice.
    """

    plane: Plane
    corner: Triple
    shape: tuple[int, int]
    pixel: float
    slab: float = 0.0

    def position(self, pixels: ArrayLike) -> np.ndarray:
        """(..., 3) positions of (..., 2) rows and columns."""
        return self.corner + self.pixel * np.asarray(pixels) @ self.plane.axes[:2]

    def pixel_of(self, position: ArrayLike) -> np.ndarray:
        """Row and column onto which (..., 3) positions project."""
        return np.subtract(position, self.corner) @ self.plane.axes[:2].T / self.pixel


@dataclass(frozen=True, eq=False)
class Cine:
    """Magnitudes (respiratory, cardiac, x, y, z) with their place.

    Attributes:
        mean_rr: Seconds per heartbeat, if known.
        coarseness: Size of a voxel where the geometry has none; above 1 at a lower resolution.
        plane_stride: Above 1 for a preview, whose x-planes are too far apart to blend.
    """

    magnitude: np.ndarray = field(repr=False)
    geometry: Geometry
    mean_rr: float | None = None
    coarseness: float = 1.0
    plane_stride: int = 1

    @classmethod
    def of(cls, result: Result, method: str, magnitude: np.ndarray | None = None) -> "Cine":
        """One method's image, or `magnitude` in its place."""
        gating = result.gating_of(method)
        return cls(
            np.abs(result[method].image) if magnitude is None else magnitude,
            result.geometry,
            gating.mean_rr if gating else result.heartbeat,
            1 / result.params.resolution if result.params else 1.0,
            result.plane_stride,
        )

    @cached_property
    def affine(self) -> np.ndarray:
        """From voxel index to position, with assumptions for what is unknown."""
        placed = replace(
            self.geometry,
            voxel_mm=self.geometry.voxel_mm
            or triple(self.coarseness * np.array([self.plane_stride, 1, 1])),
            directions=orthonormal(self.geometry.directions or _ASSUMED_DIRECTIONS),
        )
        return placed.affine(self.magnitude.shape[2:])

    @property
    def voxel(self) -> float:
        """The smallest side of a voxel."""
        return float(np.linalg.norm(self.affine[:3, :3], axis=0).min())

    def position(self, voxels: ArrayLike) -> np.ndarray:
        """(..., 3) positions of (..., 3) voxel indices."""
        return np.asarray(voxels) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def index(self, positions: ArrayLike) -> np.ndarray:
        """The inverse of `position`."""
        return np.subtract(positions, self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def inside(self, position: ArrayLike) -> Triple:
        """The nearest position within the image."""
        last = np.subtract(self.magnitude.shape[2:], 1)
        return triple(self.position(self.index(position).clip(0, last)))

    def nearest_bin(self, bins: Sequence[int], respiratory: int, cardiac: int) -> tuple[int, int]:
        """This image's counterpart of a bin of an image that has `bins` of them.

        Args:
            bins: The other image's respiratory and cardiac counts.
            respiratory, cardiac: The bin in that image.
        """
        return matching_bin((respiratory, cardiac), bins, self.magnitude.shape[:2])

    def section(
        self, plane: Plane, through: ArrayLike, *, slab: float = 0.0, pixel: float | None = None
    ) -> Section:
        """The whole image's outline in `plane`, by default at up to twice its resolution.

        Args:
            plane: The orientation.
            through: (3,) a position in the plane, in mm.
            slab: The thickness of a maximum projection, in mm.
            pixel: In mm.
        """
        corners = self.position(list(product(*((0, n - 1) for n in self.magnitude.shape[2:]))))
        spans = (corners - np.asarray(through)) @ plane.axes[:2].T
        extent = np.ptp(spans, axis=0)
        pixel = pixel or self.voxel / (2 if 2 * extent.max() / self.voxel < _MOST_PIXELS else 1)
        rows, columns = (extent / pixel + 1.001).astype(int)
        corner = through + spans.min(axis=0) @ plane.axes[:2]
        return Section(plane, triple(corner), (int(rows), int(columns)), pixel, slab)

    def frame(self, section: Section, respiratory: int, cardiac: int) -> np.ndarray:
        """float32 (row, column), interpolated linearly; zero outside the image.

        Args:
            section: Where to cut.
            respiratory, cardiac: The bin.
        """
        depth = min(_MOST_SLAB_SAMPLES, int(section.slab / self.voxel) + 1)
        step = section.slab / max(depth - 1, 1)
        axes = section.plane.axes
        steps = axes.T * (section.pixel, section.pixel, step)
        volume, shape = self.magnitude[respiratory, cardiac], (*section.shape, depth)
        matrix = np.linalg.solve(self.affine[:3, :3], steps)
        origin = self.index(section.corner - axes[2] * step * (depth - 1) / 2)
        if self.plane_stride == 1:
            samples = ndimage.affine_transform(
                volume, matrix, origin, shape, order=1, mode="grid-constant"
            )
        else:
            voxels = np.tensordot(matrix, np.indices(shape), 1) + origin[:, None, None, None]
            voxels[0] = np.rint(voxels[0])
            samples = ndimage.map_coordinates(volume, voxels, order=1, mode="grid-constant")
        return samples.max(axis=-1)

    def frames(self, section: Section, respiratory: int) -> np.ndarray:
        """(cardiac, row, column): one heartbeat."""
        phases = range(self.magnitude.shape[1])
        return np.stack([self.frame(section, respiratory, phase) for phase in phases])

    def profile(self, start: ArrayLike, end: ArrayLike, volumes: np.ndarray) -> np.ndarray:
        """(point, time) along a line, for (time, x, y, z) `volumes` of this image.

        Args:
            start, end: (3,) positions in mm.
            volumes: A heartbeat or a breath.
        """
        count = max(2, round(2 * float(np.linalg.norm(np.subtract(end, start))) / self.voxel))
        points = self.index(np.linspace(np.asarray(start), np.asarray(end), count)).T
        lines = [ndimage.map_coordinates(v, points, order=1, mode="grid-constant") for v in volumes]
        return np.stack(lines, axis=1)

    def flat_plane(self) -> Plane | None:
        """The plane of an image that is one voxel thick, turned as the nearest standard plane."""
        thin = np.flatnonzero(np.equal(self.magnitude.shape[2:], 1))
        if len(thin) != 1:
            return None
        axes = (self.affine[:3, :3] / np.linalg.norm(self.affine[:3, :3], axis=0)).T
        normal = axes[thin[0]]
        nearest = max(STANDARD_PLANES.values(), key=lambda plane: abs(plane.axes[2] @ normal))
        in_plane = np.delete(axes, thin[0], axis=0)
        choices = np.vstack([in_plane, -in_plane])
        down = choices[(choices @ nearest.down).argmax()]
        across = choices[np.abs(choices @ down) < 0.5]
        return Plane(triple(down), triple(across[(across @ nearest.right).argmax()]))

    def sharp_plane(self) -> str:
        """The name of the standard plane that lies nearest to the x-planes."""
        along_x = self.affine[:3, 0]
        return max(STANDARD_PLANES, key=lambda name: abs(STANDARD_PLANES[name].axes[2] @ along_x))

    def heart(self) -> Triple:
        """The middle of what changes most with the heartbeat."""
        step, beat = self._coarse()
        motion = beat.std(axis=0) if len(beat) > 1 else beat[0]
        motion = ndimage.gaussian_filter(motion**2, np.divide(motion.shape, 16), mode="constant")
        strong = np.where(motion >= 0.3 * motion.max(), motion, 0)
        if not strong.any():
            return triple(self.position(np.array(self.magnitude.shape[2:]) // 2))
        return triple(self.position(np.round(np.multiply(ndimage.center_of_mass(strong), step))))

    def window(self) -> tuple[float, float]:
        """Grey levels from black to just above bright blood."""
        return 0.0, 1.1 * float(np.quantile(self._coarse()[1][0], 0.997)) or 1.0

    def end_phases(self, middle: ArrayLike | None = None) -> tuple[int, int]:
        """End-diastole and end-systole: the cardiac bins with the most and the least blood.

        Without the `middle` of the ventricle, the first bin and the one least like it.
        """
        if middle is None:
            beat = self._coarse()[1]
            return 0, int(np.argmax(((beat - beat[0]) ** 2).sum(axis=(1, 2, 3))))
        reach = _VENTRICLE_MM if self.geometry.voxel_mm else min(self.magnitude.shape[2:]) / 8
        offsets = np.moveaxis(np.mgrid[-1:1:9j, -1:1:9j, -1:1:9j], 0, -1).reshape(-1, 3)
        voxels = self.index(middle + reach * offsets[np.linalg.norm(offsets, axis=1) <= 1]).T
        blood = [ndimage.map_coordinates(v, voxels, order=1).sum() for v in self.magnitude[0]]
        return int(np.argmax(blood)), int(np.argmin(blood))

    def _coarse(self) -> tuple[int, np.ndarray]:
        step = math.ceil(max(self.magnitude.shape[2:]) / _COARSE_VOXELS)
        if self.plane_stride > 1:
            step = 1
        return step, self.magnitude[0, :, ::step, ::step, ::step]


def matching_bin(
    at: tuple[int, int], bins: Sequence[int], other_bins: Sequence[int]
) -> tuple[int, int]:
    """The (respiratory, cardiac) bin among `other_bins` that matches bin `at` among `bins`."""
    (respiratory, cardiac), (states, phases), (other_states, other_phases) = at, bins, other_bins
    state = round(min(respiratory, states - 1) * (other_states - 1) / max(states - 1, 1))
    return state, cardiac % phases * other_phases // phases


def respiratory_name(state: int, states: int) -> str:
    """What to call a respiratory bin."""
    if states == 1:
        return "all breathing"
    ends = {0: "end-expiration", states - 1: "end-inspiration"}
    return ends.get(state, f"mid-breath {state}")


def difference_colours(values: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    """uint8 (..., 3) for display: `DIFFERENCE_COLOURS` from one end of `window` to the other."""
    stops = np.linspace(*window, len(DIFFERENCE_COLOURS))
    channels = [np.interp(values, stops, channel) for channel in np.transpose(DIFFERENCE_COLOURS)]
    return np.rint(np.stack(channels, axis=-1)).astype(np.uint8)


def grey_levels(values: np.ndarray, window: tuple[float, float]) -> np.ndarray:
    """uint8 for display."""
    low, high = window
    return np.rint(255 * ((values - low) / (high - low)).clip(0, 1)).astype(np.uint8)
