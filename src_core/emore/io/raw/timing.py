"""Readout times from time stamps that are coarser than TR."""

from typing import NamedTuple

import numpy as np

from emore.errors import InputError

_SIEMENS_TICK = 2.5e-3
_OTHER_TICKS = (1e-3, 1e-4, 1e-6)
# Counts at which a clock starts again: midnight in ticks of 2.5 ms and of 1 ms, and uint32.
_ROLLOVERS = np.array([34_560_000, 86_400_000, 2**32])
_PAUSE_TICKS = 1.5
_LONGEST_LEAD_IN = 600.0


class _Fit(NamedTuple):
    """`misfit` is the number of pauses, then the worst miss in ticks. The rest is in seconds."""

    misfit: tuple[int, float]
    times: np.ndarray
    tr: float
    tick: float


def readout_times(
    ticks: np.ndarray, usable: np.ndarray, stated_tr: float
) -> tuple[np.ndarray, list[str]]:
    """Seconds from the first readout, and warnings.

    One TR is fitted to the stamps of the `usable` readouts, with a new offset after each pause.
    `stated_tr` is the header's, or 0. It often spans several readouts, so it counts only where the
    stamps agree with it or are missing.
    """
    rows = np.flatnonzero(usable)
    stamps = _unwrapped(ticks[rows])
    if stamps[-1] <= 0:
        return _untimed(len(ticks), stated_tr)
    # Dummy and navigator scans either take a readout's turn, or are squeezed in between.
    fits = [_fit(stamps, turns, stated_tr) for turns in (rows, np.arange(len(rows)))]
    _, times, tr, tick = min(fits, key=lambda fit: fit.misfit)

    lead_in = float(ticks[rows[0]] - ticks[0]) * tick
    if not rows[0] * tr + 2 * tick < lead_in < _LONGEST_LEAD_IN:
        lead_in = rows[0] * tr
    last = len(ticks) - 1
    times = times - times[0] + lead_in
    known_rows = np.concatenate([[0], rows, [last]])
    known_times = np.concatenate([[0], times, [times[-1] + (last - rows[-1]) * tr]])
    return np.interp(np.arange(len(ticks)), known_rows, known_times), _doubts(tr, stated_tr)


def _doubts(tr: float, stated_tr: float) -> list[str]:
    if not 0 < stated_tr < 1.9 * tr or abs(stated_tr - tr) < 0.1 * tr:
        return []
    return [
        f"The time stamps give a TR of {tr * 1e3:.3g} ms, but the header says "
        f"{stated_tr * 1e3:.3g} ms. The stamps are used; check the heart rate that gating finds."
    ]


def _unwrapped(ticks: np.ndarray) -> np.ndarray:
    steps = np.diff(ticks)
    rollover = _ROLLOVERS[np.searchsorted(_ROLLOVERS, ticks[:-1], side="right")]
    steps = np.where(steps < -0.9 * rollover, steps + rollover, steps)
    if (steps < -1).any():
        raise InputError(
            f"the time stamps run backwards after imaging readout {np.argmax(steps < -1):,}. "
            "Gating needs the readouts in the order of acquisition: export them unsorted."
        )
    return np.concatenate([[0.0], np.cumsum(steps, dtype=np.float64)])


def _untimed(count: int, stated_tr: float) -> tuple[np.ndarray, list[str]]:
    if not 0 < stated_tr < 100:
        raise InputError(
            "the file has neither time stamps nor a TR, so heartbeat and breathing cannot be "
            "timed. Export it again with either."
        )
    warning = (
        f"The file has no time stamps. Readouts are taken to be the header's TR of "
        f"{stated_tr * 1e3:g} ms apart, without pauses."
    )
    return np.arange(count) * stated_tr, [warning]


def _fit(stamps: np.ndarray, turns: np.ndarray, stated_tr: float) -> _Fit:
    """Least squares for stamp = offset[stretch between pauses] + TR·turn."""
    steps, strides = np.diff(stamps), np.diff(turns)
    ordinary = steps / strides <= np.median(steps / strides) + 1
    rough = steps[ordinary].sum() / strides[ordinary].sum()
    stretch = np.concatenate([[0], np.cumsum(np.abs(steps - rough * strides) > _PAUSE_TICKS)])

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(stretch, values) / np.bincount(stretch))[stretch]

    spread, level = turns - mean(turns), mean(stamps)
    slope = float(spread @ (stamps - level)) / max(float(spread @ spread), 1e-9)
    if slope <= 0:
        slope = float(stamps[-1] / (turns[-1] - turns[0]))
    tick = next((t for t in _OTHER_TICKS if abs(slope * t - stated_tr) < 0.02 * stated_tr), None)
    tick = tick or _SIEMENS_TICK
    # The header's TR is exact, so it is preferred where the stamps cannot tell the two apart.
    if abs(stated_tr / tick - slope) * np.abs(spread).max() < 0.25 < np.abs(spread).max():
        slope = stated_tr / tick or slope

    fitted = level + slope * spread
    misfit = (int(stretch[-1]), float(np.abs(fitted - stamps).max()))
    # Uneven timing too slight to count as pauses must not add up to a drift.
    fitted = np.clip(fitted, stamps - 1, stamps + 1)
    least = 0.01 * slope * np.arange(len(fitted))
    fitted = np.maximum.accumulate(fitted - least) + least
    return _Fit(misfit, fitted * tick, slope * tick, tick)
