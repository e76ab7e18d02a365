"""Discounted costs, and a Σ that is only semidefinite."""

import control
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import both_time_bases, continuous_problem, random_problem, relative
from scipy.integrate import quad
from scipy.linalg import expm

import lqrflow as lf


def test_the_discounted_cost_is_the_discounted_sum_or_integral():
    p, K = random_problem(open_loop=1.1).replace(discount=0.7), np.full((2, 3), 0.02)
    F, W = p.A - p.B @ K, p.Q + K.T @ p.R @ K - p.N @ K - K.T @ p.N.T

    def stage(transition):
        return np.trace(transition.T @ W @ transition @ p.Sigma)

    assert_allclose(lf.evaluate(p, K).cost, sum(0.7**t * stage(np.linalg.matrix_power(F, t)) for t in range(600)))
    integral = quad(lambda t: 0.01**t * stage(expm(F * t)), 0, 30)[0]
    assert_allclose(lf.evaluate(p.replace(dt=0, discount=0.01), K).cost, integral)


@pytest.mark.parametrize(("dt", "constant"), [(True, 1), (0, 0)])
def test_a_constant_state_solves_under_a_discount(dt, constant):
    tracking = lf.Problem([[0.9, 0.1], [0, constant]], [1, 0], Q=[[1, -2], [-2, 4]], dt=dt)
    with pytest.raises(lf.InputError, match="not stabilizable"):
        lf.optimum(tracking)
    problem = tracking.replace(discount=0.95)
    best = reference.optimal_gain(problem)
    assert relative(lf.optimum(problem).K, best) < 1e-12
    for run in (lf.integrate(problem, lf.Gradient()), lf.iterate(problem, lf.NaturalGradient())):
        assert (run.status, relative(run.gain, best) < 1e-6) == ("converged", True)
        assert "the state does not decay" in run.message
        assert_allclose((run.spectral_radius if dt else run.spectral_abscissa)[-1], constant, atol=1e-12)


def test_under_a_discount_errors_give_the_plants_own_poles_and_the_wider_bound():
    with pytest.raises(lf.InputError, match="spectral radius 3, which must be below 2 at this discount"):
        lf.evaluate(lf.Problem(3, 1, discount=0.25), 0)
    with pytest.raises(lf.InputError, match=r"its pole at 3 \(modulus 3\)"):
        lf.optimum(lf.Problem(3, 0, discount=0.25))


@both_time_bases
def test_an_h2_problem(make):
    p, B1 = make(), np.array([[1.0], [0], [2]])
    problem = p.replace(Sigma=B1 @ B1.T)
    best = lf.optimum(problem)
    assert relative(best.K, reference.optimal_gain(p)) < 1e-12
    C1, D12 = np.hsplit(np.linalg.cholesky(np.block([[p.Q, p.N], [p.N.T, p.R]])).T, [3])
    closed = control.ss(p.A - p.B @ best.K, B1, C1 - D12 @ best.K, 0, p.dt)
    assert_allclose(best.cost, control.norm(closed, 2) ** 2)
    for field in (lf.Gradient(), lf.NaturalGradient(2), lf.QuasiNewton()):  # B₁ reaches every state, so Y is invertible
        flow = lf.integrate(problem, field)
        assert (flow.status, "remarks" in flow.stats) == ("converged", False)
        assert relative(flow.gain, best.K) < 1e-6


def half_excited(dt):
    """Nothing ever moves the second state, so the gain's second entry does not show in the cost."""
    return lf.Problem([[-0.5, 0.3], [0, -0.4]], [1, 0], Sigma=[1, 0], dt=dt)


@pytest.mark.parametrize("dt", [True, 0])
def test_where_Y_is_singular(dt):
    problem = half_excited(dt)
    best = reference.optimal_gain(problem)
    for field in (lf.NaturalGradient(), lf.QuasiNewton()):
        for run in (lf.integrate(problem, field), lf.iterate(problem, field)):
            assert (relative(run.gain, best) < 1e-6, "remarks" in run.stats) == (True, False)
    for run in (
        lf.integrate(problem, lf.Gradient(), [0, 3]),
        lf.iterate(problem, lf.Gradient(), [0, 3], stepsize="armijo"),
    ):
        assert run.status == "converged"
        assert "The limit is not unique" in run.message
        assert_allclose(run.gain, [[best[0, 0], 3]], rtol=1e-5)
    assert "may not be unique" in lf.integrate(problem, lf.ProjectedGradient([1, 1]), [0, 3]).message
    with pytest.raises(lf.InputError, match="needs an invertible Y"):
        lf.integrate(problem, lf.NaturalGradient(1.5))
    with pytest.raises(lf.InputError, match="armijo"):
        lf.iterate(problem, lf.Gradient(), stepsize=lf.GradientStep())
    assert lf.guaranteed_rate(problem, lf.Gradient()) == lf.asymptotic_rate(problem, lf.Gradient()) == 0


def test_a_run_that_does_not_arrive_mentions_a_singular_sigma():
    problem = continuous_problem().replace(Sigma=[1, 0, 0])
    assert "Sigma is singular" in lf.integrate(problem, lf.Gradient(), max_steps=5).message
