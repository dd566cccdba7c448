"""Every implementation of the operators, against its adjoint, dense matrices and the reference."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore.backends.cpu import gridding
from emore.backends.cpu.gridding import Gridder
from emore.backends.device import Device
from emore.data.spokes import Spokes, phyllotaxis, stack_of_stars
from emore.engine.regularisers.low_rank import LocallyLowRank
from emore.engine.regularisers.variation import TV_UNIT
from emore.engine.step_sizes import StepSizes
from emore.trajectories.radial import encoding as radial
from emore.trajectories.radial.density import crowding
from tests.engine.problems import (
    KERNELS,
    REFERENCE,
    assert_same,
    complex_noise,
    dense_readouts,
    dense_spokes,
    dft_matrix,
    exercise,
    radial_problem,
    random_problem,
    soft_weights,
)

SHAPES = [(3, 4, 6), (4, 5, 7), (2, 9, 8), (2, 1, 2)]


@pytest.mark.parametrize("unmeasured", [0, 1])
@pytest.mark.parametrize("shape", SHAPES)
def test_forward_and_adjoint_equal_the_dense_matrix(implementation, shape, unmeasured):
    prepared, rng = random_problem(shape, unmeasured=unmeasured), np.random.default_rng(1)
    device, encoding = implementation.device, implementation.encoding(prepared)
    chosen = np.array([41, 3, 4, 3, 59])
    volume, values = complex_noise(rng, *shape), complex_noise(rng, shape[0], 5, 3)
    matrix = dense_readouts(prepared)[0][chosen].reshape(-1, volume.size)

    def measured(readouts):
        return np.einsum("kx,xnc->nkc", dft_matrix(shape[0])[unmeasured:], readouts).ravel()

    predicted = encoding.forward(device.from_host(volume), device.from_host(chosen))
    back = encoding.adjoint(device.from_host(values), device.from_host(chosen))
    predicted, back = device.to_host(predicted), device.to_host(back)
    np.testing.assert_allclose(measured(predicted), matrix @ volume.ravel(), atol=1e-5)
    np.testing.assert_allclose(back.ravel(), matrix.conj().T @ measured(values), atol=1e-5)
    assert np.vdot(predicted, values) == pytest.approx(np.vdot(volume, back), abs=2e-5)


@pytest.mark.parametrize("shape", [(6, 5, 8), (9, 8, 1)])
@pytest.mark.parametrize("coils", [1, 11])
def test_spokes_equal_the_fourier_sum_within_the_stated_accuracy(implementation, shape, coils):
    prepared, rng = radial_problem(shape, coils=coils), np.random.default_rng(1)
    device, encoding = implementation.device, implementation.encoding(prepared)
    chosen = np.array([41, 3, 4, 3, 59])
    volume, values = complex_noise(rng, *shape), complex_noise(rng, 16, 5, coils)
    matrix = dense_spokes(prepared)[:, chosen].reshape(values.size, -1)
    predicted = device.to_host(encoding.forward(device.from_host(volume), device.from_host(chosen)))
    back = device.to_host(encoding.adjoint(device.from_host(values), device.from_host(chosen)))
    accuracy = gridding.ACCURACY if implementation is KERNELS else 2 * radial.ACCURACY
    for found, exact in (
        (predicted, matrix @ volume.ravel()),
        (back, values.ravel() @ matrix.conj()),
    ):
        assert np.linalg.norm(found.ravel() - exact) < accuracy * np.linalg.norm(exact)
    assert np.vdot(predicted, values) == pytest.approx(np.vdot(volume, back), abs=1e-4)


@pytest.mark.parametrize("samples", [16, 64])
def test_residuals_of_spokes_equal_the_fourier_sum(implementation, samples):
    prepared = radial_problem(samples=samples)
    images = 3 * complex_noise(np.random.default_rng(2), 6, 240)
    misfit = dense_spokes(prepared) @ images.T - prepared.data[..., None]
    expected = np.mean(prepared.strictness[..., None, None] * np.abs(misfit) ** 2, axis=(0, 2))
    found = implementation.residuals(prepared, images.reshape(prepared.image_shape))
    best = np.arange(60), found.argmin(axis=1)
    np.testing.assert_allclose(found[best], expected[best], rtol=0.01)
    # Long spokes are compared with the other bins on a quarter of their samples.
    assert np.abs(found / expected - 1).mean() < (0.005 if samples == 16 else 0.15)


@pytest.mark.parametrize("spokes", [20, 300, 3000])
@pytest.mark.parametrize("stacked", [False, True])
def test_the_preconditioned_norm_holds_however_spokes_crowd(spokes, stacked):
    shape, rng = (12, 12, 12), np.random.default_rng(spokes)
    points = stack_of_stars(9000, 12, 24) if stacked else phyllotaxis(900, 10, 24)
    points = points[rng.permutation(9000)[:spokes]].swapaxes(0, 1).copy()
    gridder, gains = Gridder(shape, Spokes(points, shape).scale), 1 / crowding(points, shape, 2.0)
    image = complex_noise(rng, *shape, 1)
    for _ in range(30):
        image /= np.linalg.norm(image)
        image = gridder.adjoint(gridder.forward(image, points) * gains[..., None], points)
    assert 0.5 < np.linalg.norm(image) < radial.RadialEncoding.norm**2


def test_the_preconditioner_leaves_the_least_squares_solution_as_it_is():
    prepared = radial_problem((3, 2, 3), bins=(1, 1), count=12, samples=6)
    weights = np.random.default_rng(0).uniform(0.1, 1, (12, 1)).astype(np.float32)
    solver = KERNELS.solver(prepared, weights, 0.0, (0.0,) * 5)
    for age in range(600):
        solver.step(age)
    root = np.sqrt(weights)
    matrix = (dense_spokes(prepared) * root[..., None]).reshape(-1, 18)
    exact = np.linalg.lstsq(matrix, (prepared.data * root).ravel())[0]
    assert np.linalg.norm(solver.image.ravel() - exact) < 0.02 * np.linalg.norm(exact)


def test_the_radial_solver_follows_the_reference(implementation):
    found, expected = (exercise(one, radial_problem()) for one in (implementation, REFERENCE))
    for name in ("image", "data_dual", "residuals"):
        assert np.linalg.norm(found[name] - expected[name]) < 0.02 * np.linalg.norm(expected[name])


@pytest.mark.parametrize(
    ("shape", "unmeasured"), [*product(SHAPES, (0, 1)), pytest.param((6, 5, 8), None, id="radial")]
)
def test_the_two_halves_of_a_data_step_are_adjoint(implementation, shape, unmeasured):
    rng = np.random.default_rng(1)
    if unmeasured is None:
        prepared = radial_problem(shape)
    else:
        prepared = random_problem(shape, unmeasured=unmeasured)
    prepared.data[...] = 0
    device, encoding = implementation.device, implementation.encoding(prepared)
    sampling = encoding.sample(device.from_host(soft_weights(prepared)), 0.02)
    # With infinite weights and no data, the step leaves A·image in the dual.
    certain = replace(sampling, totals=sampling.totals * np.float32(np.inf))
    sizes = StepSizes(primal=1.0, data=1.0, budget=0.0, relaxation=1.0)

    def encoded(image):
        dual, means = encoding.entry_zeros(len(sampling.keys)), encoding.collapse(sampling)
        encoding.ascend(device.from_host(image), certain, means, dual, sizes)
        return dual

    image, other = complex_noise(rng, 2, *prepared.image_shape)
    values, back = encoded(other), device.zeros(image.shape)
    encoding.backproject(values, sampling, out=back)
    forward = device.to_host(encoded(image))
    if unmeasured is None:
        # There the step leaves A·image times the preconditioner, so one factor is too many.
        gains = np.hstack([device.to_host(own.gains) for own in encoding._bins(sampling)])
        forward = forward / np.sqrt(gains)
        values = device.from_host(device.to_host(values) / np.sqrt(gains))
    assert np.vdot(forward, device.to_host(values)) == pytest.approx(
        np.vdot(image, device.to_host(back)), abs=2e-4
    )
    assert 0.1 < np.linalg.norm(forward) <= 1.0001 * encoding.norm * np.linalg.norm(image)


@pytest.mark.parametrize("axis", range(5))
def test_the_two_halves_of_total_variation_are_adjoint(implementation, axis):
    device, shape = implementation.device, (2, 3, 4, 5, 6)
    sizes = StepSizes(primal=1.0, data=0.0, budget=4.0, relaxation=1.0)

    def differenced(image):
        """A regulariser whose dual is ∇image, which is small enough to stay in the unit disc."""
        variation = implementation.variation_class()
        variation.start(device, shape)
        variation.set_penalties(tuple(np.eye(5)[axis]))
        variation.ascend(device.from_host(image), sizes)
        return variation, device.to_host(variation.dual)[axis] @ np.array([1, 1j]) / TV_UNIT

    image, other = 0.15 * complex_noise(np.random.default_rng(axis), 2, *shape)
    variation, dual = differenced(other)
    moved = device.zeros(shape)
    variation.descend(moved, device.zeros(shape), sizes)
    assert np.vdot(differenced(image)[1], dual) == pytest.approx(
        np.vdot(image, -device.to_host(moved)), abs=3e-3
    )
    assert np.linalg.norm(dual) > 1


@pytest.mark.parametrize("unmeasured", [0, 1])
@pytest.mark.parametrize("shape", SHAPES[:3])
def test_residuals_equal_dense_float64(implementation, shape, unmeasured):
    prepared = random_problem(shape, bins=(3, 6), unmeasured=unmeasured)
    image = complex_noise(np.random.default_rng(2), *prepared.image_shape)
    matrices, samples = dense_readouts(prepared)
    misfit = matrices @ image.reshape(18, -1).T - samples[:, :, None]
    expected = np.mean(np.abs(misfit) ** 2, axis=1)
    np.testing.assert_allclose(implementation.residuals(prepared, image), expected, rtol=2e-5)


def test_residuals_do_not_cancel_under_a_strong_signal(implementation):
    prepared = random_problem((4, 6, 6), bins=(1, 2))
    image = np.broadcast_to(2000 * prepared.average, prepared.image_shape).copy()
    expected = np.mean(np.abs(prepared.data) ** 2, axis=(0, 2))
    prepared.data[...] += REFERENCE.encoding(prepared).forward(image[0, 0])
    np.testing.assert_allclose(implementation.residuals(prepared, image)[:, 0], expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("shape", "bins", "coils", "unmeasured"),
    [
        ((3, 4, 6), (2, 3), 3, 0),
        ((4, 5, 7), (3, 2), 8, 1),
        ((21, 9, 8), (1, 5), 11, 9),
        ((2, 1, 2), (1, 1), 1, 0),
        ((1, 6, 1), (4, 1), 2, 0),
    ],
)
def test_the_solver_follows_the_reference(implementation, shape, bins, coils, unmeasured):
    prepared = random_problem(shape, bins, coils, unmeasured=unmeasured)
    assert_same(exercise(implementation, prepared), exercise(REFERENCE, prepared))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(2, 14), st.integers(1, 21), st.integers(1, 21)),
    bins=st.tuples(st.integers(1, 3), st.integers(1, 7)),
    coils=st.sampled_from([1, 8, 11]),
    unmeasured=st.integers(0, 1),
)
def test_cpu_kernels_follow_the_reference_at_any_size(shape, bins, coils, unmeasured):
    prepared = random_problem(shape, bins, coils, unmeasured=unmeasured)
    assert_same(exercise(KERNELS, prepared), exercise(REFERENCE, prepared), tolerance=1e-2)


def test_relative_change_equals_its_definition(implementation):
    device = implementation.device
    previous, image = complex_noise(np.random.default_rng(4), 2, 2, 3, 4, 5, 6)
    expected = (np.linalg.norm(image - previous) / np.linalg.norm(previous)) ** 2
    previous = device.from_host(previous)
    assert device.relative_change(previous, device.from_host(image)) == pytest.approx(expected)
    np.testing.assert_array_equal(device.to_host(previous), image)


def test_result_does_not_depend_on_the_thread_count():
    prepared = random_problem((30, 6, 5), bins=(3, 7))
    image = complex_noise(np.random.default_rng(3), *prepared.image_shape)
    one, five = (replace(KERNELS, device=Device(n)).residuals(prepared, image) for n in (1, 5))
    np.testing.assert_array_equal(one, five)


@pytest.mark.parametrize("block", [(2, 4, 4), (1, 16, 16)])
def test_low_rank_follows_the_reference(implementation, block):
    prepared, images = random_problem((5, 7, 6)), []
    for one in (implementation, REFERENCE):
        regulariser = LocallyLowRank(one.variation_class(), block, signal=50.0)
        solver = one.solver(prepared, soft_weights(prepared), 0.02, (0.05,) * 5, regulariser)
        for age in range(6):
            solver.step(age)
        images.append(one.device.to_host(solver.image))
    np.testing.assert_allclose(*images, atol=5e-3)


def test_low_rank_treats_every_voxel_once():
    """Under a huge threshold, each voxel must end as its mean over the bins."""
    shape, sizes = (2, 3, 5, 7, 6), StepSizes(primal=1.0, data=0.0, budget=0.0, relaxation=1.0)
    for age in (1, 3):
        regulariser = LocallyLowRank(REFERENCE.variation_class(), (2, 4, 4), signal=50.0)
        regulariser.start(Device(2), shape)
        regulariser.set_penalties((0, 1e4, 0, 0, 0))
        image = complex_noise(np.random.default_rng(0), *shape)
        expected = np.broadcast_to(image.mean(axis=(0, 1)), shape)
        regulariser.descend(image, np.zeros_like(image), replace(sizes, age=age))
        np.testing.assert_allclose(image, expected, atol=1e-5)
