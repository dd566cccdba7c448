"""Which readouts are self-gating lines."""

import numpy as np

from emore.data.scan import Scan
from emore.utils.errors import InputError, StillOnlyError

# Fewer lines cannot show a heartbeat.
_FEWEST_LINES = 20
# In readouts, from one self-gating line to the next: 0.5 s at a TR of 2 ms.
_LONGEST_PERIOD = 256
# In seconds. Lines that come faster add nothing, and slower ones miss the heartbeat.
_SHORTEST_INTERVAL = 0.015
_LONGEST_INTERVAL = 0.5
# At least this share of the visits to a location must be periodic. The rest are imaging readouts.
_SMALLEST_SHARE = 0.15
# The share of the intervals between those that must be whole periods.
_STEADY_SHARE = 0.85
# Visits on which each period is tried: enough to compare them, and quick.
_MOST_SAMPLED = 3000
# In periods: a period holds where all of these later readouts visit the location too.
_FOLLOWING = np.arange(1, 9)
# In periods: a visit is periodic if at least three of these readouts are visits too.
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_REMEDY = (
    "A free-running scan that repeats one k-space line many times a second is needed, or else "
    "cardiac triggers and a respiratory trace from other sensors."
)


def find_self_gating(scan: Scan, *, needed: bool = True) -> np.ndarray:
    """Per readout, whether it is a self-gating line.

    Those are the regular repeats of the most visited location, but not the imaging readouts that
    happen to land there; failing that, the scan's navigators. A scan with neither is refused,
    unless its external gating makes them unnecessary, or they are not `needed`.
    """
    rows = repeated_rows(scan.locations, scan.usable_mask)
    if not _often_enough(scan, rows):
        rows = _navigator_rows(scan) if scan.navigators is not None else rows
    mask = np.zeros(scan.count, bool)
    if _often_enough(scan, rows):
        mask[rows] = True
    elif needed and not _gated_from_outside(scan):
        raise _why_none(scan, rows)
    return mask


def repeated_rows(locations: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The `usable` readouts that revisit the most visited location at a steady rate, if any do."""
    visits = _visits(locations, usable)
    rows = np.flatnonzero(visits)
    if len(rows) < _FEWEST_LINES or len(rows) == usable.sum():
        return rows[:0]
    # Unusable readouts may take the place of others, or be slipped in between them.
    counted = (rows, np.flatnonzero(visits[usable]))
    regular = rows[max(map(_regular, counted), key=np.count_nonzero)]
    return regular if len(regular) >= max(_FEWEST_LINES, _SMALLEST_SHARE * len(rows)) else rows[:0]


def _visits(locations: np.ndarray, usable: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(locations[usable], return_counts=True)
    return usable & (locations == distinct[counts.argmax()]) if usable.any() else usable


def _often_enough(scan: Scan, rows: np.ndarray) -> bool:
    return len(rows) >= _FEWEST_LINES and np.median(np.diff(scan.times[rows])) <= _LONGEST_INTERVAL


def _navigator_rows(scan: Scan) -> np.ndarray:
    """The navigators, thinned out where they come in bursts or with every readout."""
    assert scan.navigators is not None
    rows = np.flatnonzero(scan.navigators)
    gaps = np.diff(scan.times[rows], prepend=-np.inf)
    first_of_burst = gaps >= _SHORTEST_INTERVAL
    if len(rows) < _FEWEST_LINES or _often_enough(scan, rows[first_of_burst]):
        return rows[first_of_burst]
    return rows[:: int(np.ceil(_SHORTEST_INTERVAL / np.median(gaps)))]


def _gated_from_outside(scan: Scan) -> bool:
    external = scan.external
    has_triggers = external.triggers is not None or scan.ecg_triggers is not None
    return external.bins is not None or (has_triggers and external.respiration is not None)


def _why_none(scan: Scan, regular: np.ndarray) -> InputError:
    usable = scan.usable_mask
    rows = np.flatnonzero(_visits(scan.locations, usable))
    if not usable.any():
        return InputError(f"every readout is a dummy, navigator or like scan. {_REMEDY}")
    if len(rows) >= _FEWEST_LINES and len(rows) == usable.sum():
        return InputError(
            "every readout is the same k-space line, so self-gating lines cannot be told from "
            "imaging readouts. Check the line indices; a 3D scan is needed."
        )
    if len(regular) >= _FEWEST_LINES:
        interval = np.median(np.diff(scan.times[regular]))
        cause = f"the most visited line comes only every {interval:.2g} s. Check TR"
    elif len(rows) < _FEWEST_LINES:
        often = "once" if len(rows) == 1 else f"{len(rows)} times"
        cause = f"no k-space line is read more than {often}"
    else:
        line = scan.place_of(rows[0])
        cause = f"the most visited line, {line}, is not read at a steady rate"
    return StillOnlyError(f"there are no self-gating lines: {cause}. {_REMEDY}")


def _regular(positions: np.ndarray) -> np.ndarray:
    """Which of the ascending `positions` keep to the dominant period."""
    visited = np.zeros(positions[-1] + _FOLLOWING[-1] * _LONGEST_PERIOD + 1, bool)
    visited[positions] = True
    periods = np.arange(2, _LONGEST_PERIOD + 1)
    sample = np.random.default_rng(0).permutation(positions)[:_MOST_SAMPLED, None]
    holding = np.array(
        [visited[sample + period * _FOLLOWING].all(axis=1).sum() for period in periods]
    )
    # The shortest period that holds is taken. At its multiples, imaging readouts can recur as well.
    period = periods[np.argmax(holding >= _SMALLEST_SHARE * holding.max())]
    # Negative indices land in the unvisited padding at the end.
    support = visited[positions[:, None] + period * _NEIGHBOURS].sum(axis=1)
    regular = _thinned(positions, np.where(support >= 3, support, 0), period)
    # Golden-ratio sampling returns to the centre almost periodically, but its phase keeps slipping.
    periodic = np.diff(positions[regular]) % period == 0
    regular &= periodic.sum() >= _STEADY_SHARE * len(periodic)

    gaps = np.diff(positions)
    usual = np.median(gaps)
    # A sequence that is timed by a clock varies the count of readouts in between a little.
    by_clock = usual >= 4 and np.mean(np.abs(gaps - usual) <= 0.25 * usual) > 0.95
    return np.ones_like(regular) if by_clock and regular.mean() < 0.9 else regular


def _thinned(positions: np.ndarray, support: np.ndarray, period: int) -> np.ndarray:
    """The supported positions; of two within half a period, the better supported or earlier."""
    kept: list[int] = []
    for index in np.flatnonzero(support).tolist():
        if not kept or positions[index] - positions[kept[-1]] > period / 2:
            kept.append(index)
        elif support[index] > support[kept[-1]]:
            kept[-1] = index
    return np.isin(np.arange(len(positions)), kept)
