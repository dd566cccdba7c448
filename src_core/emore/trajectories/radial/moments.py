"""Testing the directions of spokes against the moments of their projections.

A spoke through the centre of k-space is the Fourier transform of a projection. Whatever the body
and the coil, a projection's first moment is a linear function of its direction, and its second
moment a quadratic one (the Helgason–Ludwig conditions). Noise and motion scatter the moments
around those functions. Wrong directions leave a pattern that repeats among neighbouring spokes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.ndimage import uniform_filter1d

from emore.data.spokes import Spokes
from emore.trajectories.radial.delays import meeting_point

# More than twice the terms of the second moment's polynomial.
FEWEST_SPOKES = 24
# The moments that are tested. The next one gives their change with a gradient delay.
_ORDERS = (1, 2)
# In cycles per field of view. Samples further out hardly change the moments.
_REACH = 6.0
# Points of a projection: enough for that reach over twice the field of view.
_POINTS = 41
# Relative to the signal's power. It keeps the extrapolation of half spokes from amplifying noise.
_RIDGE = 1e-4
# Virtual coils. Weaker ones add time and little else.
_MOST_COILS = 6
# A spoke this many times further from the median than is usual is a spike, or is empty.
_OUTLIER = 8.0
# Gauss–Newton steps for the gradient delays, which are nearly linear.
_DELAY_STEPS = 3
# The pattern is a polynomial of the direction up to this degree: detail of about 25°.
_PATTERN_DEGREE = 7
# With few spokes the degree is lowered, so that each of its terms has so many.
_SPOKES_PER_TERM = 4
# What is common to this many successive spokes is put down to motion.
_MOTION_SPOKES = 41
# Standard deviations by which the pattern must exceed what scatter alone would give.
_SIGNIFICANT = 4.0
# In fields of view, and their square. A round, centred object has moments that vary by less, and
# a misfit is then compared with these.
_SMALLEST_SPREAD = (0.02, 0.003)
# A `Misfit.pattern` for errors of about 1.5°, and of about 15°.
_DOUBTFUL_PATTERN, _WRONG_PATTERN = 6e-4, 0.07
# The pattern that delays leave which differ by one sample. It grows with their fourth power.
_PATTERN_OF_DELAYS = 1e-3
# In one plane there are few directions, and the heartbeat can keep step with the angle.
_DOUBTFUL_IN_PLANE = 0.02
# Motion and noise leave less `Misfit.scatter` than this in any usable scan.
_DOUBTFUL_SCATTER = 0.4


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far the moments are from what some directions demand, as shares of their variance.

    Attributes:
        by_spoke: Each spoke's squared misfit, with the mean over the two moments.
        scatter: The first moment's misfit. Motion leaves a few percent, and unrelated directions
            nearly all.
        varied: Whether the first moment varies enough between spokes for that to count.
        pattern: The part that surely depends on the direction. Its root is roughly the error of
            the directions in radians.
        allowed: The pattern that right directions may leave.
    """

    by_spoke: np.ndarray
    scatter: float
    varied: bool
    pattern: float
    allowed: float

    @property
    def doubtful(self) -> bool:
        """Whether the directions seem to be off by enough to blur the image."""
        return self.pattern > self.allowed or (self.varied and not self.fits)

    @property
    def wrong(self) -> bool:
        """Whether they are surely far off."""
        return self.pattern > _WRONG_PATTERN

    @property
    def fits(self) -> bool:
        """Whether they explain most of what differs between the spokes."""
        return self.scatter <= _DOUBTFUL_SCATTER and not self.wrong


class Moments:
    """The projections of spokes that pass through the centre of k-space, or start there.

    Args:
        data: (sample, spoke, coil), with the spokes in order of time.
        spokes: Their nominal places. Only the positions along each spoke are used.

    Attributes:
        kept: The indices of the spokes that are tested; outliers are left out.
        values: complex (kept spoke, value): their moments, scaled to a like variance.
    """

    def __init__(self, data: np.ndarray, spokes: Spokes) -> None:
        data = np.nan_to_num(data, posinf=0, neginf=0).astype(complex)
        # From here on, k is in cycles per field of view, and places are in fields of view.
        self._step = spokes.step * spokes.size
        along = (spokes.along - meeting_point(data, spokes)) * spokes.size
        near = np.flatnonzero(np.abs(along) <= max(_REACH, np.sort(np.abs(along))[3]))
        self._whole = min(-along[0], along[-1]) > 1.5 * self._step
        self._places = np.linspace(-1, 1, _POINTS) * min(0.5 / self._step, 1.0)
        to_projection = _projection_matrix(along[near], self._places)
        projections = np.tensordot(to_projection, _compressed(data[near]), 1)
        # Spokes that are read backwards, for example, cross the centre at another sample.
        echo = near[np.abs(along[near]).argmin()]
        ahead = (spokes.points[echo] * spokes.directions).sum(axis=1) - spokes.along[echo]
        self._projections, self._ahead = projections, ahead * spokes.size

        moments = self._moments(0.0)
        gains = np.abs(_gains(moments[0]))
        distances = np.linalg.norm(moments[1] - moments[1].mean(axis=0), axis=1)
        usual = (gains > np.median(gains) / _OUTLIER) & (gains < np.median(gains) * _OUTLIER)
        usual &= distances <= _OUTLIER * np.median(distances)
        self.kept = np.flatnonzero(usual)
        self._projections, self._ahead = projections[:, self.kept], self._ahead[self.kept]
        moments = moments[:, self.kept]
        if len(self.kept):
            moments = moments / _gains(moments[0])[:, None]
        self._plain = moments
        self.values = np.hstack([moments[order] / _spread(moments[order]) for order in _ORDERS])

    def rough_misfit(self, directions: np.ndarray, chosen: np.ndarray) -> float:
        """A quick mean misfit, without gradient delays, for sifting many candidates.

        Args:
            directions: (chosen spoke, 3) unit vectors.
            chosen: Indices into `kept`.
        """
        parts = np.split(self.values[chosen], len(_ORDERS), axis=1)
        left = [
            _Polynomial(directions, order).left_over(part)
            for order, part in zip(_ORDERS, parts, strict=True)
        ]
        return float(np.sum(np.abs(left) ** 2) / len(chosen) / len(_ORDERS))

    def misfit(self, directions: np.ndarray) -> Misfit:
        """The misfit under the gradient delays that suit these (kept spoke, 3) directions best.

        Their lengths are each spoke's step between samples, relative to the usual one.
        """
        fits = [_Polynomial(directions, order) for order in range(_ORDERS[-1] + 2)]
        moments, delays = self._without_delays(directions, fits)
        left = np.array([fits[order].left_over(moments[order]) for order in _ORDERS])
        size = np.linalg.norm(moments[0].mean(axis=0))
        spreads = [_spread(moments[order]) for order in _ORDERS]
        variances = np.maximum(spreads, size * np.array(_SMALLEST_SPREAD)) ** 2

        # Candidates are compared on one scale. A delay changes how far half spokes must be
        # extrapolated, and with it their noise, so those are compared without.
        compared = moments if self._whole else self._plain
        by_spoke = [
            np.linalg.norm(fits[n].left_over(compared[n]), axis=1) / _spread(self._plain[n])
            for n in _ORDERS
        ]
        used = np.quantile(np.abs(directions), 0.6, axis=0) > 0.05
        unequal = (
            np.ptp(np.linalg.eigvalsh(delays[used][:, used])) / self._step if used.any() else 0
        )
        allowed = _DOUBTFUL_PATTERN if used.all() else _DOUBTFUL_IN_PLANE
        return Misfit(
            by_spoke=np.mean(np.square(by_spoke), axis=0),
            scatter=float(np.sum(np.abs(left[0]) ** 2) / len(directions) / spreads[0] ** 2),
            varied=bool(spreads[0] > size * _SMALLEST_SPREAD[0]),
            pattern=max(float(np.max(_patterns(directions, left) / variances)), 0.0),
            allowed=allowed + _PATTERN_OF_DELAYS * min(float(unequal), 2.0) ** 4,
        )

    def _moments(self, delay: np.ndarray | float) -> np.ndarray:
        """(order, spoke, coil), for spokes that are further along by `delay` than is nominal."""
        phases = np.exp(2j * np.pi * np.outer(self._places, self._ahead + delay))
        powers = self._places ** np.arange(_ORDERS[-1] + 2)[:, None]
        return np.tensordot(powers, self._projections * phases[:, :, None], 1)

    def _without_delays(
        self, directions: np.ndarray, fits: list["_Polynomial"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The moments without each spoke's gain and the delays, and those (3, 3) delays.

        A delay moves a spoke by D·direction. The move along the spoke is undone exactly, and the
        move across it to first order.
        """
        moments, delays = self._plain, np.zeros((3, 3))
        gains = _gains(self._moments(0.0)[0])
        weights = [1 / _spread(moments[order]) for order in _ORDERS]
        entries = []
        for row, column in combinations_with_replacement(range(3), 2):
            entries.append(np.zeros((3, 3)))
            entries[-1][[row, column], [column, row]] = 1

        def stacked(values: np.ndarray) -> np.ndarray:
            pairs = zip(_ORDERS, weights, strict=True)
            return np.ravel([fits[order].left_over(values[order]) * w for order, w in pairs])

        for _ in range(_DELAY_STEPS):
            smooth = np.array([fit.fitted(part) for fit, part in zip(fits, moments, strict=True)])
            slopes = np.array([fits[n].slopes(moments[n]) / n for n in range(1, len(fits))])
            columns = []
            for entry in entries:
                along, across = _split(directions, entry)
                change = -2j * np.pi * (along[:, None] * smooth[1:] + _times(slopes, across))
                # What it does to the zeroth moment is divided out with the gain.
                change -= _gains(change[0], smooth[0])[:, None] * smooth[:-1]
                columns.append(stacked(change))
            design = np.array(columns)
            normal, target = design.conj() @ design.T, design.conj() @ stacked(moments)
            step = np.tensordot(np.linalg.lstsq(normal.real, target.real, 1e-6)[0], entries, 1)
            delays = delays + step.clip(-self._step, self._step)

            along, across = _split(directions, delays)
            moments = self._moments(along)
            moments[:-1] += 2j * np.pi * gains[:, None] * _times(slopes, across)
            gains = _gains(moments[0])
            moments /= gains[:, None]
        return moments, delays


class _Polynomial:
    """Least squares with all polynomials of the (spoke, 3) `directions` up to a `degree`.

    Degrees below a moment's own take up off-resonance, which shifts all projections alike.
    """

    def __init__(self, directions: np.ndarray, degree: int) -> None:
        self._directions = directions
        self._powers = [
            np.bincount(np.array(axes, int), minlength=3)
            for total in range(degree + 1)
            for axes in combinations_with_replacement(range(3), total)
        ]
        self._table = directions.T[:, None] ** np.arange(degree + 1)[:, None]
        terms = self._terms(self._powers)
        # On a sphere or a circle, many of the terms depend on the others.
        strengths, vectors = np.linalg.eigh(terms.T @ terms)
        independent = strengths > 1e-10 * strengths[-1]
        self._to_basis = vectors[:, independent] / np.sqrt(strengths[independent])
        self.basis = terms @ self._to_basis

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """The fit to (spoke, coil) `values`."""
        return self.basis @ (self.basis.T @ values)

    def left_over(self, values: np.ndarray) -> np.ndarray:
        """What that fit does not explain."""
        return values - self.fitted(values)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """(axis, spoke, coil): the gradient of that fit."""
        coefficients, powers = self._to_basis @ (self.basis.T @ values), np.array(self._powers)
        lowered = [self._terms(list((powers - axis).clip(0))) for axis in np.eye(3, dtype=int)]
        return np.array([lowered[axis] * powers[:, axis] @ coefficients for axis in range(3)])

    def _terms(self, powers: list[np.ndarray]) -> np.ndarray:
        x, y, z = np.transpose(powers)
        return (self._table[0, x] * self._table[1, y] * self._table[2, z]).T


def _projection_matrix(along: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(place, sample): the projection of least energy that fits samples at these k."""
    # The body is expected in the middle.
    window = np.cos(0.49 * np.pi * places / places[-1])
    waves = np.exp(-2j * np.pi * np.outer(along, places)) * window
    gram = waves @ waves.conj().T
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    return window[:, None] * np.linalg.solve(gram, waves).conj().T


def _compressed(data: np.ndarray) -> np.ndarray:
    flat = data.reshape(-1, data.shape[2])
    return data @ np.linalg.eigh(flat.conj().T @ flat)[1][:, -_MOST_COILS:]


def _gains(values: np.ndarray, usual: np.ndarray | None = None) -> np.ndarray:
    """Per spoke, its (spoke, coil) `values` as a multiple of the mean of the `usual` ones.

    This takes up drift, the approach to the steady state and the phase from eddy currents.
    """
    mean = (values if usual is None else usual).mean(axis=0)
    return values @ mean.conj() / max(np.vdot(mean, mean).real, 1e-300)


def _spread(values: np.ndarray) -> float:
    """The standard deviation over the spokes of (spoke, coil) `values`, with all coils summed."""
    return max(float(np.sqrt(values.var(axis=0).sum())), 1e-150) if len(values) else 1.0


def _split(directions: np.ndarray, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far `delays` move each spoke along itself, and the (spoke, 3) rest of the move."""
    moves = directions @ delays
    along = (moves * directions).sum(axis=1) / (directions**2).sum(axis=1)
    return along, moves - along[:, None] * directions


def _times(slopes: np.ndarray, moves: np.ndarray) -> np.ndarray:
    return np.einsum("masc,sa->msc", slopes, moves)


def _patterns(directions: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Per order, the mean power in (order, spoke, coil) misfits that follows the direction."""
    count = len(directions)
    degree = min(_PATTERN_DEGREE, int(np.sqrt(count / _SPOKES_PER_TERM)) - 1)
    units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    basis = _Polynomial(units, degree).basis
    left = left - uniform_filter1d(left, _MOTION_SPOKES, axis=1)
    power = np.sum(np.abs(left) ** 2, axis=2)
    captured = np.sum(np.abs(basis.T @ left) ** 2, axis=(1, 2))
    # Scatter alone leaves each spoke's power in proportion to its leverage.
    by_chance = power @ np.sum(basis**2, axis=1)
    return (captured - by_chance * (1 + _SIGNIFICANT / np.sqrt(basis.shape[1]))) / count
