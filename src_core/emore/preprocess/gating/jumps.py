"""Taking bulk motion out of the self-gating lines, where it would ring through every filter."""

import numpy as np

from emore.preprocess.gating.components import damper
from emore.preprocess.gating.series import Series, bridged, runs

_JUMP_OVER_USUAL = 3.5
_UNUSUAL_OVER_USUAL = 2.2
_CORE_SHARE = 0.75
_FAINTEST_CHANGE = 0.15
_ODD_SHARE = 0.25
_ROUNDS = 4
# In fewer dimensions than this, noise often points in an unusual direction.
_FEWEST_DIMENSIONS = 8
_SAME_DIRECTION = 0.7
_SAME_SIZE = 1.5
_RECURRING_PER_SECOND = 0.35
_FEWEST_RECURRING = 13
_STEP_MARGIN = 1.3
_MOST_COMPARED = 2000
_SETTLING_SECONDS = 0.25
_LONGEST_EXCURSION = 15


def find_jumps(values: np.ndarray, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Which changes from one row of `values` to the next are neither breathing nor heartbeat.

    Returns:
        jumps: The sudden ones, which drown both, and short lulls between them.
        moving: Those, and the gentler ones that point where the usual changes do not.
    """
    changes = np.diff(values, axis=0)
    measured = series.present[1:] & series.present[:-1]
    sizes = np.linalg.norm(changes, axis=1)
    usual = np.quantile(sizes[measured], _CORE_SHARE)
    large = measured & (sizes > _JUMP_OVER_USUAL * usual)
    if values.shape[1] < _FEWEST_DIMENSIONS:
        return large, large
    faintest = _FAINTEST_CHANGE * usual

    core, odd, recurring = measured & ~large, large, np.zeros_like(large)
    for _ in range(_ROUNDS):
        recurring |= _recurring(changes, odd | recurring, series.duration)
        oddness = np.linalg.norm(changes @ damper(changes[core | recurring], faintest), axis=1)
        limit = np.quantile(oddness[measured & ~large], _CORE_SHARE)
        core = measured & ~large & (oddness <= limit)
        odd = measured & (oddness > _UNUSUAL_OVER_USUAL * max(limit, faintest))
    odd &= (oddness > _ODD_SHARE * sizes) & ~recurring
    # Breathing that comes in steps does so in other poses too, though in other directions.
    step = _STEP_MARGIN * np.quantile(sizes[recurring], 0.95) if recurring.any() else 0
    sudden = sizes > step
    jumps = _closed(large & sudden, series.samples(_SETTLING_SECONDS)) | (_lone(odd) & sudden)
    return jumps, jumps | odd


def steadied(values: np.ndarray, disturbed: np.ndarray) -> np.ndarray:
    """(samples, features) `values` without the `disturbed` changes between rows.

    A disturbance that ends where it began (a spike, a cough, missing lines) is bridged. One
    that ends elsewhere (a new pose) is closed up, as if the body had gone on as before.
    """
    if disturbed.all():
        return values
    changes = bridged(np.diff(values, axis=0), ~disturbed)
    usual = np.quantile(np.linalg.norm(changes[~disturbed], axis=1), _CORE_SHARE)
    for start, stop in runs(disturbed):
        length, net = stop - start, values[stop] - values[start]
        if length > 1 and np.linalg.norm(net) < usual * min(1 + length, _LONGEST_EXCURSION):
            changes[start:stop] = net / length
        elif length > 2:
            changes[start:stop] = 0
    steady = np.vstack([np.zeros_like(values[0]), np.cumsum(changes, axis=0)])
    return steady - steady.mean(axis=0)


def _lone(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    return mask & ~padded[2:] & ~padded[:-2]


def _recurring(changes: np.ndarray, suspect: np.ndarray, duration: float) -> np.ndarray:
    """The suspects that come alike in every breath, as in a simulation of a few states."""
    lone = np.flatnonzero(_lone(suspect))
    sizes = np.linalg.norm(changes[lone], axis=1, keepdims=True)
    directions = changes[lone] / sizes
    stride = len(lone) // _MOST_COMPARED + 1
    parallel = np.abs(directions @ directions[::stride].T) > _SAME_DIRECTION
    # A shift along the body points the same way as a breath, but is longer.
    alike = stride * (parallel & (sizes < _SAME_SIZE * sizes[::stride].T)).sum(axis=1)
    recurring = np.zeros_like(suspect)
    recurring[lone] = alike >= max(_FEWEST_RECURRING, _RECURRING_PER_SECOND * duration)
    return recurring


def _closed(jumps: np.ndarray, longest_lull: int) -> np.ndarray:
    closed = jumps.copy()
    for start, stop in runs(~jumps):
        if start > 0 and stop < len(jumps) and stop - start <= longest_lull:
            closed[start:stop] = True
    return closed
