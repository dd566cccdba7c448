"""Rigid motion of band-limited volumes, by shears in Fourier space. Nothing is blurred."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

# x-planes of padding beyond the shift: room for a tilt, and for ringing.
_SPARE_PLANES = 3


@dataclass(frozen=True, eq=False)
class Rigid:
    """Tissue at r goes to `rotation` · r + `shift`.

    Positions are along the grid's x, y and z from the voxel at `shape // 2`, in mm.
    """

    rotation: Rotation = field(default_factory=Rotation.identity)
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Where (..., 3) points go."""
        return points @ self.rotation.as_matrix().T + self.shift

    def followed_by(self, change: np.ndarray) -> "Rigid":
        """This motion, and then a (6,) shift in mm and rotation vector in radians."""
        turn = Rotation.from_rotvec(change[3:])
        return Rigid(turn * self.rotation, turn.apply(self.shift) + change[:3])


def positions(shape: Sequence[int], spacing: Sequence[float] | np.ndarray) -> list[np.ndarray]:
    """float32 x, y and z in mm, shaped to broadcast over an (x, y, z) grid."""
    axes = [(np.arange(n) - n // 2) * step for n, step in zip(shape, spacing, strict=True)]
    return [axis.astype(np.float32) for axis in np.ix_(*axes)]


def moved(
    volumes: np.ndarray,
    motion: Rigid,
    spacing: Sequence[float] | np.ndarray,
    threads: int = 1,
    *,
    open_ends: bool = False,
) -> np.ndarray:
    """complex64 (..., x, y, z) volumes after `motion`. What leaves one side enters at the other.

    Args:
        volumes: Not changed.
        motion: With turns of well under 90°.
        spacing: The voxel size in mm.
        threads: For the transforms.
        open_ends: Let the body go on unchanged beyond the ends of x, as along a readout.
    """
    if open_ends:
        extra = int(abs(motion.shift[0]) / spacing[0]) + _SPARE_PLANES
        padding = [(0, 0)] * (volumes.ndim - 3) + [(extra, extra), (0, 0), (0, 0)]
        longer = moved(np.pad(volumes, padding, "edge"), motion, spacing, threads)
        return longer[..., extra:-extra, :, :]
    shape = volumes.shape[-3:]
    x, y, z = positions(shape, spacing)
    about_x, about_y, about_z = motion.rotation.as_euler("xyz")
    # A turn is three shears. Each line is (axis, how far tissue moves along it), and where two
    # turns meet in the same axis their shears are added. The shift joins the last of each axis.
    outer_x, outer_y, outer_z = (-np.tan(angle / 2) for angle in (about_x, about_y, about_z))
    shift_x, shift_y, shift_z = motion.shift
    shears = (
        (2, -outer_x * y),
        (1, -np.sin(about_x) * z),
        (2, -outer_x * y + outer_y * x),
        (0, np.sin(about_y) * z),
        (2, outer_y * x + shift_z),
        (1, -outer_z * x),
        (0, -np.sin(about_z) * y + shift_x),
        (1, -outer_z * (x - shift_x) + shift_y),
    )
    volumes = volumes.astype(np.complex64)
    for axis, distance in shears:
        frequencies = np.fft.fftfreq(shape[axis], spacing[axis])
        frequencies = frequencies.reshape([-1 if other == axis else 1 for other in range(3)])
        volumes = scipy.fft.fft(volumes, axis=axis - 3, overwrite_x=True, workers=threads)
        volumes *= np.exp(-2j * np.pi * frequencies * distance).astype(np.complex64)
        volumes = scipy.fft.ifft(volumes, axis=axis - 3, overwrite_x=True, workers=threads)
    return volumes
