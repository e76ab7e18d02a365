"""Small plants with time scales far apart. Each call must end after little work."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lqrflow as lf

DOUBLE_INTEGRATOR = lf.Problem([[0, 1], [0, 0]], [0, 1], dt=0)
FEW_STEPS = 2000


def spread(decades):
    return lf.Problem(np.ones((3, 3)) - 3 * np.eye(3), np.eye(3), R=[10.0**-decades, 1, 10.0**decades], dt=0)


def test_the_stiff_solver_takes_over_once_an_oscillation_has_died_out():
    problem = lf.Problem([[1, 1], [0, 1]], [0.5, 1], C=[1, 0], sensor_noise=0.01, order=2)
    flow = lf.integrate(problem, lf.Momentum("natural", 0.1))
    assert (flow.status, flow.stats["solver"]) == ("converged", "stiff")
    assert flow.stats["steps"] < FEW_STEPS
    assert_allclose(flow.cost[-1], lf.optimum(problem).cost, rtol=1e-10)


def test_an_oscillation_that_cannot_be_followed_is_given_up():
    flow = lf.integrate(spread(6), lf.Momentum("natural"))
    assert (flow.status, flow.stats["steps"] < FEW_STEPS) == ("step_limit", True)
    assert "oscillate" in flow.message


def test_a_long_oscillation_is_compiled():
    flow = lf.integrate(spread(3), lf.Momentum("natural"))
    assert (flow.status, flow.stats["backend"]) == ("converged", "jax")


def test_a_response_that_rings_for_a_billion_periods():
    response = lf.simulate(DOUBLE_INTEGRATOR, [1, 1e-9], [1, 0])
    assert_allclose([response.cost, response.settling_time], [1.5e9, 2e9 * np.log(50)], rtol=5e-3)


@pytest.mark.parametrize("solver", ["auto", "explicit", "stiff"])
@pytest.mark.parametrize("times", [{"ts": [0, 1e-310]}, {"t_end": 5e-324}, {"ts": [1e-310, 2e-310, 1]}])
def test_times_near_underflow(solver, times):
    flow = lf.integrate(DOUBLE_INTEGRATOR, "natural", solver=solver, **times)
    assert flow.status == "reached_end"
    assert_array_equal(flow.t, times.get("ts", [0, 5e-324]))
    assert_array_equal(flow.K[:2], [lf.stabilize(DOUBLE_INTEGRATOR)] * 2)


@pytest.mark.parametrize(("ts", "t_end"), [(np.arange(4) * 0.1, 0.3), (np.arange(4) * 0.3, 0.9)])
def test_the_last_time_may_differ_from_t_end_by_rounding(ts, t_end):
    assert ts[-1] != t_end
    assert_array_equal(lf.integrate(DOUBLE_INTEGRATOR, "natural", ts=ts, t_end=t_end).t, ts)


def test_a_loose_tolerance_comes_to_rest_too():
    problem = lf.Problem(
        [[-0.1, -0.7, -0.5], [-1.3, 0.5, -1.1], [-0.7, 0.4, 0.4]], [[-0.4, -2], [0.4, 0.3], [-1.4, 0.8]]
    )
    flow = lf.integrate(problem, "gradient", t_end=1000, rtol=1e-3)
    assert (flow.status, flow.stats["steps"] < FEW_STEPS) == ("reached_end", True)
