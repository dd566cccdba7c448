"""Coil multiplication, transform and data step, fused on one x-plane that stays in cache.

Coils are handled in groups of eight. Coil arrays arrive as the flat floats of one x-plane,
(item, group, 16); images as (bin, x, floats of a plane). The kernels share these arguments:

    x: The plane to work on.
    bins: The first bin to work on, and the one after the last.
    maps, data, dual, values: That plane of the array.
    entries: Where the sampling's entries lie.
    plane, folded: The calling thread's scratch space, for coil planes and for one line.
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
    transposed_fours,
    transposed_in_fours,
    zero,
)
from emore.backends.cpu.pruned import Columns, PrunedPlan, from_sampled, to_sampled


class Transform(NamedTuple):
    """The sizes and plans of one direction of the transform."""

    ny: int
    nz: int
    groups: int
    along_y: Plan
    along_z: Plan
    pruned: PrunedPlan


class Entries(NamedTuple):
    """A `Sampling` as the kernels read it.

    Attributes:
        bin_starts: Bin k owns the entries `bin_starts[k]:bin_starts[k + 1]`.
        locations: Per entry, `ky * nz + kz`.
        columns: The same locations, sorted for the transform along y.
        starts, members, shares: As in `Sampling`.
    """

    bin_starts: np.ndarray
    locations: np.ndarray
    columns: Columns
    starts: np.ndarray
    members: np.ndarray
    shares: np.ndarray


@inlined
def _times_maps(
    image: np.ndarray,
    maps: np.ndarray,
    group: int,
    groups: int,
    first: int,
    end: int,
    plane: np.ndarray,
) -> None:
    for voxel in range(first, end):
        coils, at = load(maps, voxel * groups + group), np.uintp(2 * voxel)
        store(plane, voxel, coils * image[at] + times_i(coils) * image[at + np.uintp(1)])


@kernel
def _encode_along_z(
    image: np.ndarray,
    maps: np.ndarray,
    group: int,
    forward: Transform,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    nz = forward.nz
    for row in range(0, forward.ny * nz, nz):
        _times_maps(image, maps, group, forward.groups, row, row + nz, plane)
        transform_lines(plane[row * LANES :], 1, nz, 1, forward.along_z, folded)


@kernel
def encode(
    image: np.ndarray,
    maps: np.ndarray,
    group: int,
    forward: Transform,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """plane = F·S·image for one group of coils.

    Args:
        image: One plane of one bin.
        maps, plane, folded: As the module describes.
        group: Which eight coils.
        forward: The transform's tables.
    """
    _encode_along_z(image, maps, group, forward, plane, folded)
    transform_lines(plane, forward.nz, 1, forward.nz, forward.along_y, folded)


@kernel
def ascend_plane(
    images: np.ndarray,
    x: int,
    bins: tuple[int, int],
    maps: np.ndarray,
    entries: Entries,
    data: np.ndarray,
    dual: np.ndarray,
    keep: np.ndarray,
    pull: np.ndarray,
    forward: Transform,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """dual = keep·dual + pull·(F·S·image − mean) on every entry.

    Args:
        images, x, bins, maps, entries, data, dual, plane, folded: As the module describes.
        keep, pull: float32 per entry.
        forward: The transform's tables.
    """
    bin_starts, locations, columns = entries.bin_starts, entries.locations, entries.columns
    starts, members, shares = entries.starts, entries.members, entries.shares
    for index in range(bins[0], bins[1]):
        for group in range(forward.groups):
            _encode_along_z(images[index, x], maps, group, forward, plane, folded)
            to_sampled(plane, forward.nz, index, columns, forward.pruned, folded)
            for entry in range(bin_starts[index], bin_starts[index + 1]):
                at = entry * forward.groups + group
                mean = zero()
                for member in range(starts[entry], starts[entry + 1]):
                    mean += load(data, members[member] * forward.groups + group) * shares[member]
                misfit = load(plane, locations[entry]) - mean
                store(dual, at, load(dual, at) * keep[entry] + misfit * pull[entry])


@kernel
def adjoint_plane(
    images: np.ndarray,
    x: int,
    bins: tuple[int, int],
    maps: np.ndarray,
    entries: Entries,
    values: np.ndarray,
    inverse: Transform,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """images[:, x] = Sᴴ·Fᴴ·values.

    Args:
        images, x, bins, maps, entries, values, plane, folded: As the module describes.
        inverse: The transform's tables.
    """
    bin_starts, locations, columns = entries.bin_starts, entries.locations, entries.columns
    ny, nz, groups = inverse.ny, inverse.nz, inverse.groups
    for index in range(bins[0], bins[1]):
        image = images[index, x]
        for group in range(groups):
            for entry in range(bin_starts[index], bin_starts[index + 1]):
                store(plane, locations[entry], load(values, entry * groups + group))
            from_sampled(plane, nz, index, columns, inverse.pruned, folded)
            transform_lines(plane, ny, nz, 1, inverse.along_z, folded)
            for voxel in range(ny * nz):
                real, imag = inner_product(load(maps, voxel * groups + group), load(plane, voxel))
                if group:
                    real, imag = real + image[2 * voxel], imag + image[2 * voxel + 1]
                image[2 * voxel], image[2 * voxel + 1] = real, imag


@kernel
def gather_plane(values: np.ndarray, groups: int, positions: np.ndarray, out: np.ndarray) -> None:
    """out[entry] = values[positions[entry]], or zero where that position is -1."""
    for entry, position in enumerate(positions):
        for group in range(groups):
            value = load(values, position * groups + group) if position >= 0 else zero()
            store(out, entry * groups + group, value)


@kernel
def add_residuals(
    images: np.ndarray,
    x: int,
    maps: np.ndarray,
    data: np.ndarray,
    location_starts: np.ndarray,
    forward: Transform,
    planes: np.ndarray,
    folded: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Add plane x's ‖prediction − readout‖² for up to 16 bins to `residuals` (readout, 16).

    Differences are taken before squaring, so float32 does not cancel at the centre of k-space.

    Args:
        images, x, maps, data, folded: As the module describes.
        location_starts: Location i has the readouts from `location_starts[i]` to the next.
        forward: The transform's tables.
        planes: Scratch space for 16 coil planes.
        residuals: Flat.
    """
    ny, nz, groups = forward.ny, forward.nz, forward.groups
    for group in range(groups):
        for index in range(len(images)):
            plane = planes[index * ny * nz * LANES :]
            _times_maps(images[index, x], maps, group, groups, 0, ny * nz, plane)
            transform_lines(plane, nz, 1, nz, forward.along_y, folded)
        # Row by row from here, so that all 16 bins are still in cache when they are compared.
        for row in range(0, ny * nz, nz):
            transform_lines(planes[row * LANES :], len(images), ny * nz, 1, forward.along_z, folded)
            for location in range(row, row + nz):
                first, end = location_starts[location], location_starts[location + 1]
                if first < end:
                    _transpose(planes, location, ny * nz, folded)
                    _add_distances(folded, data, first, end, group, groups, residuals)


@inlined
def _add_distances(
    predicted: np.ndarray,
    data: np.ndarray,
    first: int,
    end: int,
    group: int,
    groups: int,
    residuals: np.ndarray,
) -> None:
    """Two readouts at a time, so that every prediction loaded serves both."""
    for one in range(first, end, 2):
        two = min(one + 1, end - 1)
        at, other = (one * groups + group) * LANES, (two * groups + group) * LANES
        a, b, c, d = load(residuals, one), zero(), load(residuals, two), zero()
        for part in range(0, LANES, 2):
            real, imag = load(predicted, LANES + part), load(predicted, LANES + part + 1)
            a += _squared(real - data[np.uintp(at + part)])
            c += _squared(real - data[np.uintp(other + part)])
            b += _squared(imag - data[np.uintp(at + part + 1)])
            d += _squared(imag - data[np.uintp(other + part + 1)])
        store(residuals, one, a + b)
        store(residuals, two, c + d)


@inlined
def _squared(vector: Any) -> Any:
    return vector * vector


@inlined
def _transpose(source: np.ndarray, start: int, step: int, target: np.ndarray) -> None:
    """The transpose of 16 vectors into `target`'s second 16, whose lanes thus run over bins."""
    for quarter in range(4):
        at = start + 4 * quarter * step
        a, b = load(source, at), load(source, at + step)
        c, d = load(source, at + 2 * step), load(source, at + 3 * step)
        turned = transposed_in_fours(a, b, c, d)
        for i in range(4):
            store(target, 4 * i + quarter, turned[i])
    for i in range(4):
        a, b = load(target, 4 * i), load(target, 4 * i + 1)
        c, d = load(target, 4 * i + 2), load(target, 4 * i + 3)
        turned = transposed_fours(a, b, c, d)
        for quarter in range(4):
            store(target, LANES + 4 * quarter + i, turned[quarter])
