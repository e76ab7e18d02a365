import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from numpy.testing import assert_allclose
from reference import differences, radius, random_problem, relative, rotated, seeds

import lqrflow as lf
from flows.problem import plant_of


@given(seeds)
def test_evaluate_matches_scipy(seed):
    problem = random_problem(seed)
    K = lf.optimum(problem.replace(R=3 * problem.R)).K
    result = lf.evaluate(problem, K)
    for ours, theirs in zip((result.X, result.Y, result.H), reference.matrices(problem, K), strict=False):
        assert relative(ours, theirs) < 1e-11
    assert_allclose(result.cost, reference.cost(problem, K), rtol=1e-11)


def test_gradient_and_hessian_match_finite_differences():
    problem, K = random_problem(), np.full((2, 3), 0.03)
    assert (
        relative(lf.evaluate(problem, K).gradient.ravel(), differences(lambda K: reference.cost(problem, K), K)) < 1e-7
    )
    curvature = differences(lambda K: -reference.direction(problem, lf.Gradient(), K).ravel(), K)
    assert relative(lf.hessian(problem, K), curvature) < 1e-7


def test_a_pole_near_the_circle_matches_mpmath():
    a = 1 - 1e-9
    with mpmath.workdps(40):
        exact = float(1 / (1 - mpmath.mpf(a) ** 2))
    assert_allclose(lf.evaluate(lf.Problem(a, 1), 0).cost, exact, rtol=1e-7)


def test_the_sum_does_not_end_early_in_extreme_units():
    chain = lf.Problem(1e-9 * np.eye(3, k=1), np.ones((3, 2)), Q=[1, 1e-18, 1e-36])
    assert_allclose(lf.evaluate(chain, 0).X.diagonal(), [1, 2e-18, 3e-36], rtol=1e-14)


@given(seeds)
def test_optimum_matches_scipy_on_unstable_plants(seed):
    problem = random_problem(seed, open_loop=2.5)
    assert radius(problem.A - problem.B @ lf.stabilize(problem)) < 1
    assert relative(lf.optimum(problem).K, reference.optimal_gain(problem)) < 1e-9


def test_the_scalar_optimum_is_the_golden_ratio():
    assert_allclose(lf.optimum(lf.Problem(1, 1)).cost, (1 + 5**0.5) / 2, rtol=1e-15)


def test_changing_a_result_does_not_change_the_next():
    problem = random_problem()
    lf.optimum(problem).K[:] = 0
    assert lf.optimum(problem).K.any()


@pytest.mark.parametrize(
    ("A", "B", "pole"),
    [
        ([[2, 0], [0, 3]], [0, 1], r"pole at 2 "),
        ([[0.6, 0.8], [-0.8, 0.6]], [0, 0], r"pole at 0.6 ± 0.8i"),
        ([[1.5, 0], [0, 1.5]], [1, 1], r"pole at 1.5 "),
        ([[1, 1], [0, 1]], [1, 0], r"pole at 1 "),
    ],
)
def test_an_unstabilizable_plant_is_refused_with_its_pole(A, B, pole):
    with pytest.raises(lf.InputError, match=f"not stabilizable.*{pole}"):
        lf.stabilize(lf.Problem(A, B))


@pytest.mark.parametrize("weak", [1e-4, 1e-9])
def test_a_weakly_reached_mode_is_stabilized(weak):
    problem = lf.Problem([[1.5, 0], [0, 0.5]], [weak, 1])
    assert radius(problem.A - problem.B @ lf.stabilize(problem)) < 1


@pytest.mark.parametrize("angle", [0, 0.3, 1.1])
@pytest.mark.parametrize("A", [[[1, 0.1], [0, 1]], [[1, 0.1], [0, 0.5]], [[-1, 0], [0, 2]]])
def test_a_hidden_pole_on_the_circle_has_no_optimum(A, angle):
    with pytest.raises(lf.InputError, match="no stabilizing optimum"):
        lf.optimum(rotated(A, [0.5, 1], np.diag([0, 1]), angle))


@pytest.mark.parametrize("angle", [0, 0.3])
@pytest.mark.parametrize("pole", [0.9999, 1.001, 2])
def test_a_hidden_pole_off_the_circle_has_one(pole, angle):
    problem = rotated([[pole, 0.1], [0, 0.5]], [0.5, 1], np.diag([0, 1]), angle)
    assert relative(lf.optimum(problem).K, reference.optimal_gain(problem)) < 1e-8


@pytest.mark.parametrize("move", [0, 1e-6, 1e-3, 0.1])
def test_a_solve_that_starts_from_a_nearby_solution_is_as_accurate(move):
    problem = lf.examples.paper(48, 0.9)
    near, K = lf.optimum(problem), lf.optimum(problem).K * (1 - move)
    loop = lf.ClosedLoop(plant_of(problem), K, together=True, accuracy=1e-10, near=(near.X, near.Y))
    X, Y, *_ = reference.matrices(problem, K)
    assert max(relative(loop.X, X), relative(loop.Y, Y)) < 1e-9
    with np.errstate(all="ignore"):
        assert np.isnan(lf.ClosedLoop(plant_of(problem), -K, accuracy=1e-10, near=(near.X, None)).X).all()


def test_an_unreachable_or_invisible_pole_names_its_states():
    A, states = [[0.5, 0.1, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]], ["speed", "sway", "yaw"]
    with pytest.raises(lf.InputError, match="lives in the states (sway and yaw|yaw and sway)"):
        lf.optimum(lf.Problem(A, [1, 0, 0], states=states))
    with pytest.raises(lf.InputError, match=r"invisible to Q.*lives in the state x\[0\]"):
        lf.optimum(lf.Problem([[1, 1], [0, 1]], [0.5, 1], Q=[0, 1]))
