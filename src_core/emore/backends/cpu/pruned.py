"""The transform along y for only the locations that a bin samples, about one in seven."""

from typing import Any, NamedTuple

import numpy as np

from emore.backends.cpu.dft import fold, orbits_of
from emore.backends.cpu.lanes import inlined, kernel, load, store, times_i, zero

# Frequencies that are summed at once, as in `dft`. An orbit takes two sums, cosine and sine.
_BLOCK = 4
_ORBITS = _BLOCK // 2


class PrunedPlan(NamedTuple):
    """Tables for one direction; `orbits` and `mirror` are as in `dft.Plan`.

    Attributes:
        factors: (ky, orbit, 2) cosines and sines.
    """

    orbits: np.ndarray
    mirror: np.float32
    factors: np.ndarray


class Columns(NamedTuple):
    """The sampled ky, in runs by bin, kz and parity of the frequency.

    Attributes:
        starts: Run `2 * (bin * nz + kz) + parity` is `rows[starts[run]:starts[run + 1]]`.
    """

    starts: np.ndarray
    rows: np.ndarray


def pruned_plan(size: int, *, inverse: bool) -> PrunedPlan:
    """Tables for columns of this length."""
    orbits, repeats = orbits_of(size, multiple=_ORBITS if inverse else 1)
    angles = 2 * np.pi * np.outer(np.arange(size) - size // 2, np.arange(len(orbits))) / size
    if inverse:
        factors = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    else:
        factors = np.stack([np.cos(angles), -np.sin(angles)], axis=-1) / repeats[:, None]
    return PrunedPlan(orbits, np.float32(size % 2 == 0), (factors / np.sqrt(size)).astype("f4"))


def columns_of(keys: np.ndarray, bins: int, ny: int, nz: int) -> Columns:
    """Sort the `keys` of a `Sampling` into columns.

    Args:
        keys: Per entry, `(bin * ny + ky) * nz + kz`.
        bins, ny, nz: The sizes in that formula.
    """
    index, ky, kz = np.unravel_index(keys, (bins, ny, nz))
    runs = 2 * (index * nz + kz) + (ky - ny // 2) % 2
    order = np.argsort(runs, kind="stable")
    starts = np.searchsorted(runs[order], np.arange(2 * bins * nz + 1))
    return Columns(starts, ky[order].astype(np.uintp))


@kernel
def to_sampled(
    plane: np.ndarray, nz: int, index: int, columns: Columns, plan: PrunedPlan, folded: np.ndarray
) -> None:
    """Transform `plane` along y in place, leaving garbage where bin `index` has no sample.

    Args:
        plane: (y, z) vectors, flat.
        nz: The length of a row.
        index: The bin.
        columns: What each bin samples.
        plan: The tables.
        folded: Scratch space.
    """
    orbits, mirror, factors = plan
    starts, rows = columns
    for kz in range(nz):
        fold(plane, kz, nz, orbits, mirror, folded)
        for parity in range(2):
            run = 2 * (index * nz + kz) + parity
            last = starts[run + 1] - 1
            for first in range(starts[run], last + 1, _BLOCK):
                # A short block repeats its last row.
                ky = (
                    rows[first],
                    rows[min(first + 1, last)],
                    rows[min(first + 2, last)],
                    rows[min(first + 3, last)],
                )
                sums = _frequency_sums(factors, ky, folded, 2 * parity)
                for i in range(_BLOCK):
                    store(plane, np.intp(ky[i]) * nz + kz, sums[i])


@inlined
def _frequency_sums(factors: np.ndarray, ky: Any, folded: np.ndarray, slot: int) -> Any:
    a = b = c = d = zero()
    for j in range(factors.shape[1]):
        even, odd = load(folded, 4 * j + slot), load(folded, 4 * j + slot + 1)
        a = a + even * factors[ky[0], j, 0] + odd * factors[ky[0], j, 1]
        b = b + even * factors[ky[1], j, 0] + odd * factors[ky[1], j, 1]
        c = c + even * factors[ky[2], j, 0] + odd * factors[ky[2], j, 1]
        d = d + even * factors[ky[3], j, 0] + odd * factors[ky[3], j, 1]
    return a, b, c, d


@kernel
def from_sampled(
    plane: np.ndarray, nz: int, index: int, columns: Columns, plan: PrunedPlan, held: np.ndarray
) -> None:
    """The adjoint of `to_sampled`: what lies off bin `index`'s samples counts as zero.

    Args:
        plane, nz, index, columns, plan: As for `to_sampled`.
        held: Scratch space.
    """
    orbits, _, factors = plan
    starts, rows = columns
    for kz in range(nz):
        run = 2 * (index * nz + kz)
        first, middle, end = starts[run], starts[run + 1], starts[run + 2]
        for sample in range(first, end):
            store(held, sample - first, load(plane, np.intp(rows[sample]) * nz + kz))
        for block in range(0, len(orbits), _ORBITS):
            even = _orbit_sums(factors, block, rows, first, middle, held, first)
            odd = _orbit_sums(factors, block, rows, middle, end, held, first)
            for i in range(_ORBITS):
                j, cosine, sine = block + i, 2 * i, 2 * i + 1
                # An odd length has no mirrored half: the second pair of stores replaces the first.
                real, turned = even[cosine] - odd[cosine], times_i(even[sine] - odd[sine])
                store(plane, orbits[j, 2] * nz + kz, real + turned)
                store(plane, orbits[j, 3] * nz + kz, real - turned)
                real, turned = even[cosine] + odd[cosine], times_i(even[sine] + odd[sine])
                store(plane, orbits[j, 0] * nz + kz, real + turned)
                store(plane, orbits[j, 1] * nz + kz, real - turned)


@inlined
def _orbit_sums(
    factors: np.ndarray,
    block: int,
    rows: np.ndarray,
    start: int,
    stop: int,
    held: np.ndarray,
    origin: int,
) -> Any:
    """Cosine and sine sums of two orbits over the samples `start:stop`."""
    a = b = c = d = zero()
    j0, j1 = np.uintp(block), np.uintp(block + 1)
    for sample in range(start, stop):
        value, ky = load(held, sample - origin), rows[np.uintp(sample)]
        a, b = a + value * factors[ky, j0, 0], b + value * factors[ky, j0, 1]
        c, d = c + value * factors[ky, j1, 0], d + value * factors[ky, j1, 1]
    return a, b, c, d
