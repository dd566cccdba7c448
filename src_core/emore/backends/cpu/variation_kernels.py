"""The image's and the total variation's halves of a solver step, on one x-plane.

Arrays are flat, with real and imaginary parts interleaved. Offsets are unsigned, which spares
Numba its check for negative indices and lets the loops vectorise.
"""

import numpy as np
from numpy import float32, uintp

from emore.backends.cpu.lanes import kernel
from emore.engine.regularisers.variation import TV_UNIT

_RESPIRATORY, _CARDIAC, _X, _Y, _Z = range(5)
_ONE, _TWO = uintp(1), uintp(2)


@kernel
def _add_flux(
    work: np.ndarray, at: int, dual: np.ndarray, source: int, count: int, weight: float
) -> None:
    """Add `weight` times `count` values of the dual, from `source` on, to `work` from `at` on."""
    target, origin, factor = uintp(at), uintp(source), float32(weight)
    for i in range(uintp(count)):
        work[target + i] += factor * float32(dual[origin + i])


@kernel
def descend_plane(
    image: np.ndarray,
    work: np.ndarray,
    dual: np.ndarray,
    shape: tuple[int, int, int, int, int],
    x: int,
    bins: tuple[int, int],
    penalties: np.ndarray,
    step: float,
    relaxation: float,
) -> None:
    """`Regulariser.descend` on plane `x` of some bins.

    Args:
        image, work, dual: Flat, of the whole 5D `shape`.
        shape: (respiratory, cardiac, x, y, z).
        x: The plane.
        bins: The first bin, and the one after the last.
        penalties: λ per axis.
        step, relaxation: t and ρ.
    """
    states, phases, nx, ny, nz = shape
    row, plane, total = 2 * nz, 2 * ny * nz, len(image)
    volume = nx * plane
    weights = (penalties / TV_UNIT).astype(float32)
    for index in range(bins[0], bins[1]):
        state, phase = divmod(index, phases)
        at = index * volume + x * plane
        # The dual is zero at the end of an open axis, so a missing neighbour can be read there.
        behind = (
            at + ((state - 1) % states - state) * phases * volume,
            at + ((phase - 1) % phases - phase) * volume,
            at + ((x - 1) % nx - x) * plane,
        )
        _add_flux(work, at + row, dual, _Y * total + at, plane - row, weights[_Y])
        _add_flux(work, at + 2, dual, _Z * total + at, plane - 2, weights[_Z])
        _move(image, work, dual, at, behind, plane, weights, step, relaxation)


@kernel
def _move(
    image: np.ndarray,
    work: np.ndarray,
    dual: np.ndarray,
    start: int,
    behind: tuple[int, int, int],
    count: int,
    weights: np.ndarray,
    step: float,
    relaxation: float,
) -> None:
    """The rest of the gradient and the move itself, for one plane of one bin.

    `behind` is where that plane's neighbours start, one step back in respiration, heartbeat and x.
    """
    at, total = uintp(start), uintp(len(image))
    r, c, x, y, z = at, at + total, at + _TWO * total, at + uintp(3) * total, at + uintp(4) * total
    r_behind, c_behind = uintp(behind[0]), uintp(behind[1]) + total
    x_behind = uintp(behind[2]) + _TWO * total
    weight_r, weight_c, weight_x, weight_y, weight_z = weights
    ahead, onward = float32(-2 * step), float32(-relaxation * step)
    for i in range(uintp(count)):
        gradient = (
            work[at + i]
            + weight_r * (float32(dual[r_behind + i]) - float32(dual[r + i]))
            + weight_c * (float32(dual[c_behind + i]) - float32(dual[c + i]))
            + weight_x * (float32(dual[x_behind + i]) - float32(dual[x + i]))
            - weight_y * float32(dual[y + i])
            - weight_z * float32(dual[z + i])
        )
        value = image[at + i]
        work[at + i] = value + ahead * gradient
        image[at + i] = value + onward * gradient


@kernel
def _ascend(
    image: np.ndarray,
    dual: np.ndarray,
    axis: int,
    start: int,
    offset: int,
    count: int,
    gains: np.ndarray,
    relaxation: float,
) -> None:
    """One axis's dual for `count` floats from `start`, whose neighbours are `offset` later."""
    here, ahead, at = uintp(start), uintp(start + offset), uintp(axis * len(image) + start)
    gain, unit = float32(gains[axis] * TV_UNIT), float32(TV_UNIT)
    forward, keep = float32(relaxation), float32(1 - relaxation)
    for voxel in range(uintp(count // 2)):
        i, j = _TWO * voxel, _TWO * voxel + _ONE
        old_real, old_imag = float32(dual[at + i]), float32(dual[at + j])
        real = old_real + gain * (image[ahead + i] - image[here + i])
        imag = old_imag + gain * (image[ahead + j] - image[here + j])
        scale = forward * unit / np.sqrt(max(real * real + imag * imag, unit * unit))
        dual[at + i] = np.int32(np.rint(keep * old_real + scale * real))
        dual[at + j] = np.int32(np.rint(keep * old_imag + scale * imag))


@kernel
def ascend_plane(
    image: np.ndarray,
    dual: np.ndarray,
    shape: tuple[int, int, int, int, int],
    x: int,
    bins: tuple[int, int],
    gains: np.ndarray,
    relaxation: float,
) -> None:
    """`TotalVariation.ascend` on plane `x` of some bins.

    Args:
        image, dual: Flat, of the whole 5D `shape`.
        shape: (respiratory, cardiac, x, y, z).
        x: The plane.
        bins: The first bin, and the one after the last.
        gains: Per axis, from `TotalVariation.gains`.
        relaxation: ρ.
    """
    states, phases, nx, ny, nz = shape
    row, plane = 2 * nz, 2 * ny * nz
    volume = nx * plane
    for index in range(bins[0], bins[1]):
        state, phase = divmod(index, phases)
        at = index * volume + x * plane
        if state + 1 < states:
            _ascend(image, dual, _RESPIRATORY, at, phases * volume, plane, gains, relaxation)
        next_phase = ((phase + 1) % phases - phase) * volume
        _ascend(image, dual, _CARDIAC, at, next_phase, plane, gains, relaxation)
        if x + 1 < nx:
            _ascend(image, dual, _X, at, plane, plane, gains, relaxation)
        _ascend(image, dual, _Y, at, row, plane - row, gains, relaxation)
        # One long loop along z is faster than one per row; the row ends are put right after.
        _ascend(image, dual, _Z, at, 2, plane - 2, gains, relaxation)
        for end in range(_Z * len(image) + at + row, _Z * len(image) + at + plane, row):
            dual[end - 2] = dual[end - 1] = 0
