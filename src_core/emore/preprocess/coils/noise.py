"""The noise level and the coils' noise covariance."""

from dataclasses import dataclass

import numpy as np

from emore.utils.arrays import to_image, to_kspace
from emore.utils.errors import InputError

# A share of the largest noise variance. Whitening a channel below it would amplify rounding errors.
_DEAD_CHANNEL = 1e-8
# The share of the temporal components that is set aside as motion; the rest gives the noise.
_SIGNAL_SHARE = 1 / 2
# A ratio of σ. A noise scan that differs from the data by more is rescaled to match them.
_NOISE_SCAN_TOLERANCE = 1.5
# Signal r.m.s. over σ. Above it the data count as noise-free, and σ is set from the signal.
_HIGHEST_SNR = 1e4
# In x-planes. A narrower crop is widened to this, so that enough samples are left to estimate σ.
_FEWEST_PLANES = 12
# The share of the full noise variance above which a sample of the cropped readout counts as
# measured.
_MEASURED_VARIANCE = 0.9
# Each round takes about a third off the motion that is left in the covariance.
_ROUNDS = 10
# Coils × samples in the Casorati matrix. It bounds the eigendecomposition of each round.
_MOST_COLUMNS = 320
# A repeat holds a spike if a sample's squared deviation exceeds this multiple of its 90th
# percentile.
_SPIKE_RATIO = 30.0


@dataclass(frozen=True, eq=False)
class Noise:
    """`whitening` (live channel, coil) makes the noise white with σ = 1."""

    sigma: float
    whitening: np.ndarray
    warnings: tuple[str, ...] = ()


def noise_in_planes(
    repeats: np.ndarray,
    measured: np.ndarray,
    noise_scan: np.ndarray | None,
    planes: slice,
    refine: bool = True,
) -> Noise:
    """The noise within `planes`. The receiver's filter lowers it towards the ends of the readout.

    Args:
        repeats: (time, coil, sample) readouts of nearly the same signal.
        measured: Per sample, whether it was acquired.
        noise_scan: (coil, sample), if there is one.
        planes: The x-planes that are reconstructed.
        refine: As for `measure_noise`.
    """
    size = len(measured)
    missing = max(0, _FEWEST_PLANES - (planes.stop - planes.start))
    planes = slice(max(0, planes.start - missing // 2), min(size, planes.stop + missing // 2))
    # (sample, sample of the cropped readout)
    cropping = to_kspace(to_image(np.diag(measured).astype(complex), (1,))[:, planes], (1,))
    variance = (np.abs(cropping) ** 2).sum(axis=0)
    whole = variance > _MEASURED_VARIANCE
    if planes == slice(0, size) or whole.sum() < 2:
        return measure_noise(repeats[:, :, measured], noise_scan, refine)
    if noise_scan is not None and noise_scan.size:
        # Its readouts are joined end to end, which blurs the filter's shape only a little.
        stretch = noise_scan.shape[1] / size
        band = slice(round(planes.start * stretch), round(planes.stop * stretch))
        noise_scan = to_image(noise_scan.astype(complex), (1,))[:, band]
    cropped = repeats @ (cropping[:, whole] / np.sqrt(variance[whole]))
    return measure_noise(cropped, noise_scan, refine)


def measure_noise(repeats: np.ndarray, noise_scan: np.ndarray | None, refine: bool = True) -> Noise:
    """Noise from the noise scan if it fits the data, else from the data.

    Args:
        repeats: (time, coil, sample) measured k-space samples of nearly the same signal.
        noise_scan: (coil, sample), if there is one.
        refine: Without one, whether to take the motion out of the covariance a second time.
    """
    repeats = _without_spikes(repeats.astype(np.complex128))
    level = float(np.sqrt(np.mean(np.abs(repeats) ** 2)))
    if level == 0:
        raise InputError("the readouts are all zero. Check how the file was written.")
    weak, strong = _split_by_strength(repeats)
    if _white_noise_level(weak) < level / _HIGHEST_SNR:
        return _from_covariance(
            np.eye(repeats.shape[1]) * (level / _HIGHEST_SNR) ** 2,
            "The data seem free of noise, but τ and λ are relative to it. Set the noise level σ.",
        )
    usable_scan = noise_scan is not None and np.isfinite(noise_scan).all() and noise_scan.any()
    # With under four samples per coil, a noise scan is too short to give a covariance.
    if noise_scan is None or not usable_scan or noise_scan.shape[1] < 4 * len(noise_scan):
        covariance = _residual_covariance(weak, strong)
        if refine:
            covariance = _without_motion(weak, covariance)
        return _from_covariance(covariance * _mismatch(weak, covariance) ** 2)
    covariance = _covariance(noise_scan.astype(np.complex128))
    mismatch = _mismatch(weak, covariance)
    if 1 / _NOISE_SCAN_TOLERANCE < mismatch < _NOISE_SCAN_TOLERANCE:
        return _from_covariance(covariance)
    return _from_covariance(
        covariance * mismatch**2,
        f"The data are {mismatch:.2g} times as noisy as the noise scan; σ follows the data.",
    )


def _covariance(samples: np.ndarray) -> np.ndarray:
    return samples @ samples.conj().T / samples.shape[1]


def _from_covariance(covariance: np.ndarray, *warnings: str) -> Noise:
    variances, axes = np.linalg.eigh(covariance)
    live = variances > _DEAD_CHANNEL * variances[-1]
    whitening = (axes[:, live] / np.sqrt(variances[live])).conj().T
    return Noise(float(np.sqrt(variances[live].mean())), whitening, warnings)


def _mismatch(repeats: np.ndarray, covariance: np.ndarray) -> float:
    return _white_noise_level(_from_covariance(covariance).whitening @ repeats)


def _split_by_strength(repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Motion hides the noise in fewer dimensions in the weaker half of the samples."""
    order = np.argsort(np.mean(np.abs(repeats) ** 2, axis=(0, 1)))
    half = (len(order) + 1) // 2
    return repeats[:, :, order[:half]], repeats[:, :, order[-half:]]


def _residual_covariance(weak: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """Coil covariance, up to scale, of what the motion's time courses do not explain.

    The courses come from other samples, so they cannot absorb the noisiest coil's noise.
    """
    rank = int(len(weak) * _SIGNAL_SHARE)
    courses = np.linalg.svd(strong.reshape(len(strong), -1), full_matrices=False)[0][:, :rank]
    residual = weak - np.tensordot(courses, np.tensordot(courses.conj().T, weak, 1), 1)
    return _covariance(np.moveaxis(residual, 1, 0).reshape(weak.shape[1], -1))


def _without_motion(repeats: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The coil `covariance`, up to scale, with less of the motion that was taken for noise.

    Whitening by motion would turn down the very coils that see the heart. Once the (time, coil,
    sample) `repeats` are whitened, what stands out from the noise is motion. It is replaced by
    white noise, and the covariance is taken again.
    """
    repeats = repeats[:, :, : max(4, _MOST_COLUMNS // repeats.shape[1])]
    count, samples = len(repeats), repeats.shape[2]
    for _ in range(_ROUNDS):
        whitening = _from_covariance(covariance).whitening
        casorati = (whitening @ repeats).reshape(count, -1)
        energies, patterns = np.linalg.eigh(casorati.T @ casorati.conj())
        short = min(casorati.shape)
        variance, rank = _noise_and_rank(energies[::-1][:short], casorati.shape)
        if not variance > 0:
            break
        energies[len(energies) - rank :] = variance * count
        patterns = patterns.reshape(len(whitening), samples, -1)
        white = np.einsum("csp,dsp->cd", patterns * energies, patterns.conj()) / (count * samples)
        colouring = np.linalg.pinv(whitening)
        covariance = colouring @ white @ colouring.conj().T
    return covariance


def _white_noise_level(repeats: np.ndarray) -> float:
    """σ from the median eigenvalue of the Casorati matrix, by the Marchenko–Pastur law."""
    casorati = repeats[:, repeats.any(axis=(0, 2))].reshape(len(repeats), -1)
    if not casorati.size:
        return 0.0
    energies = np.linalg.svd(casorati, compute_uv=False) ** 2
    return float(np.sqrt(_noise_and_rank(energies, casorati.shape)[0]))


def _noise_and_rank(energies: np.ndarray, shape: tuple[int, ...]) -> tuple[float, int]:
    """σ² of a matrix with these descending squared singular values, and how many stand out."""
    short, long = sorted(shape)
    rank, variance = 0, 0.0
    # σ² and the rank depend on each other, so they are estimated in turn a few times.
    for _ in range(4):
        ratio = (short - rank) / (long - rank)
        variance = np.median(energies[rank:]) / (long - rank) / _marchenko_pastur_median(ratio)
        edge = variance * (np.sqrt(short) + np.sqrt(long)) ** 2
        rank = min(int((energies > edge).sum()), short // 2)
    return float(variance), rank


def _marchenko_pastur_median(ratio: float) -> float:
    # In the angle of x = 1 + ratio − 2√ratio·cos(angle), the density is sin²(angle) / x.
    angles = (np.arange(2000) + 0.5) * np.pi / 2000
    values = 1 + ratio - 2 * np.sqrt(ratio) * np.cos(angles)
    cumulative = np.cumsum(np.sin(angles) ** 2 / values)
    return float(np.interp(0.5, cumulative / cumulative[-1], values))


def _without_spikes(repeats: np.ndarray) -> np.ndarray:
    """The (time, coil, sample) repeats that hold no outlier; all of them if most do."""
    change = (np.abs(repeats - repeats.mean(axis=0)) ** 2).sum(axis=1)
    inliers = (change <= _SPIKE_RATIO * np.quantile(change, 0.9, axis=0)).all(axis=1)
    return repeats[inliers] if inliers.mean() > 0.5 else repeats
