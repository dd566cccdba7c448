"""Subtracting tones from every readout without taking the body's signal at their frequency.

Along a tone's pattern a readout holds tone plus body. The body's part is told from the tone in
three steps: other coils and nearby frequencies predict most of it; what they miss is the same at
every visit to a k-space location, where the tone's phase is not; and a steady tone has a known
strength, which leaves only its phase to find.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from emore.data.scan import Readouts, Scan
from emore.preprocess.corrections.tones import Tone, wave
from emore.utils.work import Work

# Offsets from the tone's frequency, in pixels, from which the body's signal there is predicted.
_NEIGHBOUR_PIXELS = np.array([-1, 0, 1])
# Offsets in pixels at which the prediction is learnt: near enough that the coils look alike, and
# clear of the tone.
_TRAINING_PIXELS = (-2, 2)
# One predictor is fitted per ring of k-space: at most so many rings, each with enough readouts.
_RINGS = 8
_READOUTS_PER_RING = 1000
# Tikhonov weight as a share of the mean eigenvalue, since neighbouring coils are nearly collinear.
_RIDGE = 1e-3
# In readouts: the running median that gives the tone's amplitude. A longer one is less noisy, but
# follows changes more slowly.
_STRENGTH_READOUTS = 75
# Gauss–Newton steps of the circle fit. Each is a pass over all readouts.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class ToneCorrection:
    """(readout, tone) `amplitudes` of orthonormal (tone, coil, sample) `patterns`."""

    amplitudes: np.ndarray
    patterns: np.ndarray

    def applied_to(self, scan: Scan) -> Scan:
        """`scan` with readouts that are corrected as they are read."""
        return replace(scan, readouts=_WithoutTones(scan.readouts, self))


@dataclass(frozen=True, eq=False)
class _WithoutTones:
    raw: Readouts
    tones: ToneCorrection

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        return self.raw[rows] - np.tensordot(self.tones.amplitudes[rows], self.tones.patterns, 1)


@dataclass(frozen=True, eq=False)
class _Uncertainty:
    """Per readout, the variance of the body's signal that the prediction misses.

    Attributes:
        shared: The part that all visits to its location have in common.
        own: The rest: noise and motion.
    """

    shared: np.ndarray
    own: np.ndarray


def removing_tones(
    scan: Scan, self_gating: np.ndarray, tones: Sequence[Tone]
) -> Work[ToneCorrection]:
    """Measure each tone's amplitude in every readout, a block of readouts at a time.

    Args:
        scan: As it was read.
        self_gating: Per readout, whether it is a self-gating line.
        tones: The frequency and coil pattern of each.
    """
    measured = scan.measured_mask
    patterns = tone_patterns(tones, measured)
    frequencies = np.unique([tone.frequency for tone in tones])
    nearby = wave(np.add.outer(frequencies, _NEIGHBOUR_PIXELS / measured.sum()).ravel(), measured)
    shifts = [wave(-p / measured.sum(), measured) * measured.sum() ** 0.5 for p in _TRAINING_PIXELS]

    def split(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes along the patterns, and the readouts without them."""
        amplitudes = np.tensordot(block, patterns.conj(), ([1, 2], [1, 2]))
        return amplitudes, block - np.tensordot(amplitudes, patterns, 1)

    # (place, readout, ...): at the tones first, then where the prediction is learnt.
    along = np.zeros((1 + len(shifts), scan.count, len(patterns)), np.complex64)
    around = np.zeros((1 + len(shifts), scan.count, scan.coils * len(nearby)), np.complex64)
    for rows, block in scan.blocks():
        parts = [split(block)]
        parts += [split(parts[0][1] * shift.astype(np.complex64)) for shift in shifts]
        for place, (amplitudes, rest) in enumerate(parts):
            along[place, rows] = amplitudes
            around[place, rows] = (rest @ nearby.conj().T).reshape(len(block), -1)
        yield rows.stop / scan.count

    # The self-gating lines count as a location of their own.
    locations = np.where(self_gating, -1, scan.locations)
    rings = _rings(scan, self_gating)
    used = np.sort(np.concatenate(rings))
    groups = np.unique(locations[used], return_inverse=True)[1]
    amplitudes = np.zeros((scan.count, len(patterns)), np.complex64)
    for index in range(len(patterns)):
        body, shared, own = np.zeros(scan.count, complex), *np.zeros((2, scan.count))
        for ring in rings:
            body[ring], missed = _predicted(
                along[1:, ring, index], around[:, ring], locations[ring]
            )
            shared[ring], own[ring] = missed.shared, missed.own
        left = (along[0, :, index] - body)[used]
        amplitudes[used, index] = _tone_in(left, groups, _Uncertainty(shared[used], own[used]))
    return ToneCorrection(amplitudes, patterns)


def tone_patterns(tones: Sequence[Tone], measured: np.ndarray) -> np.ndarray:
    """complex64 (tone, coil, sample): an orthonormal basis of what the tones add to a readout."""
    stacked = np.array([np.outer(tone.coils, wave(tone.frequency, measured)) for tone in tones])
    basis = np.linalg.qr(stacked.reshape(len(stacked), -1).T)[0]
    return basis.T.reshape(stacked.shape).astype(np.complex64)


def _rings(scan: Scan, self_gating: np.ndarray) -> list[np.ndarray]:
    """The rows of readouts at a similar distance from the centre, then the self-gating lines."""
    imaging = np.flatnonzero(scan.usable_mask & ~self_gating)
    count = int(np.clip(len(imaging) // _READOUTS_PER_RING, 1, _RINGS))
    radii = scan.radii[imaging]
    ring = np.searchsorted(np.quantile(radii, np.arange(1, count) / count), radii)
    rings = [imaging[ring == index] for index in np.unique(ring)]
    return [*rings, np.flatnonzero(self_gating)] if self_gating.any() else rings


def _predicted(
    examples: np.ndarray, around: np.ndarray, locations: np.ndarray
) -> tuple[np.ndarray, _Uncertainty]:
    """The body's signal at the tone, by least squares learnt where there is no tone.

    Args:
        examples: (training place, readout) values to be predicted.
        around: (1 + training places, readout, feature) to predict from; the tone's place first.
        locations: Of each readout in k-space.
    """
    groups = np.unique(locations, return_inverse=True)[1]
    # In units of each location's strength, so that the strongest do not decide alone.
    scale = np.sqrt(_group_mean((np.abs(around[0]) ** 2).mean(axis=1, dtype=float), groups))
    scale = np.maximum(scale, 1e-30)
    design, wanted = around[1:] / scale[:, None], examples / scale
    flat = design.reshape(-1, design.shape[2])
    gram = flat.conj().T @ flat
    ridge = (_RIDGE * np.trace(gram).real / len(gram) + 1e-30) * np.eye(len(gram))
    weights = np.linalg.solve(gram + ridge, flat.conj().T @ wanted.ravel())

    missed = wanted - design @ weights
    common = np.array([_group_mean(row, groups) for row in missed])
    shared, own = (np.mean(np.abs(part) ** 2) * scale**2 for part in (common, missed - common))
    return around[0] @ weights, _Uncertainty(shared + 1e-60, own + 1e-60)


def _tone_in(left: np.ndarray, groups: np.ndarray, missed: _Uncertainty) -> np.ndarray:
    """The tone in `left`, which is tone plus what the prediction missed, in order of time."""
    visits = np.bincount(groups)[groups]
    quiet = missed.shared + missed.own <= np.median(missed.shared + missed.own)
    power = np.mean(np.abs(left[quiet]) ** 2)
    offset = _group_mean(left, groups) * missed.shared / (missed.shared + power / visits)
    for _ in range(_ROUNDS):
        strength, direction = np.abs(left - offset), np.exp(1j * np.angle(left - offset))
        steady = median_filter(strength, _STRENGTH_READOUTS, mode="mirror")
        excess = strength - steady
        amplitude_variance = max(np.mean(excess[quiet] ** 2 - missed.own[quiet] / 2), 0)
        variance = amplitude_variance + missed.own / 2
        offset = _circle_centres(offset, direction, excess, variance, groups, missed.shared)
    strength = steady + amplitude_variance / variance * (np.abs(left - offset) - steady)
    return strength * np.exp(1j * np.angle(left - offset))


def _circle_centres(
    offset: np.ndarray,
    direction: np.ndarray,
    excess: np.ndarray,
    variance: np.ndarray,
    groups: np.ndarray,
    prior: np.ndarray,
) -> np.ndarray:
    """One Gauss-Newton step towards the centre of the circle that each location's visits lie on.

    Args:
        offset: Per readout, its location's centre so far.
        direction: Unit vector from there to the readout's value.
        excess: Its distance beyond the circle.
        variance: Of that distance.
        groups: The location of each readout, counted from 0.
        prior: Expected squared distance of the centre from 0.
    """
    visits = np.bincount(groups)[groups]

    def total(values: np.ndarray) -> np.ndarray:
        return _group_mean(values, groups) * visits

    # The normal equations of a step z in the complex plane: a·z + b·conj(z) = c.
    a = total(1 / variance) / 2 + 2 / prior
    b = total(direction**2 / variance) / 2
    c = total(direction * excess / variance) - 2 * offset / prior
    return offset + (c - b / a * c.conj()) / (a * (1 - np.abs(b / a) ** 2))


def _group_mean(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Per element, the mean over its group."""
    totals = np.bincount(groups, values.real)
    if np.iscomplexobj(values):
        totals = totals + 1j * np.bincount(groups, values.imag)
    return (totals / np.bincount(groups))[groups]
