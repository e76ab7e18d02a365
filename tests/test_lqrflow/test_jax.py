import subprocess
import sys

import jax
import numpy as np
import pytest
import reference
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from reference import random_problem, relative
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import lqrflow as lf

P, UNSTABLE, K = random_problem(), random_problem(open_loop=1.5), np.full((2, 3), 0.03)
CASES = {
    "lyapunov": (P.A, P.Q + np.eye(3, k=1)),
    "cost": (K, P.A, P.B, P.Q, P.R, P.N, P.Sigma),
    "optimal_gain": (UNSTABLE.A, P.B, P.Q, P.R, P.N),
}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.slow
def test_values_match_scipy():
    assert relative(lf.jax.lyapunov(*CASES["lyapunov"]), solve_discrete_lyapunov(*CASES["lyapunov"])) < 1e-13
    assert_allclose(jax.jit(lf.jax.cost)(*CASES["cost"]), reference.cost(P, K), rtol=1e-13)
    assert relative(lf.jax.optimal_gain(*CASES["optimal_gain"]), reference.optimal_gain(UNSTABLE)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_derivatives_by_every_matrix_match_finite_differences(name):
    order = 2 if name == "lyapunov" else 1
    check_grads(jax.jit(getattr(lf.jax, name)), CASES[name], order, modes=("fwd", "rev"), eps=1e-6, rtol=1e-6)


def test_the_derivative_where_the_solution_is_zero():
    _, tangent = jax.jvp(jax.jit(lambda Q: lf.jax.lyapunov(P.A, Q)), (np.zeros((3, 3)),), (P.Q,))
    assert relative(tangent, solve_discrete_lyapunov(P.A, P.Q)) < 1e-13


@pytest.mark.slow
def test_second_derivatives_of_the_gain_under_vmap():
    def closed_form(a):
        x = (a**2 + jax.numpy.sqrt(a**4 + 4)) / 2
        return a * x / (1 + x)

    def ours(a):
        return lf.jax.optimal_gain(a.reshape(1, 1), np.ones((1, 1)))[0, 0]

    one, other = (jax.jit(jax.vmap(jax.grad(jax.grad(f))))(np.array([0.3, 1.0, 2.5])) for f in (ours, closed_form))
    assert_allclose(one, other, rtol=1e-9)


def test_what_does_not_exist_is_nan():
    assert np.isnan(lf.jax.lyapunov(UNSTABLE.A, P.Q)).all()
    assert np.isnan(lf.jax.optimal_gain(UNSTABLE.A, 0 * P.B, P.Q, P.R, P.N)).all()


def test_float32_and_wrong_shapes_are_refused():
    with jax.enable_x64(False), pytest.raises(lf.InputError, match="needs float64"):
        jax.jit(lf.jax.lyapunov)(P.A, P.Q)
    with pytest.raises(lf.InputError, match="K is 3×2"):
        lf.jax.cost(K.T, P.A, P.B)


@pytest.mark.slow
def test_continuous_time_and_a_discount():
    p = reference.continuous_problem(open_loop=0.5).replace(discount=0.8)
    best = reference.optimal_gain(p)

    def gain(A, discount):
        return lf.jax.optimal_gain(A, p.B, p.Q, p.R, p.N, dt=0, discount=discount)

    assert relative(gain(p.A, 0.8), best) < 1e-12
    check_grads(jax.jit(gain), (p.A, 0.8), 1, modes=("fwd", "rev"), eps=1e-6, rtol=1e-6)
    cost, slope = jax.jit(
        jax.value_and_grad(lambda K: lf.jax.cost(K, p.A, p.B, p.Q, p.R, p.N, p.Sigma, dt=0, discount=0.8))
    )(1.2 * best)
    assert_allclose(cost, reference.cost(p, 1.2 * best), rtol=1e-12)
    assert relative(-slope, reference.direction(p, lf.Gradient(), 1.2 * best)) < 1e-11
    F = p.A - p.B @ best
    assert relative(lf.jax.lyapunov(F, p.Q, dt=0), solve_continuous_lyapunov(F, -p.Q)) < 1e-12
    assert np.isnan(lf.jax.lyapunov(p.A, p.Q, dt=0)).all()


@pytest.mark.slow
def test_it_works_as_the_first_thing_in_a_process():
    script = (
        "import jax, lqrflow as lf; jax.config.update('jax_enable_x64', True); print(lf.jax.optimal_gain([[1]], [[1]]))"
    )
    assert "0.618" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
