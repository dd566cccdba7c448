"""The resting pose, found in the self-gating lines before any image exists."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from emore.gating.components import damper, principal_axes
from emore.gating.motion import Motion
from emore.gating.series import despiked, runs

# Distances are measured against the r.m.s. change of the lines with breathing.
_PHYSIOLOGY_LEFT = 0.02
_OTHER_POSE = 0.4
_STRAYED = 0.2
_STRAYED_OVER_USUAL = 4.0
_LAG_SECONDS = 0.3
_END_SECONDS = 1.0
_DRIFT_SECONDS = 10.0
_KEPT_DESPITE_DRIFT = 0.4


@dataclass
class _Pose:
    """`level` is where it was last seen, which lets it drift."""

    level: np.ndarray
    visits: int = 0
    samples: int = 0
    left_at: int = 0


@dataclass(frozen=True, eq=False)
class Poses:
    """Where the body is, as the self-gating lines show it.

    Attributes:
        levels: (samples, dimensions), the lines with breathing and heartbeat damped.
        at_rest: (samples,) whether the last sudden move led to the pose that the body keeps
            returning to.
        labels: (samples,) a number for each pose that the body takes; -1 while it moves.
        breathing: The r.m.s. change of the lines with breathing, to judge distances by.
    """

    levels: np.ndarray
    at_rest: np.ndarray
    labels: np.ndarray
    breathing: float


def find_poses(motion: Motion) -> Poses:
    """Follow the body from one sudden move to the next."""
    series = motion.series
    lines = despiked(motion.raw)
    breathing = np.sqrt(principal_axes(motion.band((0.1, 0.7), "a band")[motion.trusted])[0][0])
    levels = lines @ _physiology_damper(motion, breathing)

    stretches = runs(~motion.moving) + np.array([0, 1])
    if not len(stretches):
        return Poses(levels, np.ones(len(lines), bool), np.zeros(len(lines), int), breathing)
    wander = np.median(np.linalg.norm(np.diff(levels, axis=0), axis=1))
    apart = max(_OTHER_POSE * breathing, 2 * wander)
    labels, poses = _follow_poses(levels, stretches, series.samples(_END_SECONDS), apart)
    at_rest = labels == np.argmax([pose.visits * pose.samples for pose in poses])
    return Poses(levels, at_rest, labels, breathing)


def resting(motion: Motion, poses: Poses) -> np.ndarray:
    """Per sample, whether the body is in its resting pose and has not strayed from it."""
    levels, at_rest, breathing = poses.levels, poses.at_rest.copy(), poses.breathing
    if motion.moving.all():
        return at_rest

    # Movement that is too gentle to jump still leaves the resting level.
    distance = np.linalg.norm(levels - np.median(levels[at_rest], axis=0), axis=1)
    usual = np.median(distance[at_rest])
    at_rest &= distance <= max(_STRAYED * breathing, _STRAYED_OVER_USUAL * usual)
    window = motion.series.samples(_DRIFT_SECONDS)
    at_rest[at_rest] = ~_drifted(distance[at_rest], window, _STRAYED * breathing)
    for start, stop in runs(~at_rest):
        # A spike spoils one line, not the readouts around it.
        at_rest[start:stop] = stop - start == 1
    return at_rest


def _drifted(distance: np.ndarray, window: int, allowed: float) -> np.ndarray:
    """Where the body has crept too far from its middle position, though never by a sudden move."""
    lasting = median_filter(distance, window, mode="nearest")
    # The smallest distances are noise.
    noise, needed = np.quantile(lasting, [0.1, _KEPT_DESPITE_DRIFT])
    return lasting > max(allowed, 2 * noise, needed)


def _physiology_damper(motion: Motion, breathing: float) -> np.ndarray:
    """Shrinks the directions in which the lines change while the body lies still."""
    lag = min(motion.series.samples(_LAG_SECONDS), len(motion.raw) // 2)
    near_jump = np.convolve(motion.moving, np.ones(3 * lag), "full")[2 * lag - 1 :]
    changes = motion.values[lag:] - motion.values[:-lag]
    still = near_jump[: len(changes)] == 0
    return damper(changes[still] if still.any() else changes, _PHYSIOLOGY_LEFT * breathing)


def _follow_poses(
    levels: np.ndarray, stretches: np.ndarray, end: int, apart: float
) -> tuple[np.ndarray, list[_Pose]]:
    """Give each stretch the nearest pose seen so far, or a new one; -1 between stretches."""
    labels = np.full(len(levels), -1)
    poses: list[_Pose] = []
    previous = -1
    for start, stop in stretches:
        stretch = levels[start:stop]
        entry = np.median(stretch[:end], axis=0)
        distances = [float(np.linalg.norm(entry - pose.level)) for pose in poses]
        label = int(np.argmin([*distances, apart]))
        if label == len(poses):
            poses.append(_Pose(entry))
        pose = poses[label]
        pose.level = np.median(stretch[-end:], axis=0)
        # A false jump within one pose makes the labels flicker, which is not coming and going.
        if not pose.visits or (label != previous and start - pose.left_at > end):
            pose.visits += 1
        pose.left_at = stop
        pose.samples += len(stretch)
        labels[start:stop] = previous = label
    return labels, poses
