"""All that changes over time without being motion, found in the self-gating lines."""

from dataclasses import dataclass

import numpy as np

from emore.correct.drift import Drift, find_drift
from emore.correct.eddy import confirmed_by, find_eddy_currents
from emore.correct.fading import Fading, find_fading
from emore.correct.line_gain import log_gain
from emore.correct.settling import Settling, find_settling, surely_settled, time_since_start
from emore.params import Params
from emore.scan import Scan

_FEWEST_LINES = 50


@dataclass(frozen=True, eq=False)
class Steadied:
    """How to make a scan steady.

    Attributes:
        lines: complex64 (line, coil, x), the corrected self-gating lines.
        factors: complex64 per readout, to multiply it by; `None` if nothing is corrected.
        left_out: Per readout, whether it is too far from the steady state to be used.
        fading: To be removed from the readouts once they have their `factors`, if there is any.
        notes: What was corrected, in plain words.
    """

    lines: np.ndarray
    factors: np.ndarray | None
    left_out: np.ndarray
    fading: Fading | None = None
    notes: tuple[str, ...] = ()


def switches(params: Params) -> tuple[bool, ...]:
    """The parameters that `steady` depends on."""
    return (
        params.correct_steady_state,
        params.correct_drift,
        params.correct_eddy_currents,
        params.correct_fading,
    )


def steady(
    scan: Scan,
    self_gating: np.ndarray,
    lines: np.ndarray,
    central: tuple[np.ndarray, np.ndarray],
    params: Params,
) -> Steadied:
    """Find what `params` allow to be corrected. A scan without such faults is left as it is.

    Args:
        scan: Only its times and its order of lines are used.
        self_gating: Per readout, whether it is a self-gating line.
        lines: Those, as complex (line, coil, x).
        central: Rows and (readout, coil, x) profiles of imaging readouts near the centre.
        params: Its `correct_…` switches.
    """
    rows = np.flatnonzero(self_gating)
    unchanged = Steadied(lines, None, np.zeros(scan.count, bool))
    if not any(switches(params)) or len(rows) < _FEWEST_LINES:
        return unchanged

    # Each fault is measured even if it is to stay, since it would mislead the search for the next.
    line_times = scan.times[rows]
    late = surely_settled(time_since_start(scan.times)[rows])
    settling = find_settling(np.exp(log_gain(lines, line_times, late).real), rows, scan.times)
    settled = settling.settled[rows]
    if settled.sum() < _FEWEST_LINES:
        return unchanged
    drift = find_drift(lines, line_times, settled, scan.times)
    line_drift = drift.factors[rows, None, None]
    eddy = find_eddy_currents(scan, rows, lines / line_drift, settled)
    if eddy is not None:
        drift = find_drift(eddy.lines * line_drift, line_times, settled, scan.times)

    factors, left_out, notes = np.ones(scan.count, np.complex64), unchanged.left_out, []
    if params.correct_steady_state and settling.excess.any():
        left_out = settling.left_out
        factors /= 1 + np.where(left_out, 0, settling.excess)
        notes.append(_about_settling(settling, scan))
    if params.correct_drift:
        factors /= drift.factors
        notes += _about_drift(drift)
    if params.correct_eddy_currents and eddy is not None:
        lines = eddy.lines * line_drift * factors[rows, None, None]
        place = "the self-gating lines"
        near, profiles = (part[settling.settled[central[0]]] for part in central)
        profiles = profiles / drift.factors[near, None, None]
        if not scan.is_radial and confirmed_by(eddy.phase[near], profiles, scan.locations[near]):
            factors *= np.exp(-1j * eddy.phase)
            place += ", and its phase from all readouts"
        notes.append(f"Eddy-current modulation of {eddy.size:.1%} removed from {place}")
    else:
        lines = lines * factors[rows, None, None]
    fading = find_fading(lines, line_times, settled, scan.times) if params.correct_fading else None
    if fading is not None:
        lines = fading.lines
        notes.append(f"Change of contrast evened out: {fading.size:+.0%} in the self-gating lines")
    return Steadied(lines, factors, left_out, fading, tuple(notes)) if notes else unchanged


def _about_drift(drift: Drift) -> list[str]:
    notes = []
    if drift.phase.any():
        notes.append(f"Phase drift of {np.ptp(drift.phase):.2f} rad removed")
    if drift.log_gain.any():
        notes.append(f"Gain drift of {np.expm1(np.ptp(drift.log_gain)):.1%} removed")
    return notes


def _about_settling(settling: Settling, scan: Scan) -> str:
    seconds = settling.left_out.sum() * np.median(np.diff(scan.times))
    peak = settling.excess[np.abs(settling.excess).argmax()]
    return (
        f"Approach to steady state from {1 + peak:.1f} times the signal: {seconds:.1f} s left "
        "out, the rest scaled back"
    )
