"""Signals from outside the body, in the edge samples or at one frequency, as one correction."""

from dataclasses import dataclass, replace

import numpy as np

from emore.correct.edges import spoilt_edges, without_strong_samples
from emore.correct.tone_removal import ToneCorrection, removing_tones
from emore.correct.tones import Tone, find_tones, holds_tone
from emore.scan import Scan
from emore.work import Work


@dataclass(frozen=True, eq=False)
class Interference:
    """What was found.

    Attributes:
        edges: Per sample, whether it is spoilt and must count as not measured.
        tones: How to subtract the tones, if there are any.
        notes: What is corrected, in plain words.
    """

    edges: np.ndarray
    tones: ToneCorrection | None
    notes: tuple[str, ...]

    def removed_from(self, scan: Scan) -> Scan:
        """`scan` as it would have been without it."""
        if self.edges.any():
            scan = _without_edges(scan, self.edges)
        if self.tones is not None:
            scan = self.tones.applied_to(scan)
            if scan.noise is not None and holds_tone(scan.noise):
                scan = replace(scan, noise=None)
        return scan


def finding_interference(
    scan: Scan, self_gating: np.ndarray, rim: np.ndarray, pairs: np.ndarray
) -> Work[Interference | None]:
    """The scan's interference, if it has any. Only a tone needs the scan to be read again.

    Args:
        scan: As it was acquired.
        self_gating: Per readout, whether it is a self-gating line.
        rim: (readout, coil, sample) from the rim of k-space.
        pairs: (pair, 2, coil, sample): two readouts each of one location, from the rim inwards.
    """
    edges, notes = spoilt_edges(rim, scan.measured_mask), []
    if edges.any():
        notes.append(_about_edges(edges))
        scan = _without_edges(scan, edges)
    tones, correction = find_tones(pairs, scan.measured_mask), None
    if tones:
        notes.append(_about_tones(tones))
        correction = yield from removing_tones(scan, self_gating, tones)
    return Interference(edges, correction, tuple(notes)) if notes else None


def _without_edges(scan: Scan, edges: np.ndarray) -> Scan:
    noise = None if scan.noise is None else without_strong_samples(scan.noise)
    return replace(scan, measured=scan.measured_mask & ~edges, noise=noise)


def _about_edges(edges: np.ndarray) -> str:
    first, last = (int(half.sum()) for half in np.array_split(edges, 2))
    return f"Tone in the edge samples: the first {first} and the last {last} left out"


def _about_tones(tones: list[Tone]) -> str:
    # A tone of frequency f appears at −f under the inverse transform.
    places = dict.fromkeys(f"{0.5 - tone.frequency:.0%}" for tone in tones)
    return f"Interference removed, at {' and '.join(places)} of the readout's field of view"
