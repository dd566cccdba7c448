"""Slow drift of the phase and gain of all readouts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_lsq_spline

from emore.preprocess.corrections.line_gain import log_gain

# Parts of the readout that must agree on a drift. More are a stricter test, but each is noisier.
_ZONES = 5
# The lines are reduced to one median per block, which a cough or a spike hardly moves.
_BLOCK_SECONDS = 2.0
# One spline knot in 12 s, which is too coarse to follow single breaths.
_BLOCKS_PER_KNOT = 6
# One knot's worth of blocks. In a shorter scan, drift cannot be told from breathing.
_FEWEST_BLOCKS = 6
# Peak to peak, in radians and in log gain. A smaller drift costs nothing measurable.
_SMALLEST_PHASE = 0.02
_SMALLEST_GAIN = 0.03
# The common drift's standard deviation must be this multiple of the zones' scatter about it.
_COMMON_TO_SCATTER_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Drift:
    """Per readout, the phase in radians and the log of the gain; zeros where there is no drift."""

    phase: np.ndarray
    log_gain: np.ndarray

    @property
    def factors(self) -> np.ndarray:
        """complex64 per readout: what the drift multiplies it by."""
        return np.exp(self.log_gain + 1j * self.phase).astype(np.complex64)


def find_drift(
    lines: np.ndarray, line_times: np.ndarray, settled: np.ndarray, times: np.ndarray
) -> Drift:
    """The drift at `times`, about its mean.

    A scanner's drift is the same all along the readout. Fading contrast and a sliding body are
    not, so it is measured in several zones and counts only if they agree.

    Args:
        lines: complex (line, coil, x) self-gating lines.
        line_times: Of the lines, in seconds.
        settled: Per line, whether it is in the steady state.
        times: Of all readouts, in seconds.
    """
    lines, line_times = lines[settled], line_times[settled]
    blocks = np.unique(line_times // _BLOCK_SECONDS, return_index=True)[1][1:]
    if len(blocks) < _FEWEST_BLOCKS:
        return Drift(np.zeros(len(times)), np.zeros(len(times)))
    everywhere = np.ones(len(lines), bool)
    courses = np.array(
        [log_gain(lines[:, :, zone], line_times, everywhere) for zone in _zones(lines)]
    )
    return Drift(
        phase=_common_drift(_smoothed(courses.imag, line_times, blocks, times), _SMALLEST_PHASE),
        log_gain=_common_drift(_smoothed(courses.real, line_times, blocks, times), _SMALLEST_GAIN),
    )


def _zones(lines: np.ndarray) -> list[slice]:
    """Stretches of x that hold equally much signal."""
    strength = np.cumsum(np.linalg.norm(lines[:: len(lines) // 100 + 1], axis=(0, 1)))
    borders = np.searchsorted(strength, strength[-1] * np.arange(1, _ZONES) / _ZONES)
    edges = np.unique([0, *borders, lines.shape[2]])
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _smoothed(
    courses: np.ndarray, line_times: np.ndarray, blocks: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """(zone, time): a spline through the medians of blocks of lines, which ignore a cough."""
    middles = np.array([np.median(part) for part in np.split(line_times, blocks)])
    medians = np.array([np.median(part, axis=1) for part in np.split(courses, blocks, axis=1)])
    pieces = max(1, len(middles) // _BLOCKS_PER_KNOT)
    inner = np.quantile(middles, np.arange(1, pieces) / pieces)
    knots = np.concatenate([[line_times[0]] * 3, inner, [line_times[-1]] * 3])
    smooth = make_lsq_spline(middles, medians, knots, k=2)(times.clip(*line_times[[0, -1]])).T
    return smooth - smooth.mean(axis=1, keepdims=True)


def _common_drift(courses: np.ndarray, smallest: float) -> np.ndarray:
    """The median of (zone, time) `courses` if it is large and the zones follow it; else zeros."""
    common = np.median(courses, axis=0)
    scatter = np.quantile(np.std(courses - common, axis=1), 0.75)
    if np.ptp(common) < smallest or common.std() < _COMMON_TO_SCATTER_RATIO * scatter:
        return np.zeros_like(common)
    return common - common.mean()
