"""The body as the scanner sees it: breathing and displaced, on a grid finer than the image's."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.spatial.transform import Rotation

from emore.data.geometry import Geometry, triple
from emore.phantom.body import Body
from emore.phantom.spec import PhantomSpec

# Per radian of the sine wave that bends the body, whose wavelength is thus about 250 mm.
_BEND_MM = 40.0
# The side of the cube whose change of volume gives the ventricle's stretch.
_PROBE_MM = 30.0
RESTING_POSE = np.zeros(6)
# x runs to the feet, y to the left and z to the front, which is right-handed.
DIRECTIONS = ((0.0, 0.0, -1.0), (1.0, 0.0, 0.0), (0.0, -1.0, 0.0))


@dataclass(frozen=True, eq=False)
class View:
    """The body in one pose and depth of breathing, through the whole heartbeat.

    Attributes:
        still: float32 (x, y, z).
        voxels: Ascending flat indices of the voxels that the heartbeat changes.
        beat: float32 (voxel, frame), to be added there.
    """

    still: np.ndarray
    voxels: np.ndarray
    beat: np.ndarray


@dataclass(frozen=True, eq=False)
class Scene:
    """A body in the scanner.

    Attributes:
        shape: Of the fine grid, which has the image's field of view.
        excursion: How far the diaphragm descends at depth 1, in mm.
        deformation: How far the body bends in a displaced pose, in mm.
    """

    body: Body
    shape: tuple[int, int, int]
    excursion: float
    deformation: float = 0.0

    @classmethod
    def of(cls, body: Body, spec: PhantomSpec) -> "Scene":
        """`body` on the fine grid of `spec`."""
        nx, ny, nz = (round(size * spec.fineness) for size in spec.shape)
        return cls(
            body, (nx, ny, nz), spec.random("excursion").uniform(13, 18), spec.deformation_mm
        )

    def geometry(self, shape: tuple[int, int, int]) -> Geometry:
        """Of any grid over the field of view."""
        voxel = triple(np.divide(self.body.field_of_view, shape))
        return Geometry(voxel, DIRECTIONS, patient_position="HFS")

    def sources(self, shape: tuple[int, int, int], pose: np.ndarray, depth: float) -> np.ndarray:
        """(voxel, 3): where in the body's volumes the tissue at each voxel comes from.

        Args:
            shape: The grid.
            pose: A shift in mm and a rotation vector in degrees, in LPS.
            depth: Of the breath, 0 at end-expiration.
        """
        affine = self.geometry(shape).affine(shape)[:3]
        affine[:, 3] -= pose[:3]
        unturn = Rotation.from_rotvec(pose[3:], degrees=True).as_matrix().T
        points = _sources(unturn @ affine / self.body.size, shape, depth * self.excursion)
        if self.deformation and pose.any():
            # Each axis is pushed by a wave along the next.
            points += self.deformation * np.sin(np.roll(points, 1, axis=1) / _BEND_MM + pose[:3])
        return points

    def stretch(self, depth: float) -> float:
        """By how much a breath of this `depth` enlarges the left ventricle.

        The model's lower organs descend further than the upper ones, which draws the heart out.
        """
        middle = self.body.landmarks["blood_pool"]
        corner = np.column_stack([np.eye(3) * _PROBE_MM, middle - _PROBE_MM / 2])
        corner[2, 3] -= depth * self.excursion / 2
        points = _sources(corner, (2, 2, 2), depth * self.excursion).reshape(2, 2, 2, 3)
        edges = [np.diff(points, axis=axis).mean(axis=(0, 1, 2)) for axis in range(3)]
        return float(_PROBE_MM**3 / np.linalg.det(edges))

    def view(self, pose: np.ndarray, depth: float) -> View:
        """Render one state."""
        points = self.sources(self.shape, pose, depth)
        voxels = np.flatnonzero(self.body.beating.at(points))
        still = self.body.still.at(points).reshape(self.shape)
        beat = self.body.beat.at(points[voxels])
        if self.body.beat_per_depth is not None:
            beat += np.float32(depth) * self.body.beat_per_depth.at(points[voxels])
        return View(still, voxels, beat)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sources(affine: np.ndarray, shape: tuple[int, int, int], descent: float) -> np.ndarray:
    """Undo breathing: organs slide down inside the ribs and past the spine; the chest rises."""
    points = np.empty((*shape, 3), np.float32)
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                left = affine[0, 0] * i + affine[0, 1] * j + affine[0, 2] * k + affine[0, 3]
                back = affine[1, 0] * i + affine[1, 1] * j + affine[1, 2] * k + affine[1, 3]
                up = affine[2, 0] * i + affine[2, 1] * j + affine[2, 2] * k + affine[2, 3]
                back += 0.2 * descent * _ramp(back, 50.0, -90.0)
                inside_ribs = _ramp((left / 134) ** 2 + (back / 94) ** 2, 1.0, 0.6)
                off_spine = _ramp((left / 30) ** 2 + (min(back - 56, 0.0) / 28) ** 2, 0.5, 1.6)
                points[i, j, k, 0] = left
                points[i, j, k, 1] = back
                towards_abdomen = _ramp(up, 170.0, -80.0)
                points[i, j, k, 2] = up + descent * inside_ribs * off_spine * towards_abdomen
    return points.reshape(-1, 3)


@numba.njit(cache=True, fastmath=True, inline="always")
def _ramp(value: float, zero: float, one: float) -> float:
    share = min(max((value - zero) / (one - zero), 0.0), 1.0)
    return share * share * (3 - 2 * share)
