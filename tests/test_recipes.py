"""The functions on the page of recipes, on other plants and against python-control."""

import contextlib
import io
import re

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ROOT, relative
from scipy.signal import TransferFunction

import lqrflow as lf

seeds = pytest.mark.parametrize("seed", range(8))


@pytest.fixture(scope="module")
def recipes():
    names = {}
    with contextlib.redirect_stdout(io.StringIO()):
        exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text("utf-8"), re.S)), names)
    return names


def plant(seed):
    rng = np.random.default_rng(seed)
    n, m = 2 + seed % 4, 1 + seed // 4 % 2
    return rng.standard_normal((n, n)) / n**0.5, rng.standard_normal((n, m)), rng.standard_normal((m, n))


@seeds
def test_a_reference_step(recipes, seed):
    A, B, C = plant(seed)
    (p, n), problem = C.shape, lf.Problem(*recipes["with_integrator"](A, B, C), dt=0)
    K, r = lf.optimum(problem).K, 1.0 + np.arange(p)
    assert relative(K, control.lqr(A, B, np.eye(n + p), np.eye(p), integral_action=C)[0]) < 1e-6
    t, states, u = recipes["reference_step"](problem, K, r)
    loop = control.ss(problem.A - problem.B @ K, -np.eye(n + p)[:, n:] @ r[:, None], -K, 0)
    for i in (len(t) // 9, len(t) - 1):
        step = control.step_response(loop, [0, t[i]], squeeze=False)
        assert relative(states[i], step.states[:, 0, 1]) < 1e-6
        assert_allclose(u[i], step.outputs[:, 0, 1], atol=1e-6 * abs(u).max())
    assert_allclose(C @ states[-1, :n], r, atol=0.01 * abs(states[:, :n] @ C.T).max())


@seeds
@pytest.mark.parametrize("dt", [0, True])
def test_the_kalman_gain(recipes, seed, dt):
    A, G, C = plant(seed)
    V = np.diag(0.1 + np.arange(len(C)))
    L, covariance, _ = (control.dlqe if dt else control.lqe)(A, G, C, np.eye(len(C)), V)
    ours = recipes["kalman"](A, C, G @ G.T, V, dt)
    assert max(relative(ours[0], L), relative(ours[1], covariance)) < 1e-6


@seeds
def test_the_best_gain_under_a_delay_predicts_the_state(recipes, seed):
    (A, B, _), d = plant(seed), 1 + seed % 3
    problem, power = lf.Problem(A, B, R=0.3), np.linalg.matrix_power
    prediction = np.hstack([power(A, d), *(power(A, d - 1 - i) @ B for i in range(d))])
    expected = control.dlqr(A, B, problem.Q, problem.R)[0] @ prediction
    assert relative(lf.optimum(recipes["with_delay"](problem, d)).K, expected) < 1e-6


@seeds
def test_a_transfer_function_gets_the_poles_of_the_symmetric_root_locus(recipes, seed):
    rng = np.random.default_rng(seed)
    b, a = rng.standard_normal(2 + seed % 3), np.append(1, rng.standard_normal(3))
    problem = recipes["output_problem"](TransferFunction(b, a), rho=0.2)

    def times_its_mirror(p):
        return np.polymul(p, p * (-1.0) ** np.arange(len(p))[::-1])

    roots = np.roots(np.polyadd(0.2 * times_its_mirror(a), times_its_mirror(b)))
    assert relative(np.poly(lf.optimum(problem).poles).real, np.poly(roots[roots.real < 0]).real) < 1e-6
