"""Movements of the whole body.

A pose is a shift along L, P and S in mm, then a turn about each of them in degrees.
"""

from dataclasses import dataclass

import numpy as np

from emore.phantom.spec import PhantomSpec
from emore.utils.errors import InputError

PAPER_POSES = np.array(
    [
        [0, 0, 20, 0, 0, 0],
        [0, 0, -20, 0, 0, 0],
        [0, 0, 0, 0, 10, 0],
        [0, 0, 0, 0, -10, 0],
        [0, 0, 0, 0, 0, 10],
        [0, 0, 0, 0, 0, -10],
        [0, 0, 0, -10, 0, 0],
    ],
    float,
)
# Equally long episodes, among which `PhantomSpec.motion` is shared.
_EPISODES = 10
# A cough's length, and the pose at its peak, about which each cough varies.
_COUGH_SECONDS = 0.5
_COUGH_POSE = np.array([0, -5, 16, -5, 0, 0])
# A cough is quantised to so many poses, and a drift to steps of so many mm, because every distinct
# pose has to be rendered.
_COUGH_STEPS = 12
_DRIFT_STEP_MM = 0.5
# The pose of `PhantomSpec.shift`. The seed chooses the signs.
_LASTING_POSE = np.array([6, 0, -10, 0, 3, 4])
# The share of the scan for which a restless patient lies still at first.
_RESTLESS_AFTER = 0.25
# A restless patient's largest turn per mm of largest shift: 5° at the default 12 mm.
_DEGREES_PER_MM = 5 / 12


@dataclass(frozen=True, eq=False)
class BulkMotion:
    """Per readout, its (6,) pose and whether that counts as displaced. Drift does not."""

    poses: np.ndarray
    displaced: np.ndarray


def bulk_motion(spec: PhantomSpec, times: np.ndarray) -> BulkMotion:
    """The episodes, coughs, lasting poses and drift that `spec` asks for, added up."""
    poses = _episodes(spec, times) + _coughs(spec, times) + _lasting_shift(spec, times)
    poses += _restlessness(spec, times)
    displaced = poses.any(axis=1)
    slide = spec.drift_mm * (0.5 - times / spec.duration)
    poses[:, 2] += _DRIFT_STEP_MM * np.round(slide / _DRIFT_STEP_MM)
    return BulkMotion(poses, displaced)


def _spread(count: int, length: float, duration: float, random: np.random.Generator) -> np.ndarray:
    """Starts of `count` spans that neither overlap nor touch."""
    gaps = random.uniform(0.25, 1.75, count + 1)
    gaps *= (duration - count * length) / gaps.sum()
    return np.cumsum(gaps[:-1]) + length * np.arange(count)


def _episodes(spec: PhantomSpec, times: np.ndarray) -> np.ndarray:
    random, length = spec.random("episodes"), spec.motion * spec.duration / _EPISODES
    poses = np.zeros((len(times), 6))
    for start in _spread(_EPISODES, length, spec.duration, random):
        poses[(times >= start) & (times < start + length)] = random.choice(PAPER_POSES)
    return poses


def _coughs(spec: PhantomSpec, times: np.ndarray) -> np.ndarray:
    if spec.coughs * _COUGH_SECONDS > 0.7 * spec.duration:
        raise InputError(
            f"{spec.coughs} coughs do not fit into a scan of {spec.duration:g} s. Ask for fewer."
        )
    random, poses = spec.random("coughs"), np.zeros((len(times), 6))
    for start in _spread(spec.coughs, _COUGH_SECONDS, spec.duration, random):
        peak = _COUGH_POSE * random.uniform(0.7, 1.3) + random.normal(0, 1.5, 6)
        during = (times >= start) & (times < start + _COUGH_SECONDS)
        jolt = np.sin(np.pi * ((times[during] - start) / _COUGH_SECONDS) ** 0.7)
        poses[during] = np.outer(np.ceil(jolt * _COUGH_STEPS) / _COUGH_STEPS, peak)
    return poses


def _lasting_shift(spec: PhantomSpec, times: np.ndarray) -> np.ndarray:
    """Of the two poses, the one held longer is the resting pose."""
    after = times >= (1 - spec.shift) * spec.duration
    pose = _LASTING_POSE * spec.random("shift").choice([-1, 1], 6)
    return np.outer(after if spec.shift <= 0.5 else ~after, pose)


def _restlessness(spec: PhantomSpec, times: np.ndarray) -> np.ndarray:
    """Equally long poses, none of which comes twice."""
    if not spec.poses:
        return np.zeros((len(times), 6))
    taken = spec.random("poses").uniform(-spec.pose_mm, spec.pose_mm, (spec.poses, 6))
    taken[:, 3:] *= _DEGREES_PER_MM
    starts = np.linspace(_RESTLESS_AFTER, 1, spec.poses, endpoint=False) * spec.duration
    return np.vstack([np.zeros(6), taken])[np.searchsorted(starts, times, side="right")]
