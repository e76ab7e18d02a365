"""Descents under a structure that meet the edge of stability, a saddle or an infinite gain."""

import json

import drawn
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import SHARED, needs_shared
from scipy.optimize import minimize_scalar

import lqrflow as lf

EDGE = lf.Problem(
    [[-0.4, -0.8, 0], [0.6, 0.2, -0.8], [0.3, -0.3, -0.5]], [0, 2, 2], C=[[-2, 0, 1], [-1, -1, -1]], Sigma=[1, 0, 0]
)
SADDLE = lf.Problem(
    [[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0, 0]],
    [[0, 0], [1, 0], [0, 1]],
    Q=[1, 1, 1e-3],
    R=[1, 1e-3],
    C=[[1, 0, 0], [0, 0, 1]],
)
INFINITY = lf.Problem([[0, 1], [0, 0]], [0, 1], dt=0, C=[[1, 1]], Sigma=[[1, -1], [-1, 1]])
NO_FULL_OPTIMUM = lf.Problem([[0, 0], [0, 1]], [1, 1], Q=[0, 1], dt=0, C=[[-1, 4]])
FEW_STEPS = 2000

every_field = pytest.mark.parametrize("field", ["gradient", "natural", "quasi-newton", "newton"])


def armijo(problem, field, **keywords):
    return lf.iterate(problem, field, stepsize="armijo", **keywords)


every_driver = pytest.mark.parametrize("driver", [lf.integrate, armijo])


def shared_edge(name):
    case = json.loads((SHARED / "faults" / "edges.json").read_text())[name]
    return lf.Problem(**case["problem"]), case["K0"]


def test_a_short_newton_step_at_the_edge_is_no_minimum():
    with pytest.warns(UserWarning, match="stability boundary"):
        best = lf.optimum(EDGE)
    assert (best.status, best.minima) == ("boundary", 0)
    drawn.check_optimum(EDGE, best)


def test_the_sparsity_path_warns_of_a_dense_gain_that_is_no_minimum():
    with pytest.warns(UserWarning, match="dense gain.*stability boundary"):
        lf.sparsity_path(EDGE)


@every_field
@every_driver
def test_a_run_ends_at_the_edge(driver, field):
    run = driver(EDGE, field)
    assert (run.status, run.stats["ending"]) == ("stalled", "edge")
    assert "stability boundary" in run.message
    drawn.check_run(run)


@needs_shared
@every_field
def test_armijo_keeps_only_gains_that_have_a_cost(field):
    problem, K0 = shared_edge("armijo_into_the_edge")
    drawn.check_run(armijo(problem, field, K0=K0))


@needs_shared
def test_one_start_that_overflows_does_not_spoil_the_others():
    with pytest.warns(UserWarning, match="stability boundary"):
        best = lf.optimum(shared_edge("one_start_overflows")[0])
    assert_allclose(best.cost, 5.18592, rtol=1e-6)


@pytest.mark.parametrize("field", ["natural", "quasi-newton"])
def test_a_run_ends_at_a_saddle_and_its_advice_works(field):
    run = lf.integrate(SADDLE, field)
    assert (run.status, run.stats["ending"]) == ("stalled", "saddle")
    assert "saddle" in run.message
    assert run.stats["steps"] < FEW_STEPS
    drawn.check_run(run)
    again = lf.integrate(SADDLE, field, K0=run.gain + 0.01 * np.random.default_rng(0).standard_normal((2, 2)))
    assert again.status == "converged"
    assert reference.cost(SADDLE, again.gain) < 0.99 * reference.cost(SADDLE, run.gain)


@every_field
@every_driver
def test_a_run_ends_on_its_way_to_an_infinite_gain(driver, field):
    run = driver(INFINITY, field)
    assert (run.status, run.stats["ending"]) == ("stalled", "infinity")
    assert reference.cost(INFINITY, 2 * run.gain) < reference.cost(INFINITY, run.gain)


@pytest.mark.parametrize("a", [1, 1.5, 2, 3, 5, 20])
def test_the_search_stops_before_rounding_decides_the_cost(a):
    problem = INFINITY.replace(C=[[a, 1]], Sigma=[[1, -a], [-a, a * a]])
    with pytest.warns(UserWarning, match="towards infinity"):
        best, path = lf.optimum(problem), lf.sparsity_path(problem)
    assert best.status == "unbounded"
    assert_allclose([best.cost, path.cost[0]], (1 + a**2 + a**4) / (2 * a), rtol=1e-3)


def test_a_timed_flow_goes_on_as_asked():
    flow = lf.integrate(INFINITY, "natural", t_end=2e5)
    assert (flow.status, flow.t[-1]) == ("reached_end", 2e5)
    assert_allclose(flow.gain, 2 * np.sqrt(2e5), rtol=1e-3)  # far out, dK/dt = 2/K


@every_driver
def test_outputs_have_a_minimum_where_full_state_feedback_has_none(driver, tmp_path):
    run = driver(NO_FULL_OPTIMUM, "natural")
    lowest = minimize_scalar(lambda k: reference.cost(NO_FULL_OPTIMUM, np.array([[k]])), (0.6, 0.8, 2))
    assert run.status == "converged"
    assert_allclose(run.gain, [[lowest.x]], rtol=1e-5)
    run.save(tmp_path / "run.npz")
    for result in (run, lf.Trajectory.load(tmp_path / "run.npz")):
        assert result.gap is result.error is None


def test_an_iteration_that_circles_gives_up():
    steps = lf.iterate(drawn.problem(1116), "quasi-newton", stepsize=0.5)
    assert steps.status == "step_limit"
    assert "is too large" in steps.message
    assert steps.stats["iterations"] < 50_000


def test_a_redundant_sensor_costs_no_steps():
    rng = np.random.default_rng(0)
    A, B, C = 0.35 * rng.standard_normal((4, 4)), rng.standard_normal((4, 2)) * [1, 1e6], rng.standard_normal((2, 4))
    plain, redundant = (lf.integrate(lf.Problem(A, B, C=Z), "natural") for Z in (C, [*C, C[0] + 2 * C[1]]))
    assert redundant.status == "converged"
    assert redundant.stats["steps"] < 2 * plain.stats["steps"]


@every_field
def test_a_constant_cost_is_called_so(field):
    with pytest.raises(lf.InputError, match="the cost is constant"):
        lf.integrate(lf.Problem(0.5 * np.eye(2), [1, 1], C=[[0, 1]], Sigma=[1, 0]), field)


@pytest.mark.parametrize("rate", [lf.asymptotic_rate, lf.guaranteed_rate])
def test_a_flow_that_is_refused_has_no_rate(rate):
    with pytest.raises(lf.InputError, match="invertible Y"):
        rate(lf.Problem(0.5 * np.eye(2), [1, 0], Sigma=[1, 0]), lf.NaturalGradient(2))


def test_the_natural_field_with_gamma_zero_gets_the_gradients_step():
    plain, natural = (lf.iterate(lf.examples.scalar(), field) for field in (lf.Gradient(), lf.NaturalGradient(0)))
    assert_allclose(natural.K, plain.K)


def test_bounds_under_a_structure_are_refused_by_name():
    with pytest.raises(lf.InputError, match="No bound is proven .* Leave out bounds"):
        lf.plot.convergence(lf.integrate(lf.examples.two_valleys(), "natural"), bounds=True)


def test_a_projected_sweep_takes_the_problems_mask():
    problem = reference.random_problem().replace(mask=reference.MASK)
    (row,) = lf.sweep(problem, "projected")
    assert row["status"] == "converged"
    assert_allclose(row["cost"], lf.optimum(problem).cost)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_status_of_a_drawn_optimum_holds(seed):
    problem = drawn.problem(seed)
    drawn.check_optimum(problem, lf.optimum(problem))


@pytest.mark.parametrize("seed", [*range(10, 60), 1163, 2068])
def test_the_status_or_the_refusal_of_a_drawn_run_holds(seed):
    try:
        result = drawn.run(seed)
    except lf.InputError as refusal:
        drawn.check_refusal(drawn.problem(seed), str(refusal))
    else:
        drawn.check_run(result)
