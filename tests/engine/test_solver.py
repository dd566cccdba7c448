import functools

import cvxpy as cp
import numpy as np
import pytest

from emore.data.params import Params
from emore.engine.regularisers.base import Denoiser, L1Penalty, Regulariser
from emore.engine.regularisers.variation import difference, difference_adjoint, penalties_for
from tests.engine.problems import KERNELS, ON_THE_CPU, dense_readouts, random_problem

PARAMS = Params(lambda_s=0.1, lambda_c=0.25, lambda_r=0.15)


def neighbour_pairs(shape):
    """Per axis, the flat indices of all neighbours; the cardiac cycle closes."""
    index = np.arange(np.prod(shape)).reshape(shape)
    for axis in range(5):
        along = np.moveaxis(index, axis, 0)
        first, second = (along, np.roll(along, -1, 0)) if axis == 1 else (along[:-1], along[1:])
        yield first.ravel(), second.ravel()


@functools.cache
def solved_by_cvxpy(unmeasured):
    """Equation 2 readout by readout, with no collapsed weights and no transform."""
    prepared = random_problem((3, 2, 3), (2, 3), coils=2, count=24, unmeasured=unmeasured)
    weights = np.random.default_rng(5).dirichlet(np.full(7, 0.4), 24)[:, :6].astype(np.float32)
    matrices, samples = dense_readouts(prepared)
    image = cp.Variable(np.prod(prepared.image_shape), complex=True)
    cost = 0
    for index in range(6):
        root = np.sqrt(weights[:, index].astype(float))
        matrix = (root[:, None, None] * matrices).reshape(-1, 18)
        target = (root[:, None] * samples).ravel()
        cost += cp.sum_squares(matrix @ image[18 * index : 18 * (index + 1)] - target)
    lambdas = (PARAMS.lambda_r, PARAMS.lambda_c, *[PARAMS.lambda_s] * 3)
    for weight, (first, second) in zip(lambdas, neighbour_pairs(prepared.image_shape), strict=True):
        cost += 4 * weight * cp.sum(cp.abs(image[second] - image[first]))
    problem = cp.Problem(cp.Minimize(cost))
    problem.solve(cp.CLARABEL)
    return prepared, weights, image, cost, problem.value, image.value.copy()


@pytest.mark.filterwarnings("ignore:Objective contains too many subexpressions")
@pytest.mark.parametrize("implementation", ON_THE_CPU)
@pytest.mark.parametrize("unmeasured", [0, 1])
def test_m_step_reaches_the_convex_optimum(implementation, unmeasured):
    prepared, weights, variable, cost, optimum, minimiser = solved_by_cvxpy(unmeasured)
    solver = implementation.solver(prepared, weights, 0, penalties_for(PARAMS, prepared))
    for age in range(1000):
        solver.step(age)
    variable.value = solver.image.ravel().astype(complex)
    assert cost.value == pytest.approx(optimum, rel=1e-3)
    assert np.linalg.norm(variable.value - minimiser) < 1e-2 * np.linalg.norm(minimiser)


@pytest.mark.parametrize("implementation", ON_THE_CPU)
def test_without_penalties_it_is_least_squares(implementation):
    prepared = random_problem((2, 2, 2), (1, 1), coils=3, count=30)
    matrices, samples = dense_readouts(prepared)
    expected = np.linalg.lstsq(matrices.reshape(-1, 8), samples.ravel())[0]
    solver = implementation.solver(prepared, np.ones((30, 1), np.float32), 0, (0.0,) * 5)
    for age in range(400):
        solver.step(age)
    np.testing.assert_allclose(solver.image.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("implementation", ON_THE_CPU)
def test_rejecting_everything_leaves_a_finite_image(implementation):
    prepared = random_problem()
    solver = implementation.solver(prepared, prepared.gating.assignment(), 0.02, (0.1,) * 5)
    solver.reweight(np.zeros((60, 6), np.float32), 0.02)
    solver.step(0)
    solver.reweight(prepared.gating.assignment(), 0.02)
    solver.step(1)
    assert np.isfinite(solver.image).all()


class Tikhonov(Regulariser):
    def proximal(self, image, step):
        return image / (1 + 2 * 0.7 * step)


@pytest.mark.parametrize("own", [Tikhonov(), Denoiser(lambda x, step: x / (1 + 2 * 0.7 * step))])
def test_a_proximal_operator_gives_its_closed_form(implementation, own):
    prepared = random_problem((2, 2, 2), (1, 1), coils=3, count=12)
    matrices, samples = dense_readouts(prepared)
    matrix = matrices.reshape(-1, 8)
    normal = matrix.conj().T @ matrix + 0.7 * np.eye(8)
    expected = np.linalg.solve(normal, matrix.conj().T @ samples.ravel())
    solver = implementation.solver(prepared, np.ones((12, 1), np.float32), 0, (), own)
    for age in range(300):
        solver.step(age)
    np.testing.assert_allclose(
        implementation.device.to_host(solver.image).ravel(), expected, atol=1e-4
    )


def test_an_l1_penalty_on_differences_is_total_variation():
    prepared = random_problem()
    own = L1Penalty(lambda x: difference(x, 1), lambda p: difference_adjoint(p, 1), 0.9, norm=2)
    images = []
    for regulariser in (own, None):
        weights = prepared.gating.assignment()
        solver = KERNELS.solver(prepared, weights, 0, (0, 0.9, 0, 0, 0), regulariser)
        for age in range(20):
            solver.step(age)
        images.append(solver.image)
    np.testing.assert_allclose(*images, atol=5e-3)
