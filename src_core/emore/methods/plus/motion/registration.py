"""The rigid motion between two sets of coil images, when the coils have stayed where they were.

The coils see a moved body with another shading, and its contrast may have faded. Both are smooth,
so they are projected out, and the edges decide. No tissue is assumed to be the brightest.
"""

from dataclasses import dataclass

import numpy as np

from emore.methods.plus.motion.rigid import Rigid, moved, positions
from emore.methods.plus.motion.shading import Shading
from emore.utils.arrays import central, to_image, to_kspace

# The grids of the search, as voxels along each axis and the most steps on each.
_LEVELS = ((16, 10), (32, 6))
# A level ends once a step moves the body by less than this, which is far below a voxel.
_SETTLED_MM = 0.05
# A turn counts as the shift that it causes this far from its axis.
_LEVER_MM = 100.0
# Tissue enters and leaves at the ends of the readout, so this share of it is ignored at each.
_X_MARGIN = 0.15
# The Gaussian σ above which a difference counts as shading. Less would absorb the edges too.
_SHADING_VOXELS = 2.0
# One smoothing leaves part of the shading, so it is removed again from what is left.
_SHADING_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the resting coil images become those of another pose.

    Attributes:
        motion: Of the body.
        unexplained: What is left of the difference, as the shift in mm that would cause as much.
    """

    motion: Rigid
    unexplained: float


def register(
    rest: np.ndarray, pose: np.ndarray, trust: np.ndarray, spacing: np.ndarray
) -> Alignment:
    """Align the resting images to a pose's, from coarse to fine, by Gauss-Newton steps.

    Args:
        rest: (coil, x, y, z) coil images, averaged over the same depths of breathing as the pose.
            If the depth were fitted too, a shift along the body would pass for a breath.
        pose: (coil, x, ky, kz): the pose's mean readouts.
        trust: (ky, kz) from 0 to 1: how well each of those is known.
        spacing: The voxel size in mm.
    """
    motion, extent = Rigid(), spacing * rest.shape[1:]
    rest, pose = to_kspace(rest, (1, 2, 3)), to_kspace(pose, (1,))
    for voxels, steps in _LEVELS:
        level = _Level(rest, pose, trust, extent, voxels)
        for _ in range(steps):
            change, unexplained = level.step(motion)
            motion = motion.followed_by(change)
            if np.abs(change * np.repeat([1, _LEVER_MM], 3)).max() < _SETTLED_MM:
                break
    return Alignment(motion, unexplained)


class _Level:
    """The problem on a grid of at most `voxels` along each axis, from centred 3D k-space."""

    def __init__(
        self, rest: np.ndarray, pose: np.ndarray, trust: np.ndarray, extent: np.ndarray, voxels: int
    ) -> None:
        full = rest.shape[1:]
        self.shape = tuple(min(size, voxels) for size in full)
        self.spacing = extent / self.shape
        kx, ky, kz = (central(size, kept) for size, kept in zip(full, self.shape, strict=True))
        # The corners of k-space would leave the grid when they are turned.
        x, y, z = positions(self.shape, 2 / np.array(self.shape))
        taper = np.cos(np.pi / 2 * np.minimum(np.sqrt(x**2 + y**2 + z**2), 1))
        self.rest = to_image(rest[:, kx, ky, kz] * taper, (1, 2, 3))
        self.pose = to_image(pose[:, kx, ky, kz] * taper, (1,))
        self.trust = trust[ky, kz].astype(np.float32)
        margin = round(_X_MARGIN * self.shape[0])
        self.inner = slice(margin, self.shape[0] - margin)

    def step(self, motion: Rigid) -> tuple[np.ndarray, float]:
        """The (6,) change of `motion`, and what then stays unexplained."""
        images = moved(self.rest, motion, self.spacing, open_ends=True)
        magnitude = np.linalg.norm(images, axis=0)
        shading = Shading(magnitude, _SHADING_VOXELS)
        for _ in range(_SHADING_ROUNDS):
            images += shading.part_of(self._weighted(self.pose - to_kspace(images, (2, 3))))
        # The coils are combined, since their own gradients do not move with the body.
        combining = images.conj() / (np.linalg.norm(images, axis=0) + 1e-30)
        misfit = (combining * self._weighted(self.pose - to_kspace(images, (2, 3)))).sum(axis=0)
        slopes = self._weighted(to_kspace(self._motion_effects(magnitude), (2, 3)))
        edges = np.concatenate([slopes, misfit[None]]).real
        for _ in range(_SHADING_ROUNDS):
            edges = edges - shading.part_of(edges)
        columns = edges[:, self.inner].reshape(len(edges), -1).astype(float)
        normal = columns @ columns.T
        change = np.linalg.lstsq(normal[:-1, :-1], normal[:-1, -1])[0]
        left = normal[-1, -1] - change @ normal[:-1, -1]
        per_square_mm = np.diag(normal)[:3].mean() + 1e-30
        return change, float(np.sqrt(max(0.0, left) / per_square_mm))

    def _weighted(self, spectrum: np.ndarray) -> np.ndarray:
        """The images of a (..., x, ky, kz) `spectrum`, as far as the pose has sampled it."""
        return to_image(self.trust * spectrum, (2, 3))

    def _motion_effects(self, image: np.ndarray) -> np.ndarray:
        """(6, x, y, z): how `image` changes per mm along each axis, and per radian about each."""
        slopes = []
        for axis, (size, step) in enumerate(zip(self.shape, self.spacing, strict=True)):
            factors = -2j * np.pi * np.fft.fftshift(np.fft.fftfreq(size, step))
            factors = factors.reshape([-1 if other == axis else 1 for other in range(3)])
            spectrum = to_kspace(image, (axis,)) * factors.astype(np.complex64)
            slopes.append(to_image(spectrum, (axis,)).real)
        (dx, dy, dz), (x, y, z) = slopes, positions(self.shape, self.spacing)
        return np.array([dx, dy, dz, y * dz - z * dy, z * dx - x * dz, x * dy - y * dx])
