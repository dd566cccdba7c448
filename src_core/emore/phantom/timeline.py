"""The state of the subject at every readout."""

from dataclasses import dataclass

import numpy as np

from emore.phantom import physiology
from emore.phantom.bulk_motion import bulk_motion
from emore.phantom.recorded import recorded_beats, recorded_breathing
from emore.phantom.spec import CARDIAC_BINS, RESPIRATORY_BINS, PhantomSpec
from emore.utils.errors import InputError

# Between rendered depths, as a share of a full breath. Finer steps blur less, but each is rendered.
_LEVEL_STEP = 1 / 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline:
    """All but `beats` and `levels` hold one entry per readout.

    Attributes:
        depth: Of breathing; 0 is end-expiration and about 1 end-inspiration.
        levels: The depths at which the body is rendered.
        level: Fractional index into `levels`; a readout blends the two on either side.
        phase: Share of the R-R interval that has passed.
        cycle: Place in the heart model's cycle, 0 to 1.
        poses: (readouts, 6), as in `bulk_motion`.
        displaced: In another pose, or breathing deeper than any bin holds.
    """

    times: np.ndarray
    beats: np.ndarray
    depth: np.ndarray
    levels: np.ndarray
    level: np.ndarray
    phase: np.ndarray
    cycle: np.ndarray
    respiratory_bin: np.ndarray
    cardiac_bin: np.ndarray
    poses: np.ndarray
    displaced: np.ndarray

    @classmethod
    def of(cls, spec: PhantomSpec) -> "Timeline":
        """What the subject of `spec` does."""
        times = np.arange(spec.readouts) * spec.tr
        beats, depth = _physiology(spec, times)
        usual = depth <= physiology.DEEPEST_USUAL_BREATH
        shares = np.arange(1, RESPIRATORY_BINS) / RESPIRATORY_BINS
        respiratory_bin = np.searchsorted(np.quantile(depth[usual], shares), depth)
        phase = physiology.cycles(beats, times)[1]
        cardiac_bin = (phase * CARDIAC_BINS).astype(np.int64)
        if len(set(cardiac_bin)) < CARDIAC_BINS or len(set(respiratory_bin)) < RESPIRATORY_BINS:
            raise InputError(
                f"a scan of {spec.duration:g} s leaves some motion bins empty. Use more readouts."
            )
        cycle = physiology.place_in_cycle(beats, times)
        lowest, highest = np.floor(depth.min() / _LEVEL_STEP), np.ceil(depth.max() / _LEVEL_STEP)
        levels, level = np.arange(lowest, highest + 1) * _LEVEL_STEP, depth / _LEVEL_STEP - lowest
        if spec.exact_states:
            cycle = _means(cycle, cardiac_bin)[cardiac_bin]
            levels = np.append(_means(depth[usual], respiratory_bin[usual]), depth.max())
            level = np.where(usual, respiratory_bin, RESPIRATORY_BINS).astype(float)
        motion = bulk_motion(spec, times)
        return cls(
            times=times,
            beats=beats,
            depth=depth,
            levels=levels,
            level=level,
            phase=phase,
            cycle=cycle,
            respiratory_bin=respiratory_bin,
            cardiac_bin=cardiac_bin,
            poses=motion.poses,
            displaced=motion.displaced | ~usual,
        )

    def share_of(self, level: int) -> np.ndarray:
        """Per readout, the weight of this one of `levels`."""
        return np.maximum(1 - np.abs(self.level - level), 0)

    def frames(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Per readout, the last of `count` frames that it has passed, and the next one's weight."""
        earlier, later_share = np.divmod(self.cycle * count, 1)
        return earlier.astype(np.int64) % count, later_share.astype(np.float32)

    def motion_intervals(self) -> np.ndarray:
        """(n, 2) start and end in seconds of each run of displaced readouts."""
        changes = np.flatnonzero(np.diff(self.displaced, prepend=False, append=False))
        return changes.reshape(-1, 2) * self.times[1]


def _physiology(spec: PhantomSpec, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    beats = (
        recorded_beats(spec.beats, spec.duration) if spec.beats else physiology.made_up_beats(spec)
    )
    if spec.breathing:
        depth = recorded_breathing(spec.breathing, times)
    else:
        depth = physiology.made_up_breathing(spec, times)
    return beats, physiology.with_deep_breaths(spec, times, depth)


def _means(values: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return np.bincount(bins, values) / np.bincount(bins)
