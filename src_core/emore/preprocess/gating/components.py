"""Blind source separation: principal and independent components, and the choice among them."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from emore.utils.errors import InputError

# Principal components per band. With as many independent ones, the user has six candidates.
_COMPONENTS = 3
# FastICA has converged once 1 − |cos| of every axis's turn is below the tolerance. If it has not
# within so many iterations, the principal components are used.
_ICA_ITERATIONS = 100
_ICA_TOLERANCE = 1e-9
# Guards against division by zero.
_TINY = 1e-30
# A floor on the regularity, so that variance decides where no candidate is rhythmic.
_LEAST_REGULARITY = 0.05
# The first candidate with this share of the best merit is chosen. The principal components come
# first, so an independent one has to be clearly better.
_NEARLY_BEST = 0.85


@dataclass(frozen=True, eq=False)
class Candidates:
    """Principal components of one frequency band, then their independent components.

    Attributes:
        signals: (candidate, samples), of unit variance.
        filters: (candidate, features); `signals = filters @ band.T`.
        shares: (candidate,) how much of the band's variance each explains.
    """

    signals: np.ndarray
    filters: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, band: np.ndarray, trusted: np.ndarray) -> "Candidates":
        """From a band-passed (samples, features) matrix, learning from the `trusted` rows."""
        sample = with_clipped_norms(band[trusted])
        variances, axes = principal_axes(sample)
        total = max(variances.sum(), _TINY)
        variances = np.maximum(variances[:_COMPONENTS], 1e-12 * total)
        whitening = (axes[:, :_COMPONENTS] / np.sqrt(variances)).T
        rotations = np.vstack([np.eye(len(variances)), _unmixing(sample @ whitening.T)])
        filters = rotations @ whitening
        # Eigenvectors have arbitrary signs.
        filters *= np.where(((sample @ filters.T) ** 3).sum(axis=0) < 0, -1, 1)[:, None]
        return cls(filters @ band.T, filters, rotations**2 @ variances / total)

    def choose(self, regularity: np.ndarray, wanted: int | None, parameter: str) -> int:
        """The user's choice, or else the strongest candidate that has a rhythm.

        Args:
            regularity: Per candidate, how rhythmic it is.
            wanted: The user's choice, counted from 0, or `None`.
            parameter: The name of that choice, for an error.
        """
        if wanted is None:
            merit = np.sqrt(self.shares) * np.maximum(regularity, _LEAST_REGULARITY)
            return int(np.argmax(merit >= _NEARLY_BEST * merit.max()))
        if wanted >= len(self.signals):
            raise InputError(
                f"{parameter} is {wanted}, but the candidates are numbered 0 to "
                f"{len(self.signals) - 1}. Choose one of them, or leave it unset."
            )
        return wanted


def leading_subspace(values: np.ndarray, count: int) -> np.ndarray:
    """(features, count) orthonormal axes that hold most of `values`, by subspace iteration."""
    if values.shape[1] <= count:
        return np.eye(values.shape[1], dtype=values.dtype)
    axes = np.random.default_rng(0).standard_normal((values.shape[1], count)).astype(values.dtype)
    # Two iterations suffice, since only the subspace matters and not its single axes.
    for _ in range(2):
        axes = np.linalg.qr(values.T @ np.linalg.qr(values @ axes)[0])[0]
    return axes


def principal_axes(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending mean squares and (features, axis) directions of (samples, features) `rows`."""
    variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


def shrinkage_matrix(rows: np.ndarray, ceiling: float) -> np.ndarray:
    """A symmetric matrix that shrinks every principal axis of `rows` to at most `ceiling` r.m.s."""
    variances, axes = principal_axes(rows)
    return (axes / np.sqrt(1 + variances / max(ceiling**2, _TINY))) @ axes.T


def with_clipped_norms(rows: np.ndarray) -> np.ndarray:
    """`rows` with norms clipped to twice the upper quartile, so outliers cannot set the axes."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * np.minimum(1, 2 * np.quantile(lengths, 0.75) / np.maximum(lengths, _TINY))


def autocorrelation(signals: np.ndarray) -> np.ndarray:
    """(..., lag) of (..., samples) signals, with 1 at lag 0."""
    count = signals.shape[-1]
    length = scipy.fft.next_fast_len(2 * count, real=True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(signals, length)) ** 2, length)[..., :count]
    return products / np.maximum(products[..., :1], _TINY)


def _unmixing(white: np.ndarray) -> np.ndarray:
    """Symmetric FastICA (Hyvärinen 1999) with the log cosh contrast, from the identity.

    Sources that it cannot separate make its result depend on rounding errors. The principal
    components are then used, so that the same scan always gives the same signals. scikit-learn's
    FastICA gives the same where it converges, but takes a second to import.
    """
    rotation = identity = np.eye(white.shape[1])
    for _ in range(_ICA_ITERATIONS):
        contrast = np.tanh(white @ rotation.T)
        slopes = (1 - contrast**2).mean(axis=0)
        left, _, right = np.linalg.svd(contrast.T @ white / len(white) - slopes[:, None] * rotation)
        previous, rotation = rotation, left @ right
        if np.abs(np.sum(rotation * previous, axis=1)).min() > 1 - _ICA_TOLERANCE:
            return rotation
    return identity
