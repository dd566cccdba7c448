"""A pilot tone, or a switching transient, in the first or last samples of every readout."""

import numpy as np

# How many samples at each end of the readout are searched, and so at most discarded.
_MOST_SAMPLES = 8
# In samples. The median power of so many, just inside the searched ones, is the reference.
_NEIGHBOURS = 4
# An edge sample with this multiple of the reference power is corrupt. A lower ratio would find
# weaker tones, but discard more good samples.
_POWER_RATIO = 2.5
# With fewer, the median power per sample is too noisy to compare.
_FEWEST_READOUTS = 20
# A multiple of the noise scan's median power, above which a sample is an outlier.
_NOISE_SCAN_OUTLIER = 6.0


def spoilt_edges(outer: np.ndarray, measured: np.ndarray, echo: int | None = None) -> np.ndarray:
    """Per sample, whether it lies at an end of the readout and is far stronger than further in.

    An echo only weakens towards its ends, so whatever grows there is not the body's signal.

    Args:
        outer: (readout, coil, sample) from the rim of k-space, where the body gives little signal.
        measured: Per sample, whether it was acquired.
        echo: The sample nearest to the centre of k-space; the middle one by default. A half
            spoke begins with it, so that end is rightly the strongest.
    """
    echo = len(measured) // 2 if echo is None else echo
    spoilt = np.zeros(len(measured), bool)
    if len(outer) < _FEWEST_READOUTS:
        return spoilt
    power = np.median((np.abs(outer) ** 2).sum(axis=1), axis=0)
    samples = np.flatnonzero(measured & (power > 0))
    for inwards in (samples, samples[::-1]):
        # An asymmetric echo has few samples between its start and its peak.
        to_peak = abs(int(inwards[0]) - echo) if len(inwards) else 0
        depth = min(_MOST_SAMPLES, len(samples) // 8, to_peak - _NEIGHBOURS)
        if depth < 1:
            continue
        reference = np.median(power[inwards[depth : depth + _NEIGHBOURS]])
        strong = np.flatnonzero(power[inwards[:depth]] > _POWER_RATIO * reference)
        if len(strong):
            spoilt[inwards[: strong[-1] + 1]] = True
    return spoilt


def without_strong_samples(noise_scan: np.ndarray) -> np.ndarray:
    """The (coil, sample) noise scan without the samples that hold such a tone."""
    power = (np.abs(noise_scan) ** 2).sum(axis=0)
    # With few coils the power of plain noise has a long tail of its own.
    limit = _NOISE_SCAN_OUTLIER * max(1, 3 / len(noise_scan)) * np.median(power)
    return noise_scan[:, power <= limit]
