"""Gating from other sensors, checked against the scan."""

import numpy as np

from emore.data.gating import Signal
from emore.data.params import Params
from emore.preprocess.gating.respiration import inspiration_evidence
from emore.utils.errors import InputError

# From a mouse's beat to a slow human one. Outside this range the times are in another unit.
_PLAUSIBLE_BEAT_S = (0.05, 3.0)
# Half a usual breath: a longer step from one sample to the next can hide a whole inspiration.
_LONGEST_STEP_S = 2.0
# The trace's direction is judged at 25 Hz, which follows any breath, on at most an hour of samples.
_TRACE_INTERVAL_S = 0.04
_MOST_TRACE_SAMPLES = 100_000
# Of `inspiration_evidence`. Sensors usually rise with inspiration, so weak evidence turns no trace.
_CLEARLY_INVERTED = -1.5
_TIME_ADVICE = "Give times in seconds from the first readout."


def given_triggers(triggers: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The triggers in order, from the last before the scan to the first after it."""
    triggers = np.unique(triggers[np.isfinite(triggers)]).astype(np.float64)
    if len(triggers) < 2:
        raise InputError("fewer than two cardiac triggers were given. Give one per heartbeat.")
    beat = np.median(np.diff(triggers))
    if not _PLAUSIBLE_BEAT_S[0] <= beat <= _PLAUSIBLE_BEAT_S[1]:
        raise InputError(
            f"the cardiac triggers are {beat:.3g} s apart: no heartbeat. {_TIME_ADVICE}"
        )
    _check_overlap(triggers, times, "cardiac triggers run")
    first, last = np.searchsorted(triggers, times[[0, -1]], side="right")
    return triggers[max(first - 1, 0) : last + 1]


def given_respiration(
    trace: np.ndarray, times: np.ndarray, params: Params
) -> tuple[Signal, list[str]]:
    """The trace during the scan, turned over if it clearly falls with inspiration.

    Args:
        trace: (n, 2) rows of seconds and amplitude.
        times: Per readout, in seconds.
        params: Say whether to flip it.
    """
    trace = trace[np.isfinite(trace).all(axis=1)]
    moments, first_of_each = np.unique(trace[:, 0], return_index=True)
    if len(moments) < 2:
        raise InputError("the respiratory trace has fewer than two samples. Give the whole trace.")
    _check_overlap(moments, times, "respiratory trace runs")
    first, last = np.searchsorted(moments, times[[0, -1]], side="right")
    during = slice(max(first - 1, 0), last + 1)
    moments, values = moments[during], trace[first_of_each, 1][during].astype(np.float64)
    if np.ptp(values) == 0:
        raise InputError("the respiratory trace is constant during the scan. Check the sensor.")
    if np.median(np.diff(moments)) > _LONGEST_STEP_S:
        raise InputError(
            f"the respiratory trace's samples are over {_LONGEST_STEP_S:g} s apart. {_TIME_ADVICE}"
        )

    count = min(int(np.ptp(moments) / _TRACE_INTERVAL_S) + 2, _MOST_TRACE_SAMPLES)
    even = np.interp(np.linspace(moments[0], moments[-1], count), moments, values)
    inverted = inspiration_evidence(even) < _CLEARLY_INVERTED
    doubts = _gap_warnings(moments, times)
    if inverted and not params.flip_respiratory:
        doubts.append(
            "The respiratory trace rests at its high end, so high was taken as expiration. "
            "If that is wrong, flip the respiration."
        )
    if inverted != params.flip_respiratory:
        values = -values
    candidates = np.empty((0, len(values)))
    return Signal(times=moments, values=values, candidates=candidates, component=-1), doubts


def given_bins(bins: np.ndarray, readouts: int, params: Params) -> np.ndarray:
    """(readouts, 2) respiratory and cardiac bins that fit the scan and the bin counts.

    Args:
        bins: As the user gave them, counted from 0; negative where unknown.
        readouts: How many the scan has.
        params: Give the bin counts.
    """
    if bins.shape != (readouts, 2):
        raise InputError(
            f"the ready-made bins have {len(bins)} rows, but the scan has {readouts} readouts. "
            "Give a respiratory and a cardiac bin for every readout, self-gating lines included."
        )
    bins = np.maximum(bins.astype(np.intp), -1)
    for name, column in zip(("respiratory_bins", "cardiac_bins"), bins.T, strict=True):
        if column.max() >= getattr(params, name):
            raise InputError(
                f"the ready-made bins go up to {column.max()}, counted from 0, but {name} is "
                f"{getattr(params, name)}. Set it to {column.max() + 1}, or renumber the bins."
            )
    return bins


def _gap_warnings(moments: np.ndarray, times: np.ndarray) -> list[str]:
    """A warning if the trace starts late, ends early or pauses during the scan."""
    edges = np.concatenate([times[:1], moments.clip(times[0], times[-1]), times[-1:]])
    longest = int(np.diff(edges).argmax())
    start, end = edges[longest : longest + 2]
    if end - start <= _LONGEST_STEP_S:
        return []
    return [
        f"The respiratory trace has no samples from {start:.1f} to {end:.1f} s of the scan, so the "
        "breathing is unknown there. Check its times or its sampling rate."
    ]


def _check_overlap(moments: np.ndarray, times: np.ndarray, subject: str) -> None:
    if moments[-1] <= times[0] or moments[0] >= times[-1]:
        raise InputError(
            f"the {subject} from {moments[0]:g} to {moments[-1]:g} s, but the scan from "
            f"{times[0]:g} to {times[-1]:g} s. {_TIME_ADVICE}"
        )
