"""Eddy currents: modulation of a readout that follows the jumps in k-space before it."""

from dataclasses import dataclass

import numpy as np

from emore.scan import Scan

_JUMPS = 3
_HARMONICS = 5
_FEWEST_LINES = 100
_LEAST_SHARE = 0.05
_RIDGE = 1e-6
# How nearly the imaging readouts must follow the phase that the lines predict for them.
_CONFIRMING_SLOPE = (0.7, 1.3)
_CONFIRMING_CORRELATION = 0.3


@dataclass(frozen=True, eq=False)
class EddyCurrents:
    """What the self-gating lines show.

    Attributes:
        lines: Those lines without the modulation, complex64 (line, coil, x).
        size: Root mean square of the modulation, relative to the lines.
        phase: Per readout of the scan, the phase in radians that its jumps predict.
    """

    lines: np.ndarray
    size: float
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
    fit = _FlickerFit(features[settled], flat[settled])
    chance = features.shape[1] / settled.sum()
    if fit.explained_share(flat[settled]) < _LEAST_SHARE + 3 * chance:
        return None

    # Mostly one factor on the whole line, which is divided out exactly; the rest is subtracted.
    gain = flat @ flat[settled].mean(axis=0).conj()
    per_feature = fit.coefficients(np.log(gain[settled] + 1e-30))
    calmed = flat * np.exp(-features @ per_feature).astype(np.complex64)[:, None]
    calmed -= features.astype(np.float32) @ fit.coefficients(calmed[settled]).astype(np.complex64)
    size = float(np.linalg.norm(calmed - flat) / np.linalg.norm(flat))
    return EddyCurrents(calmed.reshape(lines.shape), size, all_features @ per_feature.imag)


def confirmed_by(phase: np.ndarray, readouts: np.ndarray, locations: np.ndarray) -> bool:
    """Whether imaging readouts of one location differ in phase as the lines predict.

    Args:
        phase: Predicted for each readout, in radians.
        readouts: complex (readout, coil, sample) from much visited locations, free of drift.
        locations: Of each readout.
    """
    predicted, measured = [], []
    for location in np.unique(locations):
        here = locations == location
        flat = readouts[here].reshape(here.sum(), -1)
        angles = np.angle(flat @ flat.mean(axis=0).conj())
        measured.append(angles - np.median(angles))
        predicted.append(phase[here] - np.median(phase[here]))
    if not predicted:
        return False
    expected, found = np.concatenate(predicted), np.concatenate(measured)
    # A displaced body must not outvote the rest.
    limit = 2 * np.abs(expected).max()
    found = found.clip(-limit, limit)
    agreement = expected @ found
    if agreement <= _CONFIRMING_CORRELATION * np.linalg.norm(expected) * np.linalg.norm(found):
        return False
    return bool(_CONFIRMING_SLOPE[0] < agreement / (expected @ expected) < _CONFIRMING_SLOPE[1])


class _FlickerFit:
    """Least squares on second differences from line to line, to which motion adds little."""

    def __init__(self, features: np.ndarray, flat: np.ndarray) -> None:
        sizes = np.linalg.norm(np.diff(flat, 2, axis=0), axis=1)
        # Jumps of the body and spikes count no more than a usual flicker.
        self._weights = np.minimum(1, 2 * np.median(sizes) / np.maximum(sizes, 1e-30))
        self._design = self._flicker(features)
        gram = self._design.T @ self._design
        ridge = (_RIDGE * np.trace(gram) + 1e-30) * np.eye(len(gram))
        self._solve = np.linalg.solve(gram + ridge, self._design.T)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """(feature, ...): how (line, ...) `values` depend on each feature."""
        return self._solve @ self._flicker(values)

    def explained_share(self, values: np.ndarray) -> float:
        """The share of the flicker of `values` that the features explain."""
        explained = np.linalg.norm(self._design @ self.coefficients(values))
        return float(explained / max(float(np.linalg.norm(self._flicker(values))), 1e-30)) ** 2

    def _flicker(self, values: np.ndarray) -> np.ndarray:
        return (np.diff(values, 2, axis=0).T * self._weights.astype(np.float32)).T
