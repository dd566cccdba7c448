import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore.recon.backend import ArrayBackend, difference, difference_adjoint
from emore.recon.cpu.backend import CpuBackend
from emore.recon.sampling import Sampling
from emore.recon.solver import Solver
from emore.recon.steps import steps_for
from tests.recon.problems import BACKENDS, complex_noise, dense_readouts, random_problem

SHAPES = [(3, 4, 6), (4, 5, 7), (2, 9, 8), (1, 1, 2)]


def soft_weights(prepared, seed=0):
    shape = (len(prepared.rows), prepared.gating.bin_count)
    return np.random.default_rng(seed).random(shape, np.float32) ** 4


def sampling_of(backend, weights):
    return Sampling.of(weights, backend.locations, backend.plane_size, 0.02)


def forward(backend, image, sampling):
    """F·S·image on the entries, through the data step with its other terms switched off."""
    certain = Sampling(**{**vars(sampling), "totals": np.full_like(sampling.totals, np.inf)})
    steps = steps_for((0.0,) * 5, 0)
    values = backend.entry_zeros(len(sampling.keys))
    backend.ascend_data(image, certain, np.zeros_like(values), values, steps)
    return values / (steps.data * steps.relaxation)


@pytest.mark.parametrize("make", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_encoding_is_adjoint(make, shape):
    prepared, rng = random_problem(shape), np.random.default_rng(1)
    backend = make(prepared)
    sampling = sampling_of(backend, soft_weights(prepared))
    image = complex_noise(rng, *prepared.image_shape)
    encoded = forward(backend, image, sampling)
    values, back = complex_noise(rng, *encoded.shape), np.empty_like(image)
    backend.adjoint(values, sampling, back)
    assert np.vdot(encoded, values) == pytest.approx(np.vdot(image, back), abs=2e-4)
    assert np.linalg.norm(encoded) > 0.1


@pytest.mark.parametrize("axis", range(5))
def test_differences_are_adjoint(axis):
    first, second = complex_noise(np.random.default_rng(axis), 2, 2, 3, 4, 5, 6)
    dual = difference(second, axis)
    assert np.vdot(difference(first, axis), dual) == pytest.approx(
        np.vdot(first, difference_adjoint(dual, axis)), abs=1e-3
    )


@pytest.mark.parametrize("make", BACKENDS)
@pytest.mark.parametrize("unmeasured", [0, 1])
@pytest.mark.parametrize("shape", SHAPES[:3])
def test_residuals_equal_dense_float64(make, shape, unmeasured):
    prepared = random_problem(shape, bins=(3, 6), unmeasured=unmeasured)
    image = complex_noise(np.random.default_rng(2), *prepared.image_shape)
    matrices, samples = dense_readouts(prepared)
    misfit = matrices @ image.reshape(18, -1).T - samples[:, :, None]
    expected = np.mean(np.abs(misfit) ** 2, axis=1)
    np.testing.assert_allclose(make(prepared).residuals(image), expected, rtol=2e-5)


@pytest.mark.parametrize("make", BACKENDS)
def test_residuals_do_not_cancel_under_a_strong_signal(make):
    prepared = random_problem((4, 6, 6), bins=(1, 2))
    image = np.broadcast_to(2000 * prepared.average, prepared.image_shape).copy()
    backend = ArrayBackend(prepared)
    noise = prepared.data.copy()
    prepared.data[...] += backend.predict(image[0, 0])[:, prepared.locations]
    expected = np.mean(np.abs(noise) ** 2, axis=(0, 2))
    np.testing.assert_allclose(make(prepared).residuals(image)[:, 0], expected, rtol=2e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(2, 14), st.integers(1, 21), st.integers(1, 21)),
    bins=st.tuples(st.integers(1, 3), st.integers(1, 7)),
    coils=st.sampled_from([1, 8, 11]),
    unmeasured=st.integers(0, 1),
)
def test_kernels_follow_the_reference(shape, bins, coils, unmeasured):
    prepared = random_problem(shape, bins, coils, unmeasured=unmeasured)
    outcomes = []
    for backend in (ArrayBackend(prepared), CpuBackend(prepared, threads=2)):
        solver = Solver(backend, prepared.average, soft_weights(prepared), 0.02)
        for age in range(6):
            if age == 3:
                solver.reweight(soft_weights(prepared, seed=1), 0.1)
            solver.step(steps_for((0.2, 0.3, 0.1, 0.15, 0.05), age))
        magnitude = backend.magnitude(solver.image, np.full(shape, 2, np.float32))
        outcomes.append((solver.image, magnitude, backend.residuals(solver.image), solver.change()))
    for reference, kernel in zip(*outcomes, strict=True):
        np.testing.assert_allclose(kernel, reference, atol=1e-2, rtol=1e-3)


def test_result_does_not_depend_on_the_thread_count():
    prepared = random_problem((30, 6, 5), bins=(3, 7))
    image = complex_noise(np.random.default_rng(3), *prepared.image_shape)
    one, five = (CpuBackend(prepared, threads).residuals(image) for threads in (1, 5))
    np.testing.assert_array_equal(one, five)
