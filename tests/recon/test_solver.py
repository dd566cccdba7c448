import functools

import cvxpy as cp
import numpy as np
import pytest

from emore.params import Params
from emore.recon.solver import Solver
from emore.recon.steps import penalties_for, steps_for
from tests.recon.problems import BACKENDS, dense_readouts, random_problem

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
@pytest.mark.parametrize("make", BACKENDS)
@pytest.mark.parametrize("unmeasured", [0, 1])
def test_m_step_reaches_the_convex_optimum(make, unmeasured):
    prepared, weights, variable, cost, optimum, minimiser = solved_by_cvxpy(unmeasured)
    solver = Solver(make(prepared), prepared.average, weights, min_weight=0)
    for age in range(1000):
        solver.step(steps_for(penalties_for(PARAMS, prepared), age))
    variable.value = solver.image.ravel().astype(complex)
    assert cost.value == pytest.approx(optimum, rel=1e-3)
    assert np.linalg.norm(variable.value - minimiser) < 1e-2 * np.linalg.norm(minimiser)


@pytest.mark.parametrize("make", BACKENDS)
def test_without_penalties_it_is_least_squares(make):
    prepared = random_problem((2, 2, 2), (1, 1), coils=3, count=30)
    matrices, samples = dense_readouts(prepared)
    expected = np.linalg.lstsq(matrices.reshape(-1, 8), samples.ravel())[0]
    solver = Solver(make(prepared), prepared.average, np.ones((30, 1), np.float32), 0)
    for age in range(400):
        solver.step(steps_for((0.0,) * 5, age))
    np.testing.assert_allclose(solver.image.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("make", BACKENDS)
def test_rejecting_everything_leaves_a_finite_image(make):
    prepared = random_problem()
    solver = Solver(make(prepared), prepared.average, prepared.gating.assignment(), 0.02)
    solver.reweight(np.zeros((60, 6), np.float32), 0.02)
    solver.step(steps_for((0.1,) * 5, 0))
    solver.reweight(prepared.gating.assignment(), 0.02)
    solver.step(steps_for((0.1,) * 5, 1))
    assert np.isfinite(solver.image).all()
