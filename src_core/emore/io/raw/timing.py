"""Readout times from time stamps that are coarser than TR."""

from typing import NamedTuple

import numpy as np

from emore.utils.errors import InputError

# In seconds: the unit of Siemens' time stamps, and those that other writers use.
SIEMENS_TICK = 2.5e-3
TICKS = (SIEMENS_TICK, 1e-3, 1e-4, 1e-6)
# Of a free-running scan, in seconds: what it can be, and what it usually is.
PLAUSIBLE_TR = (1e-3, 20e-3)
_USUAL_TR = (1.5e-3, 7e-3)
# Counts at which a clock starts again: midnight in ticks of 2.5 ms and of 1 ms, and uint32.
_ROLLOVERS = np.array([34_560_000, 86_400_000, 2**32])
# Rounding moves a stamp by up to one tick, so a larger jump is a pause.
_PAUSE_TICKS = 1.5
# In seconds. A longer wait before the first imaging readout is a stamp from another clock.
_LONGEST_LEAD_IN = 600.0


class _Fit(NamedTuple):
    """`misfit` is the number of pauses, then the worst miss in ticks. The rest is in seconds."""

    misfit: tuple[int, float]
    times: np.ndarray
    tr: float
    tick: float


def readout_times(
    ticks: np.ndarray, usable: np.ndarray, stated_tr: float, *, siemens: bool = True
) -> tuple[np.ndarray, list[str]]:
    """Seconds from the first readout, and warnings.

    One TR is fitted to the stamps, with a new offset after each pause.

    Args:
        ticks: The time stamp of every readout.
        usable: Those whose stamps are fitted: one readout of each excitation.
        stated_tr: The header's in seconds, or 0. It often spans several readouts, so it counts
            only where the stamps agree with it, are missing or are implausible.
        siemens: Whether ticks are 2.5 ms unless the header's TR shows otherwise. ISMRMRD leaves
            their length open.
    """
    rows = np.flatnonzero(usable)
    stamps = _unwrapped(ticks[rows])
    if stamps[-1] <= 0:
        return _untimed(usable, stated_tr)
    # Dummy and navigator scans either take a readout's turn, or are squeezed in between.
    fits = [_fit(stamps, turns, stated_tr, siemens) for turns in (rows, np.arange(len(rows)))]
    _, times, turn, tick = min(fits, key=lambda fit: fit.misfit)
    tr = float(np.median(np.diff(times)))
    if _within(stated_tr, PLAUSIBLE_TR) and not _within(tr, PLAUSIBLE_TR):
        warning = (
            f"The time stamps give a TR of {tr * 1e3:.3g} ms, which is implausible. The header's "
            f"{stated_tr * 1e3:.3g} ms is used, without pauses; --tr-ms overrides it."
        )
        return evenly_timed(usable, stated_tr), [warning]

    lead_in = float(ticks[rows[0]] - ticks[0]) * tick
    if not rows[0] * turn + 2 * tick < lead_in < _LONGEST_LEAD_IN:
        lead_in = rows[0] * turn
    last = len(ticks) - 1
    times = times - times[0] + lead_in
    known_rows = np.concatenate([[0], rows, [last]])
    known_times = np.concatenate([[0], times, [times[-1] + (last - rows[-1]) * turn]])
    all_times = np.interp(np.arange(len(ticks)), known_rows, known_times)
    return all_times, _doubts(tr, stated_tr, tick, siemens)


def evenly_timed(usable: np.ndarray, tr: float) -> np.ndarray:
    """Times without pauses, at which `usable` readouts usually are `tr` seconds apart."""
    strides = np.diff(np.flatnonzero(usable))
    return np.arange(len(usable)) * tr / (np.median(strides) if len(strides) else 1)


def _within(seconds: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= seconds <= limits[1]


def _doubts(tr: float, stated_tr: float, tick: float, siemens: bool) -> list[str]:
    if abs(stated_tr - tr) < 0.1 * tr:
        return []
    if 0 < stated_tr < 1.9 * tr:
        return [
            f"The time stamps give a TR of {tr * 1e3:.3g} ms, but the header says "
            f"{stated_tr * 1e3:.3g} ms. The stamps are used; check the heart rate that gating "
            "finds. --tr-ms overrides both."
        ]
    if siemens:
        return []
    return [
        f"The file does not say how long a tick of its time stamps is. {tick * 1e3:g} ms is "
        f"assumed, which gives a TR of {tr * 1e3:.3g} ms; --tr-ms overrides it."
    ]


def _tick_length(ticks_per_tr: float, stated_tr: float, siemens: bool) -> float:
    """The one that gives the header's TR, or else a usual TR."""
    for tick in TICKS:
        if abs(ticks_per_tr * tick - stated_tr) < 0.02 * stated_tr:
            return tick
    usual = [tick for tick in TICKS if _within(ticks_per_tr * tick, _USUAL_TR)]
    return SIEMENS_TICK if siemens or not usual else usual[0]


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


def _untimed(usable: np.ndarray, stated_tr: float) -> tuple[np.ndarray, list[str]]:
    if not 0 < stated_tr < 100:
        raise InputError(
            "the file has neither time stamps nor a TR, so heartbeat and breathing cannot be "
            "timed. Export it again with either, or give TR (--tr-ms)."
        )
    warning = (
        f"The file has no time stamps. Readouts are taken to be the header's TR of "
        f"{stated_tr * 1e3:g} ms apart, without pauses; --tr-ms overrides it."
    )
    return evenly_timed(usable, stated_tr), [warning]


def _fit(stamps: np.ndarray, turns: np.ndarray, stated_tr: float, siemens: bool) -> _Fit:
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
    tick = _tick_length(slope * float(np.median(strides)), stated_tr, siemens)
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
