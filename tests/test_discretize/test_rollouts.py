"""Gradients from rollouts, against the exact ones."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, noisy_problem, random_problem, relative

import lqrflow as lf
from flows.lyapunov import doubling

PROBLEM, K = random_problem(open_loop=0.6), np.zeros((2, 3))
SAMPLING = {"horizon": 30, "radius": 0.02}


def typical_error(rollouts, points):
    estimates = [
        lf.estimate_gradient(PROBLEM, K, rollouts=rollouts, points=points, seed=s, **SAMPLING) for s in range(24)
    ]
    return np.mean([relative(g, reference.gradient(PROBLEM, K)) ** 2 for g in estimates]) ** 0.5


@pytest.mark.slow
def test_the_error_falls_as_one_over_the_root_and_two_points_beat_one():
    (one_few, one_many), (two_few, two_many) = ([typical_error(n, points) for n in (25, 2500)] for points in (1, 2))
    assert_allclose([one_few / one_many, two_few / two_many], 10, rtol=0.3)
    assert two_many < one_many / 10


@pytest.mark.parametrize(
    "problem",
    [
        PROBLEM.replace(mask=MASK, discount=0.8),
        noisy_problem(size=0.2).replace(C=[[1, 0, 2], [0, 1, 1]], Sigma=[1, 1, 0]),
        random_problem(open_loop=0.6, n=10, m=1),
    ],
    ids=["mask and discount", "noise and outputs", "ten states"],
)
def test_the_estimate_tends_to_the_gradient(problem):
    K = np.zeros((problem.m, problem.p))
    exact, estimate = reference.gradient(problem, K), lf.estimate_gradient(problem, K, rollouts=200_001, **SAMPLING)
    assert relative(estimate, exact) < 0.05
    assert_array_equal(estimate == 0, exact == 0)


def test_a_seed_repeats_and_no_equation_is_solved(monkeypatch):
    monkeypatch.setattr(doubling, "_double", None)
    first, again, other = (lf.estimate_gradient(PROBLEM, K, rollouts=7, seed=s, **SAMPLING) for s in (5, 5, 6))
    assert_array_equal(first, again)
    assert relative(other, first) > 0.01


def test_rollouts_that_blow_up_are_reported():
    problem, sampling = lf.Problem(0.9, 1), {"rollouts": 100, "horizon": 60}
    with pytest.raises(lf.InputError, match="of 200 rollouts blew up.*smaller radius"):
        lf.estimate_gradient(problem, 0, radius=0.6, **sampling)
    with pytest.warns(UserWarning, match="grew without settling"):
        lf.estimate_gradient(problem, 0, radius=0.25, **sampling)
    steps = lf.iterate(problem, lf.ModelFree("natural", radius=0.6, **sampling), stepsize=0.01)
    assert (steps.status, len(steps), steps.stats["rollouts"]) == ("stalled", 1, 200)
    assert "Rollouts blew up at iterate 0" in steps.message
    steps = lf.iterate(problem, lf.ModelFree("natural", radius=0.25, **sampling), stepsize=1e-4, max_iterations=1)
    assert steps.stats["growing_rollouts"] > 0 and "grew without settling" in steps.message


@pytest.mark.parametrize(
    ("field", "problem"), [(lf.Gradient(), PROBLEM), (lf.NaturalGradient(), PROBLEM.replace(mask=MASK))]
)
def test_descent_follows_the_exact_flow(field, problem, tmp_path):
    estimated = lf.ModelFree(field, rollouts=1000, **SAMPLING)
    both = lf.compare(problem, estimated, stepsize=0.002, max_iterations=60)
    assert relative(both.flow.K[1:], reference.flow(problem, field, K, both.steps.t[1:])) < 1e-6
    assert 0 < both.deviation.max() < 0.1 * np.linalg.norm(both.flow.gain)
    assert (both.steps.stats["rollouts"], both.steps.stats["plant_steps"]) == (61 * 2000, 61 * 2000 * 30)
    assert "still on the way" in both.steps.message
    assert_array_equal(lf.iterate(problem, estimated, stepsize=0.002, max_iterations=60).K, both.steps.K)
    both.steps.save(tmp_path / "run.npz")
    assert lf.Trajectory.load(tmp_path / "run.npz").settings["rollouts"] == 1000


def test_hovering_is_named_and_each_step_has_fresh_randomness():
    field = lf.ModelFree("natural", rollouts=2000, horizon=30, radius=0.1, points=1)
    steps = lf.iterate(PROBLEM, field, stepsize=0.01, max_iterations=300)
    assert steps.status == "step_limit" and "only hovers" in steps.message and "More rollouts" in steps.message
    moves = np.diff(steps.K[250:], axis=0)
    assert np.linalg.norm(moves, axis=(1, 2)).min() > 1e-4  # with one seed throughout, the gain would come to rest


def test_a_rule_of_ones_own_may_not_peek():
    class Shrinking(lf.StepsizeRule):
        def __call__(self, step):
            return 0.5 * step.previous + 0.001

    class Peeking(lf.StepsizeRule):
        def __call__(self, step):
            return 1 / step.loop.H.trace()

    field = lf.ModelFree("gradient", rollouts=7, **SAMPLING)
    assert_allclose(lf.iterate(PROBLEM, field, stepsize=Shrinking(), max_iterations=1).stepsize, [0.001, 0.0015])
    for rule in ("paper", "armijo", lf.NaturalStep(), Peeking()):
        with pytest.raises(lf.InputError, match="would look at the model"):
            lf.iterate(PROBLEM, field, stepsize=rule)


FIELD = lf.ModelFree("natural", rollouts=10, **SAMPLING)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lf.integrate(PROBLEM, FIELD), r"exact field, NaturalGradient\("),
        (lambda: lf.sweep(PROBLEM, FIELD), "has no flow"),
        (lambda: lf.ModelFree("quasi-newton", rollouts=10, **SAMPLING), "quasi-Newton field cannot"),
        (lambda: lf.ModelFree("gradient", rollouts=10, points=3, **SAMPLING), "1 or 2"),
        (lambda: lf.iterate(lf.Problem(-1, 1, dt=0), FIELD, stepsize=0.1), "continuous time"),
        (lambda: lf.estimate_gradient(lf.Problem(-1, 1, dt=0), 0, rollouts=1, **SAMPLING), "continuous time"),
        (lambda: lf.estimate_gradient(lf.Problem(2, 1), 0, rollouts=1, **SAMPLING), "does not stabilize"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(lf.InputError, match=words):
        call()


def test_a_few_rollouts_need_no_compiling(compilations):
    field = lf.ModelFree("natural", rollouts=20, **SAMPLING)
    steps = lf.iterate(PROBLEM, field, stepsize=0.02, max_iterations=100)
    assert (steps.stats["backend"], len(compilations)) == ("numpy", 0)
    assert relative(steps.gain, reference.optimal_gain(PROBLEM)) < 0.01
