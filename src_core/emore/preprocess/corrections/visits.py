"""Imaging readouts that revisit a place in k-space, on which changes over time are tested.

The steady state, drift, eddy currents and fading are all found in the self-gating lines. If they
are real, then one visit to a place predicts another better once they are allowed for.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from emore.data.evidence import Evidence, Finding, held_out, weigh
from emore.preprocess.gating.components import principal_axes
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.series import Series

# Visits needed to predict a place: more than the regression's four or five terms.
_FEWEST_VISITS = 6
# Rounds of iteratively reweighted least squares, which takes the weight off outliers.
_ROBUST_ROUNDS = 3
# Breathing and heartbeat: so many principal components of the lines, within this band in Hz.
_COMPONENTS = 3
_PHYSIOLOGY = (0.08, 3.0)
# Tikhonov weight, in visits: a place with this many has its slopes shrunk by half.
_RIDGE = 2.0


@dataclass(frozen=True, eq=False)
class Visits:
    """The middle samples of imaging readouts near the centre of k-space.

    Attributes:
        rows: Their indices in the scan.
        times: In seconds.
        places: Per readout, a number from 0 that the visits to one place share.
        values: complex64 (readout, coil, sample).
    """

    rows: np.ndarray
    times: np.ndarray
    places: np.ndarray
    values: np.ndarray


class VisitTest:
    """Predicts each half of the visits from the other half.

    Visits differ far more by breathing and heartbeat than by any fault. So both sides of a test may
    follow those, as the self-gating lines show them.

    Args:
        visits: What is predicted.
        lines: complex (line, coil, x) self-gating lines in the steady state.
        line_times: Of those, in seconds.
    """

    def __init__(self, visits: Visits, lines: np.ndarray, line_times: np.ndarray) -> None:
        self._visits, self._lines, self._line_times = visits, lines, line_times

    def of_factors(
        self,
        finding: Finding,
        before: np.ndarray,
        after: np.ndarray,
        learning: np.ndarray,
        scored: np.ndarray,
    ) -> Evidence:
        """Whether multiplying the readouts by `after` in place of `before` makes them agree better.

        Args:
            finding: What is tested.
            before, after: A complex factor per readout of the scan.
            learning: Per readout of the scan, whether others may be predicted from it.
            scored: Per readout of the scan, whether it is predicted.
        """
        without, with_it = (self._misfits(one, learning, self._terms) for one in (before, after))
        return self._weighed(finding, scored, without, with_it)

    def of_course(
        self, finding: Finding, factors: np.ndarray, course: np.ndarray, among: np.ndarray
    ) -> Evidence:
        """Whether each place changes in step with `course`, by an amount of its own.

        Args:
            finding: What is tested.
            factors: Per readout of the scan, to multiply it by first.
            course: Per readout of the scan, with a deviation of about 1.
            among: Per readout of the scan, whether it takes part.
        """
        more_terms = np.column_stack([self._terms, course[self._visits.rows]])
        without, with_it = (self._misfits(factors, among, one) for one in (self._terms, more_terms))
        return self._weighed(finding, among, without, with_it)

    @cached_property
    def _terms(self) -> np.ndarray:
        """(visit, term): a constant, and signals of breathing and heartbeat of unit variance."""
        series, times = Series.of(self._line_times, self._lines), self._visits.times
        terms = [np.ones(len(times))]
        if series.values.any():
            band = series.filtered(Motion.of(series).values, *_PHYSIOLOGY)
            for signal in (band @ principal_axes(band)[1][:, :_COMPONENTS]).T:
                terms.append(np.interp(times, series.times, signal, 0, 0) / (signal.std() + 1e-30))
        return np.column_stack(terms)

    def _weighed(
        self, finding: Finding, scored: np.ndarray, without: np.ndarray, with_it: np.ndarray
    ) -> Evidence:
        chosen = scored[self._visits.rows]
        return weigh(finding, self._visits.times[chosen], without[chosen], with_it[chosen])

    def _misfits(self, factors: np.ndarray, learning: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Per visit, its squared distance from what the other half of the visits predicts.

        It is in the units of the uncorrected readout, and 0 where there are too few visits.
        """
        visits = self._visits
        factors = factors[visits.rows]
        values = visits.values.reshape(len(factors), -1) * factors[:, None]
        misfits, first_half = np.zeros(len(values)), held_out(len(values))
        for half in (first_half, ~first_half):
            others = learning[visits.rows] & ~half
            predicted = half & (np.bincount(visits.places, others)[visits.places] >= _FEWEST_VISITS)
            misfits[predicted] = _distances(values, visits.places, terms, others)[predicted]
        return misfits / np.abs(factors) ** 2


def _distances(
    values: np.ndarray, places: np.ndarray, terms: np.ndarray, fitted: np.ndarray
) -> np.ndarray:
    """Per visit, its squared distance from a regression on `terms` at its place.

    Args:
        values: complex64 (visit, value).
        places: Per visit, counted from 0.
        terms: (visit, term), with the constant first.
        fitted: Per visit, whether the regression may use it.
    """
    count, size = terms.shape
    # (visit, place × term): every place has its own coefficients.
    columns = (places[:, None] * size + np.arange(size)).ravel()
    entries = terms.astype(np.float32).ravel(), (np.repeat(np.arange(count), size), columns)
    design, weights = scipy.sparse.csr_array(entries), fitted.astype(np.float32)
    for _ in range(_ROBUST_ROUNDS):
        weighted = design.T * weights
        gram = (weighted @ terms).reshape(-1, size, size) + np.diag([1e-9] + [_RIDGE] * (size - 1))
        sums = (weighted @ values).reshape(len(gram), size, -1)
        coefficients = (np.linalg.inv(gram).astype(np.float32) @ sums).reshape(-1, values.shape[1])
        distances = (np.abs(values - design @ coefficients) ** 2).sum(axis=1)
        # Spikes and displaced readouts count less in the next round.
        totals = np.bincount(places, weights) + 1e-30
        mean_distance = np.bincount(places, weights * distances) / totals
        shares = np.minimum(1, mean_distance[places] / np.maximum(distances, 1e-30))
        weights = (fitted * shares).astype(np.float32)
    return distances
