"""Respiratory gating again, from the lines of the resting pose alone."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emore.gating.bins import respiratory_bins
from emore.gating.model import Gating, Signal
from emore.gating.motion import Motion
from emore.gating.pipeline import kept_readouts, line_series
from emore.gating.poses import resting
from emore.gating.respiration import turning_points
from emore.gating.series import despiked
from emore.params import Params
from emore.prepare.model import Prepared

_RIDGE = 0.1
_SMOOTHING_SECONDS = 0.08
_DEEPEST_BREATH = 1.5
_FEWEST_BREATHS = 4


def gate_at_rest(prepared: Prepared, params: Params) -> tuple[Gating, np.ndarray]:
    """Gating whose respiratory bins share the clean readouts equally, and `Evidence.suspicion`."""
    gating, survey = prepared.gating, prepared.survey
    unknown = np.full(len(gating.times), np.nan)
    if survey is None:
        return gating, unknown
    kept = kept_readouts(survey.scan, params, survey.left_out)
    series = line_series(survey.scan, survey.self_gating, survey.lines, kept)
    if series is None:
        return gating, unknown
    motion = Motion.of(series)
    at_rest, signal = resting(motion), gating.respiratory
    if not at_rest.any():
        return gating, unknown
    if signal.component >= 0:
        signal = resting_respiration(motion, signal, at_rest)
        at_rest &= ~too_deep(signal.values)
    suspicion = np.interp(gating.times, series.times, ~at_rest)
    if not len(gating.respiratory_thresholds):
        return gating, suspicion
    clean = gating.fitted & (suspicion < 0.5)
    bins, thresholds = respiratory_bins(signal, gating.times, clean, gating.shape[0])
    bins = bins.astype(gating.respiratory_bin.dtype)
    return (
        replace(
            gating, respiratory=signal, respiratory_bin=bins, respiratory_thresholds=thresholds
        ),
        suspicion,
    )


def resting_respiration(motion: Motion, signal: Signal, at_rest: np.ndarray) -> Signal:
    """`signal` as a fixed combination of the lines' features, learnt at rest and not filtered.

    A band-pass bends the baseline around every episode and every uneven breath. A combination
    gives the same depth for the same position, whatever came before.

    Args:
        motion: The features of every self-gating line.
        signal: The first respiratory signal, at the same times.
        at_rest: Per line, whether the body is in its resting pose.
    """
    lines = despiked(motion.raw)
    lines -= lines[at_rest].mean(axis=0)
    clean = lines[at_rest]
    covariance = clean.T @ clean / len(clean)
    pattern = clean.T @ signal.values[at_rest] / len(clean)
    ridge = _RIDGE**2 * (pattern @ pattern) * np.eye(len(pattern))
    depth = lines @ np.linalg.lstsq(covariance + ridge, pattern)[0]

    width = _SMOOTHING_SECONDS / motion.series.interval
    weights = gaussian_filter1d(at_rest.astype(float), width)
    depth = gaussian_filter1d(depth * at_rest, width) / np.maximum(weights, 1e-6)
    # While the body is displaced the combination means nothing; the first signal stands in.
    elsewhere = signal.values - signal.values[at_rest].mean()
    return replace(signal, values=np.where(weights > 0.05, depth, elsewhere))


def too_deep(depth: np.ndarray) -> np.ndarray:
    """Per sample of a respiratory signal, whether it is far beyond the usual breath."""
    peaks, troughs = depth[turning_points(depth)], depth[turning_points(-depth)]
    if min(len(peaks), len(troughs)) < _FEWEST_BREATHS:
        return np.zeros(len(depth), bool)
    floor = np.median(troughs)
    return depth > floor + _DEEPEST_BREATH * (np.median(peaks) - floor)
