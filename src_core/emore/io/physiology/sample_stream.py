"""Logs that are one stream of samples: `.resp`, `.puls`, `.ecg` and `.ext`.

A log is four settings, then samples among marks and messages, and a footer with the times at which
it starts and stops. The sampling rate follows from those times, since it varies with the release.
"""

import re

import numpy as np

from emore.io.physiology.model import BREATHING, DAY_S, Recording, sensor_named
from emore.utils.errors import InputError

# Numbers in this range are marks, not samples. The first marks a trigger.
_TRIGGER, _LAST_MARK = 5000, 6003
_MESSAGE = re.compile(r"\b5002\b.*?\b6002\b", re.DOTALL)
_END = re.compile(r"\b5003\b")
_SETTINGS = re.compile(r"\s*((\d{1,2} +){2,3}(20 +2|40 +280)\s|(\d{1,4} +){4,5}5002\s)")
_SENSOR = re.compile(r"LOGVERSION_([A-Z]+)|Logging ([A-Z]+) signal")
# XA interleaves the belt with four channels of the sensors in the table.
_FIVE_CHANNELS = re.compile(r"LOGVERSION_RESP\s+3\b")
# The first channel has 12 bits. Further channels may be tagged with higher bits.
_LARGEST_SAMPLE = 4095
_MOST_CHANNELS = 8
# Interleaved samples differ from the next of their channel by under this share of what they differ
# from their neighbour. In a single channel, the neighbour is the more alike.
_SAME_CHANNEL_SHARE = 0.25
# The unit's sampling rates. Real logs are up to 1% slower, so more than 3% is lost samples.
_RATES_HZ = (50, 100, 200, 400)
_RATE_TOLERANCE = 0.03
# A line that starts with a word and has no more words than this is a remark, numbers included.
_LONGEST_REMARK = 20


def is_sample_stream(start: str, end: str) -> bool:
    """Whether a file whose text starts and ends so has the settings or the footer of such a log."""
    return _SETTINGS.match(start) is not None or "LogStartMDHTime" in end


def read_sample_stream(lines: list[str], suffix: str) -> Recording:
    """The first channel and the triggers. `suffix` names the sensor if the log itself does not."""
    text = "\n".join(lines)
    body, *footer = _END.split(_MESSAGE.sub(" ", text), maxsplit=1)
    start, stop = (_footer_seconds("".join(footer), edge) for edge in ("Start", "Stop"))
    named = _SENSOR.search(text)
    sensor = sensor_named((named[1] or named[2]) if named else suffix.lstrip("."))

    numbers = _numbers(body)[5 if sensor == "ECG" else 4 :]
    is_sample = (numbers < _TRIGGER) | (numbers > _LAST_MARK)
    samples, duration = numbers[is_sample], (stop - start) % DAY_S
    if len(samples) < 2 or duration == 0:
        raise InputError("this log holds no samples. Check that the sensor was connected.")
    channels = 5 if _FIVE_CHANNELS.search(text) else _count_channels(samples)
    values = samples[::channels]
    if sensor == BREATHING and values.max() > _LARGEST_SAMPLE:
        raise InputError(
            "this log's channels are out of step, so samples are missing or damaged. Copy it again."
        )

    interval = duration / len(values)
    samples_before = np.cumsum(is_sample)[numbers == _TRIGGER]
    return Recording(
        sensor,
        times=start + interval * np.arange(len(values)),
        values=values.astype(float),
        triggers=start + interval * samples_before / channels,
        warnings=_rate_warnings(1 / interval),
    )


def _footer_seconds(footer: str, edge: str) -> float:
    # MDH time is the clock that stamps the readouts.
    found = re.search(rf"Log{edge}MDHTime:\s*(\d{{1,9}})\b", footer)
    if found is None:
        raise InputError(
            f"this log lacks its Log{edge}MDHTime, so it was cut short or is still being written. "
            "Stop the logging, and copy it again."
        )
    return int(found[1]) / 1e3


def _numbers(body: str) -> np.ndarray:
    """The settings, samples and marks, without text such as "ACQ FINISHED"."""
    numbers = []
    for words in map(str.split, body.splitlines()):
        if words and len(words) <= _LONGEST_REMARK and not words[0][0].isdecimal():
            continue
        for word in words:
            if word.isdecimal() and len(word) <= 10:
                numbers.append(int(word))
            elif any(map(str.isdecimal, word)):
                raise InputError(
                    f"this log has {word[:20]!r} among its samples, so it is damaged. "
                    "Copy it again."
                )
    return np.array(numbers, np.int64)


def _count_channels(samples: np.ndarray) -> int:
    """How many channels are interleaved, judged by which samples resemble each other."""

    def change(lag: int) -> float:
        return float(np.abs(samples[lag:] - samples[:-lag]).mean())

    for channels in range(2, min(_MOST_CHANNELS + 1, len(samples) // 2)):
        if change(channels) < _SAME_CHANNEL_SHARE * change(1):
            return channels
    return 1


def _rate_warnings(rate_hz: float) -> tuple[str, ...]:
    if any(abs(rate_hz / usual - 1) <= _RATE_TOLERANCE for usual in _RATES_HZ):
        return ()
    return (
        f"The physiology log has {rate_hz:.4g} samples per second, which is none of the scanner's "
        "rates. If samples are missing, its times are wrong.",
    )
