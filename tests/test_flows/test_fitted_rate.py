"""The measured rate against that of the linearized flow, however long a run stays at its noise floor."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import MASK, continuous_problem, random_problem

import lqrflow as lf

FIELDS = [lf.Gradient(), lf.NaturalGradient(), lf.NaturalGradient(2), lf.QuasiNewton(), lf.Newton()]


def linearized_rates(problem, field, K):
    free = np.ones(K.size, bool) if problem.mask is None else problem.mask.ravel()
    jacobian = reference.differences(lambda K: reference.direction(problem, field, K).ravel(), K)
    return np.sort(-np.linalg.eigvals(jacobian[free][:, free]).real)


@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
@pytest.mark.parametrize("t_end", [5, 50, 5000])
def test_the_plateau_is_not_fitted(solver, t_end):
    flow = lf.integrate(lf.examples.double_integrator(), "gradient", t_end=t_end, solver=solver)
    assert_allclose(lf.fitted_rate(flow), 11.254, rtol=0.02)


@pytest.mark.parametrize("seed", range(30))
def test_drawn_runs(seed):
    rng = np.random.default_rng(seed)
    problem = (random_problem, continuous_problem)[seed % 2](seed).replace(mask=MASK if seed % 5 == 0 else None)
    field = FIELDS[rng.integers(len(FIELDS))]
    limit = reference.optimal_gain(problem) if problem.mask is None else lf.integrate(problem, field, tol=1e-9).gain
    slowest, second = linearized_rates(problem, field, limit)[:2]
    t_end = 10 ** rng.uniform(1.4, 2.4) / slowest
    horizon = {"t_end": t_end} if rng.random() < 0.6 else {"ts": np.linspace(0, t_end, 200)}
    flow = lf.integrate(problem, field, solver=rng.choice(["auto", "stiff"]), rtol=10 ** -rng.uniform(6, 11), **horizon)
    highest = second if second < 1.5 * slowest else slowest  # a mode so near has not died out
    assert 0.96 * slowest < lf.fitted_rate(flow) < 1.04 * highest


def test_a_sweep_has_the_same_rate():
    table = lf.sweep(lf.examples.double_integrator(), ["gradient", "natural"], t_end=50)
    assert_allclose(table["fitted_rate"], table["asymptotic_rate"], rtol=0.02)


def test_a_slow_mode_is_no_plateau():
    problem = lf.Problem(np.zeros((2, 2)), np.eye(2), Sigma=[1, 1e-3])  # the rates are 4 and 0.004
    flow = lf.integrate(problem, "gradient", K0=np.diag([1e-6, 1e-5]), ts=np.linspace(0, 2000, 200))
    assert_allclose(lf.fitted_rate(flow), 0.004, rtol=0.01)


def test_a_limit_that_sigma_leaves_open_is_no_plateau():
    flow = lf.integrate(lf.Problem(0.5 * np.eye(2), np.eye(2), Sigma=[1, 0]), "gradient", t_end=20)
    assert flow.error[-1] > 0.1
    assert_allclose(lf.fitted_rate(flow), lf.asymptotic_rate(lf.Problem(0.5, 1), "gradient"), rtol=0.01)


@pytest.mark.parametrize("mass", [0.5, 2])
def test_an_oscillation_has_the_rate_of_its_envelope(mass):
    flow = lf.integrate(random_problem(), lf.Momentum("quasi-newton", mass), t_end=400 * mass)
    assert_allclose(lf.fitted_rate(flow), 1 / (2 * mass), rtol=0.06)


def test_an_iteration_down_to_rounding():
    steps = lf.iterate(lf.examples.scalar(), "quasi-newton", stepsize=0.05, tol=1e-16, max_iterations=2000)
    assert_allclose(lf.fitted_rate(steps), -np.log(0.9) / 0.05, rtol=0.01)


@pytest.mark.parametrize(
    "options", [{"ts": np.linspace(0, 500, 20)}, {"t_end": 50, "solver": "stiff", "rtol": 1e-2}], ids=["late", "coarse"]
)
def test_too_little_to_fit_is_refused(options):
    with pytest.raises(lf.InputError, match="earlier times, start farther away, or lower rtol"):
        lf.fitted_rate(lf.integrate(lf.examples.double_integrator(), "gradient", **options))


def test_a_run_that_hovers_is_refused():
    field = lf.ModelFree("gradient", rollouts=50, horizon=20, radius=0.1, points=1)
    with pytest.raises(lf.InputError, match="levels off|a rate needs two"):
        lf.fitted_rate(lf.iterate(lf.Problem(1, 1), field, K0=1, stepsize=0.01, max_iterations=1000))


def test_a_few_periods_of_an_oscillation_are_refused():
    with pytest.raises(lf.InputError, match="oscillates"):
        lf.fitted_rate(lf.integrate(lf.examples.double_integrator(), lf.Momentum("gradient", 1.0), t_end=5))
