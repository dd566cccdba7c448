"""Triggers, respiratory traces and ready-made bins from CSV files and Siemens' logs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from emore.data.scan import ExternalGating
from emore.io.siemens_logs import is_siemens_log, read_siemens_log
from emore.io.table import Table, read_table
from emore.utils.errors import InputError

_TIME = r"time|zeit|temps|tiempo|^t\b|^t_|sec|^m?s$"


def read_external_gating(
    triggers: Path | None = None,
    respiration: Path | None = None,
    bins: Path | None = None,
    start_clock: float | None = None,
) -> ExternalGating:
    """Read whichever of the three files are given. Siemens' logs need `Scan.start_clock`.

    Args:
        triggers, respiration, bins: Typed files or Siemens logs; `None` where there is none.
        start_clock: The first readout's time, in seconds since midnight.
    """
    warnings: list[str] = []
    beats = None if triggers is None else read_triggers(triggers, start_clock, warnings.append)
    return ExternalGating(
        triggers=beats,
        respiration=None if respiration is None else read_respiration(respiration, start_clock),
        bins=None if bins is None else read_bins(bins),
        warnings=tuple(warnings),
    )


def read_triggers(
    path: Path, start_clock: float | None = None, warn: Callable[[str], object] | None = None
) -> np.ndarray:
    """Beat times in seconds.

    Args:
        path: A typed file or a Siemens log.
        start_clock: The first readout's time, in seconds since midnight.
        warn: Is told of anything doubtful.
    """
    if is_siemens_log(path):
        return _logged_beats(path, start_clock)
    table = read_table(path, columns=1)
    column = 0 if len(table.headings) == 1 else table.find(_TIME)
    if column is None:
        raise _unclear(path, table, "time_s")
    times = np.sort(table.seconds(column))
    if len(times) > 2 and not 0.15 <= np.median(np.diff(times)) <= 3:
        raise InputError(
            f"{path}: these times are {np.median(np.diff(times)):.3g} s apart, which is no "
            "heartbeat. Give the time of each beat, under the heading time_s or time_ms."
        )
    if table.blank_lines and warn is not None:
        warn(
            f"Line {table.blank_lines[0]} of the triggers is blank ({len(table.blank_lines)} in "
            "all). If it stood for a heartbeat, two beats are binned as one."
        )
    return times


def _logged_beats(path: Path, start_clock: float | None) -> np.ndarray:
    if path.suffix.lower() == ".ecg":
        raise InputError(f"{path}: ECG logs are not read. Use the stamps in the scan (--ecg).")
    beats = read_siemens_log(path, start_clock).triggers
    if len(beats) < 3 or not 0.15 <= np.median(np.diff(beats)) <= 2:
        raise InputError(
            f"{path}: the {len(beats)} triggers in this log are no heartbeat. Give the .puls or "
            ".ext log of a sensor that was connected."
        )
    return beats


def read_respiration(path: Path, start_clock: float | None = None) -> np.ndarray:
    """(n, 2) rows of time in seconds and amplitude, in order of time."""
    if is_siemens_log(path):
        if path.suffix.lower() in (".puls", ".ecg", ".ext"):
            raise InputError(f"{path}: this is not a log of breathing. Give the .resp log.")
        log = read_siemens_log(path, start_clock)
        return np.column_stack([log.times, log.values])
    table = read_table(path, columns=2)
    time, amplitude = table.find(_TIME), table.find("amp|resp|bellow|signal|value")
    if len(table.headings) == 2:
        time = time or 0
        amplitude = 1 - time
    if time is None or amplitude is None:
        raise _unclear(path, table, "time_s and amplitude")
    trace = np.column_stack([table.seconds(time), table.values[:, amplitude]])
    if not any(table.headings) and (np.diff(trace[:, 0]) < 0).any():
        raise InputError(f"{path}: the first column does not rise. Put the time in seconds first.")
    return trace[np.argsort(trace[:, 0], kind="stable")]


def read_bins(path: Path) -> np.ndarray:
    """(readouts, 2) respiratory and cardiac bin, counted from 0; -1 where unknown."""
    table = read_table(path, columns=2)
    respiratory, cardiac = table.find("resp|breath"), table.find("card|heart")
    if respiratory is None or cardiac is None:
        if len(table.headings) > 2:
            raise _unclear(path, table, "respiratory and cardiac")
        respiratory, cardiac = 0, 1
    bins = table.values[:, [respiratory, cardiac]]
    if (bins != np.round(bins)).any() or bins.min() < -1 or bins.max() > 1000:
        raise InputError(f"{path}: bins are whole numbers counted from 0, or -1 where unknown.")
    return bins.astype(np.int64)


def _unclear(path: Path, table: Table, headings: str) -> InputError:
    return InputError(
        f"{path}: it is not clear which of the {len(table.headings)} columns to use. "
        f"Head them {headings}, or remove the others."
    )
