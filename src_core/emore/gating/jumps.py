"""Taking bulk motion out of the self-gating lines, where it would ring through every filter."""

import numpy as np

from emore.gating.series import Series, bridged, runs

_JUMP_OVER_USUAL = 3.5
_SAME_DIRECTION = 0.7
_RECURRING_PER_SECOND = 0.35
_FEWEST_RECURRING = 13
_MOST_COMPARED = 2000
_SETTLING_SECONDS = 0.25


def steadied(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The series' values with sudden movements cut out, and per row whether it was left intact.

    A disturbance that ends where it began (a spike, a cough, missing lines) is bridged. One
    that ends elsewhere (a new pose) is closed up, as if the body had gone on as before.
    """
    changes = np.diff(series.values, axis=0)
    measured = series.present[1:] & series.present[:-1]
    disturbed = _closed(find_jumps(changes, measured, series), series) | ~measured
    if disturbed.all():
        return series.values, series.present
    usual = np.quantile(np.linalg.norm(changes[~disturbed], axis=1), 0.75)
    smooth = bridged(changes.copy(), ~disturbed)
    intact = series.present.copy()
    for start, stop in runs(disturbed):
        length = stop - start
        net = series.values[stop] - series.values[start]
        returns = np.linalg.norm(net) < usual * min(_JUMP_OVER_USUAL + length, 15)
        if returns:
            smooth[start:stop] = net / length
        elif length > 2:
            smooth[start:stop] = 0
        intact[start + 1 : stop] = False
    values = np.zeros_like(series.values)
    np.cumsum(smooth, axis=0, out=values[1:])
    values -= values.mean(axis=0)
    return values, intact


def find_jumps(changes: np.ndarray, measured: np.ndarray, series: Series) -> np.ndarray:
    """Which (samples − 1, features) changes are too fast for breathing or the heartbeat."""
    sizes = np.linalg.norm(changes, axis=1)
    jumps = measured & (sizes > _JUMP_OVER_USUAL * np.quantile(sizes[measured], 0.75))
    # A simulation with a few discrete breathing states jumps too, but alike in every breath.
    lone = np.array([start for start, stop in runs(jumps) if stop == start + 1], np.intp)
    directions = changes[lone] / sizes[lone, None]
    stride = len(lone) // _MOST_COMPARED + 1
    alike = stride * (np.abs(directions @ directions[::stride].T) > _SAME_DIRECTION).sum(axis=1)
    jumps[lone[alike >= max(_FEWEST_RECURRING, _RECURRING_PER_SECOND * series.duration)]] = False
    return jumps


def _closed(jumps: np.ndarray, series: Series) -> np.ndarray:
    """`jumps` and the short lulls between them, such as the turning point of a cough."""
    closed = jumps.copy()
    for start, stop in runs(~jumps):
        if start > 0 and stop < len(jumps) and stop - start <= series.samples(_SETTLING_SECONDS):
            closed[start:stop] = True
    return closed
