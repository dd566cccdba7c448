"""One pass over a scan's samples, which keeps the little that later decisions need."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from emore.data.scan import Scan
from emore.preprocess.corrections.interference import Neighbours
from emore.preprocess.corrections.visits import Visits
from emore.preprocess.planes import cropped_planes
from emore.preprocess.trajectory import Trajectory
from emore.utils.arrays import to_image
from emore.utils.errors import InputError
from emore.utils.work import Work

# Readouts that are kept to measure the noise. More give a steadier σ, but take memory and time.
_NOISE_READOUTS = 400
# In a short scan, the rim of k-space is widened until it holds this many readouts.
_FEWEST_NOISE_READOUTS = 32
# Readouts sampled for the coils' signal covariance. Each costs a transform along x.
_COVARIANCE_READOUTS = 3000
# Pairs of readouts that are kept to find interference, and readouts that are kept to test it.
_PAIRS = 200
# Readouts that each is compared with. A tone of random phase often cancels against one by chance,
# but not against several.
_NEIGHBOURS = 4
# Readouts kept to test changes over time. The first second of a five-minute scan has some tens.
_VISITS = 12_000
# They come from this innermost share of the readouts. Further out, places have too few visits, and
# too little signal, to show a change over time.
_INNER_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class FirstPass:
    """What was gathered, in the scan's own coils and units.

    Attributes:
        lines: The self-gating lines as blocks of (line, coil, x), without oversampling.
        repeats: (readout, coil, sample) of nearly the same signal, to measure the noise in.
        pairs: (pair, 2, coil, sample): two readouts each of one location, from the rim inwards.
        rim: (readout, coil, sample) from the rim of k-space.
        spare: Other readouts from outer k-space, to test what is found in `pairs` and `rim`.
        visits: Imaging readouts near the centre of k-space.
        centres: (readout, coil) at the centre of k-space; empty unless every readout passes it.
        covariance: (x, coil, coil) of the signal, along the whole readout.
        peak: Largest k-space magnitude.
    """

    lines: list[np.ndarray]
    repeats: np.ndarray
    pairs: np.ndarray
    rim: np.ndarray
    spare: Neighbours
    visits: Visits
    centres: np.ndarray
    covariance: np.ndarray
    peak: float


def read_through(trajectory: Trajectory, self_gating: np.ndarray) -> Work[FirstPass]:
    """Read every sample of the trajectory's scan once, a block at a time."""
    scan = trajectory.scan
    usable, measured = scan.usable_mask, scan.measured_mask
    imaging = usable & ~self_gating
    rim = _spread(_outermost(trajectory.outwardness(), usable), _NOISE_READOUTS)
    pairs = _pairs(scan, imaging)
    for_noise = _spread(self_gating, _NOISE_READOUTS)
    searched = rim | np.isin(np.arange(scan.count), pairs)
    spare = _neighbours(trajectory, imaging & ~searched)
    wanted = for_noise | searched | np.isin(np.arange(scan.count), spare)
    visited = _spread(_innermost(scan, imaging), _VISITS)
    middle = trajectory.middle_samples(has_self_gating=bool(self_gating.any()))
    coverage = _coverage_weights(scan, imaging)
    planes = cropped_planes(scan, None)

    covariance = np.zeros((scan.samples, scan.coils, scan.coils), np.complex128)
    kept, lines, visits, peak = [], [], [], 0.0
    at_centre = trajectory.centre_samples()
    centres = np.zeros((scan.count if len(at_centre) else 0, scan.coils), np.complex64)
    for rows, block in scan.blocks():
        peak = max(peak, _checked_peak(block, (usable | self_gating)[rows], rows.start))
        kept.append(block[wanted[rows]] * measured)
        lines.append(to_image(block[self_gating[rows]] * measured, (2,))[:, :, planes].copy())
        visits.append(block[:, :, middle][visited[rows]])
        if len(at_centre):
            centres[rows] = block[:, :, at_centre].mean(axis=2)
        sampled = coverage[rows] > 0
        weighted = block[sampled] * measured * np.sqrt(coverage[rows][sampled, None, None])
        profiles = np.ascontiguousarray(to_image(weighted, (2,)).T)
        covariance += profiles @ profiles.conj().transpose(0, 2, 1)
        yield rows.stop / scan.count

    readouts, slots = np.concatenate(kept), np.cumsum(wanted) - 1
    repeats = readouts[slots[for_noise]]
    # Navigators that are shorter than the imaging readouts say little about their noise.
    sampled_at_rim = readouts[slots[rim]].any(axis=(0, 1))
    if not len(repeats) or not repeats.any(axis=(0, 1))[sampled_at_rim].all():
        repeats = readouts[slots[rim]]
    return FirstPass(
        lines=lines,
        repeats=repeats,
        pairs=readouts[slots[pairs]],
        rim=readouts[slots[rim]],
        spare=Neighbours(
            scan.times[spare[0]], readouts[slots[spare[0]]], readouts[slots[spare[1:]]]
        ),
        visits=Visits(
            rows=np.flatnonzero(visited),
            times=scan.times[visited],
            places=np.unique(trajectory.places()[visited], return_inverse=True)[1],
            values=np.concatenate(visits),
        ),
        centres=centres,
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


def _outermost(radius: np.ndarray, usable: np.ndarray) -> np.ndarray:
    # The rim is the outer 5% of the readouts, or up to half of them in a short scan.
    share = np.clip(_FEWEST_NOISE_READOUTS / usable.sum(), 0.05, 0.5)
    return usable & (radius >= np.quantile(radius[usable], 1 - share))


def _innermost(scan: Scan, imaging: np.ndarray) -> np.ndarray:
    if not imaging.any():
        return imaging
    # Rounded, so that all spokes through the centre are equally near.
    radii, share = scan.radii.round(3), min(_INNER_SHARE, _VISITS / imaging.sum())
    return imaging & (radii <= np.quantile(radii[imaging], share))


def _neighbours(trajectory: Trajectory, candidates: np.ndarray) -> np.ndarray:
    """(1 + neighbour, readout) rows: candidates from outer k-space, then their nearest others."""
    rows = np.flatnonzero(candidates)
    if len(rows) <= _NEIGHBOURS:
        return np.empty((1 + _NEIGHBOURS, 0), np.intp)
    # Of the visits to one place, each is then nearest to itself, and next to those at its time.
    points = np.column_stack([trajectory.positions(rows), 1e-9 * rows])
    radii = trajectory.scan.radii[rows]
    chosen = _spread(radii >= np.median(radii), _PAIRS)
    return rows[KDTree(points).query(points[chosen], 1 + _NEIGHBOURS)[1].T]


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
