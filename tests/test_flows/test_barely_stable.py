"""Plants that K = 0 stabilizes, but only just."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import relative

import lqrflow as lf

NEW_START = "so it has another start"


def chain(n, shift, dt=0):
    return lf.Problem(np.eye(n, k=1) + (dt - shift) * np.eye(n), np.eye(n)[-1], dt=dt)


def drawn_plant(seed):
    """A repeated pole just inside the edge of stability."""
    rng, dt = np.random.default_rng(seed), seed % 2
    n, m, shift = rng.integers(2, 7), rng.integers(1, 3), 10 ** -rng.uniform(2, 9)
    A = np.triu(rng.standard_normal((n, n)), 2) + np.diag(rng.uniform(0.5, 2, n - 1), 1) + (dt - shift) * np.eye(n)
    B = np.vstack([0.3 * rng.standard_normal((n - 1, m)), rng.uniform(1, 2, m)])  # well within reach, for SciPy's sake
    return lf.Problem(A, B, dt=dt)


@pytest.mark.parametrize(("n", "shift"), [(2, 1e-10), (4, 1e-6), (12, 0.01), (6, 1e-3)])
def test_the_optimum_does_not_depend_on_such_a_start(n, shift):
    problem = chain(n, shift)
    for K0 in (None, 0):
        assert relative(lf.optimum(problem, K0).K, reference.optimal_gain(problem)) < 1e-9


@pytest.mark.parametrize("seed", range(24))
def test_drawn_plants_with_default_calls(seed):
    problem = drawn_plant(seed)
    best, field = reference.optimal_gain(problem), ["natural", "quasi-newton"][seed // 2 % 2]
    assert relative(lf.optimum(problem).K, best) < 1e-7
    for run in (lf.iterate(problem, "quasi-newton"), *[lf.integrate(problem, field)] * (seed < 8)):
        assert run.status == "converged"
        assert relative(run.gain, best) < 2e-6


def test_zero_stays_the_start_of_a_run_that_can_be_computed():
    problem = chain(5, 0.01)
    for run in (lf.integrate(problem, "natural"), lf.iterate(problem, "natural", stepsize="armijo")):
        assert (run.status, run.K[0].any(), NEW_START in run.message) == ("converged", False, False)


def test_a_run_that_rounding_stops_gets_another_start():
    both = lf.compare(chain(5, 0.01), "quasi-newton")
    assert both.steps.status == "converged"
    assert NEW_START in both.steps.stats["remarks"][0]
    assert_allclose(both.flow.K[0], both.steps.K[0])


def test_a_start_whose_cost_overflows_is_not_taken():
    flow = lf.integrate(chain(9, 1e-20), "gradient")
    assert flow.status == "converged"
    assert relative(flow.gain, reference.optimal_gain(flow.problem)) < 2e-6


@pytest.mark.parametrize(("n", "shift"), [(5, 0.01), (4, 1e-6), (8, 0.1)])
def test_a_gain_that_is_lost_to_rounding_is_called_that(n, shift):
    steps = lf.iterate(chain(n, shift), "quasi-newton", K0=0)
    assert (steps.status, len(steps)) == ("stalled", 1)
    assert "Step 1 is lost to rounding" in steps.message
    with pytest.raises(lf.InputError, match="cannot be shown to stabilize.*lost to rounding"):
        lf.evaluate(steps.problem, steps.stats["unstable_gain"])


def test_a_step_that_is_too_long_is_still_unstable():
    assert lf.iterate(chain(3, 0.001, dt=1), "gradient", stepsize=0.1).status == "unstable"


def test_gradient_descent_that_gets_nowhere_from_zero_has_another_start():
    steps = lf.iterate(chain(5, 0.01), "gradient")
    assert (steps.status, NEW_START in steps.message) == ("converged", True)
    assert relative(steps.gain, reference.optimal_gain(steps.problem)) < 2e-6
