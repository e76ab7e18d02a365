"""Langevin's flow and its iteration, against closed forms and a fine Euler-Maruyama script."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad, simpson
from scipy.stats import kstest

import lqrflow as lf
from flows.numerics.wiener import Wiener

SCALAR, BEST = lf.Problem(A=1, B=1), (5**0.5 - 1) / 2


def cost(k):
    return (1 + k**2) / (k * (2 - k))


@pytest.mark.parametrize(("s", "t"), [(0.9, 1.3), (1e-12, 5e-9), (1e6, 1e6 + 30), (3.0, 3.001), (1e-19, 2e-18)])
def test_the_path_has_independent_normal_increments_and_areas(s, t):
    path, h = Wiener(1, 20_000), t - s
    (W0, I0), (W1, I1) = path.at(np.float64(s)), path.at(np.float64(t))
    scaled = np.array([W0 / s**0.5, (W1 - W0) / h**0.5, ((I1 - I0) / h - (W0 + W1) / 2) / (h / 12) ** 0.5])
    assert_allclose(np.cov(scaled), np.eye(3), atol=0.04)
    assert min(kstest(row, "norm").pvalue for row in scaled) > 1e-3


def test_its_integral_is_that_of_the_path():
    path, ts = Wiener(2, 3), np.linspace(0, 2.5, 1501)
    values, integrals = np.swapaxes([path.at(t) for t in ts], 0, 1)
    assert_allclose(simpson(values, x=ts, axis=0), integrals[-1], atol=3e-3)
    assert not values[0].any()


def test_the_flow_is_the_limit_of_a_script_on_the_same_path():
    T, steps, path, k = 0.05, 4000, Wiener(7, 1), 1.3
    for dW in np.diff([path.at(t)[0][0] for t in np.linspace(0, 1, steps + 1)]):
        k += -2 * (k * k + k - 1) / (k * (2 - k)) ** 2 / steps + (2 * T) ** 0.5 * dW
    field = lf.Langevin("gradient", T, seed=7)
    assert_allclose(lf.iterate(SCALAR, field, 1.3, stepsize=1 / steps, max_iterations=steps).gain, k, rtol=1e-9)
    assert_allclose(lf.integrate(SCALAR, field, 1.3, ts=[1], rtol=1e-5).gain, k, atol=2e-4)
    assert_allclose(lf.integrate(SCALAR, field, 1.3, ts=[0, 0.3, 0.3, 1, 7]).K[3], k, atol=2e-3)


def test_euler_maruyama_has_order_one():
    def distance(eta):
        both = lf.compare(SCALAR, lf.Langevin("gradient", 0.05), BEST, stepsize=eta, max_iterations=round(40 / eta))
        return np.sqrt(np.mean(both.deviation**2))

    assert_allclose(np.log2(distance(0.02) / distance(0.005)) / 2, 1, atol=0.1)


@pytest.mark.parametrize(("T", "stated"), [(1e-9, 5e-10), (0.01, 0.0049765), (0.1, 0.0478134), (0.5, 0.2076633)])
def test_the_mean_gap_is_that_of_the_density(T, stated):
    if T > 1e-3:
        moments = [quad(lambda k, j=j: (g := cost(k) - cost(BEST)) ** j * np.exp(-g / T), 0, 2)[0] for j in (0, 1)]
        assert_allclose(moments[1] / moments[0], stated, atol=1e-7)
    runs = lf.ensemble(SCALAR, lf.Langevin("gradient", T), np.full(128, BEST), ts=np.arange(3, 43))
    means = runs.gap.mean(axis=1)
    assert (runs.status == "reached_end").all() and runs.K.min() > 0 and runs.K.max() < 2
    assert abs(means.mean() - stated) < 3 * means.std() / len(means) ** 0.5 < 0.08 * stated


def test_under_a_mask_each_free_entry_adds_half_the_temperature():
    problem, T = reference.continuous_problem().replace(mask=reference.MASK), 1e-4
    best = lf.optimum(problem)
    flow = lf.integrate(problem, lf.Langevin("gradient", T), best.K, ts=np.linspace(20, 1500, 1500))
    assert not flow.K[:, ~problem.mask].any()
    assert_allclose(flow.cost.mean() - best.cost, problem.mask.sum() * T / 2, rtol=0.12)


def test_a_weak_drift_lets_the_noise_reach_the_edge():
    flow = lf.integrate(SCALAR, lf.Langevin(lambda loop: BEST - loop.K, 2), 1, t_end=50)
    assert (flow.status, "edge of stability" in flow.message) == ("stalled", True)
    assert 0 < flow.K.min() <= flow.K.max() < 2


def test_a_flow_that_would_take_too_long_is_given_up():
    flow = lf.integrate(SCALAR, lf.Langevin("gradient", 0.1), 1, t_end=1e9)
    assert (flow.status, flow.stats["steps"] < 1e5) == ("step_limit", True)


def test_it_never_converges_and_no_temperature_is_the_field_itself():
    steps = lf.iterate(SCALAR, lf.Langevin("gradient", 1e-30), BEST, stepsize=0.1, max_iterations=50)
    assert (steps.status, len(steps)) == ("step_limit", 51)
    assert_array_equal(lf.integrate(SCALAR, lf.Langevin("gradient", 0), 1).K, lf.integrate(SCALAR, "gradient", 1).K)


def test_a_saved_run_has_its_field(tmp_path):
    options = {"stepsize": 0.01, "max_iterations": 5}
    steps = lf.iterate(SCALAR, lf.Langevin(lf.NaturalGradient(0.5), 0.1, seed=2**62 + 1), 1, **options)
    steps.save(tmp_path / "run.npz")
    assert_array_equal(lf.iterate(SCALAR, lf.Trajectory.load(tmp_path / "run.npz").field, 1, **options).K, steps.K)


NOISY = lf.Langevin("gradient", 0.1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lf.integrate(SCALAR, NOISY), "Give t_end or ts"),
        (lambda: lf.iterate(SCALAR, NOISY, stepsize=0.01), "Give max_iterations"),
        (lambda: lf.iterate(SCALAR, NOISY, max_iterations=5), "Give a number"),
        (lambda: lf.iterate(SCALAR, NOISY, stepsize=0.01, max_iterations=5, scheme="heun"), '"heun" is for ODEs'),
        (lambda: lf.integrate(SCALAR, NOISY, t_end=1, solver="Radau"), "Radau is for ODEs"),
        (lambda: lf.integrate(SCALAR, lf.Langevin(lambda loop: -np.sin(loop.K), 1), t_end=1), "Or use iterate"),
        (lambda: lf.vector_field(SCALAR, NOISY), "no ODE"),
        (lambda: lf.Langevin(lf.Momentum("gradient", 1), 0.1), "has a state"),
        (lambda: lf.Langevin(NOISY, 0.1), "random already"),
        (lambda: lf.Momentum(NOISY, 1), "field with noise"),
        (lambda: lf.Langevin("gradient", -1), "temperature is -1"),
    ],
)
def test_what_it_cannot_do_is_refused(call, words):
    with pytest.raises(lf.InputError, match=words):
        call()
