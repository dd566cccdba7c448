"""Which bins a readout is likely to be in, before any image is looked at."""

import numpy as np
from scipy.special import ndtr

from emore.data.gating import Gating
from emore.data.params import Params
from emore.preprocess.gating.bins import cardiac_phase, with_outer_beats

# The standard deviation assumed for a trigger's time, in seconds. It softens the cardiac borders.
_TRIGGER_ERROR = 0.008
# The same for the respiratory signal, as a share of its interquartile range.
_DEPTH_ERROR = 0.05


def bin_prior(gating: Gating, rows: np.ndarray, params: Params) -> np.ndarray:
    """float32 (readout, K): gating's bin, shared with its neighbour close to their border.

    Args:
        gating: Gives the signals and the bins.
        rows: The fitted readouts' indices in the scan.
        params: Say how beats are divided.
    """
    times = gating.times[rows]
    respiratory = _shares(gating.respiratory_bin[rows], gating.shape[0])
    if len(gating.respiratory_thresholds):
        depth = np.interp(times, gating.respiratory.times, gating.respiratory.values)
        edges = np.hstack([-np.inf, gating.respiratory_thresholds, np.inf])
        error = _DEPTH_ERROR * np.ptp(np.quantile(depth, [0.25, 0.75])) + 1e-30
        soft = np.diff(ndtr((edges - depth[:, None]) / error), axis=1)
        known = np.searchsorted(edges[1:-1], depth) == gating.respiratory_bin[rows]
        respiratory[known] = soft[known]

    count = gating.shape[1]
    cardiac = _shares(gating.cardiac_bin[rows], count)
    if gating.mean_rr is not None and count > 1:
        place = count * cardiac_phase(with_outer_beats(gating.triggers), times, params)
        known = np.floor(place) == gating.cardiac_bin[rows]
        # The signed distance, in bins and around the cycle, to the middle of each bin.
        ahead = (np.arange(count) + 0.5 - place[known, None] + count / 2) % count - count / 2
        error = count * _TRIGGER_ERROR / gating.mean_rr
        soft = ndtr((ahead + 0.5) / error) - ndtr((ahead - 0.5) / error)
        cardiac[known] = soft / soft.sum(axis=1, keepdims=True)
    return (respiratory[:, :, None] * cardiac[:, None, :]).reshape(len(rows), -1)


def _shares(bins: np.ndarray, count: int) -> np.ndarray:
    """float32 (readout, bin): one-hot, or flat where the bin is unknown."""
    one_hot = bins[:, None] == np.arange(count)
    return np.where(bins[:, None] < 0, 1 / count, one_hot).astype(np.float32)
