"""The straight readouts of a radial scan, as lines in k-space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emore.utils import checked
from emore.utils.errors import InputError

Shape = tuple[int, int, int]

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# In cycles per voxel. Spokes may stop well short of the edge, but hardly go beyond it.
_PLAUSIBLE_REACH = (0.2, 0.56)
# In steps between samples. A measured trajectory strays a little; a spiral by far more.
_LARGEST_BEND = 1.0
# In cycles per voxel. Spokes whose ends round to the same multiple of this are repeats.
_SAME_PLACE = 1 / 4096
# In those multiples: the side of the cells by which spokes are sorted, to keep the cache warm.
_NEIGHBOURHOOD = 256
# Enough spokes for a median.
_PROBED = 512


@dataclass(frozen=True, eq=False)
class Spokes:
    """Where samples lie, for an image grid.

    Attributes:
        points: float32 (sample, spoke, 3) in cycles per voxel, so that ±0.5 is the grid's limit.
        shape: (x, y, z) of the grid.
    """

    points: np.ndarray
    shape: Shape

    @cached_property
    def directions(self) -> np.ndarray:
        """(spoke, 3) unit vectors from the first sample to the last; zero if they coincide."""
        travel = (self.points[-1] - self.points[0]).astype(float)
        return travel / np.maximum(np.linalg.norm(travel, axis=1, keepdims=True), 1e-30)

    @cached_property
    def step(self) -> float:
        """The usual distance from one sample to the next."""
        middle = len(self.points) // 2
        steps = self.points[middle] - self.points[middle - 1]
        lengths = np.linalg.norm(steps.astype(float), axis=1)
        return float(np.median(lengths[lengths > 0]))

    @cached_property
    def radial_axes(self) -> np.ndarray:
        """Per axis, whether spokes run along it. A stack of stars is Cartesian along the other."""
        return np.quantile(np.abs(self.directions[self._probed]), 0.6, axis=0) > 0.05

    @property
    def size(self) -> int:
        """The grid's longest side among the `radial_axes`."""
        return int(np.max(self.shape, where=self.radial_axes, initial=1))

    @property
    def oversampling(self) -> float:
        """How many times wider than the grid the field is that a spoke can tell apart."""
        return 1 / (self.step * self.size)

    @property
    def scale(self) -> float:
        """The factor on the Fourier sum that gives a spoke the gain of a Cartesian line."""
        return float(1 / np.sqrt(np.prod(self.shape) * self.oversampling))

    @cached_property
    def along(self) -> np.ndarray:
        """Per sample, how far it usually lies beyond its spoke's closest approach to the centre."""
        probed = self._probed
        return np.median((self.points[:, probed] * self.directions[probed]).sum(axis=2), axis=1)

    @property
    def nearest_points(self) -> np.ndarray:
        """(spoke, 3): where each spoke's line comes nearest to the centre of k-space."""
        start = self.points[0]
        return start - (start * self.directions).sum(axis=1, keepdims=True) * self.directions

    @cached_property
    def distances(self) -> np.ndarray:
        """Per spoke, by how much it misses the centre of k-space."""
        return np.linalg.norm(np.cross(self.points[0], self.directions), axis=1)

    @cached_property
    def locations(self) -> np.ndarray:
        """Per spoke, a number that its repeats share. Close numbers mostly lie close together."""
        ends = np.rint(np.hstack([self.points[-1], self.points[0]]) / _SAME_PLACE).astype(np.int32)
        keys = np.hstack([ends[:, :3] // _NEIGHBOURHOOD, ends])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel().astype(np.int64)

    def chosen(self, spokes: np.ndarray) -> "Spokes":
        """Only those with these indices, in a contiguous array."""
        return Spokes(np.ascontiguousarray(self.points[:, spokes]), self.shape)

    def coarse_shape(self, share: float) -> Shape:
        """The grid with this `share` of the voxels along each of the `radial_axes`."""
        sizes = np.where(self.radial_axes, np.rint(np.multiply(self.shape, share)), self.shape)
        nx, ny, nz = (max(1, int(size)) for size in sizes)
        return nx, ny, nz

    def coarsened(self, share: float, filled: float = 1.0) -> tuple[slice, "Spokes"]:
        """The samples that the `coarse_shape` can hold, and where they lie for that grid.

        Args:
            share: Of the voxels along each side.
            filled: How far towards the edge of that grid's k-space the samples may go.
        """
        if share >= 1:
            return slice(None), self
        shape = self.coarse_shape(share)
        stretch = np.divide(self.shape, shape).astype(np.float32)
        limit = max(0.5 * filled / stretch.max(), 1.5 * self.step)
        inside = np.flatnonzero(np.abs(self.along) <= limit)
        samples = slice(inside[0], inside[-1] + 1)
        return samples, Spokes(np.ascontiguousarray(self.points[samples] * stretch), shape)

    @cached_property
    def _probed(self) -> np.ndarray:
        # At random, since a fixed stride could keep to the self-gating spoke.
        moving = np.flatnonzero(self.directions.any(axis=1))
        return np.random.default_rng(0).permutation(moving)[:_PROBED]


def checked_trajectory(trajectory: object, count: int, samples: int) -> np.ndarray:
    """`Scan.trajectory` as float32, from what was given for `count` readouts of `samples`."""
    points = checked.numbers("trajectory", trajectory)
    if points.shape != (count, samples, 3):
        raise InputError(
            f"the trajectory has shape {points.shape}, but these readouts need (readout, sample, "
            f"axis) = {(count, samples, 3)}. Give the trajectory of this scan, in that order."
        )
    finite = np.isfinite(points).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"the trajectory of readout {finite.argmin():,} (counted from 0) holds NaN or "
            "infinite values. Compute or export it again, or remove that readout."
        )
    return points.astype(np.float32, copy=False)


def check_spokes(points: np.ndarray) -> None:
    """Refuse (sample, spoke, 3) `points` that are in another unit, or are no straight lines."""
    reach = float(np.abs(points[[0, -1]]).max(initial=0))
    if len(points) < 4 or not _PLAUSIBLE_REACH[0] < reach < _PLAUSIBLE_REACH[1]:
        raise InputError(
            f"the trajectory reaches {reach:.3g}, but should reach about 0.5 in four samples or "
            "more. Give it in cycles per voxel: divide grid steps by the matrix, radians by 2π."
        )
    spokes = Spokes(points, (1, 1, 1))
    probed = spokes.chosen(spokes._probed)
    strayed = np.linalg.norm(np.cross(probed.points - probed.points[0], probed.directions), axis=2)
    if not probed.directions.any() or strayed.max() > _LARGEST_BEND * probed.step:
        raise InputError(
            "the trajectory's readouts are not straight lines. Only Cartesian and radial scans "
            "can be reconstructed; if this is one, check the order of the trajectory's axes."
        )


def phyllotaxis(interleaves: int, segments: int, samples: int) -> np.ndarray:
    """A spiral phyllotaxis trajectory for `Scan`: float32 (readout, sample, 3) in cycles per voxel.

    Args:
        interleaves: How often the spokes go from the pole to the equator.
        segments: Spokes per interleave. The first runs along +z, for self-gating.
        samples: Per spoke, from −0.5 to 0.5 − 1 / samples.
    """
    if interleaves < 1 or segments < 2 or samples < 2:
        raise InputError("A phyllotaxis needs an interleave, two segments and two samples or more.")
    numbers = np.arange(interleaves * segments)
    directions = phyllotaxis_directions(
        numbers, interleaves, segments, lambda share: np.pi / 2 * np.sqrt(share), navigator=True
    )
    return spokes_along(directions, samples)


def phyllotaxis_directions(
    numbers: np.ndarray,
    interleaves: int,
    segments: int,
    polar_angle: Callable[[np.ndarray], np.ndarray],
    navigator: bool,
) -> np.ndarray:
    """(spoke, 3) unit vectors of any spiral phyllotaxis.

    Args:
        numbers: Of the spokes in order of time, from 0.
        interleaves, segments: As for `phyllotaxis`.
        polar_angle: In radians, for the share of the spiral that has been passed.
        navigator: Whether the first spoke of each interleave runs along +z, outside the spiral.
    """
    interleave, segment = np.divmod(numbers, segments)
    place = np.where(segment < navigator, 0, (segment - navigator) * interleaves + interleave + 1)
    polar = polar_angle(place / (interleaves * (segments - navigator)))
    azimuth = place * _GOLDEN_ANGLE
    return np.column_stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    )


def stack_of_stars(count: int, partitions: int, samples: int) -> np.ndarray:
    """(readout, sample, 3): every partition along z in turn, then on by the golden angle.

    Args:
        count: Readouts in all.
        partitions: Voxels along z.
        samples: Per spoke.
    """
    stack, partition = np.divmod(np.arange(count), partitions)
    azimuth = stack * _GOLDEN_ANGLE
    points = spokes_along(np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * stack]), samples)
    points[..., 2] = ((partition - partitions // 2) / partitions)[:, None]
    return points


def spokes_along(directions: np.ndarray, samples: int) -> np.ndarray:
    """float32 (readout, sample, 3) through the centre, for (readout, 3) unit `directions`."""
    along = (np.arange(samples, dtype=np.float32) - samples // 2) / np.float32(samples)
    return directions.astype(np.float32)[:, None] * along[:, None]
