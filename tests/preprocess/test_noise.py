import numpy as np
import pytest

from emore.preprocess.coils.noise import measure_noise
from emore.utils.errors import InputError
from tests.engine.problems import complex_noise


def moving_signal(rng, count, coils, samples):
    """A few strong time courses, as breathing and heartbeat give."""
    patterns = complex_noise(rng, 5, coils * samples)
    return 200 * (complex_noise(rng, count, 5) @ patterns).reshape(count, coils, samples)


@pytest.mark.parametrize("shape", [(400, 8, 90), (400, 4, 20), (200, 8, 50), (60, 30, 64)])
@pytest.mark.parametrize("sigma", [1e-8, 3.0])
def test_sigma_is_found_under_strong_motion(shape, sigma):
    rng = np.random.default_rng(0)
    repeats = sigma * (moving_signal(rng, *shape) + complex_noise(rng, *shape))
    noise = measure_noise(repeats, None)
    assert noise.sigma == pytest.approx(sigma, rel=0.04)
    assert not noise.warnings


@pytest.mark.parametrize("with_scan", [False, True])
def test_correlated_noise_is_whitened(with_scan):
    rng = np.random.default_rng(1)
    colour = np.eye(6) + 0.3 * complex_noise(rng, 6, 6)
    repeats = moving_signal(rng, 400, 6, 96) + colour @ complex_noise(rng, 400, 6, 96)
    scan = colour @ complex_noise(rng, 6, 20_000) if with_scan else None
    whitened = measure_noise(repeats, scan).whitening @ colour
    np.testing.assert_allclose(np.linalg.svd(whitened, compute_uv=False), 1, atol=0.15)


def test_motion_with_many_weak_patterns_does_not_colour_white_noise():
    rng = np.random.default_rng(6)
    patterns = np.einsum("c,ps->pcs", [1, 0.8, 0.1, 0], complex_noise(rng, 12, 40))
    repeats = complex_noise(rng, 400, 4, 40)
    repeats[:, :, :20] *= 1.01
    repeats[:, :, 20:] += np.tensordot(complex_noise(rng, 400, 12), patterns[..., 20:], 1)
    repeats[:, :, :20] += 50 * complex_noise(rng, 400, 1, 1)
    rough, refined = (
        np.linalg.cond(measure_noise(repeats, None, refine).whitening) for refine in (False, True)
    )
    assert refined < 1.4 and rough > 2


def test_a_noise_scan_that_contradicts_the_data_is_rescaled():
    rng = np.random.default_rng(2)
    repeats = moving_signal(rng, 400, 4, 64) + complex_noise(rng, 400, 4, 64)
    noise = measure_noise(repeats, 0.1 * complex_noise(rng, 4, 5000))
    assert noise.sigma == pytest.approx(1, rel=0.05)
    assert "noise scan" in noise.warnings[0]


def test_spikes_do_not_count_as_noise():
    rng = np.random.default_rng(5)
    repeats = moving_signal(rng, 400, 4, 64) + complex_noise(rng, 400, 4, 64)
    repeats[rng.choice(400, 6), :, rng.choice(64, 6)] += 2e4 * complex_noise(rng, 6, 4)
    whitening = measure_noise(repeats, None).whitening
    np.testing.assert_allclose(np.linalg.svd(whitening, compute_uv=False), 1, atol=0.1)


def test_a_dead_channel_is_dropped():
    repeats = complex_noise(np.random.default_rng(3), 400, 4, 64)
    repeats[:, 2] = 0
    noise = measure_noise(repeats, None)
    assert noise.whitening.shape == (3, 4)
    assert noise.sigma == pytest.approx(1, rel=0.05)


def test_data_without_noise_get_a_warning():
    noise = measure_noise(moving_signal(np.random.default_rng(4), 400, 4, 64), None)
    assert noise.sigma > 0
    assert "free of noise" in noise.warnings[0]


def test_zeros_are_refused():
    with pytest.raises(InputError, match="all zero"):
        measure_noise(np.zeros((50, 2, 8), np.complex64), None)
