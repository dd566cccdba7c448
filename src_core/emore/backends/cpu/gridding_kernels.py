"""Compiled loops between scattered points and a periodic grid of eight coils per cell.

`grid` is flat vectors in the order (x, y, z), with k = 0 at `size // 2`. `points` is (sample,
spoke, 3) in cycles per voxel. Arrays of coils hold `groups` vectors per item,
of which one `group` is used.
"""

from typing import Any, NamedTuple

import numpy as np

from emore.backends.cpu.dft import Plan, transform_lines
from emore.backends.cpu.lanes import (
    LANES,
    inlined,
    inner_product,
    kernel,
    load,
    store,
    times_i,
    zero,
)

# Of the interpolation kernel, in grid cells. The loops below are unrolled for exactly four.
WIDTH = 4
# The rows of a table of weights divide the way from one cell to the next into this many steps.
PHASES = 512
# Spokes that are walked along together. Consecutive samples share cells, which then stay in the
# cache; among all spokes of a scan, so do neighbours.
_BUNDLE, _WIDE_BUNDLE = 4, 32


@inlined
def _taps(k: float, size: int, pitch: int) -> tuple[Any, Any]:
    """Offsets of the four cells around `k` along one axis, and its row in the table of weights."""
    place = (k - np.floor(k + np.float32(0.5))) * np.float32(size) + np.float32(size // 2)
    below = np.floor(place)
    second = min(max(int(below), 0), size)
    offsets = (
        _wrapped(second - 1, size) * pitch,
        _wrapped(second, size) * pitch,
        _wrapped(second + 1, size) * pitch,
        _wrapped(second + 2, size) * pitch,
    )
    return offsets, np.uintp((place - below) * np.float32(PHASES) + np.float32(0.5))


@inlined
def _wrapped(cell: int, size: int) -> int:
    cell += size if cell < 0 else 0
    return cell - (size if cell >= size else 0)


@inlined
def _weights(table: np.ndarray, row: int) -> Any:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@inlined
def _line_sum(grid: np.ndarray, line: int, zs: Any, along_z: Any) -> Any:
    near = load(grid, line + zs[0]) * along_z[0] + load(grid, line + zs[1]) * along_z[1]
    return near + load(grid, line + zs[2]) * along_z[2] + load(grid, line + zs[3]) * along_z[3]


@inlined
def _plane_sum(grid: np.ndarray, plane: int, ys: Any, along_y: Any, zs: Any, along_z: Any) -> Any:
    total = _line_sum(grid, plane + ys[0], zs, along_z) * along_y[0]
    total += _line_sum(grid, plane + ys[1], zs, along_z) * along_y[1]
    total += _line_sum(grid, plane + ys[2], zs, along_z) * along_y[2]
    return total + _line_sum(grid, plane + ys[3], zs, along_z) * along_y[3]


@inlined
def _interpolated(
    grid: np.ndarray, size: Any, table: np.ndarray, x: float, y: float, z: float
) -> Any:
    xs, row_x = _taps(x, size[0], size[1] * size[2])
    ys, row_y = _taps(y, size[1], size[2])
    zs, row_z = _taps(z, size[2], 1)
    along_y, along_z, total = _weights(table, row_y), _weights(table, row_z), zero()
    for a in range(WIDTH):
        total += _plane_sum(grid, xs[a], ys, along_y, zs, along_z) * table[row_x, a]
    return total


@kernel
def interpolate(
    grid: np.ndarray,
    size: Any,
    table: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    groups: int,
    group: int,
    spokes: tuple[int, int],
) -> None:
    """Write the grid's values into `values`, from the first of `spokes` to the end."""
    samples, count, _ = points.shape
    for first in range(spokes[0], spokes[1], _BUNDLE):
        for sample in range(samples):
            for spoke in range(first, min(first + _BUNDLE, spokes[1])):
                x, y, z = (
                    points[sample, spoke, 0],
                    points[sample, spoke, 1],
                    points[sample, spoke, 2],
                )
                slot = (sample * count + spoke) * groups + group
                store(values, slot, _interpolated(grid, size, table, x, y, z))


@kernel
def add_misfits(
    grid: np.ndarray,
    size: Any,
    table: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    groups: int,
    group: int,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to each spoke's sum its weighted ‖grid − values‖², for (sample, spoke) `weights`."""
    samples, count, _ = points.shape
    for first in range(0, count, _WIDE_BUNDLE):
        for sample in range(samples):
            for spoke in range(first, min(first + _WIDE_BUNDLE, count)):
                x, y, z = (
                    points[sample, spoke, 0],
                    points[sample, spoke, 1],
                    points[sample, spoke, 2],
                )
                measured = load(values, (sample * count + spoke) * groups + group)
                misfit = _interpolated(grid, size, table, x, y, z) - measured
                sums[spoke] += weights[sample, spoke] * inner_product(misfit, misfit)[0]


@inlined
def _add_to_line(grid: np.ndarray, line: int, zs: Any, value: Any, along_z: Any) -> None:
    store(grid, line + zs[0], load(grid, line + zs[0]) + value * along_z[0])
    store(grid, line + zs[1], load(grid, line + zs[1]) + value * along_z[1])
    store(grid, line + zs[2], load(grid, line + zs[2]) + value * along_z[2])
    store(grid, line + zs[3], load(grid, line + zs[3]) + value * along_z[3])


@kernel
def spread(
    grid: np.ndarray,
    size: Any,
    table: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    groups: int,
    group: int,
    planes: tuple[int, int],
) -> None:
    """The adjoint of `interpolate`, added to the x-planes from the first of `planes` to the end."""
    (samples, count, _), pitch = points.shape, size[1] * size[2]
    for first in range(0, count, _BUNDLE):
        for sample in range(samples):
            for spoke in range(first, min(first + _BUNDLE, count)):
                xs, row_x = _taps(points[sample, spoke, 0], size[0], pitch)
                ys, row_y = _taps(points[sample, spoke, 1], size[1], size[2])
                zs, row_z = _taps(points[sample, spoke, 2], size[2], 1)
                along_y, along_z = _weights(table, row_y), _weights(table, row_z)
                value = load(values, (sample * count + spoke) * groups + group)
                for a in range(WIDTH):
                    plane, share = xs[a], value * table[row_x, a]
                    if planes[0] * pitch <= plane < planes[1] * pitch:
                        _add_to_line(grid, plane + ys[0], zs, share * along_y[0], along_z)
                        _add_to_line(grid, plane + ys[1], zs, share * along_y[1], along_z)
                        _add_to_line(grid, plane + ys[2], zs, share * along_y[2], along_z)
                        _add_to_line(grid, plane + ys[3], zs, share * along_y[3], along_z)


class Planes(NamedTuple):
    """An image's place in the grid, and the transforms within the grid's x-planes.

    Attributes:
        size: (x, y, z) of the grid.
        corner: The cell of the image's first voxel.
    """

    size: tuple[int, ...]
    corner: tuple[int, ...]
    along_y: Plan
    along_z: Plan


@kernel
def encode_planes(
    grid: np.ndarray,
    layout: Planes,
    factors: np.ndarray,
    maps: np.ndarray,
    groups: int,
    group: int,
    planes: tuple[int, int],
    folded: np.ndarray,
) -> None:
    """Put complex (x, y, z) `factors` times `maps` into an empty grid; transform along z and y."""
    (_, ny, nz), size, corner = factors.shape, layout.size, layout.corner
    for x in range(planes[0], planes[1]):
        plane = grid[(corner[0] + x) * size[1] * size[2] * LANES :]
        rows = plane[corner[1] * size[2] * LANES :]
        for y in range(ny):
            for z in range(nz):
                coils = load(maps, ((x * ny + y) * nz + z) * groups + group)
                value = coils * factors[x, y, z].real + times_i(coils) * factors[x, y, z].imag
                store(rows, y * size[2] + corner[2] + z, value)
        transform_lines(rows, ny, size[2], 1, layout.along_z, folded)
        transform_lines(plane, size[2], 1, size[2], layout.along_y, folded)


@kernel
def decode_planes(
    grid: np.ndarray, layout: Planes, ny: int, planes: tuple[int, int], folded: np.ndarray
) -> None:
    """Transform back along y, and along z in the image's `ny` rows."""
    size, corner = layout.size, layout.corner
    for x in range(planes[0], planes[1]):
        plane = grid[(corner[0] + x) * size[1] * size[2] * LANES :]
        transform_lines(plane, size[2], 1, size[2], layout.along_y, folded)
        rows = plane[corner[1] * size[2] * LANES :]
        transform_lines(rows, ny, size[2], 1, layout.along_z, folded)


@kernel
def add_combined(
    grid: np.ndarray, layout: Planes, sums: np.ndarray, maps: np.ndarray, groups: int, group: int
) -> None:
    """Add Σ conj(maps)·grid over the coils to the complex (x, y, z) `sums`."""
    (nx, ny, nz), size, corner = sums.shape, layout.size, layout.corner
    for x in range(nx):
        for y in range(ny):
            row = ((corner[0] + x) * size[1] + corner[1] + y) * size[2] + corner[2]
            for z in range(nz):
                coils = load(maps, ((x * ny + y) * nz + z) * groups + group)
                real, imaginary = inner_product(coils, load(grid, row + z))
                sums[x, y, z] += complex(real, imaginary)
