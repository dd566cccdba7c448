"""Which spoke of its sequence each readout is, by the counters."""

import numpy as np

from emore.io.raw.model import commonest

# Counters are stored in 16 bits, and long scans have more spokes.
_COUNTER_RANGE = 2**16
# Counters number the spokes if they go up by one at this share of their changes, or more.
_IN_ORDER = 0.6
# Dummy shots take at most this share of the readouts.
_MOST_DUMMIES = 0.2
_NOT_A_SPOKE = -1


def numberings(rows: np.ndarray, planned: int) -> list[np.ndarray]:
    """The ways to number the spokes, likeliest first. Dummy shots have negative numbers.

    Args:
        rows: `ACQUISITION` rows of the imaging spokes of all echoes and sets, in order of time.
        planned: The header's number of spokes, or 0.
    """
    counted = _by_counters(rows) or [visits(rows, ("contrast", "set", "slice"))]
    return [numbers for own in counted for numbers in _readings(own, planned)]


def _readings(numbers: np.ndarray, planned: int) -> list[np.ndarray]:
    """What a counter with these `numbers` may mean."""
    numbers[: _leading_dummies(numbers)] = _NOT_A_SPOKE
    spoke = numbers >= 0
    first, count = numbers[spoke].min(), numbers.max() + 1
    found = [numbers]
    # The counter may start from 1, or have counted the dummy shots too. If navigators are set
    # apart, the first of them comes before the first spoke.
    found += [numbers - start for start in (first, first - 1) if start > 0]
    if 0 < count - planned <= _MOST_DUMMIES * count:
        found.append(numbers - (count - planned))
    elif 0 < planned < count:
        # The counter runs on through repetitions of the same spokes.
        found.append(np.where(spoke, numbers % planned, _NOT_A_SPOKE))
    restarts = np.cumsum(np.diff(numbers, prepend=0) < -count / 2)
    if restarts.any():
        # The counter starts again, but the spokes go on.
        found.append(np.where(spoke, numbers + restarts * count, _NOT_A_SPOKE))
    return found


def visits(rows: np.ndarray, counters: tuple[str, ...]) -> np.ndarray:
    """Per row, how many rows before it have the same values of these `counters`."""
    keys = np.column_stack([rows[name] for name in counters])
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(groups, kind="stable")
    counted = np.empty(len(rows), np.int64)
    counted[order] = np.arange(len(rows)) - np.searchsorted(groups[order], groups[order])
    return counted


def _by_counters(rows: np.ndarray) -> list[np.ndarray]:
    """The line counter, alone or with one for the interleave, where it rises with time."""
    line = rows["line"].astype(np.int64)
    line += _COUNTER_RANGE * np.cumsum(np.diff(line, prepend=0) < -0.99 * _COUNTER_RANGE)
    options = [line]
    for name in ("segment", "partition"):
        other = rows[name].astype(np.int64)
        if np.ptp(other):
            options += [other * (line.max() + 1) + line, line * (other.max() + 1) + other]
    shares = [_share_in_order(numbers) for numbers in options]
    best = [options[n] for n, share in enumerate(shares) if share >= max(*shares, _IN_ORDER)]
    # A counter that changes less often may count the interleaves alone.
    return sorted(best, key=lambda numbers: -np.count_nonzero(np.diff(numbers)))


def _share_in_order(numbers: np.ndarray) -> float:
    steps = np.diff(numbers)
    # Echoes repeat a number, and a navigator that is set apart skips one.
    changes = steps[steps != 0]
    if len(changes) < len(numbers) / 32 or not len(changes) or commonest(changes) != 1:
        return 0.0
    return float(np.isin(changes, (1, 2)).mean())


def _leading_dummies(numbers: np.ndarray) -> int:
    """How many readouts come before the count really starts."""
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    lengths = np.diff(starts, append=len(numbers))
    early = starts <= _MOST_DUMMIES * len(numbers)
    # The count may stand still at first, or go some way and start again.
    last = np.flatnonzero(early & (numbers[starts] <= numbers[0]))[-1]
    if numbers[: starts[last] + 1].max() > _MOST_DUMMIES * numbers.max():
        return 0
    return int(starts[last] + max(0, lengths[last] - commonest(lengths)))
