import mpmath
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import eigvalsh
from numpy.testing import assert_allclose, assert_array_equal
from reference import every_field, random_problem, relative, seeds

import lqrflow as lf


@pytest.mark.parametrize(
    ("field", "tol", "count"),
    [(lf.Gradient(), 1e-6, 2623), (lf.NaturalGradient(), 1e-10, 14), (lf.QuasiNewton(), 1e-10, 4)],
    ids=["gradient", "natural", "hewer"],
)
def test_iteration_counts_on_the_papers_plant(field, tol, count):
    steps = lf.iterate(lf.examples.paper(), field, tol=tol)
    assert steps.status == "converged"
    assert_allclose(steps.iteration[-1], count, rtol=0.01)


def test_a_step_that_is_too_small_is_said_to_be():
    steps = lf.iterate(lf.examples.paper(radius=0.9), lf.Gradient(), max_iterations=20)
    assert (steps.status, steps.iteration[-1]) == ("step_limit", 20)
    assert_allclose(steps.stepsize[0], 2.3e-9, rtol=0.03)
    assert "too small" in steps.message
    assert "armijo" in steps.message


@pytest.mark.parametrize("sigma", [1, 1e5])
def test_the_gradient_step_matches_the_printed_formula_in_high_precision(sigma):
    p = random_problem().replace(Sigma=sigma)
    X, Y, H, M = reference.matrices(p, np.zeros((2, 3)))
    f, q, h = sigma * np.trace(X), eigvalsh(p.Q - p.N @ np.linalg.solve(p.R, p.N.T))[0], eigvalsh(H)[-1]
    v = 4 * np.linalg.norm(p.B @ M @ Y, 2) * eigvalsh(Y)[-1] * f / q
    with mpmath.workdps(60):
        d, third = mpmath.mpf(max(h * f / q + v / sigma, h * v)), 1 / mpmath.mpf(3)
        eta = float(mpmath.sqrt(third / d + third**2) - third)
    assert_allclose(lf.iterate(p, lf.Gradient(), max_iterations=1).stepsize[0], eta, rtol=1e-10)


def test_a_half_step_of_quasi_newton_is_hewers_iteration():
    p = random_problem()
    steps = lf.iterate(p, lf.QuasiNewton(), tol=1e-12)
    K = steps.K[0]
    for ours in steps.K[1:]:
        X = reference.matrices(p, K)[0]
        K = np.linalg.solve(p.R + p.B.T @ X @ p.B, p.B.T @ X @ p.A + p.N.T)
        assert relative(ours, K) < 1e-12


def test_hewer_is_quadratic():
    errors = np.log(lf.iterate(lf.examples.scalar(), lf.QuasiNewton(), 2.1, tol=1e-7).error)
    assert_allclose((errors[-2] - errors[-3]) / (errors[-3] - errors[-4]), 2, rtol=0.1)


@every_field
def test_halving_the_step_halves_the_deviation(field):
    coarse, fine = (
        lf.compare(random_problem(), field, stepsize=1e-4 / k, max_iterations=200 * k, solver="explicit")
        for k in (1, 2)
    )
    assert_allclose(coarse.deviation.max() / fine.deviation.max(), 2, rtol=0.03)


def test_the_flow_is_taken_at_the_iterates_times():
    problem, field = random_problem(), lf.NaturalGradient()
    both = lf.compare(problem, field, max_iterations=10)
    assert_allclose(both.steps.t[1:], np.cumsum(both.steps.stepsize[:-1]))
    assert_array_equal(both.flow.t, both.steps.t)
    exact = reference.flow(problem, field, both.steps.K[0], both.steps.t)
    assert_allclose(both.deviation, np.linalg.norm(both.steps.K - exact, axis=(1, 2)), atol=1e-6)


@given(seeds)
def test_natural_descent_keeps_to_the_corrected_contraction(seed):
    p = random_problem(seed)
    steps = lf.iterate(p, lf.NaturalGradient(), max_iterations=50)
    _, Y, H, _ = reference.matrices(p, reference.optimal_gain(p))
    first = eigvalsh(reference.matrices(p, steps.K[0])[2])[-1]
    assert (
        steps.gap[1:] / steps.gap[:-1] <= 1 - eigvalsh(p.Sigma)[0] * eigvalsh(H)[0] / (eigvalsh(Y)[-1] * first)
    ).all()


@given(seeds, st.sampled_from([lf.NaturalGradient(), lf.QuasiNewton()]))
def test_X_decreases_in_the_loewner_order(seed, field):
    problem = random_problem(seed)
    assert reference.decreases_in_loewner_order(problem, lf.iterate(problem, field, max_iterations=30).K)


@pytest.mark.slow
@given(seeds, st.sampled_from([lf.Gradient(), lf.NaturalGradient(2.7)]))
def test_armijo_descends_to_the_optimum_from_the_edge_of_the_set(seed, field):
    problem = random_problem(seed, open_loop=0.99)
    steps = lf.iterate(problem, field, stepsize="armijo", tol=1e-10)
    assert steps.status == "converged"
    assert (np.diff(steps.gap) < 0).all()
    assert relative(steps.gain, reference.optimal_gain(problem)) < 2e-10


def test_an_overshoot_keeps_the_earlier_iterates_and_names_the_step():
    problem, field = lf.examples.double_integrator(), lf.Gradient()
    both = lf.compare(problem, field, [0.9, 1.45], stepsize=0.08)
    steps = both.steps
    assert (steps.status, len(steps), len(both.flow)) == ("unstable", 7, 7)
    assert steps.message.startswith("Step 7 left the stabilizing set")
    assert steps.spectral_radius.max() < 1
    beyond = steps.gain + 0.08 * reference.direction(problem, field, steps.gain)
    assert reference.radius(problem.A - problem.B @ beyond) > 1


def test_a_million_iterations_keep_few_samples():
    steps = lf.iterate(lf.Problem(0.5, 0), lf.NaturalGradient(), 1, stepsize=1e-7, max_iterations=10**6)
    assert len(steps) <= 4096
    assert (steps.iteration[0], steps.iteration[-1]) == (0, 10**6)
    assert_allclose(steps.K.ravel(), (1 - 2e-7) ** steps.iteration, rtol=1e-8)


def test_a_step_lost_in_rounding_ends_the_run():
    steps = lf.iterate(lf.examples.scalar(), lf.Gradient(), 1, stepsize=1e-30)
    assert (steps.status, len(steps)) == ("stalled", 2)


@pytest.mark.parametrize(
    ("field", "Q", "stepsize", "message"),
    [
        (lf.Gradient(), [1, 0], lf.GradientStep(), "singular.*armijo"),
        (lf.ProjectedGradient([1, 1]), np.ones((2, 2)), lf.LipschitzStep(), "singular.*armijo"),
        (lf.QuasiNewton(), 1, lf.GradientStep(), "for gradient descent"),
        (lf.Gradient(), 1, "large", "stepsize is 'large'"),
        (lf.Gradient(), 1, -0.1, "stepsize is -0.1"),
    ],
)
def test_stepsizes_that_do_not_apply(field, Q, stepsize, message):
    with pytest.raises(lf.InputError, match=message):
        lf.iterate(lf.examples.double_integrator().replace(Q=Q), field, stepsize=stepsize)


def test_a_step_that_oscillates_is_said_to_be_too_large():
    problem = lf.examples.scalar()
    best = lf.optimum(problem).K
    eta = 2.01 / lf.hessian(problem, best).item()  # just past the step at which K* stops attracting
    steps = lf.iterate(problem, lf.Gradient(), best + 1e-3, stepsize=eta, max_iterations=200)
    assert steps.status == "step_limit"
    assert steps.stats["cost_increases"] == np.sum(np.diff(steps.cost) > 1e-9 * steps.cost[:-1]) > 20
    assert "too large" in steps.message


def test_armijo_finds_no_step_uphill():
    class Uphill(lf.Field):
        def __call__(self, loop):
            return loop.gradient

    steps = lf.iterate(random_problem(), Uphill(), stepsize="armijo")
    assert (steps.status, len(steps)) == ("stalled", 1)
    assert "does not descend the cost" in steps.message


def test_ctrl_c_during_the_flow_of_a_comparison_keeps_both_parts():
    def interrupt_the_flow(now):
        if reports and reports[-1].error <= 1e-6:
            raise KeyboardInterrupt
        reports.append(now)

    reports = []
    with pytest.raises(lf.Interrupted) as caught:
        lf.compare(random_problem(), lf.QuasiNewton(), progress=interrupt_the_flow)
    assert [run.status for run in caught.value.trajectories] == ["converged", "interrupted"]
