"""Short-axis slices at the network's resolution, whatever the grid of the image."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from emore.analysis.function.networks import PIXEL_MM, SIDE, SLICE_MM
from emore.view.cine import Cine
from emore.view.planes import cardiac_planes

# Slices make a stack if they are this far apart, and this many times their pixels.
_THINNEST_SLICE_MM, _SLICE_PER_PIXEL = 4.5, 2.0
# A stack is a short-axis one if the marked axis lies within 40 degrees of its normal.
_LEAST_COSINE = np.cos(np.radians(40))
# Voxels kept around the slices, so that the splines do not feel the edge of the crop.
_MARGIN = 3


@dataclass(frozen=True, eq=False)
class SliceGrid:
    """Square slices along a long axis. A level is a distance along it, from the origin to the apex.

    Lengths are mm, or else the image's own unit.

    Attributes:
        origin: (3,) a position on the axis.
        axes: Unit rows that point towards the apex, down and to the right.
        levels: Of the slices' middles, in rising order.
        thickness: Of a slice, which is also their spacing.
        mm: The length of a millimetre: 1, or a guess where the voxel size is unknown.
        is_acquired: Whether these are the image's own thick slices. Blending those would show
            two walls at once.
        side: In pixels.
    """

    origin: np.ndarray
    axes: np.ndarray
    levels: np.ndarray
    thickness: float
    mm: float
    is_acquired: bool
    side: int = SIDE

    @classmethod
    def between(
        cls, cine: Cine, apex: ArrayLike, valve: ArrayLike, *, mm: float, margin_mm: float
    ) -> "SliceGrid":
        """From `margin_mm` above the valve to as far beyond the apex. The valve is at level 0."""
        axis = np.subtract(apex, valve)
        across = stack_step(cine)
        is_acquired = across is not None and _cosine(across, axis) > _LEAST_COSINE
        if across is not None and is_acquired:
            thickness = float(np.linalg.norm(across))
            direction = np.sign(across @ axis) * across / thickness
            first = float((cine.position((0, 0, 0)) - valve) @ direction)
        else:
            thickness = SLICE_MM * mm
            direction, first = axis / np.linalg.norm(axis), thickness / 2
        length, margin = float(axis @ direction), margin_mm * mm
        start, stop = np.rint((np.array([-margin, length + margin]) - first) / thickness)
        origin = np.add(apex, valve) / 2 - direction * length / 2
        down, right, _ = cardiac_planes(origin + length * direction, origin)["short-axis"].axes
        levels = first + thickness * np.arange(start, stop + 1)
        return cls(origin, np.array([direction, down, right]), levels, thickness, mm, is_acquired)

    @property
    def pixel(self) -> float:
        """The side of a pixel."""
        return PIXEL_MM * self.mm

    @property
    def faces(self) -> np.ndarray:
        """The levels at which the slices begin, and that at which the last one ends."""
        return np.append(self.levels - self.thickness / 2, self.levels[-1] + self.thickness / 2)

    @property
    def offsets(self) -> np.ndarray:
        """(row, column, 2): how far down and to the right of the axis each pixel lies."""
        return self.pixel * (np.moveaxis(np.indices((self.side,) * 2), 0, -1) - self.side // 2)

    def position(self, level: ArrayLike, offset: ArrayLike = (0, 0)) -> np.ndarray:
        """(..., 3) positions of levels and (..., 2) offsets from the axis."""
        return self.origin + np.multiply.outer(level, self.axes[0]) + offset @ self.axes[1:]

    def moved(self, shift: np.ndarray) -> "SliceGrid":
        """The same slices, by this vector further. Acquired ones move only within themselves."""
        if self.is_acquired:
            shift = shift - self.axes[0] * (shift @ self.axes[0])
        return replace(self, origin=self.origin + shift)


class Slicer:
    """Cuts the slices of one grid out of any bin of a cine.

    Attributes:
        coverage: (slice, row, column): how much of each pixel lies in the image. Those that lie
            outside are cut as zeros.
    """

    def __init__(self, cine: Cine, grid: SliceGrid) -> None:
        # A slice of a 3D image is the mean of two planes, as the network's drawn ones were.
        planes = np.array([0.0] if grid.is_acquired else [-0.25, 0.25]) * grid.thickness
        levels = np.add.outer(planes, grid.levels)[..., None, None]
        voxels = cine.index(grid.position(levels, grid.offsets))
        sizes = np.array(cine.magnitude.shape[2:])
        self._inside = (np.abs(voxels - (sizes - 1) / 2) <= sizes / 2).all(axis=-1)
        self.grid, self.coverage = grid, self._inside.mean(axis=0, dtype=np.float32)
        flat = voxels.reshape(-1, 3)
        first = np.clip(np.floor(flat.min(axis=0)).astype(int) - _MARGIN, 0, sizes - 1)
        last = np.clip(np.ceil(flat.max(axis=0)).astype(int) + _MARGIN, first, sizes - 1)
        x, y, z = map(slice, first, last + 1)
        self._part = cine.magnitude[:, :, x, y, z]
        self._voxels = (voxels[self._inside] - first).T

    def cut(self, at: tuple[int, int]) -> np.ndarray:
        """float32 (slice, row, column) of a (respiratory, cardiac) bin.

        The splines are cubic, since linear interpolation would itself move a curved edge.
        """
        planes = np.zeros(self._inside.shape, np.float32)
        volume = np.nan_to_num(self._part[at], posinf=0)
        planes[self._inside] = ndimage.map_coordinates(volume, self._voxels, order=3, mode="mirror")
        return planes.sum(axis=0) / np.maximum(self._inside.sum(axis=0, dtype=np.float32), 1)


def stack_step(cine: Cine) -> np.ndarray | None:
    """The vector from one thick slice to the next, or `None` for a 3D image."""
    steps = cine.affine[:3, :3].T
    _, second, longest = np.sort(lengths := np.linalg.norm(steps, axis=1))
    if longest < max(_THINNEST_SLICE_MM, _SLICE_PER_PIXEL * second):
        return None
    return np.asarray(steps[lengths.argmax()])


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second))
