"""Breathing and heartbeats from a log of either format, on the scan's clock."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from emore.io.physiology.model import BREATHING, CARDIAC_SENSORS, Recording, since
from emore.io.physiology.sample_stream import is_sample_stream, read_sample_stream
from emore.io.physiology.tick_table import is_tick_table, read_tick_table
from emore.io.text import read_ends, read_lines
from emore.utils.errors import InputError

# Seconds from one logged trigger to the next: from 400 to 30 beats a minute.
_PLAUSIBLE_BEAT_S = (0.15, 2.0)
Warn = Callable[[str], object]


def is_siemens_log(path: Path) -> bool:
    """Whether the file is a physiology log, whatever it is called."""
    start, end = read_ends(path)
    return is_tick_table(start) or is_sample_stream(start, end)


def logged_breathing(path: Path, start_clock: float | None, warn: Warn) -> np.ndarray:
    """(n, 2) rows of seconds from the first readout and the belt's amplitude.

    Args:
        path: The log.
        start_clock: The first readout's time, in seconds since midnight.
        warn: Is told of anything doubtful.
    """
    belts = [one for one in _recordings(path) if one.sensor in (BREATHING, "") and len(one.times)]
    if not belts:
        raise InputError("this is not a log of breathing. Give the .resp or RESP.log file.")
    # A channel without a sensor is constant.
    belt = next((one for one in belts if np.ptp(one.values) > 0), belts[0])
    for text in belt.warnings:
        warn(text)
    trace = np.column_stack([since(_known(start_clock), belt.times), belt.values])
    return trace[np.argsort(trace[:, 0], kind="stable")]


def logged_beats(path: Path, start_clock: float | None, warn: Warn) -> np.ndarray:
    """The triggers of the best cardiac sensor, in seconds from the first readout.

    Args:
        path, start_clock, warn: As for `logged_breathing`.
    """
    recordings, most = _recordings(path), 0
    for sensor in (*CARDIAC_SENSORS, ""):
        for recording in (one for one in recordings if one.sensor == sensor):
            beats = np.sort(since(_known(start_clock), recording.triggers))
            most = max(most, len(beats))
            shortest, longest = _PLAUSIBLE_BEAT_S
            if len(beats) > 2 and shortest <= np.median(np.diff(beats)) <= longest:
                for text in recording.warnings:
                    warn(text)
                return beats
    if all(one.sensor == BREATHING for one in recordings):
        cause = "this is a log of breathing, whose triggers are no heartbeat"
    else:
        cause = f"the {most} triggers in this log are no heartbeat"
    raise InputError(f"{cause}. Give the ECG, pulse or external log of a connected sensor.")


def _recordings(path: Path) -> list[Recording]:
    lines = read_lines(path)
    if is_tick_table(read_ends(path)[0]):
        return read_tick_table(lines)
    return [read_sample_stream(lines, path.suffix)]


def _known(start_clock: float | None) -> float:
    if start_clock is None:
        raise InputError(
            "the scan has no time stamps to line this log up with. Use its twix or ISMRMRD "
            "file, or give a CSV with times from the first readout."
        )
    return start_clock
