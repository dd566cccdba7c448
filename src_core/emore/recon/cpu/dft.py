"""The centred unitary DFT of eight coils at once, as folded matrix products.

Scanner matrices have awkward factors (82 = 2·41), where an FFT is little better than a matrix.
The samples at j, −j, n/2 + j and n/2 − j meet the same sine and cosine up to sign. Folding them
first leaves about n/4 real multiply-adds per point, all on whole vectors held in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from emore.recon.cpu.lanes import halves, inlined, join, kernel, load, store, times_i, zero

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
    return 8 * (max(ny, nz) // 2 + 1)


@inlined
def _load_pair(array: np.ndarray, first: int, second: int) -> Any:
    return join(load(array, first), load(array, second))


@inlined
def _store_pair(array: np.ndarray, first: int, second: int, pair: Any) -> None:
    low, high = halves(pair)
    store(array, first, low)
    store(array, second, high)


@inlined
def _products(factors: np.ndarray, block: int, part: int, folded: np.ndarray) -> Any:
    """Four frequencies' cosine (part 0) or sine (part 1) sums over the folded samples."""
    a = b = c = d = join(zero(), zero())
    slot = 4 * (block % 2) + 2 * part
    for j in range(factors.shape[2]):
        sample = _load_pair(folded, 8 * j + slot, 8 * j + slot + 1)
        a += sample * factors[block, part, j, 0]
        b += sample * factors[block, part, j, 1]
        c += sample * factors[block, part, j, 2]
        d += sample * factors[block, part, j, 3]
    return a, b, c, d


@kernel
def transform_lines(
    plane: np.ndarray, lines: int, line_step: int, step: int, axis: Plan, folded: np.ndarray
) -> None:
    """In place, two lines at a time, so that every factor loaded serves both."""
    orbits, mirror, outputs, factors = axis
    for line in range(0, lines, 2):
        one, two = line * line_step, min(line + 1, lines - 1) * line_step
        for j in range(len(orbits)):
            a = _load_pair(plane, one + orbits[j, 0] * step, two + orbits[j, 0] * step)
            b = _load_pair(plane, one + orbits[j, 1] * step, two + orbits[j, 1] * step)
            c = _load_pair(plane, one + orbits[j, 2] * step, two + orbits[j, 2] * step)
            d = _load_pair(plane, one + orbits[j, 3] * step, two + orbits[j, 3] * step)
            even, odd = (c + d) * mirror, (c - d) * mirror
            _store_pair(folded, 8 * j, 8 * j + 1, a + b + even)
            _store_pair(folded, 8 * j + 2, 8 * j + 3, times_i(a - b + odd))
            _store_pair(folded, 8 * j + 4, 8 * j + 5, a + b - even)
            _store_pair(folded, 8 * j + 6, 8 * j + 7, times_i(a - b - odd))
        for block in range(len(outputs)):
            cosines = _products(factors, block, 0, folded)
            sines = _products(factors, block, 1, folded)
            for i in range(_BLOCK):
                plus, minus = outputs[block, i, 0] * step, outputs[block, i, 1] * step
                _store_pair(plane, one + plus, two + plus, cosines[i] + sines[i])
                _store_pair(plane, one + minus, two + minus, cosines[i] - sines[i])
