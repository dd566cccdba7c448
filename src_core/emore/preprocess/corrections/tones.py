"""Interference, or a pilot tone, at one frequency along the readout: finding it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

# Frequencies that are searched for, one after another. Each search computes a whole spectrum.
_MOST_TONES = 4
# Pairs of readouts. With fewer, the spectrum is too noisy for a peak to be trusted.
_FEWEST_PAIRS = 30
# Measured samples. A shorter readout has too few pixels to show a peak and its background.
_FEWEST_SAMPLES = 16
# Frequencies per pixel, so that a tone between two pixels keeps its height.
_SPECTRUM_OVERSAMPLING = 4
# Distances from a peak, in pixels, at which the spectrum shows its background.
_BACKGROUND_PIXELS = (2, 5)
# A tone's power over that background. A lower ratio would find weaker tones, and more false ones.
_PEAK_RATIO = 5.0
# A limit on a tone's power further into k-space, and in a pair's sum, over that at the rim. The
# body is far stronger in both; a tone is the same in all.
_INNER_POWER_RATIO = 2.5
# The least ratio of a tone's upper-quartile power to its mean power. A small pulsating structure is
# nearly as strong at the rim, but only in a few readouts.
_QUARTILE_OVER_MEAN = 0.4


@dataclass(frozen=True, eq=False)
class Tone:
    """A tone adds amplitude · `coils` ⊗ wave to each readout, with an amplitude of its own.

    Attributes:
        frequency: In cycles per sample, from −0.5 to 0.5.
        coils: (coil,) of unit norm: how each coil receives it.
    """

    frequency: float
    coils: np.ndarray


def wave(frequency: float | np.ndarray, measured: np.ndarray) -> np.ndarray:
    """(..., sample) of unit norm: a tone of each `frequency` in the `measured` samples."""
    phase = 2 * np.pi * np.multiply.outer(frequency, np.arange(len(measured)))
    return (np.exp(1j * phase) * measured / np.sqrt(measured.sum())).astype(np.complex64)


def find_tones(pairs: np.ndarray, measured: np.ndarray) -> list[Tone]:
    """The tones that stand out of the spectrum, strongest first.

    Args:
        pairs: (pair, 2, coil, sample): two readouts each of one k-space location, from the rim
            inwards. The body largely cancels in their difference, and a tone does not.
        measured: Per sample, whether it holds data.
    """
    if len(pairs) < _FEWEST_PAIRS or measured.sum() < _FEWEST_SAMPLES:
        return []
    # Spikes would raise the background and hide a tone, so pairs that differ by over four times the
    # upper quartile are left out.
    sizes = np.linalg.norm((pairs[:, 0] - pairs[:, 1]) * measured, axis=(1, 2))
    pairs = pairs[sizes <= 4 * np.quantile(sizes, 0.75)] * measured
    tones: list[Tone] = []
    for _ in range(_MOST_TONES):
        found = _strongest(pairs, measured)
        if not found:
            break
        for tone in found:
            pattern = np.outer(tone.coils, wave(tone.frequency, measured))
            pairs = pairs - np.tensordot(pairs, pattern.conj(), 2)[..., None, None] * pattern
        tones += found
    return tones


def holds_tone(noise_scan: np.ndarray) -> bool:
    """Whether the spectrum of a (coil, sample) noise scan has a peak."""
    # A periodogram averaged over segments of 32 samples. With at least eight of them, white noise
    # seldom reaches three times the median.
    length = 32
    pieces = noise_scan[:, : noise_scan.shape[1] // length * length]
    if pieces.shape[1] < 8 * length:
        return False
    spectrum = np.abs(np.fft.fft(pieces.reshape(-1, length))) ** 2
    power = spectrum.mean(axis=0)
    return bool(power.max() > 3 * np.median(power))


def _strongest(pairs: np.ndarray, measured: np.ndarray) -> list[Tone]:
    """The tones at the frequency that stands out most: one for each way the coils receive it."""
    rim, inside = np.array_split(pairs[:, 0] - pairs[:, 1], 2)
    rim_sums = pairs[: len(rim)].sum(axis=1)
    steps = _SPECTRUM_OVERSAMPLING * int(measured.sum())
    frequencies = (np.arange(steps) + 0.5) / steps - 0.5
    spectrum = np.linalg.eigvalsh(_coil_covariance(rim, frequencies, measured))[:, -1]
    near, far = (_SPECTRUM_OVERSAMPLING * pixels for pixels in _BACKGROUND_PIXELS)
    offsets = np.concatenate([np.arange(-far, -near), np.arange(near, far) + 1])
    background = np.median(spectrum[(np.arange(steps)[:, None] + offsets) % steps], axis=1)
    prominence = np.where(spectrum > _PEAK_RATIO * background, spectrum, 0)
    if not prominence.any():
        return []
    peak = int(prominence.argmax())

    def negative_power(frequency: float) -> float:
        return -np.linalg.eigvalsh(_coil_covariance(rim, np.array([frequency]), measured))[0, -1]

    bounds = frequencies[peak] + np.array([-1, 1]) / steps
    frequency = minimize_scalar(negative_power, bounds=bounds, options={"xatol": 1e-4 / steps}).x
    at_rim, *elsewhere = (
        _coil_covariance(part, np.array([frequency]), measured)[0]
        for part in (rim, inside, rim_sums)
    )
    powers, directions = np.linalg.eigh(at_rim)
    amplitudes = rim @ wave(frequency, measured).conj()
    upper_quartiles = np.quantile(np.abs(amplitudes @ directions.conj()) ** 2, 0.75, axis=0)
    steady = upper_quartiles > _QUARTILE_OVER_MEAN * powers
    tones = [
        Tone(float(frequency), direction.astype(np.complex64))
        for power, direction in zip(powers[steady][::-1], directions.T[steady][::-1], strict=True)
        if power > _PEAK_RATIO * background[peak]
        and all(
            (direction.conj() @ c @ direction).real < _INNER_POWER_RATIO * power for c in elsewhere
        )
    ]
    if len(tones) < len(powers):
        return tones
    # Every coil has a phase of its own, so only coil by coil is the strength steady.
    return [Tone(float(frequency), coil) for coil in np.eye(len(powers), dtype=np.complex64)]


def _coil_covariance(
    readouts: np.ndarray, frequencies: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """(frequency, coil, coil) of (readout, coil, sample) `readouts` at each frequency."""
    amplitudes = np.ascontiguousarray((readouts @ wave(frequencies, measured).conj().T).T)
    covariance = amplitudes @ amplitudes.conj().transpose(0, 2, 1) / len(readouts)
    return covariance.astype(np.complex128)
