"""Regression on what changes from one self-gating line to the next."""

import numpy as np

# Tikhonov weight as a share of the Gram matrix's trace, so that collinear features can be solved.
_RIDGE = 1e-6


class FlickerFit:
    """Least squares on the lines' second differences, a high-pass that removes most motion.

    Args:
        features: (line, feature), which may explain the flicker.
        lines: complex (line, value).
        learning: Per second difference, whether to learn from it; all by default.
    """

    def __init__(
        self, features: np.ndarray, lines: np.ndarray, learning: np.ndarray | bool = True
    ) -> None:
        sizes = np.linalg.norm(np.diff(lines, 2, axis=0), axis=1)
        # Outliers, such as jumps of the body and spikes, are clipped to twice the median size.
        self._weights = learning * np.minimum(1, 2 * np.median(sizes) / np.maximum(sizes, 1e-30))
        self._design = self._flicker(features)
        gram = self._design.T @ self._design
        ridge = (_RIDGE * np.trace(gram) + 1e-30) * np.eye(len(gram))
        self._solve = np.linalg.solve(gram + ridge, self._design.T)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """(feature, ...): how (line, ...) `values` depend on each feature."""
        return self._solve @ self._flicker(values)

    def explained_share(self, values: np.ndarray) -> float:
        """The share of the flicker of `values` that the features explain."""
        explained = np.linalg.norm(self._design @ self.coefficients(values))
        return float(explained / max(float(np.linalg.norm(self._flicker(values))), 1e-30)) ** 2

    def _flicker(self, values: np.ndarray) -> np.ndarray:
        return (np.diff(values, 2, axis=0).T * self._weights.astype(np.float32)).T
