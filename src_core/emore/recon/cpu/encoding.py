"""Coil multiplication, transform and data step, fused on one x-plane that stays in cache.

Coils are handled in groups of eight. Coil arrays arrive as the flat floats of one x-plane,
(item, group, 16); images as (bin, x, floats of a plane).
"""

from typing import NamedTuple

import numpy as np

from emore.recon.cpu.dft import Plan, transform_lines
from emore.recon.cpu.lanes import (
    LANES,
    inlined,
    inner_product,
    kernel,
    load,
    store,
    times_i,
    zero,
    zip_high,
    zip_low,
)
from emore.recon.cpu.pruned import Columns, PrunedPlan, from_sampled, to_sampled


class Encoding(NamedTuple):
    """The sizes and plans of one direction of the transform."""

    ny: int
    nz: int
    groups: int
    along_y: Plan
    along_z: Plan
    pruned: PrunedPlan


@kernel
def _encode_along_z(
    image: np.ndarray,
    maps: np.ndarray,
    group: int,
    forward: Encoding,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    ny, nz, groups = forward.ny, forward.nz, forward.groups
    for voxel in range(ny * nz):
        coils = load(maps, voxel * groups + group)
        store(plane, voxel, coils * image[2 * voxel] + times_i(coils) * image[2 * voxel + 1])
    transform_lines(plane, ny, nz, 1, forward.along_z, folded)


@kernel
def encode(
    image: np.ndarray,
    maps: np.ndarray,
    group: int,
    forward: Encoding,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """plane = F·S·image for one group of coils."""
    _encode_along_z(image, maps, group, forward, plane, folded)
    transform_lines(plane, forward.nz, 1, forward.nz, forward.along_y, folded)


@kernel
def ascend_plane(
    images: np.ndarray,
    x: int,
    maps: np.ndarray,
    bin_starts: np.ndarray,
    locations: np.ndarray,
    columns: Columns,
    means: np.ndarray,
    dual: np.ndarray,
    keep: np.ndarray,
    pull: np.ndarray,
    forward: Encoding,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """dual = keep·dual + pull·(F·S·image − mean) on every entry."""
    for index in range(len(images)):
        for group in range(forward.groups):
            _encode_along_z(images[index, x], maps, group, forward, plane, folded)
            to_sampled(plane, forward.nz, index, columns, forward.pruned, folded)
            for entry in range(bin_starts[index], bin_starts[index + 1]):
                at = entry * forward.groups + group
                misfit = load(plane, locations[entry]) - load(means, at)
                store(dual, at, load(dual, at) * keep[entry] + misfit * pull[entry])


@kernel
def adjoint_plane(
    images: np.ndarray,
    x: int,
    maps: np.ndarray,
    bin_starts: np.ndarray,
    locations: np.ndarray,
    columns: Columns,
    values: np.ndarray,
    inverse: Encoding,
    plane: np.ndarray,
    folded: np.ndarray,
) -> None:
    """images[:, x] = Sᴴ·Fᴴ·values."""
    ny, nz, groups = inverse.ny, inverse.nz, inverse.groups
    for index in range(len(images)):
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
def collapse_plane(
    data: np.ndarray,
    groups: int,
    starts: np.ndarray,
    members: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
) -> None:
    """The weighted mean of each entry's readouts."""
    for entry in range(len(starts) - 1):
        for group in range(groups):
            total = zero()
            for member in range(starts[entry], starts[entry + 1]):
                total += load(data, members[member] * groups + group) * shares[member]
            store(means, entry * groups + group, total)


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
    forward: Encoding,
    planes: np.ndarray,
    folded: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Add plane x's ‖prediction − readout‖² for up to 16 bins to `residuals` (readout, 16).

    Differences are taken before squaring, so float32 does not cancel at the centre of k-space.
    """
    size, groups = forward.ny * forward.nz, forward.groups
    for group in range(groups):
        for index in range(len(images)):
            plane = planes[index * size * LANES :]
            encode(images[index, x], maps, group, forward, plane, folded)
        for location in range(size):
            if location_starts[location] == location_starts[location + 1]:
                continue
            # Four perfect shuffles transpose 16 × 16, after which the lanes run over bins.
            _shuffle(planes, location, size, folded, 0)
            _shuffle(folded, 0, 1, folded, LANES)
            _shuffle(folded, LANES, 1, folded, 0)
            _shuffle(folded, 0, 1, folded, LANES)
            for readout in range(location_starts[location], location_starts[location + 1]):
                samples = (readout * groups + group) * LANES
                reals, imaginaries = load(residuals, readout), zero()
                for part in range(0, LANES, 2):
                    real = load(folded, LANES + part) - data[np.uintp(samples + part)]
                    imag = load(folded, LANES + part + 1) - data[np.uintp(samples + part + 1)]
                    reals += real * real
                    imaginaries += imag * imag
                store(residuals, readout, reals + imaginaries)


@inlined
def _shuffle(source: np.ndarray, start: int, step: int, target: np.ndarray, at: int) -> None:
    for row in range(LANES // 2):
        upper = load(source, start + row * step)
        lower = load(source, start + (row + LANES // 2) * step)
        store(target, at + 2 * row, zip_low(upper, lower))
        store(target, at + 2 * row + 1, zip_high(upper, lower))
