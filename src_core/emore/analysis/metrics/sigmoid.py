"""The edge model of Ahmad, Ding and Simonetti (2015), fitted to one profile."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

# The least R² of a fit. A profile that fits worse is not a single edge.
_LEAST_EXPLAINED = 0.8
# Per pixel. A steeper edge rises from 10% to 90% within 0.6 pixels, which the samples cannot
# resolve.
_STEEPEST = 3.0
# Twice the model's four parameters.
_LEAST_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class EdgeFit:
    """`values ≈ height / (1 + 10^(slope·(x − centre))) + base`, with x in pixels out of the blood.

    Attributes:
        ok: Whether the fit converged on a falling edge that lies within the profile, is
            resolved by it, and explains 80% of its variance.
    """

    x: np.ndarray
    values: np.ndarray
    slope: float = np.nan
    centre: float = np.nan
    height: float = np.nan
    base: float = np.nan
    ok: bool = False

    def curve(self) -> np.ndarray:
        """The model at `x`."""
        return self.height * _fall(self.x, self.slope, self.centre) + self.base


def fit_edge(x: np.ndarray, values: np.ndarray) -> EdgeFit:
    """Least squares over all four parameters. NaN values are left out."""
    x, values = x[np.isfinite(values)], values[np.isfinite(values)]
    if len(x) < _LEAST_SAMPLES or np.ptp(values) <= 1e-5 * np.abs(values).max():
        return EdgeFit(x, values)
    low, span = float(values.min()), float(np.ptp(values))
    unit = (values - low) / span

    def residuals(p: np.ndarray) -> np.ndarray:
        return p[2] * _fall(x, p[0], p[1]) + p[3] - unit

    def jacobian(p: np.ndarray) -> np.ndarray:
        fall = _fall(x, p[0], p[1])
        gain = np.log(10) * p[2] * fall * (1 - fall)
        return np.stack([gain * (p[1] - x), gain * p[0], fall, np.ones_like(x)], axis=1)

    fit = optimize.least_squares(residuals, (0.6, 0, 1, 0), jacobian, method="lm", max_nfev=100)
    slope, centre, height, base = map(float, fit.x)
    explained = 1 - np.mean(fit.fun**2) / unit.var()
    resolved = 1 / np.ptp(x) < slope < _STEEPEST and x[0] < centre < x[-1]
    ok = bool(fit.success and resolved and height > 0 and explained >= _LEAST_EXPLAINED)
    return EdgeFit(x, values, slope, centre, height * span, base * span + low, ok)


def _fall(x: np.ndarray, slope: float, centre: float) -> np.ndarray:
    return special.expit(np.log(10) * slope * (centre - x))
