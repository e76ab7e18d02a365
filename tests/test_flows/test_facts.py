"""What the theory says exactly about the flows."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import FIELDS, random_problem, relative, seeds

import lqrflow as lf

TS = np.linspace(0, 1, 6)
unmasked = st.sampled_from(FIELDS[:-1])


@given(seeds, st.floats(0.2, 5), st.sampled_from([0.5, 1, 2, 2.7]))
def test_sigma_only_rescales_time(seed, sigma, gamma):
    problem, field = random_problem(seed).replace(Sigma=1), lf.NaturalGradient(gamma)
    scaled = lf.integrate(problem.replace(Sigma=sigma), field, ts=TS)
    assert_allclose(scaled.K, lf.integrate(problem, field, ts=sigma ** (1 - gamma) * TS).K, atol=1e-6)


@given(seeds)
def test_the_quasi_newton_flow_does_not_depend_on_sigma(seed):
    problem = random_problem(seed)
    one, other = (lf.integrate(p, lf.QuasiNewton(), ts=TS).K for p in (problem, problem.replace(Sigma=[9, 0.1, 1])))
    assert_allclose(one, other, atol=1e-6)


@given(seeds, st.sampled_from([lf.NaturalGradient(), lf.QuasiNewton()]))
def test_X_decreases_in_the_loewner_order(seed, field):
    problem = random_problem(seed)
    assert reference.decreases_in_loewner_order(problem, lf.integrate(problem, field).K)


@pytest.mark.slow
@given(seeds, unmasked)
def test_a_flow_keeps_to_its_bounds_and_converges(seed, field):
    problem = random_problem(seed)
    flow = lf.integrate(problem, field)
    assert flow.status == "converged"
    assert relative(flow.gain, reference.optimal_gain(problem)) < 1.01e-6
    assert (flow.gap <= flow.gap[0] * np.exp(-lf.guaranteed_rate(problem, field) * flow.t) * (1 + 1e-9)).all()
    floor = np.linalg.eigvalsh(problem.Sigma)[0] * np.linalg.eigvalsh(flow.optimum.H)[0]
    assert (flow.error**2 <= flow.gap / floor * (1 + 1e-9)).all()


@pytest.mark.parametrize("field", FIELDS[:-1], ids=lambda field: field.label)
def test_the_asymptotic_rate_is_the_slowest_of_the_linearization_and_is_measured(field):
    problem = random_problem()
    jacobian = reference.differences(lambda K: reference.direction(problem, field, K).ravel(), lf.optimum(problem).K)
    rate = lf.asymptotic_rate(problem, field)
    assert_allclose(rate, -np.linalg.eigvals(jacobian).real.max(), rtol=1e-5)
    assert_allclose(lf.fitted_rate(lf.integrate(problem, field, tol=1e-10)), rate, rtol=0.03)


@pytest.mark.parametrize(("gamma", "rate"), [(0, 32), (1, 16), (2, 8), (3, 4)])
def test_guaranteed_rates_in_closed_form(gamma, rate):
    # A = 0 gives K* = 0, H* = R + Q = 4, Y* = s = 2 and f(0)/q = 2.
    assert_allclose(lf.guaranteed_rate(lf.Problem(0, 1, 1, 3, Sigma=2), lf.NaturalGradient(gamma)), rate)


@pytest.mark.parametrize(("sigma", "order"), [(0.5, [0, 1, 2]), (2, [2, 1, 0])])
def test_the_ranking_of_the_metrics_turns_over_with_sigma(sigma, order):
    problem = lf.examples.paper(4).replace(Sigma=sigma)
    fields = lf.Gradient(), lf.NaturalGradient(1), lf.NaturalGradient(2)
    assert list(np.argsort([lf.fitted_rate(lf.integrate(problem, field)) for field in fields])) == order


@pytest.mark.slow
@given(seeds, st.sampled_from([lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()]))
def test_a_change_of_units_scales_the_gain(seed, field):
    p, rng = random_problem(seed, open_loop=1.2), np.random.default_rng(seed)
    x, u = 10 ** rng.uniform(-2, 2, 3), 10 ** rng.uniform(-2, 2, 2)
    weights = p.Q / np.outer(x, x), p.R / np.outer(u, u), p.N / np.outer(x, u)
    flow = lf.integrate(lf.Problem(x[:, None] * p.A / x, x[:, None] * p.B / u, *weights), field)
    assert flow.status == "converged"
    assert relative(flow.gain * x / u[:, None], reference.optimal_gain(p)) < 3e-6


def test_no_rate_is_guaranteed_past_gamma_2_where_Q_is_singular():
    assert lf.guaranteed_rate(lf.examples.double_integrator().replace(Q=[1, 0]), lf.NaturalGradient(3)) == 0


def test_under_a_mask_the_fitted_rate_is_the_least_curvature_on_the_free_entries():
    problem, field = random_problem(), FIELDS[-1]
    flow, free = lf.integrate(problem, field, tol=1e-9), field.mask.ravel()
    jacobian = reference.differences(lambda K: reference.direction(problem, field, K).ravel(), flow.gain)
    assert_allclose(lf.fitted_rate(flow), np.linalg.eigvalsh(-jacobian[free][:, free])[0], rtol=0.03)


def test_rates_that_do_not_exist():
    class Own(lf.Field):
        def __call__(self, loop):
            return -loop.M

    for rate in (lf.asymptotic_rate, lf.guaranteed_rate):
        for field in (Own(), FIELDS[-1]):
            with pytest.raises(lf.InputError, match="Use fitted_rate"):
                rate(random_problem(), field)
    with pytest.raises(lf.InputError, match="a rate needs two"):
        lf.fitted_rate(lf.integrate(random_problem(), lf.Gradient(), ts=[0]))
