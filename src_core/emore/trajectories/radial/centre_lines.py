"""Lines for gating from the centre of k-space, for a radial scan that repeats no spoke.

Every 3D spoke passes through the centre, so each coil's value there follows breathing and the
heartbeat. In a stack of stars, the centres of all partitions give a whole projection along z.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.ndimage import median_filter

from emore.data.scan import Scan
from emore.preprocess.corrections.flicker import FlickerFit
from emore.utils.arrays import to_image

# Fewer crossings of the centre cannot show a heartbeat.
_FEWEST_LINES = 20
# Spokes are averaged over about this many seconds, which still resolves a heartbeat.
_LINE_SECONDS = 0.03
# The centre must be crossed at least this often, in seconds, through this share of the scan.
_LONGEST_INTERVAL = 0.5
_COVERED_SHARE = 0.8
# Delays and eddy currents make the centre's value depend on the spoke's direction, and on the one
# before. That is removed as polynomials of these degrees, given so many spokes for each term.
_DEGREES = (4, 2)
_SPOKES_PER_TERM = 8


def crossing_spokes(scan: Scan) -> np.ndarray:
    """The rows of the spokes through the centre, if they come often enough to gate with."""
    rows = np.flatnonzero(scan.usable_mask & (scan.radii < scan.spokes.step / 2))
    if len(rows) < _FEWEST_LINES or min(scan.shape) == 1:
        return rows[:0]
    often = np.median(np.diff(scan.times[rows])) <= _LONGEST_INTERVAL
    throughout = np.ptp(scan.times[rows]) >= _COVERED_SHARE * np.ptp(scan.times[scan.usable_mask])
    return rows if often and throughout else rows[:0]


def centre_lines(scan: Scan, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the readouts at whose times there is a line, and those complex64 (line, coil, z).

    Args:
        scan: A radial one that has `crossing_spokes`.
        centres: complex (readout, coil): each readout's sample at the echo.
    """
    crossing = crossing_spokes(scan)
    interval = np.median(np.diff(scan.times[crossing]))
    together = max(1, round(_LINE_SECONDS / interval))
    groups = crossing[: len(crossing) // together * together].reshape(-1, together)
    columns = []
    for rows in _partitions(scan, len(crossing)):
        # The partitions of one stack are read in turn, so each is brought to the centre's times.
        steady = _without_directions(scan, rows, centres[rows])
        at_crossings = [np.interp(scan.times[groups], scan.times[rows], coil) for coil in steady.T]
        columns.append(np.mean(at_crossings, axis=2).T)
    lines = to_image(np.stack(columns, axis=-1), (2,)).astype(np.complex64)
    return np.isin(np.arange(scan.count), groups[:, together // 2]), lines


def _partitions(scan: Scan, visits: int) -> list[np.ndarray]:
    """The rows of each partition that has about so many `visits`, in the order of kz."""
    usable = np.flatnonzero(scan.usable_mask)
    places = scan.spokes.nearest_points[usable] * ~scan.spokes.radial_axes
    numbers = np.rint(4 * (places * scan.shape).sum(axis=1))
    partitions = (usable[numbers == number] for number in np.unique(numbers))
    return [rows for rows in partitions if len(rows) >= _COVERED_SHARE * visits]


def _without_directions(scan: Scan, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The (spoke, coil) `values` of these `rows`, less what the spokes' directions explain."""
    directions = scan.spokes.directions
    terms = [
        directions[np.maximum(rows - back, 0)][:, list(axes)].prod(axis=1)
        for degree in range(1, max(_DEGREES) + 1)
        for back, highest in enumerate(_DEGREES)
        for axes in combinations_with_replacement(np.flatnonzero(scan.spokes.radial_axes), degree)
        if degree <= highest
    ]
    features = np.column_stack(terms[: max(1, len(rows) // _SPOKES_PER_TERM)])
    features -= features.mean(axis=0)
    # The effect is in proportion to the signal, which may decay.
    per_second = int(1 / np.median(np.diff(scan.times[rows]))) + 1
    strength = median_filter(np.linalg.norm(values, axis=1), per_second, mode="nearest")
    features *= strength[:, None]
    return values - features @ FlickerFit(features, values).coefficients(values)
