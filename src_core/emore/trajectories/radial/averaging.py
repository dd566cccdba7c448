"""Coil images from all spokes together, by least squares."""

import numpy as np

from emore.backends.cpu.gridding import Gridder
from emore.data.spokes import Shape, Spokes
from emore.trajectories.radial.density import crowding
from emore.utils.work import Work


class Averager:
    """Fits one image per coil to spokes that are taken at different times.

    Args:
        spokes: Where the samples lie.
        trust: Per spoke, how much it counts.
        threads: CPU threads to use.
        shape: A wider grid of the same voxels, in place of the spokes' own.

    Attributes:
        crowding: (sample, spoke), of the trusted spokes on that grid.
    """

    def __init__(
        self, spokes: Spokes, trust: np.ndarray, threads: int, shape: Shape | None = None
    ) -> None:
        grid = Spokes(spokes.points, shape or spokes.shape)
        self._points = spokes.points
        self._gridder = Gridder(grid.shape, spokes.scale, threads)
        self.crowding = crowding(spokes.points, grid.shape, grid.oversampling, trust)
        self._weights = trust.astype(np.float32) / self.crowding

    def fitting(
        self, data: np.ndarray, iterations: int, course: np.ndarray | None = None
    ) -> Work[np.ndarray]:
        """(x, y, z, coil) by conjugate gradients, with every part of k-space counting alike.

        Args:
            data: complex64 (sample, spoke, coil).
            iterations: Each costs a transform and its adjoint.
            course: Per spoke, a factor on the images, to fit what changes in step with it.
        """
        factor = np.float32(1) if course is None else course.astype(np.float32)
        weights = (self._weights * factor)[..., None]
        residual = self._gridder.adjoint(data * weights, self._points)
        weights *= np.reshape(factor, (-1, 1))
        images, direction, energy = (
            np.zeros_like(residual),
            residual.copy(),
            _dot(residual, residual),
        )
        for done in range(iterations):
            if energy == 0:
                break
            values = self.predicted(direction)
            values *= weights
            curved = self._gridder.adjoint(values, self._points)
            length = energy / _dot(direction, curved)
            images += length * direction
            residual -= length * curved
            before, energy = energy, _dot(residual, residual)
            direction *= energy / before
            direction += residual
            yield (done + 1) / iterations
        return images

    def predicted(self, images: np.ndarray) -> np.ndarray:
        """The (sample, spoke, coil) values of (x, y, z, coil) images."""
        return self._gridder.forward(images, self._points)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """The real inner product, plane by plane so that single precision is enough."""
    return sum(float(np.vdot(one, other).real) for one, other in zip(first, second, strict=True))
