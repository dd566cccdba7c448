"""Triggers, respiratory traces and ready-made bins from CSV files and Siemens' logs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from emore.data.scan import ExternalGating
from emore.io.physiology.read import is_siemens_log, logged_beats, logged_breathing
from emore.io.respiratory_trace import RateNeededError, read_typed_trace
from emore.io.table import TIME_HEADING, read_table
from emore.utils.errors import InputError, about

# Seconds from one beat to the next. Outside this range the times are in another unit.
_PLAUSIBLE_BEAT_S = (0.15, 3.0)
# Far more bins than a reconstruction can have: a larger number is some other quantity.
_LARGEST_BIN = 1000
Warn = Callable[[str], object]


def _tell_nobody(text: str) -> None:
    """For callers that have no use for warnings."""


def read_external_gating(
    triggers: Path | None = None,
    respiration: Path | None = None,
    bins: Path | None = None,
    start_clock: float | None = None,
    *,
    respiration_hz: float | None = None,
    respiration_start: float | None = None,
) -> ExternalGating:
    """Read whichever of the three files are given. Siemens' logs need `Scan.start_clock`.

    Args:
        triggers, respiration, bins: Typed files or Siemens logs; `None` where there is none.
        start_clock: The first readout's time, in seconds since midnight.
        respiration_hz, respiration_start: The `rate_hz` and `start_s` of `read_respiration`.
    """
    warnings: list[str] = []
    beats = trace = None
    if triggers is not None:
        beats = read_triggers(triggers, start_clock, warnings.append)
    if respiration is not None:
        trace = read_respiration(
            respiration,
            start_clock,
            warnings.append,
            rate_hz=respiration_hz,
            start_s=respiration_start,
        )
    elif respiration_hz is not None or respiration_start is not None:
        raise InputError("A sampling rate or start is given, but no trace. Add --respiration.")
    return ExternalGating(
        triggers=beats,
        respiration=trace,
        bins=None if bins is None else read_bins(bins),
        warnings=tuple(warnings),
    )


def read_triggers(
    path: Path, start_clock: float | None = None, warn: Warn = _tell_nobody
) -> np.ndarray:
    """Beat times in seconds.

    Args:
        path: A typed file or a Siemens log.
        start_clock: The first readout's time, in seconds since midnight.
        warn: Is told of anything doubtful.
    """
    with about(path):
        if is_siemens_log(path):
            return logged_beats(path, start_clock, warn)
        table = read_table(path, columns=1)
        column = 0 if len(table.headings) == 1 else table.find(TIME_HEADING)
        if column is None:
            raise table.unclear("time_s")
        times = np.sort(table.seconds(column))
        shortest, longest = _PLAUSIBLE_BEAT_S
        if len(times) > 2 and not shortest <= np.median(np.diff(times)) <= longest:
            raise InputError(
                f"these times are {np.median(np.diff(times)):.3g} s apart, which is no "
                "heartbeat. Give the time of each beat, under the heading time_s or time_ms."
            )
    if table.blank_lines:
        warn(
            f"Line {table.blank_lines[0]} of the triggers is blank ({len(table.blank_lines)} in "
            "all). If it stood for a heartbeat, two beats are binned as one."
        )
    if table.text_lines:
        warn(table.skipped_text("triggers"))
    return times


def read_respiration(
    path: Path,
    start_clock: float | None = None,
    warn: Warn = _tell_nobody,
    *,
    rate_hz: float | None = None,
    start_s: float | None = None,
) -> np.ndarray:
    """(n, 2) rows of time in seconds and amplitude, in order of time.

    Args:
        path, start_clock, warn: As for `read_triggers`.
        rate_hz: Samples per second, for a file of samples without times.
        start_s: The time of its first sample, in seconds from the first readout; 0 by default.
    """
    with about(path):
        if not is_siemens_log(path):
            return read_typed_trace(path, warn, rate_hz, start_s)
        if rate_hz is not None or start_s is not None:
            raise InputError("this log has its own times. Leave the sampling rate and start out.")
        return logged_breathing(path, start_clock, warn)


def needs_sampling_rate(path: Path) -> bool:
    """Whether the file is a respiratory trace that gives neither times nor a sampling rate."""
    try:
        if not is_siemens_log(path):
            read_respiration(path)
    except InputError as error:
        return isinstance(error, RateNeededError)
    return False


def read_bins(path: Path) -> np.ndarray:
    """(readouts, 2) respiratory and cardiac bin, counted from 0; -1 where unknown."""
    with about(path):
        table = read_table(path, columns=2)
        respiratory, cardiac = table.find("resp|breath"), table.find("card|heart")
        if respiratory is None or cardiac is None:
            if len(table.headings) > 2:
                raise table.unclear("respiratory and cardiac")
            respiratory, cardiac = 0, 1
        bins = table.values[:, [respiratory, cardiac]]
        if (bins != np.round(bins)).any() or bins.min() < -1 or bins.max() > _LARGEST_BIN:
            raise InputError("bins are whole numbers counted from 0, or -1 where unknown.")
    return bins.astype(np.int64)
