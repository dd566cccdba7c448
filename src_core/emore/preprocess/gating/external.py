"""Gating from other sensors, checked against the scan."""

import numpy as np

from emore.data.gating import Signal
from emore.data.params import Params
from emore.preprocess.gating.respiration import inspiration_evidence
from emore.utils.errors import InputError

_PLAUSIBLE_BEAT = (0.05, 3.0)
_TRACE_INTERVAL = 0.04
_MOST_TRACE_SAMPLES = 100_000
_CLEARLY_INVERTED = -1.5
_CLOCK = "Give times in seconds from the first readout."


def given_triggers(triggers: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The triggers in order, from the last before the scan to the first after it."""
    triggers = np.unique(triggers[np.isfinite(triggers)]).astype(np.float64)
    if len(triggers) < 2:
        raise InputError("fewer than two cardiac triggers were given. Give one per heartbeat.")
    beat = np.median(np.diff(triggers))
    if not _PLAUSIBLE_BEAT[0] <= beat <= _PLAUSIBLE_BEAT[1]:
        raise InputError(f"the cardiac triggers are {beat:.3g} s apart: no heartbeat. {_CLOCK}")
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
    if np.median(np.diff(moments)) > 2:
        raise InputError(f"the respiratory trace's samples are over 2 s apart. {_CLOCK}")

    count = min(int(np.ptp(moments) / _TRACE_INTERVAL) + 2, _MOST_TRACE_SAMPLES)
    even = np.interp(np.linspace(moments[0], moments[-1], count), moments, values)
    inverted = inspiration_evidence(even) < _CLEARLY_INVERTED
    doubts = []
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


def _check_overlap(moments: np.ndarray, times: np.ndarray, subject: str) -> None:
    if moments[-1] <= times[0] or moments[0] >= times[-1]:
        raise InputError(
            f"the {subject} from {moments[0]:g} to {moments[-1]:g} s, but the scan from "
            f"{times[0]:g} to {times[-1]:g} s. {_CLOCK}"
        )
