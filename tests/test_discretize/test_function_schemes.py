"""Schemes that a user gives as a function."""

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import MASK, random_problem

import lqrflow as lf
from discretize.schemes.choice import SCHEMES
from discretize.schemes.heun import Heun
from lqrflow.cli.main import main

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])


def rk4(v, t, K, eta):
    a = v(t, K)
    b = v(t + eta / 2, K + eta / 2 * a)
    c = v(t + eta / 2, K + eta / 2 * b)
    return K + eta / 6 * (a + 2 * b + 2 * c + v(t + eta, K + eta * c))


def rosenbrock(v, t, K, eta):
    K += eta * np.linalg.solve(np.eye(K.size) - eta * v.jacobian(t, K), v(t, K).ravel()).reshape(K.shape)
    return K.ravel()


class Jacobi(lf.Field):
    def __call__(self, loop):
        return -2 * loop.M / jnp.diag(loop.H)[:, None]


class Short(lf.StepsizeRule):
    def __call__(self, step):
        return 0.5 / jnp.trace(step.loop.H)


def test_the_iterates_are_those_of_a_loop_by_hand():
    problem, K = random_problem().replace(mask=MASK), np.zeros((2, 3))
    steps = lf.iterate(problem, "gradient", K, stepsize=0.001, max_iterations=20, scheme=rk4)
    for j in range(20):
        K = rk4(lambda t, K: -reference.gradient(problem, K), 0, K, 0.001)
        assert_allclose(steps.K[j + 1], K, atol=1e-12)
    assert (steps.stats["method"], steps.stats["evaluations"]) == ("rk4", 4 * 21)


@pytest.mark.parametrize("field", [lf.Gradient(), lf.Momentum("natural", 0.05)], ids=repr)
@pytest.mark.parametrize(("scheme", "order"), [(rk4, 4), (rosenbrock, 1)])
def test_compare_measures_its_order(field, scheme, order):
    def distance(count):
        both = lf.compare(DOUBLE, field, K0, stepsize=0.1 / count, max_iterations=count, scheme=scheme, rtol=1e-13)
        return both.deviation.max()

    assert_allclose(np.log2(distance(50) / distance(100)), order, atol=0.1)


@pytest.mark.parametrize("field", [lf.NaturalGradient(), Jacobi()], ids=repr)
@pytest.mark.parametrize("stepsize", ["paper", "armijo", 0.05, lf.NaturalStep(), Short()], ids=repr)
def test_it_works_with_each_rule(field, stepsize):
    steps = lf.iterate(DOUBLE, field, K0, stepsize=stepsize, scheme=rk4)
    assert steps.status == "converged"
    assert reference.relative(steps.gain, reference.optimal_gain(DOUBLE)) < 1e-6


def test_it_is_saved_and_drawn_under_its_name(tmp_path):
    lf.iterate(DOUBLE, "natural", K0, stepsize=0.05, scheme=rk4).save(tmp_path / "run.npz")
    ax = lf.plot.convergence(lf.Trajectory.load(tmp_path / "run.npz"))
    assert ax.lines[0].get_label() == "natural, γ = 1, rk4, η = 0.05"


@pytest.mark.parametrize("stepsize", [0.01, "armijo"])
def test_one_that_stands_still_is_suspected(stepsize):
    steps = lf.iterate(DOUBLE, "gradient", K0, stepsize=stepsize, scheme=lambda v, t, K, eta: K)
    assert steps.status == "stalled" and "Check that the scheme" in steps.message


def test_a_stage_outside_the_stabilizing_set_ends_it():
    steps = lf.iterate(DOUBLE, "gradient", K0, stepsize=5, scheme=rk4)
    assert steps.status == "unstable" and "Step 1 of rk4" in steps.message and len(steps) == 1


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (lambda v, K, eta: K, r"called with \(v, t, K, eta\)"),
        (lambda v, t, K, eta: None, "returned None"),
        (lambda v, t, K, eta: K.T, "2×1.*Transpose"),
        (lambda v, t, K, eta: (t + eta, K), "a tuple.*only the next K"),
        (lambda v, t, K, eta: 1.0, "a single number"),
        ("rk4", "or give a function"),
    ],
)
def test_a_faulty_one_is_named(scheme, message):
    with pytest.raises(lf.InputError, match=message) as error:
        lf.iterate(DOUBLE, "gradient", scheme=scheme)
    assert error.value.argument == "scheme"


def test_the_command_line_takes_its_schemes_from_the_table(monkeypatch, capsys):
    monkeypatch.setitem(SCHEMES, "trapezoid", Heun)
    assert main(["iterate", "scalar", "--scheme", "trapezoid"]) == 0
    with pytest.raises(SystemExit):
        main(["iterate", "--help"])
    assert "trapezoid" in capsys.readouterr().out
