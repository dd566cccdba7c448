"""A first pass over a scan: everything that does not depend on the parameters."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from emore.arrays import to_image
from emore.errors import InputError, about
from emore.gating.lines import find_self_gating
from emore.gating.model import Gating
from emore.gating.pipeline import gate
from emore.params import Params
from emore.prepare.grid import cropped_planes, default_crop
from emore.prepare.noise import Noise, measure_noise
from emore.scan import Scan

_Value = TypeVar("_Value")
# Long work as a generator: it yields the share that is done, and returns its value.
Work = Generator[float, None, _Value]

_NOISE_READOUTS = 400
_COVARIANCE_READOUTS = 3000
_GATING_COILS = 8


def finish(work: Work[_Value]) -> _Value:
    """Do all of `work` now."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value


@dataclass(frozen=True, eq=False)
class _Findings:
    self_gating: np.ndarray
    lines: np.ndarray
    noise: Noise
    covariance: np.ndarray
    peak: float


# The findings do not refer to their scan, so they go when it goes.
_SURVEYED: WeakKeyDictionary[Scan, _Findings] = WeakKeyDictionary()


class Survey:
    """What a scan holds, for inspection before a run and for its preparation.

    Attributes:
        self_gating: Per readout, whether it is a self-gating line.
        lines: complex64 (line, coil, x), whitened to σ = 1, without oversampling.
        sigma: The measured noise level, in the units of the input.
        peak: Largest k-space magnitude, in the units of the input.
        projection: Image magnitude along the whole readout, summed in power over y and z.
        default_crop: The fractions that remove the oversampling.
    """

    def __init__(self, scan: Scan, findings: _Findings) -> None:
        self.scan = scan
        self._covariance = findings.covariance
        self.noise = findings.noise
        self.self_gating = findings.self_gating
        self.lines = findings.lines
        self.sigma = findings.noise.sigma
        self.peak = findings.peak
        self.projection = np.sqrt(np.einsum("xcc->x", findings.covariance).real)
        self.default_crop = default_crop(scan)

    def gate(self, params: Params) -> Gating:
        """Signals and bins for these parameters."""
        with about(self.scan.path):
            return gate(self.scan, self.self_gating, self.lines, params)

    def mixing(self, planes: slice, coils: int) -> np.ndarray:
        """(virtual coil, coil): whitens, then keeps the strongest combinations in `planes`.

        Whitening correlated noise can raise the signal, and with it the motion left inside a bin,
        above what τ and λ are set for. That gain is taken out again.
        """
        covariance, whitening = self._covariance[planes], self.noise.whitening
        total = covariance.sum(axis=0)
        power = np.trace(whitening @ total @ whitening.conj().T).real / np.trace(total).real
        return _mixing(covariance, self.noise, coils) / max(1.0, self.sigma * np.sqrt(power))


def survey_scan(scan: Scan) -> Survey:
    """The survey of `scan`, which is read only the first time."""
    return finish(surveying(scan))


def surveying(scan: Scan) -> Work[Survey]:
    """`survey_scan`, a block of readouts at a time."""
    if scan not in _SURVEYED:
        with about(scan.path):
            _SURVEYED[scan] = yield from _read_through(scan)
    return Survey(scan, _SURVEYED[scan])


def _read_through(scan: Scan) -> Work[_Findings]:
    self_gating = find_self_gating(scan)
    usable = np.ones(scan.count, bool) if scan.usable is None else scan.usable
    measured = np.ones(scan.shape[0], bool) if scan.measured is None else scan.measured
    for_noise = _spread(self_gating if self_gating.any() else _outermost(scan, usable))
    coverage = _coverage_weights(scan, usable & ~self_gating)
    planes = cropped_planes(scan, None)

    covariance = np.zeros((scan.shape[0], scan.coils, scan.coils), np.complex128)
    repeats, lines, peak = [], [], 0.0
    for rows, block in scan.blocks():
        peak = max(peak, _checked_peak(block, usable[rows], rows.start))
        repeats.append(block[for_noise[rows]][:, :, measured])
        lines.append(to_image(block[self_gating[rows]] * measured, (2,))[:, :, planes].copy())
        sampled = coverage[rows] > 0
        weighted = block[sampled] * np.sqrt(coverage[rows][sampled, None, None])
        profiles = np.ascontiguousarray(to_image(weighted, (2,)).T)
        covariance += profiles @ profiles.conj().transpose(0, 2, 1)
        yield rows.stop / scan.count

    noise = measure_noise(np.concatenate(repeats), scan.noise)
    mixing = _mixing(covariance[planes], noise, _GATING_COILS).astype(np.complex64)
    compressed = np.concatenate([mixing @ block for block in lines])
    return _Findings(self_gating, compressed, noise, covariance, peak)


def _checked_peak(block: np.ndarray, usable: np.ndarray, first_row: int) -> float:
    peaks = np.where(usable, np.abs(block).max(axis=(1, 2)), 0)
    if not np.isfinite(peaks).all():
        row = first_row + int(np.argmin(np.isfinite(peaks)))
        raise InputError(
            f"readout {row} (counted from 0) holds NaN or infinite samples. "
            "Export the raw data again, or remove the damaged readouts."
        )
    return float(peaks.max())


def _mixing(covariance: np.ndarray, noise: Noise, coils: int) -> np.ndarray:
    white = noise.whitening @ covariance.sum(axis=0) @ noise.whitening.conj().T
    mixing = np.linalg.eigh(white)[1][:, ::-1][:, :coils].conj().T @ noise.whitening
    # Eigenvectors have arbitrary phases; fixing them makes the result repeatable to rounding.
    strongest = np.take_along_axis(mixing, np.abs(mixing).argmax(axis=1)[:, None], axis=1)
    return mixing * np.exp(-1j * np.angle(strongest))


def _spread(candidates: np.ndarray, count: int = _NOISE_READOUTS) -> np.ndarray:
    """A mask of at most `count` of the candidates, spread over the scan."""
    rows = np.flatnonzero(candidates)
    chosen = np.zeros_like(candidates)
    chosen[np.random.default_rng(0).permutation(rows)[:count]] = True
    return chosen


def _outermost(scan: Scan, usable: np.ndarray) -> np.ndarray:
    ny, nz = scan.phase_matrix
    radius = np.hypot(scan.ky / ny - 0.5, scan.kz / nz - 0.5)
    return usable & (radius >= np.quantile(radius[usable], 0.95))


def _coverage_weights(scan: Scan, imaging: np.ndarray) -> np.ndarray:
    """Weights on a sample of readouts that count every k-space location once."""
    sampled = _spread(imaging, _COVARIANCE_READOUTS)
    locations = scan.ky.astype(np.int64) * scan.phase_matrix[1] + scan.kz
    visits = np.bincount(locations, weights=sampled)
    return sampled / np.maximum(visits[locations], 1)
