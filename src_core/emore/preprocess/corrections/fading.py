"""Fading contrast: a slow change of the signal that is neither motion nor the scanner's gain."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.poses import find_poses
from emore.preprocess.gating.series import Series

# Of the polynomial in time. A cubic can follow a washout curve, but not single breaths.
_DEGREE = 3
# Resting lines, and seconds of scan. With less, a slow trend cannot be told from breathing.
_FEWEST_SAMPLES = 200
_SHORTEST_SECONDS = 20.0
# The trend's range, as a share of the r.m.s. change with breathing. A smaller one is ignored.
_SMALLEST_CHANGE = 0.08
# The relative change of magnitude, where it is largest, below which nothing is corrected.
_SMALLEST_SIZE = 0.02
# The net share of the change's energy that has one sign: 1 for pure washout, about 0 for a slide.
_SAME_SIGN_SHARE = 0.85
# A change whose cosine similarity to the breathing pattern is higher is taken for breathing.
_BREATHING_COSINE = 0.8
# Rings of k-space over which variances are pooled. More follow the radius better, but are noisier.
_RINGS = 16


@dataclass(frozen=True, eq=False)
class Fading:
    """Every readout is its value at the mean contrast, plus `course` times its location's slope.

    Attributes:
        course: Per readout of the scan; mean 0 and variance 1.
        at_rest: Per readout, whether the body is in its resting pose, where the change is learnt.
        lines: The self-gating lines at the mean contrast, complex64 (line, coil, x).
        size: The largest relative change of the lines' magnitude at any x; negative for a loss.
    """

    course: np.ndarray
    at_rest: np.ndarray
    lines: np.ndarray
    size: float


def find_fading(
    lines: np.ndarray,
    line_times: np.ndarray,
    settled: np.ndarray,
    times: np.ndarray,
    respiratory_band: tuple[float, float],
) -> Fading | None:
    """The slow change in the self-gating lines, if it is one of contrast.

    A slide takes signal from one place along the readout to another, so some positions darken and
    others brighten, and a sinking diaphragm looks like a breath. Washout only darkens, and
    enhancement only brightens.

    Args:
        lines: complex (line, coil, x), free of drift.
        line_times: Of the lines, in seconds.
        settled: Per line, whether it is in the steady state.
        times: Of all readouts, in seconds.
        respiratory_band: In Hz.
    """
    series = Series.of(line_times[settled], lines[settled])
    if series.duration < _SHORTEST_SECONDS or not series.values.any():
        return None
    motion = Motion.of(series)
    poses = find_poses(motion, respiratory_band)
    resting = poses.at_rest & series.present
    if resting.sum() < _FEWEST_SAMPLES:
        return None

    def legendre_basis(moments: np.ndarray) -> np.ndarray:
        progress = np.interp(moments, series.times[resting][[0, -1]], (-1, 1))
        return np.polynomial.legendre.legvander(progress, _DEGREE)

    design = legendre_basis(series.times[resting])
    terms = np.linalg.lstsq(design, poses.levels[resting])[0]
    trend = design @ terms
    direction = np.linalg.svd(trend - trend.mean(axis=0), full_matrices=False)[2][0]
    course = legendre_basis(times) @ terms @ direction
    if np.ptp(course) < _SMALLEST_CHANGE * poses.breathing:
        return None
    course = (course - course.mean()) / course.std()

    line_course = np.interp(line_times, times, course)
    learning = np.flatnonzero(settled)[resting[series.present]]
    brightness = np.linalg.norm(lines[learning], axis=1)
    change = _slope(line_course[learning], brightness)
    breathing = _breathing_pattern(brightness - np.outer(line_course[learning], change))
    if abs(change @ np.abs(change)) < _SAME_SIGN_SHARE * (change @ change):
        return None
    if abs(change @ breathing) > _BREATHING_COSINE * np.linalg.norm(change):
        return None

    strongest = np.abs(change).argmax()
    signed_range = np.ptp(course) if course.argmax() > course.argmin() else -np.ptp(course)
    size = change[strongest] * signed_range / brightness[:, strongest].mean()
    if abs(size) < _SMALLEST_SIZE:
        return None

    slope = _slope(line_course[learning], lines[learning])
    steady = lines - (line_course[:, None, None] * slope).astype(np.complex64)
    at_rest = np.interp(times, series.times, poses.at_rest, left=0) == 1
    return Fading(course, at_rest, steady, float(size))


def remove_fading(
    data: np.ndarray, rows: np.ndarray, locations: np.ndarray, radii: np.ndarray, fading: Fading
) -> None:
    """Bring readouts to the scan's mean contrast, in place.

    The visits to each k-space location give its change over `course`. Motion and noise mimic such
    a change where visits are few, so each slope is shrunk by a Wiener factor.

    Args:
        data: complex64 (x, readout, coil).
        rows: The index of each of these readouts in the scan.
        locations: Of each in k-space.
        radii: The distance of each from the centre of k-space.
        fading: From `find_fading`.
    """
    course, counted = fading.course[rows], fading.at_rest[rows].astype(float)
    _, first, groups = np.unique(locations, return_index=True, return_inverse=True)
    visits = np.bincount(groups, counted)
    centred = counted * (course - (np.bincount(groups, counted * course) / visits.clip(1))[groups])
    leverage = np.bincount(groups, centred**2)
    # A mean and a slope use up two visits, and the scatter needs a third.
    known = (visits > 2) & (leverage > 0)
    if not known.any():
        return

    def sums(weights: np.ndarray) -> scipy.sparse.csr_array:
        """(location, readout): sums each location's readouts with these weights."""
        return scipy.sparse.csr_array((weights.astype(np.float32), (groups, np.arange(len(rows)))))

    averaging = sums(counted / visits.clip(1)[groups])
    regressing = sums(centred / np.where(known, leverage, np.inf)[groups])
    # Rings narrow towards the centre, where the signal changes fastest with the radius.
    ring = (np.sqrt(radii[first] / max(radii.max(), 1e-9)) * _RINGS).astype(np.intp)
    for plane in data:
        slope = regressing @ plane
        left = plane - (averaging @ plane)[groups] - centred[:, None] * slope[groups]
        scatter = np.bincount(groups, counted * (np.abs(left) ** 2).sum(axis=1))
        by_chance = _ring_mean(scatter / (visits - 2).clip(1), ring, known) / leverage.clip(1e-9)
        excess = (np.abs(slope) ** 2).sum(axis=1) - by_chance
        true_power = _ring_mean(excess, ring, known * leverage**2).clip(0)
        wiener = true_power / np.maximum(true_power + by_chance, 1e-30)
        slope *= wiener.astype(np.float32)[:, None]
        plane -= course.astype(np.float32)[:, None] * slope[groups]


def _slope(course: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The least-squares change of (line, ...) `values` per unit of `course`."""
    centred = course - course.mean()
    return np.tensordot(centred / (centred @ centred), values, 1)


def _breathing_pattern(brightness: np.ndarray) -> np.ndarray:
    """(x,) of unit norm: the strongest way in which the (line, x) brightness varies."""
    return np.linalg.svd(brightness - brightness.mean(axis=0), full_matrices=False)[2][0]


def _ring_mean(values: np.ndarray, ring: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Per location, the weighted mean of `values` over its ring."""
    totals = np.bincount(ring, weights)
    return (np.bincount(ring, weights * values) / np.maximum(totals, 1e-30))[ring]
