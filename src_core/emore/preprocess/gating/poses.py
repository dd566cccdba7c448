"""The resting pose, found in the self-gating lines before any image exists."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation, median_filter
from scipy.sparse.csgraph import connected_components

from emore.preprocess.gating.components import principal_axes, shrinkage_matrix
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.series import despiked, runs

# The next three are shares of the r.m.s. change of the lines with breathing. The directions of
# breathing and heartbeat are shrunk to this, so that a change of pose stands out.
_PHYSIOLOGY_LEFT = 0.02
# A level this far from every known pose is a new one. Less would split a pose into several.
_OTHER_POSE = 0.4
# A line further than this from the resting level is no longer at rest.
_REST_RADIUS = 0.2
# In a noisy scan that radius grows to this multiple of the median distance.
_OUTLIER_RATIO = 4.0
# The share of a pose's time that must lie within half a breath of another, for them to be one.
_IN_EVERY_BREATH = 0.85
# The respiratory band is widened by this factor at its top, for the harmonics of a breath.
_HARMONICS = 1.4
# The directions of breathing and heartbeat are learnt from differences over this time: long enough
# for both to show, and too short for a creep.
_LAG_SECONDS = 0.3
# The pose is judged from the median of each block, which sets its resolution in time.
_BLOCK_SECONDS = 0.25
# The time constant of a pose's running mean. A slower creep stays within the same pose.
_FOLLOWING_SECONDS = 8.0
# The running median that tells creep from passing changes; it spans a few breaths.
_DRIFT_SECONDS = 10.0
# The share of the resting time that is always kept, so that a steady creep leaves data to fit.
_KEPT_DESPITE_DRIFT = 0.4
# Where lengths differ by less than this share, the first pose is rest: the scan was planned on it.
_EQUALLY_LONG = 0.03


@dataclass(frozen=True, eq=False)
class Poses:
    """Where the body is, as the self-gating lines show it.

    Attributes:
        levels: (samples, dimensions), the lines with breathing and heartbeat damped.
        at_rest: (samples,) whether the body is in the pose that holds the most data. That pose may
            creep.
        labels: (samples,) a number for each pose that the body takes; -1 while it moves.
        breathing: The r.m.s. change of the lines with breathing, to judge distances by.
    """

    levels: np.ndarray
    at_rest: np.ndarray
    labels: np.ndarray
    breathing: float


def find_poses(motion: Motion, respiratory_band: tuple[float, float]) -> Poses:
    """Follow the body from pose to pose, whether it moves suddenly or gently.

    Args:
        motion: The self-gating lines.
        respiratory_band: In Hz.
    """
    series, lines = motion.series, despiked(motion.raw)
    breathing, breath_samples = _size_and_length_of_breaths(motion, respiratory_band)
    levels = lines @ _physiology_suppression(motion, motion.values, ~motion.moving, breathing)
    if motion.moving.all():
        return Poses(levels, np.ones(len(lines), bool), np.zeros(len(lines), int), breathing)

    labels = _follow_poses(motion, levels, breathing)
    joined = _join_parts_of_breaths(labels, breath_samples)
    if not np.array_equal(joined, labels):
        # What was taken for a move is breathing, so it is damped too.
        same_pose = (joined[1:] == joined[:-1]) & (joined[1:] >= 0)
        levels = lines @ _physiology_suppression(motion, lines, same_pose, breathing)
        labels = _follow_poses(motion, levels, breathing)
        labels = _join_parts_of_breaths(labels, breath_samples)
    lengths = np.bincount(labels[labels >= 0], series.present[labels >= 0])
    rest = np.argmax(lengths >= (1 - _EQUALLY_LONG) * lengths.max())
    return Poses(levels, labels == rest, labels, breathing)


def resting(motion: Motion, poses: Poses) -> np.ndarray:
    """Per sample, whether the body is in its resting pose and has not strayed from it."""
    levels, at_rest, breathing = poses.levels, poses.at_rest.copy(), poses.breathing
    if motion.moving.all():
        return at_rest

    # Movement that is too gentle to jump still leaves the resting level.
    distance = np.linalg.norm(levels - np.median(levels[at_rest], axis=0), axis=1)
    median_distance = np.median(distance[at_rest])
    at_rest &= distance <= max(_REST_RADIUS * breathing, _OUTLIER_RATIO * median_distance)
    window = motion.series.samples(_DRIFT_SECONDS)
    at_rest[at_rest] = ~_drifted(distance[at_rest], window, _REST_RADIUS * breathing)
    for start, stop in runs(~at_rest):
        # A single outlying line is a spike, so the readouts around it are still at rest.
        at_rest[start:stop] = stop - start == 1
    return at_rest


def _drifted(distance: np.ndarray, window: int, allowed: float) -> np.ndarray:
    """Where the body has crept too far from its middle position, though never by a sudden move."""
    lasting = median_filter(distance, window, mode="nearest")
    # The lowest tenth of the distances is noise, and a creep must be twice as large.
    noise, needed = np.quantile(lasting, [0.1, _KEPT_DESPITE_DRIFT])
    return lasting > max(allowed, 2 * noise, needed)


def _size_and_length_of_breaths(motion: Motion, band: tuple[float, float]) -> tuple[float, int]:
    """The r.m.s. change of the lines with breathing, and the samples that a breath takes."""
    filtered = motion.band((band[0], _HARMONICS * band[1]), "respiratory_band")
    variances, axes = principal_axes(filtered[motion.trusted])
    spectrum = np.abs(np.fft.rfft(filtered @ axes[:, 0]))
    return float(np.sqrt(variances[0])), len(filtered) // (1 + int(spectrum[1:].argmax()))


def _physiology_suppression(
    motion: Motion, values: np.ndarray, lying_still: np.ndarray, breathing: float
) -> np.ndarray:
    """Shrinks the directions in which the lines change while the body lies still.

    Args:
        motion: Gives the timing.
        values: (samples, dimensions), the lines.
        lying_still: (samples − 1,) from each line to the next.
        breathing: As in `Poses`.
    """
    lag = min(motion.series.samples(_LAG_SECONDS), len(values) // 2)
    near_move = np.convolve(~lying_still, np.ones(3 * lag), "full")[2 * lag - 1 :]
    changes = values[lag:] - values[:-lag]
    still = near_move[: len(changes)] == 0
    physiology = changes[still] if still.any() else changes
    return shrinkage_matrix(physiology, _PHYSIOLOGY_LEFT * breathing)


def _follow_poses(motion: Motion, levels: np.ndarray, breathing: float) -> np.ndarray:
    """Per sample, the number of its pose, in the order of their first visits; -1 amid jumps."""
    series = motion.series
    median_step = np.median(np.linalg.norm(np.diff(levels, axis=0), axis=1))
    apart = max(_OTHER_POSE * breathing, 2 * median_step)
    memory = series.samples(_FOLLOWING_SECONDS)
    labels, label = np.full(len(levels), -1), -1
    # Per pose, where it was last seen and for how many samples in all.
    places, lengths = np.empty((0, levels.shape[1])), np.empty(0)
    for start, stop in runs(~motion.moving) + np.array([0, 1]):
        count = max(1, (stop - start) // series.samples(_BLOCK_SECONDS))
        for block in np.array_split(np.arange(start, stop), count):
            level = np.median(levels[block], axis=0)
            near = np.linalg.norm(places - level, axis=1) < apart
            if near.any():
                label = int(np.argmax(near * lengths))
            else:
                label = len(places)
                places, lengths = np.vstack([places, level]), np.append(lengths, 0)
            lengths[label] += len(block)
            places[label] += (level - places[label]) * len(block) / min(lengths[label], memory)
            labels[block] = label
    return labels


def _join_parts_of_breaths(labels: np.ndarray, breath_samples: int) -> np.ndarray:
    """`labels`, with one number for poses that are only the ends of the same breaths.

    In a pose that is held briefly, breathing changes the lines in directions that were not learnt.
    Its depths then look like poses, but the body goes back and forth between them in every breath.
    """
    placed = labels[labels >= 0]
    count = placed.max() + 1
    crossings = np.zeros((count, count), int)
    np.add.at(crossings, (placed[:-1], placed[1:]), 1)
    window = np.ones(2 * (breath_samples // 2) + 1, bool)

    def always_beside(own: np.ndarray, other: np.ndarray) -> bool:
        return bool(binary_dilation(other, window)[own].mean() >= _IN_EVERY_BREATH)

    same = np.eye(count, dtype=bool)
    for first, second in np.argwhere(np.triu(crossings + crossings.T, 1) >= 2):
        one, other = labels == first, labels == second
        same[first, second] = always_beside(one, other) and always_beside(other, one)
    joined = connected_components(same, directed=False)[1]
    return np.where(labels >= 0, joined[labels], -1)
