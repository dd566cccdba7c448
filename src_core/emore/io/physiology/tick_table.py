"""Logs that are a table with a time stamp in each row: those of CMRR's sequences and of VD/VE.

The heading is `ACQ_TIME_TICS CHANNEL VALUE SIGNAL`, or `Time_tics RESP Signal` for a table of one
channel. Stamps count ticks since midnight, on the clock of the readouts.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from emore.io.physiology.model import Recording, sensor_named
from emore.utils.errors import InputError

_TICK_S = 2.5e-3
_HEADING = re.compile(r"(?i)\b(ACQ_)?TIME_TICS\W+(\w+)")
_ROW_WITHOUT_HEADING = re.compile(r"(?m)^\s*\d{1,8}\s+(RESP|PULS|ECG|EXT)\w*\s+\d+\s")
_LIST_OF_SLICES = re.compile(r"(?i)ACQUISITION_INFO|ACQ_START_TICS|AcqTime_Tics")
_CELL = re.compile(r"[^\s,;|\"']+")
_WHOLE_NUMBER = re.compile(r"-?\d{1,10}")
# The value of a row that only marks a trigger. As a sample it would be a spike.
_PLACEHOLDER = 2048
# Each ECG lead repeats a trigger. No heart beats again within this many ticks, which are 0.1 s.
_SAME_TRIGGER_TICKS = 40


def is_tick_table(start: str) -> bool:
    """Whether a file whose text starts so is one of these logs."""
    return any(p.search(start) for p in (_HEADING, _ROW_WITHOUT_HEADING, _LIST_OF_SLICES))


def read_tick_table(lines: list[str]) -> list[Recording]:
    """One recording for each channel, in the order in which they first appear."""
    samples: dict[str, list[tuple[int, int]]] = {}
    triggers = defaultdict(list)
    for tick, channel, value, marked in _rows(lines):
        rows = samples.setdefault(channel, [])
        for sensor in marked:
            triggers[sensor].append(tick)
        if not (marked and value == _PLACEHOLDER):
            rows.append((tick, value))
    if not samples and any(map(_LIST_OF_SLICES.search, lines)):
        raise InputError(
            "this log lists the times of the slices, and no sensor's samples. Give the log beside "
            "it whose name ends in RESP, PULS or ECG."
        )
    if not samples:
        raise InputError("this log holds no samples. Check that the sensor was connected.")

    recordings = []
    for channel, rows in samples.items():
        sensor = sensor_named(channel)
        ticks, values = np.array(rows, float).reshape(-1, 2).T
        beats = np.unique(triggers[sensor]).astype(float)
        beats = beats[np.diff(beats, prepend=-np.inf) > _SAME_TRIGGER_TICKS]
        recordings.append(Recording(sensor, ticks * _TICK_S, values, beats * _TICK_S))
    return recordings


def _rows(lines: list[str]) -> Iterator[tuple[int, str, int, list[str]]]:
    """Each row's tick, channel and value, and the sensors whose trigger it marks."""
    only_channel, in_list_of_slices = "", False
    for number, line in enumerate(lines, start=1):
        cells = _CELL.findall(line)
        if not cells or not cells[0][0].isdecimal():
            if heading := _HEADING.search(line):
                only_channel, in_list_of_slices = heading[2], False
            elif _LIST_OF_SLICES.search(line):
                in_list_of_slices = True
            continue
        if in_list_of_slices:
            continue
        if len(cells) > 1 and _WHOLE_NUMBER.fullmatch(cells[1]):
            # In a table of one channel, any signal but 0 is that channel's trigger.
            channel, value = only_channel, cells[1]
            signals = [only_channel for signal in cells[2:3] if signal != "0"]
        else:
            channel, value = [*cells, "", ""][1:3]
            signals = [signal for signal in cells[3:] if signal.upper().endswith("TRIGGER")]
        if _WHOLE_NUMBER.fullmatch(cells[0]) and _WHOLE_NUMBER.fullmatch(value):
            yield int(cells[0]), channel.upper(), int(value), list(map(sensor_named, signals))
        # A log that was copied while it was being written ends in half a row.
        elif number < len(lines):
            raise InputError(
                f"line {number} is not a time stamp, a channel and a whole number. Copy the log "
                "again, as the scanner wrote it."
            )
