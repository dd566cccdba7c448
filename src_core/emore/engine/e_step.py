"""The E-step: from residuals to the probability of each bin (equation 1 of the paper)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from emore.data.gating import Gating
from emore.data.params import Params
from emore.utils.arrays import Array

# The quantile, over the scan's seconds, of the rejected share that is taken as its baseline. It is
# low, so that it holds even if most of the scan has bulk motion.
_BASELINE_QUANTILE = 0.15
# A second is quiet if it rejects at most this multiple of the baseline.
_QUIET_RATIO = 1.4


def prior(assignment: Array, params: Params) -> Array:
    """θ for the K motion bins, from gating's (readout, K) assignment; α_o is the remainder."""
    others = assignment.shape[1] - 1
    if others == 0:
        return assignment * (1 - params.alpha_o)
    elsewhere = max(0.0, 1 - params.alpha_g - params.alpha_o) / others
    return assignment * (params.alpha_g - elsewhere) + elsewhere


def posterior(residuals: Array, assignment: Array, params: Params, xp: Any = np) -> Array:
    """float32 (readout, K + 1) weights whose rows sum to 1; the last bin takes the outliers.

    w ∝ θ·exp(−r) with r = ‖Ax − y‖² / (Lσ²) for a motion bin, and r = τ² for the outlier bin.

    Args:
        residuals: (readout, K), the r above.
        assignment: (readout, K), gating's bins as shares.
        params: Give τ, α_g and α_o.
        xp: NumPy or CuPy.
    """
    weights = xp.zeros((len(residuals), residuals.shape[1] + 1), np.float32)
    if params.alpha_g == 1:
        # Full trust is CS, also for the readouts that gating could not place.
        weights[:, :-1] = assignment
        return weights
    with np.errstate(divide="ignore"):
        weights[:, :-1] = xp.log(prior(assignment, params)) - residuals
        weights[:, -1] = np.log(params.alpha_o) - params.tau**2
    # In the log domain, because exp(−r) underflows in every bin for a real outlier.
    weights -= weights.max(axis=1, keepdims=True)
    xp.exp(weights, out=weights)
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def outlier_weights(residuals: np.ndarray, gating: Gating) -> Callable[[Params], np.ndarray]:
    """EMORe's outlier weight per readout of the scan as a function of τ and α; NaN if not fitted.

    The sums over the bins do not depend on those, so each call is nearly free.
    """
    fitted = gating.fitted
    likelihood = residuals[fitted]
    best = likelihood.min(axis=1)
    np.exp(best[:, None] - likelihood, out=likelihood)
    assigned = np.einsum("nk,nk->n", likelihood, gating.assignment(fitted)).astype(float)
    others = np.maximum(likelihood.sum(axis=1) - assigned, 0)

    def at(params: Params) -> np.ndarray:
        weights = np.where(fitted, 0, np.nan).astype(np.float32)
        if params.alpha_o > 0:
            shares = prior(np.eye(1, gating.bin_count), params)[0]
            with np.errstate(divide="ignore"):
                inlier = np.log(shares[0] * assigned + shares[-1] * others) - best
            weights[fitted] = expit(np.log(params.alpha_o) - params.tau**2 - inlier)
        return weights

    return at


def evenly_rejected(times: np.ndarray, outlier_weight: np.ndarray) -> float:
    """The share that is rejected even in the quiet seconds of a scan, where no episode can be.

    Args:
        times: Per fitted readout, in seconds.
        outlier_weight: Per fitted readout.
    """
    shares = _shares_per_second(times, outlier_weight)
    return float(np.quantile(shares, _BASELINE_QUANTILE))


def in_quiet_seconds(times: np.ndarray, outlier_weight: np.ndarray) -> np.ndarray:
    """Per readout, whether little more than the `evenly_rejected` share is rejected around it."""
    even = evenly_rejected(times, outlier_weight)
    seconds = np.unique((times - times.min()).astype(np.intp), return_inverse=True)[1]
    return _shares_per_second(times, outlier_weight)[seconds] <= _QUIET_RATIO * even


def _shares_per_second(times: np.ndarray, outlier_weight: np.ndarray) -> np.ndarray:
    """The rejected share in each second that has readouts."""
    seconds = (times - times.min()).astype(np.intp)
    counts = np.bincount(seconds)
    return np.bincount(seconds, outlier_weight)[counts > 0] / counts[counts > 0]
