"""The approach to steady state, at the start of a scan and after each pause."""

from dataclasses import dataclass

import numpy as np

# A longer gap between readouts lets the magnetisation recover, so a new approach is looked for.
_PAUSE_SECONDS = 0.5
# The time after a start that is fitted: three times the longest time constant.
_LONGEST_SECONDS = 12.0
# Self-gating lines in that time. With fewer, an exponential would be fitted to noise.
_FEWEST_LINES = 20
# The grid that is searched, in seconds.
_TIME_CONSTANTS = np.geomspace(0.03, 4.0, 60)
# A share of the steady signal. A lower limit would find weaker approaches, but also breaths.
_SMALLEST_EXCESS = 0.12
# 1 − residual energy / the exponential's energy, below which the fit is not an approach.
_LEAST_EXPLAINED = 0.9
# A share of the steady signal. Tissues settle at different rates, so one factor corrects only the
# tail, and readouts with a larger excess are left out.
_LARGEST_CORRECTED = 0.08
# A share of the steady signal. Readouts with a smaller excess count as in the steady state.
_SETTLED = 0.01


@dataclass(frozen=True, eq=False)
class Settling:
    """Per readout, the signal's relative excess over its steady state; 0 where there is none."""

    excess: np.ndarray

    @property
    def left_out(self) -> np.ndarray:
        """Per readout, whether it is too far from the steady state to be scaled back."""
        return np.abs(self.excess) > _LARGEST_CORRECTED

    @property
    def settled(self) -> np.ndarray:
        """Per readout, whether it needs no correction to speak of."""
        return np.abs(self.excess) < _SETTLED


def time_since_start(times: np.ndarray) -> np.ndarray:
    """Per readout, the seconds since the sequence started or resumed."""
    starts = times[np.diff(times, prepend=-np.inf) > _PAUSE_SECONDS]
    return times - starts[np.searchsorted(starts, times, side="right") - 1]


def surely_settled(since_start: np.ndarray) -> np.ndarray:
    """Which of these times are late enough to learn the steady state from."""
    return since_start >= min(_LONGEST_SECONDS, np.quantile(since_start, 1 / 3))


def find_settling(gain: np.ndarray, line_rows: np.ndarray, times: np.ndarray) -> Settling:
    """An exponential approach wherever the sequence starts and the lines show one.

    Args:
        gain: Per self-gating line, its strength relative to the median line.
        line_rows: Which readouts those lines are.
        times: Of all readouts, in seconds.
    """
    since_start = time_since_start(times)
    stretch = np.cumsum(since_start == 0)
    excess = np.zeros(len(times))
    for number in np.unique(stretch[line_rows]):
        early = (stretch[line_rows] == number) & (since_start[line_rows] < _LONGEST_SECONDS)
        if early.sum() < _FEWEST_LINES:
            continue
        fitted = _exponential(since_start[line_rows][early], gain[early])
        if fitted is not None:
            height, time_constant = fitted
            rows = stretch == number
            excess[rows] = height * np.exp(-since_start[rows] / time_constant)
    return Settling(excess)


def _exponential(times: np.ndarray, gain: np.ndarray) -> tuple[float, float] | None:
    """h and T of gain = level · (1 + h·exp(−t / T)), if that describes it."""
    fits = []
    for time_constant in _TIME_CONSTANTS[times[-1] / 3 >= _TIME_CONSTANTS]:
        design = np.column_stack([np.ones(len(times)), np.exp(-times / time_constant)])
        level, height = np.linalg.lstsq(design, gain)[0]
        misfit = gain - design @ (level, height)
        fits.append((float(misfit @ misfit), level, height, time_constant))
    if not fits:
        return None
    _, level, height, time_constant = min(fits)
    transient = height * np.exp(-times / time_constant)
    # Judged where it matters, so that a short approach is not lost in a long, noisy tail.
    during = times <= times[0] + 4 * time_constant
    misfit = (gain - level - transient)[during]
    explained = 1 - (misfit @ misfit) / max(transient[during] @ transient[during], 1e-30)
    # A spike in the first line alone is not an approach.
    if level <= 0 or abs(transient[1]) < _SMALLEST_EXCESS * level or explained < _LEAST_EXPLAINED:
        return None
    return float(height / level), float(time_constant)
