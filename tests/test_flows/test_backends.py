"""NumPy and JAX run the same formulas, and the arguments alone decide which."""

import copy
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from reference import FIELDS, random_problem, relative, seeds

import lqrflow as lf
from discretize.stepsizes import Constants
from flows.design.unstructured.solution import optimal_limit
from flows.equation.choice import equation_of
from flows.problem import plant_of
from flows.runtime.backend import Backend

RULES = [lf.Constant(0.1), lf.GradientStep(), lf.NaturalStep(), lf.LipschitzStep(), lf.LipschitzStep(True), lf.Armijo()]


def slope(plant, equation, K):
    return equation.evaluate(plant, 0.0, K)[1]


def on_both(formula, *args):
    return [backend.run(formula, *args) for backend in Backend]


def stepsize(plant, rule, constants, K, previous):
    loop = lf.ClosedLoop(plant, K)
    return rule(lf.Step(loop, lf.Gradient()(loop), previous, constants))


def problem_and_gain(seed):
    problem = random_problem(seed, open_loop=1.3)
    return problem, lf.optimum(problem.replace(R=3 * problem.R)).K


@pytest.mark.parametrize("field", [*FIELDS, lf.Newton()], ids=lambda field: field.label)
@given(seed=seeds)
def test_every_field_has_one_value(field, seed):
    problem, K = problem_and_gain(seed)
    assert relative(*on_both(slope, plant_of(problem), equation_of(field, plant_of(problem).free), K)) < 1e-10
    assert np.isnan(
        np.array(on_both(slope, plant_of(problem), equation_of(field, plant_of(problem).free), 0 * K))[:, 0, 0]
    ).all()


@pytest.mark.parametrize(
    "field", [lf.NaturalGradient(0.5), lf.NaturalGradient(2), lf.QuasiNewton(), lf.Newton()], ids=repr
)
@pytest.mark.parametrize("mask", [None, [[1, 1, 1], [0, 1, 1]]], ids=["outputs", "both"])
def test_every_field_has_one_value_under_a_structure(field, mask):
    problem = random_problem().replace(C=[[1, 0, 1], [0, 2, 0], [1, 2, 1]], mask=mask)
    assert (
        relative(
            *on_both(
                slope, plant_of(problem), equation_of(field, plant_of(problem).free), 0.01 * plant_of(problem).free
            )
        )
        < 1e-7
    )


@pytest.mark.parametrize("rule", RULES, ids=repr)
@given(seed=seeds)
def test_every_rule_has_one_value(rule, seed):
    problem, K = problem_and_gain(seed)
    for previous in np.array([0, 0.01]):
        assert_allclose(*on_both(stepsize, plant_of(problem), rule, Constants.of(problem), K, previous), rtol=1e-10)


@given(seeds)
def test_the_optimum_has_one_value(seed):
    problem = random_problem(seed, open_loop=2)
    assert relative(*(optimal_limit(problem, None, backend).evaluation.K for backend in Backend)) < 1e-11


RUNS = {
    "DOP853": lambda p: lf.integrate(p, lf.QuasiNewton()),
    "Dopri8": lambda p: lf.integrate(p, lf.QuasiNewton(), solver="explicit"),
    "BDF with a dense Jacobian": lambda p: lf.integrate(p, lf.Gradient(), solver="stiff"),
    "forward Euler": lambda p: lf.iterate(p, lf.Gradient(), max_iterations=4000),
}


@pytest.mark.parametrize("method", RUNS)
def test_the_same_call_gives_the_same_samples_whatever_ran_before(method):
    problem = random_problem(open_loop=1.3)
    first = RUNS[method](copy.copy(problem))
    for other in reversed(RUNS.values()):
        other(problem)
    again = RUNS[method](problem)
    assert first.stats == again.stats
    assert first.stats["method"] == method
    assert_array_equal(first.t, again.t)
    assert_array_equal(first.K, again.K)


def test_only_a_long_iteration_is_compiled_and_it_goes_on_where_numpy_stopped():
    short, long = (lf.iterate(random_problem(), lf.Gradient(), max_iterations=count) for count in (300, 10_000))
    assert (short.stats["backend"], long.stats["backend"]) == ("numpy", "jax")
    assert_allclose(long.K[:301], short.K, rtol=1e-11)


@pytest.mark.slow
def test_small_problems_do_not_import_jax(tmp_path):
    script = """
import sys
import lqrflow as lf
from lqrflow.cli.main import main

problem = lf.examples.cart_pole()
lf.hessian(problem, lf.optimum(problem).K)
for field in (lf.Gradient(), lf.NaturalGradient(0.5), lf.QuasiNewton()):
    assert lf.integrate(problem, field).status == "converged"
assert main(["compare", "two-islands", "--flow", "projected", "--stepsize", "armijo", "--out", "results"]) == 0
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_class_declares_its_backend_and_does_not_pass_it_on():
    class Own(lf.Gradient):
        pass

    class Declared(lf.Field, backend=Backend.numpy):
        def __call__(self, loop):
            return -np.asarray(loop.M)

    Own.__module__ = lf.Gradient.__module__
    fields = Own(), lf.Momentum(Own(), 0.1), Declared(), lf.Momentum(Declared(), 0.1)
    runs = [lf.iterate(lf.examples.scalar(), field, stepsize=0.01, max_iterations=1) for field in fields]
    assert [run.stats["backend"] for run in runs] == ["jax", "jax", "numpy", "numpy"]
