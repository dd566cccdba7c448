"""All that changes over time without being motion, found in the self-gating lines."""

from dataclasses import dataclass

import numpy as np

from emore.data.evidence import Evidence, Finding
from emore.data.params import Params
from emore.data.scan import Scan
from emore.preprocess.corrections.drift import Drift, find_drift
from emore.preprocess.corrections.eddy import find_eddy_currents
from emore.preprocess.corrections.fading import Fading, find_fading
from emore.preprocess.corrections.line_gain import log_gain
from emore.preprocess.corrections.pulses import Pulses, find_pulses
from emore.preprocess.corrections.settling import (
    Settling,
    find_settling,
    surely_settled,
    time_since_start,
)
from emore.preprocess.corrections.visits import Visits, VisitTest
from emore.preprocess.trajectory import Trajectory

# Self-gating lines. With fewer, no time course can be estimated, and nothing is corrected.
_FEWEST_LINES = 50
# When gating from the spokes' centres, the drift is not fitted to the start, which may not be in
# the steady state: so many seconds, or this share of a short scan.
_FIRST_SECONDS, _FIRST_SHARE = 4.0, 0.08


@dataclass(frozen=True, eq=False)
class Instability:
    """What changes over time without being motion, and how to correct it.

    Attributes:
        lines: complex64 (line, coil, x), the corrected self-gating lines.
        factors: complex64 per readout, to multiply it by; `None` if none is needed.
        left_out: Per readout, whether it is too far from the steady state to be used.
        fading: To be removed from the readouts once they have their `factors`, if there is any.
        evidence: For everything that was found, whether or not it is corrected.
        warnings: What stays in the imaging readouts.
    """

    lines: np.ndarray
    factors: np.ndarray | None
    left_out: np.ndarray
    fading: Fading | None = None
    evidence: tuple[Evidence, ...] = ()
    warnings: tuple[str, ...] = ()


class _Trials:
    """Factors on the readouts. Each is tried on top of those that have been kept."""

    def __init__(self, test: VisitTest, settled: np.ndarray) -> None:
        self._test, self._settled = test, settled
        self.factors = np.ones(len(settled), np.complex64)
        self.evidence: list[Evidence] = []

    @property
    def kept_factors(self) -> np.ndarray | None:
        """`factors`, unless they are all 1."""
        return None if (self.factors == 1).all() else self.factors

    def try_dividing(
        self, finding: Finding, fault: np.ndarray, scored: np.ndarray | None = None
    ) -> bool:
        """Divide each readout by its `fault` if the `scored` ones pass the test; True if so."""
        scored = self._settled if scored is None else scored
        proposed = (self.factors / fault).astype(np.complex64)
        verdict = self._test.of_factors(finding, self.factors, proposed, self._settled, scored)
        if self.record(verdict):
            self.factors = proposed
        return verdict.applied

    def try_settling(self, settling: Settling, scan: Scan) -> np.ndarray:
        """Scale back the approach to steady state, and give the readouts to leave out instead."""
        finding = _about_settling(settling, scan)
        if not self.try_dividing(finding, 1 + settling.excess, scored=~settling.settled):
            return np.zeros(scan.count, bool)
        self.factors[settling.left_out] = 1
        return settling.left_out

    def try_fading(self, fading: Fading | None) -> Fading | None:
        """`fading`, if there is any and the resting readouts change as the lines do."""
        if fading is None:
            return None
        finding, among = _about_fading(fading), self._settled & fading.at_rest
        verdict = self._test.of_course(finding, self.factors, fading.course, among)
        return fading if self.record(verdict) else None

    def record(self, verdict: Evidence) -> bool:
        """Note a step's evidence, and say whether the step is applied."""
        self.evidence.append(verdict)
        return verdict.applied


def switches(params: Params) -> tuple[bool, ...]:
    """The parameters that `find_instability` depends on."""
    return (
        params.correct_steady_state,
        params.correct_drift,
        params.correct_eddy_currents,
        params.correct_fading,
    )


def find_instability(
    trajectory: Trajectory,
    self_gating: np.ndarray,
    lines: np.ndarray,
    visits: Visits,
    params: Params,
) -> Instability:
    """Find what `params` allow to be corrected, and keep the corrections that pass their test.

    Args:
        trajectory: Of its scan, only the times and the order of the readouts are used.
        self_gating: Per readout, whether it is a self-gating line.
        lines: Those, as complex (line, coil, x).
        visits: The imaging readouts on which the corrections are tested.
        params: Its `correct_…` switches.
    """
    scan = trajectory.scan
    rows, left_out = np.flatnonzero(self_gating), np.zeros(scan.count, bool)
    if not any(switches(params)) or len(rows) < _FEWEST_LINES:
        return Instability(lines, None, left_out)

    # Each fault is measured even if it is to stay, since it would mislead the search for the next.
    line_times = scan.times[rows]
    since_start = time_since_start(scan.times)[rows]
    pulses = Pulses(lines)
    if params.correct_steady_state:
        pulses = find_pulses(lines, line_times, since_start)
    lines = pulses.lines
    late = surely_settled(since_start)
    settling = find_settling(np.exp(log_gain(lines, line_times, late).real), rows, scan.times)
    settled = settling.settled[rows]
    if settled.sum() < _FEWEST_LINES:
        return Instability(lines, None, left_out)
    test = VisitTest(visits, lines[settled], line_times[settled])
    trials = _Trials(test, settling.settled)
    drift = find_drift(lines, line_times, settled, scan.times)
    line_drift = drift.factors[rows, None, None]
    eddy = find_eddy_currents(trajectory, rows, lines / line_drift, settled)
    if eddy is not None:
        drift = find_drift(eddy.lines * line_drift, line_times, settled, scan.times)

    if params.correct_steady_state and settling.excess.any():
        left_out = trials.try_settling(settling, scan)
    for finding, fault in _parts_of_drift(drift) if params.correct_drift else ():
        trials.try_dividing(finding, fault)
    # The lines have their own eddy-current correction, so they take only the factors found so far.
    line_factors = trials.factors[rows, None, None]
    if params.correct_eddy_currents and eddy is not None and trials.record(eddy.evidence):
        lines = eddy.lines * line_drift
        # Off the grid, the features describe only what precedes the self-gating spoke.
        if trajectory.on_a_grid:
            trials.try_dividing(_about_eddy_phase(eddy.phase), np.exp(1j * eddy.phase))
    lines = lines * line_factors

    fading = None
    if params.correct_fading:
        found = find_fading(lines, line_times, settled, scan.times, params.respiratory_band)
        fading = trials.try_fading(found)
    lines = lines if fading is None else fading.lines
    return Instability(
        lines,
        trials.kept_factors,
        left_out,
        fading,
        (*pulses.evidence, *trials.evidence),
        pulses.warnings,
    )


def find_instability_in_centres(
    scan: Scan, with_line: np.ndarray, lines: np.ndarray, visits: Visits, params: Params
) -> Instability:
    """`find_instability` for lines made from the spokes' centres, which show only gain and phase.

    Args:
        scan: Only its times are used.
        params: As for `find_instability`.
        with_line, lines: From `Trajectory.lines_from_centres`.
        visits: Other samples than the centres, to test the corrections on.
    """
    rows, left_out = np.flatnonzero(with_line), np.zeros(scan.count, bool)
    line_times = scan.times[rows]
    if not any(switches(params)) or len(rows) < _FEWEST_LINES:
        return Instability(lines, None, left_out)
    # The drift comes first here. A hyperpolarised signal decays all through the scan, and would
    # pass for an approach to steady state that never ends.
    late = line_times - line_times[0] > min(_FIRST_SECONDS, _FIRST_SHARE * np.ptp(line_times))
    drift = find_drift(lines, line_times, late, scan.times)
    gains = np.exp(log_gain(lines / drift.factors[rows, None, None], line_times, late).real)
    settling = find_settling(gains, rows, scan.times)
    settled = settling.settled[rows]
    if settled.sum() < _FEWEST_LINES:
        return Instability(lines, None, left_out)
    trials = _Trials(VisitTest(visits, lines[settled], line_times[settled]), settling.settled)
    for finding, fault in _parts_of_drift(drift) if params.correct_drift else ():
        trials.try_dividing(finding, fault)
    if params.correct_steady_state and settling.excess.any():
        left_out = trials.try_settling(settling, scan)
    lines = lines * trials.factors[rows, None, None]
    return Instability(lines, trials.kept_factors, left_out, evidence=tuple(trials.evidence))


def _parts_of_drift(drift: Drift) -> list[tuple[Finding, np.ndarray]]:
    """The drift of the phase and that of the gain, each with its factor per readout."""
    parts = {}
    if drift.phase.any():
        parts[f"Phase drift of {np.ptp(drift.phase):.2f} rad"] = np.exp(1j * drift.phase)
    if drift.log_gain.any():
        parts[f"Gain drift of {np.expm1(np.ptp(drift.log_gain)):.1%}"] = np.exp(drift.log_gain)
    return [
        (Finding("correct_drift", fault, f"{fault} removed"), factors)
        for fault, factors in parts.items()
    ]


def _about_settling(settling: Settling, scan: Scan) -> Finding:
    seconds = settling.left_out.sum() * np.median(np.diff(scan.times))
    peak = settling.excess[np.abs(settling.excess).argmax()]
    fault = f"Approach to steady state from {1 + peak:.1f} times the signal"
    correction = f"{fault}: {seconds:.1f} s left out, the rest scaled back"
    return Finding("correct_steady_state", fault, correction)


def _about_eddy_phase(phase: np.ndarray) -> Finding:
    fault = f"Eddy-current phase of {phase.std():.3f} rad"
    return Finding(
        "correct_eddy_currents",
        f"{fault} in the imaging readouts",
        f"{fault} removed from all readouts",
    )


def _about_fading(fading: Fading) -> Finding:
    size = f"{fading.size:+.0%} in the self-gating lines"
    return Finding(
        "correct_fading", f"Change of contrast of {size}", f"Change of contrast evened out: {size}"
    )
