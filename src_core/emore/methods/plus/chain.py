"""A two-state hidden Markov chain over time: at rest or displaced."""

import numba
import numpy as np


@numba.njit(cache=True, nogil=True)
def smoothed(evidence: np.ndarray, switching: np.ndarray) -> np.ndarray:
    """The posterior log-odds of being displaced at each step, by the forward-backward pass.

    Args:
        evidence: (n,) log likelihood ratio of displaced to rest.
        switching: (n − 1,) probability that the state changes from one step to the next.
    """
    log_odds = evidence.copy()
    for step in range(1, len(evidence)):
        log_odds[step] += _propagated(log_odds[step - 1], switching[step - 1])
    later = 0.0
    for step in range(len(evidence) - 2, -1, -1):
        later = _propagated(later + evidence[step + 1], switching[step])
        log_odds[step] += later
    return log_odds


@numba.njit(cache=True, inline="always")
def _propagated(log_odds: float, switching: float) -> float:
    """The log-odds one step on, if the state flips with the probability `switching`."""
    return 2 * np.arctanh((1 - 2 * switching) * np.tanh(log_odds / 2))
