"""Fields with a state, against the figures of the mathematics and against SciPy."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
import reference
from drawn_fields import Drawn
from numpy.testing import assert_allclose, assert_array_equal
from reference import relative
from scipy.integrate import solve_ivp

import lqrflow as lf

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])
BEST = reference.optimal_gain(DOUBLE)
LAYERS = Drawn(
    lambda K: (K, np.eye(K.shape[1])),
    lambda z: z[0] @ z[1],
    lambda z, loop: (-loop.gradient @ z[1].T, -z[0].T @ loop.gradient),
)
LAYERS_AT_0_2 = [[0.4348472, 1.0291096]]


def ball(friction, speed=0.0):
    return Drawn(
        lambda K: {"K": K, "V": 0 * K + speed},
        lambda z: z["K"],
        lambda z, loop: {"V": -friction(loop) * z["V"] - loop.gradient, "K": z["V"]},
    )


@pytest.mark.parametrize("solver", ["auto", "stiff"])
def test_nesterovs_flow(solver):
    flow = lf.integrate(DOUBLE, ball(lambda loop: 3 / (loop.t + 1)), K0, t_end=2, solver=solver)
    assert_allclose(flow.gain, [[0.4493953, 1.1413193]], atol=1e-6)
    assert (np.diff(flow.cost + (flow.state["V"] ** 2).sum(axis=(1, 2)) / 2) <= 1e-9).all()


def test_two_layers_conserve_their_matrix():
    flow = lf.integrate(DOUBLE, LAYERS, K0, ts=[0, 0.2, 3])
    W2, W1 = flow.state
    assert_allclose(flow.K[1], LAYERS_AT_0_2, atol=1e-7)
    assert_allclose(W1 @ W1.mT - W2.mT @ W2, [np.eye(2) - K0.T @ K0] * 3, atol=1e-7)
    assert_array_equal(W2 @ W1, flow.K)


def test_a_run_that_passes_through_the_optimum_has_not_converged():
    flow = lf.integrate(DOUBLE, ball(lambda loop: 3, speed=0.5), BEST)
    assert (flow.status, flow.error.max() > 0.05) == ("converged", True)
    assert flow.error[-1] < 2e-6 and abs(flow.state["V"][-1]).max() < 2e-6


def test_one_without_friction_circles():
    flow = lf.integrate(lf.Problem(1, 1), ball(lambda loop: 0), 1)
    assert (flow.status, "circles" in flow.message) == ("stalled", True)


def test_a_clock_in_the_state_never_rests():
    flow = lf.integrate(DOUBLE, Drawn(lambda K: (K, 0.0), lambda z: z[0], lambda z, loop: (-loop.gradient, 1)), K0)
    assert (flow.status, "state drifts away" in flow.message) == ("stalled", True)
    assert_allclose(flow.state[1], flow.t)


def test_a_large_state_is_solved_without_its_jacobian():
    problem = lf.examples.paper(n=28)
    stiff, explicit = (lf.integrate(problem, LAYERS, ts=[0.05], rtol=1e-6, solver=s) for s in ("stiff", "auto"))
    assert stiff.stats["method"] == "BDF with GMRES"
    assert relative(stiff.gain, explicit.gain) < 1e-4


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("euler", 1), ("heun", 2), ("implicit", 1), (lambda v, t, y, h: y + h * v(t + h / 2, y + h / 2 * v(t, y)), 2)],
)
def test_every_scheme_has_its_order_with_a_state_and_the_time(scheme, order):
    def distance(steps):
        field = ball(lambda loop: 3 / (loop.t + 1))
        return lf.compare(DOUBLE, field, K0, stepsize=0.5 / steps, max_iterations=steps, scheme=scheme).deviation.max()

    assert_allclose(np.log2(distance(40) / distance(80)), order, atol=0.1)


@pytest.mark.parametrize("scheme", ["euler", "heun", "implicit"])
def test_armijos_rule_descends_through_the_layers(scheme):
    steps = lf.iterate(DOUBLE, LAYERS, K0, scheme=scheme)
    assert (steps.status, relative(steps.gain, BEST) < 2e-6) == ("converged", True)
    assert (np.diff(steps.cost) < 1e-14).all()


def test_its_vector_field_goes_into_scipy_and_jax():
    v = lf.vector_field(DOUBLE, LAYERS)
    y = v.start(K0)
    assert relative(v.jacobian(0, y), reference.differences(lambda y: v(0, y), y)) < 1e-7
    solution = solve_ivp(v, (0, 0.2), y, "Radau", jac=v.jacobian, rtol=1e-9, atol=1e-11)
    assert_allclose(v.gain(solution.y.T)[-1], LAYERS_AT_0_2, atol=1e-7)
    with jax.enable_x64(True):
        traced = lf.jax.vector_field(LAYERS, DOUBLE.A, DOUBLE.B)
        slope = jax.jit(lambda K: traced(0.0, traced.start(K)))(K0)
    assert_allclose(slope, v(0, y))


class TestMomentum:
    def test_its_state_is_the_gain_and_the_velocity(self):
        steps = lf.iterate(DOUBLE, lf.Momentum("gradient", 0.1), K0, stepsize=0.01, max_iterations=20)
        K, V = steps.state
        assert isinstance(steps.field, lf.StatefulField)
        assert_array_equal(K, steps.K)
        assert_allclose(V[1:], np.diff(K, axis=0) / 0.01, atol=1e-12)
        assert lf.integrate(DOUBLE, "gradient", K0).state is None

    def test_a_subclass_may_change_the_slope(self):
        class Nesterov(lf.Momentum):
            def slope(self, state, loop):
                return state[1], self(loop) - 3 / (loop.t + 1) * state[1]

        flow = lf.integrate(DOUBLE, Nesterov("gradient", 1), K0, t_end=2)
        assert_allclose(flow.gain, [[0.4493953, 1.1413193]], atol=1e-6)


class Pair(NamedTuple):
    K: object
    rest: object


def test_a_saved_state_comes_back_in_its_form(tmp_path):
    field = Drawn(
        lambda K: Pair(K, {"sum": 0.0, 2: [np.ones(3)]}),
        lambda z: z.K,
        lambda z, loop: (-loop.gradient, {"sum": loop.cost, 2: [-z.rest[2][0]]}),
    )
    flow = lf.integrate(DOUBLE, field, K0, ts=[0, 1])
    flow.save(tmp_path / "state.npz")
    K, rest = lf.Trajectory.load(tmp_path / "state.npz").state
    assert_array_equal(K, flow.K)
    assert_array_equal(rest["sum"], flow.state.rest["sum"])
    assert_allclose(rest[2][0], [[1] * 3, [np.exp(-1)] * 3], rtol=1e-7)
    lf.integrate(DOUBLE, lambda loop: 0.1 - loop.gradient, K0).save(tmp_path / "plain.npz")
    assert [int(np.load(tmp_path / name)["format_version"]) for name in ("state.npz", "plain.npz")] == [4, 2]


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({0: lambda K: (K, 2 * np.eye(2))}, "gain differs from K0"),
        ({0: lambda K: None}, "start gave None"),
        ({1: lambda z: z[1]}, "gain returned is 2×2, but must be 1×2"),
        ({2: lambda z, loop: -loop.gradient}, "slope must return 2 parts"),
        ({2: lambda z, loop: (z[1], z[0])}, r"slope at \[0\] returned is 2×2"),
        ({2: lambda z, loop: (z[0], z[1] * np.nan)}, "not finite at the start"),
    ],
)
def test_mistakes(parts, words):
    with pytest.raises(lf.InputError, match=words):
        lf.integrate(DOUBLE, Drawn(*(dict(enumerate(LAYERS.parts)) | parts).values()), K0)


@pytest.mark.parametrize("wrap", [lf.Momentum, lf.Modified])
def test_it_cannot_be_wrapped(wrap):
    with pytest.raises(lf.InputError, match=r"has a state|no modified flow"):
        wrap(LAYERS, 0.1)
