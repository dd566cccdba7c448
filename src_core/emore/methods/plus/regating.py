"""Respiratory gating again, from the lines of the resting pose alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from emore.data.gating import Gating, Signal
from emore.data.params import Params
from emore.methods.plus.episodes import DEEP_BREATH
from emore.preprocess.gating.bins import respiratory_bins
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.poses import Poses, find_poses, resting
from emore.preprocess.gating.respiration import turning_points
from emore.preprocess.gating.series import despiked
from emore.preprocess.prepared import Prepared

# Tikhonov weight, as a share of the breathing's r.m.s. Weaker directions of the lines are damped.
_RIDGE = 0.1
# The Gaussian σ that takes noise off the signal. It is far shorter than a breath.
_SMOOTHING_SECONDS = 0.08
# A multiple of the median breath's depth, beyond which a breath is suspected.
_DEEPEST_BREATH = 1.5
# With fewer, there is no median breath to compare with.
_FEWEST_BREATHS = 4
# A pose that lasts this long, about two breaths, gets a respiratory signal of its own.
_SECONDS_TO_LEARN = 7.0


@dataclass(frozen=True, eq=False)
class Lines:
    """The body's state as the self-gating lines show it. Arrays have one value per line.

    Attributes:
        at_rest: Whether the body is in its resting pose, and breathes as usual.
        deep: Whether it is in that pose, but breathes far more deeply than usual.
        first_signal: The respiratory signal that gating found.
        signal: The same, learnt again at rest.
    """

    motion: Motion
    poses: Poses
    at_rest: np.ndarray
    deep: np.ndarray
    first_signal: Signal
    signal: Signal

    @classmethod
    def of(cls, prepared: Prepared, params: Params) -> "Lines | None":
        """`None` if there are no lines, or they show no resting pose."""
        survey, first = prepared.survey, prepared.gating.respiratory
        motion = None if survey is None else survey.motion(params)
        if motion is None:
            return None
        poses = find_poses(motion, params.respiratory_band)
        at_rest, signal = resting(motion, poses), first
        deep = np.zeros_like(at_rest)
        if not at_rest.any():
            return None
        if first.component >= 0:
            signal = resting_respiration(motion, first, at_rest)
            deep = poses.at_rest & too_deep(signal.values)
        return cls(motion, poses, at_rest & ~deep, deep, first, signal)

    def suspicion(self, times: np.ndarray) -> np.ndarray:
        """`EpisodeModel.suspicion` at these times."""
        per_line = np.where(self.deep, DEEP_BREATH, ~self.at_rest)
        return np.interp(times, self.motion.series.times, per_line)

    def with_poses_at_rest(self, poses: list[np.ndarray]) -> "Lines":
        """As if the body had rested in each of these masks too, with breathing gated in each."""
        at_rest = np.any([self.at_rest, *poses], axis=0)
        if self.signal.component < 0:
            return replace(self, at_rest=at_rest)
        values, usual = self.signal.values.copy(), self.signal.values[self.at_rest]
        first = self.first_signal.values
        for pose in poses:
            if pose.sum() * self.motion.series.interval >= _SECONDS_TO_LEARN:
                own = resting_respiration(self.motion, self.first_signal, pose).values[pose]
                among = own
            else:
                own, among = first[pose], first[self.at_rest]
            # The lines' scale differs from pose to pose, but the order of depths does not.
            ranks = np.searchsorted(np.sort(among), own) / len(among)
            values[pose] = np.quantile(usual, ranks)
        return replace(self, at_rest=at_rest, signal=replace(self.signal, values=values))

    def regated(self, gating: Gating) -> Gating:
        """`gating` with respiratory bins that share the clean readouts equally."""
        if not len(gating.respiratory_thresholds):
            return gating
        clean = gating.fitted & (self.suspicion(gating.times) < 0.5)
        bins, thresholds = respiratory_bins(self.signal, gating.times, clean, gating.shape[0])
        return replace(
            gating,
            respiratory=self.signal,
            respiratory_bin=bins.astype(gating.respiratory_bin.dtype),
            respiratory_thresholds=thresholds,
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
    # The combination is invalid while the body is displaced, so the first signal is used wherever
    # under 5% of the smoothing window is at rest.
    elsewhere = signal.values - signal.values[at_rest].mean()
    return replace(signal, values=np.where(weights > 0.05, depth, elsewhere))


def too_deep(depth: np.ndarray) -> np.ndarray:
    """Per sample of a respiratory signal, whether it is far beyond the usual breath."""
    peaks, troughs = depth[turning_points(depth)], depth[turning_points(-depth)]
    if min(len(peaks), len(troughs)) < _FEWEST_BREATHS:
        return np.zeros(len(depth), bool)
    floor = np.median(troughs)
    return depth > floor + _DEEPEST_BREATH * (np.median(peaks) - floor)
