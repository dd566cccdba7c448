"""The centred unitary DFT of eight coils at once, as folded matrix products.

Scanner matrices have awkward factors (82 = 2·41), where an FFT is little better than a matrix.
The samples at j, −j, n/2 + j and n/2 − j meet the same sine and cosine up to sign. Folding them
first leaves about n/4 real multiply-adds per point, all on whole vectors held in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from emore.backends.cpu.lanes import inlined, kernel, load, store, times_i, zero

# Frequencies that are summed at once: the four running sums that fit into the registers.
_BLOCK = 4


class Plan(NamedTuple):
    """Tables for one axis and direction.

    Attributes:
        orbits: (orbit, 4) positions of the samples that are folded together.
        mirror: 1 if the last two of an orbit exist, which needs an even length; else 0.
        outputs: (block, 4, 2) positions of frequencies k and −k. Blocks alternate in k's parity.
        factors: (block, 2, orbit, 4) cosines and sines.
    """

    orbits: np.ndarray
    mirror: np.float32
    outputs: np.ndarray
    factors: np.ndarray


def orbits_of(size: int, multiple: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """`Plan.orbits`, padded to a multiple, and how often each orbit holds the same sample."""
    even, half = size % 2 == 0, size // 2
    count = half // 2 + 1 if even else half + 1
    j = np.arange(count + -count % multiple)
    orbits = np.stack([j, -j, half + j, half - j] if even else [j, -j, j, -j], axis=1) % size
    repeats = (orbits[:, : 4 if even else 2] == orbits[:, :1]).sum(axis=1)
    return (orbits + half) % size, repeats


def plan(size: int, *, inverse: bool) -> Plan:
    """Tables for a transform of this length."""
    orbits, repeats = orbits_of(size)
    half, j = size // 2, np.arange(len(orbits))
    blocks = 2 * (half // (2 * _BLOCK) + 1)
    k = np.arange(blocks * _BLOCK).reshape(-1, _BLOCK, 2).transpose(0, 2, 1).reshape(blocks, -1)
    # Padding runs past n/2, where it only computes some frequencies a second time.
    angles = 2 * np.pi * k[:, None, :] * j[:, None] / size
    factors = np.stack([np.cos(angles), np.sin(angles) * (1 if inverse else -1)], axis=1)
    factors /= repeats[:, None] * np.sqrt(size)
    return Plan(
        orbits,
        np.float32(size % 2 == 0),
        (np.stack([k, -k], axis=-1) + half) % size,
        np.ascontiguousarray(factors, np.float32),
    )


def fold_vectors(ny: int, nz: int) -> int:
    """Vectors of scratch space that a transform needs."""
    return 4 * (max(ny, nz) // 2 + 1)


@inlined
def fold(
    plane: np.ndarray,
    start: int,
    step: int,
    orbits: np.ndarray,
    mirror: np.float32,
    folded: np.ndarray,
) -> None:
    """Per orbit of a line: what meets the cosine and the sine of even, then odd frequencies.

    Args:
        plane: Flat vectors.
        start, step: The line's first vector, and the distance to its next.
        orbits, mirror: As in `Plan`.
        folded: Receives four vectors per orbit.
    """
    for j in range(len(orbits)):
        a, b = load(plane, start + orbits[j, 0] * step), load(plane, start + orbits[j, 1] * step)
        c, d = load(plane, start + orbits[j, 2] * step), load(plane, start + orbits[j, 3] * step)
        even, odd = (c + d) * mirror, (c - d) * mirror
        store(folded, 4 * j, a + b + even)
        store(folded, 4 * j + 1, times_i(a - b + odd))
        store(folded, 4 * j + 2, a + b - even)
        store(folded, 4 * j + 3, times_i(a - b - odd))


@inlined
def _products(factors: np.ndarray, block: int, part: int, folded: np.ndarray) -> Any:
    """Four frequencies' cosine (part 0) or sine (part 1) sums over the folded samples."""
    a = b = c = d = zero()
    slot = 2 * (block % 2) + part
    for j in range(factors.shape[2]):
        sample = load(folded, 4 * j + slot)
        a += sample * factors[block, part, j, 0]
        b += sample * factors[block, part, j, 1]
        c += sample * factors[block, part, j, 2]
        d += sample * factors[block, part, j, 3]
    return a, b, c, d


@kernel
def transform_lines(
    plane: np.ndarray, lines: int, line_step: int, step: int, axis: Plan, folded: np.ndarray
) -> None:
    """Transform evenly spaced lines of `plane` in place.

    Args:
        plane: Flat vectors.
        lines, line_step: How many lines, and the distance between their starts in vectors.
        step: The distance between the samples of one line.
        axis: The tables for their length.
        folded: Scratch space.
    """
    orbits, mirror, outputs, factors = axis
    for start in range(0, lines * line_step, line_step):
        fold(plane, start, step, orbits, mirror, folded)
        for block in range(len(outputs)):
            cosines = _products(factors, block, 0, folded)
            sines = _products(factors, block, 1, folded)
            for i in range(_BLOCK):
                store(plane, start + outputs[block, i, 0] * step, cosines[i] + sines[i])
                store(plane, start + outputs[block, i, 1] * step, cosines[i] - sines[i])
