"""Continuous-time plants, against SciPy, python-control and closed forms."""

import json

import control
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import (
    FIELDS,
    SHARED,
    abscissa,
    continuous_problem,
    differences,
    every_field,
    needs_shared,
    relative,
    seeds,
)
from scipy.linalg import solve_continuous_are

import lqrflow as lf


@given(seeds)
def test_evaluate_and_hessian_match_scipy(seed):
    problem = continuous_problem(seed, open_loop=1)
    K = reference.optimal_gain(problem.replace(R=3 * problem.R))
    result = lf.evaluate(problem, K)
    for ours, theirs in zip((result.X, result.Y, result.H), reference.matrices(problem, K), strict=False):
        assert relative(ours, theirs) < 1e-10
    assert relative(result.gradient.ravel(), differences(lambda K: reference.cost(problem, K), K)) < 1e-6
    curvature = differences(lambda K: -reference.direction(problem, lf.Gradient(), K).ravel(), K)
    assert relative(lf.hessian(problem, K), curvature) < 1e-6


@given(seeds, st.sampled_from([-1, 0, 3]), st.sampled_from([1e-8, 1, 1e8]))
def test_the_optimum_matches_python_control_in_any_unit_of_time(seed, open_loop, unit):
    p = continuous_problem(seed, open_loop)
    rescaled = p.replace(A=unit * p.A, B=unit * p.B)
    assert abscissa(p.A - p.B @ lf.stabilize(rescaled)) < 0
    assert relative(lf.optimum(rescaled).K, control.lqr(p.A, p.B, p.Q, p.R, p.N)[0]) < 1e-9


@pytest.mark.parametrize("dt", [0, True])
def test_a_large_optimum_with_and_without_the_head_start(dt):
    problem = reference.random_problem(open_loop=1.2, n=40, m=20).replace(dt=dt)
    assert relative(lf.optimum(problem).K, reference.optimal_gain(problem)) < 1e-10
    unseen = problem.replace(Q=0, N=0)  # structured doubling stays at X = 0, which does not stabilize
    assert relative(lf.optimum(unseen).K, reference.optimal_gain(unseen)) < 1e-9


@every_field
@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_every_field_matches_a_scipy_integration(field, solver):
    problem, ts = continuous_problem(), np.linspace(0, 1.5, 7)
    flow = lf.integrate(problem, field, ts=ts, solver=solver)
    assert_allclose(flow.K, reference.flow(problem, field, np.zeros((2, 3)), ts), atol=1e-6, rtol=0)
    assert_allclose(flow.gap, flow.cost - reference.cost(problem, reference.optimal_gain(problem)), atol=1e-10)
    assert_allclose(flow.spectral_abscissa, [abscissa(problem.A - problem.B @ K) for K in flow.K])
    assert flow.spectral_radius is None


@pytest.mark.parametrize(("n", "solver"), [(3, "explicit"), (48, "auto")])
def test_the_compiled_and_the_tuned_solver(n, solver):
    problem, ts = continuous_problem(open_loop=-1, n=n, m=n), np.linspace(0, 0.2, 4)
    exact = reference.flow(problem, lf.Gradient(), np.zeros((n, n)), ts)
    assert relative(lf.integrate(problem, lf.Gradient(), ts=ts, solver=solver).K, exact) < 1e-7


@pytest.mark.slow
@given(seeds, st.sampled_from([FIELDS[0], FIELDS[2], FIELDS[3], FIELDS[5]]))
def test_a_flow_keeps_to_its_guaranteed_rate_and_ends_at_its_asymptotic_one(seed, field):
    problem = continuous_problem(seed)
    flow, rate = lf.integrate(problem, field), lf.guaranteed_rate(problem, field)
    assert (flow.status, rate > 0) == ("converged", True)
    assert (flow.gap <= flow.gap[0] * np.exp(-rate * flow.t) * (1 + 1e-9)).all()
    jacobian = differences(lambda K: reference.direction(problem, field, K).ravel(), flow.optimum.K)
    assert_allclose(lf.asymptotic_rate(problem, field), -np.linalg.eigvals(jacobian).real.max(), rtol=1e-4)


def test_the_guaranteed_rate_in_closed_form():
    # For A = −1 and B = Q = R = Σ = 1: f(0) = 1/2, Y* = 1/(2√2), and the floor under Y is 1/(4 + 4f(0)).
    assert_allclose(lf.guaranteed_rate(lf.Problem(-1, 1, dt=0), lf.NaturalGradient()), 4 / 6 * 2 * 2**0.5)


def test_the_half_step_is_kleinmans_iteration_and_the_natural_step_is_set_by_R():
    p = continuous_problem(open_loop=1)
    steps = lf.iterate(p, lf.QuasiNewton(), tol=1e-12)
    for before, after in zip(steps.K, steps.K[1:], strict=False):
        assert relative(after, np.linalg.solve(p.R, p.B.T @ reference.matrices(p, before)[0] + p.N.T)) < 1e-11
    both = lf.compare(p, lf.NaturalGradient())
    assert (both.steps.status, both.flow.status) == ("converged", "reached_end")
    assert_allclose(both.steps.stepsize, 1 / (2 * np.linalg.eigvalsh(p.R)[-1]))
    assert reference.decreases_in_loewner_order(p, both.steps.K)


@pytest.mark.parametrize("field", [FIELDS[0], FIELDS[-1]], ids=["gradient", "projected"])
def test_the_papers_gradient_steps_do_not_carry_over_and_armijo_does(field):
    problem = continuous_problem()
    with pytest.raises(lf.InputError, match='continuous-time plant. Use the stepsize "armijo"'):
        lf.iterate(problem, field, stepsize=lf.LipschitzStep())
    steps = lf.iterate(problem, field)
    assert steps.status == "converged"
    assert np.linalg.norm(reference.direction(problem, field, steps.gain)) < 1e-4


def test_messages_speak_of_the_abscissa():
    problem = lf.Problem(1, 1, dt=0)
    with pytest.raises(lf.InputError, match="spectral abscissa 0.5, which must be below 0"):
        lf.evaluate(problem, 0.5)
    assert "spectral abscissa" in lf.iterate(problem, lf.NaturalGradient(), 10, stepsize=5).message
    assert "flow time" in lf.integrate(problem, lf.NaturalGradient()).message


@pytest.mark.parametrize(
    ("A", "B", "Q", "message"),
    [
        ([[2, 0], [0, 3]], [0, 1], 1, r"not stabilizable.*pole at 2\."),
        ([[0, 1], [-1, 0]], [0, 0], 1, "not stabilizable.*pole at 0 ± 1i"),
        ([[0, 0], [0, 0]], [1, 1], 1, r"not stabilizable.*pole at 0\."),
        ([[0, 1], [0, 0]], [0, 1], [0, 1], "no stabilizing optimum: the pole at 0 lies on the imaginary axis"),
        ([[0, 2], [-2, 0]], [0, 1], 0, "no stabilizing optimum: the pole at 0 ± 2i"),
        (0, 1, 0, "no stabilizing optimum"),
    ],
)
def test_a_plant_with_no_solution_is_refused_with_its_cause(A, B, Q, message):
    with pytest.raises(lf.InputError, match=message):
        lf.optimum(lf.Problem(A, B, Q, dt=0))


@pytest.mark.parametrize("angle", [0.3, 1.1])
@pytest.mark.parametrize("other", [0, -1, 2])
def test_a_hidden_pole_on_the_axis_is_found_in_any_basis_and_one_beside_it_is_solved(other, angle):
    def hiding(pole):
        return reference.rotated([[pole, 1], [0, other]], [0.3, 1], np.diag([0, 1]), angle, dt=0)

    with pytest.raises(lf.InputError, match="no stabilizing optimum"):
        lf.optimum(hiding(0))
    for pole in (-1e-3, 1e-3):
        assert relative(lf.optimum(hiding(pole)).K, reference.optimal_gain(hiding(pole))) < 1e-7


def test_the_sampled_optimum_tends_to_the_continuous_one():
    p = continuous_problem(open_loop=1)
    sampled = [lf.Problem.from_continuous(p.A, p.B, p.Q, p.R, p.N, sample_time=period) for period in (1e-2, 1e-3, 1e-4)]
    errors = [relative(lf.optimum(problem).K, lf.optimum(p).K) for problem in sampled]
    assert_allclose(np.diff(np.log10(errors)), -1, atol=0.03)


@needs_shared
@pytest.mark.parametrize("number", ["1_1", "1_2", "2_1", "2_3", "2_4", "2_5", "2_6", "3_2"])
def test_the_closed_forms_of_carex(number):
    keywords, expected = reference.published(f"carex_{number}")
    if "refuse" in expected:
        with pytest.raises(lf.InputError, match=expected["refuse"]):
            lf.Problem(**keywords)
    else:
        assert relative(lf.optimum(lf.Problem(**keywords)).X, expected["X"]) <= expected["tolerance"]


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("compleib/*.json")), ids=lambda path: path.stem)
def test_compleib(path):
    problem, data = lf.load(path), json.loads(path.read_text())
    A, B, identity = np.array(data["A"], float), np.array(data["B"], float), np.eye(problem.n)
    if path.stem == "REA4":
        with pytest.raises(lf.InputError, match="no input reaches its pole at 0.6065"):
            lf.optimum(problem)
        return
    best, X = lf.optimum(problem), solve_continuous_are(A, B, identity, np.eye(problem.m))
    ours, theirs = (np.linalg.norm(A.T @ Z + Z @ A - Z @ B @ B.T @ Z + identity) for Z in (best.X, X))
    assert relative(best.K, B.T @ X) < 1e-9 or ours < theirs
    for field in (lf.NaturalGradient(), lf.QuasiNewton()):
        flow = lf.integrate(problem, field)
        assert (flow.status, relative(flow.gain, best.K) < 1.01e-6) == ("converged", True)
