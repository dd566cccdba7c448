"""The order of the lines, and what the receiver adds to them."""

import numpy as np

from emore.phantom.spec import PhantomSpec

# Readouts from one self-gating line to the next.
SELF_GATING_PERIOD = 10

# Irrational steps of the angle (in radians) and of the radius (the golden section of its range), so
# that any stretch of the scan covers k-space evenly.
_ANGLE_STEP = 2 * np.pi * (35 ** (1 / 3) % 1)
_RADIUS_STEP = 0.381966
# The radius is raised to this power, which samples the centre of k-space more densely.
_DENSITY_EXPONENT = 1.5
# Samples per coil in the noise scan, which give its covariance to about 1%.
_NOISE_SAMPLES = 8192
# Readouts that get their noise at once, which bounds the temporary array.
_NOISE_BLOCK = 1024
# The range of a spike's magnitude, as a share of the echo's peak.
_SPIKE_HEIGHT = (0.2, 1.0)


def line_order(spec: PhantomSpec) -> tuple[np.ndarray, np.ndarray]:
    """ky and kz of each readout: pseudo-radial (Joshi et al. 2022), every tenth at the centre."""
    ny, nz = spec.shape[1:]
    steps = np.arange(1, 3 * spec.readouts)
    points = (steps * _RADIUS_STEP % 1) ** _DENSITY_EXPONENT * np.exp(1j * steps * _ANGLE_STEP)
    ky, kz = (
        (np.round(share * size / 2).astype(np.int64) + size // 2).clip(0, size - 1)
        for share, size in ((points.real, ny), (points.imag, nz))
    )
    visited = np.flatnonzero(ky >= int(spec.partial_fourier * ny))
    imaging = np.arange(spec.readouts) % SELF_GATING_PERIOD != 0
    lines = np.repeat([[ny // 2], [nz // 2]], spec.readouts, axis=1)
    lines[:, imaging] = np.array([ky, kz])[:, visited[: imaging.sum()]]
    return lines[0], lines[1]


def measured_samples(spec: PhantomSpec) -> np.ndarray | None:
    """Per sample, whether it is acquired; `None` for a whole echo."""
    samples = spec.samples
    missing = round(spec.asymmetric_echo * samples)
    return np.arange(samples) >= missing if missing else None


def add_noise(readouts: np.ndarray, sigma: float, spec: PhantomSpec) -> np.ndarray | None:
    """Add noise of mean variance σ² per complex sample; return the noise scan, if there is one.

    Args:
        readouts: complex64 (readout, coil, sample), changed in place.
        sigma: In the readouts' units.
        spec: Gives the correlation and the seed.
    """
    random, colouring = spec.random("noise"), sigma * _noise_colouring(spec)

    def noise(*shape: int) -> np.ndarray:
        white = random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        return (colouring / np.sqrt(2)).astype(np.complex64) @ white

    for start in range(0, len(readouts), _NOISE_BLOCK):
        block = readouts[start : start + _NOISE_BLOCK]
        block += noise(*block.shape)
    scanned = spec.noise_correlation > 0 if spec.noise_scan is None else spec.noise_scan
    return noise(spec.coils, _NOISE_SAMPLES) if scanned else None


def add_spikes(readouts: np.ndarray, spec: PhantomSpec) -> np.ndarray:
    """Add to one sample of some readouts up to the echo's peak; return which were hit."""
    random, count = spec.random("spikes"), round(spec.spikes * spec.readouts)
    rows = random.choice(spec.readouts, count, replace=False)
    samples = readouts.shape[2]
    places = random.integers(round(spec.asymmetric_echo * samples), samples, count)
    heights = np.abs(readouts[0]).max() * random.uniform(*_SPIKE_HEIGHT, (count, 1))
    readouts[rows, :, places] += heights * np.exp(2j * np.pi * random.random((count, spec.coils)))
    return np.isin(np.arange(spec.readouts), rows)


def _noise_colouring(spec: PhantomSpec) -> np.ndarray:
    """A square root of the coils' covariance, whose diagonal has mean 1."""
    if not spec.noise_correlation:
        return np.eye(spec.coils)
    random, coils = spec.random("coupling"), np.arange(spec.coils)
    gains = random.uniform(0.75, 1.25, spec.coils) * np.exp(2j * np.pi * random.random(spec.coils))
    root = np.linalg.cholesky(spec.noise_correlation ** np.abs(coils[:, None] - coils))
    return gains[:, None] * root / np.sqrt(np.mean(np.abs(gains) ** 2))
