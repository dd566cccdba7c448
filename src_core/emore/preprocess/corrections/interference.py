"""Signals from outside the body, in the edge samples or at one frequency, as one correction."""

from dataclasses import dataclass, replace

import numpy as np

from emore.data.evidence import Evidence, Finding, weigh
from emore.data.scan import Scan
from emore.preprocess.corrections.edges import spoilt_edges, without_strong_samples
from emore.preprocess.corrections.tone_removal import ToneCorrection, removing_tones, tone_patterns
from emore.preprocess.corrections.tones import Tone, find_tones, holds_tone
from emore.utils.work import Work


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Readouts from outer k-space, each with others at the same or nearly the same place.

    No fault is looked for in them, so they can test one. A neighbour predicts the body's signal in
    a readout, but not a signal from outside.

    Attributes:
        times: Of the readouts, in seconds.
        readouts: complex64 (readout, coil, sample).
        others: complex64 (neighbour, readout, coil, sample).
    """

    times: np.ndarray
    readouts: np.ndarray
    others: np.ndarray

    def test(self, finding: Finding, cleaned: np.ndarray, samples: np.ndarray) -> Evidence:
        """Whether the `others` predict these `samples` of the readouts better once `cleaned`."""
        without, with_it = (
            (np.abs((self.readouts - predicted)[..., samples]) ** 2).sum(axis=(0, 2, 3))
            for predicted in (self.others, np.broadcast_to(cleaned, self.others.shape))
        )
        return weigh(finding, self.times, without, with_it)


@dataclass(frozen=True, eq=False)
class Interference:
    """What is to be removed.

    Attributes:
        edges: Per sample, whether it is spoilt and must count as not measured.
        tones: How to subtract the tones, if there are any.
        evidence: For everything that was found, whether or not it is removed.
    """

    edges: np.ndarray | None = None
    tones: ToneCorrection | None = None
    evidence: tuple[Evidence, ...] = ()

    def removed_from(self, scan: Scan) -> Scan:
        """`scan` as it would have been without it."""
        if self.edges is not None:
            scan = _without_edges(scan, self.edges)
        if self.tones is not None:
            scan = self.tones.applied_to(scan)
            if scan.noise is not None and holds_tone(scan.noise):
                scan = replace(scan, noise=None)
        return scan


def finding_interference(
    scan: Scan, self_gating: np.ndarray, rim: np.ndarray, pairs: np.ndarray, spare: Neighbours
) -> Work[Interference]:
    """The scan's interference, which may be none. Only a tone needs the scan to be read again.

    Args:
        scan: As it was acquired.
        self_gating: Per readout, whether it is a self-gating line.
        rim: (readout, coil, sample) from the rim of k-space.
        pairs: (pair, 2, coil, sample): two readouts each of one location, from the rim inwards.
        spare: Other readouts than those, to test what is found.
    """
    edges, correction, evidence = None, None, []
    spoilt = spoilt_edges(rim, scan.measured_mask, scan.echo)
    if spoilt.any():
        # An outside signal does not depend on the place in k-space, so the mean readout predicts
        # it.
        evidence.append(spare.test(_about_edges(spoilt), rim.mean(axis=0), spoilt))
        if evidence[-1].applied:
            edges, scan = spoilt, _without_edges(scan, spoilt)
    tones = find_tones(pairs, scan.measured_mask)
    if tones:
        cleaned = _roughly_cleaned(spare.others, tone_patterns(tones, scan.measured_mask), pairs)
        evidence.append(spare.test(_about_tones(tones), cleaned, scan.measured_mask))
        if evidence[-1].applied:
            correction = yield from removing_tones(scan, self_gating, tones)
    return Interference(edges, correction, tuple(evidence))


def _roughly_cleaned(readouts: np.ndarray, patterns: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """`readouts` less the share of each pattern that the two visits of `pairs` do not agree on.

    The full removal learns from every visit to a location, so no readout is held out from it.

    Args:
        readouts: (..., coil, sample).
        patterns: Orthonormal (tone, coil, sample).
        pairs: (pair, 2, coil, sample).
    """
    first, second = np.tensordot(pairs, patterns.conj(), ([2, 3], [1, 2])).swapaxes(0, 1)
    differing = np.median(np.abs(first - second) ** 2, axis=0) / 2
    share = np.minimum(1, differing / np.median(np.abs(first) ** 2 + 1e-30, axis=0))
    amplitudes = np.tensordot(readouts, patterns.conj(), ([-2, -1], [1, 2]))
    return readouts - np.tensordot(share * amplitudes, patterns, 1)


def _without_edges(scan: Scan, edges: np.ndarray) -> Scan:
    noise = None if scan.noise is None else without_strong_samples(scan.noise)
    return replace(scan, measured=scan.measured_mask & ~edges, noise=noise)


def _about_edges(edges: np.ndarray) -> Finding:
    first, last = (int(half.sum()) for half in np.array_split(edges, 2))
    fault = f"Tone in the edge samples: the first {first} and the last {last}"
    return Finding("correct_interference", fault, f"{fault} left out")


def _about_tones(tones: list[Tone]) -> Finding:
    # A tone of frequency f appears at −f under the inverse transform.
    places = dict.fromkeys(f"{0.5 - tone.frequency:.0%}" for tone in tones)
    where = f"at {' and '.join(places)} of the readout's field of view"
    return Finding(
        "correct_interference", f"Interference {where}", f"Interference removed, {where}"
    )
