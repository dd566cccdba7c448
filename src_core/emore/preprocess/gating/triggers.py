"""From a cardiac signal to the start of each beat. Places and periods are in samples.

`values` is the band-passed signal, in which beats are counted; `sharp` is the same signal with
more of its harmonics, in which they are timed. Both are high in diastole, as a ventricle's volume.
No two beats are nearer than `closest`.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d
from scipy.signal import find_peaks

# Interpolated points per sample, so that triggers can fall between self-gating lines.
_UPSAMPLING = 8
# A share of the local peak-to-peak amplitude. Less would count ripples; more would miss weak beats.
_WEAKEST_BEAT = 0.35
# Both edges of a beat follow the same rhythm. If one has this multiple of the other's jitter, the
# excess is noise.
_JITTER_RATIO = 2.5
# With fewer beats, the jitter of the two edges cannot be compared.
_FEWEST_BEATS = 8


def find_triggers(values: np.ndarray, sharp: np.ndarray, period: int, closest: float) -> np.ndarray:
    """Fractional places at which contraction begins, which is close to the R wave.

    Each beat is timed at the middle of its contraction, where the signal is steepest and neither
    noise nor the length of the beats around it matters. All then move back by one delay.

    Args:
        values, sharp: (samples,) the cardiac signal, within its band and less smoothed.
        period: The usual beat, in samples.
        closest: The shortest beat, in samples.
    """
    middles = _falls(values, sharp, period, closest)
    if len(middles) < 2:
        return middles
    offsets = np.arange(-period * _UPSAMPLING // 2, 1) / _UPSAMPLING
    places = np.clip(middles[:, None] + offsets, 0, len(sharp) - 1)
    slope = np.median(CubicSpline(np.arange(len(sharp)), sharp)(places, 1), axis=0)
    # Contraction begins where the median slope last was under a tenth of its steepest.
    level = np.flatnonzero(slope[:-1] > 0.1 * slope.min())
    level = level[level < slope.argmin()]
    middles = _by_steadier_edge(middles, _falls(-values, -values, period, closest))
    return middles[middles < len(values)] + offsets[level[-1] if len(level) else 0]


def _by_steadier_edge(falls: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """`falls`, or else `rises` moved to their usual place, if those time the same beats far better.

    A weak signal may fall slowly and rise quickly, as the blood in the lungs does.
    """
    if min(len(falls), len(rises)) < _FEWEST_BEATS or abs(len(falls) - len(rises)) > 1:
        return falls
    of_falls, of_rises = (np.mean(np.abs(np.diff(places, 2))) for places in (falls, rises))
    if of_falls <= _JITTER_RATIO * of_rises + 1:
        return falls
    before = np.searchsorted(rises, falls) - 1
    return rises + np.median((falls - rises[before])[before >= 0])


def with_hidden_beats(places: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """`places`, and beats at the usual rate in intervals that a cough or the like made long."""
    intervals = np.diff(places)
    if len(intervals) < 3:
        return places
    beats = np.rint(intervals / np.median(intervals)).astype(np.intp)
    hidden = [places]
    for index in np.flatnonzero((beats == 2) | (beats == 3)):
        start, end = places[index : index + 2]
        if not trusted[max(int(start), 0) : int(end)].all():
            hidden.append(np.linspace(start, end, beats[index] + 1)[1:-1])
    return np.sort(np.concatenate(hidden))


def systole_evidence(values: np.ndarray, sharp: np.ndarray, period: int, closest: float) -> float:
    """Positive if the signal is low in systole, the shorter and the steadier part of a beat.

    Args:
        values, sharp, period, closest: As for `find_triggers`.
    """
    falls, rises = _falls(values, sharp, period, closest), _falls(-values, -sharp, period, closest)
    following = np.searchsorted(rises, falls[:-1])
    whole = following < len(rises)
    low = rises[following[whole]] - falls[:-1][whole]
    high = np.diff(falls)[whole] - low
    low, high = low[high > 0], high[high > 0]
    if len(low) < 3:
        return 0.0
    # Half a percent of a beat is added, so that a perfectly regular rhythm has a finite ratio.
    scatter = [np.median(np.abs(np.diff(part))) + 0.005 * period for part in (low, high)]
    return float(2 * np.log(np.median(high) / np.median(low)) + np.log(scatter[1] / scatter[0]))


def _falls(values: np.ndarray, sharp: np.ndarray, period: int, closest: float) -> np.ndarray:
    """The middle of every beat's fall."""
    swing = maximum_filter1d(values, period + 1) - minimum_filter1d(values, period + 1)
    # The floor keeps noise from counting as beats where the signal fades.
    swing = np.maximum(median_filter(swing, 2 * period + 1), 0.3 * np.median(swing))
    # The padding lets a beat count that the scan's end cuts short.
    padded = np.pad(values, 1, constant_values=values.max())
    troughs, _ = find_peaks(
        -padded,
        distance=max(1, closest),
        prominence=_WEAKEST_BEAT * np.pad(swing, 1, "edge"),
        wlen=2 * period + 1,
    )
    troughs = troughs - 1
    curve = CubicSpline(np.arange(len(sharp)), sharp)
    middles = []
    for previous, trough in zip(np.append(0, troughs[:-1]), troughs, strict=False):
        # A fall is looked for within 0.6 beats before its trough.
        start = max(previous, trough - round(0.6 * period))
        if trough == start:
            continue
        fall = values[start : trough + 1].max() - values[trough]
        if fall < _WEAKEST_BEAT * swing[trough]:
            continue
        places = np.arange(start * _UPSAMPLING, trough * _UPSAMPLING + 1) / _UPSAMPLING
        middles.append(_middle_of_fall(places, -curve(places, 1)))
    return np.unique(middles)


def _middle_of_fall(places: np.ndarray, speed: np.ndarray) -> float:
    """The centroid of the stretch in which the signal falls at over 40% of its top speed."""
    fastest = speed.argmax()
    excess = speed - 0.4 * speed[fastest]
    stretch = np.cumsum(excess <= 0)
    weights = np.where((stretch == stretch[fastest]) & (excess > 0), excess, 0)
    return float(weights @ places / weights.sum() if weights.any() else places[fastest])
