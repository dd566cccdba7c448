import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from emore.analysis.statistics import bonferroni, paired, sign_test, weighted_kappa

SCORES = st.lists(st.tuples(st.integers(1, 5), st.integers(1, 5)), min_size=2, max_size=8)


@pytest.mark.parametrize("count", [5, 26, 300])
def test_continuous_values_agree_with_scipy(count):
    a, b = np.random.default_rng(100).normal((0.2, 0), 1, (count, 2)).T
    found, expected = paired(a, b), stats.ttest_rel(a, b)
    assert (found.t, found.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert found.difference.interval == pytest.approx(tuple(expected.confidence_interval()))
    assert found.first.sem == pytest.approx(stats.sem(a))
    assert found.wilcoxon_p == pytest.approx(stats.wilcoxon(a, b).pvalue)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(SCORES)
def test_tied_scores_agree_with_scipy_and_scikit_learn(pairs):
    a, b = np.transpose(pairs)
    if np.count_nonzero(a - b) > 1:
        exact = stats.wilcoxon(a, b, method=stats.PermutationMethod()).pvalue
        assert paired(a, b).wilcoxon_p == pytest.approx(exact)
        assert paired(a / 3, b / 3).wilcoxon_p == pytest.approx(exact)
    if len({*a, *b}) > 1:
        for power, name in enumerate(("linear", "quadratic"), start=1):
            expected = cohen_kappa_score(a, b, labels=range(1, 6), weights=name)
            assert weighted_kappa(a, b, power) == pytest.approx(expected)


def test_degenerate_samples():
    same = paired([3, 4, 5], [3, 4, 5])
    assert (same.t, same.p, same.wilcoxon_p) == (0, 1, 1)
    constant = paired([4 / 3, 5 / 3, 2], [1, 4 / 3, 5 / 3])
    assert np.isnan(constant.p)
    assert constant.wilcoxon_p == 0.25
    one = paired([4, np.nan], [3, 2])
    assert (one.count, one.difference.mean) == (1, 1)
    assert np.isnan([one.p, one.first.sem, paired([], []).first.mean]).all()
    assert np.isnan([weighted_kappa([3, 3], [3, 3]), weighted_kappa([], []), sign_test(0, 0)]).all()


def test_correction_and_sign_test():
    assert (bonferroni(0.02, 2), bonferroni(0.7, 2)) == (0.04, 1)
    assert np.isnan(bonferroni(np.nan, 2))
    assert sign_test(5, 0) == pytest.approx(2 / 32)
