"""From signals and triggers to bins."""

import numpy as np

from emore.data.gating import Signal
from emore.data.params import Params

# A longer interval, in median beats, is a gap in the triggers.
_LONGEST_BEAT = 2.5
# A beat is irregular if its length differs from the median by more than this share.
_IRREGULAR_BEAT = 0.25
# With this share of irregular beats, the user is warned and no beats are extrapolated.
_IRREGULAR_SHARE = 0.1
# The median of so many beats at either end of the scan gives the length of one more.
_BEATS_TO_EXTRAPOLATE = 7
# The share of the readouts without a bin above which the user is warned of blurring.
_UNPLACED_SHARE = 0.1
# In beats per minute. A rate outside this range suggests a wrong TR.
_USUAL_RATES = (45, 120)


def respiratory_bins(
    signal: Signal, times: np.ndarray, counted: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The bin at each of `times`, and the thresholds that share the `counted` ones equally.

    The bin is -1 where the signal does not reach.

    Args:
        signal: Rises with inspiration.
        times: Per readout, in seconds.
        counted: Per readout, whether it counts towards the equal shares.
        count: The number of bins.
    """
    depth = np.interp(times, signal.times, signal.values)
    # In seconds. A readout further than this from every sample of the signal gets no bin.
    reach = max(1.0, 2 * float(np.median(np.diff(signal.times))))
    following = np.searchsorted(signal.times, times).clip(1, len(signal.times) - 1)
    nearest = np.minimum(*(np.abs(signal.times[following - back] - times) for back in (0, 1)))
    covered = nearest <= reach
    if not (counted & covered).any():
        return np.full(len(times), -1), np.empty(0)
    thresholds = np.quantile(depth[counted & covered], np.arange(1, count) / count)
    return np.where(covered, np.searchsorted(thresholds, depth), -1), thresholds


def cardiac_phase(triggers: np.ndarray, times: np.ndarray, params: Params) -> np.ndarray:
    """The share of the cycle that has passed at each of `times`; NaN outside whole beats.

    Args:
        triggers: Ascending, in seconds.
        times: In seconds.
        params: Say whether systole keeps its length.
    """
    if len(triggers) < 2:
        return np.full(len(times), np.nan)
    intervals = np.diff(triggers)
    median_beat = np.median(intervals)
    beat = np.searchsorted(triggers, times, side="right") - 1
    inside = (beat >= 0) & (beat < len(intervals))
    beat = beat.clip(0, len(intervals) - 1)
    elapsed, length = times - triggers[beat], intervals[beat]
    if params.cardiac_binning == "equal":
        phase = elapsed / length
    else:
        # Even a very short beat keeps a tenth of its length for diastole.
        systole = np.minimum(systole_seconds(median_beat), 0.9 * length)
        diastole = (elapsed - systole) / (length - systole)
        share = systole / median_beat
        phase = np.where(elapsed < systole, elapsed / median_beat, share + (1 - share) * diastole)
    return np.where(inside & (length < _LONGEST_BEAT * median_beat), phase, np.nan)


def cardiac_bins(triggers: np.ndarray, times: np.ndarray, params: Params) -> np.ndarray:
    """The bin at each of `times`; -1 outside whole beats.

    Args:
        triggers: Ascending, in seconds.
        times: In seconds.
        params: Give the number of bins and how beats are divided.
    """
    place = cardiac_phase(triggers, times, params) * params.cardiac_bins
    return np.nan_to_num(place, nan=-1).astype(np.intp).clip(max=params.cardiac_bins - 1)


def with_outer_beats(triggers: np.ndarray) -> np.ndarray:
    """`triggers`, and one more at either end if the rhythm is steady enough to extrapolate.

    Self-gating cannot see the start of the beat that is under way when the scan begins.
    """
    intervals = np.diff(triggers)
    if len(intervals) < _BEATS_TO_EXTRAPOLATE or _irregular_share(intervals) >= _IRREGULAR_SHARE:
        return triggers
    first, last = intervals[:_BEATS_TO_EXTRAPOLATE], intervals[-_BEATS_TO_EXTRAPOLATE:]
    return np.hstack([triggers[0] - np.median(first), triggers, triggers[-1] + np.median(last)])


def systole_seconds(beat: float) -> float:
    """Electromechanical systole at this R-R interval: 546 ms less 2.1 ms per beat a minute."""
    return float(np.clip(0.546 - 0.0021 * 60 / beat, 0.2 * beat, 0.65 * beat))


def rhythm_doubts(triggers: np.ndarray) -> list[str]:
    """What the user should know about these beats."""
    intervals = np.diff(triggers)
    if not len(intervals):
        return []
    irregular = _irregular_share(intervals)
    if irregular < _IRREGULAR_SHARE:
        return []
    return [
        f"{irregular:.0%} of the heartbeats are over {_IRREGULAR_BEAT:.0%} longer or shorter than "
        "usual, from an arrhythmia or from missed triggers. The cine may be blurred; "
        "fixed-systole binning suits an irregular rhythm better."
    ]


def rate_doubts(triggers: np.ndarray) -> list[str]:
    """A warning if the heart rate is so unusual that the scan's timing may be wrong."""
    if len(triggers) < 2:
        return []
    rate = 60 / np.median(np.diff(triggers))
    if _USUAL_RATES[0] <= rate <= _USUAL_RATES[1]:
        return []
    return [
        f"A heart rate of {rate:.0f} a minute is unusual. If the subject's was different, TR is "
        "wrong by the same factor: give the right one (--tr-ms)."
    ]


def coverage_doubts(bins: np.ndarray, count: int, kind: str) -> list[str]:
    """What the user should know about the respiratory or cardiac bins of the fitted readouts.

    Args:
        bins: Per fitted readout; -1 where unknown.
        count: The number of bins.
        kind: "respiratory" or "cardiac".
    """
    if not len(bins):
        return []
    doubts = []
    unplaced = np.mean(bins < 0)
    if unplaced > _UNPLACED_SHARE:
        doubts.append(
            f"{unplaced:.0%} of the readouts have no {kind} bin, because the {kind} gating does "
            "not cover them. They are shared among the bins, which blurs the images."
        )
    empty = count - len(np.unique(bins[bins >= 0]))
    if empty:
        doubts.append(f"{empty} of the {count} {kind} bins got no readouts. Use fewer {kind} bins.")
    return doubts


def _irregular_share(intervals: np.ndarray) -> float:
    lengths = intervals / np.median(intervals)
    return float(np.mean(np.abs(lengths[lengths < _LONGEST_BEAT] - 1) > _IRREGULAR_BEAT))
