"""The Fourier sum at scattered points, for eight coils at once. The tests hold it to finufft.

finufft transforms one coil after another and finds the weights anew for each. Here the coils share
one vector, which is what makes an E-step, with every spoke against every bin, affordable.
"""

import math
import threading
from itertools import pairwise

import numpy as np
from scipy.special import i0

from emore.backends.cpu import dft
from emore.backends.cpu import gridding_kernels as kernels
from emore.backends.cpu.lanes import COILS, LANES, whole_groups
from emore.data.spokes import Shape
from emore.utils.arrays import aligned_zeros, as_floats, central
from emore.utils.threads import map_threads

# The relative error of a transform, as a root mean square, for an image that fills its grid.
ACCURACY = 1e-2
# Grid cells per voxel along each axis. More would alias less, at a cost that grows with its cube.
_UPSAMPLING = 1.25
# The Kaiser–Bessel window that aliases least at this width and upsampling (Beatty et al. 2005).
_BETA = np.pi * np.sqrt((kernels.WIDTH * (1 - 0.5 / _UPSAMPLING)) ** 2 - 0.8)


def grid_size(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The upsampled grid. Its sides are twice an odd number, which keeps planes apart in caches."""
    return tuple(4 * math.ceil((max(_UPSAMPLING * size, 6) - 2) / 4) + 2 for size in shape)


class Gridder:
    """y = scale · Σ image · exp(−2πi · point · voxel), and its adjoint. Threads may share one.

    Coil images and maps are complex64 (x, y, z, coil). Points are float32 (sample, spoke, 3) in
    cycles per voxel, and values complex64 (sample, spoke, coil).

    Args:
        shape: (x, y, z) of the images.
        scale: As in the formula.
        threads: For each single transform.
    """

    def __init__(self, shape: Shape, scale: float, threads: int = 1) -> None:
        self._shape, self._size, self._threads = shape, grid_size(shape), threads
        self._inside = [central(*sizes) for sizes in zip(self._size, shape, strict=True)]
        shares = np.linspace(0, 1, kernels.PHASES + 1)[:, None]
        self._table = _window(shares + 1 - np.arange(kernels.WIDTH)).astype(np.float32)
        x, y, z = np.ix_(*map(_deapodisation, shape, self._size))
        self._factors = (scale * x * y * z).astype(np.float32)
        corner = tuple(part.start for part in self._inside)
        self._along_x, self._layouts = {}, {}
        for inverse in (False, True):
            along_x, along_y, along_z = (dft.plan(size, inverse=inverse) for size in self._size)
            self._along_x[inverse] = along_x
            self._layouts[inverse] = kernels.Planes(self._size, corner, along_y, along_z)
        self._local = threading.local()

    def forward(
        self, maps: np.ndarray, points: np.ndarray, volume: np.ndarray | None = None
    ) -> np.ndarray:
        """The values at `points` of the coil images `maps`, times any (x, y, z) `volume`."""
        coils, maps, points = maps.shape[-1], whole_groups(maps), np.ascontiguousarray(points)
        values = np.empty((*points.shape[:2], maps.shape[-1]), np.complex64)
        groups = maps.shape[-1] // COILS

        def interpolate(task: tuple[np.ndarray, int, tuple[int, int]]) -> None:
            grid, group, spokes = task
            kernels.interpolate(
                grid, self._size, self._table, points, as_floats(values), groups, group, spokes
            )

        for group in range(groups):
            grid = self._spectrum(maps, volume, group)
            tasks = [(grid, group, part) for part in self._parts(points.shape[1])]
            map_threads(interpolate, tasks, self._threads)
        return values[..., :coils]

    def misfits(
        self,
        maps: np.ndarray,
        points: np.ndarray,
        volume: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
    ) -> np.ndarray:
        """Per spoke, Σ weights·‖forward − values‖², without storing the prediction.

        Args:
            maps, points, volume: As for `forward`.
            values: (sample, spoke, coil).
            weights: float32 (sample, spoke).
        """
        maps, values = whole_groups(maps), as_floats(whole_groups(values))
        sums, groups = np.zeros(weights.shape[1], np.float32), maps.shape[-1] // COILS
        for group in range(groups):
            grid = self._spectrum(maps, volume, group)
            kernels.add_misfits(
                grid, self._size, self._table, points, values, groups, group, weights, sums
            )
        return sums

    def adjoint(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The coil images that the adjoint makes of `values` at `points`."""
        coils, values = values.shape[-1], whole_groups(values)
        images = aligned_zeros((*self._shape, values.shape[-1]), np.complex64)
        for group in range(values.shape[-1] // COILS):
            cells = self._images(values, points, group).view(np.complex64)
            cells = cells.reshape(*self._size, COILS)[tuple(self._inside)]
            np.multiply(cells, self._factors[..., None], images[..., group * COILS :][..., :COILS])
        return images[..., :coils]

    def combined(self, values: np.ndarray, points: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """(x, y, z): `adjoint` times the conjugate of `maps`, summed over the coils."""
        values, maps = whole_groups(values), whole_groups(maps)
        volume, groups = np.zeros(self._shape, np.complex64), maps.shape[-1] // COILS
        for group in range(groups):
            grid = self._images(values, points, group)
            kernels.add_combined(grid, self._layouts[True], volume, as_floats(maps), groups, group)
        volume *= self._factors
        return volume

    def _spectrum(self, maps: np.ndarray, volume: np.ndarray | None, group: int) -> np.ndarray:
        """This thread's grid, holding the k-space of one group of coils."""
        grid, groups = self._cleared_grid(), maps.shape[-1] // COILS
        factors = (self._factors if volume is None else self._factors * volume).astype(
            np.complex64, copy=False
        )

        def encode(planes: tuple[int, int]) -> None:
            layout, folded = self._layouts[False], self._scratch()
            kernels.encode_planes(
                grid, layout, factors, as_floats(maps), groups, group, planes, folded
            )

        map_threads(encode, self._parts(self._shape[0]), self._threads)
        self._transform_along_x(grid, inverse=False)
        return grid

    def _images(self, values: np.ndarray, points: np.ndarray, group: int) -> np.ndarray:
        """This thread's grid, with one group's coil images in its middle."""
        grid, groups = self._cleared_grid(), values.shape[-1] // COILS
        points = np.ascontiguousarray(points)

        # Each thread owns some planes, so that no sum depends on their number.
        def spread(planes: tuple[int, int]) -> None:
            kernels.spread(
                grid, self._size, self._table, points, as_floats(values), groups, group, planes
            )

        def decode(planes: tuple[int, int]) -> None:
            kernels.decode_planes(
                grid, self._layouts[True], self._shape[1], planes, self._scratch()
            )

        map_threads(spread, self._parts(self._size[0]), self._threads)
        self._transform_along_x(grid, inverse=True)
        map_threads(decode, self._parts(self._shape[0]), self._threads)
        return grid

    def _transform_along_x(self, grid: np.ndarray, *, inverse: bool) -> None:
        count, plan = self._size[1] * self._size[2], self._along_x[inverse]

        def transform(part: tuple[int, int]) -> None:
            first, end = part
            dft.transform_lines(grid[first * LANES :], end - first, 1, count, plan, self._scratch())

        map_threads(transform, self._parts(count), self._threads)

    def _cleared_grid(self) -> np.ndarray:
        if not hasattr(self._local, "grid"):
            self._local.grid = aligned_zeros((math.prod(self._size) * LANES,), np.float32)
        self._local.grid.fill(0)
        return self._local.grid

    def _scratch(self) -> np.ndarray:
        if not hasattr(self._local, "scratch"):
            vectors = dft.fold_vectors(max(self._size), 1)
            self._local.scratch = aligned_zeros((vectors * LANES,), np.float32)
        return self._local.scratch

    def _parts(self, count: int) -> list[tuple[int, int]]:
        borders = [count * part // self._threads for part in range(self._threads + 1)]
        return list(pairwise(borders))


def _window(distance: np.ndarray) -> np.ndarray:
    """The weight of a cell at this `distance`, in cells."""
    inside = np.maximum(1 - (2 * distance / kernels.WIDTH) ** 2, 0)
    return i0(_BETA * np.sqrt(inside)) / i0(_BETA)


def _deapodisation(voxels: int, cells: int) -> np.ndarray:
    """Per voxel of one axis, what undoes the window and the unitary transform's scale."""
    distances = kernels.WIDTH * ((np.arange(400) + 0.5) / 400 - 0.5)
    places = (np.arange(voxels) - voxels // 2) / cells
    waves = np.cos(2 * np.pi * np.outer(places, distances))
    return np.sqrt(cells) / (kernels.WIDTH * (waves * _window(distances)).mean(axis=1))
