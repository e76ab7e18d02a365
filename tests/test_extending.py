"""The kind of dynamics that the page on architecture adds, and the scheme that it added in release 0.3.0."""

import re

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose
from reference import ROOT, relative

import lqrflow as lf
from discretize.schemes.base import Scheme, Trial
from discretize.schemes.choice import SCHEMES
from flows.problem import dynamics_of
from flows.runs.state import state_of
from flows.solvers.ode import slope
from flows.trajectory import Status
from flows.validation.noise import noise_terms


class Midpoint(Scheme):
    name, label = "midpoint", "the midpoint rule"
    status, failure = Status.unstable, "its midpoint left the stabilizing set"

    def trial(self, here, eta, may_shorten):
        loop, v = here.step.loop, here.step.direction
        middle = here.Z + eta / 2 * state_of(here.field).slope(v, here.Z)
        return Trial(slope(loop.plant, here.field, middle), v, evaluations=1)


@pytest.fixture(scope="module")
def page():
    names = {}
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", text[text.index("## Adding a kind of dynamics") :], re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.parametrize("field", [lf.Gradient(), lf.Momentum("natural", 0.05)], ids=repr)
def test_the_midpoint_rule_has_order_two(monkeypatch, field):
    monkeypatch.setitem(SCHEMES, "midpoint", Midpoint)
    problem, start = lf.examples.double_integrator(), [[0.9, 1.45]]

    def distance(steps):
        both = lf.compare(problem, field, start, stepsize=0.2 / steps, max_iterations=steps, scheme="midpoint")
        return both.deviation.max()

    assert_allclose(np.log2(distance(100) / distance(200)), 2, atol=0.05)
    assert "its midpoint left" in lf.iterate(problem, "gradient", start, stepsize=50, scheme=Midpoint()).message


@pytest.fixture(params=[1.0, 0.7], ids=["undiscounted", "discounted"])
def ito(page, monkeypatch, request):
    """A problem with noise in continuous time, after the two changes that the page names."""
    monkeypatch.setattr("flows.problem.noise_terms", lambda noise, n, m, dt: noise_terms(noise, n, m, True))
    monkeypatch.setattr(dynamics_of, "compute", lambda p: page["Ito"](*map(np.array, zip(*p.noise, strict=True))))
    rng = np.random.default_rng(3)
    A, B, A1, B1 = (rng.standard_normal(shape) for shape in [(3, 3), (3, 2)] * 2)
    return lf.Problem(A, B, dt=0, noise=[(0.3 * A1, 0.2 * B1)], discount=request.param)


def riccati_gain(p):
    """By integrating the Riccati differential equation until it rests."""
    ((A1, B1),), A = p.noise, p.A + np.log(p.discount) / 2 * np.eye(3)

    def gain(X):
        return np.linalg.solve(p.R + B1.T @ X @ B1, p.B.T @ X + B1.T @ X @ A1)

    def slope(_, x):
        X = x.reshape(3, 3)
        X = (X + X.T) / 2
        return (A.T @ X + X @ A + A1.T @ X @ A1 + p.Q - (X @ p.B + A1.T @ X @ B1) @ gain(X)).ravel()

    solution = scipy.integrate.solve_ivp(slope, (0, 100), np.zeros(9), "LSODA", rtol=1e-12, atol=1e-12)
    return gain(solution.y[:, -1].reshape(3, 3))


def test_the_new_dynamics_find_their_optimum_by_every_driver(ito):
    expected = riccati_gain(ito)
    assert relative(lf.optimum(ito).K, expected) < 1e-9
    assert relative(ito.B.T @ scipy.linalg.solve_continuous_are(ito.A, ito.B, ito.Q, ito.R), expected) > 0.05
    for run in (
        lf.integrate(ito, "natural"),
        lf.integrate(ito, "gradient", solver="stiff"),
        lf.iterate(ito, "quasi-newton", scheme="implicit"),
        lf.iterate(ito, "newton"),
    ):
        assert run.status == "converged"
        assert relative(run.gain, expected) < 1e-5


def test_the_new_dynamics_have_the_right_hessian_and_refuse_to_be_simulated(ito):
    K, h = lf.stabilize(ito), 1e-6
    changes = [
        lf.evaluate(ito, K + h * E).gradient - lf.evaluate(ito, K - h * E).gradient for E in np.eye(6).reshape(6, 2, 3)
    ]
    assert relative(lf.hessian(ito, K), np.reshape(changes, (6, 6)) / (2 * h)) < 1e-6
    with pytest.raises(lf.InputError, match="cannot be simulated"):
        lf.simulate(ito, K, [1, 0, 0])
