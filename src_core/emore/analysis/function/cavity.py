"""The left ventricle's cavity in one frame, as the network sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from emore.analysis.function.networks import segment_slices
from emore.analysis.function.sampling import SliceGrid, Slicer

# The blood's brightness is this quantile of the pixels within so many mm of the axis.
_BLOOD_QUANTILE, _CORE_MM = 0.9, 20.0
# Pixels with a larger share than this join into one pool. Two more pixels hold its soft edge.
_JOINED_SHARE, _EDGE_PIXELS = 0.25, 2
# Among several pools, one counts for less as it lies further from the axis, on this scale in mm.
_NEAR_MM = 30.0
# A slice is atrium below the first share of cavity in its pool, and ventricle above the second.
_CLEAR_SHARES = (0.2, 0.8)
# The tip is where this much is left, in mm³: a cap a millimetre or two high.
_TIP_MM3 = 40.0


@dataclass(frozen=True, eq=False)
class Cavity:
    """Shares of the pixels of a `SliceGrid`. Lengths are in its unit, and volumes in their cube.

    Attributes:
        slices: (slice, row, column) what the network saw, with the blood at 1.
        coverage: How much of each of those pixels lies in the image.
        pool: Each pixel's share in the cavity, or in the atrium into which it opens.
        shares: The same for the cavity alone.
        disagreement: The volume on which two views of the frame differ, on average.
        contrast: The brightness of the wall, as a share of that of the cavity.
    """

    grid: SliceGrid
    slices: np.ndarray
    coverage: np.ndarray
    pool: np.ndarray
    shares: np.ndarray
    disagreement: float
    contrast: float

    @classmethod
    def found(cls, slices: np.ndarray, slicer: Slicer, views: Sequence[int]) -> "Cavity":
        """The mean of the network's `views` of `slices` from this slicer, with the blood at 1."""
        grid = slicer.grid
        seen = slicer.coverage * np.array([segment_slices(slices, view) for view in views])
        pool, shares, wall = seen.mean(axis=0)
        # At a blurred border the network gives a pixel to both, but it can be filled only once.
        pool = pool / np.maximum(pool + wall, 1)
        nearness = np.exp(-((np.linalg.norm(grid.offsets, axis=-1) / (_NEAR_MM * grid.mm)) ** 2))
        shares = np.minimum(shares, pool) * main_part(shares, nearness)
        pool = pool * main_part(pool, shares)
        shares = pool * _below_the_valve(shares, pool)[:, None, None]
        differences = [np.abs(a - b).sum() for a, b in combinations(seen[:, 1], 2)]
        disagreement = np.mean(differences or 0.0) * grid.pixel**2 * grid.thickness
        blood, muscle = ((slices * part).sum() / max(part.sum(), 1) for part in (shares, wall))
        contrast = float(muscle / max(blood, 1e-6))
        return cls(grid, slices, slicer.coverage, pool, shares, float(disagreement), contrast)

    @property
    def areas(self) -> np.ndarray:
        """Of the cavity in each slice."""
        return self.shares.sum(axis=(1, 2)) * self.grid.pixel**2

    @property
    def volume(self) -> float:
        """Of the cavity."""
        return float(self.areas.sum() * self.grid.thickness)

    @property
    def base(self) -> float:
        """The level of the flat valve plane that cuts the cavity's volume off the pool."""
        return level_holding(self.volume - _TIP_MM3 * self.grid.mm**3, self.pool, self.grid)

    @property
    def tip(self) -> float:
        """The level of the apex."""
        return level_holding(_TIP_MM3 * self.grid.mm**3, self.shares, self.grid)

    @property
    def centres(self) -> np.ndarray:
        """(slice, 2) offsets of the cavity's middle from the axis; zero where there is none."""
        sums = np.tensordot(self.shares, self.grid.offsets, 2)
        return sums / np.maximum(self.shares.sum(axis=(1, 2)), 1e-6)[:, None]

    @property
    def middle(self) -> np.ndarray:
        """The position of its centre of mass."""
        positions = self.grid.position(self.grid.levels, self.centres)
        return np.average(positions, axis=0, weights=self.areas + 1e-9)


def _below_the_valve(shares: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """From 0 to 1, how much of each slice is ventricle. It never rises towards the atrium.

    The network hedges a little in every slice, which would add up to millilitres.
    """
    areas = shares.sum(axis=(1, 2))
    below = np.interp(areas / np.maximum(pool.sum(axis=(1, 2)), 1e-6), _CLEAR_SHARES, (0, 1))
    widest = areas.argmax()
    below[widest:] = below[widest:].max()
    return np.minimum.accumulate(below[::-1])[::-1].astype(np.float32)


def level_holding(volume: float, shares: np.ndarray, grid: SliceGrid) -> float:
    """The level between which and the apex these (slice, row, column) shares hold this volume."""
    volumes = shares.sum(axis=(1, 2), dtype=float)[::-1] * grid.pixel**2 * grid.thickness
    held = np.append(0, np.cumsum(volumes))
    return float(np.interp(min(volume, 0.9999 * held[-1]), held, grid.faces[::-1]))


def main_part(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """bool: the connected part of (slice, row, column) shares that has the most weight."""
    parts, count = ndimage.label(shares > _JOINED_SHARE, np.ones((3, 3, 3)))
    if count == 0:
        return np.zeros(shares.shape, bool)
    totals = np.bincount(parts.ravel(), (shares * weights).ravel())
    grown = 2 * _EDGE_PIXELS + 1
    return ndimage.maximum_filter(parts == 1 + totals[1:].argmax(), (3, grown, grown))


def blood_level(slices: np.ndarray, grid: SliceGrid) -> float:
    """The brightness of the blood, from the middle third of these slices."""
    core = np.linalg.norm(grid.offsets, axis=-1) < _CORE_MM * grid.mm
    third = len(slices) // 3
    level = float(np.quantile(slices[third : len(slices) - third, core], _BLOOD_QUANTILE))
    return level if level > 0 else 1.0
