"""When a measurement's readouts and ECG triggers happened, by whichever source can be trusted."""

from dataclasses import dataclass

import numpy as np

from emore.io.raw.model import Measurement, Protocol
from emore.io.raw.timing import SIEMENS_TICK, TICKS, evenly_timed, readout_times
from emore.utils.errors import InputError

# In seconds.
_DAY = 86_400.0
# In seconds: 240 to 24 beats a minute.
_PLAUSIBLE_BEAT = (0.25, 2.5)
# A counter that restarts less often is not taken for an ECG.
_FEWEST_BEATS = 3
# If a larger share of the intervals are pauses, the time stamps are erratic.
_MOST_IRREGULAR = 0.02


@dataclass(frozen=True, eq=False)
class Clock:
    """Times in seconds from the first readout.

    Attributes:
        tr: From one excitation to the next, where that is not from one readout to the next.
        start: The first readout's time since midnight, if the stamps tell.
    """

    times: np.ndarray
    tr: float | None
    start: float | None
    ecg_triggers: np.ndarray | None
    warnings: list[str]


def scan_clock(
    measurement: Measurement,
    protocol: Protocol,
    timed: np.ndarray,
    tr_ms: float | None,
    *,
    still: bool,
) -> Clock:
    """The timing of a measurement.

    Args:
        measurement: With its time stamps, or with the times that its sequence file gives.
        protocol: With the header's TR, if it can be believed.
        timed: Per readout, whether it marks an excitation.
        tr_ms: The user's TR, which outranks everything else.
        still: Whether the times are for a still image, which does not depend on them.
    """
    rows = measurement.acquisitions.readouts
    times, warnings = measurement.times, list[str]()
    if times is None:
        stated = tr_ms / 1e3 if tr_ms else protocol.repetition_time
        try:
            times, warnings = readout_times(rows["ticks"], timed, stated, siemens=protocol.siemens)
        except InputError:
            if not (still or tr_ms):
                raise
            times = evenly_timed(timed, stated if 0 < stated < 100 else 1.0)
    if tr_ms:
        times = _with_tr(times, timed, tr_ms / 1e3)
    if still or tr_ms:
        warnings = []

    tick = _tick(rows["ticks"][timed], times[timed])
    start = None if tick is None else (rows["ticks"][timed][0] * tick - times[timed][0]) % _DAY
    triggers = _ecg_triggers(rows["ecg_ticks"][timed] * (tick or SIEMENS_TICK), times[timed])
    tr = None if timed.all() or timed.sum() < 2 else float(np.median(np.diff(times[timed])))
    return Clock(times, tr, start, triggers, warnings)


def _with_tr(times: np.ndarray, timed: np.ndarray, tr: float) -> np.ndarray:
    """`times` stretched to this TR. Pauses stay, unless the stamps are too erratic to show any."""
    steps = np.diff(times[timed]) / np.diff(np.flatnonzero(timed))
    if not len(steps):
        return times
    stretch = tr / np.median(np.diff(times[timed]))
    pauses = np.mean(steps > 2.5 * np.median(steps))
    if pauses > _MOST_IRREGULAR and abs(stretch - 1) > 0.1:
        return evenly_timed(timed, tr)
    return times * stretch


def _tick(ticks: np.ndarray, times: np.ndarray) -> float | None:
    """The length of a tick, if the stamps keep to `times` in a usual unit."""
    steps = np.diff(ticks)
    onwards = steps >= 0
    if not steps[onwards].any():
        return None
    measured = np.diff(times)[onwards].sum() / steps[onwards].sum()
    return next((tick for tick in TICKS if abs(measured / tick - 1) < 0.02), None)


def _ecg_triggers(since_trigger: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """R waves, from each readout's seconds since the last. Without an ECG those never restart."""
    restarts = np.flatnonzero(np.diff(since_trigger) < -_PLAUSIBLE_BEAT[0] / 2) + 1
    if len(restarts) < _FEWEST_BEATS:
        return None
    triggers = np.array([np.median(beat) for beat in np.split(times - since_trigger, restarts)])
    if not _PLAUSIBLE_BEAT[0] < np.median(np.diff(triggers)) < _PLAUSIBLE_BEAT[1]:
        return None
    return np.unique(triggers[triggers > -_PLAUSIBLE_BEAT[1]])
