"""One pass over a scan's samples, which keeps the little that later decisions need."""

from dataclasses import dataclass

import numpy as np

from emore.arrays import to_image
from emore.errors import InputError
from emore.prepare.grid import cropped_planes
from emore.scan import Scan
from emore.work import Work

_NOISE_READOUTS = 400
_FEWEST_NOISE_READOUTS = 32
_COVARIANCE_READOUTS = 3000
_PAIRS = 200
_CENTRAL_LOCATIONS = 12
_CENTRAL_READOUTS = 600


@dataclass(frozen=True, eq=False)
class FirstPass:
    """What was gathered, in the scan's own coils and units.

    Attributes:
        lines: The self-gating lines as blocks of (line, coil, x), without oversampling.
        repeats: (readout, coil, sample) of nearly the same signal, to measure the noise in.
        pairs: (pair, 2, coil, sample): two readouts each of one location, from the rim inwards.
        rim: (readout, coil, sample) from the rim of k-space.
        central_rows, central: Imaging readouts of much visited locations: (readout, coil, x).
        covariance: (x, coil, coil) of the signal, along the whole readout.
        peak: Largest k-space magnitude.
    """

    lines: list[np.ndarray]
    repeats: np.ndarray
    pairs: np.ndarray
    rim: np.ndarray
    central_rows: np.ndarray
    central: np.ndarray
    covariance: np.ndarray
    peak: float


def read_through(scan: Scan, self_gating: np.ndarray) -> Work[FirstPass]:
    """Read every sample of `scan` once, a block at a time."""
    usable, measured = scan.usable_mask, scan.measured_mask
    imaging = usable & ~self_gating
    rim, pairs = _spread(_outermost(scan, usable), _NOISE_READOUTS), _pairs(scan, imaging)
    for_noise = _spread(self_gating, _NOISE_READOUTS)
    central = _spread(_most_visited(scan, imaging), _CENTRAL_READOUTS)
    wanted = for_noise | rim | central | np.isin(np.arange(scan.count), pairs)
    coverage = _coverage_weights(scan, imaging)
    planes = cropped_planes(scan, None)

    covariance = np.zeros((scan.samples, scan.coils, scan.coils), np.complex128)
    kept, lines, peak = [], [], 0.0
    for rows, block in scan.blocks():
        peak = max(peak, _checked_peak(block, (usable | self_gating)[rows], rows.start))
        kept.append(block[wanted[rows]] * measured)
        lines.append(to_image(block[self_gating[rows]] * measured, (2,))[:, :, planes].copy())
        sampled = coverage[rows] > 0
        weighted = block[sampled] * measured * np.sqrt(coverage[rows][sampled, None, None])
        profiles = np.ascontiguousarray(to_image(weighted, (2,)).T)
        covariance += profiles @ profiles.conj().transpose(0, 2, 1)
        yield rows.stop / scan.count

    readouts, slots = np.concatenate(kept), np.cumsum(wanted) - 1
    repeats = readouts[slots[for_noise]]
    # Navigators that are shorter than the imaging readouts say little about their noise.
    if not repeats.any(axis=(0, 1))[readouts[slots[rim]].any(axis=(0, 1))].all() or not len(
        repeats
    ):
        repeats = readouts[slots[rim]]
    return FirstPass(
        lines=lines,
        repeats=repeats,
        pairs=readouts[slots[pairs]],
        rim=readouts[slots[rim]],
        central_rows=np.flatnonzero(central),
        central=to_image(readouts[slots[central]], (2,))[:, :, planes],
        covariance=covariance,
        peak=peak,
    )


def _checked_peak(block: np.ndarray, used: np.ndarray, first_row: int) -> float:
    peaks = np.where(used, np.abs(block).max(axis=(1, 2)), 0)
    if not np.isfinite(peaks).all():
        row = first_row + int(np.argmin(np.isfinite(peaks)))
        raise InputError(
            f"readout {row} (counted from 0) holds NaN or infinite samples. "
            "Export the raw data again, or remove the damaged readouts."
        )
    return float(peaks.max())


def _spread(candidates: np.ndarray, count: int) -> np.ndarray:
    """A mask of at most `count` of the candidates, spread over the scan."""
    rows = np.flatnonzero(candidates)
    chosen = np.zeros_like(candidates)
    chosen[np.random.default_rng(0).permutation(rows)[:count]] = True
    return chosen


def _outermost(scan: Scan, usable: np.ndarray) -> np.ndarray:
    ny, nz = scan.phase_matrix
    radius = scan.radii if scan.is_radial else np.hypot(scan.ky / ny - 0.5, scan.kz / nz - 0.5)
    share = np.clip(_FEWEST_NOISE_READOUTS / usable.sum(), 0.05, 0.5)
    return usable & (radius >= np.quantile(radius[usable], 1 - share))


def _most_visited(scan: Scan, imaging: np.ndarray) -> np.ndarray:
    visits = np.bincount(scan.locations[imaging], minlength=1)
    return imaging & np.isin(scan.locations, np.argsort(visits)[-_CENTRAL_LOCATIONS:])


def _pairs(scan: Scan, imaging: np.ndarray) -> np.ndarray:
    """(pair, 2) rows of one location each: half from the rim, then half from halfway in."""
    rows = np.flatnonzero(imaging)
    rows = rows[np.argsort(scan.locations[rows], kind="stable")]
    pairs = rows[: len(rows) // 2 * 2].reshape(-1, 2)
    pairs = pairs[scan.locations[pairs[:, 0]] == scan.locations[pairs[:, 1]]]
    pairs = pairs[np.argsort(-scan.radii[pairs[:, 0]], kind="stable")]
    count = min(_PAIRS, len(pairs) // 4)
    halfway = len(pairs) // 2
    return np.concatenate([pairs[:count], pairs[halfway : halfway + count]])


def _coverage_weights(scan: Scan, imaging: np.ndarray) -> np.ndarray:
    """Weights on a sample of readouts that count every k-space location once."""
    sampled = _spread(imaging, _COVARIANCE_READOUTS)
    visits = np.bincount(scan.locations, weights=sampled)
    return sampled / np.maximum(visits[scan.locations], 1)
