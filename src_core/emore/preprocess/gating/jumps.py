"""Taking bulk motion out of the self-gating lines, where it would ring through every filter."""

import numpy as np

from emore.preprocess.gating.components import shrinkage_matrix
from emore.preprocess.gating.series import Series, bridged, runs

# A change from one line to the next is a jump at this multiple of the typical change. Lower ratios,
# here and below, find gentler motion but take more of the physiology for it.
_JUMP_RATIO = 3.5
# The same multiple for the outlier score: a change's norm once the directions of breathing and
# heartbeat are suppressed.
_OUTLIER_RATIO = 2.2
# The quantile that is "typical". It holds while under a quarter of the changes are outliers.
_TYPICAL_QUANTILE = 0.75
# A share of the typical change: the r.m.s. that those directions are shrunk to, and a floor on the
# typical score.
_FAINTEST_CHANGE = 0.15
# The share of an outlier's norm that must be left after that. Less is only a fast breath or beat.
_LEAST_UNEXPLAINED = 0.25
# The directions and the outliers depend on each other, so they are estimated in turn.
_ROUNDS = 4
# In fewer dimensions than this, noise often points in an unusual direction.
_FEWEST_DIMENSIONS = 8
# Two steps are alike above this |cosine|, and below this ratio of their norms.
_SAME_DIRECTION = 0.7
_SAME_SIZE = 1.5
# Steps that are alike this often, and at least so many times in all, are part of breathing.
_RECURRING_PER_SECOND = 0.35
_FEWEST_RECURRING = 13
# A jump must exceed this multiple of the recurring steps' 95th percentile.
_STEP_MARGIN = 1.3
# Steps that each is compared with, which bounds the matrix of cosines.
_MOST_COMPARED = 2000
# Jumps that are closer in time belong to one movement.
_SETTLING_SECONDS = 0.25
# In typical changes. A disturbance that ends further from where it began is a new pose.
_LONGEST_EXCURSION = 15


def find_jumps(values: np.ndarray, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Which changes from one row of `values` to the next are neither breathing nor heartbeat.

    Returns:
        jumps: The sudden ones, which are far larger than both, and short gaps between them.
        moving: Those, and the gentler ones that point where the usual changes do not.
    """
    changes = np.diff(values, axis=0)
    measured = series.present[1:] & series.present[:-1]
    sizes = np.linalg.norm(changes, axis=1)
    typical = np.quantile(sizes[measured], _TYPICAL_QUANTILE)
    large = measured & (sizes > _JUMP_RATIO * typical)
    if values.shape[1] < _FEWEST_DIMENSIONS:
        return large, large
    faintest = _FAINTEST_CHANGE * typical

    core, outliers, recurring = measured & ~large, large, np.zeros_like(large)
    for _ in range(_ROUNDS):
        recurring |= _recurring(changes, outliers | recurring, series.duration)
        suppression = shrinkage_matrix(changes[core | recurring], faintest)
        outlier_score = np.linalg.norm(changes @ suppression, axis=1)
        limit = np.quantile(outlier_score[measured & ~large], _TYPICAL_QUANTILE)
        core = measured & ~large & (outlier_score <= limit)
        outliers = measured & (outlier_score > _OUTLIER_RATIO * max(limit, faintest))
    outliers &= (outlier_score > _LEAST_UNEXPLAINED * sizes) & ~recurring
    # Breathing that comes in steps does so in other poses too, though in other directions.
    step = _STEP_MARGIN * np.quantile(sizes[recurring], 0.95) if recurring.any() else 0
    sudden = sizes > step
    jumps = _closed(large & sudden, series.samples(_SETTLING_SECONDS))
    jumps |= _isolated(outliers) & sudden
    return jumps, jumps | outliers


def without_jumps(values: np.ndarray, disturbed: np.ndarray) -> np.ndarray:
    """(samples, features) `values` without the `disturbed` changes between rows.

    A disturbance that ends where it began (a spike, a cough, missing lines) is bridged. One
    that ends elsewhere (a new pose) is closed up, as if the body had gone on as before.
    """
    if disturbed.all():
        return values
    changes = bridged(np.diff(values, axis=0), ~disturbed)
    typical = np.quantile(np.linalg.norm(changes[~disturbed], axis=1), _TYPICAL_QUANTILE)
    for start, stop in runs(disturbed):
        length, net = stop - start, values[stop] - values[start]
        if length > 1 and np.linalg.norm(net) < typical * min(1 + length, _LONGEST_EXCURSION):
            changes[start:stop] = net / length
        elif length > 2:
            changes[start:stop] = 0
    steady = np.vstack([np.zeros_like(values[0]), np.cumsum(changes, axis=0)])
    return steady - steady.mean(axis=0)


def _isolated(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    return mask & ~padded[2:] & ~padded[:-2]


def _recurring(changes: np.ndarray, suspect: np.ndarray, duration: float) -> np.ndarray:
    """The suspects that come alike in every breath, as in a simulation of a few states."""
    isolated = np.flatnonzero(_isolated(suspect))
    sizes = np.linalg.norm(changes[isolated], axis=1, keepdims=True)
    directions = changes[isolated] / sizes
    stride = len(isolated) // _MOST_COMPARED + 1
    parallel = np.abs(directions @ directions[::stride].T) > _SAME_DIRECTION
    # A shift along the body points the same way as a breath, but is longer.
    alike = stride * (parallel & (sizes < _SAME_SIZE * sizes[::stride].T)).sum(axis=1)
    recurring = np.zeros_like(suspect)
    recurring[isolated] = alike >= max(_FEWEST_RECURRING, _RECURRING_PER_SECOND * duration)
    return recurring


def _closed(jumps: np.ndarray, longest_gap: int) -> np.ndarray:
    closed = jumps.copy()
    for start, stop in runs(~jumps):
        if start > 0 and stop < len(jumps) and stop - start <= longest_gap:
            closed[start:stop] = True
    return closed
