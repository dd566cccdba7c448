"""Which readouts are self-gating lines."""

import numpy as np

from emore.errors import InputError
from emore.scan import Scan

_FEWEST_LINES = 20
_LONGEST_PERIOD = 256
_LONGEST_INTERVAL = 0.5
_SMALLEST_SHARE = 0.15
_STEADY_SHARE = 0.85
_MOST_SAMPLED = 3000
_CHAIN = np.arange(1, 9)
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_REMEDY = (
    "A free-running scan that repeats one k-space line many times a second is needed, or else "
    "cardiac triggers and a respiratory trace from other sensors."
)


def find_self_gating(scan: Scan) -> np.ndarray:
    """Per readout, whether it is one of the regular repeats of the most visited (ky, kz).

    Imaging readouts that happen to land there are not. A scan without such repeats is refused,
    unless its external gating makes them unnecessary.
    """
    try:
        rows = _repeated_rows(scan)
    except InputError:
        external = scan.external
        if external.bins is None and (external.triggers is None or external.respiration is None):
            raise
        rows = np.empty(0, np.intp)
    mask = np.zeros(scan.count, bool)
    mask[rows] = True
    return mask


def _repeated_rows(scan: Scan) -> np.ndarray:
    usable = np.ones(scan.count, bool) if scan.usable is None else scan.usable
    if not usable.any():
        raise InputError(f"every readout is a dummy, navigator or like scan. {_REMEDY}")
    locations = scan.ky.astype(np.int64) * scan.phase_matrix[1] + scan.kz
    visits = usable & (locations == np.bincount(locations[usable]).argmax())
    rows = np.flatnonzero(visits)
    if len(rows) < _FEWEST_LINES:
        often = "once" if len(rows) == 1 else f"{len(rows)} times"
        raise InputError(
            f"there are no self-gating lines: no k-space line is read more than {often}. {_REMEDY}"
        )
    if len(rows) == usable.sum():
        raise InputError(
            "every readout is the same k-space line, so self-gating lines cannot be told from "
            "imaging readouts. Check the line indices; a 3D Cartesian scan is needed."
        )
    # Unusable readouts may take the place of others, or be slipped in between them.
    counted = (rows, np.flatnonzero(visits[usable]))
    regular = rows[max(map(_regular, counted), key=np.count_nonzero)]
    if len(regular) < max(_FEWEST_LINES, _SMALLEST_SHARE * len(rows)):
        raise InputError(
            f"there are no self-gating lines: the most visited line, (ky, kz) = "
            f"({scan.ky[rows[0]]}, {scan.kz[rows[0]]}), is not read at a steady rate. {_REMEDY}"
        )
    interval = np.median(np.diff(scan.times[regular]))
    if interval > _LONGEST_INTERVAL:
        raise InputError(
            f"there are no self-gating lines: the most visited line comes only every "
            f"{interval:.2g} s. Check TR. {_REMEDY}"
        )
    return regular


def _regular(positions: np.ndarray) -> np.ndarray:
    """Which of the ascending `positions` keep to the dominant period."""
    visited = np.zeros(positions[-1] + _CHAIN[-1] * _LONGEST_PERIOD + 1, bool)
    visited[positions] = True
    periods = np.arange(2, _LONGEST_PERIOD + 1)
    sample = np.random.default_rng(0).permutation(positions)[:_MOST_SAMPLED, None]
    chains = np.array([visited[sample + period * _CHAIN].all(axis=1).sum() for period in periods])
    # The shortest that holds: at its multiples, imaging readouts can recur as well.
    period = periods[np.argmax(chains >= _SMALLEST_SHARE * chains.max())]
    # Negative indices land in the unvisited padding at the end.
    support = visited[positions[:, None] + period * _NEIGHBOURS].sum(axis=1)
    regular = _thinned(positions, np.where(support >= 3, support, 0), period)
    # Golden-ratio sampling returns to the centre almost periodically, but keeps losing the beat.
    on_beat = np.diff(positions[regular]) % period == 0
    regular &= on_beat.sum() >= _STEADY_SHARE * len(on_beat)

    gaps = np.diff(positions)
    usual = np.median(gaps)
    # A sequence that goes by the clock varies the count of readouts in between a little.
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
