from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore.data.params import Params
from emore.engine.e_step import outlier_weights, posterior
from tests.engine.problems import complex_noise, dense_readouts, random_problem


def test_e_step_equals_equation_1(implementation):
    prepared, params = random_problem(bins=(2, 3)), Params(tau=3.1, alpha_g=0.7, alpha_o=0.1)
    image = 2 * complex_noise(np.random.default_rng(0), *prepared.image_shape)
    matrices, samples = dense_readouts(prepared)
    gated = prepared.gating.respiratory_bin * 3 + prepared.gating.cardiac_bin
    expected = np.empty((60, 7))
    for n, (matrix, y) in enumerate(zip(matrices, samples, strict=True)):
        for k, volume in enumerate(image.reshape(6, -1)):
            theta = 0.7 if k == gated[n] else 0.2 / 5
            expected[n, k] = theta * np.exp(-(np.linalg.norm(matrix @ volume - y) ** 2) / len(y))
        expected[n, 6] = 0.1 * np.exp(-(3.1**2))
    expected /= expected.sum(axis=1, keepdims=True)

    weights = posterior(
        implementation.residuals(prepared, image), prepared.gating.assignment(), params
    )
    np.testing.assert_allclose(weights, expected, atol=1e-5)
    assert weights[:, -1].min() < 0.1 < 0.5 < weights[:, -1].max()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    alpha_g=st.floats(0, 1),
    outlier_share=st.floats(0, 1),
    tau=st.floats(0.01, 1000),
    bins=st.integers(1, 5),
    size=st.sampled_from([0.0, 1.0, 1e3, 1e6, 1e12]),
)
def test_rows_are_probabilities_for_any_residual(alpha_g, outlier_share, tau, bins, size):
    params = Params(alpha_g=alpha_g, alpha_o=outlier_share * (1 - alpha_g), tau=tau)
    rng = np.random.default_rng(0)
    residuals = np.float32(size) * (1 + rng.random((20, bins), np.float32))
    weights = posterior(
        residuals, np.eye(bins, dtype=np.float32)[rng.integers(bins, size=20)], params
    )
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-5)


def test_a_huge_residual_is_an_outlier():
    weights = posterior(np.full((1, 4), 1e6, np.float32), np.eye(4)[:1], Params())
    assert weights.tolist() == [[0, 0, 0, 0, 1]]


def test_an_unplaced_readout_has_a_flat_prior_over_its_possible_bins():
    gating = random_problem(bins=(2, 3), count=1).gating
    gating = replace(gating, respiratory_bin=np.array([1]), cardiac_bin=np.array([-1]))
    weights = posterior(np.zeros((1, 6), np.float32), gating.assignment(), Params(alpha_o=0.15))
    np.testing.assert_allclose(weights[0, :6], [0, 0, 0, 1 / 3, 1 / 3, 1 / 3], atol=1e-4)


def test_outlier_weights_are_nan_outside_the_fit():
    gating = replace(random_problem(count=3).gating, fitted=np.array([True, False, True]))
    residuals = np.array([[1] * 6, [0] * 6, [100] * 6], np.float32)
    np.testing.assert_allclose(
        outlier_weights(residuals, gating)(Params()), [0, np.nan, 1], atol=1e-4
    )


@pytest.mark.parametrize("bins", [(1, 1), (2, 3)])
@pytest.mark.parametrize(("alpha_g", "alpha_o"), [(0.85, 0.05), (0.8, 0.2), (0.1, 0.3), (1, 0)])
def test_retuned_outlier_weights_equal_the_e_steps(bins, alpha_g, alpha_o):
    gating = random_problem(bins=bins, count=200).gating
    residuals = np.random.default_rng(0).lognormal(3, 2, (200, gating.bin_count)).astype("f4")
    params = Params(tau=2.5, alpha_g=alpha_g, alpha_o=alpha_o)
    expected = posterior(residuals, gating.assignment(), params)[:, -1]
    np.testing.assert_allclose(outlier_weights(residuals, gating)(params), expected, atol=1e-4)
