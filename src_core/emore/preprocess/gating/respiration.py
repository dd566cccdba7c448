"""The respiratory signal and its sign."""

import numpy as np
from scipy.signal import find_peaks

from emore.data.gating import Signal
from emore.data.params import Params
from emore.preprocess.gating.components import Candidates, autocorrelation
from emore.preprocess.gating.motion import Motion

# In units of `inspiration_evidence`. Below it, the user is warned that the sign may be wrong.
_CLEAR_SIGN = 0.5
# The share of the band's variance that the signal must explain, or else the user is warned.
_CLEAR_SHARE = 0.25
# Fewer breaths give neither reliable bins nor a scatter of their depths.
_FEWEST_BREATHS = 4
# A share of the signal's 10–90% range. Smaller peaks are ripples and not breaths.
_LEAST_PROMINENCE = 0.4


def respiratory_signal(
    motion: Motion, params: Params, descent: np.ndarray | None
) -> tuple[Signal, list[str]]:
    """The signal, rising with inspiration, and the reasons to doubt it.

    Args:
        descent: (features,) how a line changes when the body slides towards the feet, if known.
    """
    band = motion.band(params.respiratory_band, "respiratory_band")
    candidates = Candidates.of(band, motion.trusted)
    # Breathing may be far from periodic, but its autocorrelation still has a negative lobe.
    regularity = -autocorrelation(candidates.signals * motion.trusted).min(axis=1)
    chosen = candidates.choose(regularity, params.respiratory_component, "respiratory_component")
    values = candidates.signals[chosen]

    # The pause after expiration lies in the harmonics, which the band cuts off.
    low, high = params.respiratory_band
    shape = motion.series.filtered(motion.values @ candidates.filters[chosen], low / 2, 1.5 * high)
    evidence = inspiration_evidence(shape[motion.trusted])
    if descent is not None:
        pattern = motion.axes @ (values @ band)
        # The cosine between the signal's pattern and a slide to the feet counts fully from 1/3 on.
        lengths = np.linalg.norm(pattern) * np.linalg.norm(descent)
        evidence += float(np.clip(3 * (pattern @ descent) / max(lengths, 1e-30), -1, 1))
    if (evidence < 0) != params.flip_respiratory:
        values = -values

    signal = Signal(
        times=motion.series.times, values=values, candidates=candidates.signals, component=chosen
    )
    return signal, _doubts(values[motion.trusted], candidates.shares[chosen], evidence)


def inspiration_evidence(values: np.ndarray) -> float:
    """Positive if the evenly sampled `values` rise with inspiration; beyond ±1 it is clear.

    Breathing dwells at end-expiration, returns there more exactly than to the depth of the last
    breath, and takes longer going out than coming in.
    """
    low, high = np.quantile(values, [0.03, 0.97])
    if high <= low:
        return 0.0
    # The weights of the three cues are empirical. Dwell time can decide alone; the others are
    # clipped.
    dwell = 1 - 2 * (np.mean(np.clip(values, low, high)) - low) / (high - low)
    evidence = 8 * dwell
    peaks, troughs = (values[turning_points(sign * values)] for sign in (1, -1))
    if min(len(peaks), len(troughs)) >= _FEWEST_BREATHS:
        scatter = [
            np.mean(np.abs(np.diff(ends))) + 0.02 * (high - low) for ends in (peaks, troughs)
        ]
        evidence += np.clip(np.log(scatter[0] / scatter[1]), -1, 1)
    mid_depth = (values[1:] > 0.75 * low + 0.25 * high) & (values[1:] < 0.25 * low + 0.75 * high)
    slopes = np.diff(values)[mid_depth]
    if len(slopes):
        evidence += np.clip(3 * (np.mean(slopes < 0) - np.mean(slopes > 0)), -0.5, 0.5)
    return float(evidence)


def turning_points(values: np.ndarray) -> np.ndarray:
    """The indices of the peaks of `values`, one per breath."""
    low, high = np.quantile(values, [0.1, 0.9])
    return find_peaks(values, prominence=_LEAST_PROMINENCE * (high - low))[0]


def _doubts(values: np.ndarray, share: float, evidence: float) -> list[str]:
    if share < _CLEAR_SHARE:
        return [
            "No clear breathing was found in the self-gating lines, so the respiratory bins may "
            "be wrong. Look at the respiratory signal, and try another component or band."
        ]
    doubts = []
    breaths = len(turning_points(values))
    if breaths < _FEWEST_BREATHS:
        counted = "1 full breath" if breaths == 1 else f"{breaths} full breaths"
        doubts.append(
            f"The respiratory signal shows only {counted}, too few for reliable respiratory bins."
        )
    if abs(evidence) < _CLEAR_SIGN:
        doubts.append(
            "Inspiration and expiration look alike in the respiratory signal and may be swapped. "
            "If the diaphragm is lowest in the first respiratory bin, flip the respiration."
        )
    return doubts
