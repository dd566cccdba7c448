"""What a physiology log holds, and how its clock relates to the scan's."""

from dataclasses import dataclass

import numpy as np

DAY_S = 86_400.0
BREATHING = "RESP"
# The sensors that mark heartbeats, with the one that is closest to the R wave first.
CARDIAC_SENSORS = ("ECG", "PULS", "EXT")


@dataclass(frozen=True, eq=False)
class Recording:
    """One sensor's part of a log. Times are seconds since midnight.

    Attributes:
        sensor: `BREATHING` or one of `CARDIAC_SENSORS`; empty if the log does not say.
        times, values: (n,) its samples.
        triggers: The times at which the unit marked a beat or a breath.
        warnings: What was doubtful in the log.
    """

    sensor: str
    times: np.ndarray
    values: np.ndarray
    triggers: np.ndarray
    warnings: tuple[str, ...] = ()


def sensor_named(word: str) -> str:
    """The sensor that a word such as "ECG2", "pulse" or "RESP_TRIGGER" starts with, if any."""
    known = (BREATHING, *CARDIAC_SENSORS)
    return next((sensor for sensor in known if word.upper().startswith(sensor)), "")


def since(start_clock: float, clock: np.ndarray) -> np.ndarray:
    """Seconds from `start_clock` to each time of day, the shorter way round midnight."""
    return (clock - start_clock + DAY_S / 2) % DAY_S - DAY_S / 2
