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
@pytest.mark.parametrize("dt", [0, 0.5])
def test_a_reference_step(recipes, seed, dt):
    A, B, C = plant(seed)
    (p, n), problem = C.shape, recipes["with_integrator"](A, B, C, dt)
    K, r = lf.optimum(problem).K, 1.0 + np.arange(p)
    design = control.dlqr if dt else control.lqr
    assert relative(K, design(A, B, np.eye(n + p), np.eye(p), integral_action=C)[0]) < 1e-6
    t, y, u = recipes["reference_step"](problem, K, C, r)
    readout = np.vstack([np.hstack([C, np.zeros((p, p))]), -K])
    loop = control.ss(problem.A - problem.B @ K, -np.eye(n + p)[:, n:] @ r[:, None], readout, 0, dt)
    for i in (len(t) // 9 + 1, len(t) - 1):
        times = np.linspace(0, t[i], round(t[i] / dt) + 1 if dt else 2)
        expected = control.step_response(loop, times, squeeze=False).outputs[:, 0, -1]
        assert_allclose(np.append(y[i], u[i]), expected, atol=1e-6 * abs(u).max())


def test_a_reference_step_on_a_plant_that_was_sampled_with_its_integrator(recipes):
    A, B, C = plant(5)
    smooth = recipes["with_integrator"](A, B, C, 0)
    problem = lf.Problem.from_continuous(smooth.A, smooth.B, sample_time=0.1)
    K = lf.optimum(problem).K
    assert_allclose(recipes["reference_step"](problem, K, C, [1, 2])[1][[0, -1]], [[0, 0], [1, 2]], atol=0.01)
    with pytest.raises(ValueError):
        recipes["reference_step"](problem, K, C, [1])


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
    (n, m), power = B.shape, np.linalg.matrix_power
    prediction = np.hstack([power(A, d), *(power(A, d - 1 - i) @ B for i in range(d))])
    expected = control.dlqr(A, B, np.eye(n), 0.3 * np.eye(m))[0] @ prediction
    late = lf.Problem(*recipes["with_delay"](A, B, d), Q=[1] * n + [0] * d * m, R=0.3)
    assert relative(lf.optimum(late).K, expected) < 1e-6


@seeds
def test_a_transfer_function_gets_the_poles_of_the_symmetric_root_locus(recipes, seed):
    rng = np.random.default_rng(seed)
    b, a = rng.standard_normal(2 + seed % 3), np.append(1, rng.standard_normal(3))
    problem = recipes["output_problem"](TransferFunction(b, a).to_ss(), rho=0.2)

    def times_its_mirror(p):
        return np.polymul(p, p * (-1.0) ** np.arange(len(p))[::-1])

    roots = np.roots(np.polyadd(0.2 * times_its_mirror(a), times_its_mirror(b)))
    assert relative(np.poly(lf.optimum(problem).poles).real, np.poly(roots[roots.real < 0]).real) < 1e-6


def test_an_output_with_several_inputs(recipes):
    (A, B, C), D = plant(6), np.array([[1.0, 0.3], [0, 2]])
    expected = control.lqr(A, B, C.T @ C, D.T @ D + 0.5 * np.eye(2), C.T @ D)[0]
    assert relative(lf.optimum(recipes["output_problem"](control.ss(A, B, C, D), rho=0.5)).K, expected) < 1e-6
