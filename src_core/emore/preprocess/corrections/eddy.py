"""Eddy currents: modulation of a readout that follows the jumps in k-space before it."""

from dataclasses import dataclass

import numpy as np

from emore.data.evidence import Evidence, Finding, weigh
from emore.preprocess.corrections.flicker import FlickerFit
from emore.preprocess.trajectory import Trajectory

# Self-gating lines in the steady state. With fewer, the regression would mostly fit noise.
_FEWEST_LINES = 100
# The share of the line-to-line variance that the jumps must explain, beyond what chance does.
_LEAST_SHARE = 0.05
# In lines. Runs of this length are alternately fitted and held out.
_HELD_OUT_RUN = 25


@dataclass(frozen=True, eq=False)
class EddyCurrents:
    """What the self-gating lines show.

    Attributes:
        lines: Those lines without the modulation, complex64 (line, coil, x).
        evidence: Of predicting the flicker of half of them from the other half.
        phase: Per readout of the scan, the phase in radians that its jumps predict.
    """

    lines: np.ndarray
    evidence: Evidence
    phase: np.ndarray


def find_eddy_currents(
    trajectory: Trajectory, line_rows: np.ndarray, lines: np.ndarray, settled: np.ndarray
) -> EddyCurrents | None:
    """The modulation of the self-gating lines, if the jumps explain how they flicker.

    Args:
        trajectory: Whose order of readouts gives the jumps.
        line_rows: Which of its readouts are self-gating lines.
        lines: Those, as complex (line, coil, x), already free of drift.
        settled: Per line, whether it is in the steady state.
    """
    if settled.sum() < _FEWEST_LINES:
        return None
    all_features = trajectory.eddy_features()
    features = all_features[line_rows] - all_features[line_rows].mean(axis=0)
    flat = lines.reshape(len(lines), -1)
    fit = FlickerFit(features[settled], flat[settled])
    # The share that so many random regressors would explain. Three times that is the margin.
    chance = features.shape[1] / settled.sum()
    if fit.explained_share(flat[settled]) < _LEAST_SHARE + 3 * chance:
        return None

    corrected, per_feature = _without_modulation(fit, features, flat, settled)
    size = float(np.linalg.norm(corrected - flat) / np.linalg.norm(flat))
    fault = f"Eddy-current modulation of {size:.1%}"
    finding = Finding("correct_eddy_currents", fault, f"{fault} removed from the self-gating lines")

    # Second differences span three lines, and the middle one gives each its time.
    times = trajectory.scan.times[line_rows[settled]][1:-1]
    held = np.arange(len(times)) // _HELD_OUT_RUN % 2 == 1
    half_fit = FlickerFit(features[settled], flat[settled], learning=~held)
    flickers = (
        np.linalg.norm(np.diff(values[settled], 2, axis=0)[held], axis=1) ** 2
        for values in (flat, _without_modulation(half_fit, features, flat, settled)[0])
    )
    evidence = weigh(finding, times[held], *flickers)
    return EddyCurrents(corrected.reshape(lines.shape), evidence, all_features @ per_feature.imag)


def _without_modulation(
    fit: FlickerFit, features: np.ndarray, flat: np.ndarray, settled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (line, value) lines `flat` without it, and the log of its factor per unit of feature."""
    # Mostly one factor on the whole line, which is divided out exactly; the rest is subtracted.
    gain = flat @ flat[settled].mean(axis=0).conj()
    per_feature = fit.coefficients(np.log(gain[settled] + 1e-30))
    corrected = flat * np.exp(-features @ per_feature).astype(np.complex64)[:, None]
    slopes = fit.coefficients(corrected[settled]).astype(np.complex64)
    corrected -= features.astype(np.float32) @ slopes
    return corrected, per_feature
