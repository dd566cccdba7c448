"""A respiratory trace that people typed or exported: with times, or as samples at a known rate."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from emore.io.table import TIME_HEADING, Table, parse_table
from emore.io.text import read_lines
from emore.utils.errors import InputError

# The "amp" of "sample" and "timestamp" is no amplitude.
_AMPLITUDE_HEADING = "(?<![st])amp|resp|bellow|belt|signal|value"
# Such as "Sampling rate: 50 Hz" or "# fs = 50". A bare "0.7 Hz" could be a filter's.
_STATED_RATE = re.compile(
    r"(?i)(sampl\w*[ _]?(rate|freq[a-z]*)|samples per second|abtast(rate|frequenz)|\bfs\b|^\W*rate)"
    r"[\W_]*(in )?(?P<unit_before>k?hz)?\W*(?P<rate>\d+([.,]\d+)?)\W*(?P<unit>[a-z]*)"
)
# Only so many first lines are searched for the rate.
_TITLE_LINES = 50
# Slower sampling cannot follow breathing, and no sensor is sampled faster.
PLAUSIBLE_RATE_HZ = (0.5, 100_000.0)


class RateNeededError(InputError):
    """A trace has neither times nor a sampling rate."""


def read_typed_trace(
    path: Path, warn: Callable[[str], object], rate_hz: float | None, start_s: float | None
) -> np.ndarray:
    """(n, 2) rows of time in seconds and amplitude, in order of time.

    Args:
        path: A table of times and amplitudes, or samples alone in a column or a row.
        warn: Is told of anything doubtful.
        rate_hz: Samples per second, if the file has no times. It goes before a rate in the file.
        start_s: The time of the first such sample from the first readout; 0 by default.
    """
    lines, stated_hz = _without_stated_rate(read_lines(path))
    known_hz = stated_hz if rate_hz is None else rate_hz
    table = parse_table(lines, columns=2 if known_hz is None else 1, fewest=1)
    if table.text_lines:
        warn(table.skipped_text("respiratory trace"))
    if len(table.headings) == 1 and re.match(r"time|zeit", table.headings[0]):
        raise InputError("this trace has times, but no column of amplitudes as plain numbers.")
    samples = _samples_without_times(table)
    if samples is None:
        if rate_hz is not None or start_s is not None:
            raise InputError(
                f"this trace has {len(table.headings)} columns, so it is read with its own times. "
                "Leave the sampling rate and the start out, or give one column of samples."
            )
        return _with_own_times(table)

    if known_hz is None:
        raise RateNeededError(
            "this trace has one column of plain numbers, and so no times. Give its sampling rate "
            "(--respiration-hz), or a column time_s without units in its cells."
        )
    if not PLAUSIBLE_RATE_HZ[0] <= known_hz <= PLAUSIBLE_RATE_HZ[1]:
        raise InputError(f"the sampling rate is {known_hz:g} Hz. Give the samples per second.")
    if not math.isfinite(start_s or 0):
        raise InputError(f"the start is {start_s}. Give it in seconds from the first readout.")
    if table.blank_lines:
        warn(
            f"Line {table.blank_lines[0]} of the respiratory trace is blank "
            f"({len(table.blank_lines)} in all). If it stood for a sample, later ones come early."
        )
    return np.column_stack([(start_s or 0) + np.arange(len(samples)) / known_hz, samples])


def _without_stated_rate(lines: list[str]) -> tuple[list[str], float | None]:
    """The lines with any statement of the sampling rate made blank, and that rate in Hz."""
    for index, line in enumerate(lines[:_TITLE_LINES]):
        found = _STATED_RATE.search(line)
        if found is None:
            continue
        unit = (found["unit"] or found["unit_before"] or "hz").lower()
        # "1,000 Hz" may be one or a thousand, so the user is asked.
        if unit in ("hz", "khz") and not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", found["rate"]):
            rate_hz = float(found["rate"].replace(",", ".")) * (1000 if unit == "khz" else 1)
            return [*lines[:index], "", *lines[index + 1 :]], rate_hz
    return lines, None


def _samples_without_times(table: Table) -> np.ndarray | None:
    """(n,) the amplitudes, or `None` if the table may have a column of times."""
    rows, columns = table.values.shape
    if columns == 1 or (rows == 1 and columns > 2):
        return table.values.ravel()
    amplitude = table.find(_AMPLITUDE_HEADING)
    others = np.delete(table.values, amplitude or 0, axis=1)
    has_times = any(re.search(TIME_HEADING, heading) for heading in table.headings)
    counts_samples = any(re.fullmatch(r"n|#|index|sample", heading) for heading in table.headings)
    may_be_times = (np.diff(others, axis=0) >= 0).all(axis=0).any() and not counts_samples
    if amplitude is None or has_times or may_be_times:
        return None
    return table.values[:, amplitude]


def _with_own_times(table: Table) -> np.ndarray:
    time, amplitude = table.find(TIME_HEADING), table.find(_AMPLITUDE_HEADING)
    if len(table.headings) == 2:
        if time is None:
            time = 1 if amplitude == 0 else 0
        amplitude = 1 - time
    if time is None or amplitude is None:
        raise table.unclear("time_s and amplitude")
    trace = np.column_stack([table.seconds(time), table.values[:, amplitude]])
    if not any(table.headings) and (np.diff(trace[:, 0]) < 0).any():
        raise InputError(
            "the first column does not rise. Put the time in seconds first, or give one column "
            "of samples and their rate (--respiration-hz)."
        )
    return trace[np.argsort(trace[:, 0], kind="stable")]
