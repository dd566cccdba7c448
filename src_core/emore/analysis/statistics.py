"""Paired comparisons and agreement. What cannot be estimated is NaN, never an error."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

# Means of the same scores in another order differ by rounding; they must still tie.
_RELATIVE_ROUNDING = 1e-12
# The exact test's work grows with the cube of the pairs. Above this, SciPy approximates it.
_MOST_EXACT_PAIRS = 200


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error, and Student's 95% confidence interval."""

    mean: float
    sem: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Paired:
    """Two methods on the same `count` cases. Tests are two-sided.

    Attributes:
        difference: First minus second.
        t, p: Paired t-test. Where every difference is zero, t is 0 and p is 1; where all are
            the same other value, there is no variance to test against, and both are NaN.
        wilcoxon_p: Signed-rank test without the zero differences.
    """

    count: int
    first: Estimate
    second: Estimate
    difference: Estimate
    t: float
    p: float
    wilcoxon_p: float


def estimate(values: ArrayLike) -> Estimate:
    """Of the finite values."""
    sample = np.asarray(values, float)
    sample = sample[np.isfinite(sample)]
    mean = float(sample.mean()) if len(sample) else np.nan
    if len(sample) < 2:
        return Estimate(mean, np.nan, (np.nan, np.nan))
    sem = float(sample.std(ddof=1) / np.sqrt(len(sample)))
    half = sem * float(stats.t.ppf(0.975, len(sample) - 1))
    return Estimate(mean, sem, (mean - half, mean + half))


def paired(first: ArrayLike, second: ArrayLike) -> Paired:
    """Compare the pairs in which both values are finite."""
    both = np.array([first, second], float)
    both = both[:, np.isfinite(both).all(axis=0)]
    grain = 2.0 ** np.floor(np.log2(_RELATIVE_ROUNDING * (np.abs(both).max(initial=0) or 1)))
    differences = np.round((both[0] - both[1]) / grain) * grain
    difference, count = estimate(differences), len(differences)
    t = p = np.nan
    if count > 1 and not differences.any():
        t, p = 0.0, 1.0
    elif count > 1 and np.ptp(differences) > grain:
        t = difference.mean / difference.sem
        p = float(2 * stats.t.sf(abs(t), count - 1))
    wilcoxon = _signed_rank_p(differences, grain) if count > 1 else np.nan
    return Paired(count, estimate(both[0]), estimate(both[1]), difference, t, p, wilcoxon)


def bonferroni(p: float, tests: int) -> float:
    """`p` corrected for a family of `tests`."""
    return float(np.minimum(1.0, p * tests))


def sign_test(first: int, second: int) -> float:
    """Two-sided exact p of these counts, if either outcome were as likely as the other."""
    return float(stats.binomtest(first, first + second).pvalue) if first + second else np.nan


def weighted_kappa(first: ArrayLike, second: ArrayLike, power: int = 2) -> float:
    """Cohen's κ = 1 − observed / chance disagreement, where disagreement is |a − b|^power.

    Args:
        first, second: Two sets of scores for the same items.
        power: 1 for linear weights, 2 for quadratic.
    """
    a, b = np.asarray(first, float), np.asarray(second, float)
    chance = (np.abs(a[:, None] - b) ** power).mean() if len(a) else 0
    return float(1 - (np.abs(a - b) ** power).mean() / chance) if chance else np.nan


def _signed_rank_p(differences: np.ndarray, grain: float) -> float:
    """Exact also with ties, which scores are full of: counts the 2ⁿ signs by convolution."""
    differences = differences[differences != 0]
    sizes = np.sort(np.abs(differences))
    tied = np.cumsum(np.diff(sizes, prepend=0) > grain)[np.searchsorted(sizes, np.abs(differences))]
    if len(differences) > _MOST_EXACT_PAIRS:
        return float(stats.wilcoxon(np.sign(differences) * (tied + 1)).pvalue)
    doubled_ranks = np.rint(2 * stats.rankdata(tied)).astype(int)
    chances = np.zeros(doubled_ranks.sum() + 1)
    chances[0] = 1
    for rank in doubled_ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller = min(doubled_ranks[differences > 0].sum(), doubled_ranks[differences < 0].sum())
    return float(min(1.0, 2 * chances[: smaller + 1].sum()))
