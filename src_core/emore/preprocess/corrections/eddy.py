"""Eddy currents: modulation of a readout that follows the jumps in k-space before it."""

from dataclasses import dataclass

import numpy as np

from emore.data.evidence import Evidence, Finding, weigh
from emore.data.scan import Scan
from emore.preprocess.corrections.flicker import FlickerFit

_JUMPS = 3
_HARMONICS = 5
_FEWEST_LINES = 100
_LEAST_SHARE = 0.05
# Runs of this many lines are in turn learnt from and held out.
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


def jump_features(scan: Scan) -> np.ndarray:
    """(readout, feature): the last jumps along y and z, then their lengths and squared lengths."""
    if scan.is_radial:
        return _spoke_features(scan)
    places = np.column_stack([scan.ky, scan.kz]) / scan.phase_matrix
    jumps = np.diff(places, axis=0, prepend=np.repeat(places[:1], _JUMPS, axis=0))
    recent = [jumps[_JUMPS - 1 - age :][: scan.count] for age in range(_JUMPS)]
    lengths = np.column_stack([np.linalg.norm(jump, axis=1) for jump in recent[:2]])
    return np.hstack([*recent, lengths, lengths**2])


def _spoke_features(scan: Scan) -> np.ndarray:
    """(readout, feature): harmonics of the previous spoke's angle about the self-gating one."""
    spokes = scan.spokes
    repeated = np.argmax(spokes.locations == np.bincount(spokes.locations).argmax())
    across = np.linalg.svd(spokes.directions[None, repeated])[2][1:]
    previous = np.roll(spokes.directions, 1, axis=0) @ across.T
    angles = np.outer(np.arctan2(previous[:, 1], previous[:, 0]), np.arange(1, _HARMONICS + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def find_eddy_currents(
    scan: Scan, line_rows: np.ndarray, lines: np.ndarray, settled: np.ndarray
) -> EddyCurrents | None:
    """The modulation of the self-gating lines, if the jumps explain how they flicker.

    Args:
        scan: Whose order of lines gives the jumps.
        line_rows: Which of its readouts are self-gating lines.
        lines: Those, as complex (line, coil, x), already free of drift.
        settled: Per line, whether it is in the steady state.
    """
    if settled.sum() < _FEWEST_LINES:
        return None
    all_features = jump_features(scan)
    features = all_features[line_rows] - all_features[line_rows].mean(axis=0)
    flat = lines.reshape(len(lines), -1)
    fit = FlickerFit(features[settled], flat[settled])
    chance = features.shape[1] / settled.sum()
    if fit.explained_share(flat[settled]) < _LEAST_SHARE + 3 * chance:
        return None

    calmed, per_feature = _without_modulation(fit, features, flat, settled)
    size = float(np.linalg.norm(calmed - flat) / np.linalg.norm(flat))
    fault = f"Eddy-current modulation of {size:.1%}"
    finding = Finding("correct_eddy_currents", fault, f"{fault} removed from the self-gating lines")

    # Second differences span three lines, and the middle one gives each its time.
    times = scan.times[line_rows[settled]][1:-1]
    held = np.arange(len(times)) // _HELD_OUT_RUN % 2 == 1
    half_fit = FlickerFit(features[settled], flat[settled], learning=~held)
    flickers = (
        np.linalg.norm(np.diff(values[settled], 2, axis=0)[held], axis=1) ** 2
        for values in (flat, _without_modulation(half_fit, features, flat, settled)[0])
    )
    evidence = weigh(finding, times[held], *flickers)
    return EddyCurrents(calmed.reshape(lines.shape), evidence, all_features @ per_feature.imag)


def _without_modulation(
    fit: FlickerFit, features: np.ndarray, flat: np.ndarray, settled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (line, value) lines `flat` without it, and the log of its factor per unit of feature."""
    # Mostly one factor on the whole line, which is divided out exactly; the rest is subtracted.
    gain = flat @ flat[settled].mean(axis=0).conj()
    per_feature = fit.coefficients(np.log(gain[settled] + 1e-30))
    calmed = flat * np.exp(-features @ per_feature).astype(np.complex64)[:, None]
    calmed -= features.astype(np.float32) @ fit.coefficients(calmed[settled]).astype(np.complex64)
    return calmed, per_feature
