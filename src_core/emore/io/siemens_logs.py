"""The logs of Siemens' physiological monitoring unit: `.resp`, `.puls` and `.ext`.

A log is four settings, then samples from 0 to 4095 among marks, and a footer with the times at
which it starts and stops. The sampling rate follows from those, since it varies with the release.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emore.io.source import open_bytes
from emore.io.text import read_lines
from emore.utils.errors import InputError, about

_TRIGGER, _LARGEST_SAMPLE = 5000, 4095
_COMMENT = re.compile(r"\b5002\b.*?\b6002\b", re.DOTALL)
_END = re.compile(r"\b5003\b")
_START = re.compile(rb"\s*(\d{1,4} ){4}(\d{1,4} ){4}|\s*(\d{1,4} ){4,5}5002 ")
_DAY = 86_400.0


@dataclass(frozen=True, eq=False)
class PhysiologyLog:
    """Samples and the unit's own triggers; times are seconds from the scan's first readout."""

    times: np.ndarray
    values: np.ndarray
    triggers: np.ndarray


def is_siemens_log(path: Path) -> bool:
    """Whether the file starts as such a log does: one long line of small whole numbers."""
    with open_bytes(path) as file:
        return _START.match(file.read(256)) is not None


def read_siemens_log(path: Path, start_clock: float | None) -> PhysiologyLog:
    """The log on the clock of a scan that began `start_clock` seconds after midnight."""
    with about(path):
        text = _COMMENT.sub(" ", "\n".join(read_lines(path)))
        body, *footer = _END.split(text, maxsplit=1)
        start, stop = (_footer_seconds("".join(footer), name) for name in ("Start", "Stop"))
        if start_clock is None:
            raise InputError(
                "the scan has no time stamps to line this log up with. Use its twix or ISMRMRD "
                "file, or give a CSV with times from the first readout."
            )
        words = body.split()[4:]
        if not all(word.isdecimal() and len(word) < 6 for word in words):
            raise InputError("this log holds more than numbers among its samples. Copy it again.")
        numbers = np.array(words, dtype=np.int64)
        is_sample = numbers <= _LARGEST_SAMPLE
        if is_sample.sum() < 2:
            raise InputError("this log holds no samples. Check that the sensor was connected.")
    duration = (stop - start) % _DAY
    # The nearest way round the clock, should midnight lie between the two.
    lead = (start - start_clock + _DAY / 2) % _DAY - _DAY / 2
    interval = duration / is_sample.sum()
    moments = lead + (np.cumsum(is_sample) - is_sample) * interval
    return PhysiologyLog(
        moments[is_sample], numbers[is_sample].astype(float), moments[numbers == _TRIGGER]
    )


def _footer_seconds(footer: str, name: str) -> float:
    # MDH time is the clock that stamps the readouts.
    found = re.search(rf"Log{name}MDHTime:\s*(\d+)", footer)
    if found is None:
        raise InputError(
            f"this log lacks its Log{name}MDHTime, so it was cut short or is still being written. "
            "Stop the logging, and copy it again."
        )
    return int(found[1]) / 1e3
