"""Iterations with the user's own stepsizes, objectives and noise."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import relative
from scipy.optimize import fsolve

import lqrflow as lf

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])
ETA = 0.01


def decaying(step):
    return ETA / (1 + step.iteration) + step.loop.t / 100


class Decaying(lf.StepsizeRule):
    def __call__(self, step):
        return ETA / (1 + jnp.float64(step.iteration)) + step.loop.t / 100


def periodic(loop):
    return loop.K.__array_namespace__().sin(50 * loop.t) - loop.gradient


class Periodic(lf.Field):
    def __call__(self, loop):
        return periodic(loop)


def by_hand(count):
    K, t = K0, 0.0
    for j in range(count):
        eta = ETA / (1 + j) + t / 100
        K, t = K + eta * (np.sin(50 * t) - reference.gradient(DOUBLE, K)), t + eta
    return K, t


@pytest.mark.parametrize("field", [periodic, Periodic()], ids=["function", "class"])
@pytest.mark.parametrize("rule", [decaying, Decaying()], ids=["function", "class"])
def test_the_time_is_the_sum_of_the_stepsizes_and_globals_are_the_present_ones(field, rule, monkeypatch):
    for eta in (0.01, 0.02):
        monkeypatch.setattr(sys.modules[__name__], "ETA", eta)
        steps, (K, t) = lf.iterate(DOUBLE, field, K0, stepsize=rule, max_iterations=70), by_hand(70)
        assert_allclose(steps.gain, K, rtol=1e-11)
        assert_allclose(steps.t[-1], t)


def test_a_stepsize_function_is_called_once_for_each_iterate():
    seen = []

    def rule(step):
        _, _, previous, _ = step
        seen.append((step.iteration, previous))
        return 0.02

    steps = lf.iterate(DOUBLE, lambda loop: 0.1 - loop.gradient, K0, stepsize=rule)
    assert steps.status == "converged"
    assert seen == [(0, 0)] + [(j, 0.02) for j in range(1, len(seen))]


def test_rollouts_take_a_stepsize_function_that_leaves_the_model_alone():
    field = lf.ModelFree("gradient", rollouts=20, horizon=10, radius=0.02)
    steps = lf.iterate(DOUBLE, field, K0, stepsize=lambda step: 0.01 / (1 + step.iteration), max_iterations=3)
    assert_allclose(steps.stepsize, 0.01 / np.arange(1, 5))
    with pytest.raises(lf.InputError, match="would look at the model"):
        lf.iterate(DOUBLE, field, K0, stepsize=lambda step: 1 / step.loop.cost)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda step: step.direction, "is 1×2, but must be a single number"),
        (lambda step: step.previous / step.loop.t, "NaN at the start"),
        (lambda: 0.1, r"is called with \(step\)"),
        (Decaying, "Pass an instance"),
        (type("Branching", (lf.StepsizeRule,), {"__call__": lambda _, step: max(step.previous, 0.1)})(), "jnp.where"),
    ],
)
def test_mistakes_in_a_rule(rule, words):
    with pytest.raises(lf.InputError, match=words):
        lf.iterate(DOUBLE, "gradient", K0, stepsize=rule)


def test_a_stepsize_that_runs_out_is_named():
    steps = lf.iterate(DOUBLE, "gradient", K0, stepsize=lambda step: 0.01 * (3 - step.iteration))
    assert (steps.status, len(steps), "gave η = 0" in steps.message) == ("stalled", 4, True)


class TestChance:
    @pytest.mark.parametrize("is_class", [False, True])
    def test_each_step_draws_anew(self, is_class):
        rng = np.random.default_rng(0)

        def noisy(loop):
            return rng.standard_normal((1, 2)) - loop.gradient

        def jittery(step):
            return rng.uniform(0.005, 0.015)

        field = type("Noisy", (lf.Field,), {"__call__": lambda _, loop: noisy(loop)})() if is_class else noisy
        rule = type("Jittery", (lf.StepsizeRule,), {"__call__": lambda _, s: jittery(s)})() if is_class else jittery
        steps = lf.iterate(DOUBLE, field, K0, stepsize=rule, max_iterations=300)
        noise = np.diff(steps.K, axis=0) / steps.stepsize[:-1, None, None]
        noise += [reference.gradient(DOUBLE, K) for K in steps.K[:-1]]
        assert (steps.status, len(np.unique(steps.stepsize))) == ("step_limit", 301)
        assert_allclose([noise.mean(), noise.std()], [0, 1], atol=0.15)

    def test_additive_noise_hovers_and_noise_that_vanishes_with_the_gradient_converges(self):
        rng = np.random.default_rng(0)
        hovering = lf.iterate(DOUBLE, lambda loop: rng.standard_normal(2) - loop.gradient, K0, stepsize=0.01)
        assert (hovering.status, "hovers" in hovering.message) == ("stalled", True)
        by_coordinates = lf.iterate(DOUBLE, lambda loop: -loop.gradient * np.eye(2)[rng.integers(2)], K0, stepsize=0.02)
        assert by_coordinates.status == "converged"
        assert relative(by_coordinates.gain, reference.optimal_gain(DOUBLE)) < 1e-6

    def test_what_needs_one_value_refuses_it_before_any_step(self):
        rng, reports = np.random.default_rng(0), []
        for run, options in ((lf.compare, {}), (lf.iterate, {"scheme": "implicit"})):
            with pytest.raises(lf.InputError, match="two values at one point"):
                run(DOUBLE, lambda loop: rng.random(2), K0, stepsize=0.01, progress=reports.append, **options)
        assert not reports


def test_an_iteration_that_circles_or_drifts_says_so():
    circling = lf.iterate(lf.Problem(1, 1), lambda loop: 0.01 - np.tanh(loop.gradient), 1, stepsize=0.5)
    assert (circling.status, "circles" in circling.message) == ("stalled", True)
    drifting = lf.iterate(lf.Problem(0, 1, dt=0), lambda loop: 0.6 - loop.gradient, 1, stepsize=20)
    assert (drifting.status, "drifts away" in drifting.message) == ("stalled", True)


class Ridge(lf.Field):
    def objective(self, loop):
        return loop.cost + jnp.sum(loop.K**2)

    def __call__(self, loop):
        return -loop.gradient - 2 * loop.K


class StatefulRidge(lf.StatefulField):
    def start(self, K0):
        return 2 * K0

    def gain(self, state):
        return state / 2

    def slope(self, state, loop):
        return -loop.gradient - state

    def objective(self, loop):
        return loop.cost + np.sum(loop.K**2)


@pytest.mark.parametrize(
    ("field", "scheme"),
    [(Ridge(), "euler"), (Ridge(), "implicit"), (lf.Momentum(Ridge(), 0.05), "euler"), (StatefulRidge(), "heun")],
)
def test_armijos_rule_descends_the_fields_own_objective(field, scheme):
    best = reference.optimal_gain(DOUBLE)  # from here the cost itself can only rise
    rest = fsolve(lambda k: reference.gradient(DOUBLE, k[None]).ravel() + 2 * k, best.ravel(), xtol=1e-12)
    steps = lf.iterate(DOUBLE, field, best, scheme=scheme, tol=1e-8)
    assert (steps.status, relative(steps.gain, rest) < 1e-8) == ("converged", True)
    assert isinstance(field, lf.Momentum) or (np.diff(steps.cost + (steps.K**2).sum(axis=(1, 2))) < 1e-13).all()


@pytest.mark.parametrize("field", [lambda loop: 0.1 - loop.gradient, lambda loop: loop.gradient])
def test_a_field_that_does_not_descend_is_named_as_the_cause(field):
    steps = lf.iterate(DOUBLE, field, K0, stepsize="armijo")
    assert (steps.status, "does not descend the cost" in steps.message) == ("stalled", True)
    assert "Loosen" not in steps.message
    assert_array_equal(steps.cost, np.minimum.accumulate(steps.cost))


@pytest.mark.parametrize("share", [0.1, 0.97])
@pytest.mark.parametrize("seed", range(4))
def test_a_field_that_skips_steps_at_random_is_not_at_rest(share, seed):
    rng = np.random.default_rng(seed)
    steps = lf.iterate(DOUBLE, lambda loop: -loop.gradient * (rng.random() < share), K0, stepsize=0.02)
    assert (steps.status, relative(steps.gain, reference.optimal_gain(DOUBLE)) < 1e-6) == ("converged", True)
