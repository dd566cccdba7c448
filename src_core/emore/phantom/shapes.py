"""Solids with soft edges, painted over one another into a volume."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike


class Tissue(NamedTuple):
    """Signal, and the relative strength of its texture."""

    signal: float
    texture: float = 0.0


@dataclass(frozen=True, eq=False)
class Solid:
    """An ellipsoid, pulled apart by `stretch` either way along its own axes. Lengths are in mm.

    Stretching one axis makes a rod with round ends, and several a rounded box.

    Attributes:
        axes: Its own unit axes, as rows.
        cut: Whatever lies below this along its first axis is left out.
    """

    tissue: Tissue
    centre: ArrayLike
    radii: ArrayLike
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    stretch: ArrayLike = (0.0, 0.0, 0.0)
    cut: float = -1e6


def tube(tissue: Tissue, points: Sequence[object] | np.ndarray, radius: float) -> list[Solid]:
    """Rods from each of the (n, 3) points to the next.

    Args:
        tissue: What it is made of.
        points, radius: In mm.
    """
    rods = []
    for start, end in pairwise(np.asarray(points, float)):
        length = float(np.linalg.norm(end - start))
        # The reflection that swaps the first axis with the rod's line.
        normal = (end - start) / length
        normal[0] += np.copysign(1, normal[0])
        axes = np.eye(3) - 2 * np.outer(normal, normal) / (normal @ normal)
        rods.append(Solid(tissue, (start + end) / 2, (radius,) * 3, axes, (length / 2, 0, 0)))
    return rods


def paint(
    volume: np.ndarray,
    texture: np.ndarray,
    origin: np.ndarray,
    step: float,
    edge: float,
    solids: Sequence[Solid],
) -> None:
    """Paint `solids` in order, with edges `edge` mm wide. Voxel i lies at `origin + i·step`."""
    _paint(
        volume,
        texture,
        step,
        edge,
        np.array([solid.tissue for solid in solids], float),
        np.array([solid.centre for solid in solids], float) - origin,
        np.array([solid.radii for solid in solids], float),
        np.array([solid.axes for solid in solids], float),
        np.array([solid.stretch for solid in solids], float),
        np.array([solid.cut for solid in solids], float),
    )


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _paint(
    volume: np.ndarray,
    texture: np.ndarray,
    step: float,
    edge: float,
    tissues: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
    axes: np.ndarray,
    stretches: np.ndarray,
    cuts: np.ndarray,
) -> None:
    low, high = np.empty(3, np.int64), np.empty(3, np.int64)
    for n in range(len(cuts)):
        centre, radius, own, stretch = centres[n], radii[n], axes[n], stretches[n]
        # A solid thinner than the edge is spread out by it, and must fade to keep its signal.
        opacity = 1.0
        for axis in range(3):
            opacity *= min(1.0, 2 * (radius[axis] + stretch[axis]) / edge)
            squares, reach = 0.0, edge / 2
            for other in range(3):
                squares += (own[other, axis] * radius[other]) ** 2
                reach += abs(own[other, axis]) * stretch[other]
            reach += np.sqrt(squares)
            low[axis] = max(0, int(np.ceil((centre[axis] - reach) / step)))
            high[axis] = min(volume.shape[axis], int((centre[axis] + reach) / step) + 1)
        for i in range(low[0], high[0]):
            for j in range(low[1], high[1]):
                for k in range(low[2], high[2]):
                    offset = (i * step - centre[0], j * step - centre[1], k * step - centre[2])
                    inside = 0.5 - _distance(offset, own, radius, stretch, cuts[n]) / edge
                    if inside > 0:
                        inside = min(inside, 1.0)
                        cover = opacity * inside * inside * (3 - 2 * inside)
                        signal = tissues[n, 0] * (1 + tissues[n, 1] * texture[i, j, k])
                        volume[i, j, k] += cover * (signal - volume[i, j, k])


@numba.njit(cache=True, fastmath=True, inline="always")
def _distance(
    offset: tuple[float, float, float],
    axes: np.ndarray,
    radii: np.ndarray,
    stretch: np.ndarray,
    cut: float,
) -> float:
    """Signed distance to the surface, to first order: (ρ − 1) / |∇ρ| for the scaled radius ρ."""
    squared, slope, below = 1e-12, 1e-16, 0.0
    for axis in range(3):
        along = axes[axis, 0] * offset[0] + axes[axis, 1] * offset[1] + axes[axis, 2] * offset[2]
        if axis == 0:
            below = cut - along
        scaled = max(abs(along) - stretch[axis], 0.0) / radii[axis]
        squared += scaled**2
        slope += (scaled / radii[axis]) ** 2
    return max((squared - np.sqrt(squared)) / np.sqrt(slope), below)
