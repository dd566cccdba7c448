"""How crowded k-space is around each sample. This only ever preconditions."""

import numpy as np

from emore.backends.cpu.lanes import inlined, kernel
from emore.data.spokes import Shape

# What a lone spoke counts of itself: the mean of a tent's square is 2/3 along either cross axis.
_OWN_SHARE = 4 / 9


def crowding(
    points: np.ndarray, shape: Shape, oversampling: float, weights: np.ndarray | None = None
) -> np.ndarray:
    """float32 (sample, spoke): about how many spokes cross each sample's cell of k-space.

    It is 1 for a lone spoke, and for a Cartesian grid's worth of them a little more.

    Args:
        points: (sample, spoke, 3) in cycles per voxel.
        shape: The image grid, which sets the size of a cell.
        oversampling: Samples per cell along a spoke.
        weights: How much each spoke counts; 1 by default.
    """
    counts = np.ones(points.shape[1]) if weights is None else weights
    around = np.empty(points.shape[:2], np.float32)
    _count_neighbours(np.ascontiguousarray(points), counts.astype(float), np.zeros(shape), around)
    return around / np.float32(oversampling) + np.float32(1 - _OWN_SHARE)


@kernel
def _count_neighbours(
    points: np.ndarray, counts: np.ndarray, cells: np.ndarray, around: np.ndarray
) -> None:
    """Share each sample among the corners of its cell, then read them back the same way."""
    for reading in (False, True):
        for sample in range(points.shape[0]):
            for spoke in range(points.shape[1]):
                xs, along_x = _corners(points[sample, spoke, 0], cells.shape[0])
                ys, along_y = _corners(points[sample, spoke, 1], cells.shape[1])
                zs, along_z = _corners(points[sample, spoke, 2], cells.shape[2])
                total = 0.0
                for a in range(2):
                    for b in range(2):
                        for c in range(2):
                            share = along_x[a] * along_y[b] * along_z[c]
                            if reading:
                                total += share * cells[xs[a], ys[b], zs[c]]
                            else:
                                cells[xs[a], ys[b], zs[c]] += share * counts[spoke]
                around[sample, spoke] = total


@inlined
def _corners(k: float, size: int) -> tuple[tuple[int, int], tuple[float, float]]:
    place = (k - np.floor(k)) * size
    below = min(int(place), size - 1)
    above = below + 1 if below + 1 < size else 0
    return (below, above), (below + 1 - place, place - below)
