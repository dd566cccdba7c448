"""Preparation pulses, such as fat saturation, that interrupt the steady state at a fixed rate.

The signal recovers between them. If they come every few seconds, that passes for breathing, and
if more often, for the heartbeat. Unlike either, they are strictly periodic and abrupt.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from emore.data.evidence import Evidence, Finding, weigh

# Fewer steps than this could be evenly spaced by chance.
_FEWEST_PULSES = 8
# The first approach to steady state has steps of its own.
_FIRST_SECONDS = 2.0
# In self-gating lines. Pulses that come more often lie above the cardiac band.
_SHORTEST_PERIOD = 5
# A pulse changes the lines' norm by this multiple of the median change between two lines.
_STEP_RATIO = 6.0
# The share of the intervals between steps that must equal the period. Its square is the share of
# the scan that those intervals must cover.
_PERIODIC_SHARE = 0.8
# The net share of a step's energy that has one sign. A pulse darkens or brightens the whole
# readout; motion moves signal from place to place.
_SAME_SIGN_SHARE = 0.85
# Linear segments in the model of the recovery. More follow it better, but each has fewer lines.
_PIECES = 12


@dataclass(frozen=True, eq=False)
class Pulses:
    """What the self-gating lines show.

    Attributes:
        lines: complex64 (line, coil, x), without the recovery if that has passed its test.
        evidence: Of predicting every other cycle from the rest, if there are pulses.
        warnings: What stays in the imaging readouts.
    """

    lines: np.ndarray
    evidence: tuple[Evidence, ...] = ()
    warnings: tuple[str, ...] = ()


def find_pulses(lines: np.ndarray, times: np.ndarray, since_start: np.ndarray) -> Pulses:
    """The recovery from preparation pulses, if the lines have a step at a fixed period.

    Args:
        lines: complex (line, coil, x) self-gating lines.
        times: Of the lines, in seconds.
        since_start: Per line, the seconds since the sequence started or resumed.
    """
    settled = since_start > _FIRST_SECONDS
    brightness = np.linalg.norm(lines, axis=1)
    steps = np.diff(np.linalg.norm(brightness, axis=1))
    median_step = np.median(np.abs(steps))
    # A pulse may darken or brighten. Recovery goes the other way, and more slowly.
    sign = np.sign(np.sum(steps[settled[1:]].astype(float) ** 3))
    sudden = settled[1:] & (sign * steps > _STEP_RATIO * median_step)
    after = np.flatnonzero(sudden & ~np.append(False, sudden[:-1])) + 1
    periodic = _periodic_steps(after, times)
    if periodic is None:
        return Pulses(lines)
    after, period = periodic
    change = np.median(brightness[after] - brightness[after - 1], axis=0)
    if abs(change @ np.abs(change)) < _SAME_SIGN_SHARE * (change @ change):
        return Pulses(lines)

    cycle = (np.searchsorted(after, np.arange(len(times)), side="right") - 1).clip(0)
    # The margin keeps a line that comes exactly one period after a pulse in the next cycle.
    cycles = (times - times[after[cycle]]) / period + 1e-3
    design, flat = _linear_spline_basis(cycles % 1), lines.reshape(len(lines), -1)
    odd = settled & (cycle % 2 == 1)
    even = settled & ~odd
    finding = Finding(
        "correct_steady_state",
        f"Preparation pulses every {period:.2f} s",
        f"Preparation pulses every {period:.2f} s removed from the self-gating lines",
    )
    misfits = (
        np.linalg.norm(flat[odd] - predicted, axis=1) ** 2
        for predicted in (flat[even].mean(axis=0), _fitted(design, flat, even)[odd])
    )
    evidence = weigh(finding, times[odd], *misfits)
    if not evidence.applied:
        return Pulses(lines, (evidence,))
    recovery = _fitted(design, flat, settled) - flat[settled].mean(axis=0)
    warning = (
        f"{finding.fault} change the contrast from readout to readout. Gating allows for that, "
        "but the images show the mean contrast, and may have ghosts."
    )
    return Pulses(lines - recovery.reshape(lines.shape), (evidence,), (warning,))


def _periodic_steps(after: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Those of the lines `after` a step that keep one period, and that period in seconds."""
    if len(after) < _FEWEST_PULSES:
        return None
    interval, gaps = np.median(np.diff(times)), np.diff(times[after])
    # A pulse falls anywhere between two lines, so its period varies by one line.
    on_time = np.abs(gaps - np.median(gaps)) <= 1.1 * interval
    if on_time.mean() < _PERIODIC_SHARE or np.median(gaps) < _SHORTEST_PERIOD * interval:
        return None
    period = float(gaps[on_time].mean())
    if gaps[on_time].sum() < _PERIODIC_SHARE**2 * np.ptp(times):
        return None
    return after[np.append(on_time, False) | np.append(False, on_time)], period


def _linear_spline_basis(progress: np.ndarray) -> scipy.sparse.csr_array:
    """(line, corner) weights that interpolate linearly over a cycle's `progress` from 0 to 1."""
    # The pieces are shortest just after the pulse, where the signal changes fastest.
    corner, share = np.divmod(np.sqrt(progress) * _PIECES, 1)
    rows = np.tile(np.arange(len(progress)), 2)
    columns = np.concatenate([corner, corner + 1]).astype(np.intp)
    weights = np.concatenate([1 - share, share]).astype(np.float32)
    return scipy.sparse.csr_array((weights, (rows, columns)), (len(progress), _PIECES + 1))


def _fitted(design: scipy.sparse.csr_array, flat: np.ndarray, learning: np.ndarray) -> np.ndarray:
    """(line, value): the least-squares linear spline through the `learning` lines of `flat`."""
    known = design[learning]
    corners = np.linalg.pinv((known.T @ known).toarray(), 1e-5) @ (known.T @ flat[learning])
    return design @ corners
