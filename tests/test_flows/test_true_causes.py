"""Descents that a silent output, a fast pole, cheap inputs or an idle state make hard to judge."""

import re

import numpy as np
import pytest
import reference
import reference_controllers
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import lqrflow as lf


def test_an_output_that_is_silent_only_at_the_start():
    problem = lf.Problem([[0.5, 0], [1, 0.5]], [1, 1], Sigma=[0, 1], C=[[0, 1], [1, 0]])
    flow, best = lf.integrate(problem, "gradient"), lf.optimum(problem, K0=0)
    assert flow.status == best.status == "converged"
    natural = lf.integrate(problem, "natural")  # it cannot start at zero
    assert_allclose([flow.cost[-1], best.cost, natural.cost[-1]], 1.172007, rtol=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_drawn_starts_that_are_barely_excited(seed):
    """The first state feeds the others, and has next to no variance until the gain acts on it."""
    rng, dt = np.random.default_rng(seed), seed % 2
    A = np.tril(rng.standard_normal((3, 3)), -1) + np.diag(rng.uniform(0.2, 0.8, 3) + dt - 1)
    C = np.eye(3)[::-1] if seed % 4 < 2 else rng.standard_normal((3, 3))
    problem = lf.Problem(A, rng.uniform(0.5, 2, 3), Sigma=[rng.choice([0, 1e-40, 1e-20, 1e-10]), 1, 1], C=C, dt=dt)
    least = reference.cost(problem.replace(C=None), reference.optimal_gain(problem))
    for result in (lf.optimum(problem, K0=0), lf.integrate(problem, "gradient")):
        assert result.status == "converged"
        assert_allclose(reference.cost(problem, result.gain), least, rtol=1e-8)


def test_a_fast_pole_does_not_put_the_others_at_the_edge():
    A, B = [[2, 0, 0], [-1, 1, 0], [0, 2, 0]], [[0, 1], [1, -1], [1, 0]]
    problem = lf.Problem(A, B, Q=[0, 1, 1], Sigma=[1, 0, 0], mask=[[0, 1, 1], [1, 1, 0]], dt=0)
    with pytest.warns(UserWarning, match="towards infinity"):
        best = lf.optimum(problem)
    assert best.status == "unbounded"
    assert reference.cost(problem, best.K * [[2], [1]]) < reference.cost(problem, best.K)


@pytest.mark.parametrize("R", [1e-6, 1e-12, 1e-20])
def test_a_minimum_with_cheap_inputs(R):
    c = [4, -1, 0]
    problem = lf.Problem([[0, 1, 0], [0, 0, 1], [1.5, -1, -3.5]], [0, 0, 1], C=[c], Q=np.outer(c, c), R=R, dt=0)
    lowest = minimize_scalar(lambda k: reference.cost(problem, np.array([[k]])), (0.45, 0.5, 0.55), tol=1e-10).x
    for result in (lf.optimum(problem), lf.integrate(problem, "natural"), lf.iterate(problem, "gradient")):
        assert result.status == "converged"
        assert_allclose(result.gain, [[lowest]], rtol=2e-6)


@pytest.mark.parametrize("dt", [True, 0])
def test_only_the_sensors_are_noisy(dt):
    problem = lf.Problem(1.2, 1, Sigma=0, sensor_noise=1, order=1, dt=dt)
    best = lf.optimum(problem)
    assert "%" not in best.message
    assert_allclose(best.cost, 0.5680225 if dt else reference_controllers.cost(problem, best.K), rtol=1e-6)
    for run in (lf.integrate(problem, "quasi-newton"), lf.iterate(problem, "quasi-newton")):
        assert run.status == "converged"
        assert_allclose(reference_controllers.cost(problem, run.gain), best.cost, rtol=1e-9)


def test_a_stable_plant_with_only_noisy_sensors_is_best_left_alone():
    problem = lf.Problem(0.5, 1, Sigma=0, sensor_noise=1)
    for result in (lf.optimum(problem), lf.integrate(problem, "gradient", 0.3), lf.iterate(problem, "gradient", 0.3)):
        assert result.status == "converged"
        assert abs(result.gain.item()) < 1e-6


@pytest.mark.slow
def test_a_flow_at_the_full_order_names_its_idle_states_and_its_advice_works():
    rng = np.random.default_rng(35)
    n, (m, p) = rng.integers(3, 6), rng.integers(1, 3, 2)
    A = rng.standard_normal((n, n))
    A, B = A * rng.uniform(0.6, 1.3) / reference.radius(A), rng.standard_normal((n, m))
    problem = lf.Problem(A, B, C=rng.standard_normal((p, n)), sensor_noise=10 ** rng.uniform(-2, 0), order=n)
    flow = lf.integrate(problem, "quasi-newton")
    assert flow.status == "stalled"
    assert "next to no use" in flow.message
    assert "quasi-Newton flow" not in flow.message
    order = int(re.search(r"order=(\d)", flow.message)[1])
    again = lf.integrate(problem.replace(order=order), "quasi-newton")
    assert again.status == "converged"
    assert_allclose(again.cost[-1], lf.optimum(problem).cost, rtol=1e-4)
