"""Irregular breathing and heartbeats."""

import numpy as np

from emore.phantom.heart import ATRIAL_KICK, END_FILLING, END_SYSTOLE
from emore.phantom.spec import PhantomSpec

# Depth is 1 at a usual end-inspiration. Breathing deeper than this belongs to no respiratory bin.
DEEPEST_USUAL_BREATH = 1.5

# The share of a breath that inspiration takes; expiration is the longer part.
_INSPIRATION_SHARE = 0.42
# The depth of a deep breath, well beyond every bin.
_DEEP_BREATH = 2.4


def made_up_beats(spec: PhantomSpec) -> np.ndarray:
    """R waves around the whole scan: 62–83 per minute, each interval varied within 160 ms."""
    random = spec.random("beats")
    own_rate = random.uniform(62, 83)
    interval = 60 / (spec.heart_rate or own_rate)
    start = -random.uniform(0.01, 0.8) * interval
    spread = min(0.08, 0.1 * interval)
    count = int(spec.duration / (interval - spread)) + 3
    beats = start + np.cumsum([0, *(interval + random.uniform(-spread, spread, count))])
    return beats[: np.searchsorted(beats, spec.duration) + 1]


def made_up_breathing(spec: PhantomSpec, times: np.ndarray) -> np.ndarray:
    """Depth at `times`: a period of 3.25–4.75 s varied within 1 s, with a pause after expiry."""
    random = spec.random("breathing")
    own_period = random.uniform(3.25, 4.75)
    period = spec.breathing_period or own_period
    first = -random.uniform() * (period - 0.5)
    draws = random.uniform(-1, 1, (int(spec.duration / (period - 0.5)) + 3, 2))
    starts = first + np.cumsum([0, *(period + 0.5 * draws[:, 0])])
    breath, phase = cycles(starts, times)
    rise_and_fall = np.interp(phase, [0, _INSPIRATION_SHARE, 1], [0, np.pi / 2, np.pi])
    return (1 + 0.15 * draws[breath, 1]) * np.sin(rise_and_fall) ** 3.5


def with_deep_breaths(spec: PhantomSpec, times: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """`depth`, with `spec.deep_breaths` of its breaths, or all there are, made much deeper.

    Args:
        spec: Gives their number and the seed.
        times: In seconds.
        depth: At those times, 0 at end-expiration and about 1 at end-inspiration.
    """
    if not spec.deep_breaths:
        return depth
    from scipy.signal import find_peaks

    peaks = find_peaks(depth, height=0.5, prominence=0.4)[0]
    deepened = depth.copy()
    for peak in spec.random("deep breaths").permutation(peaks)[: spec.deep_breaths]:
        swell = np.exp(-(((times - times[peak]) / 1.3) ** 4))
        deepened += depth * swell * max(_DEEP_BREATH / depth[peak] - 1, 0)
    return deepened


def cycles(starts: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each time, the cycle that it is in and the share of that cycle that has passed."""
    cycle = np.searchsorted(starts, times, side="right") - 1
    return cycle, (times - starts[cycle]) / np.diff(starts)[cycle]


def place_in_cycle(beats: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where the heart model is at `times`, 0 to 1. A longer beat mostly lengthens diastasis."""
    intervals = np.diff(beats)
    # At an R-R interval of 0.9 s, systole takes 0.33 s, early filling 0.21 s and the atrial kick
    # 0.14 s. They scale less than in proportion to the interval.
    pace = (np.median(intervals) / 0.9) ** 0.6
    systole = np.minimum(0.33 * pace, 0.6 * intervals)
    compression = np.minimum(pace, 0.95 * (intervals - systole) / 0.35)
    starts = beats[:-1]
    knots = [
        starts,
        starts + systole,
        starts + systole + 0.21 * compression,
        beats[1:] - 0.14 * compression,
    ]
    places = np.arange(len(starts))[:, None] + [0, END_SYSTOLE, END_FILLING, ATRIAL_KICK]
    return np.interp(times, [*np.transpose(knots).flat, beats[-1]], [*places.flat, len(starts)]) % 1
