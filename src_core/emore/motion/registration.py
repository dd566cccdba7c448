"""The rigid motion between two sets of coil images, when the coils have stayed where they were."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from emore.arrays import central, to_image, to_kspace
from emore.motion.rigid import Rigid, moved, positions

_COARSE_VOXELS, _FINE_VOXELS = 16, 32
_COARSE_STEPS, _FINE_STEPS = 8, 5
_SETTLED_MM = 0.05
_LEVER_MM = 100.0
# Tissue enters and leaves at the ends of the readout, where the coils fade too.
_X_MARGIN = 0.17
_BLOOD_BEGINS = (0.4, 0.7)


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the resting coil images become those of another pose.

    Attributes:
        motion: Of the body.
        gains: (coil, term) weights for `reshaded`: the coils see the moved body differently.
        contrast: How much of the `bright_part` is added: negative once the blood has faded.
        unexplained: What is left of the difference, as the shift in mm that would cause as much.
    """

    motion: Rigid
    gains: np.ndarray
    contrast: float
    unexplained: float


def register(
    rest: np.ndarray, pose: np.ndarray, trust: np.ndarray, spacing: np.ndarray
) -> Alignment:
    """Align the resting images to a pose's, from coarse to fine, by Gauss-Newton steps.

    Args:
        rest: (2, coil, x, y, z): the mean coil images, and their change per unit of breathing.
        pose: (coil, x, ky, kz): the pose's mean readouts.
        trust: (ky, kz) from 0 to 1: how well each of those is known.
        spacing: The voxel size in mm.
    """
    motion, shape = Rigid(), np.array(rest.shape[2:])
    rest, pose = to_kspace(rest, (2, 3, 4)), to_kspace(pose, (1,))
    for voxels, steps in ((_COARSE_VOXELS, _COARSE_STEPS), (_FINE_VOXELS, _FINE_STEPS)):
        level = _Level(rest, pose, trust, spacing * shape, voxels)
        for _ in range(steps):
            change, unexplained = level.step(motion)
            motion = motion.followed_by(change)
            if np.abs(change * np.repeat([1, _LEVER_MM], 3)).max() < _SETTLED_MM:
                break
    return Alignment(motion, level.gains, level.contrast, unexplained)


def bright_part(images: np.ndarray) -> np.ndarray:
    """(coil, x, y, z) images with all but their brightest tissue, the blood, faded out."""
    combined = np.linalg.norm(images, axis=0)
    relative = combined / max(np.quantile(combined, 0.995), 1e-12)
    return images * np.interp(relative, _BLOOD_BEGINS, (0, 1)).astype(np.float32)


def smooth_fields(shape: tuple[int, ...]) -> np.ndarray:
    """float32 (10, x, y, z): the polynomials up to second order over the field of view."""
    axes = [np.ones(1, np.float32), *positions(shape, 2 / np.array(shape))]
    pairs = combinations_with_replacement(axes, 2)
    return np.array([np.broadcast_to(first * second, shape) for first, second in pairs])


def reshaded(images: np.ndarray, combined: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Moved (coil, x, y, z) images as the coils see them.

    Args:
        images: The moved coil images.
        combined: (x, y, z), the same combined over the coils.
        gains: From `Alignment`.
    """
    fields = smooth_fields(combined.shape)
    own, shared = (np.tensordot(part, fields, 1) for part in np.split(gains, 2, axis=1))
    return (1 + own) * images + shared * combined


def combination(images: np.ndarray) -> np.ndarray:
    """(coil, x, y, z) weights that combine these coil images to their root sum of squares."""
    return images.conj() / np.maximum(np.linalg.norm(images, axis=0), 1e-12)


class _Level:
    """The problem on a grid of at most `voxels` along each axis, from centred 3D k-space."""

    def __init__(
        self, rest: np.ndarray, pose: np.ndarray, trust: np.ndarray, extent: np.ndarray, voxels: int
    ) -> None:
        full = rest.shape[2:]
        self.shape = tuple(min(size, voxels) for size in full)
        self.spacing = extent / self.shape
        kx, ky, kz = (central(size, kept) for size, kept in zip(full, self.shape, strict=True))
        # The corners of k-space would leave the grid when they are turned.
        x, y, z = positions(self.shape, 2 / np.array(self.shape))
        taper = np.cos(np.pi / 2 * np.minimum(np.sqrt(x**2 + y**2 + z**2), 1))
        self.rest = to_image(rest[..., kx, ky, kz] * taper, (2, 3, 4))
        self.pose = to_image(pose[:, kx, ky, kz] * taper, (1,))
        self.trust = trust[ky, kz].astype(np.float32)
        margin = round(_X_MARGIN * self.shape[0])
        self.inner = slice(margin, self.shape[0] - margin)
        self.fields = smooth_fields(self.shape)[:, self.inner]
        self.contrast = 0.0
        self.gains = np.zeros((len(pose), 2 * len(self.fields)), np.complex64)

    def step(self, motion: Rigid) -> tuple[np.ndarray, float]:
        """The (6,) change of `motion` and what stays unexplained. Gains and contrast follow."""
        images, breathing = moved(self.rest, motion, self.spacing)
        combined = np.linalg.norm(images, axis=0)
        blood = bright_part(images)
        shaded = reshaded(images, combined, self.gains) + self.contrast * blood
        # Breathing is unknown too: the pose may have seen deeper or shallower breaths.
        effects = np.stack(
            [*self._motion_effects(shaded), breathing, blood, self._residual(shaded)]
        )
        effects = effects[:, :, self.inner].reshape(len(effects), len(images), -1)
        # The gains are linear, so each coil's are projected out of all the rest.
        explained = []
        for coil, image in enumerate(images):
            terms = np.concatenate([self.fields * one[self.inner] for one in (image, combined)])
            terms = terms.reshape(len(terms), -1)
            gram = (terms.conj() @ terms.T).astype(complex)
            gram += 1e-6 * np.diag(np.diag(gram)) + 1e-20 * np.eye(len(gram))
            explained.append(np.linalg.solve(gram, terms.conj() @ effects[:, coil].T))
            effects[:, coil] -= explained[-1].T.astype(np.complex64) @ terms
        columns = effects.reshape(len(effects), -1).view(np.float32).astype(float)
        normal = columns @ columns.T
        change = np.linalg.lstsq(normal[:-1, :-1], normal[:-1, -1])[0]
        self.gains += (np.array(explained) @ np.append(-change, 1)).astype(np.complex64)
        self.contrast += float(change[7])
        left = max(0.0, normal[-1, -1] - change @ normal[:-1, -1])
        per_square_mm = np.diag(normal)[:3].mean() + 1e-30
        return change[:6], float(np.sqrt(left / per_square_mm))

    def _residual(self, images: np.ndarray) -> np.ndarray:
        return to_image(self.trust * (self.pose - to_kspace(images, (2, 3))), (2, 3))

    def _motion_effects(self, images: np.ndarray) -> list[np.ndarray]:
        """How `images` change per mm of shift along each axis, and per radian about each."""
        slopes = []
        for axis, (size, step) in enumerate(zip(self.shape, self.spacing, strict=True)):
            factors = -2j * np.pi * np.fft.fftshift(np.fft.fftfreq(size, step))
            factors = factors.reshape([-1 if other == axis else 1 for other in range(3)])
            spectrum = to_kspace(images, (axis + 1,)) * factors.astype(np.complex64)
            slopes.append(to_image(spectrum, (axis + 1,)))
        (dx, dy, dz), (x, y, z) = slopes, positions(self.shape, self.spacing)
        return [dx, dy, dz, y * dz - z * dy, z * dx - x * dz, x * dy - y * dx]
