"""Runs from elsewhere, and the time at which a run arrives."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from numpy.testing import assert_allclose
from reference import MASK, continuous_problem, random_problem, seeds
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import lqrflow as lf

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])


def scipys_run(t_end=1.0, **options):
    return solve_ivp(lambda t, k: -reference.gradient(DOUBLE, k[None])[0], (0, t_end), K0[0], **options)


def test_samples_get_every_column_a_file_and_a_plot(tmp_path):
    solution = scipys_run(rtol=1e-9, atol=1e-11)
    lf.Trajectory.from_samples(DOUBLE, solution.t, solution.y.T, label="RK45, $5").save(tmp_path / "run.npz")
    run = lf.Trajectory.load(tmp_path / "run.npz")
    costs = np.array([reference.cost(DOUBLE, K) for K in run.K])
    assert_allclose(run.cost, costs, rtol=1e-12)
    assert_allclose(run.gap, costs - reference.cost(DOUBLE, reference.optimal_gain(DOUBLE)), atol=1e-12)
    assert run.status == "reached_end" and run.iteration is None and "onverged" not in run.message
    assert "RK45, " in lf.plot.convergence(run).lines[0].get_label()
    assert lf.plot.landscape(DOUBLE, None, run).lines


@pytest.mark.parametrize("method", ["RK45", "Radau", "LSODA"])
@pytest.mark.parametrize("t_end", [1.0, 50.0])
def test_their_rate_leaves_out_the_error_of_their_solver(method, t_end):
    solution = scipys_run(t_end, method=method, rtol=1e-8, atol=1e-10)
    assert_allclose(lf.fitted_rate(lf.Trajectory.from_samples(DOUBLE, solution.t, solution.y.T)), 11.254, rtol=0.03)


def test_with_a_stepsize_they_are_an_iteration():
    ours = lf.iterate(DOUBLE, "gradient", K0, stepsize="armijo")
    run = lf.Trajectory.from_samples(DOUBLE, ours.t, list(ours.K), stepsize=ours.stepsize[:-1])
    assert (run.iteration == ours.iteration).all() and (run.stepsize[:-1] == ours.stepsize[:-1]).all()
    assert run.status == "reached_end" and lf.plot.stepsizes(run).lines
    assert lf.arrival_time(run, 1e-3) == ours.t[np.argmax(ours.error < 1e-3 * np.linalg.norm(ours.optimum.K))]


@pytest.mark.parametrize(
    ("t", "K", "options", "message"),
    [
        ([0, 1, 2], [K0, K0, 9 * K0], {}, r"K\[2\] does not stabilize.*K\[:2\]"),
        ([0, 1], [K0, np.nan * K0], {}, r"K\[1\] is not finite"),
        ([0, 1, 2], np.ones((2, 3)), {}, r"sol\.y\.T"),
        ([1, 0], [K0, K0], {}, "t is not sorted"),
        ([0, 1], [K0, K0], {"stepsize": [1, 2, 3]}, "one for each"),
    ],
)
def test_faulty_samples_are_named(t, K, options, message):
    with pytest.raises(lf.InputError, match=message):
        lf.Trajectory.from_samples(DOUBLE, t, K, **options)


def scipys_arrival(problem, field, start, limit, error, t_end):
    """With momentum the state has the velocity too."""
    force, mass, size = getattr(field, "field", field), getattr(field, "mass", None), start.size

    def slope(t, y):
        v = reference.direction(problem, force, y[:size].reshape(start.shape)).ravel()
        return v if mass is None else np.append(y[size:], (v - y[size:]) / mass)

    y0 = start.ravel() if mass is None else np.append(start, 0 * start)
    path = solve_ivp(slope, (0, t_end), y0, "LSODA", rtol=1e-11, atol=1e-13, dense_output=True).sol

    def excess(t):
        return np.linalg.norm(path(t)[:size].T - limit.ravel(), axis=-1) - error * np.linalg.norm(limit)

    ts = np.linspace(0, t_end, 200_001)
    i = np.argmax(excess(ts) < 0)
    return brentq(excess, ts[i - 1], ts[i])


@pytest.mark.slow
@settings(max_examples=5)
@given(seed=seeds)
def test_the_arrival_time_is_right_however_the_flow_is_sampled(seed):
    rng = np.random.default_rng(seed)
    problem = (random_problem, continuous_problem)[rng.integers(2)](seed)
    field = [lf.Gradient(), lf.NaturalGradient(0.5), lf.QuasiNewton(), lf.Momentum("quasi-newton", 1)][rng.integers(4)]
    error, whole = 10 ** rng.uniform(-6, -1), lf.integrate(problem, field)
    expected = scipys_arrival(problem, field, whole.K[0], reference.optimal_gain(problem), error, whole.t[-1])
    sparse = lf.integrate(problem, field, ts=[100 * whole.t[-1]], rtol=1e-7)
    assert_allclose([lf.arrival_time(run, error) for run in (whole, sparse)], expected, rtol=0.002)


def test_a_path_that_passes_through_its_limit_arrives_then(tmp_path):
    problem, field, start = lf.Problem(1, 1), lf.Momentum("gradient", 2), np.ones((1, 1))
    expected = scipys_arrival(problem, field, start, reference.optimal_gain(problem), 1e-3, 3)
    lf.integrate(problem, field, start, ts=[20, 60]).save(tmp_path / "run.npz")
    assert_allclose(lf.arrival_time(lf.Trajectory.load(tmp_path / "run.npz"), 1e-3), expected, rtol=0.002)


def test_under_a_mask_the_limit_is_the_minimum_at_which_it_ends():
    problem, start = random_problem().replace(mask=MASK), np.zeros((2, 3))
    flow = lf.integrate(problem, "gradient", start)
    limit = reference.flow(problem, lf.Gradient(), start, [3 * flow.t[-1]], 1e-12)[0]
    expected = scipys_arrival(problem, lf.Gradient(), start, limit, 1e-4, flow.t[-1])
    assert_allclose(lf.arrival_time(flow, 1e-4), expected, rtol=0.002)


def test_it_ranks_two_flows_that_their_last_steps_would_confuse():
    flows = [lf.integrate(DOUBLE, field, [2.5, 1.6], tol=1e-3) for field in (lf.NaturalGradient(0.2), "gradient")]
    best, start = reference.optimal_gain(DOUBLE), np.array([[2.5, 1.6]])
    expected = [scipys_arrival(DOUBLE, flow.field, start, best, 1e-3, 1) for flow in flows]
    assert_allclose([lf.arrival_time(flow, 1e-3) for flow in flows], expected, rtol=0.001)
    assert all("Converged by flow time" in flow.message for flow in flows)


def test_what_the_run_does_not_show_is_refused():
    with pytest.raises(lf.InputError, match="no nearer to its limit than"):
        lf.arrival_time(lf.integrate(DOUBLE, "gradient", K0, t_end=0.1), 1e-3)
    solution = scipys_run(t_eval=[0, 1])
    with pytest.raises(lf.InputError, match="too far apart"):
        lf.arrival_time(lf.Trajectory.from_samples(DOUBLE, solution.t, solution.y.T), 1e-2)
    assert lf.arrival_time(lf.integrate(DOUBLE, "gradient", K0), 10) == 0


@pytest.mark.parametrize("seed", range(4))
def test_samples_give_the_arrival_to_one_percent_or_not_at_all(seed):
    problem = random_problem(seed)
    start, best = lf.stabilize(problem), reference.optimal_gain(problem)
    errors = reference.relative(start, best) * np.array([0.5, 0.1, 1e-2, 1e-3, 1e-4])
    events = [lambda t, y, error=error: reference.relative(y, best.ravel()) - error for error in errors]
    events[-1].terminal = True

    def slope(t, y):
        return -reference.gradient(problem, y.reshape(best.shape)).ravel()

    path = solve_ivp(slope, (0, 1e4), start.ravel(), "LSODA", rtol=1e-10, atol=1e-12, events=events, dense_output=True)
    refused = []
    for count in (4, 8, 16, 2000):
        t = np.linspace(0, path.t[-1], count)
        run = lf.Trajectory.from_samples(problem, t, path.sol(t).T)
        for error, times in zip(errors[:-1], path.t_events, strict=False):
            try:
                assert lf.arrival_time(run, error) == pytest.approx(times[0], rel=0.01)
            except lf.InputError as refusal:
                assert "too far apart" in str(refusal)
                refused.append(count)
    assert 4 in refused and refused.count(2000) <= 1


@pytest.mark.parametrize("ts", [[60], [80], [60, 120]], ids=str)
def test_an_oscillating_flow_arrives_at_its_first_pass_however_few_its_samples(ts):
    problem, best = lf.examples.double_integrator(), reference.optimal_gain(lf.examples.double_integrator())

    def slope(t, y):
        return [*y[2:], *((reference.direction(problem, lf.NaturalGradient(), y[None, :2])[0] - y[2:]) / 3)]

    events = [lambda t, y: reference.relative(y[:2], best) - 0.1]
    first = solve_ivp(slope, (0, 1), [0.9, 1.45, 0, 0], rtol=1e-9, max_step=0.02, events=events).t_events[0][0]
    flow = lf.integrate(problem, lf.Momentum("natural", 3.0), [0.9, 1.45], ts=ts)
    assert lf.arrival_time(flow, 0.1) == pytest.approx(first, rel=0.01)


def test_samples_that_begin_after_the_arrival_do_not_tell_it():
    flow = lf.integrate(lf.examples.double_integrator(), "gradient", [0.9, 1.45], ts=[1, 2])
    with pytest.raises(lf.InputError, match="arrived by its first sample"):
        lf.arrival_time(lf.Trajectory.from_samples(flow.problem, flow.t, flow.K), 1e-3)


@pytest.mark.parametrize("t_end", [5, 100])
def test_the_rate_of_masked_samples_that_end_in_their_solvers_noise(t_end):
    rng = np.random.default_rng(3)
    problem = lf.Problem(0.3 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), mask=[[1, 0, 1], [0, 1, 1]])
    solution = solve_ivp(lf.vector_field(problem, "gradient"), (0, t_end), np.zeros(6), rtol=1e-9, atol=1e-12)
    hessian = reference.differences(lambda k: reference.gradient(problem, k.reshape(2, 3)).ravel(), solution.y[:, -1])
    free = problem.mask.ravel()
    rate = lf.fitted_rate(lf.Trajectory.from_samples(problem, solution.t, solution.y.T))
    assert rate == pytest.approx(np.linalg.eigvals(hessian[free][:, free]).real.min(), rel=0.03)
