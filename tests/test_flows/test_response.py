"""The closed loop's response, against python-control and the value matrix."""

import control
import numpy as np
import pytest
import reference
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, continuous_problem, noisy_problem, random_problem

import lqrflow as lf

X0 = np.array([1.0, -2.0, 0.5])
C = [[1, 0, 2], [0, 1, 1]]
PROBLEMS = {
    "steps": random_problem(open_loop=1.2),
    "period": random_problem().replace(dt=0.1, C=C),
    "slow": lf.Problem(np.diag([1 - 1e-6, 0.5, 0]), [0, 1, 0]),
    "discount": random_problem().replace(discount=0.9, mask=MASK, dt=0.5),
    "continuous": continuous_problem(open_loop=0.5),
    "continuous, outputs, discount": continuous_problem().replace(C=C, discount=0.5),
    "stiff": lf.Problem([[-1e7, 1e6, 0], [0, -1, 1], [0, 0, -1e-2]], [1, 1, 0], dt=0),
}
every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


@every_problem
def test_the_response_agrees_with_python_control(problem):
    K = lf.optimum(problem).gain
    ours = lf.simulate(problem, K, X0, t_end=3)
    gain = K if problem.C is None else K @ problem.C
    system = control.ss(problem.A - problem.B @ gain, problem.B, -gain, 0, dt=problem.dt)
    if problem is PROBLEMS["stiff"]:  # python-control needs even times
        x = scipy.linalg.expm(ours.t[:, None, None] * system.A) @ X0
    else:
        x = control.initial_response(system, ours.t, X0, squeeze=False).states.T
    assert_allclose(ours.t[-1], 3)
    assert_allclose(ours.x, x, atol=1e-9)
    assert_allclose(ours.u, -x @ gain.T, atol=1e-9)
    assert_allclose(lf.to_control(problem, K).A, system.A, atol=1e-14)


@every_problem
def test_the_default_horizon_shows_the_settling_and_the_whole_cost(problem):
    K = lf.optimum(problem).gain
    response, X = lf.simulate(problem, K, X0), reference.matrices(problem, K)[0]
    rest = problem.discount ** (response.t[-1] / (problem.dt or 1)) * response.x[-1] @ X @ response.x[-1]
    assert_allclose(response.cost + rest, X0 @ X @ X0, rtol=1e-7)
    assert rest < 1e-6 * response.cost
    assert 0.2 * response.t[-1] < response.settling_time < 0.9 * response.t[-1]


def test_deadbeat_repeated_unstable_and_marginal_loops():
    chain = lf.Problem(np.eye(4, k=1), [0, 0, 0, 1])
    assert lf.simulate(chain, 0, np.ones(4)).settling_time == 4
    jordan = lf.simulate(chain.replace(A=np.eye(4, k=1) - np.eye(4), dt=0), 0, [0, 0, 0, 1])
    assert (np.abs(jordan.x[-1]) < 1e-3 * jordan.x.max(axis=0)).all()
    assert_allclose(lf.simulate(lf.Problem(2, 1, dt=0), 0, 1).x[-1], 100)
    assert np.isnan(lf.simulate(lf.Problem(1, 1), 0, 1).settling_time)


def test_a_slow_mode_does_not_hide_the_fast_ones():
    unexcited = lf.simulate(lf.Problem([[0.99999, 0], [0, 0.5]], [1, 0]), 0, [0, 1])
    assert unexcited.settling_time == 6 and unexcited.t[-1] < 20
    lags = lf.Problem([[-0.01, 0, 0], [0, -100, 0], [0, 100, -100]], [1, 0, 0], dt=0)
    for t_end in (None, 1000):
        response = lf.simulate(lags, 0, [1, 1, 0], t_end=t_end)
        assert_allclose(response.x[:, 2].max(), 1 / np.e, rtol=1e-3)
        assert_allclose(response.settling_time, 100 * np.log(50), rtol=1e-3)


def modal_loop(seed):
    """Rates over five decades, damping ratios down to 0.003, and a start that leaves some modes at rest."""
    rng = np.random.default_rng(seed)
    rates, angles = 10 ** rng.uniform(-2.5, 2.5, 3), np.arccos(np.minimum(10 ** rng.uniform(-2.5, 0.5, 3), 1))
    poles = -rates * np.exp(1j * angles)
    V = rng.standard_normal((6, 6)) * (rng.random((6, 6)) < 0.4) + 2 * np.eye(6)
    return poles, V, (rng.standard_normal((3, 2)) @ [1, 1j]) * [1, *(rng.random(2) < 0.8)], rng.standard_normal((1, 6))


def check_peaks_and_settling(seed, dt):
    poles, V, weights, K = modal_loop(seed)
    modes = np.exp(poles * dt) if dt else poles
    F = V @ scipy.linalg.block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in modes)) @ np.linalg.inv(V)
    ours = lf.simulate(lf.Problem(F + np.ones((6, 1)) @ K, np.ones(6), dt=dt), K, V @ weights.view(float))
    t = np.unique(np.concatenate([np.arange(0, 15 / -p.real, 0.02 / abs(p)) for p in poles]))
    t = np.unique(np.round(t / dt)) * dt if dt else t
    x = (np.exp(np.outer(t, poles)) * weights).view(float) @ V.T
    peaks = np.abs(x).max(axis=0)
    assert_allclose(np.abs(ours.x).max(axis=0), peaks, rtol=0.01, atol=1e-9)
    assert_allclose(np.abs(ours.u).max(), np.abs(x @ K.T).max(), rtol=0.01)
    last_outside = np.flatnonzero((np.abs(x) > 0.02 * peaks).any(axis=1))[-1]
    assert_allclose(ours.settling_time, t[last_outside + 1], rtol=0.01)


@pytest.mark.parametrize("dt", [0, 0.005])
def test_peaks_and_settling_times_agree_with_the_closed_form(dt):
    for seed in range(10):
        check_peaks_and_settling(seed, dt)


def test_very_long_ringing_keeps_its_envelope_and_its_cost():
    problem = lf.Problem([[-1e-6, 1], [-1, -1e-6]], [0, 1], dt=0)
    response = lf.simulate(problem, 0, [1, 0])
    assert_allclose(response.settling_time, 1e6 * np.log(50), rtol=0.01)
    assert_allclose(response.cost, 5e5, rtol=1e-5)
    assert len(response.t) < 100_000 and (np.diff(response.t) > 0).all()


def test_a_discount_may_leave_a_mode_to_grow():
    problem = lf.Problem([[1.054, 0], [0, 0.5]], [0, 1], discount=0.9)
    response = lf.simulate(problem, lf.optimum(problem).gain, [1, 1])
    assert_allclose(response.x[:, 0], 1.054**response.t)
    assert response.x[-1, 0] > 90 and np.isnan(response.settling_time)


def test_with_noise_the_mean_cost_is_that_of_the_value_matrix():
    problem = noisy_problem()
    best = lf.optimum(problem)
    costs = np.array([lf.simulate(problem, best.gain, X0, t_end=20, seed=seed).cost for seed in range(1500)])
    margin = 3 * costs.std() / len(costs) ** 0.5
    assert abs(costs.mean() - X0 @ best.X @ X0) < margin
    assert abs(costs.mean() - X0 @ lf.evaluate(problem.replace(noise=None), best.gain).X @ X0) > margin
    assert_array_equal(*(lf.simulate(problem, best.gain, X0, seed=1).x for _ in range(2)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"x0": [1, 2]}, "x0.*1×1"), ({"x0": 1, "t_end": 1e9}, "Shorten"), ({"x0": 1, "t_end": 5000}, "overflows")],
)
def test_refusals(arguments, words):
    with pytest.raises(lf.InputError, match=words):
        lf.simulate(lf.Problem(2, 1), 0, **arguments)


def test_to_control_keeps_the_time_base_and_names():
    problem = random_problem().replace(dt=0.1, states=["a.x", "v", "v"], inputs=["f", "g"])
    system = lf.to_control(problem)
    assert (system.dt, system.state_labels, system.input_labels) == (0.1, ["a_x", "v_2", "v_3"], ["f", "g"])
    assert_array_equal(lf.Problem.from_system(system).A, problem.A)
    assert_array_equal(lf.to_control(problem.replace(C=C)).C, C)
    with pytest.warns(UserWarning, match="mean"):
        assert lf.to_control(noisy_problem()).dt is True


def test_a_data_frame():
    steps = lf.iterate(continuous_problem(), "quasi-newton")
    frame = steps.to_dataframe()
    assert "spectral_radius" not in frame
    assert_array_equal(frame["K[1,2]"], steps.K[:, 1, 2])
    for name in ("t", "cost", "spectral_abscissa", "iteration"):
        assert_array_equal(frame[name], getattr(steps, name))


def test_a_pole_near_minus_one_is_seen_at_both_parities():
    problem, K = lf.Problem([[-0.9999, 0, 0], [0, 0.999, 0], [0, 0.001, 0.999]], [0, 0, 0]), [[-1, 0, 1]]
    steps = np.arange(5000)
    exact = 0.3 * (-0.9999) ** steps - 0.001 * steps * 0.999 ** (steps - 1)
    assert_allclose(np.abs(lf.simulate(problem, K, [0.3, 1, 0]).u).max(), np.abs(exact).max(), rtol=0.01)
